"""Reading files on Spark's executors with the local engine's Python readers.

This serves the formats that Spark lacks, such as Arrow and Excel, and the CSV, JSON and ORC files that it would
misread. `read_by_python` takes a table's files and a `Reader`, and returns a DataFrame whose rows come from
`mapInArrow`. A file is never split among tasks.
"""

from __future__ import annotations

import io
import operator
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import to_arrow_type

from spark_histtest._columns.arrays import to_numeric, type_of
from spark_histtest._columns.column_type import Medium
from spark_histtest._columns.names import Path, folded
from spark_histtest._engines.spark.aliases import VALUE
from spark_histtest._engines.spark.metadata import padding_metadata, source_metadata
from spark_histtest._engines.spark.shipping import REPEATABLE_FUNCTION, with_package
from spark_histtest._engines.spark.sources.files import SparkFiles
from spark_histtest._engines.spark.sources.types import (
    frame_type,
    is_integer_time,
    nested_columns,
    readable_by_spark,
    with_unreadable_columns,
)
from spark_histtest._engines.spark.streams import stream
from spark_histtest._errors import DataError
from spark_histtest._io.formats.fields import Fields
from spark_histtest._io.formats.readers import Reader, Schema
from spark_histtest._io.places.partitions import Listing, typed
from spark_histtest._io.places.storage import local_path

_MOST_TASKS = 64  # over local files; each task pays for a Python worker


def read_by_python(source: SparkFiles, listing: Listing, reader: Reader) -> DataFrame:
    """The rows of the listed files, with their partition columns."""
    schema = readable_by_spark(_table_schema(source, listing, reader), strict=bool(source.request.columns))
    data_fields = _without_partition_columns(schema.fields, listing)
    # In CSV a partition value is text like any cell, and its type is inferred in the same way.
    is_text = reader.medium is Medium.CELLS
    key_types = {key: pa.string() if is_text else arrow_type for key, arrow_type in listing.keys.items()}

    # The executors give flat columns under our aliases: first the data's, and then the partitions'.
    paths: list[Path] = [*data_fields, *((key,) for key in key_types)]
    types = list(map(frame_type, paths, [*data_fields.values(), *key_types.values()]))
    aliases = VALUE.first(len(paths))
    flat_schema = T.StructType(
        [T.StructField(alias, column.data_type) for alias, column in zip(aliases, types, strict=True)]
    )
    partition_values = {file.path: [file.partition.get(key) for key in key_types] for file in listing.files}
    output_types = [_arrow_type(column.data_type) for column in types]
    read_files = partial(_read_files, reader, data_fields, partition_values, list(key_types.values()), output_types)
    file_rows = _file_rows(source, [file.path for file in listing.files])
    flat = file_rows.mapInArrow(with_package(read_files, REPEATABLE_FUNCTION), flat_schema)

    # Give the columns their own names, their metadata, and their places in structs.
    of_table = source_metadata(reader.medium, schema.semicolons, schema.notes)
    padding: dict[Path, dict[str, Any]] = {(key,): padding_metadata(listing.padded_names(key)) for key in key_types}
    leaves = {}
    for path, alias, column in zip(paths, aliases, types, strict=True):
        leaves[path] = F.col(alias).alias(path[-1], metadata=column.metadata | of_table | padding.get(path, {}))
    return with_unreadable_columns(flat.select(nested_columns(leaves)), schema)


def _without_partition_columns(fields: Fields, listing: Listing) -> Fields:
    """The fields that no partition column replaces. If that leaves none, all of them: a file must give its rows."""
    keys = set(map(folded, listing.keys))
    data_fields = {path: arrow_type for path, arrow_type in fields.items() if folded(path[0]) not in keys}
    return data_fields or dict(fields)


def _table_schema(source: SparkFiles, listing: Listing, reader: Reader) -> Schema:
    """The table's schema: for CSV and the like from the first file, and otherwise from all, by a Spark job."""
    keys = list(listing.keys)
    if reader.medium is Medium.CELLS:
        first = listing.first()
        with source.files.storage.open(first) as raw:
            return reader.schema({first.path: reader.inspect(raw, first.path)}, keys)
    paths = [file.path for file in listing.files]
    by_path = stream(_file_rows(source, paths), partial(_inspect_files, reader, paths)).aggregate(dict, operator.or_)
    return reader.schema(dict(sorted(by_path.items())), keys)


def _file_rows(source: SparkFiles, paths: list[str]) -> DataFrame:
    """A DataFrame with a row for each file: its `path` and its `content` in bytes.

    Executors open local files themselves, so for those the row holds only an `id`, which is an index into `paths`.
    """
    if paths[0].startswith("file:"):
        return source.spark.range(0, len(paths), 1, min(len(paths), _MOST_TASKS))
    return source.load(source.reader("binaryFile", recursiveFileLookup="true"), paths).select("path", "content")


def _open_files(paths: Sequence[str], file_rows: Iterator[pa.RecordBatch]) -> Iterator[tuple[str, IO[bytes]]]:
    """On an executor: the path and the open file for each row of `_file_rows`."""
    listed_paths = set(paths)
    for batch in file_rows:
        for row in batch.to_pylist():
            if "id" in row:
                path = paths[row["id"]]
                with _open_local_file(path) as raw:
                    yield path, raw
            else:
                path = row["path"] if row["path"] in listed_paths else unquote(row["path"])  # Spark may escape it
                yield path, io.BytesIO(row["content"])


def _open_local_file(path: str) -> IO[bytes]:
    try:
        return open(local_path(path), "rb")
    except OSError as error:
        raise DataError(f"an executor cannot read {path}: {error.strerror}; put it where every executor can") from None


def _inspect_files(
    reader: Reader, paths: Sequence[str], file_rows: Iterator[pa.RecordBatch]
) -> Iterator[dict[str, Any]]:
    """On an executor: what the reader needs to know of each file to make the table's schema, by path."""
    return ({path: reader.inspect(raw, path)} for path, raw in _open_files(paths, file_rows))


def _read_files(
    reader: Reader,
    fields: Fields,
    partition_values: Mapping[str, list[str | None]],
    key_types: Sequence[pa.DataType],
    output_types: Sequence[Any],
    file_rows: Iterator[pa.RecordBatch],
) -> Iterator[pa.RecordBatch]:
    """On an executor: the rows of each file, followed by its partition values. `partition_values` is by path."""
    for path, raw in _open_files(list(partition_values), file_rows):
        constants = [
            typed([text], key_type)[0] for text, key_type in zip(partition_values[path], key_types, strict=True)
        ]
        for columns in reader.batches(raw, path, fields):
            columns += [pa.repeat(value, len(columns[0])) for value in constants]
            yield pa.record_batch(list(map(_cast_for_spark, columns, output_types)), VALUE.first(len(output_types)))


def _arrow_type(data_type: T.DataType) -> pa.DataType:
    """The Arrow type that `mapInArrow` expects for a Spark type."""
    return pa.timestamp("us", "UTC") if isinstance(data_type, T.TimestampType) else to_arrow_type(data_type)


def _cast_for_spark(column: pa.Array, arrow_type: pa.DataType) -> pa.Array:
    """The column in its output type. One whose own type Spark lacks goes through its numeric form."""
    if is_integer_time(column.type) or pa.types.is_float16(column.type):
        column = to_numeric(column, type_of(column.type, ""))
    return column.cast(arrow_type)

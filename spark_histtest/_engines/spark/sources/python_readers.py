"""Reading files on Spark's executors with the local engine's Python readers.

This serves the formats that Spark lacks, such as Arrow and Excel, and the CSV and JSON files that it would misread. A
file is never split among tasks.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import to_arrow_type

from spark_histtest._columns.arrays import to_numeric, type_of
from spark_histtest._engines.spark.aliases import VALUE
from spark_histtest._engines.spark.metadata import padding_metadata, source_metadata
from spark_histtest._engines.spark.shipping import REPEATABLE_FUNCTION, with_package
from spark_histtest._engines.spark.sources.files import SparkFiles
from spark_histtest._engines.spark.sources.inspection import files_frame, inspect_files, open_files
from spark_histtest._engines.spark.sources.types import (
    frame_type,
    is_integer_time,
    nested_columns,
    readable_by_spark,
    with_unreadable_columns,
)
from spark_histtest._io.file_rows import FileRows
from spark_histtest._io.formats.readers import Reader
from spark_histtest._io.places.partitions import DataFile, Listing


def read_by_python(
    source: SparkFiles, listing: Listing, reader: Reader, by_file: Mapping[str, Any] | None = None
) -> DataFrame:
    """The rows of the listed files, with their partition columns. `by_file` is the result of `inspect_files`."""
    by_file = by_file or inspect_files(source, listing.files, reader.inspect)
    schema = readable_by_spark(reader.schema(by_file, list(listing.keys)), strict=bool(source.request.columns))
    file_rows = FileRows(reader, schema.fields, listing)

    # The executors give flat columns under our aliases.
    types = {path: frame_type(path, arrow_type) for path, arrow_type in file_rows.types.items()}
    aliases = dict(zip(types, VALUE.first(len(types)), strict=True))
    flat_schema = T.StructType([T.StructField(aliases[path], column.data_type) for path, column in types.items()])
    files = {file.path: file for file in listing.among(by_file).files}
    read_files = partial(_read_files, file_rows, files, [_arrow_type(field.dataType) for field in flat_schema])
    flat = files_frame(source, list(files)).mapInArrow(with_package(read_files, REPEATABLE_FUNCTION), flat_schema)

    # Give the columns their own names, their metadata, and their places in structs.
    of_table = source_metadata(reader.medium, schema.semicolons, schema.notes)
    leaves = {}
    for path, column in types.items():
        metadata = column.metadata | of_table | padding_metadata(file_rows.padded.get(path, ()))
        leaves[path] = F.col(aliases[path]).alias(path[-1], metadata=metadata)
    return with_unreadable_columns(flat.select(nested_columns(leaves)), schema)


def _read_files(
    file_rows: FileRows, files: Mapping[str, DataFile], types: Sequence[Any], batches: Iterator[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """On an executor: the rows of each file, in these Arrow types."""
    for path, raw in open_files(list(files), batches):
        for columns in file_rows.batches(raw, files[path], list(file_rows.types)):
            yield pa.record_batch(list(map(_cast_for_spark, columns, types)), VALUE.first(len(types)))


def _arrow_type(data_type: T.DataType) -> pa.DataType:
    """The Arrow type that `mapInArrow` expects for a Spark type."""
    return pa.timestamp("us", "UTC") if isinstance(data_type, T.TimestampType) else to_arrow_type(data_type)


def _cast_for_spark(column: pa.Array, arrow_type: pa.DataType) -> pa.Array:
    """The column in its output type. One whose own type Spark lacks goes through its numeric form."""
    if is_integer_time(column.type) or pa.types.is_float16(column.type):
        column = to_numeric(column, type_of(column.type, ""))
    return column.cast(arrow_type)

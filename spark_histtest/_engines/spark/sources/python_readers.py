"""Looking into a table's files with Python, and reading them with the local engine's readers on the executors.

This serves the formats that Spark lacks, such as Arrow and Excel, and the CSV and JSON files that it would misread. A
file is never split among tasks.

Spark can hand a task only a whole file. So the executors read the footer or the header of a small file, where that
costs little more than opening it. The driver reads the rest, many at a time: those are few for the size of their table.
"""

from __future__ import annotations

import io
import operator
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T
from pyspark.sql.pandas.types import to_arrow_type

from spark_histtest._columns.arrays import to_numeric, type_of
from spark_histtest._engines.spark.aliases import VALUE, padding_metadata, source_metadata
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
from spark_histtest._io.file_rows import FileRows
from spark_histtest._io.formats.readers import Reader
from spark_histtest._io.places.partitions import DataFile, Listing, readable
from spark_histtest._io.places.storage import THREADS, LocalStorage, local_path

Inspect = Callable[[IO[bytes], str], Any]  # takes an open file and its path

_SMALL_FILE = 4 << 20  # bytes: Spark's own estimate of what it costs to open a file
_WORTH_A_JOB = 100  # small files: with fewer, the driver reads them sooner than a Spark job would
_FILES_PER_TASK = 200  # at least, where the cores are few: each task pays for a Python worker
_NETWORK_SECONDS = 0.0005  # to open a file and read from it: about the least that takes over a network
_MOST_TASKS = 64  # over local files, for the same reason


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


def inspect_files(
    source: SparkFiles, files: Sequence[DataFile], inspect: Inspect, part: Column | None = None
) -> dict[str, Any]:
    """What `inspect` finds in each file, by path. It needs only this `part` of a file's `content`, or else all."""
    small_paths = [file.path for file in files if file.size <= _SMALL_FILE]
    paths = [file.path for file in files]
    if part is None:
        frame = files_frame(source, paths)
    elif len(small_paths) >= _WORTH_A_JOB and not isinstance(source.files.storage, LocalStorage):
        tasks = max(source.spark.sparkContext.defaultParallelism, len(small_paths) // _FILES_PER_TASK)
        frame = files_frame(source, small_paths).withColumn("content", part).coalesce(tasks)
    else:
        return inspect_on_driver(source, files, inspect)
    found = stream(frame, partial(_inspect_partition, inspect, paths)).aggregate(dict, operator.or_)
    return inspect_on_driver(source, files, inspect, found or {})


def inspect_on_driver(
    source: SparkFiles, files: Sequence[DataFile], inspect: Inspect, found: Mapping[str, Any] = {}
) -> dict[str, Any]:
    """The same without a Spark job, for the files that are not in `found` yet."""

    def inspect_once(file: DataFile) -> Any:
        if file.path in found:
            return found[file.path]
        with source.files.storage.open(file.entry) as raw:
            return inspect(raw, file.path)

    if _is_near(source, files):
        return readable({file.path: partial(inspect_once, file) for file in files}, source.request)
    with ThreadPoolExecutor(THREADS) as threads:
        return readable({file.path: threads.submit(inspect_once, file).result for file in files}, source.request)


def _is_near(source: SparkFiles, files: Sequence[DataFile]) -> bool:
    """Whether the files are on this machine's own disk, and not on a mounted one, by how soon one of them opens.

    Threads then have no waiting to share, and their fight for Python's lock makes the work five times as slow.
    """
    if not (files and isinstance(source.files.storage, LocalStorage)):
        return False
    start = time.perf_counter()
    with suppress(DataError), source.files.storage.open(files[-1].entry) as raw:
        raw.read(1)
    return time.perf_counter() - start < _NETWORK_SECONDS


def _inspect_partition(inspect: Inspect, paths: Sequence[str], batches: Iterator[pa.RecordBatch]) -> Iterator[Any]:
    """On an executor. A file that cannot be read is left out, so that the driver tries it and says what is wrong."""
    found = {}
    for path, raw in open_files(paths, batches):
        with suppress(DataError):
            found[path] = inspect(raw, path)
    yield found


def files_frame(source: SparkFiles, paths: list[str]) -> DataFrame:
    """A DataFrame with a row for each file: its `path` and its `content` in bytes.

    Executors open local files themselves, so for those the row holds only an `id`, which is an index into `paths`.
    """
    if paths[0].startswith("file:"):
        return source.spark.range(0, len(paths), 1, min(len(paths), _MOST_TASKS))
    return source.load(source.reader("binaryFile", recursiveFileLookup="true"), paths).select("path", "content")


def open_files(paths: Sequence[str], batches: Iterator[pa.RecordBatch]) -> Iterator[tuple[str, IO[bytes]]]:
    """On an executor: the path and the open file for each row of `files_frame`."""
    listed_paths = set(paths)
    for row in (row for batch in batches for row in batch.to_pylist()):
        if "id" not in row:
            path = row["path"] if row["path"] in listed_paths else unquote(row["path"])  # Spark may escape it
            yield path, io.BytesIO(row["content"])
            continue
        path = paths[row["id"]]
        try:
            with open(local_path(path), "rb") as raw:
                yield path, raw
        except OSError as error:
            raise DataError(f"an executor cannot read {path}: {error.strerror}; put it where all can") from None

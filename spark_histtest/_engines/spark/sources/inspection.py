"""Looking into every file of a table for its schema, and handing whole files to Python on the executors.

Spark can hand a task only a whole file. So the executors read the footer or the header of a small file, where that
costs little more than opening it. The driver reads the rest, many at a time: those are few for the size of their table.
"""

from __future__ import annotations

import io
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql import Column, DataFrame

from spark_histtest._engines.spark.sources.files import SparkFiles
from spark_histtest._engines.spark.streams import stream
from spark_histtest._errors import DataError
from spark_histtest._io.places.partitions import DataFile, readable
from spark_histtest._io.places.storage import THREADS, LocalStorage, local_path

Inspect = Callable[[IO[bytes], str], Any]  # takes an open file and its path

_SMALL_FILE = 4 << 20  # bytes: Spark's own estimate of what it costs to open a file
_WORTH_A_JOB = 100  # small files: with fewer, the driver reads them sooner than a Spark job would
_FILES_PER_TASK = 200  # at least, where the cores are few: each task pays for a Python worker
_MOST_TASKS = 64  # over local files, for the same reason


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

    with ThreadPoolExecutor(THREADS) as threads:
        return readable({file.path: threads.submit(inspect_once, file).result for file in files}, source.request)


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

"""Reading the footer of every Parquet file of a table, since each file has a schema of its own.

`read_footers` returns each file's schema and number of rows, for `parquet.py`. Spark can hand a task only a whole file.
So the executors read the footers of small files, where that costs little more than opening them. The driver reads the
rest, many at a time: those are few for the size of their table.
"""

from __future__ import annotations

import io
import logging
import operator
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import IO, NamedTuple
from urllib.parse import unquote

import pyarrow as pa
from pyspark.sql import Column
from pyspark.sql import functions as F

from spark_histtest._engines.spark.sources.files import SparkFiles
from spark_histtest._engines.spark.streams import stream
from spark_histtest._errors import DataError
from spark_histtest._io.formats.parquet import Footer, ParquetFile, corrupt, unreadable
from spark_histtest._io.places.partitions import DataFile
from spark_histtest._io.places.storage import THREADS, LocalStorage

log = logging.getLogger(__name__)

_SMALL_FILE = 4 << 20  # bytes: Spark's own estimate of what it costs to open a file
_WORTH_A_JOB = 100  # small files: with fewer, the driver reads them sooner than a Spark job would
_FILES_PER_TASK = 200  # at least, where the cores are few: each task pays for a Python worker
# A Parquet file begins with the magic. It ends with its footer and a trailer: the footer's length, and the magic again.
_MAGIC = b"PAR1"
_LENGTH_BYTES = 4
_TRAILER_BYTES = _LENGTH_BYTES + len(_MAGIC)


class FileMetadata(NamedTuple):
    """What the footer of one Parquet file says: its columns' types, and its number of rows."""

    footer: Footer
    rows: int


def read_footers(source: SparkFiles, files: Sequence[DataFile]) -> dict[str, FileMetadata]:
    """Each file's metadata by its path, in the files' order. Equal footers are one object.

    A file that cannot be read is an error, or is left out under the option `ignoreCorruptFiles`.
    """
    small_paths = [file.path for file in files if file.size <= _SMALL_FILE]
    is_remote = not isinstance(source.files.storage, LocalStorage)
    by_path: dict[str, FileMetadata] = {}
    if is_remote and len(small_paths) >= _WORTH_A_JOB:
        by_path = _read_on_executors(source, small_paths)

    remaining = [file for file in files if file.path not in by_path]
    with ThreadPoolExecutor(THREADS) as threads:
        for file, metadata in zip(remaining, threads.map(partial(_read_on_driver, source), remaining), strict=True):
            if metadata is not None:
                by_path[file.path] = metadata

    in_order = {file.path: by_path[file.path] for file in files if file.path in by_path}
    if not in_order:
        raise corrupt(files[0].path)
    return _share_equal_footers(in_order)


def _metadata_of(raw: IO[bytes], path: str) -> FileMetadata:
    file = ParquetFile(raw, path)
    return FileMetadata(file.footer, file.rows)


def _share_equal_footers(by_path: dict[str, FileMetadata]) -> dict[str, FileMetadata]:
    """The same metadata with one object for each distinct footer, which is then pickled and worked on only once."""
    distinct: dict[tuple[object, ...], Footer] = {}
    shared = {}
    for path, (footer, rows) in by_path.items():
        contents = (*footer.fields.items(), footer.unsized_decimals, footer.uuids, footer.wide_integers)
        shared[path] = FileMetadata(distinct.setdefault(contents, footer), rows)
    return shared


def _read_on_driver(source: SparkFiles, file: DataFile) -> FileMetadata | None:
    """One file's metadata, or None if it is corrupt and the user asked to ignore such files."""
    try:
        with source.files.storage.open(file.entry) as raw:
            return _metadata_of(raw, file.path)
    except (pa.ArrowException, OSError) as error:
        if not source.request.is_on("ignoreCorruptFiles"):
            raise unreadable(file.path, "Parquet", error) from None
        log.warning("ignoreCorruptFiles leaves out %s", file.path)
        return None


def _read_on_executors(source: SparkFiles, paths: list[str]) -> dict[str, FileMetadata]:
    """The files' metadata by path, from one Spark job.

    A file that cannot be parsed is left out, so that the driver tries it and says what is wrong with it.
    """
    contents = source.load(source.reader("binaryFile", recursiveFileLookup="true"), paths)
    tails = contents.select("path", _footer_and_trailer().alias("tail"))
    tasks = max(source.spark.sparkContext.defaultParallelism, len(paths) // _FILES_PER_TASK)
    by_uri = stream(tails.coalesce(tasks), _parse_tails).aggregate(dict, operator.or_) or {}
    listed_paths = set(paths)  # Spark may escape a path
    return {uri if uri in listed_paths else unquote(uri): metadata for uri, metadata in by_uri.items()}


def _footer_and_trailer() -> Column:
    """The last bytes of a `binaryFile` row's content. They are cut out in the JVM, so that only they go to Python."""
    highest_first = reversed(range(_LENGTH_BYTES))  # the length is little-endian
    hex_bytes = [F.hex(F.substring("content", byte - _TRAILER_BYTES, 1)) for byte in highest_first]
    tail_length = F.conv(F.concat(*hex_bytes), 16, 10).cast("long") + _TRAILER_BYTES
    file_length = F.col("length")
    start_from_end = -F.least(tail_length, file_length).cast("int")
    return F.col("content").substr(start_from_end, file_length.cast("int"))


def _parse_tails(batches: Iterator[pa.RecordBatch]) -> Iterator[dict[str, FileMetadata]]:
    """On an executor: one mapping from path to metadata, for a partition's files."""
    by_path = {}
    for batch in batches:
        for path, tail in zip(batch["path"].to_pylist(), batch["tail"].to_pylist(), strict=True):
            with suppress(pa.ArrowException, OSError, DataError):
                by_path[path] = _metadata_of(io.BytesIO(_MAGIC + tail), path)
    yield _share_equal_footers(by_path)

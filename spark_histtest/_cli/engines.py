"""What a command needs of an engine, the local engine, and the choice between that and Spark.

Small local files are read faster in this process, with no JVM. Nothing here imports pyspark, which is needed only if
Spark is chosen.
"""

from __future__ import annotations

import argparse
import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from spark_histtest._cli.options import EngineChoice
from spark_histtest._engines.local.files import LocalFiles
from spark_histtest._engines.local.source import FileSource
from spark_histtest._errors import ArgumentError, DataError, HisttestError
from spark_histtest._io.formats.csv_dialect import CsvOptions
from spark_histtest._io.formats.decoding import COMPRESSED
from spark_histtest._io.formats.detection import files_named_by, format_of, lake_of, named_format
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import LocalStorage, Storage, local_path
from spark_histtest._io.request import Request
from spark_histtest._table.files import TableFiles

# Up to these sizes of the files the local engine was the faster on two cores: `python -m benchmarks.laptop`.
_LOCAL_BYTES = {"parquet": 1 << 30, "orc": 1 << 30, "csv": 1 << 29, "json": 1 << 26, "arrow": 1 << 62, "excel": 1 << 62}
_LOCAL_FORMATS = (*_LOCAL_BYTES, "delta")  # the local engine reads Delta too, but only on --engine local
_COMPRESSION_RATIO = 8  # about how much text grows when it is decompressed
_REMOTE_URI = re.compile(r"(?!file:)[a-zA-Z][\w+.-]+:/")
# The reader options that the local engine understands, apart from those of CSV.
_OPTIONS_OF_EVERY_FORMAT = ("recursivefilelookup", "basepath")
_OPTIONS_BY_FORMAT = {"json": ("encoding",), "delta": ("versionasof", "timestampasof")}
_COLUMNAR_OPTIONS = ("ignorecorruptfiles", "mergeschema")


class Engine(ABC):
    """What a command needs of an engine: to open tables, and to read and write other files."""

    spark: Any = None  # the session; None for the local engine

    def __init__(self) -> None:
        self._files: dict[str, Files] = {}  # of the present check, by their path or glob

    @abstractmethod
    def storage(self, path: str) -> Storage:
        """The file system that holds this path."""

    @abstractmethod
    def read(self, request: Request) -> Any:
        """The table that the request names: a Spark DataFrame, or a source for the local engine."""

    @abstractmethod
    def table_files(self, request: Request) -> TableFiles:
        """The same table for the tester, which may read only some of its files."""

    def files(self, request: Request) -> Files | None:
        """The files that the request names, or None for another kind of source. A check lists each folder once."""
        path = files_named_by(request)
        if path is None:
            return None
        if path not in self._files:
            self._files[path] = Files(self.storage(path), path)
        return self._files[path]

    def absolute(self, path: str | None) -> str | None:
        """The absolute form of a relative local path, which in another folder names another file. Else None."""
        if path is None or path.startswith(("/", "file:")) or not isinstance(self.storage(path), LocalStorage):
            return None
        return local_path(path)

    @contextmanager
    def reading(self) -> Iterator[None]:
        """A context for one check's reading. If a file changes meanwhile, that is the error, in place of any result."""
        try:
            yield
        except HisttestError:
            self._refuse_changes()
            raise
        else:
            self._refuse_changes()
        finally:
            self._files = {}

    def _refuse_changes(self) -> None:
        for files in self._files.values():
            files.refuse_changes()


class LocalEngine(Engine):
    """The `Engine` that reads local files in this process."""

    def storage(self, path: str) -> Storage:
        return LocalStorage()

    def read(self, request: Request) -> FileSource:
        files = self.files(request)
        assert files is not None  # any other source needs Spark
        return FileSource(request, files)

    def table_files(self, request: Request) -> TableFiles:
        return LocalFiles(self.read(request))


def uses_spark(
    choice: EngineChoice,
    run_arguments: argparse.Namespace,
    requests: Sequence[Request],
    other_paths: Sequence[str],
    uses_catalog: bool,
) -> bool:
    """Whether a check runs on Spark. `requests` are its tables, and `other_paths` its baselines and outputs.

    `auto` picks Spark if the check needs it, if Spark is there already, or if it would be the faster. `local` raises an
    error if the check needs Spark.
    """
    if choice == EngineChoice.SPARK:
        return True
    tables = [_TableOnDisk(request) for request in requests]
    requirement = _what_needs_spark(run_arguments, tables, other_paths, uses_catalog)
    if choice == EngineChoice.LOCAL:
        if requirement:
            raise ArgumentError(f"{requirement} needs Spark; leave it out, or use --engine spark")
        return False
    is_spark_there = "PYSPARK_GATEWAY_PORT" in os.environ or "SPARK_REMOTE" in os.environ  # spark-submit, or Connect
    return bool(requirement) or is_spark_there or not all(table.suits_local_engine() for table in tables)


def _what_needs_spark(
    run_arguments: argparse.Namespace, tables: Sequence[_TableOnDisk], other_paths: Sequence[str], uses_catalog: bool
) -> str | None:
    """The first thing in a check that the local engine cannot handle, as a phrase for an error. None if it can."""
    for option in ("master", "remote", "conf"):
        if getattr(run_arguments, option):
            return f"--{option}"
    if uses_catalog:
        return "a catalog table"
    for path in other_paths:
        if _REMOTE_URI.match(path):
            return f"the URI {path}"
    return next(filter(None, (table.what_needs_spark() for table in tables)), None)


class _TableOnDisk:
    """A look at one table's files, by which the engine is chosen. They are opened only if that is needed, and once."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._named_format = named_format(request)

    def what_needs_spark(self) -> str | None:
        """A phrase for what only Spark handles: its place, a filter, its format or a reader option. Else None."""
        request = self._request
        if request.source is None or _REMOTE_URI.match(request.source) or request.is_jdbc:
            return "a source that is no local file"
        if request.where is not None:
            return "--where"
        try:
            kind = self._lake or self._file_format
        except HisttestError:  # reading the table will raise the same error, at its proper time
            kind = self._named_format
            return f"the format {kind}" if kind and kind not in _LOCAL_FORMATS else None
        if kind not in _LOCAL_FORMATS:
            return f"the format {kind}"
        spark_options = _options_only_spark_knows(request, kind)
        return f"the option {spark_options[0]}" if spark_options else None

    def suits_local_engine(self) -> bool:
        """Whether the table is plain files on this machine, small enough for the local engine to be the faster."""
        if (self._request.source or "").startswith("file:") or _default_file_system_is_remote():
            return False
        try:
            if self._lake:
                return False
            file_format, data_files = self._file_format, self._files.data()
        except HisttestError:  # the local engine will report this, without the wait for a JVM
            return True
        sizes = [file.size * (_COMPRESSION_RATIO if COMPRESSED.search(file.name) else 1) for file in data_files]
        return sum(sizes) <= _LOCAL_BYTES[file_format]

    @cached_property
    def _files(self) -> Files:
        return Files(LocalStorage(), self._request.source or "")

    @cached_property
    def _lake(self) -> str | None:
        return lake_of(self._files, self._named_format)

    @cached_property
    def _file_format(self) -> str:
        """The named format, or that of the first file that is not empty. One folder of each level is tried first."""
        if self._named_format:
            return self._named_format
        for choose in (lambda folders: folders[:1], list):
            if first := next((file for file in self._files.data(choose) if file.size and not file.is_folder), None):
                return format_of(self._files.storage, first, self._request)
        raise DataError(f"{self._files.path} is empty")


def _options_only_spark_knows(request: Request, file_format: str) -> list[str]:
    if file_format in ("csv", "excel"):
        _, other_options = CsvOptions.of(request.options)
        return [key for key in other_options if key.lower() not in ("multiline", *_OPTIONS_OF_EVERY_FORMAT)]
    known = (*_OPTIONS_BY_FORMAT.get(file_format, _COLUMNAR_OPTIONS), *_OPTIONS_OF_EVERY_FORMAT)
    return [key for key in request.options if key.lower() not in known]


def _default_file_system_is_remote() -> bool:
    """Whether this is a machine of a Hadoop cluster, where a plain path means HDFS."""
    return "HADOOP_CONF_DIR" in os.environ or "YARN_CONF_DIR" in os.environ

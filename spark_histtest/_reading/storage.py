"""Files where Spark sees them: on this machine, or behind one of Hadoop's connectors."""

from __future__ import annotations

import glob
import io
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol

from pyspark.sql import SparkSession

from spark_histtest._engines.spark.failures import explained
from spark_histtest._engines.spark.streams import is_connect
from spark_histtest._types.errors import DataError


class Entry(NamedTuple):
    path: str
    is_folder: bool
    size: int

    @property
    def name(self) -> str:
        return self.path.rstrip("/").rpartition("/")[2]


class Storage(Protocol):
    def entry(self, path: str) -> Entry | None: ...

    def matching(self, pattern: str) -> list[Entry]: ...

    def children(self, folder: str) -> Iterator[Entry]: ...

    def open(self, file: Entry) -> IO[bytes]: ...

    def write(self, path: str, content: bytes) -> None:
        """Whole or not at all: under a hidden name first, then renamed."""


def storage_of(spark: SparkSession, path: str) -> Storage:
    scheme = re.match(r"([a-zA-Z][\w+.-]+):/", path)
    if is_connect(spark):
        if scheme and scheme[1] != "file":
            raise DataError(
                f"over Spark Connect, {path} must be a path that this machine shares with the server; "
                "name a catalog table, or read it in Python and pass the DataFrame"
            )
        return _Local()
    default = spark.sparkContext._jsc.hadoopConfiguration().get("fs.defaultFS")
    return _Local() if (scheme[1] if scheme else default).startswith("file") else _Hadoop(spark)


def local_path(path: str) -> str:
    return os.path.abspath(os.path.expanduser(re.sub("^file:(//)?", "", path)))


@contextmanager
def _refusals(path: str, action: str) -> Iterator[None]:
    try:
        with explained():
            yield
    except OSError as error:
        raise DataError(
            f"cannot {action} {path}: {error.strerror or error}; check the path and its permissions"
        ) from None


def read_bytes(spark: SparkSession, path: str) -> bytes:
    storage = storage_of(spark, path)
    with _refusals(path, "read"):
        file = storage.entry(path)
        if file is None or file.is_folder:
            raise DataError(f"there is no file {path}; check its spelling")
        with storage.open(file) as stream:
            return stream.read()


def write_bytes(spark: SparkSession, path: str, content: bytes) -> None:
    storage = storage_of(spark, path)
    with _refusals(path, "write"):
        if (old := storage.entry(path)) and old.is_folder:
            raise DataError(f"cannot write {path}: it is a folder; name a file")
        storage.write(path, content)


def _hidden_name() -> str:
    return f".histtest-{uuid.uuid4().hex}.tmp"


class _Local:
    def entry(self, path: str) -> Entry | None:
        path = local_path(path)
        return Entry(f"file:{path}", os.path.isdir(path), os.path.getsize(path)) if os.path.exists(path) else None

    def matching(self, pattern: str) -> list[Entry]:
        if choice := re.search(r"\{([^{}]*)\}", pattern):  # Hadoop's {a,b}
            each = (pattern[: choice.start()] + part + pattern[choice.end() :] for part in choice[1].split(","))
            return [found for one in each for found in self.matching(one)]
        return [found for path in sorted(glob.glob(local_path(pattern))) if (found := self.entry(path))]

    def children(self, folder: str) -> Iterator[Entry]:
        with _refusals(folder, "list"):
            names = sorted(os.listdir(local_path(folder)))
        return (found for name in names if (found := self.entry(f"{folder}/{name}")))

    def open(self, file: Entry) -> IO[bytes]:
        with _refusals(file.path, "read"):
            return open(local_path(file.path), "rb")

    def write(self, path: str, content: bytes) -> None:
        target = Path(local_path(path))
        if target.exists() and not target.is_file():  # a pipe or a device must not be replaced
            target.write_bytes(content)
            return
        target = target.resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(_hidden_name())
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


class _Hadoop:
    def __init__(self, spark: Any) -> None:
        self._spark, self._fs = spark, spark._jvm.org.apache.hadoop.fs
        self._settings = spark._jsparkSession.sessionState().newHadoopConf()

    def _at(self, path: str) -> tuple[Any, Any]:
        place = self._fs.Path(path)
        return place.getFileSystem(self._settings), place

    def entry(self, path: str) -> Entry | None:
        system, place = self._at(path)
        return _entry(system.getFileStatus(place)) if system.exists(place) else None

    def matching(self, pattern: str) -> list[Entry]:
        system, place = self._at(pattern)
        return [_entry(status) for status in system.globStatus(place) or ()]

    def children(self, folder: str) -> Iterator[Entry]:
        system, place = self._at(folder)
        return map(_entry, system.listStatus(place))

    def open(self, file: Entry) -> IO[bytes]:
        system, place = self._at(file.path)
        return io.BufferedReader(_JavaFile(system.open(place), file.size), 1 << 16)

    def write(self, path: str, content: bytes) -> None:
        system, place = self._at(path)
        if system.getScheme() in ("s3", "s3a", "gs"):  # an object appears whole when it is closed
            _put(system, place, content)
            return
        draft = self._fs.Path(place.getParent(), _hidden_name())
        try:
            _put(system, draft, content)
            if not system.rename(draft, place):  # only FileContext renames over a file
                choices = self._spark.sparkContext._gateway.new_array(self._fs.Options.Rename, 1)
                choices[0] = self._fs.Options.Rename.OVERWRITE
                self._fs.FileContext.getFileContext(system.getUri(), self._settings).rename(draft, place, choices)
        finally:
            system.delete(draft, False)


def _put(system: Any, place: Any, content: bytes) -> None:
    stream = system.create(place, True)
    stream.write(bytearray(content))
    stream.close()


def _entry(status: Any) -> Entry:
    return Entry(status.getPath().toString(), status.isDirectory(), status.getLen())


class _JavaFile(io.RawIOBase):
    def __init__(self, stream: Any, size: int) -> None:
        self._stream, self._size = stream, size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._stream.seek(offset + (0, self._stream.getPos(), self._size)[whence])
        return int(self._stream.getPos())

    def readinto(self, buffer: Any) -> int:
        found = self._stream.readNBytes(len(buffer))
        buffer[: len(found)] = found
        return len(found)

    def close(self) -> None:
        if not self.closed:
            self._stream.close()
        super().close()

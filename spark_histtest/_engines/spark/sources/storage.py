"""Files where Spark sees them: on this machine, or behind one of Hadoop's connectors."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator
from typing import IO, Any

from pyspark.sql import SparkSession

from spark_histtest._engines.spark.failures import explained
from spark_histtest._engines.spark.internals import attempt
from spark_histtest._engines.spark.streams import is_connect
from spark_histtest._errors import DataError
from spark_histtest._io.places.arrow_storage import ArrowStorage
from spark_histtest._io.places.storage import Entry, LocalStorage, Storage, hidden_name


def storage_of(spark: SparkSession, path: str) -> Storage:
    scheme = re.match(r"([a-zA-Z][\w+.-]+):/", path)
    if is_connect(spark):
        if scheme and scheme[1] != "file":
            raise DataError(
                f"over Spark Connect, {path} must be a path that this machine shares with the server; "
                "name a catalog table, or read it in Python and pass the DataFrame"
            )
        return LocalStorage()

    def through_spark() -> Storage:
        hadoop = HadoopStorage(spark)
        return LocalStorage() if (scheme[1] if scheme else hadoop.default).startswith("file") else hadoop

    def without_spark() -> Storage:
        return ArrowStorage(path) if scheme and scheme[1] != "file" else LocalStorage()

    return attempt(
        "use Hadoop's file systems", through_spark, "Arrow's are used, with their own credentials", without_spark
    )


class HadoopStorage:
    def __init__(self, spark: Any) -> None:
        self._spark, self._fs = spark, spark._jvm.org.apache.hadoop.fs
        self._settings = spark._jsparkSession.sessionState().newHadoopConf()
        self.default: str = self._settings.get("fs.defaultFS")

    def _at(self, path: str) -> tuple[Any, Any]:
        place = self._fs.Path(path)
        return place.getFileSystem(self._settings), place

    @explained()
    def entry(self, path: str) -> Entry | None:
        system, place = self._at(path)
        return _entry(system.getFileStatus(place)) if system.exists(place) else None

    @explained()
    def matching(self, pattern: str) -> list[Entry]:
        system, place = self._at(pattern)
        return [_entry(status) for status in system.globStatus(place) or ()]

    @explained()
    def children(self, folder: str) -> Iterator[Entry]:
        system, place = self._at(folder)
        return map(_entry, system.listStatus(place))

    @explained()
    def open(self, file: Entry) -> IO[bytes]:
        system, place = self._at(file.path)
        return io.BufferedReader(_JavaFile(system.open(place), file.size), 1 << 16)

    @explained()
    def write(self, path: str, content: bytes) -> None:
        system, place = self._at(path)
        if system.getScheme() in ("s3", "s3a", "gs"):  # an object appears whole when it is closed
            _put(system, place, content)
            return
        draft = self._fs.Path(place.getParent(), hidden_name())
        try:
            _put(system, draft, content)
            if not system.rename(draft, place):  # only FileContext renames over a file
                choices = self._spark.sparkContext._gateway.new_array(self._fs.Options.Rename, 1)
                choices[0] = self._fs.Options.Rename.OVERWRITE
                self._fs.FileContext.getFileContext(system.getUri(), self._settings).rename(draft, place, choices)
        finally:
            system.delete(draft, False)

    @explained()
    def remove(self, path: str) -> None:
        system, place = self._at(path)
        system.delete(place, False)


def _put(system: Any, place: Any, content: bytes) -> None:
    stream = system.create(place, True)
    stream.write(bytearray(content))
    stream.close()


def _entry(status: Any) -> Entry:
    return Entry(
        status.getPath().toString(), status.isDirectory(), status.getLen(), status.getModificationTime() / 1000
    )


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

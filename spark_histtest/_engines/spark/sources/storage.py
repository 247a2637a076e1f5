"""The `Storage` through which the driver reaches the same files as Spark does.

That is this machine's disk, or Hadoop's connector for the path's scheme, with Spark's credentials. If Spark forbids
access to Hadoop's classes, Arrow's file systems stand in.

Each call into the JVM is a round trip, and py4j decodes bytes one at a time. So whole listings are asked for at once,
and a file's bytes come through a temporary file, which the driver's JVM and its Python share.
"""

from __future__ import annotations

import io
import math
import re
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import IO, Any
from urllib.parse import urlsplit

from py4j.protocol import Py4JJavaError
from pyspark.sql import SparkSession

from spark_histtest._engines.spark.failures import explaining_source_failures
from spark_histtest._engines.spark.internals import attempt, is_connect
from spark_histtest._errors import DataError
from spark_histtest._io.places.arrow_storage import ArrowStorage
from spark_histtest._io.places.storage import THREADS, Entry, LocalStorage, Storage, hidden_name
from spark_histtest._secrets import remember

_SEPARATOR = "\0"  # between the items of a list that crosses py4j as one string: no path holds it
_FOLDERS_PER_THREAD = 8  # at least
_BUFFER_BYTES = 1 << 20  # are fetched at once
_OBJECT_STORES = ("s3", "s3a", "gs")  # schemes under which a file appears whole when it is closed
_MILLIS_PER_SECOND = 1000
# The settings of Hadoop's S3 connector, each with its name in the package `deltalake`.
_S3_SETTINGS = {
    "access.key": "aws_access_key_id",
    "secret.key": "aws_secret_access_key",
    "session.token": "aws_session_token",
    "endpoint": "aws_endpoint_url",
    "endpoint.region": "aws_region",
}


def storage_of(spark: SparkSession, path: str) -> Storage:
    """The storage that holds a path. One without a scheme is on Hadoop's default file system, as it is for Spark."""
    match = re.match(r"([a-zA-Z][\w+.-]+):/", path)
    scheme = match[1] if match else None
    has_remote_scheme = scheme is not None and scheme != "file"
    if is_connect(spark):
        if has_remote_scheme:
            raise DataError(
                f"over Spark Connect, {path} must be a path that this machine shares with the server; "
                "name a catalog table, or read it in Python and pass the DataFrame"
            )
        return LocalStorage()

    def through_hadoop() -> Storage:
        hadoop = HadoopStorage(spark)
        is_local = (scheme or hadoop.default_file_system).startswith("file")
        return LocalStorage() if is_local else hadoop

    def through_arrow() -> Storage:
        return ArrowStorage(path) if has_remote_scheme else LocalStorage()

    return attempt(
        "use Hadoop's file systems", through_hadoop, "Arrow's are used, with their own credentials", through_arrow
    )


class HadoopStorage(Storage):
    """The implementation of `Storage` over Hadoop's connectors, configured as in the Spark session."""

    def __init__(self, spark: Any) -> None:
        self._spark = spark
        self._jvm = spark._jvm
        self._fs_package = spark._jvm.org.apache.hadoop.fs
        self._configuration = spark._jsparkSession.sessionState().newHadoopConf()
        self._path_class = self._fs_package.Path
        self.default_file_system: str = self._configuration.get("fs.defaultFS")  # of a path without a scheme

    def _resolve(self, path: str) -> tuple[Any, Any]:
        """The Java `FileSystem` that holds a path, and the path as a Java `Path`."""
        java_path = self._path_class(path)
        return java_path.getFileSystem(self._configuration), java_path

    @explaining_source_failures()
    def entry(self, path: str) -> Entry | None:
        """The file or folder at this path, or None if there is nothing there."""
        file_system, java_path = self._resolve(path)
        try:
            return _entry_of(file_system.getFileStatus(java_path))
        except Py4JJavaError as error:
            if error.java_exception.getClass().getSimpleName() == "FileNotFoundException":
                return None
            raise

    @explaining_source_failures()
    def matching(self, pattern: str) -> list[Entry]:
        """The files and folders that match a glob."""
        file_system, java_path = self._resolve(pattern)
        statuses = file_system.globStatus(java_path)
        return [] if statuses is None else self._entries(statuses)

    def children(self, *folders: str) -> list[Entry]:
        """The files and folders directly inside these folders, which several threads list."""
        size = max(math.ceil(len(folders) / THREADS), _FOLDERS_PER_THREAD)
        batches = [folders[start : start + size] for start in range(0, len(folders), size)]
        with ThreadPoolExecutor(THREADS) as threads:
            return [entry for entries in threads.map(self._list_folders, batches) for entry in entries]

    @explaining_source_failures()
    def _list_folders(self, folders: tuple[str, ...]) -> list[Entry]:
        file_system, _ = self._resolve(folders[0])
        # One string is sent and split in the JVM: to fill a Java array would take a call for each folder.
        names = self._jvm.java.util.regex.Pattern.compile(_SEPARATOR).split(_SEPARATOR.join(folders))
        java_paths = self._jvm.org.apache.hadoop.util.StringUtils.stringToPath(names)
        return self._entries(file_system.listStatus(java_paths))

    def _entries(self, statuses: Any) -> list[Entry]:
        """The entries for a Java array of `FileStatus`."""
        return attempt(
            "read a listing at once",
            partial(self._entries_at_once, statuses),
            "each file is asked for",
            lambda: list(map(_entry_of, statuses)),
        )

    def _entries_at_once(self, statuses: Any) -> list[Entry]:
        """The same in a fixed number of calls: Apache Commons, which Spark brings, maps each getter over the array.

        A status's own `toString` would also look up each file's owner.
        """
        collections = self._jvm.org.apache.commons.collections4
        iterators = collections.IteratorUtils
        invoker = collections.TransformerUtils.invokerTransformer

        def results_of(getter: str) -> list[str]:
            results = iterators.transformedIterator(iterators.getIterator(statuses), invoker(getter))
            return java_strings(self._jvm, results)

        attributes = map(results_of, ("getPath", "isDirectory", "getLen", "getModificationTime"))
        return [
            Entry(path, is_folder == "true", int(size), int(millis) / _MILLIS_PER_SECOND)
            for path, is_folder, size, millis in zip(*attributes, strict=True)
        ]

    @explaining_source_failures()
    def open(self, file: Entry) -> IO[bytes]:
        file_system, java_path = self._resolve(file.path)
        return io.BufferedReader(_JavaFile(self._jvm, file_system.open(java_path), file.size), _BUFFER_BYTES)

    @explaining_source_failures()
    def write(self, path: str, content: bytes) -> None:
        """Write a file whole or not at all: under a hidden name first, unless the store is atomic by itself."""
        file_system, java_path = self._resolve(path)
        if file_system.getScheme() in _OBJECT_STORES:
            _create_file(file_system, java_path, content)
            return
        existing = self.entry(path)
        if existing and existing.is_folder:  # a rename would move the file into it
            raise IsADirectoryError("it is a folder")
        draft = self._path_class(java_path.getParent(), hidden_name())
        try:
            _create_file(file_system, draft, content, like=java_path if existing else None)
            if not file_system.rename(draft, java_path):
                self._rename_over(file_system, draft, java_path)
        finally:
            file_system.delete(draft, False)

    def _rename_over(self, file_system: Any, source: Any, target: Any) -> None:
        """Rename a file over one that exists, which only Hadoop's `FileContext` can do."""
        rename_option = self._fs_package.Options.Rename
        options = self._spark.sparkContext._gateway.new_array(rename_option, 1)
        options[0] = rename_option.OVERWRITE
        context = self._fs_package.FileContext.getFileContext(file_system.getUri(), self._configuration)
        context.rename(source, target, options)

    @explaining_source_failures()
    def remove(self, path: str) -> None:
        file_system, java_path = self._resolve(path)
        file_system.delete(java_path, False)

    def credentials(self, path: str) -> dict[str, str]:
        """Spark's `fs.s3a` settings, of which those for the path's own bucket win."""
        scheme, bucket, *_ = urlsplit(path)
        options = {}
        for prefix in ("fs.s3a", f"fs.s3a.bucket.{bucket}") if scheme.startswith("s3") else ():
            for setting, option in _S3_SETTINGS.items():
                if value := self._configuration.get(f"{prefix}.{setting}"):
                    options[option] = value
                    remember(setting, value)
        if endpoint := options.get("aws_endpoint_url"):
            is_secure = self._configuration.getBoolean("fs.s3a.connection.ssl.enabled", True)
            url = endpoint if "://" in endpoint else f"{'https' if is_secure else 'http'}://{endpoint}"
            options = {"aws_region": "us-east-1", "aws_allow_http": "true"} | options | {"aws_endpoint_url": url}
        return options


def java_strings(jvm: Any, objects: Any) -> list[str]:
    """The `toString` of everything in a Java array or iterator, fetched in two calls."""
    commons = jvm.org.apache.commons
    text = commons.lang3.StringUtils.join(commons.collections4.IteratorUtils.getIterator(objects), _SEPARATOR)
    return text.split(_SEPARATOR) if text else []


def _create_file(file_system: Any, java_path: Any, content: bytes, like: Any = None) -> None:
    """Writes a file, over any that is there. It gets the permissions of the file at the path `like`."""
    output = file_system.create(java_path, True)
    if like is not None:
        file_system.setPermission(java_path, file_system.getFileStatus(like).getPermission())
    output.write(bytearray(content))
    output.close()


def _entry_of(status: Any) -> Entry:
    modified = status.getModificationTime() / _MILLIS_PER_SECOND
    return Entry(status.getPath().toString(), status.isDirectory(), status.getLen(), modified)


class _JavaFile(io.RawIOBase):
    """A Python file that reads from a seekable Java stream."""

    def __init__(self, jvm: Any, java_stream: Any, size: int) -> None:
        self._jvm = jvm
        self._stream = java_stream
        self._size = size
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position

    def readall(self) -> bytes:
        return self._fetch(self._size)

    def readinto(self, buffer: Any) -> int:
        content = self._fetch(len(buffer))
        buffer[: len(content)] = content
        return len(content)

    @explaining_source_failures()
    def _fetch(self, most_bytes: int) -> bytes:
        """The next bytes, up to this many. They come through a temporary file."""
        size = min(most_bytes, self._size - self._position)
        if size <= 0:
            return b""
        self._stream.seek(self._position)
        with tempfile.NamedTemporaryFile(prefix="histtest-") as temporary:
            with closing(self._jvm.java.io.FileOutputStream(temporary.name)) as output:
                self._position += self._jvm.org.apache.commons.io.IOUtils.copyLarge(self._stream, output, 0, size)
            return temporary.read()

    def close(self) -> None:
        if not self.closed:
            self._stream.close()
        super().close()

"""A `Storage` for object stores and HDFS, built on `pyarrow.fs`.

Callers pass and receive URIs such as s3a://bucket/key, which are translated to and from Arrow's paths.
"""

from __future__ import annotations

import re
from concurrent.futures import ThreadPoolExecutor
from typing import IO

import pyarrow as pa
from pyarrow import fs

from spark_histtest._errors import DataError
from spark_histtest._io.places.storage import THREADS, Entry, Storage, hidden_name, matching_by_listing


class ArrowStorage(Storage):
    """The `Storage` for all paths that have the same scheme and host as `uri`."""

    def __init__(self, uri: str) -> None:
        scheme_and_host = re.match(r"([\w+.-]+)://[^/]*", uri)
        self._uri_root = scheme_and_host[0] if scheme_and_host else uri.partition(":")[0] + ":"
        arrow_uri = re.sub("^s3[an]:", "s3:", self._uri_root) + "/"  # s3a and s3n are Hadoop's names for S3
        try:
            self._file_system, arrow_root = fs.FileSystem.from_uri(arrow_uri)
        except (pa.ArrowException, OSError) as error:
            raise DataError(
                f"neither this Spark nor Arrow lets us reach {uri} ({error}); name a catalog table"
            ) from None
        self._arrow_root: str = arrow_root.rstrip("/")

    def _arrow_path(self, uri: str) -> str:
        return self._arrow_root + uri.removeprefix(self._uri_root).rstrip("/")

    def _to_entry(self, info: fs.FileInfo) -> Entry:
        uri = self._uri_root + info.path.removeprefix(self._arrow_root)
        return Entry(uri, info.type == fs.FileType.Directory, info.size or 0, (info.mtime_ns or 0) / 1e9)

    def entry(self, path: str) -> Entry | None:
        info = self._file_system.get_file_info(self._arrow_path(path))
        return None if info.type == fs.FileType.NotFound else self._to_entry(info)

    def matching(self, pattern: str) -> list[Entry]:
        return matching_by_listing(self, pattern)

    def children(self, *folders: str) -> list[Entry]:
        selectors = (fs.FileSelector(self._arrow_path(folder)) for folder in folders)
        with ThreadPoolExecutor(THREADS) as threads:
            listings = threads.map(self._file_system.get_file_info, selectors)
            return [entry for listing in listings for entry in sorted(map(self._to_entry, listing))]

    def open(self, file: Entry) -> IO[bytes]:
        stream: IO[bytes] = self._file_system.open_input_file(self._arrow_path(file.path))
        return stream

    def write(self, path: str, content: bytes) -> None:
        target = self._arrow_path(path)
        folder = target.rpartition("/")[0]
        draft = f"{folder}/{hidden_name()}"
        self._file_system.create_dir(folder)
        with self._file_system.open_output_stream(draft, compression=None) as stream:
            stream.write(content)
        self._file_system.move(draft, target)

    def remove(self, path: str) -> None:
        self._file_system.delete_file(self._arrow_path(path))

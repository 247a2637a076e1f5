"""Small files, read and written whole."""

from __future__ import annotations

from spark_histtest._errors import DataError
from spark_histtest._io.places.storage import Storage, refusals


def read_bytes(storage: Storage, path: str) -> bytes:
    with refusals(path, "read"):
        file = storage.entry(path)
        if file is None or file.is_folder:
            raise DataError(f"there is no file {path}; check its spelling")
        with storage.open(file) as stream:
            return stream.read()


def write_bytes(storage: Storage, path: str, content: bytes) -> None:
    with refusals(path, "write"):
        if (old := storage.entry(path)) and old.is_folder:
            raise DataError(f"cannot write {path}: it is a folder; name a file")
        storage.write(path, content)

"""From the bytes of a text file to its characters: compression and encoding."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import pyarrow as pa

from spark_histtest._errors import ArgumentError, DataError

HEAD = 1 << 18  # bytes that are looked at to tell a file's form
LONGEST_LINE = 64 << 20  # characters, in a line or a cell
_ALWAYS_UNPACKED, _MOST_RATIO = 128 << 20, 200  # bytes that a file may unpack to; beyond, times its packed size
_MAGIC = {
    b"\x1f\x8b": "gz",
    b"BZh9": "bz2",
    b"BZh1": "bz2",
    b"\xfd7zXZ": "xz",
    b"PK\x03\x04": "zip",
    b"\x28\xb5\x2f\xfd": "zst",
    b"\x04\x22\x4d\x18": "lz4",
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def compression(raw: IO[bytes]) -> str | None:
    start = raw.read(6)
    raw.seek(0)
    return next((name for magic, name in _MAGIC.items() if start.startswith(magic)), None)


def spark_unpacks(raw: IO[bytes], path: str) -> bool:
    """Whether Spark's own readers would see the same bytes. They go by the file's name."""
    packing = compression(raw)
    return packing is None or (packing in ("gz", "bz2") and path.endswith(f".{packing}"))


@contextmanager
def unpacked(raw: IO[bytes], path: str) -> Iterator[io.BufferedReader]:
    try:
        size = raw.seek(0, io.SEEK_END)
        raw.seek(0)
        stream = _unpack(raw, path)
        yield io.BufferedReader(_Limited(stream, path, size), HEAD)
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, UnicodeError) as error:
        raise DataError(
            f"the file {path} is corrupt, truncated or in another encoding ({error}); "
            "restore it, or name its encoding with --option encoding=NAME"
        ) from None


def check_unpacked_size(path: str, packed: int, unpacked: int) -> None:
    if unpacked > max(_ALWAYS_UNPACKED, _MOST_RATIO * packed):
        raise DataError(
            f"the file {path} unpacks to more than {_MOST_RATIO} times its size, and over {_ALWAYS_UNPACKED >> 20} MB;"
            " if that is right, unpack it first"
        )


class _Limited(io.RawIOBase):
    def __init__(self, stream: Any, path: str, packed: int) -> None:
        self._stream, self._path, self._packed, self._read = stream, path, packed, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        found = self._stream.read(len(buffer))
        self._read += len(found)
        check_unpacked_size(self._path, self._packed, self._read)
        buffer[: len(found)] = found
        return len(found)


class _LeftOpen(io.RawIOBase):
    """Arrow closes a file that it has unpacked, and ours is read again."""

    def __init__(self, raw: IO[bytes]) -> None:
        self.read = raw.read  # type: ignore[method-assign]

    def readable(self) -> bool:
        return True


def lines_of(text: IO[str], path: str) -> Iterator[str]:
    while line := text.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE:
            raise DataError(
                f"the file {path} has a line of over {LONGEST_LINE >> 20} million characters; check that it is a table"
                " with a row on each line"
            )
        yield line


def _unpack(raw: IO[bytes], path: str) -> Any:
    packing = compression(raw)
    if packing == "zip":
        archive = zipfile.ZipFile(raw)
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(names) != 1:
            raise DataError(f"the file {path} is an archive of {len(names)} files, not one table; unpack it")
        check_unpacked_size(
            path, *(getattr(archive.getinfo(names[0]), size) for size in ("compress_size", "file_size"))
        )
        return archive.open(names[0])
    if packing in ("zst", "lz4"):
        return pa.CompressedInputStream(_LeftOpen(raw), "zstd" if packing == "zst" else packing)
    openers: dict[str, Any] = {"gz": gzip.open, "bz2": bz2.open, "xz": lzma.open}
    return openers[packing](raw) if packing else raw


def encoding_of(head: bytes, chosen: str | None) -> str:
    """What a byte-order mark or the zero bytes say, else the user's choice, else UTF-8."""
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name
    if chosen:
        try:
            return codecs.lookup(chosen).name
        except LookupError:
            raise ArgumentError(f"there is no encoding {chosen!r}; use a name such as cp1252 or utf-16-le") from None
    for zeros, name in ((head[1:200:2], "utf-16-le"), (head[:200:2], "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros):
            return name
    return "utf-8"


def as_text(stream: io.BufferedReader, encoding: str) -> io.TextIOWrapper:
    """Bytes that are not UTF-8 stay, as surrogates: they matter only if they are in a column that is used."""
    errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
    return io.TextIOWrapper(stream, encoding, errors, newline="")

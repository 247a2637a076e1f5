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

from spark_histtest._types.errors import ArgumentError, DataError

HEAD = 1 << 18  # bytes that are looked at to tell a file's form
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
        yield io.BufferedReader(_unpack(raw, path), HEAD)
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, UnicodeError) as error:
        raise DataError(
            f"the file {path} is corrupt, truncated or in another encoding ({error}); "
            "restore it, or name its encoding with --option encoding=NAME"
        ) from None


def _unpack(raw: IO[bytes], path: str) -> Any:
    packing = compression(raw)
    if packing == "zip":
        archive = zipfile.ZipFile(raw)
        names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
        if len(names) != 1:
            mend = "save the sheet as CSV" if "[Content_Types].xml" in names or "mimetype" in names else "unpack it"
            raise DataError(f"the file {path} is an archive of {len(names)} files, not one table; {mend}")
        return archive.open(names[0])
    if packing in ("zst", "lz4"):
        return pa.CompressedInputStream(raw, "zstd" if packing == "zst" else packing)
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

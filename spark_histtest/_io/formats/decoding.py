"""Decompressing a text file and decoding its characters, for the CSV and JSON readers.

`unpacked` opens a file as a stream of decompressed bytes, and recognises the compression by its magic number.
`encoding_of` returns the character encoding, and `as_text` and `lines_of` give the text and its lines.
Limits on the decompressed size and on the length of a line keep a hostile or mistaken file from filling the memory.
"""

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

HEAD = 1 << 18  # a file's format, encoding and layout are detected from this many of its first bytes
LONGEST_LINE = 64 << 20  # characters, in a line or a cell
# A file may decompress to this many bytes, or to this many times its own size, whichever is more.
_ALWAYS_UNPACKED = 128 << 20
_MOST_RATIO = 200
_UTF16_PROBE_BYTES = 200  # are searched for the zero bytes that ASCII characters have in UTF-16
_COMPRESSION_BY_MAGIC = {
    b"\x1f\x8b": "gz",
    **{b"BZh%d" % level: "bz2" for level in range(1, 10)},
    b"\xfd7zXZ": "xz",
    b"PK\x03\x04": "zip",
    b"\x28\xb5\x2f\xfd": "zst",
    b"\x04\x22\x4d\x18": "lz4",
}
_LONGEST_MAGIC = 6  # bytes, enough for any of those
# UTF-32 comes first, because its little-endian byte-order mark begins with that of UTF-16.
_ENCODING_BY_BOM = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def _compression_of(raw: IO[bytes]) -> str | None:
    """The usual file extension of the file's compression, or None if it is not compressed. The file is rewound."""
    start = raw.read(_LONGEST_MAGIC)
    raw.seek(0)
    return next((name for magic, name in _COMPRESSION_BY_MAGIC.items() if start.startswith(magic)), None)


def spark_unpacks(raw: IO[bytes], path: str) -> bool:
    """Whether Spark's own readers would get the same bytes from this file as we do. They go by its extension."""
    compression = _compression_of(raw)
    by_extension = next((name for name in ("gz", "bz2") if path.endswith(f".{name}")), None)
    return compression == by_extension


@contextmanager
def unpacked(raw: IO[bytes], path: str) -> Iterator[io.BufferedReader]:
    """Opens the file's content from its start, decompressed if need be, and leaves `raw` open.

    An error of decompression or decoding inside the `with` block becomes a `DataError`.
    """
    try:
        compressed_size = raw.seek(0, io.SEEK_END)
        raw.seek(0)
        stream = _decompressing_stream(raw, path)
        yield io.BufferedReader(_SizeLimitedStream(stream, path, compressed_size), HEAD)
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, UnicodeError) as error:
        raise DataError(
            f"the file {path} is corrupt, truncated or in another encoding ({error}); "
            "restore it, or name its encoding with --option encoding=NAME"
        ) from None


def _decompressing_stream(raw: IO[bytes], path: str) -> Any:
    compression = _compression_of(raw)
    if compression is None:
        return raw
    if compression == "zip":
        return _only_file_in_zip(raw, path)
    if compression in ("zst", "lz4"):
        return pa.CompressedInputStream(_NonClosingStream(raw), "zstd" if compression == "zst" else compression)
    openers: dict[str, Any] = {"gz": gzip.open, "bz2": bz2.open, "xz": lzma.open}
    return openers[compression](raw)


def _only_file_in_zip(raw: IO[bytes], path: str) -> IO[bytes]:
    archive = zipfile.ZipFile(raw)
    names = [name for name in archive.namelist() if not name.endswith("/") and not name.startswith("__MACOSX")]
    if len(names) != 1:
        raise DataError(f"the file {path} is an archive of {len(names)} files, not one table; unpack it")
    member = archive.getinfo(names[0])
    check_decompressed_size(path, member.compress_size, member.file_size)
    try:
        return archive.open(names[0])
    except RuntimeError:  # which includes `NotImplementedError`, for a method of compression that Python lacks
        raise DataError(f"the archive {path} is encrypted, or packed by an unusual method; unpack it") from None


def check_decompressed_size(path: str, compressed: int, decompressed: int) -> None:
    """Raises `DataError` for a file that expands so much that it may be a decompression bomb. Sizes are in bytes."""
    if decompressed > max(_ALWAYS_UNPACKED, _MOST_RATIO * compressed):
        raise DataError(
            f"the file {path} unpacks to more than {_MOST_RATIO} times its size,"
            f" and over {_ALWAYS_UNPACKED >> 20} MB; if that is right, unpack it first"
        )


class _SizeLimitedStream(io.RawIOBase):
    """A decompressing stream that raises `DataError` as soon as it has given too many bytes."""

    def __init__(self, stream: Any, path: str, compressed_size: int) -> None:
        self._stream = stream
        self._path = path
        self._compressed_size = compressed_size
        self._bytes_read = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        chunk = self._stream.read(len(buffer))
        self._bytes_read += len(chunk)
        check_decompressed_size(self._path, self._compressed_size, self._bytes_read)
        buffer[: len(chunk)] = chunk
        return len(chunk)


class _NonClosingStream(io.RawIOBase):
    """A wrapper that keeps a file open: Arrow closes the stream that it has decompressed, and we read ours again."""

    def __init__(self, raw: IO[bytes]) -> None:
        self.read = raw.read  # type: ignore[method-assign]

    def readable(self) -> bool:
        return True


def encoding_of(head: bytes, requested: str | None) -> str:
    """Python's name for the encoding of a file that begins with these bytes.

    A byte-order mark decides first, and then the user's choice. Without either, it is UTF-16 if most of the odd or
    of the even bytes are zero, and otherwise UTF-8.
    """
    for bom, name in _ENCODING_BY_BOM.items():
        if head.startswith(bom):
            return name
    if requested:
        try:
            return codecs.lookup(requested).name
        except LookupError:
            raise ArgumentError(f"there is no encoding {requested!r}; use a name such as cp1252 or utf-16-le") from None
    probe = head[:_UTF16_PROBE_BYTES]
    for high_bytes, name in ((probe[1::2], "utf-16-le"), (probe[::2], "utf-16-be")):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return name
    return "utf-8"


def as_text(stream: io.BufferedReader, encoding: str) -> io.TextIOWrapper:
    """The stream as text, with its line endings untouched.

    In UTF-8, invalid bytes are kept as surrogates, because they matter only if they are in a column that is used.
    """
    errors = "surrogateescape" if encoding.startswith("utf-8") else "strict"
    return io.TextIOWrapper(stream, encoding, errors, newline="")


def lines_of(text: IO[str], path: str) -> Iterator[str]:
    """The lines of a text, with their endings. Raises `DataError` at one that reaches `LONGEST_LINE`."""
    while line := text.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE:
            raise DataError(
                f"the file {path} has a line of over {LONGEST_LINE >> 20} million characters; check that it is a table"
                " with a row on each line"
            )
        yield line

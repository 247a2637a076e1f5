"""Opening a text file: decompressed as its extension says, and decoded as UTF-8 unless the user names an encoding.

Limits on the decompressed size and on the length of a line keep a damaged or mistaken file from filling the memory.
"""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

import pyarrow as pa

from spark_histtest._errors import ArgumentError, DataError

HEAD = 1 << 18  # a file's format and layout are detected from this many of its first bytes
LONGEST_LINE = 64 << 20  # characters, in a line or a cell
UTF_8 = "utf-8-sig"  # Python's name for UTF-8 with or without a byte-order mark
COMPRESSED = re.compile(r"\.(gz|bz2|xz|zip|zst|lz4)$", re.IGNORECASE)  # matches the name of a compressed file
UNDECODED = re.compile("[\udc80-\udcff]")  # the surrogates that stand for bytes that could not be decoded
NAME_THE_ENCODING = "name its encoding, as in --option encoding=cp1252 or encoding=utf-16"
# A file may decompress to this many bytes, or to this many times its own size, whichever is more.
_ALWAYS_UNPACKED = 128 << 20
_MOST_RATIO = 200
_MOST_QUOTED = 80  # bytes of a cell, in a message


def encoding_of(requested: str | None) -> str:
    """Python's name for the encoding that the user requested."""
    try:
        name = codecs.lookup(as_text(io.BytesIO(), requested or UTF_8).encoding).name  # which refuses hex and the like
    except LookupError:
        raise ArgumentError(f"there is no encoding {requested!r}; use a name such as cp1252 or utf-16") from None
    return UTF_8 if name == "utf-8" else name


def compression_of(path: str) -> str | None:
    """The extension that names the file's compression, or None if it has none."""
    match = COMPRESSED.search(path)
    return match and match[1].lower()


@contextmanager
def unpacked(raw: IO[bytes], path: str) -> Iterator[io.BufferedReader]:
    """Opens the file's content from its start, and leaves `raw` open.

    An error of decompression or decoding inside the `with` block becomes a `DataError`.
    """
    openers: dict[str | None, Callable[[IO[bytes]], Any]] = {
        None: lambda file: file,
        "gz": gzip.open,
        "bz2": bz2.open,
        "xz": lzma.open,
        "zip": lambda file: _only_file_in_zip(file, path),
        "zst": lambda file: pa.CompressedInputStream(_NonClosingStream(file), "zstd"),
        "lz4": lambda file: pa.CompressedInputStream(_NonClosingStream(file), "lz4"),
    }
    try:
        compressed_size = raw.seek(0, io.SEEK_END)
        raw.seek(0)
        stream = openers[compression_of(path)](raw)
        yield io.BufferedReader(_SizeLimitedStream(stream, path, compressed_size), HEAD)
    except UnicodeError as error:
        raise DataError(f"the file {path} is truncated or cannot be decoded ({error}); {NAME_THE_ENCODING}") from None
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        raise DataError(
            f"the file {path} is corrupt, truncated, or not compressed as its name says ({error}); restore or rename it"
        ) from None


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


def as_text(stream: IO[bytes], encoding: str) -> io.TextIOWrapper:
    """The stream as text, with its line endings untouched.

    Bytes that cannot be decoded are kept as surrogates, because they matter only if they are in a column that is used.
    """
    return io.TextIOWrapper(stream, encoding, "surrogateescape", newline="")


def head_of(raw: IO[bytes], path: str, encoding: str) -> str:
    """The first characters of a text file. One whose first line has a NUL is refused, since that is no text."""
    with unpacked(raw, path) as stream:
        if encoding != UTF_8 and stream.peek().startswith(codecs.BOM_UTF8):
            raise DataError(
                f"the file {path} is marked as UTF-8, not {encoding}; save the table's files in one encoding"
            )
        head = as_text(stream, encoding).read(HEAD)
    if "\0" in head.partition("\n")[0]:
        raise DataError(
            f"the file {path} is not text in {encoding.removesuffix('-sig').upper()}; {NAME_THE_ENCODING}."
            " If it is compressed, give it the extension, such as .gz; if it is no text, name its format with --format"
        )
    return head


def undecodable(text: str, path: str, encoding: str) -> DataError:
    """The error for a cell or a name that is needed, and holds bytes that could not be decoded."""
    encoding = encoding.removesuffix("-sig")
    stored = re.sub("[\ud800-\udc7f\udd00-\udfff]", "?", text).encode(encoding, "surrogateescape")[:_MOST_QUOTED]
    return DataError(f"the file {path} holds {stored!r}, which is not {encoding.upper()}; {NAME_THE_ENCODING}")


def lines_of(text: IO[str], path: str) -> Iterator[str]:
    """The lines of a text, with their endings. Raises `DataError` at one that reaches `LONGEST_LINE`."""
    while line := text.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE:
            raise DataError(
                f"the file {path} has a line of over {LONGEST_LINE >> 20} million characters; check that it is a table"
                " with a row on each line"
            )
        yield line

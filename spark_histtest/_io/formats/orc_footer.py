"""A minimal parser of an ORC file's footers, for two facts that Arrow does not hand over.

`orc.py` asks an `OrcFooter` for the writer's time zone, and for how far the file's timestamps lie from 1970.
The footers are compressed protocol buffers, and only as much of that encoding is implemented as those facts need.
"""

from __future__ import annotations

import io
import zlib
from collections.abc import Iterator
from typing import IO, Any

import pyarrow as pa
from pyarrow import orc

# What a damaged footer, or one in a compression that we lack, may raise.
FOOTER_ERRORS = (pa.ArrowException, OSError, KeyError, IndexError, ValueError, zlib.error)

# The numbers of fields in the messages of the ORC specification.
_POSTSCRIPT_FOOTER_LENGTH = 1
_FOOTER_STRIPES = 3
_FOOTER_STATISTICS = 7
_STATISTICS_OF_TIMESTAMPS = 9
_TIMESTAMP_EXTREMES = (1, 2, 3, 4)  # the minimum and the maximum, in local time and in UTC
_STRIPE_OFFSET_AND_LENGTHS = (1, 2, 3)  # its offset, and the lengths of its index and data; its footer follows those
_STRIPE_FOOTER_LENGTH = 4
_STRIPE_FOOTER_WRITER_ZONE = 3

_CHUNK_HEADER_BYTES = 3
# The wire types of protocol buffers. A field of any other type has its length in front.
_VARINT = 0
_BYTES_BY_FIXED_WIRE_TYPE = {1: 8, 5: 4}


class OrcFooter:
    """The footers of the file `raw`, which Arrow has opened as `file`. They are read anew for each question."""

    def __init__(self, raw: IO[bytes], file: orc.ORCFile) -> None:
        self._raw = raw
        self._file = file

    def writer_zone(self) -> str:
        """The name of the time zone in which the first stripe was written."""
        stripe = _message(_message(self._file_footer())[_FOOTER_STRIPES])
        start = sum(stripe.get(number, 0) for number in _STRIPE_OFFSET_AND_LENGTHS)
        stripe_footer = self._decompressed(self._read(start, stripe[_STRIPE_FOOTER_LENGTH]))
        return str(_message(stripe_footer).get(_STRIPE_FOOTER_WRITER_ZONE, b"UTC").decode())

    def farthest_milliseconds(self) -> int:
        """How far from 1970 the farthest timestamp of any column lies, according to the file's statistics."""
        extremes = [0]
        for number, column_statistics in _fields(self._file_footer()):
            if number == _FOOTER_STATISTICS:
                of_timestamps = _message(_message(column_statistics).get(_STATISTICS_OF_TIMESTAMPS, b""))
                extremes += [of_timestamps.get(extreme, 0) for extreme in _TIMESTAMP_EXTREMES]
        return max(extremes) // 2  # in zigzag encoding, the lowest bit is the sign

    def _file_footer(self) -> bytes:
        """A file ends with its footer, its postscript, and one byte that gives the postscript's length."""
        postscript_length = self._file.file_postscript_length
        postscript_start = self._raw.seek(0, io.SEEK_END) - 1 - postscript_length
        postscript = _message(self._read(postscript_start, postscript_length))
        footer_length = postscript[_POSTSCRIPT_FOOTER_LENGTH]
        return self._decompressed(self._read(postscript_start - footer_length, footer_length))

    def _read(self, start: int, length: int) -> bytes:
        self._raw.seek(start)
        return self._raw.read(length)

    def _decompressed(self, content: bytes) -> bytes:
        """ORC compresses in chunks. A chunk's header is twice its length, plus one if it is stored uncompressed."""
        codec = self._file.compression
        if codec == "UNCOMPRESSED":
            return content
        stream = io.BytesIO(content)
        chunks = []
        while header := int.from_bytes(stream.read(_CHUNK_HEADER_BYTES), "little"):
            length, is_uncompressed = divmod(header, 2)
            chunk = stream.read(length)
            chunks.append(chunk if is_uncompressed else _decompressed_chunk(chunk, codec, self._file.compression_size))
        return b"".join(chunks) or content


def _decompressed_chunk(chunk: bytes, codec: str, most_bytes: int) -> bytes:
    if codec == "ZLIB":
        return zlib.decompress(chunk, wbits=-zlib.MAX_WBITS)  # a raw stream, without a header
    if codec == "ZSTD":
        return bytes(pa.CompressedInputStream(pa.BufferReader(chunk), "zstd").read(most_bytes))
    if codec == "SNAPPY":
        decompressed_size = _varint(io.BytesIO(chunk))
        return bytes(pa.decompress(chunk, decompressed_size, "snappy", asbytes=True))
    raise ValueError(codec)


def _message(content: bytes) -> dict[int, Any]:
    """The fields of a protocol buffer by their numbers. Of a repeated field, only the first value is kept."""
    message: dict[int, Any] = {}
    for number, value in _fields(content):
        message.setdefault(number, value)
    return message


def _fields(content: bytes) -> Iterator[tuple[int, Any]]:
    """Each field of a protocol buffer, as its number and its value: an integer, or bytes."""
    stream = io.BytesIO(content)
    while stream.tell() < len(content):
        number, wire_type = divmod(_varint(stream), 8)  # the lowest three bits are the wire type
        if wire_type == _VARINT:
            yield number, _varint(stream)
        else:
            length = _BYTES_BY_FIXED_WIRE_TYPE.get(wire_type) or _varint(stream)
            yield number, stream.read(length)


def _varint(stream: io.BytesIO) -> int:
    """Reads an integer that is stored seven bits to a byte, lowest first. A byte's top bit says that more follow."""
    byte = stream.read(1)[0]
    return byte if byte < 128 else byte - 128 + (_varint(stream) << 7)

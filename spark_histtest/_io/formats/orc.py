"""An ORC file. Its times are readings of the writer's clock, whose zone Arrow does not hand over."""

from __future__ import annotations

import io
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import orc

from spark_histtest._columns.names import Path
from spark_histtest._errors import NeedsSpark
from spark_histtest._io.formats.fields import Fields, fields_of, leaves_of
from spark_histtest._io.formats.spark_written import UTC_NAMES, in_todays_calendar, type_meant

_ARROW, _ARROW_THAT_REFUSES = int(pa.__version__.split(".")[0]), 26  # the oldest that was seen to
_MOST_MILLISECONDS = 2**63 // 10**6
_LAST_YEAR_OF_RULES = 2037  # Arrow knows no summer time after it
# Numbers of fields in the protocol buffers of the ORC specification.
_FOOTER_LENGTH = 1  # in the postscript
_STRIPES, _STATISTICS = 3, 7  # in the footer
_OF_TIMES, _ENDS_OF_TIMES = 9, (1, 2, 3, 4)  # in a column's statistics; and in those, its least and greatest
_STRIPE_PARTS, _STRIPE_FOOTER_LENGTH = (1, 2, 3), 4  # in a stripe's entry: its offset, its index and its data
_WRITER_ZONE = 3  # in a stripe's footer


class OrcFile:
    def __init__(self, raw: IO[bytes], path: str) -> None:
        self._raw, self._path, self._file = raw, path, orc.ORCFile(raw)
        self._by_spark = b"org.apache.spark.version" in self._file.metadata
        self._stored = fields_of(self._file.schema)
        meant = {
            own: type_meant((field.metadata or {}).get(b"spark.sql.catalyst.type", b"").decode())
            for own, field in leaves_of(self._file.schema)
        }
        self.fields: Fields = {
            own: meant[own] or (pa.timestamp(kind.unit, "UTC") if pa.types.is_timestamp(kind) else kind)
            for own, kind in self._stored.items()
        }

    def batches(self, paths: Sequence[Path]) -> Iterator[pa.RecordBatch]:
        if any(pa.types.is_timestamp(self._stored[path]) for path in paths) and self._would_wrap_around():
            raise NeedsSpark(f"the file {self._path} holds times before 1677 or after 2262")
        tops = list(dict.fromkeys(path[0] for path in paths)) or self._file.schema.names[:1]
        return (self._file.read_stripe(at, tops) for at in range(self._file.nstripes))

    def mended(self, own: Path, column: pa.Array) -> pa.Array:
        if self._by_spark and pa.types.is_date32(column.type):
            return in_todays_calendar(column, "UTC", self._path)
        if self._is_clock_reading(own) and (zone := self.zone) not in UTC_NAMES:
            return self._in_utc(column, zone).cast(self.fields[own])
        return column.cast(self.fields[own]) if self.fields[own] != self._stored[own] else column

    def _in_utc(self, readings: pa.Array, zone: str | None) -> pa.Array:
        with suppress(pa.ArrowInvalid):
            if (pc.max(pc.year(readings)).as_py() or 0) <= _LAST_YEAR_OF_RULES:
                return pc.assume_timezone(readings, zone)
        raise NeedsSpark(
            f"the file {self._path} holds times in {zone} after 2037, or in an hour that its clocks repeat"
        )

    def _is_clock_reading(self, own: Path) -> bool:
        return bool(pa.types.is_timestamp(self._stored[own]) and self._stored[own].tz is None)

    @property
    def zone(self) -> str | None:
        """In which its times are to be read: Spark's at the time of writing, and UTC for other writers' times."""
        if not (self._file.nstripes and any(map(self._is_clock_reading, self._stored))):
            return None
        try:
            return self._writers_zone() if self._by_spark else "UTC"
        except (pa.ArrowException, OSError, KeyError, IndexError, ValueError, zlib.error):
            raise NeedsSpark(f"the time zone in which the file {self._path} was written cannot be read") from None

    def _would_wrap_around(self) -> bool:
        """Newer Arrow refuses times that its nanoseconds cannot hold. Older Arrow turns them into others."""
        with suppress(pa.ArrowException, OSError, KeyError, IndexError, ValueError, zlib.error):
            columns = (_message(each) for field, each in _fields(self._footer()) if field == _STATISTICS)
            ends = (_message(each.get(_OF_TIMES, b"")).get(end, 0) for each in columns for end in _ENDS_OF_TIMES)
            return _ARROW < _ARROW_THAT_REFUSES and max(ends, default=0) // 2 > _MOST_MILLISECONDS  # the sign is bit 0
        return False

    def _footer(self) -> bytes:
        end = self._raw.seek(0, io.SEEK_END) - 1 - self._file.file_postscript_length
        length = _message(self._read(end, self._file.file_postscript_length))[_FOOTER_LENGTH]
        return self._unpacked(self._read(end - length, length))

    def _writers_zone(self) -> str:
        stripe = _message(_message(self._footer())[_STRIPES])
        footer = self._read(sum(stripe.get(part, 0) for part in _STRIPE_PARTS), stripe[_STRIPE_FOOTER_LENGTH])
        return str(_message(self._unpacked(footer)).get(_WRITER_ZONE, b"UTC").decode())

    def _read(self, start: int, length: int) -> bytes:
        self._raw.seek(start)
        return self._raw.read(length)

    def _unpacked(self, content: bytes) -> bytes:
        """Each chunk begins with three bytes: twice its length, and one more if it is stored as it is."""
        codec, stream, chunks = self._file.compression, io.BytesIO(content), []
        while codec != "UNCOMPRESSED" and (head := int.from_bytes(stream.read(3), "little")):
            chunk = stream.read(head // 2)
            chunks.append(chunk if head % 2 else _decompressed(chunk, codec, self._file.compression_size))
        return b"".join(chunks) or content


def _decompressed(chunk: bytes, codec: str, most: int) -> bytes:
    if codec == "ZLIB":
        return zlib.decompress(chunk, wbits=-15)
    if codec == "ZSTD":
        return bytes(pa.CompressedInputStream(pa.BufferReader(chunk), "zstd").read(most))
    if codec == "SNAPPY":
        return bytes(pa.decompress(chunk, _varint(io.BytesIO(chunk)), "snappy", asbytes=True))
    raise ValueError(codec)


def _message(content: bytes) -> dict[int, Any]:
    """The first value of each field of a protocol buffer: a number, or bytes."""
    return dict(reversed(list(_fields(content))))


def _fields(content: bytes) -> Iterator[tuple[int, Any]]:
    stream = io.BytesIO(content)
    while stream.tell() < len(content):
        field, wire_type = divmod(_varint(stream), 8)
        length = {1: 8, 5: 4}.get(wire_type)  # of the types of fixed width
        yield field, stream.read(length or _varint(stream)) if wire_type else _varint(stream)


def _varint(stream: io.BytesIO) -> int:
    byte = stream.read(1)[0]
    return byte if byte < 128 else byte - 128 + (_varint(stream) << 7)

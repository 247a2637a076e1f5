"""Reading an ORC file with Arrow, so that its columns have the types and values that Spark would give them.

`readers.py` reads through `OrcFile`, which offers a file's fields and its rows in batches. ORC stores a timestamp as
a wall-clock time in the writer's time zone, and Arrow does not hand over that zone. `orc_footer.py` reads it from the
file, and the times are converted to UTC here. Times that cannot be converted exactly raise `NeedsSpark`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import orc

from spark_histtest._columns.names import Path
from spark_histtest._errors import NeedsSpark
from spark_histtest._io.formats.fields import Fields, fields_of, leaves_of
from spark_histtest._io.formats.orc_footer import FOOTER_ERRORS, OrcFooter
from spark_histtest._io.formats.spark_written import UTC_NAMES, logical_type, rebase_to_gregorian

_ARROW_VERSION = int(pa.__version__.split(".")[0])
_ARROW_DETECTS_OVERFLOW_FROM = 26  # the oldest version that is known to refuse times beyond its nanoseconds
_MOST_MILLISECONDS = 2**63 // 10**6  # from 1970, that fit in 64 bits as nanoseconds
_LAST_YEAR_OF_ZONE_RULES = 2037  # Arrow knows no summer time after it


class OrcFile:
    """An open ORC file. `fields` has the type that Spark would give each column."""

    def __init__(self, raw: IO[bytes], path: str) -> None:
        self._path = path
        self._file = orc.ORCFile(raw)
        self._footer = OrcFooter(raw, self._file)
        self._is_by_spark = b"org.apache.spark.version" in self._file.metadata
        self._arrow_types = fields_of(self._file.schema)
        self.fields: Fields = {
            field_path: _type_in_spark(field, self._arrow_types[field_path])
            for field_path, field in leaves_of(self._file.schema)
        }

    def batches(self, paths: Sequence[Path]) -> Iterator[pa.RecordBatch]:
        """The rows of these columns as Arrow reads them, a stripe at a time. A struct is read whole."""
        has_timestamps = any(pa.types.is_timestamp(self._arrow_types[path]) for path in paths)
        if has_timestamps and self._would_overflow():
            raise NeedsSpark(f"the file {self._path} holds times before 1677 or after 2262")
        columns = list(dict.fromkeys(path[0] for path in paths)) or self._file.schema.names[:1]
        return (self._file.read_stripe(stripe, columns) for stripe in range(self._file.nstripes))

    def corrected(self, field: Path, column: pa.Array) -> pa.Array:
        """A column of a batch in the type that `fields` gives it, with Spark's dates rebased and its times in UTC."""
        if self._is_by_spark and pa.types.is_date32(column.type):
            return rebase_to_gregorian(column, "UTC", self._path)
        data_type = self.fields[field]
        if self._is_wall_clock(field):
            zone = self.zone
            if zone not in UTC_NAMES:
                return self._in_utc(column, zone).cast(data_type)
        return column.cast(data_type) if data_type != self._arrow_types[field] else column

    @property
    def zone(self) -> str | None:
        """The time zone of the file's wall-clock times, or None if it holds no such times.

        If Spark wrote the file, that is the zone in which it ran. The times of other writers are taken as UTC.
        """
        if not (self._file.nstripes and any(map(self._is_wall_clock, self._arrow_types))):
            return None
        try:
            return self._footer.writer_zone() if self._is_by_spark else "UTC"
        except FOOTER_ERRORS:
            raise NeedsSpark(f"the time zone in which the file {self._path} was written cannot be read") from None

    def _is_wall_clock(self, field: Path) -> bool:
        arrow_type = self._arrow_types[field]
        return bool(pa.types.is_timestamp(arrow_type) and arrow_type.tz is None)

    def _in_utc(self, wall_clock_times: pa.Array, zone: str | None) -> pa.Array:
        with suppress(pa.ArrowInvalid):
            last_year = pc.max(pc.year(wall_clock_times)).as_py() or 0
            if last_year <= _LAST_YEAR_OF_ZONE_RULES:
                return pc.assume_timezone(wall_clock_times, zone)
        raise NeedsSpark(
            f"the file {self._path} holds times in {zone} after 2037, or in an hour that its clocks repeat"
        )

    def _would_overflow(self) -> bool:
        """Whether Arrow would silently misread a time that its nanoseconds cannot hold. Newer Arrow raises instead."""
        if _ARROW_VERSION >= _ARROW_DETECTS_OVERFLOW_FROM:
            return False
        try:
            return self._footer.farthest_milliseconds() > _MOST_MILLISECONDS
        except FOOTER_ERRORS:
            return False


def _type_in_spark(field: pa.Field, arrow_type: pa.DataType) -> pa.DataType:
    catalyst_type = (field.metadata or {}).get(b"spark.sql.catalyst.type", b"").decode()
    if data_type := logical_type(catalyst_type):
        return data_type
    return pa.timestamp(arrow_type.unit, "UTC") if pa.types.is_timestamp(arrow_type) else arrow_type

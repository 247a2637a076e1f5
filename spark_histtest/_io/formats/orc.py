"""Reading an ORC file with Arrow, so that its columns have the types and values that Spark would give them.

ORC stores a timestamp as a wall-clock time in the writer's time zone, which Arrow does not hand over. Most writers mean
no zone by it, but Spark does. So Spark's own reader must read the timestamps that Spark wrote.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import IO

import pyarrow as pa
from pyarrow import orc

from spark_histtest._columns.names import Path
from spark_histtest._errors import NeedsSpark
from spark_histtest._io.formats.fields import Fields, fields_of, leaves_of
from spark_histtest._io.formats.spark_written import logical_type, rebase_to_gregorian

# Older Arrow misreads a time before 1677 or after 2262 in silence.
_ARROW_DETECTS_OVERFLOW = int(pa.__version__.split(".")[0]) >= 26


class OrcFile:
    """An open ORC file. `fields` has the type that Spark would give each column."""

    def __init__(self, raw: IO[bytes], path: str) -> None:
        self._path = path
        self._file = orc.ORCFile(raw)
        self.is_by_spark = b"org.apache.spark.version" in self._file.metadata
        self._arrow_types = fields_of(self._file.schema)
        self.fields: Fields = {
            field_path: _type_in_spark(field, self._arrow_types[field_path])
            for field_path, field in leaves_of(self._file.schema)
        }

    @property
    def wall_clock_columns(self) -> tuple[Path, ...]:
        """The columns of timestamps that depend on the writer's zone. A file without rows has none."""
        timestamps = [path for path, data_type in self._arrow_types.items() if pa.types.is_timestamp(data_type)]
        return tuple(path for path in timestamps if self._file.nstripes and self._arrow_types[path].tz is None)

    def batches(self, paths: Sequence[Path]) -> Iterator[pa.RecordBatch]:
        """The rows of these columns as Arrow reads them, a stripe at a time. A struct is read whole."""
        has_timestamps = any(pa.types.is_timestamp(self._arrow_types[path]) for path in paths)
        if has_timestamps and (self.is_by_spark or not _ARROW_DETECTS_OVERFLOW):
            raise NeedsSpark(f"the file {self._path} holds timestamps in ORC")
        columns = list(dict.fromkeys(path[0] for path in paths)) or self._file.schema.names[:1]
        return (self._file.read_stripe(stripe, columns) for stripe in range(self._file.nstripes))

    def corrected(self, field: Path, column: pa.Array) -> pa.Array:
        """A column of a batch in the type that `fields` gives it, with Spark's dates rebased."""
        if self.is_by_spark and pa.types.is_date32(column.type):
            return rebase_to_gregorian(column, "UTC", self._path)
        return column.cast(self.fields[field]) if self.fields[field] != self._arrow_types[field] else column


def _type_in_spark(field: pa.Field, arrow_type: pa.DataType) -> pa.DataType:
    catalyst_type = (field.metadata or {}).get(b"spark.sql.catalyst.type", b"").decode()
    if data_type := logical_type(catalyst_type):
        return data_type
    return pa.timestamp(arrow_type.unit, "UTC") if pa.types.is_timestamp(arrow_type) else arrow_type

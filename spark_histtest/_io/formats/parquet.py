"""Reading a Parquet file with Arrow, so that its columns have the types and values that Spark would give them.

The statistics in a footer are never used.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from spark_histtest._columns.column_type import is_binary, is_uuid, is_wide_integer, uuid_text
from spark_histtest._columns.names import Path
from spark_histtest._errors import CorruptFile, DataError, NeedsSpark
from spark_histtest._io.formats.fields import Fields, fields_of, leaves_of
from spark_histtest._io.formats.spark_written import logical_type, rebase_to_gregorian

BATCH_ROWS = 1 << 20
_BATCH_BYTES = 1 << 26  # a batch with text or bytes has fewer rows if it would take more than this
_ROWS_AT_ONCE = 1 << 12  # of such a batch are decoded: a file does not tell how long its values are once decoded
_BUFFER_BYTES = 1 << 22  # of a column are read at once, so that memory does not grow with the row groups
_CAN_VERIFY_CHECKSUMS = "page_checksum_verification" in (pq.ParquetFile.__doc__ or "")  # from pyarrow 15
_CHECKSUM_OPTIONS = {"page_checksum_verification": True} if _CAN_VERIFY_CHECKSUMS else {}
_FARTHEST_INT96 = 10_000 * 366 * 86400 * 10**6  # microseconds: Spark lets farther times wrap round, and Arrow does not
_MOST_QUOTED = 200  # characters of Arrow's message, in one of ours


class Encrypted(DataError):
    """The file is encrypted rather than damaged. Only Spark can be given its keys."""


class Footer(NamedTuple):
    """What the Spark engine needs to know of a file's schema."""

    columns: tuple[tuple[Path, pa.DataType], ...]  # the file's `fields`
    unsized_decimals: frozenset[Path]  # the decimal columns that are stored as byte arrays of variable length
    uuids: frozenset[Path]  # which are text in `columns`, but are stored as bytes
    only_for_arrow: frozenset[Path]  # half-precision floats and very wide integers, which Spark cannot read


def open_parquet(raw: IO[bytes] | str) -> pq.ParquetFile:
    """Arrow's reader for an open file or a local path.

    INT96, the timestamp of Hive and of older Spark, is read in microseconds: it holds years that nanoseconds cannot.
    """
    local_name = raw if isinstance(raw, str) else getattr(raw, "name", None)
    return pq.ParquetFile(
        pa.OSFile(local_name) if isinstance(local_name, str) else raw,  # Arrow reads a local file faster by itself
        coerce_int96_timestamp_unit="us",
        pre_buffer=False,
        buffer_size=_BUFFER_BYTES,
        **_CHECKSUM_OPTIONS,
    )


class ParquetFile:
    """An open Parquet file. `fields` has the type that Spark would give each column."""

    def __init__(self, raw: IO[bytes], path: str) -> None:
        self._path = path
        self._file = open_parquet(raw)
        self._metadata = {key.decode(): value for key, value in (self._file.metadata.metadata or {}).items()}
        arrow_types = fields_of(self._file.schema_arrow)
        by_dotted_name = {column.path: column.physical_type for column in self._file.schema}
        self._physical_types = {field: by_dotted_name.get(".".join(field)) for field in arrow_types}
        # Older Arrow shows a UUID as plain bytes, so the file's own annotation is asked.
        dotted_uuids = {column.path for column in self._file.schema if column.logical_type.type == "UUID"}
        self._uuids = frozenset(field for field in arrow_types if ".".join(field) in dotted_uuids)
        spark_schema = json.loads(self._metadata.get("org.apache.spark.sql.parquet.row.metadata", "{}"))
        logical_types = dict(_logical_types(spark_schema))

        def type_in_spark(field: Path, arrow_type: pa.DataType) -> pa.DataType:
            if field in self._uuids:
                return pa.string()
            if self._physical_types[field] == "INT96":
                return pa.timestamp("us", "UTC")
            return logical_types.get(field, arrow_type) if arrow_type == pa.int64() else arrow_type

        self.fields: Fields = {field: type_in_spark(field, arrow_type) for field, arrow_type in arrow_types.items()}

    @property
    def rows(self) -> int:
        """The number of rows, summed over the row groups, since those are what any reader reads."""
        metadata = self._file.metadata
        return sum(metadata.row_group(index).num_rows for index in range(metadata.num_row_groups))

    @property
    def footer(self) -> Footer:
        unsized_decimals = frozenset(
            field
            for field, data_type in self.fields.items()
            if pa.types.is_decimal(data_type) and self._physical_types[field] == "BYTE_ARRAY"
        )
        leaves = list(leaves_of(self._file.schema_arrow))
        # Older Arrow writes its UUIDs without Parquet's annotation.
        uuids = self._uuids | {path for path, leaf in leaves if is_uuid(leaf.type)}
        odd = frozenset(path for path, leaf in leaves if is_wide_integer(leaf.type) or pa.types.is_float16(leaf.type))
        return Footer(tuple(self.fields.items()), unsized_decimals, uuids, odd)

    def batches(self, paths: Sequence[Path]) -> Iterator[pa.RecordBatch]:
        """The rows of these columns, as Arrow reads them."""
        # Arrow cannot tell a name with a dot from a struct's field. Where there is one, structs are read whole.
        has_dotted_name = any("." in name for name in self._file.schema_arrow.names)
        columns = dict.fromkeys(path[0] if has_dotted_name else ".".join(path) for path in paths)
        if not any(self.fields[path] in (pa.string(), pa.binary()) for path in paths):
            return iter(self._file.iter_batches(BATCH_ROWS, columns=list(columns)))
        return _joined(self._file.iter_batches(_ROWS_AT_ONCE, columns=list(columns), use_threads=False))

    def corrected(self, field: Path, column: pa.Array) -> pa.Array:
        """A column of a batch, with UUIDs as text, and with times rebased if Spark wrote them in its old calendar."""
        if field in self._uuids and is_binary(column.type):
            return uuid_text(column)
        is_int96 = self._physical_types[field] == "INT96"
        if is_int96:
            farthest = pc.max(pc.abs(column.view(pa.int64()))).as_py() or 0
            if farthest > _FARTHEST_INT96:
                raise NeedsSpark(f"the file {self._path} holds INT96 times beyond the year 10,000")
        data_type = self.fields[field]
        is_instant = pa.types.is_timestamp(data_type) and data_type.tz is not None
        if (pa.types.is_date32(data_type) or is_instant) and self._has_legacy_calendar(is_int96):
            writer_zone = self._metadata.get("org.apache.spark.timeZone", b"").decode()
            return rebase_to_gregorian(column, writer_zone, self._path)
        return column

    def _has_legacy_calendar(self, is_int96: bool) -> bool:
        """Whether Spark wrote the file in the hybrid Julian calendar: in legacy mode, or before it changed over."""
        flag = "legacyINT96" if is_int96 else "legacyDateTime"
        gregorian_since = b"3.1.0" if is_int96 else b"3.0.0"
        spark_version = self._metadata.get("org.apache.spark.version", gregorian_since)
        return f"org.apache.spark.{flag}" in self._metadata or spark_version < gregorian_since


def _joined(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The batches, joined until they have `BATCH_ROWS` or `_BATCH_BYTES`."""
    while True:
        parts, rows, size = [], 0, 0
        while rows < BATCH_ROWS and size < _BATCH_BYTES and (part := next(batches, None)) is not None:
            parts.append(part)
            rows += len(part)
            size += part.get_total_buffer_size()
        if not parts:
            return
        yield from pa.Table.from_batches(parts).combine_chunks().to_batches()


def _logical_types(spark_type: Any, parent: Path = ()) -> Iterator[tuple[Path, pa.DataType]]:
    """Each field that Spark stores as plain integers, with its real type, from Spark's schema in JSON."""
    if not isinstance(spark_type, dict):
        return
    for field in spark_type.get("fields", ()):
        path = (*parent, field["name"])
        yield from _logical_types(field["type"], path)
        if data_type := logical_type(field["type"]):
            yield path, data_type


def corrupt(path: str, format_name: str = "Parquet") -> DataError:
    """The error for a file that is damaged, or is not in this format."""
    return CorruptFile(
        f"the file {path} is corrupt, truncated or not {format_name}; restore or remove it, or name its format with"
        " --format"
    )


@contextmanager
def explaining_arrow_errors(path: str, format_name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError) as error:
        raise _unreadable(path, format_name, error) from None


def _unreadable(path: str, format_name: str, error: Exception) -> DataError:
    """Our error for a file that Arrow could not read, chosen by Arrow's message.

    Not every such file is damaged: the result is `NeedsSpark` or `Encrypted` if Spark may be able to read it.
    """
    message = str(error).strip().partition("\n")[0]
    if isinstance(error, MemoryError) or re.search("bad_alloc|[oO]ut of memory|launch worker thread", message):
        return DataError(f"the memory ran out while {path} was read; allow more, or read fewer columns")
    if re.search("[de]n?e?crypt", message, re.IGNORECASE):
        return Encrypted(
            f"the file {path} is encrypted, and we have no key; decrypt it, or give Spark its keys with --conf"
        )
    if re.search("CRC|checksum", message):
        return DataError(f"the file {path} is corrupt: a page does not match its checksum; restore it")
    if re.search("Overflow in ORC Timestamp|ORC timestamp .* out of range", message):
        return NeedsSpark(f"the file {path} holds times before 1677 or after 2262")
    if "Unrecognized type" in message:
        return DataError(f"the file {path} has a type that is newer than pyarrow {pa.__version__}; upgrade pyarrow")
    says_unsupported = re.search("annotated|[uU]nsupported|not supported|Unknown", message)
    if says_unsupported or isinstance(error, pa.ArrowNotImplementedError):
        return NeedsSpark(f"the file {path} is stored in a way that Arrow lacks ({message[:_MOST_QUOTED]})")
    return corrupt(path, format_name)


def is_sound(path: str) -> bool:
    """Whether Arrow can read every page of a local file as Parquet."""
    try:
        for _ in open_parquet(path).iter_batches():
            pass
    except (pa.ArrowException, OSError):
        return False
    return True

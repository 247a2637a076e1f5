"""Arrays in this process: their numeric form."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import ColumnType, refuse_type
from spark_histtest._columns.mapping import numeric_values
from spark_histtest._columns.objects import from_mixed
from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._stats.arrays import Counts

MOST_ROWS = 2**62
UNIT_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}


def to_arrow(data: Any, name: str, mixed_as_text: bool = False) -> pa.Array:
    if isinstance(data, (pa.Array, pa.ChunkedArray)):
        return plain_array(data)
    if type(data).__module__.startswith("polars"):
        return plain_array(_from_polars(data, name))
    if "interval" in str(getattr(getattr(getattr(data, "dtype", None), "categories", data), "dtype", "")):
        data = data.astype(str).where(data.notna(), None)  # the bands of pandas' cut are labels
    if not type(data).__module__.startswith("pandas") and hasattr(data, "__arrow_c_stream__"):
        return plain_array(pa.chunked_array(data))
    if isinstance(data, (str, bytes)) or not hasattr(data, "__len__") or isinstance(data, (dict, set)):
        raise ArgumentError(
            f"{name} must be a DataFrame, an Arrow table, a 1-D array or a sampler, got {type(data).__name__}; "
            "read a path with spark.read, or use the histtest command"
        )
    if getattr(data, "ndim", 1) != 1:
        raise ArgumentError(f"{name} must have one dimension, got shape {data.shape}; pass one column")
    if isinstance(data, range):
        data = np.arange(data.start, data.stop, data.step)
    if isinstance(data, np.ndarray):
        if data.dtype.kind == "M" and np.datetime_data(data.dtype)[0] not in ("D", "s", "ms", "us", "ns"):
            data = data.astype("datetime64[D]" if np.datetime_data(data.dtype)[0] in "YMW" else "datetime64[s]")
        if data.dtype.kind == "m" and np.datetime_data(data.dtype)[0] not in UNIT_DIGITS:
            data = data.astype("timedelta64[s]")
        data = data.astype(data.dtype.newbyteorder("="), copy=False)
    try:
        array = pa.array(data, from_pandas=getattr(getattr(data, "dtype", None), "kind", "") == "O")
    except (OverflowError, pa.ArrowException, TypeError) as error:
        if (array := from_mixed(data, mixed_as_text)) is None:
            raise DataError(f"{name} does not hold values of one ordered type ({error}); convert it to one") from None
    return plain_array(array)


def _from_polars(series: Any, name: str) -> pa.Array:
    import polars

    try:
        if "Int128" in str(series.dtype):  # Arrow has no such integers
            series = series.cast(polars.Decimal(38, 0))
        if series.dtype == polars.Object:
            return to_arrow(series.to_list(), name, mixed_as_text=True)
        return series.to_arrow()
    except (polars.exceptions.PolarsError, pa.ArrowException):
        raise DataError(f"{name} holds {series.dtype} values that Arrow cannot hold; cast it to another type") from None


def plain_array(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    """In one piece, and without what only concerns the layout in memory."""
    if isinstance(array, pa.ChunkedArray):
        chunks = [plain_array(chunk) for chunk in array.chunks or [pa.nulls(0, array.type)]]
        return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    if pa.types.is_dictionary(array.type):
        return plain_array(array.dictionary).take(array.indices)
    if isinstance(array, pa.ExtensionArray) and not array.type.extension_name.startswith("pandas"):
        return plain_array(array.storage)
    if array.type == pa.month_day_nano_interval():
        return _as_durations(array)
    return array.cast(pa.large_string()) if is_text(array.type) else array


def _as_durations(intervals: pa.Array) -> pa.Array:
    """DuckDB's intervals. A month is 30 days, as it is when DuckDB orders them."""
    parts = np.dtype([("months", "<i4"), ("days", "<i4"), ("nanoseconds", "<i8")])
    own = np.frombuffer(intervals.buffers()[1] or b"", parts, len(intervals), intervals.offset * parts.itemsize)
    days = 30 * own["months"].astype(np.int64) + own["days"]
    micros = days * 86_400_000_000 + own["nanoseconds"] // 1000
    return pa.array(micros, pa.duration("us"), mask=intervals.is_null().to_numpy(zero_copy_only=False))


def is_text(kind: pa.DataType) -> bool:
    return str(kind) in ("string", "large_string", "string_view")


def type_of(kind: pa.DataType, name: str) -> ColumnType:
    """For any Arrow type but text."""
    types = pa.types
    if types.is_null(kind) or types.is_integer(kind):
        return ColumnType(Units())
    if types.is_boolean(kind):
        return ColumnType(Units("boolean"))
    if types.is_floating(kind):
        return ColumnType(Units("float"), kind.bit_width)
    if types.is_decimal(kind) and kind.precision <= 38 and kind.scale >= 0:
        return ColumnType(Units("decimal", kind.scale))
    if types.is_date(kind):
        return ColumnType(Units("date"))
    if types.is_timestamp(kind):
        return ColumnType(Units("timestamp" if kind.tz else "timestamp_ntz", 9 if kind.unit == "ns" else 6))
    if types.is_duration(kind) or types.is_time(kind):
        return ColumnType(Units("duration" if types.is_duration(kind) else "time", 9 if kind.unit == "ns" else 6))
    raise refuse_type(name, str(kind))


def to_numeric(array: pa.Array, column: ColumnType) -> pa.Array:
    """For any Arrow type but text."""
    kind, units = array.type, column.units
    if pa.types.is_float16(kind):  # older Arrow has no cast
        return pa.array(array.to_numpy(zero_copy_only=False).astype(float), mask=array.is_null().to_numpy(False))
    if pa.types.is_decimal128(kind) and kind.scale == units.scale:  # a cast would check every value
        return array.view(pa.decimal128(38, units.scale))
    if units.kind in ("float", "decimal"):
        return array.cast(pa.float64() if column.is_float else pa.decimal128(38, units.scale))
    if units.kind == "date":
        array = array.cast(pa.date32()).cast(pa.int32())
    elif units.has_clock:
        whole = array.view(pa.int64() if kind.bit_width == 64 else pa.int32()).cast(pa.int64())
        return pc.multiply_checked(whole, 10 ** (units.scale - UNIT_DIGITS[kind.unit]))
    return array if kind == pa.uint64() else array.cast(pa.int64())


def to_weights(numeric: pa.Array, column: ColumnType, name: str) -> Counts:
    if column.units.kind not in ("integer", "decimal", "float"):
        raise bad_weight(name, f"{column.units.kind} values")
    values, unit = numeric_values(numeric.drop_null()), 10**column.units.scale
    with np.errstate(invalid="ignore"):
        bad = ~((values >= 0) & (values % unit == 0) & (values // unit < MOST_ROWS)).astype(bool)
    if numeric.null_count or bad.any():
        raise bad_weight(name, "null" if numeric.null_count else numeric[int(bad.argmax())].as_py())
    weights = (values // unit).astype(np.int64)
    if weights.sum(dtype=float) >= MOST_ROWS:
        raise bad_weight(name, "a total above 2^62")
    return weights


def bad_weight(name: str, example: object) -> DataError:
    return DataError(
        f"{name} must hold counts of rows, whole and not negative, but has {example}; mend or filter those rows"
    )


def leaf(column: pa.Array | pa.ChunkedArray, below: Sequence[str]) -> pa.Array:
    """A field of a struct, at any depth."""
    for name in below:
        column = pc.struct_field(column, [column.type.get_field_index(name)])
    return plain_array(column)

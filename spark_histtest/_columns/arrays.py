"""Converts columns that are in this process's memory: first to Arrow, and then to the numeric form.

A user may pass numpy, pandas, Polars, Arrow or a list. Each becomes a plain Arrow array, so that no later step has to
tell them apart. A column of dicts is treated as a struct, with a column for each key.
"""

from __future__ import annotations

import datetime as dt
import enum
import numbers
import uuid
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import (
    MAX_DECIMAL_DIGITS,
    ColumnType,
    is_uuid,
    is_wide_integer,
    refuse_type,
    uuid_text,
)
from spark_histtest._columns.mapping import numeric_values
from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._stats.arrays import Counts

MOST_ROWS = 2**62  # weights must add up to less, so that sums of them fit an int64
UNIT_DIGITS = {"s": 0, "ms": 3, "us": 6, "ns": 9}  # the decimal places of a second in each of Arrow's time units
_DAYS_PER_MONTH = 30  # as DuckDB assumes when it orders intervals
_MICROS_PER_DAY = 86_400_000_000

# Columns of Python objects.
_MOST_KEYS = 200  # dicts with more distinct keys are maps whose keys are data, not records with fields
_DECIMAL_LIMIT = 10**MAX_DECIMAL_DIGITS
_IDENTIFIERS = (int, np.integer, uuid.UUID)
_PRINTABLE = (str, numbers.Number, np.bool_, dt.date, dt.time, dt.timedelta, uuid.UUID, enum.Enum)


def to_arrow(data: Any, name: str, mixed_as_text: bool = False) -> pa.Array:
    """One column of the user's data as a plain Arrow array. Errors call it `name`.

    With `mixed_as_text`, Python objects of several types become text instead of an error.
    """
    if isinstance(data, (pa.Array, pa.ChunkedArray)):
        return plain_array(data)
    if type(data).__module__.startswith("polars"):
        return plain_array(_from_polars(data, name))
    if _holds_pandas_intervals(data):
        data = data.astype(str).where(data.notna(), None)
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
    if isinstance(data, np.ndarray) and data.dtype.kind == "S":  # as variable bytes, Arrow would end them at a zero
        return pa.array(data, pa.binary(data.dtype.itemsize))
    if isinstance(data, np.ndarray):
        data = _in_arrow_compatible_dtype(data)
    holds_objects = getattr(getattr(data, "dtype", None), "kind", "") == "O"
    try:
        array = pa.array(data, from_pandas=holds_objects)  # among objects, NaN stands for null
    except (OverflowError, pa.ArrowException, TypeError) as error:
        array = _from_mixed(data, mixed_as_text)
        if array is None:
            raise DataError(f"{name} does not hold values of one ordered type ({error}); convert it to one") from None
    return plain_array(array)


def _holds_pandas_intervals(data: Any) -> bool:
    """Whether the values are intervals, such as the bands of `pandas.cut`. Those are treated as labels."""
    values = getattr(getattr(data, "dtype", None), "categories", data)
    return "interval" in str(getattr(values, "dtype", ""))


def _in_arrow_compatible_dtype(data: np.ndarray) -> np.ndarray:
    """The array in native byte order, and with times in a unit that Arrow has."""
    if data.dtype.kind == "M":  # datetime64
        unit = np.datetime_data(data.dtype)[0]
        if unit in ("Y", "M", "W"):
            data = data.astype("datetime64[D]")
        elif unit != "D" and unit not in UNIT_DIGITS:
            data = data.astype("datetime64[s]")
    if data.dtype.kind == "m" and np.datetime_data(data.dtype)[0] not in UNIT_DIGITS:  # timedelta64
        data = data.astype("timedelta64[s]")
    return data.astype(data.dtype.newbyteorder("="), copy=False)


def _from_polars(series: Any, name: str) -> pa.Array:
    import polars

    try:
        if "Int128" in str(series.dtype):  # Arrow has no such integers
            decimals = series.cast(polars.Decimal(MAX_DECIMAL_DIGITS, 0), strict=False)  # null where they are too long
            series = decimals if decimals.null_count() == series.null_count() else series.cast(polars.String)
        if series.dtype == polars.Object:
            return to_arrow(series.to_list(), name, mixed_as_text=True)
        return series.to_arrow()
    except (polars.exceptions.PolarsError, pa.ArrowException):
        raise DataError(f"{name} holds {series.dtype} values that Arrow cannot hold; cast it to another type") from None


def plain_array(array: pa.Array | pa.ChunkedArray) -> pa.Array:
    """The same values in one chunk, without dictionary encoding or extension type.

    Text becomes `large_string`, and so do UUIDs and whole numbers of a type that is too wide for the numeric form.
    """
    if isinstance(array, pa.ChunkedArray):
        chunks = [plain_array(chunk) for chunk in array.chunks or [pa.nulls(0, array.type)]]
        return chunks[0] if len(chunks) == 1 else pa.concat_arrays(chunks)
    if pa.types.is_dictionary(array.type):
        return plain_array(array.dictionary).take(array.indices)
    if is_uuid(array.type):
        return uuid_text(array.storage)
    if isinstance(array, pa.ExtensionArray) and not array.type.extension_name.startswith("pandas"):
        return plain_array(array.storage)
    if array.type == pa.month_day_nano_interval():
        return _as_durations(array)
    return array.cast(pa.large_string()) if is_text(array.type) or is_wide_integer(array.type) else array


def _as_durations(intervals: pa.Array) -> pa.Array:
    """DuckDB's intervals of months, days and nanoseconds, as durations in microseconds."""
    layout = np.dtype([("months", "<i4"), ("days", "<i4"), ("nanoseconds", "<i8")])
    fields = np.frombuffer(intervals.buffers()[1] or b"", layout, len(intervals), intervals.offset * layout.itemsize)
    days = _DAYS_PER_MONTH * fields["months"].astype(np.int64) + fields["days"]
    micros = days * _MICROS_PER_DAY + fields["nanoseconds"] // 1000
    return pa.array(micros, pa.duration("us"), mask=intervals.is_null().to_numpy(zero_copy_only=False))


def count_true(mask: pa.Array) -> int:
    """The number of true entries. Do not use Arrow's `true_count`: before Arrow 16 it can crash the process."""
    return int(pc.sum(mask).as_py() or 0)


def is_text(kind: pa.DataType) -> bool:
    return str(kind) in ("string", "large_string", "string_view")


def type_of(kind: pa.DataType, name: str) -> ColumnType:
    """The `ColumnType` for an Arrow type other than text. Raises `DataError` if its values have no order."""
    types = pa.types
    if types.is_null(kind) or types.is_integer(kind):
        return ColumnType(Units())
    if types.is_boolean(kind):
        return ColumnType(Units("boolean"))
    if types.is_floating(kind):
        return ColumnType(Units("float"), kind.bit_width)
    if types.is_decimal(kind) and kind.precision <= MAX_DECIMAL_DIGITS and kind.scale >= 0:
        return ColumnType(Units("decimal", kind.scale))
    if types.is_date(kind):
        return ColumnType(Units("date"))
    if types.is_timestamp(kind):
        return ColumnType(Units("timestamp" if kind.tz else "timestamp_ntz", _time_scale(kind)))
    if types.is_duration(kind) or types.is_time(kind):
        return ColumnType(Units("duration" if types.is_duration(kind) else "time", _time_scale(kind)))
    raise refuse_type(name, str(kind))


def _time_scale(kind: pa.DataType) -> int:
    """The decimal places of a second in the keys: microseconds as in Spark, unless the type has nanoseconds."""
    return UNIT_DIGITS["ns" if kind.unit == "ns" else "us"]


def to_numeric(array: pa.Array, column: ColumnType) -> pa.Array:
    """The numeric form of an array of any Arrow type but text. Nulls stay null."""
    kind, units = array.type, column.units
    if pa.types.is_float16(kind):  # older Arrow has no cast
        return pa.array(array.to_numpy(zero_copy_only=False).astype(float), mask=array.is_null().to_numpy(False))
    if pa.types.is_decimal128(kind) and kind.scale == units.scale:  # a cast would check every value
        return array.view(pa.decimal128(MAX_DECIMAL_DIGITS, units.scale))
    if units.kind in ("float", "decimal"):
        return array.cast(pa.float64() if column.is_float else pa.decimal128(MAX_DECIMAL_DIGITS, units.scale))
    if units.kind == "date":
        array = array.cast(pa.date32()).cast(pa.int32())
    elif units.has_clock:
        ticks = array.view(pa.int64() if kind.bit_width == 64 else pa.int32()).cast(pa.int64())
        return pc.multiply_checked(ticks, 10 ** (units.scale - UNIT_DIGITS[kind.unit]))
    return array if kind == pa.uint64() else array.cast(pa.int64())


def to_weights(numeric: pa.Array, column: ColumnType, name: str) -> Counts:
    """The numeric form of a weight column as int64 counts of rows. Raises `DataError` unless all are such counts."""
    if column.units.kind not in ("integer", "decimal", "float"):
        raise bad_weight(name, f"{column.units.kind} values")
    if numeric.null_count:
        raise bad_weight(name, "null")
    values = numeric_values(numeric)
    per_unit = 10**column.units.scale
    with np.errstate(invalid="ignore"):
        is_count = ((values >= 0) & (values % per_unit == 0) & (values // per_unit < MOST_ROWS)).astype(bool)
    if not is_count.all():
        raise bad_weight(name, numeric[int(is_count.argmin())].as_py())
    weights = (values // per_unit).astype(np.int64)
    if weights.sum(dtype=float) >= MOST_ROWS:
        raise bad_weight(name, "a total above 2^62")
    return weights


def bad_weight(name: str, example: object) -> DataError:
    return DataError(
        f"{name} must hold counts of rows, whole and not negative, but has {example}; mend or filter those rows"
    )


def leaf(column: pa.Array | pa.ChunkedArray, below: Sequence[str]) -> pa.Array:
    """The nested field of a struct column that the field names in `below` lead to, as a plain array."""
    for name in below:
        column = pc.struct_field(column, [column.type.get_field_index(name)])
    return plain_array(column)


def _is_absent(item: object) -> bool:
    """Whether the item is None, NaN, or pandas' NA or NaT. Those two go by name, so that pandas is not imported."""
    return item is None or type(item).__name__ in ("NAType", "NaTType") or (isinstance(item, float) and item != item)


def entries_of(column: Any) -> list[tuple[str, Any]]:
    """For a column of dicts, each key with the array of its values. For any other column, an empty list."""
    if str(getattr(column, "dtype", None)) != "object":
        return []
    first_item = next((item for item in column if not _is_absent(item)), None)
    if not isinstance(first_item, Mapping):
        return []
    records: list[Any] = [{} if _is_absent(item) else item for item in column]
    if not all(isinstance(item, Mapping) for item in records):
        return []
    keys = dict.fromkeys(key for record in records for key in record)
    if len(keys) > _MOST_KEYS:
        return []
    return [(str(key), np.fromiter((record.get(key) for record in records), object, len(records))) for key in keys]


def _from_mixed(column: Iterable[Any], as_text: bool) -> pa.Array | None:
    """An Arrow array for objects that Arrow itself refused, or None if they cannot be converted.

    Integers too wide for 64 bits become decimals. UUIDs, and integers that are wider still, become the text that they
    print as. With `as_text`, so do other scalars.
    """
    items = [None if _is_absent(item) else item for item in column]
    present = [item for item in items if item is not None]
    if all(map(_fits_a_decimal, present)):
        decimals = [None if item is None else Decimal(int(item)) for item in items]
        return pa.array(decimals, pa.decimal128(MAX_DECIMAL_DIGITS))
    text_types = _PRINTABLE if as_text else _IDENTIFIERS
    if all(isinstance(item, text_types) for item in present):
        return pa.array([None if item is None else _as_text(item) for item in items], pa.large_string())
    return None


def _fits_a_decimal(item: object) -> bool:
    return isinstance(item, (int, np.integer)) and not isinstance(item, bool) and abs(int(item)) < _DECIMAL_LIMIT


def _as_text(item: object) -> str:
    """The item as it prints, except that a whole float such as 3.0 prints as the integer."""
    return str(item).removesuffix(".0") if isinstance(item, (float, np.floating)) else str(item)

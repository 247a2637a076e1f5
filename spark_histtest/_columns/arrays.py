"""Arrays in this process: their numeric form."""

from __future__ import annotations

import decimal
from typing import Any

import numpy as np
import pyarrow as pa

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.mapping import numeric_values
from spark_histtest._columns.text import Survey, choose_reading, refuse_type
from spark_histtest._types.arrays import Counts
from spark_histtest._types.errors import ArgumentError, DataError
from spark_histtest._types.units import Units


def to_arrow(data: Any, name: str) -> pa.Array:
    if isinstance(data, (str, bytes)) or not hasattr(data, "__len__") or isinstance(data, (dict, set)):
        raise ArgumentError(
            f"{name} must be a Spark DataFrame, a 1-D array, a pandas Series or a sampler, got {type(data).__name__}; "
            "read a path with spark.read, or use the histtest command"
        )
    if getattr(data, "ndim", 1) != 1:
        raise ArgumentError(f"{name} must have one dimension, got shape {data.shape}; pass one column")
    if isinstance(data, range):
        data = np.arange(data.start, data.stop, data.step)
    if isinstance(data, np.ndarray):
        if data.dtype.kind == "M" and np.datetime_data(data.dtype)[0] not in ("D", "s", "ms", "us", "ns"):
            data = data.astype("datetime64[D]" if np.datetime_data(data.dtype)[0] in "YMW" else "datetime64[s]")
        data = data.astype(data.dtype.newbyteorder("="), copy=False)
    try:
        if isinstance(data, (pa.Array, pa.ChunkedArray)):
            array = data
        else:
            array = pa.array(data, from_pandas=getattr(getattr(data, "dtype", None), "kind", "") == "O")
    except (OverflowError, pa.ArrowException, TypeError) as error:
        if not all(
            isinstance(item, (int, np.integer)) and abs(int(item)) < 10**38 for item in data if item is not None
        ):
            raise DataError(f"{name} does not hold values of one ordered type ({error}); convert it to one") from None
        array = pa.array([None if item is None else decimal.Decimal(int(item)) for item in data], pa.decimal128(38))
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    return array.dictionary_decode() if pa.types.is_dictionary(array.type) else array


def to_numeric(array: pa.Array, name: str, parse: str | None) -> tuple[pa.Array, ColumnType, list[str]]:
    """The numeric form, its type, and notes on how text was read."""
    kind, types = array.type, pa.types
    if types.is_string(kind) or types.is_large_string(kind) or str(kind) == "string_view":
        array = array.cast(pa.large_string())
        reading = choose_reading(name, parse, lambda: Survey.of(array))
        return reading.convert(array), reading.column, reading.notes
    if types.is_null(kind):
        return array.cast(pa.int64()), ColumnType(Units()), []
    if types.is_boolean(kind):
        return array.cast(pa.int64()), ColumnType(Units("boolean")), []
    if types.is_integer(kind):
        return array if kind == pa.uint64() else array.cast(pa.int64()), ColumnType(Units()), []
    if types.is_floating(kind):
        return array.cast(pa.float64()), ColumnType(Units("float"), single=kind != pa.float64()), []
    if types.is_decimal(kind) and kind.precision <= 38 and kind.scale >= 0:
        return array.cast(pa.decimal128(38, kind.scale)), ColumnType(Units("decimal", kind.scale)), []
    if types.is_date(kind):
        return array.cast(pa.date32()).cast(pa.int32()).cast(pa.int64()), ColumnType(Units("date")), []
    if types.is_timestamp(kind):
        unit = "ns" if kind.unit == "ns" else "us"
        units = Units("timestamp" if kind.tz else "timestamp_ntz", 9 if unit == "ns" else 6)
        return array.cast(pa.timestamp(unit, kind.tz)).cast(pa.int64()), ColumnType(units), []
    raise refuse_type(name, str(kind))


def to_weights(data: Any, rows: int) -> Counts:
    numeric, column, _ = to_numeric(to_arrow(data, "weight"), "weight", None)
    if len(numeric) != rows:
        raise ArgumentError(f"weight has {len(numeric):,} entries but the data have {rows:,}; give one for each")
    values = numeric_values(numeric.drop_null())
    unit = 10**column.units.scale
    with np.errstate(invalid="ignore"):
        bad = ~((values >= 0) & (values % unit == 0) & (values // unit < 2**62)).astype(bool)
    if column.units.kind not in ("integer", "decimal", "float") or numeric.null_count or bad.any():
        raise bad_weight("weight", "null" if numeric.null_count else numeric[int(bad.argmax())].as_py())
    weights = (values // unit).astype(np.int64)
    if weights.sum(dtype=float) >= 2**62:
        raise bad_weight("weight", "a total above 2^62")
    return weights


def bad_weight(name: str, example: object) -> DataError:
    return DataError(
        f"{name} must hold counts of rows, whole and not negative, but has {example}; mend or filter those rows"
    )

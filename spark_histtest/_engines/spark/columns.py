"""A DataFrame's columns: finding them by name, their numeric form, and conditions on it.

The conversions are exact under any session time zone, with ANSI mode on or off. The literals of a condition have the
column's own type, so that the comparison is exact too.
"""

from __future__ import annotations

from decimal import Decimal
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.column_type import Bounds, ColumnType, refuse_type
from spark_histtest._columns.names import Path, find_column, quoted
from spark_histtest._columns.units import Units
from spark_histtest._engines.spark.aliases import FLOAT_BITS, KIND, SCALE, fields_in
from spark_histtest._errors import ArgumentError

_LAST_SPACE = 0x3000  # the ideographic space: Unicode has no white space above it
SPACES = "".join(char for char in map(chr, range(_LAST_SPACE + 1)) if char.isspace())  # what `str.strip` removes

_COLUMNS_SUGGESTED = 20  # in an error message
_MICROS_PER_SECOND = 1_000_000
_MICROS_SCALE = 6  # digits after the point, of seconds that are counted in microseconds

_LEAST_LONG, _GREATEST_LONG = -(2**63), 2**63 - 1
_INTERVAL_SECONDS = T.DecimalType(18, 6)  # the type of the seconds that `make_dt_interval` takes
_MOST_INTERVAL_SECONDS = 10**12  # that type holds only less than this


def find_field(frame: DataFrame, name: Any) -> tuple[Path, T.StructField]:
    """The path and the field of the column that a user's name refers to. It may be a member of a struct."""
    fields = list(fields_in(frame.schema))
    if name is None:
        suggestions = ", ".join(frame.columns[:_COLUMNS_SUGGESTED])
        raise ArgumentError(f"column is required with a DataFrame; choose one of {suggestions}")
    path = find_column(name, [path for path, _ in fields])
    return path, dict(fields)[path]


def top_level_column(name: str) -> Column:
    """The column with exactly this name, even if the name holds dots or backticks."""
    return F.col(quoted((name,)))


def is_text(field: T.StructField) -> bool:
    return isinstance(field.dataType, (T.StringType, T.VarcharType, T.CharType))


def is_binary(field: T.StructField) -> bool:
    return isinstance(field.dataType, T.BinaryType)


def hex_if_binary(column: Column, field: T.StructField) -> Column:
    """A binary column as its hexadecimal text, in lower case. Any other column is returned as it is."""
    return F.lower(F.hex(column)) if is_binary(field) else column


def is_collated(field: T.StructField) -> bool:
    """Whether the field is text under a collation, by which different characters can compare as equal."""
    return is_text(field) and getattr(field.dataType, "collation", "UTF8_BINARY") != "UTF8_BINARY"


def without_collation(column: Column, field: T.StructField) -> Column:
    """The column with any collation removed, so that values are the same only if their characters are."""
    return column.cast("string") if is_collated(field) else column


def to_numeric(name: str, column: Column, field: T.StructField) -> tuple[Column, ColumnType]:
    """The column's numeric form and its type. A type that has none is a `DataError`, which quotes `name`."""
    data_type = field.dataType
    if KIND in field.metadata:  # one of our readers has converted it already
        return column, ColumnType(Units(field.metadata[KIND], field.metadata[SCALE]))
    if isinstance(data_type, (T.IntegralType, T.NullType)):
        return column.cast("long"), ColumnType(Units())
    if isinstance(data_type, T.BooleanType):
        return column.cast("long"), ColumnType(Units("boolean"))
    if isinstance(data_type, (T.FloatType, T.DoubleType)):
        bits = 32 if isinstance(data_type, T.FloatType) else 64
        return column.cast("double"), ColumnType(Units("float"), field.metadata.get(FLOAT_BITS, bits))
    if isinstance(data_type, T.DecimalType):
        return column, ColumnType(Units("decimal", data_type.scale))
    if isinstance(data_type, T.DateType):
        return F.unix_date(column).cast("long"), ColumnType(Units("date"))
    if isinstance(data_type, T.TimestampType):
        return epoch_micros(column, data_type), ColumnType(Units("timestamp", _MICROS_SCALE))
    if isinstance(data_type, T.TimestampNTZType):
        return epoch_micros(column, data_type), ColumnType(Units("timestamp_ntz", _MICROS_SCALE))
    if isinstance(data_type, T.DayTimeIntervalType):
        # A cast to a decimal counts the interval's last field, so the interval is first widened to end in seconds.
        seconds = column.cast(T.DayTimeIntervalType()).cast("decimal(19,6)")
        return _in_micros(seconds), ColumnType(Units("duration", _MICROS_SCALE))
    if isinstance(data_type, T.YearMonthIntervalType):  # in months, as files store it
        return column.cast("interval month").cast("long"), ColumnType(Units())
    if data_type.typeName() == "time":  # a type of Spark 4.1 and later
        minutes = F.hour(column) * 60 + F.minute(column)
        seconds = minutes * 60 + _seconds_field(column)
        return _in_micros(seconds), ColumnType(Units("time", _MICROS_SCALE))
    raise refuse_type(name, data_type.simpleString())


def epoch_micros(column: Column, data_type: T.DataType) -> Column:
    """A timestamp, with or without a zone, as microseconds since 1970."""
    if isinstance(data_type, T.TimestampType):
        return F.unix_micros(column)
    # Built from its fields: casts and timestampdiff pass through the session's zone, and slip at its clock changes.
    days = F.unix_date(column.cast("date")).cast("long")
    hours = days * 24 + F.hour(column)
    minutes = hours * 60 + F.minute(column)
    return minutes * (60 * _MICROS_PER_SECOND) + _in_micros(_seconds_field(column))


def _seconds_field(column: Column) -> Column:
    """The seconds within the minute, with their fraction, which `F.second` would drop."""
    return F.date_part(F.lit("SECOND"), column)


def _in_micros(seconds: Column) -> Column:
    return (seconds * _MICROS_PER_SECOND).cast("long")


def inside_bounds(value: Column, column_type: ColumnType, data_type: T.DataType, bounds: Bounds | None) -> Column:
    """The condition that a value lies within the bounds, ends included. Without bounds, that it is finite.

    `value` is in numeric form, and `data_type` is its type in Spark.
    """
    if bounds is None:
        return is_finite(value, column_type)
    low, high = column_type.limits(bounds)
    if column_type.is_float:
        return value.between(low, high)  # false for NaN, which Spark sorts above everything
    least, greatest = _unscaled_range(data_type)
    if low > greatest or high < least:
        return F.lit(False)
    return value.between(_literal(max(low, least), data_type), _literal(min(high, greatest), data_type))


def is_finite(value: Column, column_type: ColumnType) -> Column:
    """The condition that a value in numeric form is not null, NaN or infinite."""
    return F.abs(value) < float("inf") if column_type.is_float else value.isNotNull()


def _unscaled_range(data_type: T.DataType) -> tuple[int, int]:
    """The least and the greatest value of a long or a decimal, counted in units of its last digit."""
    if isinstance(data_type, T.DecimalType):
        greatest = 10**data_type.precision - 1
        return -greatest, greatest
    return _LEAST_LONG, _GREATEST_LONG


def _literal(unscaled: float, data_type: T.DataType) -> Column:
    """An exact literal of a long or a decimal, from its value in units of the type's last digit."""
    is_decimal = isinstance(data_type, T.DecimalType)
    scale = data_type.scale if isinstance(data_type, T.DecimalType) else 0
    number = Decimal(f"{unscaled}e-{scale}")
    literal = F.lit(f"{number:f}").cast(data_type)
    if is_decimal and scale <= _INTERVAL_SECONDS.scale and abs(unscaled) < _MOST_INTERVAL_SECONDS * 10**scale:
        # The round trip through an interval gives the same number. But Spark holds a decimal that comes from an
        # interval in a long, and compares rows with it as such. With any other literal it makes a BigDecimal of every
        # row, which takes as long as the scan.
        return F.make_dt_interval(secs=literal.cast(_INTERVAL_SECONDS)).cast(data_type)
    return literal

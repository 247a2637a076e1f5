"""Conditions that test whether a value in numeric form lies between two bounds.

`inside_bounds` returns such a condition as a Spark column. It serves for a user's domain, for the range that the first
pass guesses, and for the values that a user declares missing. Its literals have the column's own type, so that the
comparison is exact.
"""

from __future__ import annotations

from decimal import Decimal

from pyspark.sql import Column
from pyspark.sql import functions as F
from pyspark.sql import types as T

from spark_histtest._columns.column_type import Bounds, ColumnType

_LEAST_LONG, _GREATEST_LONG = -(2**63), 2**63 - 1
_INTERVAL_SECONDS = T.DecimalType(18, 6)  # the type of the seconds that `make_dt_interval` takes
_MOST_INTERVAL_SECONDS = 10**12  # that type holds only less than this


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

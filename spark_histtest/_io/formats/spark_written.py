"""Two conventions of Spark's in Parquet and ORC files, which Arrow does not know of.

Spark stores some of its types as plain integers, and names the real type in the file's metadata. Spark 2, and later
versions in legacy mode, write dates before 1582 in the Julian calendar.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from spark_histtest._errors import NeedsSpark
from spark_histtest._stats.arrays import Counts

UTC_NAMES = ("UTC", "GMT", "Z", "Etc/UTC", "Etc/GMT", "Etc/Universal", "+00:00")

_DAY_TIME_INTERVALS = ("interval day", "interval hour", "interval minute", "interval second")
_MICROS_PER_DAY = 86400 * 10**6
_GREGORIAN_FROM = -141427  # 15 October 1582, in days from 1970
_ZONES_AGREE_FROM = -25567 * _MICROS_PER_DAY  # 1900: before it, Java's old and new tables of time zones differ
_JULIAN_MARCH_0000 = -719470  # 1 March of the year 0 in the Julian calendar, in days from 1970
_DAYS_IN_FOUR_YEARS = 1461  # in the Julian calendar


def logical_type(catalyst_type: object) -> pa.DataType | None:
    """The Arrow type for a Spark type that is stored as plain 64-bit integers, or None for any other Spark type."""
    if catalyst_type == "timestamp_ntz":
        return pa.timestamp("us")
    if str(catalyst_type).startswith(_DAY_TIME_INTERVALS):
        return pa.duration("us")
    return None


def rebase_to_gregorian(column: pa.Array, zone: str, path: str) -> pa.Array:
    """A column of dates or timestamps, rebased from the hybrid Julian calendar to the proleptic Gregorian one.

    Each value keeps its year, month and day. `zone` is the writer's time zone. Unless it is UTC, timestamps before
    1900 raise `NeedsSpark`, because rebasing them takes Java's old table of time zones.
    """
    is_date = pa.types.is_date32(column.type)
    moments = column if is_date else column.cast(pa.timestamp("us", column.type.tz))
    integers = moments.view(pa.int32() if is_date else pa.int64())
    ticks = integers.fill_null(0).to_numpy().astype(np.int64)  # days or microseconds from 1970
    if not is_date and zone not in UTC_NAMES and ticks.min(initial=0) < _ZONES_AGREE_FROM:
        raise NeedsSpark(f"the file {path} holds times before 1900 in Spark's legacy calendar")
    ticks_per_day = 1 if is_date else _MICROS_PER_DAY
    days = ticks // ticks_per_day
    if days.min(initial=0) >= _GREGORIAN_FROM:
        return column
    shift_in_days = np.where(days < _GREGORIAN_FROM, _same_date_in_gregorian(days) - days, 0)
    ticks += shift_in_days * ticks_per_day
    is_null = moments.is_null().to_numpy(zero_copy_only=False)
    rebased = pa.array(ticks.astype(np.int32) if is_date else ticks, mask=is_null)
    return rebased.view(moments.type)


def _same_date_in_gregorian(days: Counts) -> Counts:
    """For each day from 1970, the day that has in the Gregorian calendar the date that this one has in the Julian.

    Years are counted from 1 March, so that both calendars have their leap day last.
    """
    days_from_origin = days - _JULIAN_MARCH_0000
    year = (4 * days_from_origin + 3) // _DAYS_IN_FOUR_YEARS
    day_of_year = days_from_origin - year * _DAYS_IN_FOUR_YEARS // 4
    march = ((year - 1970) * 12 + 2).astype("datetime64[M]")  # in months from January 1970
    return march.astype("datetime64[D]").astype(np.int64) + day_of_year

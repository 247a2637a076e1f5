"""What Spark's files hold beyond their format: its own types, and an older calendar."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from spark_histtest._errors import NeedsSpark
from spark_histtest._stats.arrays import Counts

_MICROS_A_DAY = 86400 * 10**6
_GREGORIAN_FROM = -141427  # 15 October 1582, in days from 1970
_ZONES_AGREE_FROM = -25567 * _MICROS_A_DAY  # 1900: before it, Java's old and new tables of time zones differ
_JULIAN_MARCH_0000, _FOUR_YEARS = -719470, 1461
UTC_NAMES = ("UTC", "GMT", "Z", "Etc/UTC", "Etc/GMT", "Etc/Universal", "+00:00")


def type_meant(catalyst_type: object) -> pa.DataType | None:
    """For the types that Spark stores as plain 64-bit integers."""
    if catalyst_type == "timestamp_ntz":
        return pa.timestamp("us")
    is_interval = str(catalyst_type).startswith(("interval day", "interval hour", "interval minute", "interval second"))
    return pa.duration("us") if is_interval else None


def in_todays_calendar(column: pa.Array, zone: str, path: str) -> pa.Array:
    """Dates and instants that were written in the Julian calendar before 1582, as Spark reads them back."""
    is_date = pa.types.is_date32(column.type)
    own = column if is_date else column.cast(pa.timestamp("us", column.type.tz))
    keys = own.view(pa.int32() if is_date else pa.int64()).fill_null(0).to_numpy().astype(np.int64)
    if not is_date and zone not in UTC_NAMES and keys.min(initial=0) < _ZONES_AGREE_FROM:
        raise NeedsSpark(f"the file {path} holds times before 1900 in Spark's legacy calendar")
    per_day = 1 if is_date else _MICROS_A_DAY
    days = keys // per_day
    if days.min(initial=0) >= _GREGORIAN_FROM:
        return column
    keys += np.where(days < _GREGORIAN_FROM, _same_date_in_gregorian(days) - days, 0) * per_day
    mended = pa.array(keys.astype(np.int32) if is_date else keys, mask=own.is_null().to_numpy(zero_copy_only=False))
    return mended.view(own.type)


def _same_date_in_gregorian(days: Counts) -> Counts:
    """Years are counted from 1 March, so that both calendars have their leap day last."""
    years = (4 * (days - _JULIAN_MARCH_0000) + 3) // _FOUR_YEARS
    into_year = days - _JULIAN_MARCH_0000 - years * _FOUR_YEARS // 4
    march = ((years - 1970) * 12 + 2).astype("datetime64[M]")
    return march.astype("datetime64[D]").astype(np.int64) + into_year

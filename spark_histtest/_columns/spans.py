"""Intervals of time, the interval that each row falls into, and the dates that numbers spell.

Several columns may spell one time. The first column holds a year, a month such as 202603, or a day such as 20260301 or
2026-03-01. Each further column is the next smaller unit. What spells no real date or hour is null. That rule is here
twice, for Arrow and in Spark SQL, and the two must agree.
"""

from __future__ import annotations

import datetime as dt
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import ColumnType, is_binary
from spark_histtest._columns.names import folded, reserved
from spark_histtest._errors import DataError
from spark_histtest._stats.arrays import Counts, Indices

PERIOD = reserved("period")  # the column that is added to a table: the number of each row's span
ZONE_SLACK = dt.timedelta(days=2)  # a date in one time zone differs by less than this from that in any other
_LONG_AGO = -(2**40)  # seconds before 1970, and before any date

# Columns that spell a time.
MOST_COLUMNS = 4  # year, month, day and hour
_FIRST_YEAR, _LAST_YEAR = 1900, 2999  # so that a count of seconds since 1970 is not taken for a date
_WHOLE_NUMBER = "^ *([0-9]{1,10}|[0-9]{4}(?:-[0-9]{2}){1,2})(?:[.]0*)? *$"  # with the hyphens of a date, if any
_YYYYMMDDHH = 10**9  # the least number of that form


class Span(NamedTuple):
    """The half-open interval of time from `start` up to `stop`. Both have a time zone."""

    start: dt.datetime | None  # None for all earlier times
    stop: dt.datetime | None  # None for all later times

    def seconds(self, kind: ColumnType) -> tuple[int, int]:
        """The start and the stop in seconds since 1970, to be compared with a column of this type.

        Dates, and times without a zone, are taken to be on the wall clock of the span's own zone.
        """

        def epoch_seconds(moment: dt.datetime) -> int:
            on_the_columns_clock = moment if has_zone(kind) else moment.replace(tzinfo=dt.timezone.utc)
            return math.floor(on_the_columns_clock.timestamp())

        start = _LONG_AGO if self.start is None else epoch_seconds(self.start)
        return start, -_LONG_AGO if self.stop is None else epoch_seconds(self.stop)


class Times(NamedTuple):
    """A filter for the rows whose time lies in one of the spans. Rows without a time pass too, to be counted."""

    columns: Sequence[str]  # one that has the time, or several that spell it
    spans: Sequence[Span]


def joined(spans: Iterable[Span]) -> list[Span]:
    """These spans, which are in order, with each run of adjacent ones merged into one."""
    merged: list[Span] = []
    for span in spans:
        if merged and merged[-1].stop == span.start:
            merged[-1] = Span(merged[-1].start, span.stop)
        else:
            merged.append(span)
    return merged


def holds_whole_numbers(kind: ColumnType) -> bool:
    """Whether a column that `period_by` names can only spell its dates, as 20260301 does."""
    return kind.units.kind == "integer" or (kind.units.kind == "decimal" and not kind.units.scale)


def has_zone(kind: ColumnType) -> bool:
    return kind.units.kind == "timestamp"


def check_times(name: str, kind: ColumnType) -> None:
    """Raises `DataError` unless the column that `period_by` names holds dates or timestamps."""
    if kind.units.kind not in ("date", "timestamp", "timestamp_ntz"):
        raise DataError(
            f"period_by names {name!r}, which holds {kind.units.kind} values; name a column of dates or timestamps,"
            " or of numbers such as 20260301, or choose the period's rows with --where"
        )


def in_seconds(keys: pa.Array, kind: ColumnType) -> Counts:
    """The keys of dates or timestamps, without nulls, as whole seconds since 1970."""
    per_second = kind.units.per_unit
    return np.asarray(keys.to_numpy() * per_second.denominator // per_second.numerator)


def span_numbers(keys: pa.Array, kind: ColumnType, spans: Sequence[Span]) -> Indices:
    """The index of the span that each key lies in; -1 if it is null or in no span. The spans are in order."""
    starts, stops = np.array([span.seconds(kind) for span in spans], np.int64).reshape(-1, 2).T
    seconds = in_seconds(keys.fill_null(0), kind)
    numbers = np.searchsorted(starts, seconds, "right") - 1
    row_stops = np.append(stops, 0)[numbers]  # the extra entry serves the index -1, even without any span
    is_inside = (numbers >= 0) & (seconds < row_stops)
    return np.where(is_inside & keys.is_valid().to_numpy(zero_copy_only=False), numbers, -1)


def _has_hours(columns: int) -> bool:
    """Whether so many columns may spell an hour: a day and its hour, or all four parts."""
    return columns in (2, MOST_COLUMNS)


def spelled_times(columns: Sequence[pa.Array]) -> pa.Array:
    """The times without a zone that the columns spell or, if they cannot have an hour, the dates."""
    first, *others = map(_whole_numbers, columns)
    number, is_valid = first, first >= _FIRST_YEAR
    for part in others:
        is_valid &= (part >= 0) & (part < 100)
        number = 100 * number + part
    # A month stands for its first day, and a day for its first hour.
    number = np.where(number < _YYYYMMDDHH // 1000, 100 * number + 1, number)
    number = np.where(number < _YYYYMMDDHH // 10, 100 * number, number)
    year, month, day, hour = number // 10**6, number // 10**4 % 100, number // 100 % 100, number % 100
    is_valid &= (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12) & (hour < 24)
    months = np.where(is_valid, 12 * (year - 1970) + month - 1, 0).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    is_valid &= days.astype("datetime64[M]") == months
    if _has_hours(len(columns)):
        return pa.array((days + hour.astype("timedelta64[h]")).astype("datetime64[us]"), mask=~is_valid)
    return pa.array(days, mask=~is_valid)


def may_spell_time_in(times: Times, partition: Mapping[str, str | None]) -> bool:
    """Whether a folder with these partition values may hold a time in the spans, if they spell only its first parts.

    The folder `year=2026/month=3` holds the times that begin with 202603.
    """
    by_name = {folded(key): value for key, value in partition.items()}
    parts = list(itertools.takewhile(bool, (by_name.get(folded(name)) or "" for name in times.columns)))
    digits = "".join(part.replace("-", "").zfill(2) for part in parts)
    if len(parts) == len(times.columns) or not re.fullmatch(r"(19|2\d)\d\d((0[1-9]|1[0-2])([0-3]\d)?)?", digits):
        return True
    for start, stop in times.spans:
        first = f"{start:%Y%m%d}"[: len(digits)] if start else digits
        last = f"{stop:%Y%m%d}"[: len(digits)] if stop else digits
        if first <= digits <= last:
            return True
    return False


def _whole_numbers(column: pa.Array) -> Counts:
    """The number that each value spells, or -1."""
    if is_binary(column.type):
        return np.full(len(column), -1)
    encoded = pc.dictionary_encode(column.cast(pa.string()) if pa.types.is_null(column.type) else column)
    text = encoded.dictionary.cast(pa.string())
    digits = pc.replace_substring(pc.replace_substring_regex(text, _WHOLE_NUMBER, r"\1"), "-", "")
    numbers = pc.if_else(pc.match_substring_regex(text, _WHOLE_NUMBER), digits, "-1").cast(pa.int64())
    return np.asarray(numbers.take(encoded.indices).fill_null(-1).to_numpy())


def spelled_times_sql(columns: Sequence[str], are_integers: Sequence[bool]) -> str:
    """`spelled_times` for columns given as SQL. It reads nothing else, so Spark can prune partitions by it."""
    number, *others = map(_whole_number_sql, columns, are_integers)
    number = f"IF({number} BETWEEN {_FIRST_YEAR} AND {10 * _YYYYMMDDHH}, {number}, NULL)"
    for part in others:
        number = f"(100 * {number} + IF({part} BETWEEN 0 AND 99, {part}, NULL))"
    hours = (
        f"CASE WHEN {number} < {_YYYYMMDDHH // 1000} THEN 10000 * {number} + 100"
        f" WHEN {number} < {_YYYYMMDDHH // 10} THEN 100 * {number} ELSE {number} END"
    )
    # Any other number matches the second branch, and becomes text that is no time.
    pattern = "^((?:19|2[0-9])[0-9]{2})([0-9]{2})([0-9]{2})([0-9]{2})$|^.*$"
    time = f"try_cast(regexp_replace(CAST({hours} AS STRING), '{pattern}', '$1-$2-$3 $4:00:00') AS TIMESTAMP_NTZ)"
    return time if _has_hours(len(columns)) else f"CAST({time} AS DATE)"


def _whole_number_sql(column: str, is_integer: bool) -> str:
    if is_integer:
        return f"CAST({column} AS BIGINT)"
    return f"try_cast(replace(regexp_extract(CAST({column} AS STRING), '{_WHOLE_NUMBER}', 1), '-', '') AS BIGINT)"

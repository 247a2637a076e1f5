"""Spans of time, and the rows of a column of dates or times that lie in them."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._errors import DataError
from spark_histtest._stats.arrays import Counts, Indices

PERIOD = "histtest_period"  # the column that is added to a table: the number of each row's span
_LONG_AGO = -(2**40)  # seconds before 1970, and before any date


class Span(NamedTuple):
    """From `start` up to, but without, `stop`. Both have a zone."""

    start: dt.datetime | None  # None for all earlier times
    stop: dt.datetime

    def seconds(self, kind: ColumnType) -> tuple[int, int]:
        """Since 1970. Dates, and times without a zone, are read on the clock of the span's own zone."""

        def of(moment: dt.datetime) -> int:
            on_the_columns_clock = moment if has_zone(kind) else moment.replace(tzinfo=dt.timezone.utc)
            return math.floor(on_the_columns_clock.timestamp())

        return _LONG_AGO if self.start is None else of(self.start), of(self.stop)


class Times(NamedTuple):
    """The rows that are wanted of a table. Those without a time are wanted too, to be counted."""

    column: str
    spans: Sequence[Span]


def joined(spans: Iterable[Span]) -> list[Span]:
    """As few as cover these, which are in order."""
    found: list[Span] = []
    for span in spans:
        found.append(Span(found.pop().start, span.stop) if found and found[-1].stop == span.start else span)
    return found


def has_zone(kind: ColumnType) -> bool:
    return kind.units.kind == "timestamp"


def check_times(name: str, kind: ColumnType) -> None:
    if kind.units.kind not in ("date", "timestamp", "timestamp_ntz"):
        raise DataError(
            f"period_by names {name!r}, which holds {kind.units.kind} values; name a column of dates or timestamps,"
            " or choose the period's rows with --where"
        )


def in_seconds(keys: pa.Array, kind: ColumnType) -> Counts:
    """Of a numeric form without nulls."""
    per_second = kind.units.per_unit
    return np.asarray(keys.to_numpy() * per_second.denominator // per_second.numerator)


def span_numbers(keys: pa.Array, kind: ColumnType, spans: Sequence[Span]) -> Indices:
    """For each value of a numeric form, the number of its span; else -1. The spans are in order."""
    starts, stops = np.array([span.seconds(kind) for span in spans], np.int64).reshape(-1, 2).T
    seconds = in_seconds(keys.fill_null(0), kind)
    numbers = np.searchsorted(starts, seconds, "right") - 1
    is_inside = (numbers >= 0) & (seconds < np.append(stops, 0)[numbers])
    return np.where(is_inside & keys.is_valid().to_numpy(zero_copy_only=False), numbers, -1)

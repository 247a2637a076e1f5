"""Intervals of time, and which interval each row of a date or timestamp column falls into.

`monitor` describes the periods that it needs as a list of `Span`s, and the engines use them to pick and group the rows.
`span_numbers` takes a column in numeric form and returns the index of each row's span.
"""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.names import reserved
from spark_histtest._errors import DataError
from spark_histtest._stats.arrays import Counts, Indices

PERIOD = reserved("period")  # the column that is added to a table: the number of each row's span
ZONE_SLACK = dt.timedelta(days=2)  # a date in one time zone differs by less than this from that in any other
_LONG_AGO = -(2**40)  # seconds before 1970, and before any date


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

"""Planning a run of `monitor` with `period_by`, where the source is the whole table and the history may have gaps.

`_engines/nightly.py` calls `plan_backfill`, which returns a `Backfill`: today's period, its window, and the periods
that have no stored profile and must be profiled from the table. To decide that, it counts the table's rows by period,
but only in periods that the history lacks or has as empty, since a load may have come late. So once the window is
stored, only today's rows are read, and those without a time.
"""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.spans import Span, has_zone, joined
from spark_histtest._errors import ArgumentError, NoRows
from spark_histtest._monitor.periods import HOURS_PER_DAY, MAX_WINDOW_GROWTH, UTC, Period, window_before, window_size
from spark_histtest._monitor.schedule import Schedule
from spark_histtest._monitor.stored import StoredProfiles

_EARLIEST_SECOND = -62_000_000_000  # since 1970. It lies in the year 5, and Python has no much earlier date.


class RowsByTime(NamedTuple):
    """A table's row counts by the value of its column of times."""

    counts: dict[int, int]  # by the seconds since 1970, rounded down to a resolution
    without_time: int  # the rows whose time is missing


class TimedTable(Protocol):
    """An engine's view of the rows that lie in some spans of time, and of the rows without a time."""

    type: ColumnType  # of the column that `period_by` names

    def rows_by_time(self, resolution: int) -> RowsByTime:
        """Count the rows by their time, rounded down to a multiple of `resolution` seconds."""

    def in_periods(self, spans: Sequence[Span]) -> Any:
        """A source with the rows of these spans alone, and the number of each row's span in the column `PERIOD`."""


OpenTable = Callable[[Sequence[Span]], TimedTable]


@dataclass(frozen=True)
class Backfill:
    """The plan of a run: which period is judged, and which periods must be profiled from the table."""

    today: Period
    stored_window: list[Period]  # the earlier periods whose stored profiles serve
    to_profile: list[Period]  # the window's other periods, and then today
    with_rows: list[Period]  # the periods of `to_profile` that are not empty
    source: Any  # their rows, each with the index of its period in `with_rows`
    rows_without_time: int


def plan_backfill(
    open_table: OpenTable,
    schedule: Schedule,
    requested: Period | None,
    stored: StoredProfiles,
    skipped: Collection[Period],
    delta: float,
) -> Backfill:
    """Plan the run for the `requested` period or, if that is None, for the latest period that has rows."""
    counter = _RowCounter(open_table, schedule)
    today = requested or _latest_with_rows(counter, schedule, stored)
    # An hourly window takes the same hour of many days.
    max_periods_back = MAX_WINDOW_GROWTH * window_size(delta) * (HOURS_PER_DAY if schedule.every == "hour" else 1)
    candidates = [period for period in schedule.before(today, max_periods_back) if period not in skipped]
    stored = stored.without(_late_loads(today, candidates, delta, stored, counter))
    window = _choose_window(today, candidates, delta, stored, counter)

    stored_window = [period for period in window if period in stored.periods]
    to_profile = [*(period for period in window if period not in stored.periods), today]
    counter.count(to_profile)
    with_rows = [period for period in to_profile if counter.rows[period]]
    source = counter.table_with(with_rows).in_periods([schedule.span(period) for period in with_rows])
    return Backfill(today, stored_window, to_profile, with_rows, source, counter.rows_without_time)


def _late_loads(
    today: Period, candidates: Sequence[Period], delta: float, stored: StoredProfiles, counter: _RowCounter
) -> list[Period]:
    """The periods of the window that were empty when they were stored, and have rows now."""
    stored_window = window_before(today, stored.periods.intersection(candidates), delta, stored.count_empty)
    empty = [period for period in stored_window if stored.count_empty([period])]
    counter.count(empty, along_with=[today])
    return [period for period in empty if counter.rows[period]]


def _choose_window(
    today: Period, candidates: Sequence[Period], delta: float, stored: StoredProfiles, counter: _RowCounter
) -> list[Period]:
    """The candidates that make up today's window. It grows for each empty period, so rows are counted as it goes."""

    def unstored(periods: Sequence[Period]) -> list[Period]:
        return [period for period in periods if period not in stored.periods]

    def count_empty(periods: Sequence[Period]) -> int:
        to_count = unstored(periods)
        if not counter.has_counted:
            counter.count([*to_count, today])
        else:  # The window may be growing. One more pass over the table must do for however far it grows.
            counter.count(to_count, along_with=unstored(candidates))
        return stored.count_empty(periods) + sum(not counter.rows[period] for period in to_count)

    # The periods before the table's first rows look empty too. So find where it begins, and choose again from there.
    provisional = window_before(today, candidates, delta, count_empty)
    first = min((period for period in provisional if period in stored.periods or counter.rows[period]), default=today)
    return window_before(today, [period for period in candidates if period >= first], delta, count_empty)


def _latest_with_rows(counter: _RowCounter, schedule: Schedule, stored: StoredProfiles) -> Period:
    """The latest period that has rows and is not in the future.

    It is sought from the latest stored period on, and only then in the whole table.
    """
    current = schedule.period_at(dt.datetime.now(UTC))
    latest_stored = max((period for period in stored.periods if period <= current), default=None)
    if latest_stored is not None:
        counter.count_range(schedule.period_of(latest_stored), current)
    if not counter.rows:
        counter.count_range(None, current)
    if not counter.rows:
        raise NoRows("no row has a time up to now in the column that period_by names; check it, or give a period")
    return max(counter.rows)


class _Pass(NamedTuple):
    """One pass that counted rows: the part of the table that it opened, and a test for the periods in that part."""

    table: TimedTable
    covers: Callable[[Period], bool]


class _RowCounter:
    """Counts a table's rows by period. It remembers its passes, so that no period is counted twice."""

    def __init__(self, open_table: OpenTable, schedule: Schedule) -> None:
        self._open_table = open_table
        self._schedule = schedule
        self._passes: list[_Pass] = []
        self.rows = Counter[Period]()
        self.rows_without_time = 0

    @property
    def has_counted(self) -> bool:
        return bool(self._passes)

    def count(self, periods: Sequence[Period], along_with: Sequence[Period] = ()) -> None:
        """Count any of the `periods` that are still uncounted. If that takes a pass, it counts `along_with` too."""
        if not all(map(self._is_counted, periods)):
            uncounted = {period for period in (*periods, *along_with) if not self._is_counted(period)}
            self._run_pass(self._spans_of(uncounted), lambda period: period in uncounted)

    def count_range(self, first: Period | None, last: Period) -> None:
        """Count the periods from `first` to `last` inclusive. If `first` is None, start at the table's beginning."""
        start = None if first is None else self._schedule.span(first).start
        span = Span(start, self._schedule.span(last).stop)
        self._run_pass([span], lambda period: first is None or period >= first)

    def table_with(self, periods: Sequence[Period]) -> TimedTable:
        """A part of the table that holds all these periods. That of an earlier pass is reused if it does."""
        for table, covers in self._passes:
            if all(map(covers, periods)):
                return table
        return self._open_table(self._spans_of(periods))

    def _spans_of(self, periods: Iterable[Period]) -> list[Span]:
        """The fewest spans of time that cover these periods."""
        return joined(map(self._schedule.span, sorted(periods)))

    def _is_counted(self, period: Period) -> bool:
        return any(covers(period) for _, covers in self._passes)

    def _run_pass(self, spans: Sequence[Span], covers: Callable[[Period], bool]) -> None:
        """Open these spans of the table, and enter their row counts in `rows`."""
        table = self._open_table(spans)
        if self._schedule.every == "hour" and table.type.units.kind == "date":
            raise ArgumentError("every is 'hour', but period_by names a column of dates; name one of timestamps")
        is_zoned = has_zone(table.type)
        rows_by_seconds, self.rows_without_time = table.rows_by_time(self._schedule.resolution(is_zoned))
        rows_by_period = Counter[Period]()
        for seconds, rows in rows_by_seconds.items():
            if seconds >= _EARLIEST_SECOND:
                rows_by_period[self._schedule.period_of_seconds(seconds, is_zoned)] += rows
        self.rows |= rows_by_period
        self._passes.append(_Pass(table, covers))

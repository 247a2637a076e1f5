"""With `period_by`: which period is today's, and which periods of its window must be profiled from the table.

The table's rows are counted by period as far as the history does not tell. So once the window is stored, nothing is
read but today's rows and those without a time.
"""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.spans import Span, has_zone
from spark_histtest._errors import ArgumentError, NoRows
from spark_histtest._monitor.periods import LONGEST, UTC, Period, window_before, window_size
from spark_histtest._monitor.schedule import Schedule
from spark_histtest._monitor.stored import Stored

_HOURS_A_DAY = 24
_FIRST_SECOND = -62_000_000_000  # of the year 5, since 1970: Python has no much earlier date


class RowsByTime(NamedTuple):
    counts: dict[int, int]  # by the seconds since 1970, rounded down to a resolution
    without_time: int


class TimedTable(Protocol):
    """What an engine offers of a table's rows in some spans of time, and of those without a time."""

    type: ColumnType  # of its times

    def rows_by_time(self, resolution: int) -> RowsByTime: ...

    def in_periods(self, spans: Sequence[Span]) -> Any:
        """A source with the rows of these spans alone, and each row's span in the column `PERIOD`."""


OpenTable = Callable[[Sequence[Span]], TimedTable]


@dataclass(frozen=True)
class Backfill:
    today: Period
    window: list[Period]
    to_profile: list[Period]  # those of the window that are not stored, and then today's
    with_rows: list[Period]  # among those
    source: Any  # with their rows, each numbered by its period's place in `with_rows`
    rows_without_time: int


def plan_backfill(
    open_table: OpenTable,
    schedule: Schedule,
    asked: Period | None,
    stored: Stored,
    skipped: Collection[Period],
    delta: float,
) -> Backfill:
    counter = _Counter(open_table, schedule)
    today = asked or _latest_with_rows(counter, schedule, stored)
    reach = LONGEST * window_size(delta) * (_HOURS_A_DAY if schedule.every == "hour" else 1)
    earlier = [period for period in schedule.before(today, reach) if period not in skipped]

    def count_empty(periods: Sequence[Period]) -> int:
        """Periods before the table's first count too, until that is known."""
        unstored = [period for period in periods if period not in stored.periods]
        if counter.is_unused:
            counter.count([*unstored, today])
        else:  # some are empty, so the window grows. One more pass must do for however far it grows.
            counter.count(unstored, along_with=[period for period in earlier if period not in stored.periods])
        return stored.count_empty(periods) + sum(not counter.rows[period] for period in unstored)

    window = window_before(today, earlier, delta, count_empty)
    first = min((period for period in window if period in stored.periods or counter.rows[period]), default=today)
    window = window_before(today, [period for period in earlier if period >= first], delta, count_empty)

    to_profile = [*(period for period in window if period not in stored.periods), today]
    counter.count(to_profile)
    with_rows = [period for period in to_profile if counter.rows[period]]
    source = counter.table_with(with_rows).in_periods(list(map(schedule.span, with_rows)))
    return Backfill(today, window, to_profile, with_rows, source, counter.rows_without_time)


def _latest_with_rows(counter: _Counter, schedule: Schedule, stored: Stored) -> Period:
    """It is looked for from the latest stored period on, and only then in the whole table."""
    current = schedule.period_at(dt.datetime.now(UTC))
    latest_stored = [period for period in sorted(stored.periods) if period <= current][-1:]
    for first in (*map(schedule.period_of, latest_stored), None):
        counter.count_range(first, current)
        if counter.rows:
            return max(counter.rows)
    raise NoRows("no row has a time up to now in the column that period_by names; check it, or give a period")


class _Counter:
    """Counts the rows of each period once."""

    def __init__(self, open_table: OpenTable, schedule: Schedule) -> None:
        self._open, self._schedule = open_table, schedule
        self._tables: list[tuple[Callable[[Period], bool], TimedTable]] = []  # each with the periods that it holds
        self.rows, self.rows_without_time = Counter[Period](), 0

    @property
    def is_unused(self) -> bool:
        return not self._tables

    def count(self, periods: Sequence[Period], along_with: Sequence[Period] = ()) -> None:
        """If any of the `periods` is still to be counted, so are the others in the same pass."""
        if not all(map(self._is_counted, periods)):
            wanted = {period for period in (*periods, *along_with) if not self._is_counted(period)}
            self._count(self._schedule.joined_spans(wanted), wanted.__contains__)

    def count_range(self, first: Period | None, last: Period) -> None:
        span = Span(None if first is None else self._schedule.span(first).start, self._schedule.span(last).stop)
        self._count([span], lambda period: first is None or period >= first)

    def table_with(self, periods: Sequence[Period]) -> TimedTable:
        known = (table for holds, table in self._tables if all(map(holds, periods)))
        return next(known, None) or self._open(self._schedule.joined_spans(periods))

    def _is_counted(self, period: Period) -> bool:
        return any(holds(period) for holds, _ in self._tables)

    def _count(self, spans: Sequence[Span], holds: Callable[[Period], bool]) -> None:
        table, found = self._open(spans), Counter[Period]()
        if self._schedule.every == "hour" and table.type.units.kind == "date":
            raise ArgumentError("every is 'hour', but period_by names a column of dates; name one of timestamps")
        counts, self.rows_without_time = table.rows_by_time(self._schedule.resolution(has_zone(table.type)))
        for seconds, rows in counts.items():
            if seconds >= _FIRST_SECOND:
                found[self._schedule.period_of_seconds(seconds, has_zone(table.type))] += rows
        self.rows |= found
        self._tables.append((holds, table))

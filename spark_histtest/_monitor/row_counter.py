"""Counts a table's rows by period, in as few passes as it can. The first also counts the rows of no period."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from spark_histtest._columns.spans import Span, has_zone, joined
from spark_histtest._errors import ArgumentError
from spark_histtest._monitor.periods import UTC, YEAR, Period
from spark_histtest._monitor.schedule import Schedule
from spark_histtest._table.table import TimedTable

_EARLIEST_SECOND, _LAST_SECOND = -62_000_000_000, 250_000_000_000  # since 1970: about the ends of Python's dates
# A row is misdated if its time is before this, as that of a 0 is, or over a year ahead.
FIRST_LIKELY_TIME = dt.datetime(1971, 1, 1, tzinfo=UTC)


OpenPeriods = Callable[[Sequence[Span]], TimedTable]


class _Pass(NamedTuple):
    """One pass that counted rows: the part of the table that it opened, and a test for the periods in that part."""

    table: TimedTable
    covers: Callable[[Period], bool]


class RowCounter:
    """Counts a table's rows by period. It remembers its passes, so that no period is counted twice."""

    def __init__(self, open_periods: OpenPeriods, schedule: Schedule) -> None:
        self._open_periods = open_periods
        self._schedule = schedule
        self._passes: list[_Pass] = []
        self.rows = Counter[Period]()
        self.rows_without_time = 0
        self.misdated_rows = 0  # whose time is too early or too late to be true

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
        self._run_pass([span], lambda period: (first is None or period >= first) and period <= last)

    def table_with(self, periods: Sequence[Period]) -> TimedTable:
        """A part of the table that holds all these periods. That of an earlier pass is reused if it does."""
        for table, covers in self._passes:
            if all(map(covers, periods)):
                return table
        return self._open_periods(self._spans_of(periods))

    def _spans_of(self, periods: Iterable[Period]) -> list[Span]:
        """The fewest spans of time that cover these periods."""
        return joined(map(self._schedule.span, sorted(periods)))

    def _is_counted(self, period: Period) -> bool:
        return any(covers(period) for _, covers in self._passes)

    def _run_pass(self, spans: Sequence[Span], covers: Callable[[Period], bool]) -> None:
        """Open these spans of the table, and enter their row counts in `rows`."""
        too_late = dt.datetime.now(UTC) + dt.timedelta(seconds=YEAR)
        is_first_pass = not self._passes
        table = self._open_periods(_with_unlikely_times(spans, too_late) if is_first_pass else spans)
        if self._schedule.every == "hour" and table.type.units.kind == "date":
            raise ArgumentError("every is 'hour', but period_by names a column of dates; name one of timestamps")
        is_zoned = has_zone(table.type)
        rows_by_seconds, self.rows_without_time = table.rows_by_time(self._schedule.resolution(is_zoned))
        rows_by_period = Counter[Period]()
        for seconds, rows in rows_by_seconds.items():
            if is_first_pass and not FIRST_LIKELY_TIME.timestamp() <= seconds < too_late.timestamp():
                self.misdated_rows += rows
            if _EARLIEST_SECOND <= seconds <= _LAST_SECOND:
                rows_by_period[self._schedule.period_of_seconds(seconds, is_zoned)] += rows
        self.rows |= Counter({period: rows for period, rows in rows_by_period.items() if covers(period)})
        self._passes.append(_Pass(table, covers))


def _with_unlikely_times(spans: Sequence[Span], too_late: dt.datetime) -> list[Span]:
    """The spans with those of the times that are too early and too late, where these do not overlap them."""
    start, stop = spans[0].start, spans[-1].stop
    early = [Span(None, FIRST_LIKELY_TIME)] if start and start.year > FIRST_LIKELY_TIME.year else []
    late = [Span(too_late, None)] if stop and stop < too_late - dt.timedelta(days=1) else []
    return [*early, *spans, *late]

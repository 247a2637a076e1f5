"""Opens a table's periods on either engine, and profiles many of them in the same passes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from spark_histtest._api.inputs import is_spark, open_table
from spark_histtest._columns.spans import PERIOD, Span, Times
from spark_histtest._engines.local.periods import LocalTimedTable
from spark_histtest._monitor.history import History
from spark_histtest._monitor.periods import Period
from spark_histtest._monitor.request import MonitorRequest
from spark_histtest._monitor.row_counter import OpenPeriods
from spark_histtest._monitor.schedule import Schedule
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._table.selection import Selection
from spark_histtest._table.table import TimedTable, TooManyGroups, too_many_groups

# Returns the table as an engine's source. If it is given spans of time, it may leave out the rows outside them.
Read = Callable[[Times | None], Any]


def periods_opener(read: Read, request: MonitorRequest, selection: Selection) -> OpenPeriods:
    """A function that opens the table's rows in some spans of time, on the engine that holds the source."""

    def open_periods(spans: Sequence[Span]) -> TimedTable:
        times = Times(request.period_by, spans)
        source = read(times)
        if not is_spark(source):
            return LocalTimedTable(source, times, selection)
        from spark_histtest._engines.spark.periods import SparkTimedTable  # pyspark may not be installed

        return SparkTimedTable(source, times, selection)

    return open_periods


@dataclass(frozen=True)
class PeriodProfiler:
    """Profiles many periods in the same passes over the table, by treating the period as one more key of `group_by`."""

    open_periods: OpenPeriods
    schedule: Schedule
    history: History
    selection: Selection

    def profiles(
        self, source: Any, with_rows: Sequence[Period], periods: Sequence[Period]
    ) -> dict[Period, ProfileRecord]:
        """A profile for each of the `periods`. It is empty unless the period is one of `with_rows`.

        `source` has the rows of those, with the index into `with_rows` in its column `PERIOD`. If they make too many
        groups for one pass, they are profiled half at a time.
        """
        try:
            with open_table(source) as table:
                combined = self.history.profile_of(
                    table, replace(self.selection, group_by=(PERIOD, *self.selection.group_by))
                )
        except TooManyGroups:
            if len(with_rows) == 1:
                raise too_many_groups(self.selection.group_by) from None
            middle = len(with_rows) // 2
            first_half, second_half = with_rows[:middle], with_rows[middle:]
            profiles = self.profiles(self._source_of(first_half), first_half, periods)
            return profiles | self.profiles(self._source_of(second_half), second_half, second_half)
        combined = replace(combined, every=self.schedule.every)
        group_names = {period: str(index) for index, period in enumerate(with_rows)}
        return {period: _profile_of_period(combined, group_names.get(period)) for period in periods}

    def _source_of(self, periods: Sequence[Period]) -> Any:
        spans = [self.schedule.span(period) for period in periods]
        return self.open_periods(spans).in_periods(spans)


def _profile_of_period(combined: ProfileRecord, period_name: str | None) -> ProfileRecord:
    """One period's part of a profile that is grouped by `PERIOD`, without that key. With None, an empty profile."""
    columns = []
    for column in combined.columns:
        if column.group and column.group[PERIOD] == period_name:
            group = {key: name for key, name in column.group.items() if key != PERIOD}
            columns.append(replace(column, group=group or None))
    return replace(combined, group_by=combined.group_by[1:], columns=tuple(columns))

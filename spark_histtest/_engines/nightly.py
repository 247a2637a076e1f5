"""One run of `monitor`, on either engine: find the window, profile the periods that need it, and judge today.

The command line and the Python function call `run_monitor` with a way to read the table, and the stored profiles. It
returns today's results and the new profiles, which it does not store. The source is either today's rows alone or, with
`period_by`, the whole table, from which the periods that the history lacks are profiled too. `run_monitor_on_profile`
is for a caller that has today's profile already.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from spark_histtest._columns.spans import PERIOD, Span, Times
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._drift.samples.whole_table import WholeTable
from spark_histtest._engines.choice import is_spark, whole_table
from spark_histtest._engines.local.periods import LocalTimedTable
from spark_histtest._monitor.backfill import Backfill, OpenTable, TimedTable, plan_backfill
from spark_histtest._monitor.history import History, PeriodProfile, scope_after, scope_of_profile
from spark_histtest._monitor.periods import Period, window_before
from spark_histtest._monitor.request import MonitorRequest, refuse_other_periods
from spark_histtest._monitor.run import as_skipped, judge_period
from spark_histtest._monitor.schedule import Schedule
from spark_histtest._monitor.stored import StoredProfiles
from spark_histtest._results.model import Record
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._results.wording import counted
from spark_histtest._tester.run.interface import TooManyGroups, too_many_groups

# The rows that are sampled of each period and group, in a history that begins with its whole window. With the usual
# number, a first run would sample 36 times the rows of one profile. docs/accuracy.md shows how little more rows add.
_BACKFILL_ROWS = 10_000

# Returns the table as an engine's source. If it is given spans of time, it may leave out the rows outside them.
Read = Callable[[Times | None], Any]
# Takes the table, today's period and the window's profiles, and raises an error if those are of another table.
CheckTable = Callable[[WholeTable, Period, Mapping[Period, ProfileRecord]], None]


class MonitorOutput(NamedTuple):
    """What a run returns."""

    today: Period  # the period that was judged
    new_profiles: dict[Period, ProfileRecord]  # for the caller to store; today's is the last
    results: list[Record]


def run_monitor(
    read: Read, request: MonitorRequest, stored: StoredProfiles, scope: Scope, check: CheckTable = lambda *_: None
) -> MonitorOutput:
    """Profile the table that `read` gives, and judge the requested period against those before it."""
    if request.period_by is None:
        return _run_on_todays_rows(read, request, stored, scope, check)
    return _run_on_whole_table(read, request, stored, scope, check)


def run_monitor_on_profile(
    profile: ProfileRecord, request: MonitorRequest, stored: StoredProfiles, scope: Scope
) -> list[Record]:
    """The results for a period whose profile is given. No table is read."""
    assert request.period is not None
    scope = scope_of_profile(profile, scope)
    history = History.of(_stored_window(request.period, request, stored), scope)
    return _results(PeriodProfile.of(request.period, profile), history, request, scope, engine=None)


def _stored_window(today: Period, request: MonitorRequest, stored: StoredProfiles) -> dict[Period, ProfileRecord]:
    """The profiles of today's window, where it can have only periods that are stored."""
    candidates = stored.periods - set(request.skipped)
    return stored.profiles(window_before(today, candidates, request.delta, stored.count_empty))


def _run_on_todays_rows(
    read: Read, request: MonitorRequest, stored: StoredProfiles, scope: Scope, check: CheckTable
) -> MonitorOutput:
    """A run without `period_by`: all the source's rows are today's."""
    today = request.period
    assert today is not None
    window = _stored_window(today, request, stored)
    source = read(None)
    scope = scope_after(window, scope)
    with whole_table(source) as table:
        check(table, today, window)
        history = History.of(window, scope)
        profile = history.profile_of(table, scope)
    results = _results(PeriodProfile.of(today, profile), history, request, scope, _engine_name(source))
    return MonitorOutput(today, {today: profile}, results)


def _run_on_whole_table(
    read: Read, request: MonitorRequest, stored: StoredProfiles, scope: Scope, check: CheckTable
) -> MonitorOutput:
    """A run with `period_by`: today, and each period of its window that is not stored, is profiled from the table."""
    schedule = request.schedule
    stored = stored.renamed(schedule.nearest)
    request = replace(request, skipped=set(map(schedule.nearest, request.skipped)))
    refuse_other_periods(request, stored)
    earlier = [period for period in stored.periods if request.period is None or period < request.period]
    scope = scope_after(stored.profiles(sorted(earlier)[-1:]), scope)

    plan = plan_backfill(
        _table_opener(read, request, scope), schedule, request.period, stored, request.skipped, request.delta
    )
    window = stored.profiles(plan.stored_window)
    has_stored_rows = any(profile.columns for profile in window.values())
    if len(plan.with_rows) > 1 and not has_stored_rows:
        scope = replace(scope, sample_rows=_BACKFILL_ROWS)
    with whole_table(plan.source) as table:
        check(table, plan.today, window)
    history = History.of(window, scope)

    profiler = _PeriodProfiler(_table_opener(read, request, scope), schedule, history, scope)
    profiles = profiler.profiles(plan.source, plan.with_rows, plan.to_profile)
    history = history.with_periods({period: profile for period, profile in profiles.items() if period != plan.today})
    history = replace(history, notes=(*_backfill_notes(plan, request), *history.notes))
    today = PeriodProfile.of(plan.today, profiles[plan.today])
    results = _results(today, history, request, scope, _engine_name(plan.source))

    # A source that begins later, such as an export of the last week, does not show that earlier periods were empty.
    first_with_rows = min(plan.with_rows, default=plan.today)
    to_store = {period: profile for period, profile in profiles.items() if period >= first_with_rows}
    return MonitorOutput(plan.today, to_store, results)


def _table_opener(read: Read, request: MonitorRequest, scope: Scope) -> OpenTable:
    """A function that opens the table's rows in some spans of time, on the engine that holds the source."""

    def open_table(spans: Sequence[Span]) -> TimedTable:
        assert request.period_by is not None
        times = Times(request.period_by, spans)
        source = read(times)
        if not is_spark(source):
            return LocalTimedTable(source, times, scope)
        from spark_histtest._engines.spark.tables.periods import SparkTimedTable  # pyspark may not be installed

        return SparkTimedTable(source, times, scope)

    return open_table


@dataclass(frozen=True)
class _PeriodProfiler:
    """Profiles many periods in the same passes over the table, by treating the period as one more key of `group_by`."""

    open_table: OpenTable
    schedule: Schedule
    history: History
    scope: Scope

    def profiles(
        self, source: Any, with_rows: Sequence[Period], periods: Sequence[Period]
    ) -> dict[Period, ProfileRecord]:
        """A profile for each of the `periods`. It is empty unless the period is one of `with_rows`.

        `source` has the rows of those, with the index into `with_rows` in its column `PERIOD`. If they make too many
        groups for one pass, they are profiled half at a time.
        """
        try:
            with whole_table(source) as table:
                combined = self.history.profile_of(table, replace(self.scope, group_by=(PERIOD, *self.scope.group_by)))
        except TooManyGroups:
            if len(with_rows) == 1:
                raise too_many_groups(self.scope.group_by) from None
            middle = len(with_rows) // 2
            first_half, second_half = with_rows[:middle], with_rows[middle:]
            profiles = self.profiles(self._source_of(first_half), first_half, periods)
            return profiles | self.profiles(self._source_of(second_half), second_half, second_half)
        combined = replace(combined, every=self.schedule.every)
        group_names = {period: str(index) for index, period in enumerate(with_rows)}
        return {period: _profile_of_period(combined, group_names.get(period)) for period in periods}

    def _source_of(self, periods: Sequence[Period]) -> Any:
        spans = [self.schedule.span(period) for period in periods]
        return self.open_table(spans).in_periods(spans)


def _profile_of_period(combined: ProfileRecord, period_name: str | None) -> ProfileRecord:
    """One period's part of a profile that is grouped by `PERIOD`, without that key. With None, an empty profile."""
    columns = []
    for column in combined.columns:
        if column.group and column.group[PERIOD] == period_name:
            group = {key: name for key, name in column.group.items() if key != PERIOD}
            columns.append(replace(column, group=group or None))
    return replace(combined, group_by=combined.group_by[1:], columns=tuple(columns))


def _backfill_notes(plan: Backfill, request: MonitorRequest) -> list[str]:
    """The notes that tell the user of earlier periods that were profiled, and of rows that belong to no period."""
    notes = []
    if earlier_periods := len(plan.to_profile) - 1:
        notes.append(f"The history lacked {counted(earlier_periods, 'earlier period')}, which came from the table.")
    if plan.rows_without_time:
        rows = counted(plan.rows_without_time, "row")
        notes.append(f"No period holds the {rows} without a time in {request.period_by!r}.")
    return notes


def _engine_name(source: Any) -> str:
    return "spark" if is_spark(source) else "local"


def _results(
    today: PeriodProfile, history: History, request: MonitorRequest, scope: Scope, engine: str | None
) -> list[Record]:
    """Today's results, with a note if its time zone is not UTC. They are inconclusive if today is a period to skip."""
    if today.period.local.utcoffset():
        note = f"Periods are named in UTC. This one begins at {today.period.local.isoformat()}."
        history = replace(history, notes=(note, *history.notes))
    results = judge_period(today, history, scope, request.delta, engine)
    if today.period in request.skipped:
        return [as_skipped(result) for result in results]
    return results

"""One run of `monitor`, on either engine: find the window, profile the periods that need it, and judge today.

The source is either today's rows alone or, with `period_by`, the whole table. From that, the periods that the history
lacks or that have changed are profiled too. A run stores nothing itself, but returns what is to be stored.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from spark_histtest._api.inputs import is_spark, open_table
from spark_histtest._api.period_profiles import PeriodProfiler, Read, periods_opener
from spark_histtest._columns.spans import Times
from spark_histtest._monitor.backfill import Backfill, WholeSource, plan_backfill
from spark_histtest._monitor.checks.base import RunContext, Sensitivity
from spark_histtest._monitor.history import (
    PeriodProfile,
    key_columns,
    lacks_columns,
    rows_of,
    selection_after,
    selection_of_profile,
    with_other_columns,
)
from spark_histtest._monitor.incomplete import (
    UNDER_WAY_NOTE,
    as_under_way,
    notes_on_rows_without_a_period,
    with_misdated_rows,
)
from spark_histtest._monitor.past import Past, StoredHistory
from spark_histtest._monitor.periods import UTC, Period
from spark_histtest._monitor.request import MonitorRequest, refuse_other_periods
from spark_histtest._monitor.row_counter import OpenPeriods
from spark_histtest._monitor.run import as_skipped, judge_period, with_owners_word
from spark_histtest._monitor.verdicts import StoredVerdicts, Verdicts
from spark_histtest._results.model import REJECT, Record
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._results.wording import counted, first_few
from spark_histtest._table.selection import Selection
from spark_histtest._table.table import Table

# The rows that are sampled of each period and group, in a history that begins with its whole window. With the usual
# number, a first run would sample 36 times the rows of one profile. docs/accuracy.md shows how little more rows add.
_BACKFILL_ROWS = 10_000

# Takes the table, today's period and the window's profiles, and raises an error if those are of another table.
CheckTable = Callable[[Table, Period, Mapping[Period, ProfileRecord]], None]


# Returns for each span of time a hash of its files, or None if the table is not partitioned by time.
HashFiles = Callable[[Times], Sequence[str] | None]
_MOST_NAMED_PERIODS = 4  # in a note


class MonitorOutput(NamedTuple):
    """What a run returns. The caller stores what is new."""

    today: Period
    results: list[Record]  # of today
    earlier_results: list[Record]  # of the periods that had changed or were passed over
    new_profiles: dict[Period, ProfileRecord]
    new_verdicts: dict[Period, StoredVerdicts]
    newly_skipped: set[Period]
    newly_accepted: set[Period]
    no_longer_accepted: set[Period]  # they were loaded again, with another fault

    @property
    def reported(self) -> list[Record]:
        """The results of the run: today's, and then the rejects of the earlier periods."""
        return [*self.results, *(result for result in self.earlier_results if result.verdict == REJECT)]


def run_monitor(
    read: Read,
    request: MonitorRequest,
    stored: StoredHistory,
    selection: Selection,
    check: CheckTable = lambda *_: None,
    hash_files: HashFiles = lambda _: None,
) -> MonitorOutput:
    """Profile the table that `read` gives, and judge the requested period against those before it."""
    night = _Night(request, stored, selection)
    return night.on_whole_table(read, check, hash_files) if request.period_by else night.on_todays_rows(read, check)


def run_monitor_on_profile(
    profile: ProfileRecord, request: MonitorRequest, stored: StoredHistory, selection: Selection
) -> list[Record]:
    """The results for a period whose profile is given. No table is read."""
    return _Night(request, stored, selection).on_profile(profile, selection_of_profile(profile, selection))


class _Night:
    """One run, with the request and the history both on one schedule."""

    def __init__(self, request: MonitorRequest, stored: StoredHistory, selection: Selection) -> None:
        latest = stored.latest_profile(None if stored.is_kept else request.period)
        request = request.settled(next((profile.time_zone for profile in latest.values()), None))
        self._is_kept = stored.is_kept
        marked_skipped, marked_accepted = (
            set(map(request.stored_as, marks)) for marks in (stored.skipped, stored.accepted)
        )
        self._newly_skipped = set(request.skipped) - marked_skipped
        self._newly_accepted = set(request.accepted) - marked_accepted
        self._no_longer_accepted: set[Period] = set()
        self._request = replace(request, skipped={*request.skipped, *marked_skipped})
        stored = replace(stored, profiles=stored.profiles.renamed(request.stored_as))
        self._stored = stored.profiles
        self._selection = selection_after(stored.latest_profile(request.period), selection)
        accepted = {*request.accepted, *marked_accepted}
        load_verdicts = stored.verdicts.renamed(request.stored_as).get
        self._verdicts = Verdicts(load_verdicts, accepted, is_hourly=request.schedule.every == "hour")
        self._past = self._new_past()

    def _new_past(self) -> Past:
        return Past(self._stored, self._verdicts, self._request.skipped, self._selection, self._request.delta)

    def on_profile(self, profile: ProfileRecord, selection: Selection) -> list[Record]:
        assert self._request.period is not None
        self._selection = selection
        self._past = self._new_past()
        return self._results(self._request.period, profile, engine=None)

    def on_todays_rows(self, read: Read, check: CheckTable) -> MonitorOutput:
        """A run without `period_by`: all the source's rows are today's."""
        today = self._request.period
        assert today is not None
        source = read(None)
        with open_table(source) as table:
            check(table, today, self._past.profiles(self._past.window_before(today)))
            profile = self._past.history_before(today).profile_of(table, self._selection)
        results = self._results(today, profile, _engine_name(source), self._replacement_notes(today))
        return self._output(today, results, [], {today: self._to_store(today, profile)})

    def on_whole_table(self, read: Read, check: CheckTable, hash_files: HashFiles) -> MonitorOutput:
        """A run with `period_by`: today and the earlier periods that need it are profiled from the table."""
        request = self._request
        refuse_other_periods(request, self._stored)
        open_periods = periods_opener(read, request, self._selection)
        source = WholeSource(open_periods, lambda spans: hash_files(Times(request.period_by, spans)))
        plan = plan_backfill(source, request, self._stored, self._verdicts, self._is_outdated)
        profiles = self._profiles(plan, open_periods, check)
        today, engine = plan.today, _engine_name(plan.source)

        to_store = {
            period: self._to_store(period, profile, period in plan.changed) for period, profile in profiles.items()
        }
        for period, profile in to_store.items():
            self._past.add(period, profile)
        of_tonight = replace(
            plan.contents[today], misdated_rows=plan.misdated_rows, has_earlier_rows=plan.has_earlier_rows
        )
        for period, contents in (plan.contents | {today: of_tonight}).items():
            self._verdicts.enter_contents(period, contents)

        earlier_results = []
        for period in sorted({*plan.changed, *plan.passed_over}):
            why = "has changed since it was stored" if period in plan.changed else "was passed over since the last run"
            earlier_results += self._results(
                period, profiles[period], engine, [f"{period} {why}."], has_changed=period in plan.changed
            )

        is_under_way = request.schedule.after(today).start.replace(tzinfo=UTC) > dt.datetime.now(UTC)
        notes = [*_backfill_notes(plan), *notes_on_rows_without_a_period(plan, ",".join(request.period_by))]
        notes += [UNDER_WAY_NOTE] if is_under_way else self._replacement_notes(today)
        results = self._results(today, profiles[today], engine, notes, plan, is_under_way)
        output = self._output(today, results, earlier_results, to_store)
        if is_under_way:
            del output.new_profiles[today]
            output.new_verdicts.pop(today, None)
        return output

    def _profiles(self, plan: Backfill, open_periods: OpenPeriods, check: CheckTable) -> dict[Period, ProfileRecord]:
        """The profiles of the plan's periods, with their text read as that of the stored ones was."""
        window, selection = self._stored.get(plan.stored_window), self._selection
        if len(plan.with_rows) > 1 and not any(profile.columns for profile in window.values()):
            selection = replace(selection, sample_rows=_BACKFILL_ROWS)
        with open_table(plan.source) as table:
            check(table, plan.today, window)
        profiler = PeriodProfiler(
            open_periods, self._request.schedule, self._past.history_before(plan.today), selection
        )
        return profiler.profiles(plan.source, plan.with_rows, plan.to_profile)

    def _is_outdated(self, profile: ProfileRecord) -> bool:
        is_cut_otherwise = profile.every is not None and profile.time_zone != self._request.time_zone
        return (
            is_cut_otherwise
            or key_columns(profile) != key_columns(self._selection)
            or lacks_columns(profile, self._selection)
        )

    def _to_store(self, period: Period, profile: ProfileRecord, has_changed: bool = False) -> ProfileRecord:
        """The profile with its time zone, and with the stored columns that this run does not cover."""
        profile = replace(profile, time_zone=self._request.time_zone)
        old = self._stored.get([period]).get(period) if self._is_kept and not has_changed else None
        return with_other_columns(profile, old, self._selection) if old else profile

    def _has_other_rows(self, period: Period, profile: ProfileRecord) -> bool:
        return self._is_kept and any(rows_of(old) != rows_of(profile) for old in self._stored.get([period]).values())

    def _replacement_notes(self, today: Period) -> list[str]:
        return (
            [f"The stored profile of {today} was replaced."] if today in self._stored.periods and self._is_kept else []
        )

    def _results(
        self,
        period: Period,
        profile: ProfileRecord,
        engine: str | None,
        notes: Sequence[str] = (),
        plan: Backfill | None = None,
        is_under_way: bool = False,
        has_changed: bool = False,
    ) -> list[Record]:
        """One period's results. They are inconclusive if it is a period to skip. `plan` is given for today."""
        request = self._request
        if period.local.utcoffset() and not period.is_named_locally:
            notes = [f"Periods are named in UTC. This one begins at {period.local.isoformat()}.", *notes]
        history = self._past.history_before(period)
        history = replace(history, notes=(*notes, *history.notes))
        run = RunContext.of(
            PeriodProfile.of(period, profile), history, Sensitivity(request.delta, request.smallest_changes), engine
        )
        request.smallest_changes.refuse_unknown_columns(
            name for old in (*run.earlier, run.today) for name in old.decoded.columns
        )
        rejected_before = self._verdicts.changes(period)
        if has_changed:
            self._verdicts.forget(period)
        results = judge_period(run, self._selection)
        is_reloaded = has_changed or self._has_other_rows(period, profile)
        has_new_faults = is_reloaded and not self._verdicts.changes(period) <= rejected_before
        if has_new_faults and period in self._verdicts.accepted and period not in request.accepted:
            self._verdicts.accepted -= {period}  # the owner accepted what it held before
            self._no_longer_accepted.add(period)
        if period in request.skipped:
            return [as_skipped(result) for result in results]
        if plan is not None:
            results[0] = with_misdated_rows(run, results[0], plan.misdated_rows)
            results = as_under_way(results, plan.has_times_of_day) if is_under_way else results
        return [with_owners_word(run, result) for result in results]

    def _output(
        self, today: Period, results: list[Record], earlier: list[Record], profiles: dict[Period, ProfileRecord]
    ) -> MonitorOutput:
        verdicts = {period.named_like(today): stored for period, stored in self._verdicts.changed().items()}
        return MonitorOutput(
            today,
            results,
            earlier,
            profiles,
            verdicts,
            self._newly_skipped,
            self._newly_accepted,
            self._no_longer_accepted,
        )


def _backfill_notes(plan: Backfill) -> list[str]:
    """The notes that tell the user of earlier periods that were profiled."""
    notes = []
    if lacking := len(plan.to_profile) - 1 - len(plan.changed):
        notes.append(f"The history lacked {counted(lacking, 'earlier period')}, which came from the table.")
    if plan.changed:
        periods = first_few(list(map(str, plan.changed)), _MOST_NAMED_PERIODS)
        notes.append(
            f"The table has changed in {periods}, which {'was' if len(plan.changed) == 1 else 'were'} judged again."
        )
    return notes


def _engine_name(source: Any) -> str:
    return "spark" if is_spark(source) else "local"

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
from spark_histtest._monitor.backfill import Backfill, HashFiles, plan_backfill
from spark_histtest._monitor.checks.base import RunContext, Sensitivity
from spark_histtest._monitor.history import (
    History,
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
# number, a first run would sample 36 times the rows of one profile. More rows add little to what is caught.
_BACKFILL_ROWS = 10_000
_MOST_NAMED_PERIODS = 4  # in a note

# Takes the table, today's period and the window's profiles, and raises an error if those are of another table.
CheckTable = Callable[[Table, Period, Mapping[Period, ProfileRecord]], None]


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
    return _Night(request, stored, selection, profile).on_profile(profile)


class _Night:
    """One run, with the request and the history both on one schedule."""

    def __init__(
        self,
        request: MonitorRequest,
        stored: StoredHistory,
        selection: Selection,
        read_as: ProfileRecord | None = None,
    ) -> None:
        """`read_as` is today's profile, if that is given. Otherwise the history says how the table is read."""
        latest = stored.latest_profile(None if stored.is_kept else request.period)
        request = request.settled(next((profile.time_zone for profile in latest.values()), None))
        marked_skipped = set(map(request.stored_as, stored.skipped))
        marked_accepted = set(map(request.stored_as, stored.accepted))
        self._newly_skipped = set(request.skipped) - marked_skipped
        self._newly_accepted = set(request.accepted) - marked_accepted
        self._request = replace(request, skipped={*request.skipped, *marked_skipped})
        self._is_kept = stored.is_kept
        stored = replace(stored, profiles=stored.profiles.renamed(request.stored_as))
        self._stored = stored.profiles
        if read_as is None:
            self._selection = selection_after(stored.latest_profile(request.period), selection)
        else:
            self._selection = selection_of_profile(read_as, selection)
        accepted = {*request.accepted, *marked_accepted}
        load_verdicts = stored.verdicts.renamed(request.stored_as).get
        self._verdicts = Verdicts(load_verdicts, accepted, is_hourly=request.schedule.every == "hour")
        self._past = Past(self._stored, self._verdicts, self._request.skipped, self._selection, request.delta)

    def on_profile(self, profile: ProfileRecord) -> list[Record]:
        """A run that reads no table."""
        today = self._request.period
        assert today is not None
        run = self._run_of(today, profile, self._past.history_before(today), engine=None, notes=())
        return self._with_owners_word(run, self._judge(run))

    def on_todays_rows(self, read: Read, check: CheckTable) -> MonitorOutput:
        """A run without `period_by`: all the source's rows are today's."""
        today = self._request.period
        assert today is not None
        source = read(None)
        with open_table(source) as table:
            check(table, today, self._past.profiles(self._past.window_before(today)))
            history = self._past.history_before(today)
            profile = history.profile_of(table, self._selection)
        run = self._run_of(today, profile, history, _engine_name(source), self._replacement_notes(today))
        results = self._with_owners_word(run, self._judge(run))
        return self._output(today, results, [], {today: self._to_store(today, profile)})

    def on_whole_table(self, read: Read, check: CheckTable, hash_files: HashFiles) -> MonitorOutput:
        """A run with `period_by`: today and the earlier periods that need it are profiled from the table."""
        request = self._request
        refuse_other_periods(request, self._stored)
        open_periods = periods_opener(read, request, self._selection)
        plan = plan_backfill(open_periods, hash_files, request, self._stored, self._verdicts, self._is_outdated)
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
            has_changed = period in plan.changed
            why = "has changed since it was stored" if has_changed else "was passed over since the last run"
            history = self._past.history_before(period)
            run = self._run_of(period, profiles[period], history, engine, [f"{period} {why}."])
            earlier_results += self._with_owners_word(run, self._judge(run, has_changed))

        is_under_way = request.schedule.after(today).start.replace(tzinfo=UTC) > dt.datetime.now(UTC)
        notes = [*_backfill_notes(plan), *notes_on_rows_without_a_period(plan, ",".join(request.period_by))]
        notes += [UNDER_WAY_NOTE] if is_under_way else self._replacement_notes(today)
        run = self._run_of(today, profiles[today], self._past.history_before(today), engine, notes)
        results = self._judge(run)
        if today not in request.skipped:
            results[0] = with_misdated_rows(run, results[0], plan.misdated_rows)
        if is_under_way:
            results = as_under_way(results, plan.has_times_of_day)
        output = self._output(today, self._with_owners_word(run, results), earlier_results, to_store)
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

    def _replacement_notes(self, today: Period) -> list[str]:
        is_replaced = self._is_kept and today in self._stored.periods
        return [f"The stored profile of {today} was replaced."] if is_replaced else []

    def _run_of(
        self, period: Period, profile: ProfileRecord, history: History, engine: str | None, notes: Sequence[str]
    ) -> RunContext:
        """The inputs by which one period is judged. The `notes` go into each of its results."""
        if period.local.utcoffset() and not period.is_named_locally:
            notes = [f"Periods are named in UTC. This one begins at {period.local.isoformat()}.", *notes]
        history = replace(history, notes=(*notes, *history.notes))
        changes = self._request.smallest_changes
        run = RunContext.of(
            PeriodProfile.of(period, profile), history, Sensitivity(self._request.delta, changes), engine
        )
        changes.refuse_unknown_columns(name for old in (*run.earlier, run.today) for name in old.decoded.columns)
        return run

    def _judge(self, run: RunContext, has_changed: bool = False) -> list[Record]:
        """The results of the run's period. If that was loaded again, an earlier acceptance of it may be revoked."""
        period = run.today.period
        old_rejects = self._verdicts.rejects(period)
        if has_changed:
            self._verdicts.forget(period)
        results = judge_period(run, self._selection)
        is_reloaded = has_changed or self._has_other_rows(period, run.today.profile)
        if is_reloaded and period not in self._request.accepted:
            self._verdicts.revoke_if_newly_faulty(period, old_rejects)
        return results

    def _has_other_rows(self, period: Period, profile: ProfileRecord) -> bool:
        return self._is_kept and any(rows_of(old) != rows_of(profile) for old in self._stored.get([period]).values())

    def _with_owners_word(self, run: RunContext, results: Sequence[Record]) -> list[Record]:
        """The results as they stand if the owner has skipped or accepted their period."""
        if run.today.period in self._request.skipped:
            return [as_skipped(result) for result in results]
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
            self._verdicts.revoked,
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

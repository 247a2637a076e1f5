"""Planning a run of `monitor` with `period_by`, where the source is the whole table and the history may have gaps.

Besides today, it must profile the window's periods that the history lacks, those that were passed over since the last
run, and those that have changed since they were stored.

A change shows in the names and sizes of a period's files, if the table is partitioned by time, and else in its number
of rows. Rows that have only expired are no change.
"""

from __future__ import annotations

import datetime as dt
import functools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from spark_histtest._columns.spans import Times
from spark_histtest._errors import NoRows
from spark_histtest._monitor.history import rows_of
from spark_histtest._monitor.past import StoredProfiles, count_empty
from spark_histtest._monitor.periods import HOURS_PER_DAY, MAX_WINDOW_GROWTH, UTC, Period, window_before, window_size
from spark_histtest._monitor.request import MonitorRequest
from spark_histtest._monitor.row_counter import FIRST_LIKELY_TIME, OpenPeriods, RowCounter
from spark_histtest._monitor.schedule import Schedule
from spark_histtest._monitor.verdicts import Contents, Verdicts
from spark_histtest._results.profile_model import ProfileRecord

# Returns for each span of time a hash of its files, or None if the table is not partitioned by time.
HashFiles = Callable[[Times], Sequence[str] | None]


@dataclass(frozen=True)
class Backfill:
    """The plan of a run: which period is judged, and which periods must be profiled from the table."""

    today: Period
    stored_window: list[Period]  # the earlier periods whose stored profiles serve
    to_profile: list[Period]  # the other earlier periods that are needed, and then today
    changed: list[Period]  # those of them whose rows are not the stored ones
    passed_over: list[Period]  # and those that lie between the last run and today
    with_rows: list[Period]  # the periods of `to_profile` that are not empty
    source: Any  # their rows, each with the index of its period in `with_rows`
    contents: dict[Period, Contents]  # what the table holds of each period that was counted
    rows_without_time: int
    misdated_rows: int
    has_earlier_rows: bool
    has_times_of_day: bool


def plan_backfill(
    open_periods: OpenPeriods,
    hash_files: HashFiles,
    request: MonitorRequest,
    stored: StoredProfiles,
    verdicts: Verdicts,
    is_outdated: Callable[[ProfileRecord], bool],
) -> Backfill:
    """Plan the run for the requested period or, without one, for the latest period that has rows and is over.

    `is_outdated` says whether a stored profile was made with other options, so that a new one would serve better.
    """
    schedule, delta = request.schedule, request.delta
    counter = RowCounter(open_periods, schedule)
    today = request.period or _latest_with_rows(counter, schedule, stored)
    # An hourly window takes the same hour of many days.
    periods_in_window = window_size(delta) * (HOURS_PER_DAY if schedule.every == "hour" else 1)
    earlier = schedule.before(today, MAX_WINDOW_GROWTH * periods_in_window)
    candidates = [period for period in earlier if period not in request.skipped]
    last_run = max(stored.periods, default=today)  # in a retry or a backfill, nothing was passed over
    passed_over = [period for period in candidates[-periods_in_window:] if period > last_run]

    known = window_before(today, stored.periods.intersection(candidates), delta, partial(count_empty, stored))
    profiles = stored.get(known)
    verdicts.load(profiles)
    stored = stored.without(set(known) - set(profiles))  # those are damaged
    outdated = [period for period, profile in profiles.items() if is_outdated(profile)]
    files = _hashes_of(hash_files, request, known)
    stored_window = _StoredWindow(profiles, outdated, verdicts, files, counter)
    counter.count([*stored_window.to_count, *passed_over], along_with=[today])
    changed = stored_window.changed(earlier[-1], request.time_zone)
    counted = stored_window.unexpired
    stored = stored.without([*changed, *filter(stored_window.has_rows, outdated)])

    window = _choose_window(today, candidates, delta, stored, counter)
    needed = {*window, *changed, *passed_over}
    # An earlier period that is judged needs its own window. The first ones' windows hold all that the later ones need.
    for period in (*sorted(changed)[:1], *passed_over[: periods_in_window // window_size(delta)]):
        needed.update(_choose_window(period, [old for old in candidates if old < period], delta, stored, counter))
    lacking = sorted(needed - stored.periods)
    counter.count([*lacking, today])

    if counter.rows_without_time and not (counter.rows or profiles or counter.misdated_rows):
        raise NoRows("no row has a time in period_by; name dates or timestamps, or numbers such as 20260301")

    # A source that begins later, such as an export of the last week, does not show that earlier periods were empty.
    first_with_rows = min(filter(stored_window.has_rows, (*profiles, *lacking)), default=today)
    to_profile = [*(period for period in lacking if period >= first_with_rows or period in changed), today]
    with_rows = [period for period in to_profile if counter.rows[period]]
    table = counter.table_with(with_rows)
    files |= _hashes_of(hash_files, request, to_profile)
    return Backfill(
        today,
        stored_window=[period for period in window if period in stored.periods],
        to_profile=to_profile,
        changed=changed,
        passed_over=[period for period in passed_over if period in to_profile],
        with_rows=with_rows,
        source=table.in_periods([schedule.span(period) for period in with_rows]),
        contents={period: stored_window.contents(period) for period in (*counted, *to_profile)},
        rows_without_time=counter.rows_without_time,
        misdated_rows=counter.misdated_rows if today.start.year > FIRST_LIKELY_TIME.year else 0,
        has_earlier_rows=first_with_rows < today,
        has_times_of_day=table.type.units.has_clock,
    )


def _hashes_of(hash_files: HashFiles, request: MonitorRequest, periods: Sequence[Period]) -> dict[Period, str]:
    """The hash of each period's files. Empty unless the table is partitioned by time."""
    spans = [request.schedule.span(period) for period in periods]
    hashes = hash_files(Times(request.period_by, spans)) if periods else None
    return dict(zip(periods, hashes, strict=True)) if hashes else {}


def _choose_window(
    today: Period, candidates: Sequence[Period], delta: float, stored: StoredProfiles, counter: RowCounter
) -> list[Period]:
    """The candidates that make up today's window. It grows for each empty period, so rows are counted as it goes."""

    def unstored(periods: Sequence[Period]) -> list[Period]:
        return [period for period in periods if period not in stored.periods]

    def count_all_empty(periods: Sequence[Period]) -> int:
        to_count = unstored(periods)
        if not counter.has_counted:
            counter.count([*to_count, today])
        else:  # The window may be growing. One more pass over the table must do for however far it grows.
            counter.count(to_count, along_with=unstored(candidates))
        return count_empty(stored, periods) + sum(not counter.rows[period] for period in to_count)

    # The periods before the table's first rows look empty too. So find where it begins, and choose again from there.
    provisional = window_before(today, candidates, delta, count_all_empty)
    first = min((period for period in provisional if period in stored.periods or counter.rows[period]), default=today)
    return window_before(today, [period for period in candidates if period >= first], delta, count_all_empty)


def _latest_with_rows(counter: RowCounter, schedule: Schedule, stored: StoredProfiles) -> Period:
    """The latest period that has rows and is over.

    It is sought from the latest stored period on, and only then in the whole table.
    """
    (last_over,) = schedule.before(schedule.period_at(dt.datetime.now(UTC)), 1)
    latest_stored = max((period for period in stored.periods if period <= last_over), default=None)
    if latest_stored is not None:
        counter.count_range(schedule.period_of(latest_stored), last_over)
    if not counter.rows:
        counter.count_range(None, last_over)
    if not counter.rows and counter.rows_without_time:
        raise NoRows(
            f"{counter.rows_without_time:,} rows have no time in the column that period_by names, and no other row lies"
            " in a period that is over; name a column of dates or timestamps"
        )
    if not counter.rows:
        raise NoRows(
            "the table has no rows, or none in a period that is over; check the source, any filter and the column that"
            " period_by names, or give a period"
        )
    return max(counter.rows)


@dataclass(frozen=True, eq=False)
class _StoredWindow:
    """The stored periods of a window, beside the table. The `counter` must count `to_count` before the rest is used."""

    profiles: Mapping[Period, ProfileRecord]
    outdated: Collection[Period]  # those whose profile was made with other options
    verdicts: Verdicts
    files: Mapping[Period, str]  # a hash of each period's files now; empty unless the table is partitioned by time
    counter: RowCounter

    @functools.cached_property
    def to_count(self) -> list[Period]:
        """The periods whose files do not show that their profile still serves."""
        return [period for period in self.profiles if period in self.outdated or not self._has_same_files(period)]

    def contents(self, period: Period) -> Contents:
        """What the table holds of any period that was counted."""
        return Contents(self.counter.rows[period], self.files.get(period))

    def has_rows(self, period: Period) -> bool:
        is_as_stored = period in self.profiles and period not in self.to_count
        return bool(self.profiles[period].columns if is_as_stored else self.counter.rows[period])

    @property
    def unexpired(self) -> list[Period]:
        """The counted periods, but for those that have lost rows at the table's old end, as to a rule of retention."""
        oldest = min(filter(self.has_rows, self.profiles), default=None)
        return [
            period
            for period in self.to_count
            if (oldest and period > oldest) or self.counter.rows[period] >= rows_of(self.profiles[period])
        ]

    def changed(self, yesterday: Period, time_zone: str | None) -> list[Period]:
        """The periods whose rows are not the stored ones. One that was cut in another time zone is only outdated."""
        changed = [
            period
            for period in self.unexpired
            if self._differs(period) and (period not in self.outdated or self.profiles[period].time_zone == time_zone)
        ]
        return [*changed, yesterday] if yesterday not in changed and self._was_overwritten(yesterday) else changed

    def _has_same_files(self, period: Period) -> bool:
        stored = self.verdicts.contents(period)
        return stored is not None and period in self.files and stored.files == self.files[period]

    def _differs(self, period: Period) -> bool:
        """Whether a period is not as it was stored. If its contents were not noted, its profile tells its rows."""
        stored, now, profile = self.verdicts.contents(period), self.contents(period), self.profiles[period]
        if stored is not None:
            return stored.rows != now.rows or (bool(stored.files and now.files) and stored.files != now.files)
        if profile.distinct_by:  # the profile then has fewer rows than the table
            return bool(profile.columns) != bool(now.rows)
        return rows_of(profile) != now.rows

    def _was_overwritten(self, yesterday: Period) -> bool:
        """Whether a table that kept earlier periods has lost even the one before today."""
        if yesterday not in self.profiles or self.has_rows(yesterday):
            return False
        stored = self.verdicts.contents(yesterday)
        return bool(stored and stored.rows and stored.has_earlier_rows)

"""Planning a run of `monitor` with `period_by`, where the source is the whole table and the history may have gaps.

`plan_backfill` returns a `Backfill`: today's period, and the periods that must be profiled from the table. Those are
the window's periods that the history lacks, those that were passed over since the last run, and those that have
changed since they were stored. A change shows in the names and sizes of a period's files, if the table is partitioned
by time, and else in its number of rows.
"""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.spans import Span, has_zone, joined
from spark_histtest._errors import ArgumentError, NoRows
from spark_histtest._monitor.history import rows_of
from spark_histtest._monitor.periods import HOURS_PER_DAY, MAX_WINDOW_GROWTH, UTC, Period, window_before, window_size
from spark_histtest._monitor.request import MonitorRequest
from spark_histtest._monitor.schedule import Schedule
from spark_histtest._monitor.stored import StoredProfiles, count_empty
from spark_histtest._monitor.verdicts import Contents, Verdicts
from spark_histtest._results.profile_model import ProfileRecord

_EARLIEST_SECOND, _LAST_SECOND = -62_000_000_000, 250_000_000_000  # since 1970: about the ends of Python's dates
# A row is misdated if its time is before this, as that of a 0 is, or further ahead than this.
_FIRST_LIKELY_TIME = dt.datetime(1971, 1, 1, tzinfo=UTC)
_LONGEST_LEAD = dt.timedelta(days=365)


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


# Takes spans of time, and returns for each a hash of its files, which is empty if it has none. The result is None if
# the table is not partitioned by time.
HashFiles = Callable[[Sequence[Span]], Sequence[str] | None]


class WholeSource(NamedTuple):
    """The ways to look at a table that holds all periods."""

    open_table: OpenTable
    hash_files: HashFiles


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
    source: WholeSource,
    request: MonitorRequest,
    stored: StoredProfiles,
    verdicts: Verdicts,
    is_outdated: Callable[[ProfileRecord], bool],
) -> Backfill:
    """Plan the run for the requested period or, without one, for the latest period that has rows and is over.

    `is_outdated` says whether a stored profile was made with other options, so that a new one would serve better.
    """
    schedule, delta = request.schedule, request.delta
    counter = _RowCounter(source.open_table, schedule)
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
    hashed = sorted({*known, *passed_over, *candidates[-MAX_WINDOW_GROWTH * window_size(delta) :], today})
    files = dict(zip(hashed, source.hash_files(list(map(schedule.span, hashed))) or (), strict=False))
    doubtful = [period for period in profiles if period in outdated or not _has_same_files(verdicts, period, files)]
    counter.count([*doubtful, *passed_over], along_with=[today])

    def has_rows(period: Period) -> bool:
        is_as_stored = period in profiles and period not in doubtful
        return bool(profiles[period].columns if is_as_stored else counter.rows[period])

    changed = [
        period
        for period in doubtful
        if _has_changed(verdicts.contents(period), Contents(counter.rows[period], files.get(period)), profiles[period])
    ]
    changed = _without_expired(changed, min(filter(has_rows, profiles), default=today), counter, profiles)
    changed = [
        period for period in changed if profiles[period].time_zone == request.time_zone or period not in outdated
    ]
    changed += _emptied_since_last_night(earlier[-1], changed, has_rows, profiles, verdicts)
    stored = stored.without([*changed, *filter(has_rows, outdated)])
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
    first_with_rows = min(filter(has_rows, (*profiles, *lacking)), default=today)
    to_profile = [*(period for period in lacking if period >= first_with_rows or period in changed), today]
    with_rows = [period for period in to_profile if counter.rows[period]]
    table = counter.table_with(with_rows)
    as_stored = [
        period for period in doubtful if period > first_with_rows or counter.rows[period] == rows_of(profiles[period])
    ]
    return Backfill(
        today,
        stored_window=[period for period in window if period in stored.periods],
        to_profile=to_profile,
        changed=changed,
        passed_over=[period for period in passed_over if period in to_profile],
        with_rows=with_rows,
        source=table.in_periods([schedule.span(period) for period in with_rows]),
        contents={period: Contents(counter.rows[period], files.get(period)) for period in (*as_stored, *to_profile)},
        rows_without_time=counter.rows_without_time,
        misdated_rows=counter.misdated_rows if today.start.year > _FIRST_LIKELY_TIME.year else 0,
        has_earlier_rows=first_with_rows < today,
        has_times_of_day=table.type.units.has_clock,
    )


def _has_same_files(verdicts: Verdicts, period: Period, files: Mapping[Period, str]) -> bool:
    stored = verdicts.contents(period)
    return stored is not None and period in files and stored.files == files[period]


def _has_changed(stored: Contents | None, now: Contents, profile: ProfileRecord) -> bool:
    """Whether a period is not as it was stored. If its contents were not noted, its profile tells its rows."""
    if stored is not None:
        return stored.rows != now.rows or (bool(stored.files and now.files) and stored.files != now.files)
    if profile.distinct_by:  # the profile then has fewer rows than the table
        return bool(profile.columns) != bool(now.rows)
    return rows_of(profile) != now.rows


def _without_expired(
    changed: Sequence[Period], first_with_rows: Period, counter: _RowCounter, profiles: Mapping[Period, ProfileRecord]
) -> list[Period]:
    """The changed periods, but for those that have lost rows at the table's old end, as to a rule of retention."""
    return [
        period
        for period in changed
        if period > first_with_rows or counter.rows[period] >= max(rows_of(profiles[period]), 1)
    ]


def _emptied_since_last_night(
    yesterday: Period,
    changed: Sequence[Period],
    has_rows: Callable[[Period], bool],
    profiles: Mapping[Period, ProfileRecord],
    verdicts: Verdicts,
) -> list[Period]:
    """The period before today, if a table that kept earlier periods has lost even that. It was overwritten."""
    if yesterday in changed or yesterday not in profiles or has_rows(yesterday):
        return []
    contents = verdicts.contents(yesterday)
    return [yesterday] if contents and contents.rows and contents.has_earlier_rows else []


def _choose_window(
    today: Period, candidates: Sequence[Period], delta: float, stored: StoredProfiles, counter: _RowCounter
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


def _latest_with_rows(counter: _RowCounter, schedule: Schedule, stored: StoredProfiles) -> Period:
    """The latest period that has rows and is over.

    It is sought from the latest stored period on, and only then in the whole table.
    """
    (last_over,) = schedule.before(schedule.period_at(dt.datetime.now(UTC)), 1)
    latest_stored = max((period for period in stored.periods if period <= last_over), default=None)
    if latest_stored is not None:
        counter.count_range(schedule.period_of(latest_stored), last_over)
    if not counter.rows:
        counter.count_range(None, last_over)
    if not counter.rows:
        raise NoRows(
            "no row lies in a period that is over, by the column that period_by names; check it, or give a period"
        )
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
        return self._open_table(self._spans_of(periods))

    def _spans_of(self, periods: Iterable[Period]) -> list[Span]:
        """The fewest spans of time that cover these periods."""
        return joined(map(self._schedule.span, sorted(periods)))

    def _is_counted(self, period: Period) -> bool:
        return any(covers(period) for _, covers in self._passes)

    def _run_pass(self, spans: Sequence[Span], covers: Callable[[Period], bool]) -> None:
        """Open these spans of the table, and enter their row counts in `rows`."""
        too_late = dt.datetime.now(UTC) + _LONGEST_LEAD
        is_first_pass = not self._passes
        table = self._open_table(_with_unlikely_times(spans, too_late) if is_first_pass else spans)
        if self._schedule.every == "hour" and table.type.units.kind == "date":
            raise ArgumentError("every is 'hour', but period_by names a column of dates; name one of timestamps")
        is_zoned = has_zone(table.type)
        rows_by_seconds, self.rows_without_time = table.rows_by_time(self._schedule.resolution(is_zoned))
        rows_by_period = Counter[Period]()
        for seconds, rows in rows_by_seconds.items():
            if is_first_pass and not _FIRST_LIKELY_TIME.timestamp() <= seconds < too_late.timestamp():
                self.misdated_rows += rows
            if _EARLIEST_SECOND <= seconds <= _LAST_SECOND:
                rows_by_period[self._schedule.period_of_seconds(seconds, is_zoned)] += rows
        self.rows |= Counter({period: rows for period, rows in rows_by_period.items() if covers(period)})
        self._passes.append(_Pass(table, covers))


def _with_unlikely_times(spans: Sequence[Span], too_late: dt.datetime) -> list[Span]:
    """The spans with those of the times that are too early and too late, where these do not overlap them."""
    start, stop = spans[0].start, spans[-1].stop
    early = [Span(None, _FIRST_LIKELY_TIME)] if start and start > _FIRST_LIKELY_TIME + _LONGEST_LEAD else []
    late = [Span(too_late, None)] if stop and stop < too_late - dt.timedelta(days=1) else []
    return [*early, *spans, *late]

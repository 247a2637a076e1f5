"""The checks of the rows: their number in the table and in each group, and a double load.

A row count is mostly scored like any other metric. But two rules come first if today is empty: the feed may have
stopped, or it may be usual for it to have no rows on such a day. An empty period says nothing of how many rows a load
has, so earlier empty periods are not scored, unless loads are so small that they can be empty by chance.

A double load shows in the values, whose counts then share a factor. So it is found whatever the number of rows does,
and needs only one earlier period.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_histtest._columns.group_names import Names
from spark_histtest._monitor.alarms import CalibratedSeries, CheckScores
from spark_histtest._monitor.checks.base import Check, RunContext, rejected, too_little_history
from spark_histtest._monitor.forecasts import RECENT_PERIODS, ForecastModel
from spark_histtest._monitor.history import PeriodProfile
from spark_histtest._monitor.metrics.column import MIN_PERIODS, MIN_ROWS_FACTOR, MIN_ROWS_NEVER_EMPTY
from spark_histtest._monitor.periods import Window
from spark_histtest._monitor.scores import AnomalyScores
from spark_histtest._monitor.series import CountTransform, MetricDescription, Series
from spark_histtest._monitor.series_report import periods_phrase
from spark_histtest._monitor.verdicts import CheckSubject
from spark_histtest._profile.baseline import group_values
from spark_histtest._profile.double_load import DoubleLoadCheck, double_load_sentence
from spark_histtest._results.model import ACCEPT, REJECT, Evidence, Group, Record, RowCounts
from spark_histtest._stats.arrays import Floats, Indices, Mask

_PERIODS_PER_GAP = 8  # a feed is irregular if it has a gap for this many periods that should have rows, and several
_GAP_FACTOR = 2  # a feed has stopped only once it is empty for this multiple of its longest earlier gap


class _EmptyPrecedents(NamedTuple):
    """The earlier periods that make it usual for today to be empty."""

    is_comparable: Mask  # for each earlier period, whether it is like today
    empty: int  # how many of the comparable periods had no rows


def row_count_checks(run: RunContext, only: Collection[CheckSubject] | None = None) -> list[Check]:
    """The check of the table's number of rows, and then one for each group that any period of the window has.

    A group's series begins in the first period that has the group, and is 0 in later periods that lack it. Half of
    delta goes to the table, and the groups share the other half.
    """
    rows_by_period = [profile.rows for profile in (*run.earlier, run.today)]
    delta = run.sensitivity.delta
    totals = [sum(rows.values()) for rows in rows_by_period]
    checks = [_row_count_check(run, None, totals, delta / 2)] if only is None or CheckSubject(None, ()) in only else []

    all_names = dict.fromkeys(names for rows in reversed(rows_by_period) for names in rows)  # today's come first
    groups = [names for names in all_names if names]  # an ungrouped table has one group without names
    for names in groups:
        if only is not None and CheckSubject(None, names) not in only:
            continue
        first = next(position for position, rows in enumerate(rows_by_period) if names in rows)
        counts = [rows.get(names, 0) for rows in rows_by_period[first:]]
        group = dict(zip(run.today.profile.group_by, names, strict=True))
        checks.append(_row_count_check(run, group, counts, delta / 2 / len(groups)))
    return checks


def _row_count_check(run: RunContext, group: Group, counts: Sequence[int], delta: float) -> Check:
    """The check of one series of row counts, which covers the window's last periods and ends with today."""
    window = run.window
    record = replace(run.blank_record, group=group, samples=counts[-1], rows=RowCounts(counts[-1]))
    subject, first = CheckSubject.of(record), len(window.periods) - len(counts)
    positions = np.array([*(position for position in run.sound(subject) if position >= first), len(run.earlier)])
    counts = [counts[position - first] for position in positions]
    accepted = run.accepted(subject)

    trailing_empty = positions[np.flatnonzero(counts).max(initial=-1) + 1 :].tolist()
    if closed := [position for position in accepted if position in trailing_empty]:
        since = str(window.periods[closed[0]])
        finding = Evidence(kind="rows", since=since, text=f"No rows, as since {since}, which was accepted.")
        return Check(replace(record, verdict=ACCEPT, reason=finding.text, evidence=() if group else (finding,)))
    if run.periods_lacking(subject, len(counts) - 1):
        return Check(too_little_history(run, record, "group", len(counts) - 1))

    stopped_at = _stopped_at(counts, positions)
    if stopped_at is not None:
        return Check(rejected(record, Evidence(kind="rows", since=str(window.periods[stopped_at]), text="0 rows.")))

    precedents = _empty_precedents(counts, positions, window)
    if precedents is not None:
        when = periods_phrase(window, positions, precedents.empty, precedents.is_comparable)
        return Check(replace(record, verdict=ACCEPT, reason=f"No rows, as {when}."))

    series = run.sensitivity.smallest_changes.applied_to(_row_count_series(counts, positions), None)
    model = ForecastModel(series, window, accepted)
    scores = AnomalyScores(model, design_effect=1.0, delta=delta)
    return Check(record, CheckScores(window, [CalibratedSeries(scores)]))


def _row_count_series(counts: Sequence[int], positions: Indices) -> Series:
    """The series of these row counts, of which today's is the last. Today is kept even if it is empty."""
    rows = np.array(counts, float)
    if _zeros_are_gaps(rows):
        is_kept = np.append(rows[:-1] > 0, True)
        rows, positions = rows[is_kept], positions[is_kept]
    min_change = np.log(MIN_ROWS_FACTOR)
    return Series("rows", positions, rows[None], CountTransform(), min_change, lambda _: MetricDescription("Rows"))


def _zeros_are_gaps(rows: Floats) -> bool:
    """Whether the earlier loads are so large that a period without rows means that no load came."""
    earlier = rows[:-1]
    loads = earlier[earlier > 0]
    return len(loads) >= MIN_PERIODS and bool(np.median(loads) >= MIN_ROWS_NEVER_EMPTY)


def _stopped_at(counts: Sequence[int], positions: Indices) -> int | None:
    """The position of the period from which on there have been no rows, or None if the feed has not stopped.

    It has stopped if it has been empty for longer than chance or its earlier gaps explain.
    """
    with_rows = np.flatnonzero(counts)
    if not len(with_rows):
        return None
    first_empty = with_rows[-1] + 1
    empty_periods = len(counts) - first_empty
    longest_gap = np.diff(with_rows).max(initial=1) - 1
    rows_expected = empty_periods * np.mean(counts[:first_empty])
    is_long = empty_periods >= RECENT_PERIODS and empty_periods > _GAP_FACTOR * longest_gap
    return int(positions[first_empty]) if is_long and rows_expected >= MIN_ROWS_NEVER_EMPTY else None


def _empty_precedents(counts: Sequence[int], positions: Indices, window: Window) -> _EmptyPrecedents | None:
    """The earlier periods that excuse an empty today. None if today has rows, or if nothing excuses it.

    It is excused in a phase that last had no rows or mostly has none, such as a shop's Sundays, and in a feed that
    often has none. The empty periods that lead up to today are no excuse, or a feed that stays empty would be usual.
    """
    rows = np.array(counts, float)
    if rows[-1] or not _zeros_are_gaps(rows):
        return None
    with_rows = np.flatnonzero(rows)
    is_empty = rows[:-1] == 0
    is_before_last_load = np.arange(len(is_empty)) < with_rows[-1]

    phases = np.zeros(len(positions)) if window.phases is None else window.phases[positions]
    # In these two matrices, the entry (i, j) says whether period i is compared with the earlier period j.
    same_phase = phases[:-1] == phases[:, None]
    is_compared = same_phase & is_before_last_load
    phase_is_mostly_empty = 2 * (is_compared & is_empty).sum(axis=1) > is_compared.sum(axis=1)
    if is_compared[-1].any() and (phase_is_mostly_empty[-1] or is_empty[is_compared[-1]][-1]):
        return _EmptyPrecedents(same_phase[-1], int(is_empty[same_phase[-1]].sum()))

    should_have_rows = is_before_last_load & ~phase_is_mostly_empty[:-1]
    gaps = np.count_nonzero(np.diff(is_empty[should_have_rows].astype(int), prepend=0) == 1)
    is_irregular = gaps >= max(RECENT_PERIODS, should_have_rows.sum() / _PERIODS_PER_GAP)
    periods_since_rows = (~is_before_last_load).sum()
    longest_wait = np.diff(with_rows).max()
    if is_irregular and periods_since_rows <= _GAP_FACTOR * longest_wait:
        return _EmptyPrecedents(np.ones(len(is_empty), bool), int(is_empty.sum()))
    return None


def with_double_load(run: RunContext, result: Record) -> Record:
    """The result as an alarm that names a double load, if it is of a row count whose rows are doubled; else unchanged.

    For the whole table, each of its groups must have been loaded equally often.
    """
    if result.column is not None or not result.rows.total:
        return result
    groups = [group_values(result.group)] if result.group else list(run.today.rows)
    sound = [run.earlier[position] for position in run.sound(CheckSubject.of(result))]
    loads = _loads(run.today, sound, groups[0])
    if loads == 1 or any(_loads(run.today, sound, group) != loads for group in groups[1:]):
        return result
    findings = result.evidence if result.verdict == REJECT else ()
    rows = result.rows.total
    first = findings[0] if findings else Evidence(observed=float(rows), text=f"{rows:,} rows.")
    cause = replace(first, kind="cause", text=f"{double_load_sentence(loads)} {first.text}")
    return rejected(replace(result, needs=None), cause, *findings)


def _loads(today: PeriodProfile, sound: Sequence[PeriodProfile], group: Names) -> int:
    """How often the group's rows were loaded, by the recent sound period that says the fewest times."""
    recent = [old for old in sound if group in old.rows][-RECENT_PERIODS:]
    return min((_loads_against(today, old, group) for old in recent), default=1)


def _loads_against(today: PeriodProfile, earlier: PeriodProfile, group: Names) -> int:
    """How often the group's rows were loaded today, if those of the earlier period were loaded once."""
    check = DoubleLoadCheck()
    for name in today.decoded.columns:
        old, new = earlier.column(name, group), today.column(name, group)
        if old is not None and new is not None:
            check.add(old.summary, new.summary)
    return check.loads

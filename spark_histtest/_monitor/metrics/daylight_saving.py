"""Shifts each period's times forward to today, allowing for daylight saving time.

People keep to their clocks, so their times in UTC move by an hour twice a year. A column does not say whose clocks it
follows, if any. So `shift_to_today`, which `clocks.py` calls, tries the rule of each of a few zones, and no rule. It
returns the column under whichever makes the periods most alike.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from spark_histtest._drift.summaries.sketch import Folds
from spark_histtest._monitor.forecasts import largest_inlier, outliers_allowed
from spark_histtest._monitor.metrics.column import ColumnHistory, in_hours, median_key
from spark_histtest._monitor.periods import DAY, EPOCH, HOUR, Window
from spark_histtest._stats.arrays import Floats, Values

_ZONES = ("America/New_York", "Europe/Berlin", "Australia/Sydney")  # most zones change their clocks with one of these
_CLOCK_CHANGE_TIME = 2 * HOUR  # clocks change about this long after the local midnight
_TIE_DECIMALS = 9  # distances that agree in this many decimals are tied

_Correction = Callable[[Values], Values]  # takes times as keys, and corrects them for daylight saving time


class ShiftedColumn(NamedTuple):
    """A column in which the times of each earlier period have been moved forward to today."""

    column: ColumnHistory
    clocks_may_change_today: bool = False  # whether some zone's do, and today's times are no further off than that


class _Misalignment(NamedTuple):
    """How unlike the periods are, as L1 distances of their hourly histograms from the usual histogram."""

    earlier: Floats  # for each earlier period
    today: float
    within_an_hour: float  # the most that an ordinary period can have, if its times are an hour off


def shift_to_today(column: ColumnHistory, ages: Sequence[int], sentinels: Values) -> ShiftedColumn:
    """The column with each period's times moved forward by that period's age, in keys. The `sentinels` stay."""
    uncorrected = _shifted(column, ages, sentinels, lambda keys: keys)
    zones = _ZONES if column.type.units.has_clock else ()
    corrections = list(filter(None, (_correction(column, zone) for zone in zones)))
    if not corrections:
        return ShiftedColumn(uncorrected)

    candidates = [uncorrected]  # first, so that it wins a tie
    todays_span = _usual_span(column, ages)
    for correction in corrections:
        candidates += [_shifted(column, ages, sentinels, correction, wrap) for wrap in (None, todays_span)]
    misalignments = list(map(_misalignment, candidates))

    # If no rule brings today near the others, today has a fault. It must then have no say in the choice of the rule.
    limit = min(each.within_an_hour for each in misalignments)
    totals = [each.earlier.sum() + min(each.today, limit) for each in misalignments]
    best = int(np.round(totals, _TIE_DECIMALS).argmin())
    is_today_near = min(each.today for each in misalignments) <= limit
    clocks_change = any(_changes_today(column, correction) for correction in corrections)
    return ShiftedColumn(candidates[best], clocks_may_change_today=clocks_change and is_today_near)


def _shifted(
    column: ColumnHistory, ages: Sequence[int], sentinels: Values, correction: _Correction, wrap: range | None = None
) -> ColumnHistory:
    """The column with each period's times corrected, and moved forward by the period's age.

    Where the periods are cut in UTC, a correction pushes an hour of times out of one side of a period. Today has that
    hour of the clock at its other side. So with `wrap`, times that leave that range come back in at the other side.
    """

    def shift(age: int, keys: Values) -> Values:
        moved = correction(keys) + age
        if wrap is not None:
            was_inside = (wrap.start <= keys + age) & (keys + age < wrap.stop)
            moved = np.where(was_inside, wrap.start + (moved - wrap.start) % len(wrap), moved)
        return np.where(np.isin(keys, sentinels), keys, moved)

    summaries = []
    for summary, age in zip(column.summaries, ages, strict=True):
        whole = summary.folds.whole.converted(partial(shift, age), False)
        summaries.append(replace(summary, folds=Folds(whole, whole, whole)))  # `monitor` reads only the whole sample
    return replace(column, summaries=summaries)


def _usual_span(column: ColumnHistory, ages: Sequence[int]) -> range:
    """The keys that today's times should have: one period's length, from where a period's times usually begin."""
    first_times = sorted(int(summary.ends[0]) + age for summary, age in zip(column.summaries, ages, strict=True))
    start = first_times[outliers_allowed(len(first_times))]
    return range(start, start + int(column.window.step) * int(column.type.units.per_unit))


def _correction(column: ColumnHistory, zone: str) -> _Correction | None:
    """A function that moves times to where they would be with the zone's offset from UTC of today.

    It is None if the zone's clocks do not change within the window.
    """
    valid_from, offsets = _utc_offsets(column.window, zone)
    if not np.ptp(offsets):
        return None
    keys_per_second = int(column.type.units.per_unit)

    def offset_at(keys: Values) -> Values:
        seconds = (keys // keys_per_second).astype(np.int64)
        day = np.maximum(np.searchsorted(valid_from, seconds, "right") - 1, 0)
        return offsets[day]

    todays_offset = offset_at(median_key(column.distributions[-1]))[0]
    return lambda keys: keys + (offset_at(keys) - todays_offset) * keys_per_second


def _changes_today(column: ColumnHistory, correction: _Correction) -> bool:
    """Whether today is a day, and the correction differs between its first second and its last."""
    start = int(column.window.seconds[-1])
    first_and_last = np.array([start, start + DAY - 1]) * int(column.type.units.per_unit)
    return column.window.step == DAY and bool(np.ptp(correction(first_and_last) - first_and_last))


def _utc_offsets(window: Window, zone: str) -> tuple[Values, Values]:
    """For each day in and around the window, the moment from which the zone's offset from UTC holds, and that offset.

    Both are in seconds. Each moment lies in the zone's night, when its clocks would change.
    """
    first = window.seconds[0] - window.step
    last = window.seconds[-1] + window.step + 2 * DAY
    midnights = np.arange(first, last, DAY) // DAY * DAY
    try:
        noons = [EPOCH + dt.timedelta(seconds=int(midnight) + DAY // 2) for midnight in midnights]
        offsets = np.array([(ZoneInfo(zone).utcoffset(noon) or dt.timedelta()).total_seconds() for noon in noons], int)
    except (KeyError, OverflowError):  # a machine may lack the database of time zones
        offsets = np.zeros(len(midnights), int)
    return midnights + _CLOCK_CHANGE_TIME - offsets, offsets


def _misalignment(column: ColumnHistory) -> _Misalignment:
    half_range = (column.window.step + DAY) // HOUR  # the hours on each side of the usual median
    median_hours = [in_hours(column, median_key(times))[0] for times in column.distributions]
    first_hour = int(np.median(median_hours)) - half_range
    histograms = []
    for times in column.distributions:
        bins = np.clip(in_hours(column, times.values) - first_hour, 0, 2 * half_range).astype(np.intp)
        histograms.append(np.bincount(bins, times.counts, 2 * half_range + 1) / times.total)
    shares = np.array(histograms)
    usual = np.median(shares[:-1], axis=0)
    distances = np.abs(shares - usual).sum(axis=1)

    earlier = distances[:-1]
    ordinary_distance = largest_inlier(earlier, outliers_allowed(len(earlier)))
    distance_of_an_hour = np.abs(np.diff(usual)).sum()  # from the usual histogram to itself, an hour later
    return _Misalignment(earlier, float(distances[-1]), float(ordinary_distance + distance_of_an_hour))

"""Columns of dates and times that advance with the period, such as the time of an order.

Such values are new in every period, so they can be compared only relative to their period's start.
`checks/columns.py` calls `align_times`, which returns the column with the times of each earlier period shifted forward
to today, allowing for daylight saving time. It also recognises load times, which cannot be aligned. `ordered.py` takes
two metrics of times from here: the share in each hour of the day, and the delay against the usual times.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from spark_histtest._drift.samples.common_type import family
from spark_histtest._drift.summaries.sketch import Folds, WeightedValues
from spark_histtest._monitor.forecasts import RECENT_PERIODS
from spark_histtest._monitor.metrics.column import MIN_PATTERN_CHANGE, ColumnHistory, bulk_of, median_move
from spark_histtest._monitor.periods import DAY, EPOCH, HOUR, HOURS_PER_DAY, SHORTEST_DAILY_STEP, Window
from spark_histtest._monitor.series import MetricDescription, Series
from spark_histtest._monitor.transforms import DelayTransform
from spark_histtest._stats.arrays import Floats, Values

# People keep to their clocks, so their times in UTC move by an hour twice a year. Most zones change with one of these.
_DAYLIGHT_SAVING_ZONES = ("America/New_York", "Europe/Berlin", "Australia/Sydney")
_CLOCK_CHANGE_TIME = 2 * HOUR  # clocks change about this long after the local midnight
_MAX_LOAD_DURATION = 0.1  # as a share of the period: times whose bulk is this brief are those of a load
_MAX_STEPPING_DATES = 6  # a column with at most this many dates a period may move on in steps, as the ends of months do

# A sentinel date, such as 9999-12-31, is among the commonest values of many periods, and is far from today.
_SENTINEL_CANDIDATES = 3  # the commonest values of each period that are considered
_MIN_SENTINEL_SHARE = 0.25  # of the periods
_MIN_SENTINEL_DISTANCE = 20 * 365 * DAY

_DELAY_BIN = 300  # the seconds to which a delay is measured
_MAX_DELAY = 15 * HOUR  # no time zone is further from UTC
_MAX_STEP_FOR_DELAY = 8 * DAY  # delays are measured in periods from a day to a week
_MIN_DELAY_HOURS = 0.25  # the smallest delay that is worth an alarm
_CORRELATION_DECIMALS = 9  # correlations that agree in this many decimals are tied

_Correction = Callable[[Values], Values]  # takes times as keys, and corrects them for daylight saving time


@dataclass(frozen=True, eq=False)
class AlignedColumn:
    """An ordered column that is ready to be compared across periods."""

    column: ColumnHistory  # if its times advance with the period, each period's are shifted to today
    is_load_time: bool = False  # whether it says when a job ran, and nothing of the rows; or must be treated so
    has_aligned_clock: bool = False  # whether its times were shifted, and have a time of day


class _Alignment(NamedTuple):
    """A column whose times are shifted to today, by one rule for daylight saving time."""

    column: ColumnHistory
    clocks_change_today: bool  # by that rule, within a day that was cut by this column


def align_times(column: ColumnHistory) -> AlignedColumn:
    """The column with each period's times shifted to today, if they advance with the period; else as it is."""
    if family(column.type) != "moment":
        return AlignedColumn(column)
    units, window = column.type.units, column.window
    # The time from each period's start to today's, in keys.
    ages = [int(int(window.seconds[-1] - window.seconds[position]) * units.per_unit) for position in column.positions]
    lows, medians, highs = bulk_of(column.sketches)
    earlier_medians = medians[:-1]
    usual_move = median_move(earlier_medians)
    advances = median_move(earlier_medians + np.array(ages[:-1], float)) < usual_move

    is_brief = np.median(highs - lows) < _MAX_LOAD_DURATION * window.step * units.per_unit
    # A value with exactly the same time of day in each period names the period, and was not read from a clock.
    names_its_period = advances and not median_move(earlier_medians % int(DAY * units.per_unit))
    if is_brief and usual_move and not names_its_period:
        return AlignedColumn(column, is_load_time=True)
    if not advances:
        return AlignedColumn(column, is_load_time=_moves_in_steps(column, highs))
    alignment = _best_alignment(column, ages)
    clocks_change_today = window.clocks_change_today or alignment.clocks_change_today
    if clocks_change_today and units.has_clock:  # today has 23 or 25 of the clock's hours, so no other day is like it
        return AlignedColumn(column, is_load_time=True)
    return AlignedColumn(alignment.column, has_aligned_clock=units.has_clock)


def _moves_in_steps(column: ColumnHistory, highs: Floats) -> bool:
    """Whether the column has a few dates that move on now and then, such as the ends of months.

    `highs` is the upper edge of each period's bulk. Such a column is treated like a load time.
    """
    has_few_dates = np.median([len(dates.values) for dates in column.distributions]) <= _MAX_STEPPING_DATES
    has_moved_on = highs[-RECENT_PERIODS:].max() > highs[0]
    moved_before_today = len(set(highs[:-1])) > 1
    return bool(has_few_dates and has_moved_on and moved_before_today)


def _best_alignment(column: ColumnHistory, ages: list[int]) -> _Alignment:
    """The column shifted to today, with whichever daylight saving rule, or none, makes its periods most alike."""
    corrections: list[_Correction | None] = [None]
    if column.type.units.has_clock:
        by_zone = [_daylight_saving_correction(column, zone) for zone in _DAYLIGHT_SAVING_ZONES]
        corrections += [correction for correction in by_zone if correction is not None]
    sentinels = _sentinel_dates(column)
    candidates = [_shifted(column, ages, correction, sentinels) for correction in corrections]
    return min(candidates, key=lambda each: _misalignment(each.column)) if len(candidates) > 1 else candidates[0]


def _sentinel_dates(column: ColumnHistory) -> Values:
    """The far dates that many periods have, such as 9999-12-31. They stand for "no date", and are not shifted."""
    commonest = np.concatenate([sketch.exact.commonest(_SENTINEL_CANDIDATES).values for sketch in column.sketches])
    dates, periods_with_date = np.unique(commonest, return_counts=True)
    seconds = dates.astype(float) / float(column.type.units.per_unit)
    is_recurring = periods_with_date > _MIN_SENTINEL_SHARE * len(column.summaries)
    is_far = np.abs(seconds - column.window.seconds[-1]) > _MIN_SENTINEL_DISTANCE
    return dates[is_recurring & is_far]


def _shifted(column: ColumnHistory, ages: list[int], correction: _Correction | None, sentinels: Values) -> _Alignment:
    """The column with each period's times corrected, and moved forward by the period's age. Sentinels stay.

    If the periods were cut by this column, a correction pushes an hour of times out of one side of the period. Today
    has that hour of the clock at its other side, so those times wrap round.
    """
    today = _todays_keys(column, ages) if correction else None

    def shift(age: int, keys: Values) -> Values:
        moved = (correction(keys) if correction else keys) + age
        if today:
            moved = today.start + (moved - today.start) % len(today)
        return np.where(np.isin(keys, sentinels), keys, moved)

    summaries = []
    for summary, age in zip(column.summaries, ages, strict=True):
        whole = summary.folds.whole.converted(partial(shift, age), False)
        summaries.append(replace(summary, folds=Folds(whole, whole, whole)))  # `monitor` reads only the whole sample

    clocks_change_today = False
    if correction and today and column.window.step == DAY:
        first_and_last = np.array([today[0], today[-1]])
        clocks_change_today = bool(np.ptp(correction(first_and_last) - first_and_last))
    return _Alignment(replace(column, summaries=summaries), clocks_change_today)


def _todays_keys(column: ColumnHistory, ages: list[int]) -> range | None:
    """The range of keys from today's start to its end, if each period's times lie within that period; else None."""
    keys_per_second = int(column.type.units.per_unit)
    start = int(column.window.seconds[-1]) * keys_per_second
    today = range(start, start + int(column.window.step) * keys_per_second)
    shifted_ends = (int(end) + age for summary, age in zip(column.summaries, ages, strict=True) for end in summary.ends)
    return today if all(end in today for end in shifted_ends) else None


def _daylight_saving_correction(column: ColumnHistory, zone: str) -> _Correction | None:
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

    todays_offset = offset_at(_median_key(column.distributions[-1]))[0]
    return lambda keys: keys + (offset_at(keys) - todays_offset) * keys_per_second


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


def _misalignment(column: ColumnHistory) -> float:
    """How unlike the periods are: the summed L1 distance of their hourly histograms from the median histogram."""
    half_range = (column.window.step + DAY) // HOUR  # the hours on each side of the usual median
    median_hours = [_in_hours(column, _median_key(times))[0] for times in column.distributions]
    first_hour = int(np.median(median_hours)) - half_range
    histograms = []
    for times in column.distributions:
        bins = np.clip(_in_hours(column, times.values) - first_hour, 0, 2 * half_range).astype(np.intp)
        histograms.append(np.bincount(bins, times.counts, 2 * half_range + 1) / times.total)
    shares = np.array(histograms)
    return float(np.abs(shares - np.median(shares, axis=0)).sum())


def hour_of_day_series(column: ColumnHistory) -> Iterator[Series]:
    """The share of the times in each of the day's 24 hours, for a column that has times of day."""
    if not column.type.units.has_clock or column.type.units.kind == "duration":
        return
    counts = []
    for times in column.distributions:
        hours_of_day = (_in_hours(column, times.values) % HOURS_PER_DAY).astype(np.intp)
        counts.append(np.bincount(hours_of_day, times.counts, HOURS_PER_DAY))
    yield column.share_series(
        "period", counts, MIN_PATTERN_CHANGE / 2, lambda hour: MetricDescription(f"Times in hour {hour} of the day")
    )


def delay_series(aligned: AlignedColumn) -> Iterator[Series]:
    """The hours by which each period's times are later than usual, for aligned times in daily or weekly periods.

    A period's delay is the lag at which its density has the greatest cross-correlation with the median density.
    """
    column = aligned.column
    step = column.window.step
    if not (aligned.has_aligned_clock and SHORTEST_DAILY_STEP <= step <= _MAX_STEP_FOR_DELAY):
        return
    keys_per_bin = int(_DELAY_BIN * column.type.units.per_unit)
    max_lag = _MAX_DELAY // _DELAY_BIN
    bins = 2 * (step // _DELAY_BIN + max_lag)
    median_bins = [_median_key(times)[0] // keys_per_bin for times in column.distributions]
    first_bin = int(np.median(median_bins)) - bins // 2
    densities = np.array([_root_density(times, keys_per_bin, first_bin, bins) for times in column.distributions])

    usual_density = np.median(densities, axis=0)
    lags = np.arange(-max_lag, max_lag + 1)
    correlations = densities @ np.array([np.roll(usual_density, lag) for lag in lags]).T
    smallest_first = np.argsort(np.abs(lags), kind="stable")  # so that the smallest lag wins a tie
    best = correlations[:, smallest_first].round(_CORRELATION_DECIMALS).argmax(axis=1)
    delays = lags[smallest_first][best] * _DELAY_BIN / HOUR
    description = MetricDescription("The delay against the usual times")
    yield Series("delay", column.positions, delays[None], DelayTransform(), _MIN_DELAY_HOURS, lambda _: description)


def _root_density(times: WeightedValues, keys_per_bin: int, first_bin: int, bins: int) -> Floats:
    """The square root of the times' histogram on these bins, smoothed over an hour.

    Rows that share a time may be one event, so they count by the square root of their number.
    """
    # Times outside the bins go to an extra bin on each side, which is then dropped.
    bin_numbers = np.clip(times.values // keys_per_bin - first_bin, -1, bins).astype(np.intp)
    weights = np.sqrt(times.counts)
    shares = np.bincount(bin_numbers + 1, weights, bins + 2)[1:-1] / weights.sum()
    return np.sqrt(np.convolve(shares, np.ones(HOUR // _DELAY_BIN), "same"))


def _median_key(times: WeightedValues) -> Values:
    """The median, as an array of one key. A float could not hold it exactly."""
    return times.at_shares(np.array([0.5]))


def _in_hours(column: ColumnHistory, keys: Values) -> Values:
    """These keys of the column, rounded down to whole hours."""
    return keys // int(HOUR * column.type.units.per_unit)

"""Columns of dates and times that advance with the period, such as the time of an order.

Such values are new in every period, so they can be compared only relative to their period's start. The times of each
earlier period are therefore shifted forward to today, by the clock of the periods' time zone. Load times cannot be
aligned in this way. Times have two metrics of their own: the share in each hour of the day, and the delay.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spark_histtest._columns.spans import has_zone
from spark_histtest._monitor.forecasts import RECENT_PERIODS
from spark_histtest._monitor.metrics.column import MIN_PATTERN_CHANGE, ColumnHistory, bulk_of, median_move
from spark_histtest._monitor.periods import DAY, HOUR, HOURS_PER_DAY, SHORTEST_DAILY_STEP
from spark_histtest._monitor.scores import NORMAL_MEDIAN_DEVIATION
from spark_histtest._monitor.series import DelayTransform, MetricDescription, Series
from spark_histtest._profile.samples.common_type import family
from spark_histtest._profile.summaries.sketch import SketchFolds, WeightedValues
from spark_histtest._stats.arrays import Floats, Values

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


@dataclass(frozen=True, eq=False)
class AlignedColumn:
    """An ordered column that is ready to be compared across periods."""

    column: ColumnHistory  # if its times advance with the period, each period's are shifted to today
    is_load_time: bool = False  # whether it says when a job ran, and nothing of the rows; or must be treated so
    has_aligned_clock: bool = False  # whether its times were shifted, and have a time of day


def align_times(column: ColumnHistory) -> AlignedColumn:
    """The column with each period's times shifted to today, if they advance with the period; else as it is."""
    if family(column.type) != "moment":
        return AlignedColumn(column)
    units, window = column.type.units, column.window
    # The time from each period's start to today's, in keys. Times without a zone move on as the wall clock does.
    starts = window.seconds + (0 if has_zone(column.type) else window.utc_offsets)
    ages = [int(int(starts[-1] - starts[position]) * units.per_unit) for position in column.positions]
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
    if window.clocks_change_today and units.has_clock:  # today has 23 or 25 hours, so no other day is like it
        return AlignedColumn(column, is_load_time=True)
    return AlignedColumn(_shifted_to_today(column, ages), has_aligned_clock=units.has_clock)


def _shifted_to_today(column: ColumnHistory, ages: Sequence[int]) -> ColumnHistory:
    """The column with each period's times moved forward by that period's age. Sentinel dates stay."""
    sentinels = _sentinel_dates(column)

    def shift(age: int, keys: Values) -> Values:
        return np.where(np.isin(keys, sentinels), keys, keys + age)

    summaries = []
    for summary, age in zip(column.summaries, ages, strict=True):
        whole = summary.folds.whole.converted(partial(shift, age), False)
        summaries.append(replace(summary, folds=SketchFolds(whole, whole, whole)))  # only the whole sample is read
    return replace(column, summaries=summaries)


def _moves_in_steps(column: ColumnHistory, highs: Floats) -> bool:
    """Whether the column has a few dates that move on now and then, such as the ends of months.

    `highs` is the upper edge of each period's bulk. Such a column is treated like a load time.
    """
    has_few_dates = np.median([len(dates.values) for dates in column.distributions]) <= _MAX_STEPPING_DATES
    has_moved_on = highs[-RECENT_PERIODS:].max() > highs[0]
    moved_before_today = len(set(highs[:-1])) > 1
    return bool(has_few_dates and has_moved_on and moved_before_today)


def _sentinel_dates(column: ColumnHistory) -> Values:
    """The far dates that many periods have, such as 9999-12-31. They stand for "no date", and are not shifted."""
    commonest = np.concatenate([sketch.exact.commonest(_SENTINEL_CANDIDATES).values for sketch in column.sketches])
    dates, periods_with_date = np.unique(commonest, return_counts=True)
    seconds = dates.astype(float) / float(column.type.units.per_unit)
    is_recurring = periods_with_date > _MIN_SENTINEL_SHARE * len(column.summaries)
    is_far = np.abs(seconds - column.window.seconds[-1]) > _MIN_SENTINEL_DISTANCE
    return dates[is_recurring & is_far]


def hour_of_day_series(column: ColumnHistory) -> Iterator[Series]:
    """The share of the times in each of the day's 24 hours, for a column that has times of day."""
    if not column.type.units.has_clock or column.type.units.kind == "duration":
        return
    keys_per_hour = int(HOUR * column.type.units.per_unit)
    counts = []
    for times in column.distributions:
        hours_of_day = (times.values // keys_per_hour % HOURS_PER_DAY).astype(np.intp)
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
    median_bins = [times.at_shares(np.array([0.5]))[0] // keys_per_bin for times in column.distributions]
    first_bin = int(np.median(median_bins)) - bins // 2
    densities = np.array([_root_density(times, keys_per_bin, first_bin, bins) for times in column.distributions])

    usual_density = np.median(densities, axis=0)
    lags = np.arange(-max_lag, max_lag + 1)
    correlations = densities @ np.array([np.roll(usual_density, lag) for lag in lags]).T
    smallest_first = np.argsort(np.abs(lags), kind="stable")  # so that the smallest lag wins a tie
    best = correlations[:, smallest_first].round(_CORRELATION_DECIMALS).argmax(axis=1)
    delays = lags[smallest_first][best] * _DELAY_BIN / HOUR
    rows = np.array([times.total for times in column.distributions], float)
    usual_error = max(float(np.median(np.abs(delays))) / NORMAL_MEDIAN_DEVIATION, _DELAY_BIN / HOUR)
    transform = DelayTransform(usual_error * np.sqrt(np.maximum(np.median(rows) / rows - 1, 0)))
    description = MetricDescription("The delay against the usual times")
    yield Series("delay", column.positions, delays[None], transform, _MIN_DELAY_HOURS, lambda _: description)


def _root_density(times: WeightedValues, keys_per_bin: int, first_bin: int, bins: int) -> Floats:
    """The square root of the times' histogram on these bins, smoothed over an hour.

    Rows that share a time may be one event, so they count by the square root of their number.
    """
    # Times outside the bins go to an extra bin on each side, which is then dropped.
    bin_numbers = np.clip(times.values // keys_per_bin - first_bin, -1, bins).astype(np.intp)
    weights = np.sqrt(times.counts)
    shares = np.bincount(bin_numbers + 1, weights, bins + 2)[1:-1] / weights.sum()
    return np.sqrt(np.convolve(shares, np.ones(HOUR // _DELAY_BIN), "same"))

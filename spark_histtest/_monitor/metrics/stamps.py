"""Columns that move on with the calendar by design, whose new value in each period must not alarm.

A stamp has one value a period, such as the day of the month or the number of a load. A column of months may have a few,
such as the month of shipping. Either has one metric: the share of the values that do not fit the calendar.
"""

from __future__ import annotations

import calendar
import datetime as dt
import itertools
import math
import re
from typing import Any

import numpy as np

from spark_histtest._monitor.forecasts import RECENT_PERIODS
from spark_histtest._monitor.metrics.column import MIN_VALUE_CHANGE, ColumnHistory
from spark_histtest._monitor.periods import DAY, Period
from spark_histtest._monitor.series import MetricDescription, Series
from spark_histtest._profile.summaries.sketch import Sketch
from spark_histtest._stats.arrays import Floats

# The lengths of the calendar's cycles: quarters, weekdays, months, hours, days of a month, weeks, and days of a year.
_CYCLE_LENGTHS = (4, 7, 12, 24, 28, 29, 30, 31, 52, 53, 365, 366)
_CYCLES_FROM_ZERO = (7, 24)  # weekdays and hours may be counted from 0, and the others only from 1
_FIRST_YEAR = 1900  # a greater number may be a year, or a date that is written as a number
_MAX_TIME_STEP = 366 * DAY  # by which a date or time may move on
_MAX_NUMERIC_DATE_STEP = 2 * 31  # the days by which a date that is written as a number may move on
_MIN_SINGLE_VALUED_SHARE = 0.5  # of the earlier periods must have exactly one value, for a column to be a stamp
_MAX_MISFIT_SHARE = 0.1  # of the earlier periods may contradict the calendar, in a column that follows it
_MAX_MONTHS_APART = 2  # between a period and a month that its rows name, such as that of shipping
_NEARBY_MONTHS = 2 * _MAX_MONTHS_APART + 1

_DAY_NAMES = {name.casefold() for name in (*calendar.day_name, *calendar.day_abbr)}
_MONTH_NUMBERS = {
    names[number].casefold(): number for names in (calendar.month_name, calendar.month_abbr) for number in range(1, 13)
}


def is_stamp(column: ColumnHistory) -> bool:
    """Whether the column mostly has one value a period, and that value changes in most periods or by the calendar.

    So a column that has always had the same value is no stamp, unless today's value is the next in the calendar.
    """
    is_single_valued = [len(distribution.values) == 1 for distribution in column.distributions[:-1]]
    if np.mean(is_single_valued) < _MIN_SINGLE_VALUED_SHARE:
        return False
    modes, periods = column.modes, column.periods
    if _changes_in_most_periods(modes):
        return True
    changes = [index for index in range(1, len(modes)) if modes[index] != modes[index - 1]]
    return any(
        _follows(column, modes[index - 1], modes[index], periods[index - 1], periods[index]) for index in changes
    )


def wrong_stamp_series(column: ColumnHistory) -> Series:
    """The share of a stamp's values that do not follow, by the calendar, from the values of the recent periods.

    If the stamp changes in most periods but by no calendar, as a random batch ID does, the metric is the share of the
    values other than the period's commonest.
    """
    modes, periods = column.modes, column.periods

    def rows_that_do_not_follow(index: int, sketch: Sketch) -> float:
        commonest = sketch.points.commonest(RECENT_PERIODS)
        recent = range(max(index - RECENT_PERIODS, 0), index) if index else [0]  # the first is set against itself
        follows = [
            any(_follows(column, modes[earlier], value, periods[earlier], periods[index]) for earlier in recent)
            for value in commonest.values.tolist()
        ]
        return sketch.present - commonest.counts[np.array(follows, bool)].sum()

    counts = [rows_that_do_not_follow(index, sketch) for index, sketch in enumerate(column.sketches)]
    description = MetricDescription("Values that do not follow from the recent ones")
    if _changes_in_most_periods(modes) and np.mean(np.array(counts[:-1]) > 0) > _MAX_MISFIT_SHARE:
        counts = [sketch.present - sketch.points.counts.max(initial=0) for sketch in column.sketches]
        description = MetricDescription("Values other than the period's commonest")
    return column.share_series("value", counts, MIN_VALUE_CHANGE, lambda _: description)


def holds_months(column: ColumnHistory) -> bool:
    """Whether the column's values are months near their period, by name or by number."""
    if len(column.distributions[0].values) > _NEARBY_MONTHS:
        return False
    is_misfit = _rows_in_wrong_months(column)[:-1] > MIN_VALUE_CHANGE * column.rows[:-1]
    if np.mean(is_misfit) >= _MAX_MISFIT_SHARE:
        return False
    return not column.is_ordered or _counts_up_like_months(column.modes)


def wrong_month_series(column: ColumnHistory) -> Series:
    """The share of the values that are not a month near their period."""
    description = MetricDescription("Values that are no month near the period's")
    return column.share_series("value", list(_rows_in_wrong_months(column)), MIN_VALUE_CHANGE, lambda _: description)


def _counts_up_like_months(modes: list[Any]) -> bool:
    """Whether the periods' commonest number changes, and at least two times in three to the next month.

    Other small numbers may lie near the number of the month by chance, but they do not step up once and stay.
    """
    steps = [(new - old) % 12 for old, new in itertools.pairwise(modes) if new != old]
    return bool(steps) and sum(step != 1 for step in steps) <= len(steps) // 3


def _rows_in_wrong_months(column: ColumnHistory) -> Floats:
    """For each period, the number of sampled rows whose value is not a month near that period."""
    rows = []
    for sketch, period in zip(column.sketches, column.periods, strict=True):
        commonest = sketch.points.commonest(_NEARBY_MONTHS)
        is_nearby = np.array([_is_nearby_month(value, period) for value in commonest.values.tolist()], bool)
        rows.append(sketch.present - float(commonest.counts[is_nearby].sum()))
    return np.array(rows)


def _is_nearby_month(value: Any, period: Period) -> bool:
    """Whether the value is the name or number of a month at most `_MAX_MONTHS_APART` from the period's."""
    month = _MONTH_NUMBERS.get(value.casefold(), 0) if isinstance(value, str) else value
    if month not in range(1, 13):
        return False
    months_apart = abs((month - period.start.month + 6) % 12 - 6)  # the shorter way round the year
    return months_apart <= _MAX_MONTHS_APART


def _changes_in_most_periods(modes: list[Any]) -> bool:
    """Whether the commonest value changed from most earlier periods to the next. Today is left out."""
    return sum(old != new for old, new in itertools.pairwise(modes[:-1])) > len(modes) / 2


def _follows(column: ColumnHistory, old: Any, new: Any, old_period: Period, new_period: Period) -> bool:
    """Whether a stamp that was `old` in one period can be `new` in a later one: it stayed, or moved on plausibly."""
    if old == new:
        return True
    if not column.is_ordered:
        differs_only_in_digits = re.sub(r"\d+", "0", old) == re.sub(r"\d+", "0", new)  # as 2026-W05 and 2026-W06
        return differs_only_in_digits or {old.casefold(), new.casefold()} <= _DAY_NAMES
    units = column.type.units
    if units.is_time:
        return bool(0 < (new - old) / units.per_unit <= _MAX_TIME_STEP)
    return _number_follows(column, old / 10**units.scale, new / 10**units.scale, old_period, new_period)


def _number_follows(column: ColumnHistory, old: float, new: float, old_period: Period, new_period: Period) -> bool:
    """Whether a whole number has moved on as a counter, a part of a date or a whole date would between two periods."""
    if old % 1 or new % 1 or not _may_move(column, old, old_period, new_period):
        return False
    # It may count the periods or, if those are longer than a day, the days.
    max_increase = math.ceil((new_period.seconds - old_period.seconds) / min(column.window.step, DAY))
    if 0 < new - old <= max_increase:
        return True
    if any(_wraps_round(old, new, cycle_length, max_increase) for cycle_length in _CYCLE_LENGTHS):
        return True
    return _is_later_date(int(old), int(new))


def _may_move(column: ColumnHistory, old: float, old_period: Period, new_period: Period) -> bool:
    """Whether a number can be expected to move at all: it has moved before, or it may be a year, a date or a month."""
    has_moved_before = len(set(column.modes[:-1])) > 1
    # A period may be named by its first day, or by the day after its last. So one more step is allowed on each side.
    step = dt.timedelta(seconds=column.window.step)
    is_new_month = f"{old_period.start - step:%Y%m}" != f"{new_period.start + step:%Y%m}"
    return has_moved_before or old > _FIRST_YEAR or (old > 0 and is_new_month)


def _wraps_round(old: float, new: float, cycle_length: int, max_increase: int) -> bool:
    """Whether a number has passed the end of a cycle of this length and started again, as from month 12 to month 1."""
    first = 0 if cycle_length in _CYCLES_FROM_ZERO else 1
    return old <= cycle_length and new >= first and 0 < new + cycle_length - old <= max_increase


def _is_later_date(old: int, new: int) -> bool:
    """Whether both numbers spell dates, as 20260301, or both months, as 202603, and `new` is a little later."""
    digits = len(str(old))
    if digits not in (6, 8) or len(str(new)) != digits:
        return False
    try:
        # A month is read as its first day.
        old_date, new_date = (dt.datetime.strptime(f"{number}01"[:8], "%Y%m%d") for number in (old, new))
    except ValueError:
        return False
    return 0 < (new_date - old_date).days <= _MAX_NUMERIC_DATE_STEP

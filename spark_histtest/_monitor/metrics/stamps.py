"""Stamps: columns that have one value in a period, and move on by design, such as a month or the number of a load."""

from __future__ import annotations

import calendar
import datetime as dt
import itertools
import math
import re
from typing import Any

import numpy as np

from spark_histtest._drift.summaries.sketch import Sketch
from spark_histtest._monitor.forecasts import RECENT
from spark_histtest._monitor.metrics.column import SMALLEST_SHARE, Column
from spark_histtest._monitor.periods import DAY, Period
from spark_histtest._monitor.series import Series, Subject
from spark_histtest._stats.arrays import Floats

_WRAPS = (4, 7, 12, 24, 28, 29, 30, 31, 52, 53, 365, 366)  # after which a part of a date starts again
_FIRST_YEAR = 1900
_DAY_NAMES = {name.casefold() for name in (*calendar.day_name, *calendar.day_abbr)}
_MONTHS = {
    name.casefold(): at for names in (calendar.month_name, calendar.month_abbr) for at, name in enumerate(names) if at
}
_MONTHS_APART = 2  # at most, between a period and a month that its rows name, such as that of shipping
_YEAR = 366 * DAY


def is_stamp(column: Column) -> bool:
    """A column that has always had one value is none, unless today's value is the next in the calendar."""
    if np.mean([len(sketch.points.values) == 1 for sketch in column.sketches[:-1]]) < 0.5:
        return False
    values, periods = column.commonest, column.periods
    moves = [at for at in range(1, len(values)) if values[at] != values[at - 1]]
    return _moves_nightly(values) or any(
        _follows(column, values[at - 1], values[at], periods[at - 1], periods[at]) for at in moves
    )


def off_the_calendar(column: Column) -> Series:
    """The share of the values that do not follow from those of the recent periods."""
    values, periods = column.commonest, column.periods

    def strangers(at: int) -> float:
        points, recent = column.sketches[at].points.commonest(RECENT), range(max(at - RECENT, 0), at or 1)
        fit = [
            any(_follows(column, values[old], value, periods[old], periods[at]) for old in recent)
            for value in points.values.tolist()
        ]
        return column.sketches[at].present - points.counts[np.array(fit, bool)].sum()

    counts = [strangers(at) for at in range(len(values))]
    subject = Subject("Values that do not follow from the recent ones")
    if _moves_nightly(values) and np.mean(np.array(counts[:-1]) > 0) > 0.1:  # it moves, but by no calendar
        counts = [sketch.present - sketch.points.counts.max(initial=0) for sketch in column.sketches]
        subject = Subject("Values other than the period's commonest")
    return column.shares("value", counts, SMALLEST_SHARE, lambda _: subject)


def has_months(column: Column) -> bool:
    """Whether its values are months near their period, by name or by number, and move on with it."""
    if len(column.sketches[0].points.values) > 2 * _MONTHS_APART + 1:
        return False
    rows = np.array([sketch.present for sketch in column.sketches])
    return bool(np.mean(_far_months(column)[:-1] > SMALLEST_SHARE * rows[:-1]) < 0.1) and _is_seasonal(column)


def off_the_months(column: Column) -> Series:
    subject = Subject("Values that are no month near the period's")
    return column.shares("value", list(_far_months(column)), SMALLEST_SHARE, lambda _: subject)


def _is_seasonal(column: Column) -> bool:
    """Small numbers may lie near the month's by chance, but then the commonest one does not step up once and stay."""
    values = column.commonest
    changes = [(new - old) % 12 for old, new in itertools.pairwise(values) if column.days[-1].ordered and new != old]
    return not column.days[-1].ordered or (bool(changes) and sum(each != 1 for each in changes) <= len(changes) // 3)


def _far_months(column: Column) -> Floats:
    def near(sketch: Sketch, period: Period) -> float:
        common = sketch.points.commonest(2 * _MONTHS_APART + 1)
        months = [_MONTHS.get(each.casefold(), 0) if isinstance(each, str) else each for each in common.values.tolist()]
        fit = [
            each in range(1, 13) and abs((each - period.start.month + 6) % 12 - 6) <= _MONTHS_APART for each in months
        ]
        return float(common.counts[np.array(fit, bool)].sum())

    return np.array(
        [each.present - near(each, period) for each, period in zip(column.sketches, column.periods, strict=True)]
    )


def _moves_nightly(values: list[Any]) -> bool:
    return sum(a != b for a, b in itertools.pairwise(values[:-1])) > len(values) / 2


def _follows(column: Column, old: Any, new: Any, then: Period, now: Period) -> bool:
    if old == new:
        return True
    units, step = column.type.units, dt.timedelta(seconds=column.window.step)
    if not column.days[-1].ordered:
        is_counted = re.sub(r"\d+", "0", old) == re.sub(r"\d+", "0", new)  # as 2026-W05 and 2026-W06
        return is_counted or {old.casefold(), new.casefold()} <= _DAY_NAMES
    if units.is_time:
        return bool(0 < (new - old) / units.per_unit <= _YEAR)
    old, new = (each / 10**units.scale for each in (old, new))
    reach = math.ceil((now.seconds - then.seconds) / min(column.window.step, DAY))
    # A period may be named by its first day, or by the day after its last.
    is_new_month = f"{then.start - step:%Y%m}" != f"{now.start + step:%Y%m}"
    may_move = len(set(column.commonest[:-1])) > 1 or old > _FIRST_YEAR or (old > 0 and is_new_month)
    if old % 1 or new % 1 or not may_move:
        return False
    wraps = (0 < new + wrap - old <= reach and old <= wrap and new >= (wrap not in (7, 24)) for wrap in _WRAPS)
    return 0 < new - old <= reach or any(wraps) or _is_later_date(int(old), int(new))


def _is_later_date(old: int, new: int) -> bool:
    """For dates and months that are written as numbers, such as 20260301 and 202603."""
    try:
        first, second = (dt.datetime.strptime(f"{each}01"[:8], "%Y%m%d") for each in (old, new))
    except ValueError:
        return False
    return len(str(old)) == len(str(new)) in (6, 8) and 0 < (second - first).days <= 2 * 31

"""Dates and times that move with the period are watched by how long after its start they are."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from spark_histtest._drift.samples.common_type import family
from spark_histtest._drift.summaries.sketch import Folds, Weighted
from spark_histtest._monitor.gauges import Hours
from spark_histtest._monitor.metrics.column import SMALLEST_SHAPE, Column
from spark_histtest._monitor.periods import DAY, Window
from spark_histtest._monitor.series import Series, Subject
from spark_histtest._stats.arrays import Floats, Values

# People keep to their clocks, so times in UTC move by an hour twice a year. Most zones change with one of these.
_ZONES = ("America/New_York", "Europe/Berlin", "Australia/Sydney")
_HOUR = 3600
_BRIEF = 0.1  # of a period: times within so little of it are those of a load
_STAND_INS, _FAR = 3, 20 * 365 * DAY  # are sought among so many values of each period, and so far from it
_FEW_DATES = 6
_SLOT, _LONGEST_DELAY, _LONGEST_STEP = 300, 15 * _HOUR, 8 * DAY  # seconds: of a delay's measure, a delay, and a period
_SMALLEST_DELAY = 0.25  # hours, that are worth an alarm
_LEVELS = np.array([0.1, 0.5, 0.9])


@dataclass(frozen=True, eq=False)
class Aligned:
    column: Column  # with each period's values where they would be today
    is_load_time: bool = False  # which says when a job ran, and nothing of the rows
    keeps_time: bool = False  # whether its times of day move with the period


def aligned(column: Column) -> Aligned:
    if family(column.type) != "moment":
        return Aligned(column)
    per_second, window = column.type.units.per_unit, column.window
    lags = [int(int(window.seconds[-1] - window.seconds[at]) * per_second) for at in column.at]
    lows, medians, highs = np.array([each.points.at_shares(_LEVELS) for each in column.sketches], float).T
    moves = _unrest(medians + np.array(lags, float)) < _unrest(medians)
    is_brief = np.median(highs - lows) < _BRIEF * window.step * per_second
    is_punctual = not _unrest(medians % int(DAY * per_second))  # then it names the period, and no clock was read
    if is_brief and _unrest(medians) and not (moves and is_punctual):
        return Aligned(column, is_load_time=True)
    if not moves:  # a few dates that move on in steps, such as the ends of months, are like load times
        is_few = np.median([len(each.points.values) for each in column.sketches]) <= _FEW_DATES
        return Aligned(column, is_load_time=bool(is_few and highs[-3:].max() > highs[0] and len(set(highs[:-1])) > 1))
    if window.changes_clocks and column.type.units.has_clock:  # no other period has today's hours
        return Aligned(column, is_load_time=True)
    clocks = [_on_clocks(column, zone) for zone in _ZONES if column.type.units.has_clock]
    fixed = _stand_ins(column)
    candidates = [_moved(column, lags, clock, fixed) for clock in (None, *filter(None, clocks))]
    best = min(candidates, key=_unlikeness) if len(candidates) > 1 else candidates[0]
    return Aligned(best, keeps_time=column.type.units.has_clock)


def hours(column: Column) -> Iterator[Series]:
    if column.type.units.has_clock and column.type.units.kind != "duration":
        points = [sketch.points for sketch in column.sketches]
        counts = [np.bincount((_hours(column, each.values) % 24).astype(np.intp), each.counts, 24) for each in points]
        yield column.shares(
            "period", counts, SMALLEST_SHAPE / 2, lambda hour: Subject(f"Times in hour {hour} of the day")
        )


def delay(found: Aligned) -> Iterator[Series]:
    """By how many hours each period's times are later than the others': the lag of their greatest cross-correlation."""
    column, step = found.column, found.column.window.step
    if not (found.keeps_time and DAY / 1.5 <= step <= _LONGEST_STEP):
        return
    slot, most = int(_SLOT * column.type.units.per_unit), _LONGEST_DELAY // _SLOT
    slots, points = 2 * (step // _SLOT + most), [sketch.points for sketch in column.sketches]
    first = int(np.median([each.at_shares(_LEVELS)[1] // slot for each in points])) - slots // 2

    def density(times: Weighted) -> Floats:
        """Its root, smoothed over an hour. Rows that share a time count by their root too, as they may be one event."""
        places = np.clip(times.values // slot - first, -1, slots).astype(np.intp)
        weights = np.sqrt(times.counts)
        shares = np.bincount(places + 1, weights, slots + 2)[1:-1] / weights.sum()
        return np.sqrt(np.convolve(shares, np.ones(_HOUR // _SLOT), "same"))

    densities, lags = np.array(list(map(density, points))), np.arange(-most, most + 1)
    usual = np.median(densities, axis=0)
    correlations = densities @ np.array([np.roll(usual, lag) for lag in lags]).T
    by_size = np.argsort(np.abs(lags), kind="stable")  # of equal lags, the smallest wins
    hours = lags[by_size][correlations[:, by_size].round(9).argmax(axis=1)] * _SLOT / _HOUR
    subject = Subject("The delay against the usual times")
    yield Series("delay", column.at, hours[None], Hours(), _SMALLEST_DELAY, lambda _: subject)


def _unrest(figures: Floats) -> float:
    return float(np.median(np.abs(np.diff(figures[:-1]))))


def _hours(column: Column, keys: Values) -> Values:
    return keys // int(_HOUR * column.type.units.per_unit)


def _stand_ins(column: Column) -> Values:
    """Such as 9999-12-31: far dates that most periods have."""
    common = np.concatenate([sketch.exact.commonest(_STAND_INS).values for sketch in column.sketches])
    values, periods = np.unique(common, return_counts=True)
    seconds = values.astype(float) / float(column.type.units.per_unit)
    return values[(periods > len(column.days) / 4) & (np.abs(seconds - column.window.seconds[-1]) > _FAR)]


def _moved(column: Column, lags: list[int], clock: Callable[[Values], Values] | None, fixed: Values) -> Column:
    def moved(lag: int, keys: Values) -> Values:
        return np.where(np.isin(keys, fixed), keys, (clock(keys) if clock else keys) + lag)

    wholes = [each.converted(partial(moved, lag), False) for each, lag in zip(column.sketches, lags, strict=True)]
    days = [replace(day, folds=Folds(each, each, each)) for day, each in zip(column.days, wholes, strict=True)]
    return replace(column, days=days)


def _on_clocks(column: Column, zone: str) -> Callable[[Values], Values] | None:
    """Moves times by as much as that zone's clocks have changed since. None if they have not."""
    marks, offsets = _offsets(column.window, zone)
    if not np.ptp(offsets):
        return None
    per_second = int(column.type.units.per_unit)

    def offset(keys: Values) -> Values:
        return offsets[np.maximum(np.searchsorted(marks, (keys // per_second).astype(np.int64), "right") - 1, 0)]

    todays = offset(column.sketches[-1].points.at_shares(_LEVELS))[1]
    return lambda keys: keys + (offset(keys) - todays) * per_second


def _offsets(window: Window, zone: str) -> tuple[Values, Values]:
    """Seconds ahead of UTC, from each mark on. The marks are in that zone's nights."""
    days = np.arange(window.seconds[0] - window.step, window.seconds[-1] + window.step + 2 * DAY, DAY) // DAY * DAY
    try:
        noons = [dt.datetime(1970, 1, 1, 12) + dt.timedelta(seconds=int(day)) for day in days]
        offsets = np.array([(ZoneInfo(zone).utcoffset(noon) or dt.timedelta()).total_seconds() for noon in noons], int)
    except (KeyError, OverflowError):  # a machine may lack the zones
        offsets = np.zeros(len(days), int)
    return days + 2 * _HOUR - offsets, offsets


def _unlikeness(column: Column) -> float:
    """Of the periods, hour by hour."""
    points, reach = [sketch.points for sketch in column.sketches], (column.window.step + DAY) // _HOUR
    first = int(np.median([_hours(column, each.at_shares(_LEVELS))[1] for each in points])) - reach
    places = [np.clip(_hours(column, each.values) - first, 0, 2 * reach).astype(np.intp) for each in points]
    shares = np.array(
        [np.bincount(at, each.counts, 2 * reach + 1) / each.total for at, each in zip(places, points, strict=True)]
    )
    return float(np.abs(shares - np.median(shares, axis=0)).sum())

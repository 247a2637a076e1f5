"""The figures of a column of numbers, dates or times."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.samples.common_type import family, value_text
from spark_histtest._drift.summaries.digits import Bit, Cycle, DigitPattern, MultipleOf, digit_patterns
from spark_histtest._drift.summaries.sketch import Weighted
from spark_histtest._monitor.forecasts import spared_of
from spark_histtest._monitor.gauges import Sizes
from spark_histtest._monitor.metrics.clocks import Aligned, delay, hours
from spark_histtest._monitor.metrics.column import (
    SMALLEST_FACTOR,
    SMALLEST_MOVE,
    SMALLEST_SHAPE,
    SMALLEST_SHARE,
    Column,
    commonest_value,
    heavy_values,
    in_patterns,
    repeats,
)
from spark_histtest._monitor.metrics.stamps import has_months, is_stamp, off_the_calendar, off_the_months
from spark_histtest._monitor.periods import DAY
from spark_histtest._monitor.series import Series, Subject
from spark_histtest._stats.arrays import Values

_WATCHED = 10  # values of each period, each by itself
_CUTS = np.array([0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1])
_BULK = np.array([0.1, 0.5, 0.9])
_MOVING = 0.5  # of its bulk's width: a column whose median usually moves by more has no usual ranges
_STEADY = 0.25  # and one in which a part of the bulk often moves by more than this has no usual ends
_FAR = 10  # times the bulk's usual width, from the median
_YEAR = 365 * DAY
_HASH = 2**30  # integers above it may be hashes, whose bits are watched
_STEPS = {
    *(Fraction(10) ** power * digit for power in range(-6, 7) for digit in (1, 5)),
    *map(Fraction, (2, 3, 60, 900, 3600, 86400)),
}


def of_ordered(found: Aligned) -> Iterator[Series]:
    column = found.column
    if found.is_load_time:
        yield from (_far_from_the_rest(column, _YEAR), _from_another_age(column))
        return
    if has_months(column):
        yield off_the_months(column)
        return
    if is_stamp(column):
        yield off_the_calendar(column)
        yield from () if column.type.units.is_time else _of_a_rate(column)
        return
    lows, medians, highs = np.array([each.points.at_shares(_BULK) for each in column.sketches[:-1]], float).T
    is_few_valued = np.median([len(each.points.values) for each in column.sketches]) <= 2
    unrest, width = np.median(np.abs(np.diff(medians))), np.median(highs - lows)
    is_moving = not is_few_valued and unrest > _MOVING * width
    is_steady = np.quantile(np.abs(np.diff([lows, medians, highs])), 0.75, axis=1).max() <= _STEADY * width
    if is_moving:
        yield from (commonest_value(column), _far_from_the_rest(column))
        yield from (each for each in heavy_values(column, _WATCHED) if each.is_defect)  # its placeholders
    else:
        yield from (*heavy_values(column, _WATCHED), *_ranges(found, is_steady))
    yield from repeats(column)
    yield from in_patterns(column, "period", _multiples(column))
    yield from (*hours(column), *delay(found))
    if family(column.type) != "moment":
        yield from _typical_size(column)
    if column.type.units.kind == "integer" and np.abs([*lows, *highs]).max() > _HASH and not is_moving:
        is_bit = (Bit, Cycle)
        bits = [each for each in digit_patterns(column.type) if isinstance(each, is_bit) and each.classes <= 10]
        yield from in_patterns(column, "bits", bits)


@functools.cache
def _round_steps(kind: ColumnType) -> list[MultipleOf]:
    """The coarsest first: of those that changed alike, it is the one to name."""
    return [each for each in digit_patterns(kind)[::-1] if isinstance(each, MultipleOf) and each.step in _STEPS]


def _multiples(column: Column) -> list[DigitPattern]:
    """Of the steps that people round to."""
    every = _round_steps(column.type)
    largest = max(abs(float(end)) for day in column.days for end in day.ends)
    if column.type.is_float:
        return [each for each in every if each.step <= largest]
    return [each for each in every if 1 < each.step * column.type.units.per_unit <= largest]


def _ranges(found: Aligned, is_steady: bool) -> Iterator[Series]:
    """Beyond each usual quantile; and beyond the ends that only a few periods pass."""
    column, smallest = found.column, SMALLEST_SHAPE / 2 if found.keeps_time else SMALLEST_MOVE
    ranked = np.sort(np.array([each.points.at_shares(_CUTS) for each in column.sketches]), axis=0)
    usual, few = ranked[len(ranked) // 2], spared_of(len(ranked))
    yield _beyond(column, np.unique(usual[_CUTS <= 0.5]), np.unique(usual[_CUTS >= 0.5]), smallest)
    if is_steady:
        yield _beyond(column, ranked[few, :1], ranked[-1 - few, -1:], 2 * SMALLEST_SHARE)


def _beyond(column: Column, lower: Values, upper: Values, smallest: float) -> Series:
    def subject(at: int) -> Subject:
        if at < len(lower):
            cut = value_text(lower[at], column.type)
            return Subject(f"Values below {cut}", high=cut)
        cut = value_text(upper[at - len(lower)], column.type)
        return Subject(f"Values above {cut}", low=cut)

    points = [sketch.points for sketch in column.sketches]
    counts = [np.append(each.below(lower), each.total - each.below(upper, "right")) for each in points]
    return column.shares("mass", counts, smallest, subject)


def _from_another_age(column: Column) -> Series:
    """A load may come late, but not years before all the others."""
    points = [sketch.points for sketch in column.sketches]
    earliest = np.median([each.at_shares(_BULK).astype(float)[0] for each in points])
    earliest -= (_YEAR + np.ptp(column.window.seconds)) * float(column.type.units.per_unit)
    counts = [each.counts[each.values.astype(float) < earliest].sum() for each in points]
    return column.shares("mass", counts, SMALLEST_SHARE, lambda _: Subject("Times over a year before the usual ones"))


def _far_from_the_rest(column: Column, least_seconds: int = 0) -> Series:
    points = [sketch.points for sketch in column.sketches]
    lows, medians, highs = np.array([each.at_shares(_BULK) for each in points], float).T
    step = (
        float(max(column.window.step, least_seconds // _FAR) * column.type.units.per_unit)
        if column.type.units.is_time
        else 0.0
    )
    reach = _FAR * max(np.median(highs - lows), np.median(np.abs(np.diff(medians))), step)
    counts = [
        each.counts[np.abs(each.values.astype(float) - median) > reach].sum()
        for each, median in zip(points, medians, strict=True)
    ]
    return column.shares("mass", counts, SMALLEST_SHARE, lambda _: Subject("Values far from the period's others"))


def _of_a_rate(column: Column) -> Iterator[Series]:
    """A stamp with fractions is no part of a date, but a rate or a price of the day."""
    if column.type.units.kind != "integer" and any(
        float(day.ends[0]) % 10**column.type.units.scale for day in column.days
    ):
        yield from _typical_size(column)
        zeros = [each.points.counts[each.points.values == 0].sum() for each in column.sketches]
        yield column.shares("value", zeros, SMALLEST_SHARE, lambda _: Subject("The value 0", "0", "0"))


def _typical_size(column: Column) -> Iterator[Series]:
    """It tells a changed unit even in a column that swings widely."""
    known = column.only([bool(np.any(each.points.values != 0)) for each in column.sketches])
    if known is None:
        return
    per_unit = 1.0 if column.type.is_float else float(column.type.units.per_unit)
    means, spreads, rows = np.array([_of_logarithms(each.points, per_unit) for each in known.sketches]).T
    gauge = Sizes(np.sqrt(np.maximum(spreads, np.average(spreads, weights=rows)) / rows))
    subject = Subject("The typical size of a value" + (", in seconds" if column.type.units.is_time else ""))
    yield Series("size", known.at, gauge.plain(means[None]), gauge, np.log(SMALLEST_FACTOR), lambda _: subject)


def _of_logarithms(points: Weighted, per_unit: float) -> Values:
    """Their mean, their variance and their rows."""
    filled = points.subset(points.values != 0)
    logarithms = np.log(np.abs(filled.values.astype(float)) / per_unit)
    mean = logarithms @ filled.counts / filled.total
    return np.array([mean, (logarithms - mean) ** 2 @ filled.counts / filled.total, filled.total])

"""The figures of a column of numbers, dates or times."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from spark_histtest._drift.observing.common_type import family, value_text
from spark_histtest._drift.summaries.digits import Bit, Cycle, DigitPattern, MultipleOf, digit_patterns
from spark_histtest._drift.summaries.sketch import Weighted
from spark_histtest._monitor.figures.clocks import Aligned, hours
from spark_histtest._monitor.figures.column import (
    SMALLEST_SHAPE,
    SMALLEST_SHARE,
    Column,
    heavy_values,
    in_patterns,
    quantiles,
    repeats,
)
from spark_histtest._monitor.figures.stamps import is_stamp, off_the_calendar
from spark_histtest._monitor.gauges import Sizes
from spark_histtest._monitor.series import Series, Subject
from spark_histtest._stats.arrays import Values

_WATCHED = 10  # values of each period, each by itself
_CUTS = np.array([0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1])
_BULK = np.array([0.1, 0.5, 0.9])
_MOVING = 0.5  # of its bulk's width: a column whose median usually moves by more has no usual ranges
_FAR = 3  # times the bulk's width, from the median
_SMALLEST_FACTOR = 1.3  # in the typical size
_HASH = 2**30  # integers above it may be hashes, whose bits are watched
_STEPS = {
    *(Fraction(10) ** power * digit for power in range(-6, 7) for digit in (1, 5)),
    *map(Fraction, (2, 3, 60, 900, 3600, 86400)),
}


def of_ordered(found: Aligned) -> Iterator[Series]:
    column = found.column
    if found.is_load_time:
        yield _far_from_the_rest(column)
        return
    if is_stamp(column):
        yield off_the_calendar(column)
        return
    lows, medians, highs = np.array([quantiles(each.points, _BULK) for each in column.sketches[:-1]], float).T
    is_few_valued = np.median([len(each.points.values) for each in column.sketches]) <= 2
    is_moving = not is_few_valued and np.median(np.abs(np.diff(medians))) > _MOVING * np.median(highs - lows)
    yield from heavy_values(column, _WATCHED)
    yield _far_from_the_rest(column) if is_moving else _ranges(column)
    yield from repeats(column)
    yield from in_patterns(column, "period", _multiples(column))
    yield from hours(column)
    if family(column.type) != "moment":
        yield from _typical_size(column)
    if column.type.units.kind == "integer" and np.abs([*lows, *highs]).max() > _HASH and not is_moving:
        is_bit = (Bit, Cycle)
        bits = [each for each in digit_patterns(column.type) if isinstance(each, is_bit) and each.classes <= 10]
        yield from in_patterns(column, "bits", bits)


def _multiples(column: Column) -> list[DigitPattern]:
    """Of the steps that people round to."""
    every = [each for each in digit_patterns(column.type) if isinstance(each, MultipleOf) and each.step in _STEPS]
    if column.type.is_float:
        return list(every)
    return [each for each in every if each.step * column.type.units.per_unit > 1]


def _ranges(column: Column) -> Series:
    """The share below each usual quantile of the lower half, and above each of the upper half."""
    points = [sketch.points for sketch in column.sketches]
    usual = np.sort(np.array([quantiles(each, _CUTS) for each in points]), axis=0)[len(points) // 2]
    lower, upper = np.unique(usual[_CUTS <= 0.5]), np.unique(usual[_CUTS >= 0.5])

    def subject(at: int) -> Subject:
        if at < len(lower):
            cut = value_text(lower[at], column.type)
            return Subject(f"Values below {cut}", high=cut)
        cut = value_text(upper[at - len(lower)], column.type)
        return Subject(f"Values above {cut}", low=cut)

    counts = [np.append(each.below(lower), each.total - each.below(upper, "right")) for each in points]
    return column.shares("mass", counts, SMALLEST_SHAPE, subject)


def _far_from_the_rest(column: Column) -> Series:
    least = float(column.window.step * column.type.units.per_unit) if column.type.units.is_time else 0.0

    def far(points: Weighted) -> float:
        low, median, high = quantiles(points, _BULK).astype(float)
        reach = _FAR * max(2 * min(median - low, high - median), least)
        return float(points.counts[np.abs(points.values.astype(float) - median) > reach].sum())

    counts = [far(sketch.points) for sketch in column.sketches]
    return column.shares("mass", counts, SMALLEST_SHARE, lambda _: Subject("Values far from the period's others"))


def _typical_size(column: Column) -> Iterator[Series]:
    """It tells a changed unit even in a column that swings widely."""
    known = column.only([bool(np.any(each.points.values != 0)) for each in column.sketches])
    if known is None:
        return
    per_unit = 1.0 if column.type.is_float else float(column.type.units.per_unit)
    means, spreads, rows = np.array([_of_logarithms(each.points, per_unit) for each in known.sketches]).T
    gauge = Sizes(np.sqrt(np.maximum(spreads, np.average(spreads, weights=rows)) / rows))
    subject = Subject("The typical size of a value" + (", in seconds" if column.type.units.is_time else ""))
    yield Series("size", known.at, gauge.plain(means[None]), gauge, np.log(_SMALLEST_FACTOR), lambda _: subject)


def _of_logarithms(points: Weighted, per_unit: float) -> Values:
    """Their mean, their variance and their rows."""
    filled = points.subset(points.values != 0)
    logarithms = np.log(np.abs(filled.values.astype(float)) / per_unit)
    mean = logarithms @ filled.counts / filled.total
    return np.array([mean, (logarithms - mean) ** 2 @ filled.counts / filled.total, filled.total])

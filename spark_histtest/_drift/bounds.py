"""Bounds on the share of the rows that moved between two samples. They hold at every sample size."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_histtest._bounds.margins import cdf_error, greatest_mean, least_mean
from spark_histtest._drift.cells import Labels, Partition, Ranges
from spark_histtest._drift.sketch import Sketch, Summary
from spark_histtest._types.arrays import Values

# Shares of delta. The error bounds rest on their adding up to at most 1. Labels have no CDF, and use its share.
UPPER, CDF, CELLS, SINGLE_VALUES, MISSING = 0.4, 0.15, 0.25, 0.1, 0.1

# Tuned with `python -m benchmarks.accuracy drift`. The bounds hold for any cells.
_FEWEST_CELLS, _MOST_CELLS = 8, 256
_SKETCH_ERROR = 0.15  # of epsilon: the most that a stored sketch's errors may add
_ROWS_A_WITNESS_CELL = 64
_NEARLY_UNIQUE = 0.8  # of the labels occur once


class _Gap(NamedTuple):
    lower: float
    upper: float  # as far above the estimate as `lower` is below it


@dataclass(frozen=True, eq=False)
class Moved:
    lower: float
    upper: float
    cells: Partition  # of the upper bound
    gained: Values  # single values that gained, if they gave the lower bound
    lost: Values


def is_nearly_unique(summary: Summary) -> bool:
    return not summary.ordered and summary.singletons >= _NEARLY_UNIQUE * summary.values > 0


def moved(old: Summary, new: Summary, epsilon: float, delta: float) -> Moved:
    by_value = bool(old.values and new.values) and not (is_nearly_unique(old) and is_nearly_unique(new))
    variance = 1 / max(old.testing.rows, 1) + 1 / max(new.testing.rows, 1)
    # Noise adds about 0.4 sqrt(cells * variance) to the distance, which leaves most of epsilon free.
    count = min(epsilon**2 / variance, _SKETCH_ERROR * epsilon * old.testing.rows / max(old.testing.slack, 1e-9))
    cells = partition(old, new, _cell_count(count)) if by_value else Labels(np.empty(0, object))
    upper = _upper(old.testing, new.testing, cells, variance, -math.log(UPPER * delta))
    gaps, none = [_of_missing(old.whole, new.whole, MISSING * delta)], cells.points[:0]
    gained = lost = none
    if by_value:
        gaps.append(_of_cells(old, new, CELLS * delta))
        gaps.append(_of_cdf(old, new, CDF * delta) if new.ordered else _of_known_labels(old, new, CDF * delta))
        gained, lost = _frequent_in(new.learning, old.learning), _frequent_in(old.learning, new.learning)
        gaps += [_of_values(old.testing, new.testing, gained, SINGLE_VALUES * delta / 2)]
        gaps += [_of_values(new.testing, old.testing, lost, SINGLE_VALUES * delta / 2)]
    best = max(gaps)
    if by_value and best not in gaps[-2:]:
        gained = lost = none
    if len(gained) + len(lost) and best.lower > upper and best.upper > epsilon:
        upper = 1.0  # the move is finer than the cells, so they say nothing of its size
    elif best.lower > 0:
        upper = max(upper, best.upper)
    return Moved(max(best.lower, 0.0), min(upper, 1.0), cells, gained, lost)


def partition(old: Summary, new: Summary, count: int) -> Partition:
    return (Ranges if new.ordered else Labels).of(old.learning, new.learning, count)


def _cell_count(wanted: float) -> int:
    return int(min(max(wanted, _FEWEST_CELLS), _MOST_CELLS))


def _upper(old: Sketch, new: Sketch, cells: Partition, variance: float, surprise: float) -> float:
    """By convexity the mean of the samples' distance is at least the sources'. McDiarmid's inequality does the rest."""
    distance = float(np.abs(cells.shares(new) - cells.shares(old)).sum() / 2)
    return distance + cells.error(old) + cells.error(new) + math.sqrt(surprise * variance / 2)


def _gap(less: float, less_rows: int, more: float, more_rows: int, alpha: float) -> _Gap:
    """For one set's shares in two samples: Hoeffding's bound on their difference or, if tighter, on each share."""
    if not (less_rows and more_rows):
        return _Gap(0.0, 1.0)
    less, more = min(less, 1.0), max(more, 0.0)
    together = more - less - math.sqrt(math.log(2 / alpha) * (1 / less_rows + 1 / more_rows) / 2)
    apart = least_mean(more, more_rows, math.log(4 / alpha)) - greatest_mean(less, less_rows, math.log(4 / alpha))
    return _Gap(lower := max(together, apart), 2 * (more - less) - lower)


def _of_missing(old: Sketch, new: Sketch, alpha: float) -> _Gap:
    then, now = ((side.missing / side.rows, side.rows) for side in (old, new))
    return max(_gap(*then, *now, alpha / 2), _gap(*now, *then, alpha / 2))


def _of_cells(old: Summary, new: Summary, alpha: float) -> _Gap:
    """The cells that gained in the learning folds, measured on the testing folds."""
    rows = min(old.learning.rows, new.learning.rows)
    cells = partition(
        old, new, _cell_count(math.sqrt(_FEWEST_CELLS * rows / _ROWS_A_WITNESS_CELL)) if new.ordered else _MOST_CELLS
    )
    gained = cells.shares(new.learning) > cells.shares(old.learning)
    then, now = (float(cells.shares(side.testing)[gained].sum()) for side in (old, new))
    then, now = then + cells.error(old.testing, gained), now - cells.error(new.testing, gained)
    return _gap(then, old.testing.rows, now, new.testing.rows, alpha)


def _frequent_in(one: Sketch, other: Sketch) -> Values:
    """The values that recur in one sample, with more than twice their share of the other."""
    values, counts = one.exact.values, one.exact.counts
    return values[(counts > 1) & (counts * other.rows > 2 * other.exact.at(values) * one.rows)]


def _of_values(less: Sketch, more: Sketch, values: Values, alpha: float) -> _Gap:
    most, least = (less.exact.at(values) + less.unsure(values)).sum(), more.exact.at(values).sum()
    return _gap(float(most) / max(less.rows, 1), less.rows, float(least) / max(more.rows, 1), more.rows, alpha)


def _of_known_labels(old: Summary, new: Summary, alpha: float) -> _Gap:
    """What the labels of the old learning fold lost. New labels may each be too rare to be learned."""
    return _of_values(new.testing, old.testing, old.learning.exact.values, alpha)


def _of_cdf(old: Summary, new: Summary, alpha: float) -> _Gap:
    """The gap of Kolmogorov and Smirnov, or Kuiper's, on all the rows. Missing ones count as above every value."""
    then, now = old.whole.points, new.whole.points
    points = np.union1d(then.values, now.values)
    gap = np.append(0, now.below(points, "right") / new.whole.rows - then.below(points, "right") / old.whole.rows)
    # Pooled samples may have different sources, which costs a factor e (Bretagnolle).
    error = sum(
        cdf_error(side.whole.rows, math.log(2 / alpha) + (side.samples > 1)) + side.whole.slack / side.whole.rows
        for side in (old, new)
    )
    one_sided, two_sided = float(np.abs(gap).max()), float(np.ptp(gap))
    return max(_Gap(one_sided - error, one_sided + error), _Gap(two_sided - 2 * error, two_sided + 2 * error))

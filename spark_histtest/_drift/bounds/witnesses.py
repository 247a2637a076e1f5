"""Lower bounds on the share of the rows that moved. Each measures a set that was fixed without the measured rows."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spark_histtest._drift.bounds.cells import Partition
from spark_histtest._drift.summaries.patterns import Pattern
from spark_histtest._drift.summaries.sketch import Folds, Sketch
from spark_histtest._drift.summaries.summary import Side
from spark_histtest._stats.arrays import Floats, Values
from spark_histtest._stats.margins import cdf_error, greatest_mean, least_mean, mixed_cdf_error


@dataclass(frozen=True, eq=False)
class Witness:
    estimate: float  # of the move that it sees
    lower: float

    @property
    def upper(self) -> float:
        """As far above the estimate as `lower` is below it."""
        return 2 * self.estimate - self.lower


NO_WITNESS = Witness(0.0, 0.0)


@dataclass(frozen=True, eq=False)
class SingleValues(Witness):
    """Values that recur on one side, and hardly on the other."""

    values: Values


@dataclass(frozen=True, eq=False)
class PatternGap(Witness):
    pattern: Pattern[Any]
    then: Floats  # each class's share of the rows
    now: Floats


def strongest(*witnesses: Witness) -> Witness:
    return max(witnesses, key=lambda witness: witness.lower)


def _gap(less: float, less_rows: float, more: float, more_rows: float, alpha: float) -> Witness:
    """For one set's shares in two samples: Hoeffding's bound on their difference or, if tighter, on each share."""
    less, more = min(less, 1.0), max(more, 0.0)
    if more <= less:
        return NO_WITNESS
    together = more - less - math.sqrt(math.log(2 / alpha) * (1 / less_rows + 1 / more_rows) / 2)
    apart = least_mean(more, more_rows, math.log(4 / alpha)) - greatest_mean(less, less_rows, math.log(4 / alpha))
    return Witness(more - less, max(together, apart))


def of_rows_without_value(old: Sketch, new: Sketch, alpha: float) -> Witness:
    """The missing share and the stray share, each in both directions."""
    counts: list[Callable[[Sketch], float]] = [lambda side: side.missing, lambda side: side.stray]
    gaps = [
        _gap(less.share(count(less)), less.rows, more.share(count(more)), more.rows, alpha / 4)
        for count in counts
        for less, more in ((old, new), (new, old))
    ]
    return strongest(*gaps)


def of_cells(old: Folds, new: Folds, cells: Partition, alpha: float) -> Witness:
    """The cells that gained in the learning folds, measured on the testing folds."""
    gained = cells.shares(new.learning) > cells.shares(old.learning)
    then, now = (float(cells.shares(side.testing)[gained].sum()) for side in (old, new))
    then, now = then + cells.error(old.testing, gained), now - cells.error(new.testing, gained)
    return _gap(then, old.testing.rows, now, new.testing.rows, alpha)


def of_cdf(old: Side, new: Side, alpha: float) -> Witness:
    """The gap of Kolmogorov and Smirnov, or Kuiper's, on all the rows. Those without a value lie above all values."""
    then, now = old.folds.whole, new.folds.whole
    points = np.union1d(then.points.values, now.points.values)
    gap = np.append(0, now.points.below(points, "right") / now.rows - then.points.below(points, "right") / then.rows)
    error = sum(
        (cdf_error if len(side.days) == 1 else mixed_cdf_error)(whole.rows, math.log(2 / alpha))
        + whole.share(whole.slack)
        for side, whole in ((old, then), (new, now))
    )
    one_sided, two_sided = float(np.abs(gap).max()), float(np.ptp(gap))
    return strongest(Witness(one_sided, one_sided - error), Witness(two_sided, two_sided - 2 * error))


def of_single_values(less: Folds, more: Folds, alpha: float) -> SingleValues:
    """The values that recur in one learning fold, with more than twice their share of the other."""
    values, counts = more.learning.exact.values, more.learning.exact.counts
    is_frequent = counts * less.learning.rows > 2 * less.learning.exact.at(values) * more.learning.rows
    values = values[(counts > 1) & is_frequent]
    unsure = min(float(less.testing.unsure(values).sum()), less.testing.unlisted)
    gap = _gap_on(less.testing, more.testing, values, unsure, alpha)
    return SingleValues(gap.estimate, gap.lower, values)


def of_gained_labels(less: Folds, more: Folds, alpha: float) -> Witness:
    """Every fingerprint that has a larger share of one learning fold than of the other."""
    values, counts = more.learning.exact.values, more.learning.exact.counts
    values = values[counts * less.learning.rows > less.learning.exact.at(values) * more.learning.rows]
    return _gap_on(less.testing, more.testing, values, less.testing.unlisted, alpha)


def of_known_labels(own: Folds, other: Sketch, alpha: float) -> Witness:
    """All the fingerprints of one side's larger fold. Labels that are each too rare to be learned cannot hide in it."""
    known = own.testing.exact.values

    def share(side: Sketch, unsure: float) -> float:  # rows without a value are no unknown labels
        return side.share(side.exact.at(known).sum() + unsure + side.missing + side.stray)

    return _gap(share(other, other.unlisted), other.rows, share(own.learning, 0), own.learning.rows, alpha)


def _gap_on(less: Sketch, more: Sketch, values: Values, unsure: float, alpha: float) -> Witness:
    most, least = less.exact.at(values).sum() + unsure, more.exact.at(values).sum()
    return _gap(less.share(most), less.rows, more.share(least), more.rows, alpha)


def of_patterns(
    old: Side, new: Side, patterns: Sequence[Pattern[Any]], allowance: Callable[[Any], float], alpha: float
) -> list[PatternGap]:
    """Those whose classes are shown to differ, on all the rows. They share `alpha` evenly.

    `allowance` gives the part of a pattern's gap that the two sides' types alone could make.
    """
    old_rows, new_rows = old.folds.whole.rows, new.folds.whole.rows
    variance, unlisted = 1 / old_rows + 1 / new_rows, old.patterns.unlisted / old_rows
    tail, found = math.sqrt(math.log(2 * len(patterns) / alpha) * variance / 2), []
    for pattern in patterns:
        if pattern.name not in old.patterns.counts and pattern.name not in new.patterns.counts:
            continue
        then, now = old.patterns.of_pattern(pattern) / old_rows, new.patterns.of_pattern(pattern) / new_rows
        # What the old rows of known class have more of. The rows in no class are one more.
        estimate = float(np.maximum(then - now, 0).sum() + max(now.sum() - then.sum() - unlisted, 0))
        noise = math.sqrt(pattern.classes * variance) / 2 if pattern.classes > 1 else 0.0
        if estimate > noise + tail and (lower := estimate - noise - tail - allowance(pattern)) > 0:
            found.append(PatternGap(estimate, lower, pattern, then, now))
    return found

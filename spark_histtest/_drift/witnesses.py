"""Lower confidence bounds on the total variation distance between two sources.

The distance is at least the difference between the two sources' shares of any one set of values, which is then a
*witness* of the move. Each function here tries one kind of set, and returns the estimated difference, and a lower bound
that fails with probability at most `alpha`. The set is either chosen without the rows that measure it, or the bound
holds for all sets of its kind at once. A one-sided witness looks for a set whose share is larger in the sample
`gaining` than in the sample `losing`, and is called once in each direction.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from spark_histtest._drift.cells import Partition
from spark_histtest._profile.summaries.patterns import Pattern
from spark_histtest._profile.summaries.sketch import Sketch, SketchFolds
from spark_histtest._profile.summaries.summary import Side
from spark_histtest._stats.arrays import Floats, Values
from spark_histtest._stats.margins import Share, cdf_gap_error, least_difference, least_mean

_SHARE_FOR_MASS = 0.1  # of a value's error probability, for the lower bound on its mass
_WORTH_BOUNDING = 2  # standard errors: a smaller gap would get no bound above 0

# Given a pattern, the part of its gap that the two sides' different types alone could make, as by rounding.
Allowance = Callable[[Any], float]


@dataclass(frozen=True, eq=False)
class DriftWitness:
    """The difference between the two sides' shares of one set of values: an estimate, and a lower bound."""

    estimate: float
    lower: float

    @property
    def upper(self) -> float:
        """The point as far above the estimate as `lower` is below it."""
        return 2 * self.estimate - self.lower


NO_WITNESS = DriftWitness(0.0, 0.0)
AnyWitness = TypeVar("AnyWitness", bound=DriftWitness)


@dataclass(frozen=True, eq=False)
class ValueWitnesses(DriftWitness):
    """A witness whose set is values that recur on one side, and hardly occur on the other."""

    values: Values


@dataclass(frozen=True, eq=False)
class PatternGap(DriftWitness):
    """A witness that the rows fall differently into the classes of a pattern, such as their last digit."""

    pattern: Pattern[Any]
    old_shares: Floats  # each class's share of the rows
    new_shares: Floats


def strongest(*witnesses: DriftWitness) -> DriftWitness:
    """The witness with the largest lower bound; of equals, the first."""
    return max(witnesses, key=lambda witness: witness.lower)


def without_burst_bias(witness: AnyWitness, old: Side, new: Side, cells: float) -> AnyWitness:
    """The witness less the bias that bursts cause, given the number of `cells` from which its set was learned.

    A burst lands in both folds, so noise that was learned on one is measured again on the other. That bias is at most
    the distance which the bursts' part of the noise makes on the cells. It is also at most the share of the rows that
    are in a burst with another, which Markov's inequality puts at the design effect less 1.
    """
    design_effect = new.design_effect
    if design_effect == 1:
        return witness
    burst_variance = (1 - 1 / design_effect) * (1 / old.folds.whole.rows + 1 / new.folds.whole.rows)
    bias = min(math.sqrt(cells * burst_variance) / 2, design_effect - 1)
    return replace(witness, estimate=witness.estimate - bias, lower=witness.lower - bias)


def best_value_witness(losing: Sketch, gaining: Sketch, alpha: float) -> DriftWitness:
    """The one value that gained most clearly, on all the rows. The missing rows are a value, and so are the stray ones.

    The bound holds for all values at once, because each has a part of `alpha` in proportion to its mass.
    """
    values = gaining.exact.values
    most_losing_rows = losing.exact.at(values) + losing.unsure(values)
    losing_shares = np.append(most_losing_rows, [losing.missing, losing.stray]) / losing.rows
    gaining_shares = np.append(gaining.exact.counts, [gaining.missing, gaining.stray]) / gaining.rows
    errors = _standard_error(losing, losing_shares, gaining, gaining_shares)
    best = int(np.argmax(gaining_shares - losing_shares - _WORTH_BOUNDING * errors))

    # For this bound, rare values count in sets with a mass of 1 / rows to 2 / rows. So there are at most `rows` in all.
    surprise = math.log(max(gaining.rows, 1) / (_SHARE_FOR_MASS * alpha))
    least_mass = least_mean(gaining_shares[best], gaining.rows, surprise)
    if least_mass <= 2 / gaining.rows:
        return NO_WITNESS
    alpha_of_value = (1 - _SHARE_FOR_MASS) * alpha * least_mass
    return _witness_of_shares(losing, losing_shares[best], gaining, gaining_shares[best], alpha_of_value)


def cell_witness(old: SketchFolds, new: SketchFolds, cells: Partition, alpha: float) -> DriftWitness:
    """The union of the cells that gained in the learning folds, measured on the testing folds."""
    gained = cells.shares(new.learning) > cells.shares(old.learning)
    most_old_share = float(cells.shares(old.testing)[gained].sum()) + cells.error(old.testing, gained)
    least_new_share = float(cells.shares(new.testing)[gained].sum()) - cells.error(new.testing, gained)
    return _witness_of_shares(old.testing, most_old_share, new.testing, least_new_share, alpha)


def cdf_witness(old: Sketch, new: Sketch, alpha: float) -> DriftWitness:
    """The Kolmogorov-Smirnov statistic, or Kuiper's if that proves more, on all the rows.

    Rows without a value count as lying above all values.
    """
    points = np.union1d(old.points.values, new.points.values)
    old_cdf = old.points.below(points, "right") / old.rows
    new_cdf = new.points.below(points, "right") / new.rows
    gaps = np.append(0, new_cdf - old_cdf)
    error = cdf_gap_error(old.size, new.size, alpha / 2) + old.share(old.slack) + new.share(new.slack)
    kolmogorov_smirnov = float(np.abs(gaps).max())
    kuiper = float(np.ptp(gaps))
    return strongest(
        DriftWitness(kolmogorov_smirnov, kolmogorov_smirnov - error), DriftWitness(kuiper, kuiper - 2 * error)
    )


def single_values_witness(losing: SketchFolds, gaining: SketchFolds, alpha: float) -> ValueWitnesses:
    """The values that recur in the gaining side's learning fold, with more than twice their share of the other's."""
    values, counts = gaining.learning.exact.values, gaining.learning.exact.counts
    has_doubled = counts * losing.learning.rows > 2 * losing.learning.exact.at(values) * gaining.learning.rows
    values = values[(counts > 1) & has_doubled]
    unlisted_rows = min(float(losing.testing.unsure(values).sum()), losing.testing.unlisted)
    witness = _witness_of_values(losing.testing, gaining.testing, values, unlisted_rows, alpha)
    return ValueWitnesses(witness.estimate, witness.lower, values)


def gained_labels_witness(losing: SketchFolds, gaining: SketchFolds, alpha: float) -> DriftWitness:
    """All the fingerprints that have a larger share of the gaining side's learning fold than of the other's."""
    values, counts = gaining.learning.exact.values, gaining.learning.exact.counts
    has_gained = counts * losing.learning.rows > losing.learning.exact.at(values) * gaining.learning.rows
    return _witness_of_values(losing.testing, gaining.testing, values[has_gained], losing.testing.unlisted, alpha)


def known_labels_witness(reference: SketchFolds, other: Sketch, alpha: float) -> DriftWitness:
    """All the fingerprints in the reference side's testing fold, which is its larger one.

    If the source is unchanged, they cover as much of the `other` side as of the reference's own learning fold. So this
    sees a move to labels that are each too rare to be learned.
    """
    known = reference.testing.exact.values

    def known_share(sketch: Sketch, unlisted_rows: float) -> float:
        """Rows without a value count as known, since they are no new labels."""
        return sketch.share(sketch.exact.at(known).sum() + unlisted_rows + sketch.missing + sketch.stray)

    most_other_share = known_share(other, other.unlisted)
    least_reference_share = known_share(reference.learning, 0)
    return _witness_of_shares(other, most_other_share, reference.learning, least_reference_share, alpha)


def pattern_gaps(
    old: Side, new: Side, patterns: Sequence[Pattern[Any]], allowance: Allowance, alpha: float
) -> list[PatternGap]:
    """The patterns whose classes are proved to differ between the sides, on all the rows. They share `alpha` evenly."""
    old_rows, new_rows = old.folds.whole.rows, new.folds.whole.rows
    variance = 1 / old_rows + 1 / new_rows
    unclassified = old.patterns.unlisted / old_rows
    margin = math.sqrt(math.log(2 * len(patterns) / alpha) * variance / 2)  # by McDiarmid's inequality
    gaps = []
    for pattern in patterns:
        if pattern.name not in old.patterns.counts and pattern.name not in new.patterns.counts:
            continue
        old_shares = old.patterns.of_pattern(pattern) / old_rows
        new_shares = new.patterns.of_pattern(pattern) / new_rows
        # The distance is what the old rows of known class have more of. The rows in no class form one more class.
        lost_in_classes = np.maximum(old_shares - new_shares, 0).sum()
        lost_outside_classes = max(new_shares.sum() - old_shares.sum() - unclassified, 0)
        estimate = float(lost_in_classes + lost_outside_classes)
        bias = math.sqrt(pattern.classes * variance) / 2 if pattern.classes > 1 else 0.0  # the distance due to noise
        if estimate > bias + margin:
            lower = estimate - bias - margin - allowance(pattern)
            if lower > 0:
                gaps.append(PatternGap(estimate, lower, pattern, old_shares, new_shares))
    return gaps


def _witness_of_values(
    losing: Sketch, gaining: Sketch, values: Values, unlisted_rows: float, alpha: float
) -> DriftWitness:
    """The witness for a fixed set of values, which may have `unlisted_rows` more in `losing` than it lists."""
    most_losing_rows = losing.exact.at(values).sum() + unlisted_rows
    least_gaining_rows = gaining.exact.at(values).sum()
    return _witness_of_shares(losing, losing.share(most_losing_rows), gaining, gaining.share(least_gaining_rows), alpha)


def _witness_of_shares(
    losing: Sketch, losing_share: float, gaining: Sketch, gaining_share: float, alpha: float
) -> DriftWitness:
    """The witness for a fixed set that has these shares of the two samples."""
    losing_share = min(losing_share, 1.0)
    gaining_share = max(gaining_share, 0.0)
    gap = gaining_share - losing_share
    if gap <= _WORTH_BOUNDING * _standard_error(losing, losing_share, gaining, gaining_share):
        return NO_WITNESS
    return DriftWitness(
        gap, least_difference(Share(gaining_share, gaining.size), Share(losing_share, losing.size), alpha)
    )


def _standard_error(first: Sketch, first_share: Any, second: Sketch, second_share: Any) -> Any:
    """The standard error of the difference between two binomial shares, or between two arrays of them."""
    variance = first_share * (1 - first_share) / first.rows + second_share * (1 - second_share) / second.rows
    return np.sqrt(np.maximum(variance, 0))

"""A confidence interval for the total variation distance between a column's old and new source.

The lower bound is the largest that any witness proves, and the upper bound is the tightest one that applies. Each of
these bounds has a fixed share of the error probability delta, so by the union bound they all hold together with
probability at least 1 - delta, at every sample size.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift import witnesses
from spark_histtest._drift.bursts import Bursts, label_bursts, ordered_bursts
from spark_histtest._drift.cells import FEWEST_CELLS, MOST_CELLS, CommonLabels, OrderedCells, Partition, cell_count
from spark_histtest._drift.upper_bounds import (
    CellBound,
    bound_on_cells,
    overlap_bound,
    pooled_chi_square_bound,
    unmatched_stray_share,
)
from spark_histtest._drift.witnesses import Allowance, AnyWitness, DriftWitness, PatternGap, ValueWitnesses, strongest
from spark_histtest._profile.summaries.digits import digit_patterns
from spark_histtest._profile.summaries.fingerprints import FULL_BITS
from spark_histtest._profile.summaries.patterns import FORM_PATTERNS
from spark_histtest._profile.summaries.summary import Side


class OrderedShares(NamedTuple):
    """The share of delta that each bound on an ordered column may spend. They must add up to at most 1."""

    upper_by_range: float = 0.19
    upper_by_value: float = 0.04
    cdf: float = 0.31
    each_value: float = 0.31  # for the one value that moved most clearly
    cells: float = 0.07
    single_values: float = 0.03  # for the sets of values that gained or lost rows
    patterns: float = 0.05


class LabelShares(NamedTuple):
    """The share of delta that each bound on a column of labels may spend. They must add up to at most 1."""

    upper_by_overlap: float = 0.08
    upper_by_chi_square: float = 0.25
    upper_on_common: float = 0.04
    each_value: float = 0.31
    cells: float = 0.08
    gained_labels: float = 0.07
    known_labels: float = 0.09
    single_values: float = 0.03
    patterns: float = 0.05


# Tuned with `python -m benchmarks.accuracy drift truths`. The bounds hold for any values of these.
# The rows that a cell has while there are `FEWEST_CELLS`. The number of cells grows as the square root of the rows.
_ROWS_PER_WITNESS_CELL = 64
# An upper bound on single values says more than one on ranges. It is preferred if it is looser by less than this
# multiple of epsilon.
_BY_VALUE_PREMIUM = 0.5


@dataclass(frozen=True, eq=False)
class DistanceBounds:
    """Bounds on the share of the rows that moved, and the witnesses that help to describe the move."""

    lower: float
    upper: float
    by_value: bool  # whether `upper` bounds the whole distance; if not, only that between the ranges of `on_cells`
    on_cells: CellBound
    is_large: bool  # whether a move was proved, and it may be larger than epsilon
    coarse_estimate: float = 0.0  # of the part of the move that a plot of ranges or common labels would show
    gained: ValueWitnesses | None = None  # single values that gained rows, if they prove more than the cells do
    lost: ValueWitnesses | None = None  # and those that lost rows
    patterns: Sequence[PatternGap] = ()  # that were proved to differ
    to_unknown_labels: float = 0.0  # a lower bound on the move to labels that the old sample lacks
    from_vanished_labels: float = 0.0  # a lower bound on the move from labels that the new sample lacks
    design_effect: float = 1.0  # of the bursts that the rows seem to come in
    lower_if_independent: float = 0.0  # `lower` without bursts; set only if bursts alone could explain a large move


@dataclass(frozen=True, eq=False)
class Comparison:
    """The baseline's and today's sample of one column, with the parameters of the test."""

    old: Side
    new: Side
    epsilon: float
    delta: float
    may_have_bursts: bool  # false once the user has named the key that makes rows independent

    def ordered_bounds(self, kind: ColumnType, allowance: Allowance) -> DistanceBounds:
        """Bounds on the distance for a column of numbers or times."""
        return self._allowing_for_bursts(
            bounds_of=lambda comparison: comparison._plain_ordered_bounds(kind, allowance),
            estimate_bursts=lambda: ordered_bursts(self.old, self.new, kind),
        )

    def label_bounds(self, rng: np.random.Generator) -> DistanceBounds:
        """Bounds on the distance for a column of labels. The chi-square bound draws its subsamples with `rng`."""
        return self._allowing_for_bursts(
            bounds_of=lambda comparison: comparison._plain_label_bounds(rng),
            estimate_bursts=lambda: label_bursts(self.old, self.new),
        )

    def _allowing_for_bursts(
        self, bounds_of: Callable[[Comparison], DistanceBounds], estimate_bursts: Callable[[], Bursts]
    ) -> DistanceBounds:
        """The bounds for independent rows, or the wider ones in which each burst counts as one draw.

        The design effect is only an estimate, so it may take back a reject, but never an accept. The cases:

        - Bursts could explain a large move. The result says so, and if they are likely it claims no upper bound.
        - Otherwise, if bursts are not likely, the bounds for independent rows stand.
        - If they are likely, both bounds are widened, except that an accept keeps its upper one.
        """
        independent = bounds_of(self)
        is_accepted = independent.upper <= self.epsilon
        if not self.may_have_bursts or (is_accepted and independent.lower == 0):
            return independent
        design_effect, bursts_are_likely = estimate_bursts()
        if design_effect == 1:
            return independent
        old = replace(self.old, design_effect=design_effect)
        new = replace(self.new, design_effect=design_effect)
        widened = replace(bounds_of(replace(self, old=old, new=new)), design_effect=design_effect)

        bursts_explain_the_move = independent.is_large and not widened.is_large and not is_accepted
        if bursts_explain_the_move:
            bounds = replace(widened, upper=1.0, by_value=True) if bursts_are_likely else independent
            return replace(bounds, design_effect=design_effect, lower_if_independent=independent.lower)
        if not bursts_are_likely:
            return independent
        if is_accepted:
            return replace(independent, lower=min(widened.lower, independent.lower), gained=None, lost=None)
        return widened

    def _plain_ordered_bounds(self, kind: ColumnType, allowance: Allowance) -> DistanceBounds:
        """The bounds for an ordered column, at the design effect that the two sides already have."""
        old, new = self.old.folds, self.new.folds
        shares = OrderedShares()

        # The lower bound. "Coarse" witnesses see the moves that a plot would show.
        learning_rows = min(old.learning.rows, new.learning.rows)
        range_count = cell_count(math.sqrt(FEWEST_CELLS * learning_rows / _ROWS_PER_WITNESS_CELL))
        ranges = OrderedCells.of(old.learning, new.learning, range_count)
        cdf = witnesses.cdf_witness(old.whole, new.whole, shares.cdf * self.delta)
        coarse = strongest(cdf, self._cell_witness(ranges, shares.cells), self._best_value_witness(shares.each_value))
        gained, lost = self._single_value_witnesses(shares.single_values)
        gaps = witnesses.pattern_gaps(self.old, self.new, digit_patterns(kind), allowance, shares.patterns * self.delta)
        best = strongest(coarse, gained, lost, *gaps)
        lower = max(best.lower, 0.0)

        # The upper bound: on single values if that is of any use, and otherwise on ranges.
        on_ranges = bound_on_cells(self.old, self.new, OrderedCells, self.epsilon, shares.upper_by_range * self.delta)
        # If a move is proved, the bound must also cover the most that its witness may have moved.
        upper_by_range = max(on_ranges.upper, best.upper) if lower else on_ranges.upper
        upper_by_value = overlap_bound(old.whole, new.whole, shares.upper_by_value * self.delta)
        upper_by_value += unmatched_stray_share(self.old, self.new)
        # The ranges cannot see a move that is finer than they are, so they say nothing of its size.
        move_is_finer = best is not coarse and lower > on_ranges.estimate and best.upper > self.epsilon
        is_nearly_as_tight = upper_by_value <= upper_by_range + _BY_VALUE_PREMIUM * self.epsilon
        costs_little = upper_by_range > self.epsilon and is_nearly_as_tight
        by_value = upper_by_value <= self.epsilon or move_is_finer or costs_little
        upper = upper_by_value if by_value else upper_by_range
        upper = min(max(upper, lower), 1.0)

        single_values_lead = best is gained or best is lost
        is_only_coarse = coarse.lower > 0 and not gaps
        return DistanceBounds(
            lower=lower,
            upper=upper,
            by_value=by_value,
            on_cells=on_ranges,
            is_large=lower > 0 and upper > self.epsilon,
            coarse_estimate=max(cdf.estimate, coarse.estimate if is_only_coarse else 0.0),
            gained=gained if single_values_lead else None,
            lost=lost if single_values_lead else None,
            patterns=gaps,
        )

    def _plain_label_bounds(self, rng: np.random.Generator) -> DistanceBounds:
        """The bounds for a column of labels, at the design effect that the two sides already have."""
        shares = LabelShares()
        bits = min(self.old.fingerprint_bits, self.new.fingerprint_bits)
        old_prints, new_prints = self.old.fingerprints(bits), self.new.fingerprints(bits)

        # Coarse witnesses: the common labels.
        common_labels = CommonLabels.of(self.old.folds.learning, self.new.folds.learning, MOST_CELLS)
        coarse = strongest(self._cell_witness(common_labels, shares.cells), self._best_value_witness(shares.each_value))

        # Fine witnesses: sets of many labels, each of which gained or lost in the learning folds.
        gained, lost = self._single_value_witnesses(shares.single_values)
        alpha = shares.gained_labels * self.delta / 2
        fine = strongest(
            self._debiased(witnesses.gained_labels_witness(old_prints, new_prints, alpha)),
            self._debiased(witnesses.gained_labels_witness(new_prints, old_prints, alpha)),
            gained,
            lost,
        )

        # Witnesses for labels that are each too rare to be learned.
        alpha = shares.known_labels * self.delta / 2
        to_unknown = self._debiased(witnesses.known_labels_witness(old_prints, new_prints.whole, alpha))
        from_vanished = self._debiased(witnesses.known_labels_witness(new_prints, old_prints.whole, alpha))
        among_rare = strongest(to_unknown, from_vanished)

        gaps = witnesses.pattern_gaps(self.old, self.new, FORM_PATTERNS, lambda _: 0.0, shares.patterns * self.delta)
        best = strongest(coarse, fine, among_rare, *gaps)
        lower = max(best.lower, 0.0)

        on_common = bound_on_cells(self.old, self.new, CommonLabels, self.epsilon, shares.upper_on_common * self.delta)
        upper = self._upper_bound_on_labels(lower, rng) + unmatched_stray_share(self.old, self.new)
        # A sample holds only some of the rare labels, so a move among them is larger than it shows, by any amount.
        size_is_hidden = strongest(among_rare, fine).lower > on_common.estimate
        may_exceed_epsilon = max(on_common.upper, best.upper) > self.epsilon or size_is_hidden
        return DistanceBounds(
            lower=lower,
            upper=min(max(upper, lower), 1.0),
            by_value=True,
            on_cells=on_common,
            is_large=lower > 0 and may_exceed_epsilon,
            coarse_estimate=on_common.estimate,
            gained=gained if gained.lower > coarse.lower else None,
            lost=lost if lost.lower > coarse.lower else None,
            patterns=gaps,
            to_unknown_labels=max(to_unknown.lower, 0.0),
            from_vanished_labels=max(from_vanished.lower, 0.0),
        )

    def _upper_bound_on_labels(self, lower: float, rng: np.random.Generator) -> float:
        """The overlap bound on all labels, tightened by the slower chi-square bound if the verdict is still open."""
        shares = LabelShares()
        old_prints, new_prints = self.old.fingerprints(FULL_BITS), self.new.fingerprints(FULL_BITS)
        upper = overlap_bound(old_prints.whole, new_prints.whole, shares.upper_by_overlap * self.delta)
        is_settled = lower > self.epsilon or upper <= self.epsilon
        has_fractional_rows = self.new.design_effect > 1  # the chi-square score counts whole rows
        if is_settled or self.new.is_nearly_unique or has_fractional_rows:
            return upper
        alpha = shares.upper_by_chi_square * self.delta
        by_chi_square = pooled_chi_square_bound(self.old, new_prints.whole, self.epsilon, alpha, rng)
        return upper if by_chi_square is None else min(upper, by_chi_square)

    # Each of these three spends `share` of delta.

    def _single_value_witnesses(self, share: float) -> tuple[ValueWitnesses, ValueWitnesses]:
        """The recurring values that gained rows, and those that lost rows."""
        alpha = share * self.delta / 2
        gained = witnesses.single_values_witness(self.old.folds, self.new.folds, alpha)
        lost = witnesses.single_values_witness(self.new.folds, self.old.folds, alpha)
        return self._debiased(gained), self._debiased(lost)

    def _cell_witness(self, cells: Partition, share: float) -> DriftWitness:
        """The cells that gained rows."""
        witness = witnesses.cell_witness(self.old.folds, self.new.folds, cells, share * self.delta)
        return self._debiased(witness, cells=len(cells.points) + 1)

    def _best_value_witness(self, share: float) -> DriftWitness:
        """The one value that gained or lost rows most clearly."""
        old, new = self.old.folds.whole, self.new.folds.whole
        alpha = share * self.delta / 2
        return strongest(witnesses.best_value_witness(old, new, alpha), witnesses.best_value_witness(new, old, alpha))

    def _debiased(self, witness: AnyWitness, cells: float = math.inf) -> AnyWitness:
        """The witness without what bursts may add to it. For independent rows it is unchanged."""
        return witnesses.without_burst_bias(witness, self.old, self.new, cells)

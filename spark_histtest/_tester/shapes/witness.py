"""Turns a set of values that holds too many draws into a lower bound on the distance to every k-histogram.

A witness is built on the learning draws, and measured on the testing draws. The bound is sound for any set, as long as
the testing draws had no part in choosing it.

The argument: divide the axis into cells, and let f be the set's indicator less the set's share of the cell's values.
Under a histogram, f has the mean 0 on every cell that holds no breakpoint. The nearest histogram is fixed, and has
breakpoints in at most `breaks` cells. So take the mean of f without the `breaks` cells that add most to it, subtract a
margin for sampling, and divide by the range of f. That is a lower bound on the distance from the nearest histogram.

Some values may be left out. On those f is 0, and a cell's share is that among its other values.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_histtest._stats.arrays import Floats, Mask, Offsets, sums_by
from spark_histtest._stats.margins import least_mean
from spark_histtest._stats.steps import Axis, locate, offsets, refine
from spark_histtest._tester.shapes.sets import ValueSet

# Tuned with `python -m benchmarks.accuracy sizes`. The bound holds for any cells.
_CELLS_PER_BREAK = (3, 8, 32)  # each is tried: more cells lose less to the breakpoints, but each must span a period
_MOST_CELLS = 2048
_FEWEST_DRAWS_PER_CELL = 8
_SHARE_TOLERANCE = 0.1  # a cell is used if the set's share of it is this near the median, since others widen f's range


@dataclass(frozen=True, eq=False)
class NullHypothesis:
    """The histograms to be refuted: those with breakpoints at `starts`, and at up to `breaks` other places."""

    axis: Axis
    starts: Offsets
    breaks: int

    def candidate_partitions(self, sorted_draws: Offsets) -> list[Offsets]:
        """The partitions on which a witness is tried: the fixed breakpoints, refined by quantiles of the draws."""
        fixed = refine(self.starts, self.axis.ragged)
        most = max(min(_MOST_CELLS, len(sorted_draws) // _FEWEST_DRAWS_PER_CELL), 1)
        cell_counts = {min(cells * self.breaks, most) for cells in _CELLS_PER_BREAK} if self.breaks else {1}
        return [refine(fixed, quantile_cuts(sorted_draws, cells)) for cells in sorted(cell_counts)]


def any_histogram(axis: Axis, k: int) -> NullHypothesis:
    """The null hypothesis that the column is some k-histogram."""
    return NullHypothesis(axis, offsets([0]), k - 1)


def quantile_cuts(sorted_draws: Offsets, cells: int) -> Offsets:
    """The cells - 1 offsets that divide the draws into equal parts."""
    return sorted_draws[np.arange(1, cells) * len(sorted_draws) // cells]


@dataclass(frozen=True, eq=False)
class Witness:
    """The function f of the module's docstring, for one set on one partition."""

    values: ValueSet
    starts: Offsets  # of the cells
    shares: Floats  # the set's share of each cell's values
    is_used: Mask  # by cell; f is 0 on the others
    breaks: int
    left_out: Offsets

    @classmethod
    def best(
        cls, values: ValueSet, null: NullHypothesis, partitions: list[Offsets], learning: Offsets, left_out: Offsets
    ) -> Witness:
        """The set's witness on that one of the partitions which shows the largest excess in the learning draws."""
        witnesses = []
        for starts in partitions:
            shares = _shares_without(values, left_out, null.axis, starts)
            is_used = _usable_cells(shares, starts, learning)
            witnesses.append(cls(values, starts, shares, is_used, null.breaks, left_out))
        is_member = values.contains(learning)
        return max(witnesses, key=lambda witness: witness._excess(learning, is_member))

    def lower_bound(self, testing: Offsets, surprise: float) -> float:
        """A lower bound on the distance, by Hoeffding's inequality. It fails with probability exp(-surprise) at most.

        The testing draws must have had no part in choosing the witness.
        """
        if not (self.is_used.any() and len(testing)):
            return 0.0
        used_shares = self.shares[self.is_used]
        shift, spread = used_shares.max(), 1 + np.ptp(used_shares)  # (f + shift) / spread lies between 0 and 1
        excess = self._excess(testing, self.values.contains(testing))
        least_scaled_mean = least_mean((excess + shift) / spread, len(testing), surprise)
        return max(float(least_scaled_mean - shift / spread), 0.0)

    def _excess(self, draws: Offsets, is_member: Mask) -> float:
        """The mean of f over the draws, without the `breaks` cells that add most to it."""
        cell = locate(self.starts, draws)
        f = np.where(np.isin(draws, self.left_out), 0, is_member - self.shares[cell])
        cell_sums = np.sort(sums_by(cell, f, len(self.starts))[self.is_used])
        largest = cell_sums[max(len(cell_sums) - self.breaks, 0) :]
        return float(cell_sums.sum() - np.maximum(largest, 0).sum()) / len(draws)


def _usable_cells(shares: Floats, starts: Offsets, learning: Offsets) -> Mask:
    """Which cells lie partly in the set, and have about the share of it that the median draw's cell has."""
    is_partial = (shares > 0) & (shares < 1)
    cell = locate(starts, learning)
    shares_at_draws = shares[cell][is_partial[cell]]
    median_share = np.median(shares_at_draws) if len(shares_at_draws) else 0.0
    return is_partial & (np.abs(shares - median_share) <= _SHARE_TOLERANCE)


def _shares_without(values: ValueSet, left_out: Offsets, axis: Axis, starts: Offsets) -> Floats:
    """The set's share of each cell's values, among those that are not left out."""
    shares = values.shares(axis, starts)
    if not len(left_out):
        return shares
    cell, lengths = locate(starts, left_out), axis.lengths(starts)
    members_left_out = sums_by(cell, values.contains(left_out).astype(float), len(starts))
    members = shares * lengths - members_left_out
    remaining = lengths - np.bincount(cell, minlength=len(starts))
    return np.clip(members / np.maximum(remaining, 1), 0, 1)

"""Finds the k-histogram nearest to a step function, by dynamic programming.

Every tester gets the histogram that it reports from `NearestHistograms(target, most).fit(k)`. This is the dynamic
programme of the paper's Algorithm 4. The paper cites one that is polynomial in the domain size n. This one works on
the target's steps alone, because some best fit in L1 has its cuts at steps, and its levels among the steps' densities.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices, Offsets
from spark_histtest._stats.fitting.cells import density_quantiles
from spark_histtest._stats.fitting.inside_buckets import in_buckets, split_mixed_buckets
from spark_histtest._stats.steps import Steps

_MOST_WORK = 3e8  # cells * pieces * levels; beyond it, only some of the levels are tried
_FEWEST_LEVELS = 96  # that are tried, whatever the work


class _Solution(NamedTuple):
    """The dynamic programme's tables. The index j stands for fits with at most j + 1 pieces."""

    last_piece_start: Indices  # [cell, j]: the first cell of the last piece, in the best fit that ends with that cell
    l1_cost: Floats  # [j]: the L1 distance of the best fit to the whole target


class NearestHistograms:
    """The best fits to the distribution `target`, for every number of pieces up to `most`.

    The dynamic programme runs once, when it is first needed, and serves every k.
    """

    def __init__(self, target: Steps, most: int) -> None:
        self._axis = target.axis
        self._target = split_mixed_buckets(target) or target
        self._most = min(most, len(self._target))
        self._solution: _Solution | None = None

    def l1_cuts(self, k: int) -> tuple[Offsets, float]:
        """The partition of the nearest function with k pieces, which need not sum to 1, and half its L1 distance."""
        if k >= len(self._target):
            return self._target.starts, 0.0
        if self._solution is None:
            self._solution = self._solve()
        first_cells = []  # of the pieces, traced back from the last
        stop = len(self._target)
        for j in reversed(range(k)):
            if stop:
                stop = int(self._solution.last_piece_start[stop - 1, j])
                first_cells.append(stop)
        return self._target.starts[first_cells[::-1]], float(self._solution.l1_cost[k - 1]) / 2

    def fit(self, k: int) -> Steps:
        """The distribution with the best cuts for k pieces, and the target's own mass in each.

        Other masses could be nearer, by a factor of 2 at most. But a reader takes a mass for a share of the rows.
        """
        target = self._target
        starts = target.starts[:1] if k == 1 else self.l1_cuts(k)[0]
        histogram = Steps(target.axis, starts, target.on(starts)).normalised()
        return histogram if histogram.axis == self._axis else in_buckets(histogram, self._axis)

    def _solve(self) -> _Solution:
        """Run the dynamic programme over the target's cells, from left to right."""
        target, most = self._target, self._most
        widths = target.axis.widths(target.starts)
        levels = _candidate_levels(target, max(int(_MOST_WORK / (len(target) * most)), _FEWEST_LEVELS))
        cost = np.zeros((most, len(levels)))  # [j, level]: with at most j + 1 pieces, the last of them at that level
        piece_start = np.zeros(cost.shape, dtype=np.intp)  # [j, level]: the cell at which that last piece begins
        best_cost = np.zeros(most)  # [j]: at the best level
        best_piece_start = np.zeros((len(target), most), dtype=np.intp)
        every_j = np.arange(most)
        for cell in range(len(target)):
            # A new piece begins here wherever the best fit with one piece fewer is cheaper.
            cost_with_cut = best_cost[:-1, None]
            np.copyto(piece_start[1:], cell, where=cost_with_cut < cost[1:])
            np.minimum(cost[1:], cost_with_cut, out=cost[1:])
            cost += np.abs(levels * widths[cell] - target.mass[cell])
            best_level = cost.argmin(axis=1)
            best_cost = cost[every_j, best_level]
            best_piece_start[cell] = piece_start[every_j, best_level]
        return _Solution(best_piece_start, best_cost)


def _candidate_levels(target: Steps, most: int) -> Floats:
    """The densities that a piece may have: all the target's, or `most` of them, spread by mass and by rank."""
    levels = np.unique(target.density)
    if len(levels) <= most:
        return levels
    by_mass = density_quantiles(target.density, target.mass, most // 2)
    by_rank = levels[np.linspace(0, len(levels) - 1, most // 2).astype(int)]
    return np.union1d(by_mass, by_rank)

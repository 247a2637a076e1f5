"""Finds the k-histogram nearest to a step function, by dynamic programming.

Every tester gets the histogram that it reports from `NearestHistograms(target, most).fit(k)`. This is the dynamic
programme of the paper's Algorithm 4. The paper cites one that is polynomial in the domain size n. This one works on
the target's steps alone, because some best fit in L1 has its cuts at steps, and its levels among the steps' densities.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices, Masses, Offsets, sums_by
from spark_histtest._stats.fitting.cells import density_quantiles
from spark_histtest._stats.fitting.inside_buckets import in_buckets, split_mixed_buckets
from spark_histtest._stats.steps import Steps, locate

_MOST_WORK = 3e8  # cells * pieces * levels; beyond it, only some of the levels are tried
_FEWEST_LEVELS = 96  # that are tried, whatever the work
# A fit is clearly nearer than another if its distance is below the factor times the other's, minus the gain.
_NEARER_FACTOR, _NEARER_GAIN = 0.9, 1e-3
_TIE_DECIMALS = 12  # shares that agree to this many decimals count as equal, whatever the rounding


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
        """The fitted distribution, with at most k pieces."""
        histogram = self._fit(k)
        return histogram if histogram.axis == self._axis else in_buckets(histogram, self._axis)

    def _fit(self, k: int) -> Steps:
        """The best cuts, with a mass for each piece.

        Each piece gets the target's own mass there, which is what a reader expects, unless other masses are clearly
        nearer. They are where a heavy value has no piece of its own, and would lift its neighbours.
        """
        target = self._target
        starts = target.starts[:1] if k == 1 else self.l1_cuts(k)[0]
        same_masses = Steps(target.axis, starts, target.on(starts)).normalised()
        if len(starts) in (1, len(target)):
            return same_masses
        nearest = Steps(target.axis, starts, _nearest_masses(locate(starts, target.starts), target)).normalised()
        if nearest.distance(target) < _NEARER_FACTOR * same_masses.distance(target) - _NEARER_GAIN:
            return nearest
        return same_masses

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


def _nearest_masses(piece: Indices, target: Steps) -> Masses:
    """The masses of the nearest distribution with given pieces. `piece` has the piece of each of the target's cells.

    This is water-filling. Each piece is raised in layers, from one of its cells' densities to the next. A layer wastes
    the share of its mass that lands above the target. The layers that waste least are filled first, until the total
    mass is 1.
    """
    order = np.lexsort((target.density, piece))
    piece, density = piece[order], target.density[order]
    width = target.axis.widths(target.starts)[order]
    piece_width = np.bincount(piece, width)[piece]
    is_lowest = np.r_[True, piece[1:] != piece[:-1]]  # the first layer of its piece
    density_below = np.where(is_lowest, 0, np.roll(density, 1))
    layer_mass = (density - density_below) * piece_width

    width_share = width / piece_width
    shares_before = np.cumsum(width_share) - width_share
    wasted_share = shares_before - shares_before[is_lowest][piece]
    fill_order = np.argsort(wasted_share.round(_TIE_DECIMALS), kind="stable")
    # No more than the whole mass fits in one layer; the cap keeps the running sum accurate.
    total_so_far = np.minimum(np.cumsum(np.minimum(layer_mass[fill_order], 1)), 1)
    return sums_by(piece[fill_order], np.diff(total_so_far, prepend=0))

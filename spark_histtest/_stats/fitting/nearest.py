"""The dynamic programme for the nearest k-histogram to a step function.

The paper cites a programme that is polynomial in n. This one sees the steps only: some best fit in L1
has its cuts at steps, and its levels among the steps' densities.
"""

from __future__ import annotations

import numpy as np

from spark_histtest._stats.arrays import Counts, Floats, Indices, Masses, Offsets, sums_by
from spark_histtest._stats.fitting.inside_buckets import in_buckets, sharpened
from spark_histtest._stats.steps import Steps, locate

_WORK = 3e8  # cells * pieces * levels; beyond it the levels are thinned
_FEWEST_LEVELS = 96
_CLEARLY_NEARER, _NEARER_BY = 0.9, 1e-3  # a factor and a distance; a choice of what readers expect


class NearestHistograms:
    """The best fits to `target`, which sums to 1, with each number of pieces up to `most`."""

    def __init__(self, target: Steps, most: int) -> None:
        self._axis, self._target = target.axis, sharpened(target) or target
        self._most = min(most, len(self._target))
        self._table: tuple[Indices, Floats] | None = None

    def l1_cuts(self, k: int) -> tuple[Offsets, float]:
        """The partition of the best fit in L1 that need not sum to 1, and half its L1 distance."""
        if k >= len(self._target):
            return self._target.starts, 0.0
        if self._table is None:
            self._table = self._solve()
        begins, costs = self._table
        firsts, stop = [], len(self._target)
        for row in range(k - 1, -1, -1):
            if stop:
                stop = int(begins[stop - 1, row])
                firsts.append(stop)
        return self._target.starts[firsts[::-1]], float(costs[k - 1]) / 2

    def fit(self, k: int) -> Steps:
        """A distribution with at most k pieces."""
        found = self._fit(k)
        return found if found.axis == self._axis else in_buckets(found, self._axis)

    def _fit(self, k: int) -> Steps:
        """Each piece gets the target's mass there, which is what a reader expects, unless other levels are
        clearly nearer: a heavy value that has no piece of its own must not lift its neighbours.
        """
        target = self._target
        starts = target.starts[:1] if k == 1 else self.l1_cuts(k)[0]
        matched = Steps(target.axis, starts, target.on(starts)).normalised()
        if len(starts) in (1, len(target)):
            return matched
        filled = Steps(target.axis, starts, fill(locate(starts, target.starts), target)).normalised()
        return filled if filled.distance(target) < _CLEARLY_NEARER * matched.distance(target) - _NEARER_BY else matched

    def _solve(self) -> tuple[Counts, Floats]:
        target, most = self._target, self._most
        widths = target.axis.widths(target.starts)
        levels = _levels(target, max(int(_WORK / (len(target) * most)), _FEWEST_LEVELS))
        cost = np.zeros((most, len(levels)))  # with at most row + 1 pieces, the last of them at that level
        begin = np.zeros(cost.shape, dtype=np.intp)  # the cell at which that last piece begins
        begins = np.zeros((len(target), most), dtype=np.intp)
        best, rows = np.zeros(most), np.arange(most)
        for cell in range(len(target)):
            before = best[:-1, None]
            np.copyto(begin[1:], cell, where=before < cost[1:])
            np.minimum(cost[1:], before, out=cost[1:])
            cost += np.abs(levels * widths[cell] - target.mass[cell])
            winner = cost.argmin(axis=1)
            best, begins[cell] = cost[rows, winner], begin[rows, winner]
        return begins, best


def _levels(target: Steps, most: int) -> Floats:
    levels = np.unique(target.density)
    if len(levels) <= most:
        return levels
    order = np.argsort(target.density)
    by_mass = np.searchsorted(np.cumsum(target.mass[order]), np.linspace(0, 0.999, most // 2))
    by_rank = np.linspace(0, len(levels) - 1, most // 2).astype(int)
    return np.union1d(target.density[order][np.minimum(by_mass, len(order) - 1)], levels[by_rank])


def fill(piece: Indices, target: Steps) -> Masses:
    """The masses of the nearest distribution with given pieces; `piece` names the piece of each cell.

    Mass is poured where the smallest share of it lands above the target.
    """
    order = np.lexsort((target.density, piece))
    piece, density = piece[order], target.density[order]
    width = target.axis.widths(target.starts)[order]
    whole = np.bincount(piece, width)[piece]
    first = np.r_[True, piece[1:] != piece[:-1]]
    room = (density - np.where(first, 0, np.roll(density, 1))) * whole
    passed = np.cumsum(width / whole) - width / whole
    waste = passed - passed[first][piece]
    turn = np.argsort(waste.round(12), kind="stable")
    # No more than the whole mass fits in one layer; the cap keeps the running sum accurate.
    poured = np.diff(np.minimum(np.cumsum(np.minimum(room[turn], 1)), 1), prepend=0)
    return sums_by(piece[turn], poured)

"""Finds the k-histogram nearest to a step function, and the smallest k that a test accepts.

The fit is the dynamic programme of the paper's Algorithm 4. The paper cites one that is polynomial in the domain size
n. This one works on the target's steps alone, because some best fit in L1 has its cuts at steps, and its levels among
the steps' densities.

Where the package chose the buckets, the column's pieces need not end where the buckets do. A cut inside a bucket gives
that bucket a density between its neighbours'. Counted in whole buckets, it would be a piece of its own. So the data are
moved to a finer axis, where that is one cut again, and the fit is then moved back. On the finer axis, each bucket is
divided into `Axis.parts` equal *parts*.

The numbers of candidate cuts, learned steps and coarse ranges trade accuracy for the driver's time. No error bound
rests on them.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices, Mask, Masses, Offsets, sums_by
from spark_histtest._stats.steps import MAX_SIZE, ONE, Axis, Steps, offsets, refine

_MOST_WORK = 3e8  # cells * pieces * levels; beyond it, only some of the levels are tried
_FEWEST_LEVELS = 96  # that are tried, whatever the work

_COARSE_CELLS = 48  # of equal width, and as many of equal mass: about what a plot in a terminal can show
_EXTRA_PIECES = 200  # that the learned steps may have beyond 4 k, so that a shape far from any k-histogram shows
_FEWEST_CUTS, _MOST_CUTS = 1 << 17, 1 << 20  # the range that the driver's time and memory allow
_CUTS_PER_PIECE = 40  # divided by epsilon: a misplaced cut then moves about epsilon / (40 k) of the mass
# The coarse ranges have a cut beyond each of these shares, so that a thin tail is not drawn as a thick one.
_TAIL_SHARES = np.array([5e-3, 1e-3, 2e-4])
_LAST_QUANTILE = 0.999  # just short of 1, which a rounded sum of masses may never reach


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
        self._target = _split_mixed_buckets(target) or target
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


def most_learned_pieces(k: int) -> int:
    """The most steps that are learned from the counts before the best k pieces are chosen."""
    return 4 * k + _EXTRA_PIECES


def cut_point_budget(k: int, epsilon: float) -> int:
    """The most candidate cuts that are sent to the driver."""
    return int(min(max(_FEWEST_CUTS, _CUTS_PER_PIECE * k / epsilon), _MOST_CUTS))


def coarse_cells(learned: Steps) -> Offsets:
    """The partition on which a result reports its counts, for plots and for later comparisons.

    It has the cuts of ranges of equal width, and those of ranges of about equal mass under `learned`. A heavy cell, and
    the offset that stands for values outside the domain, also end at a cut. The result is the cells' sorted starts.
    """
    axis = learned.axis
    parts_of_a_step = _COARSE_CELLS if len(learned) < _EXTRA_PIECES else 2  # many steps are fine enough already
    fine = axis.split(learned.starts, parts_of_a_step)
    mass = learned.normalised().on(fine)
    quantile = np.floor((np.cumsum(mass) - mass / 2) * _COARSE_CELLS)  # in which each fine cell's middle lies
    equal_mass_cuts = fine[np.unique(quantile, return_index=True)[1]]
    lower_tail_cuts = fine[np.searchsorted(np.cumsum(mass), _TAIL_SHARES)]
    upper_tail_cuts = fine[np.minimum(np.searchsorted(np.cumsum(mass), 1 - _TAIL_SHARES) + 1, len(fine) - 1)]
    cuts_after_heavy_cells = fine[np.flatnonzero(mass[:-1] > 1 / _COARSE_CELLS) + 1]
    equal_width_cuts = axis.split(offsets([0]), _COARSE_CELLS)
    cut_after_outside = offsets([1] if axis.first_is_outside else [])
    tail_cuts = refine(lower_tail_cuts, upper_tail_cuts)
    return refine(equal_mass_cuts, tail_cuts, cuts_after_heavy_cells, equal_width_cuts, cut_after_outside)


def density_quantiles(density: Floats, mass: Masses, count: int) -> Floats:
    """`count` evenly spaced quantiles of some cells' densities, weighted by their masses, which sum to 1."""
    order = np.argsort(density, kind="stable")
    ranks = np.searchsorted(np.cumsum(mass[order]), np.linspace(0, _LAST_QUANTILE, count))
    return density[order][np.minimum(ranks, len(order) - 1)]


def _split_mixed_buckets(steps: Steps) -> Steps | None:
    """`steps` on the axis of the buckets' parts, with each mixed bucket divided between its two neighbours.

    A mixed bucket is one that seems to hold a cut. Every bucket keeps its mass. The result is None if no bucket is
    mixed, or if buckets may not be divided.
    """
    axis, density, parts = steps.axis, steps.density, steps.axis.parts
    if parts == 1 or axis.size * parts > MAX_SIZE:
        return None
    is_mixed = _is_mixed_bucket(steps)
    mixed = np.flatnonzero(is_mixed)
    if not len(mixed):
        return None

    # The cut goes where the two neighbours' densities average to the bucket's own.
    left_density, right_density = density[mixed - 1], density[mixed + 1]
    left_parts = np.rint(parts * (right_density - density[mixed]) / (right_density - left_density))
    left_weight = left_density * left_parts
    right_weight = right_density * (parts - left_parts)
    left_share = np.divide(left_weight, left_weight + right_weight, where=left_weight > 0, out=np.zeros(len(mixed)))
    left_mass = steps.mass[mixed] * left_share

    mass = steps.mass + sums_by(mixed - 1, left_mass, len(steps))
    mass[mixed + 1] += steps.mass[mixed] - left_mass
    starts = steps.starts * np.uint64(parts)
    starts[mixed + 1] = starts[mixed] + left_parts.astype(np.uint64)
    return Steps(axis.of_parts(), starts[~is_mixed], mass[~is_mixed])


def _is_mixed_bucket(steps: Steps) -> Mask:
    """Whether each cell is a single bucket whose density lies strictly between its neighbours'."""
    direction = np.sign(np.diff(steps.density))
    is_mixed = np.zeros(len(steps), bool)
    is_mixed[1:-1] = (steps.axis.lengths(steps.starts)[1:-1] == 1) & (direction[:-1] * direction[1:] > 0)
    # Of two such neighbours only the first is divided: the second must stay, to take a part of its mass.
    for cell in np.flatnonzero(is_mixed):
        is_mixed[cell] = not is_mixed[cell - 1]
    return is_mixed


def in_buckets(fine: Steps, axis: Axis) -> Steps:
    """A histogram on the axis of the parts, moved back to whole buckets.

    A bucket that holds a cut becomes a cell of its own. If there is such a bucket, the result also keeps `fine`.
    """
    bucket, part = np.divmod(fine.starts, np.uint64(axis.parts))
    starts = refine(bucket, bucket[part > 0] + ONE)
    return Steps(axis, starts, fine.on(starts * np.uint64(axis.parts)), fine if part.any() else None)


def smallest_accepted(accepts: Callable[[int], bool], most: int, enough: int | None = None) -> int | None:
    """An accepted k for which k - 1 was not accepted, or None if even `most` is not accepted.

    The paper refines by trying every k of the last doubling. Bisection gives the same guarantee: every k from the true
    one upwards is accepted, so the k returned is at most the true one. Beyond `enough` pieces the fit does not change,
    so the doubling skips from there to `most`.
    """
    failed, k = 0, 1
    while not accepts(k):
        if k == most:
            return None
        failed = k
        has_enough = enough is not None and k >= enough
        k = most if has_enough else min(2 * k, most)
    while k - failed > 1:
        middle = (failed + k) // 2
        if accepts(middle):
            k = middle
        else:
            failed = middle
    return k

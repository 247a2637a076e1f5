"""A lower bound on the distance from a distribution p to every k-histogram, from a summary of p by cells.

The bound does not allow for sampling error.

For distributions p and h and any v in [-1, 1], twice their distance is (1 + v) * (h's excess over p) +
(1 - v) * (p's excess over h). A dynamic programme minimises that over all functions h with k pieces, normalised or
not, which bounds the distance from below; v is the Lagrange multiplier for h's total mass. If a cut falls inside a
cell, we cannot tell what the cell costs, so it costs nothing. A cut inside a single bucket gives that bucket any
density between those of the two pieces.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices, Mask, Masses, sums_by
from spark_histtest._stats.fitting.nearest import density_quantiles
from spark_histtest._stats.steps import Steps

# The bound holds for any of these sizes and grids. They trade its tightness for time.
_MOST_LEVELS = 192  # densities that a piece may have; more than this are put in groups
_FIRST_MULTIPLIERS = np.array([-0.995, -0.95, -0.8, -0.4, 0.0, 0.4, 0.8, 0.95, 0.995])  # values of v
_LATER_MULTIPLIERS = 7  # values of v that each later round tries, around the best so far
_MOST_COUNTED_PIECES = 20  # with more pieces, cuts are penalised instead of counted: a weaker bound, in less time
_CUT_PENALTIES = np.geomspace(2e-4, 1, 14)  # divided by k

_ROUNDING = 1e-12  # taken off the bound, so that floating-point error cannot make it positive


class Atoms(NamedTuple):
    """Sets of values that each lie inside one cell and are treated as flat. They are sorted by cell."""

    cell: Indices
    width: Floats
    mass: Masses


class _Excess(NamedTuple):
    """The mass by which a flat piece misses p, with a row for each cell and a column for each of the piece's levels."""

    over: Floats  # the piece's excess over p
    under: Floats  # p's excess over the piece


def lower_bound_on_cells(counts: Steps, k: int) -> float:
    """`lower_bound` for a distribution of which only the share of each cell is known."""
    axis = counts.axis
    atoms = Atoms(np.arange(len(counts)), axis.widths(counts.starts), counts.normalised().mass)
    has_several_buckets = axis.lengths(counts.starts) > 1
    # Where we chose the resolution, a bucket merges several of the column's own values, and a cut may lie between them.
    return lower_bound(atoms, has_several_buckets, k, cuts_in_buckets=axis.parts > 1)


def lower_bound(atoms: Atoms, divisible: Mask, k: int, cuts_in_buckets: bool, rounds: int = 1) -> float:
    """A lower bound on the distance from the distribution that `atoms` describe to every k-histogram.

    `divisible` marks the cells that can have a cut between their values, and `cuts_in_buckets` allows a cut inside a
    cell of one bucket too. Each round after the first narrows the search for the best v.
    """
    excess = _excess_by_cell(atoms, len(divisible))
    multipliers = _FIRST_MULTIPLIERS
    best = 0.0
    for _ in range(rounds):
        bounds = _least_cost(excess, divisible, k, cuts_in_buckets, multipliers)
        winner = int(bounds.argmax())
        best = max(best, float(bounds[winner]))
        padded = np.r_[-1, multipliers, 1]  # the winner's neighbours are at `winner` and `winner + 2`
        multipliers = np.linspace(padded[winner], padded[winner + 2], _LATER_MULTIPLIERS + 2)[1:-1]
    return min(max(best - _ROUNDING, 0.0), 1.0)


def _level_groups(density: Floats, mass: Masses) -> tuple[Floats, Floats]:
    """The lowest and the highest density in each group of levels that a piece may have.

    Some best level is 0 or one of the atoms' densities. If those are few, each is a group of its own. Otherwise groups
    begin at quantiles of the mass, after the widest gaps, and at evenly spaced ranks.
    """
    levels = np.unique(np.append(density, 0))
    if len(levels) <= _MOST_LEVELS:
        return levels, levels
    by_mass = np.searchsorted(levels, density_quantiles(density, mass, _MOST_LEVELS // 2))
    by_gap = np.argsort(levels[:-1] / levels[1:], kind="stable")[: _MOST_LEVELS // 4] + 1
    by_rank = np.linspace(0, len(levels) - 1, _MOST_LEVELS // 4).astype(int)
    first = np.unique(np.concatenate([by_mass, by_gap, by_rank]))
    last = np.append(first[1:], len(levels)) - 1
    return levels[first], levels[last]


def _excess_by_cell(atoms: Atoms, cells: int) -> _Excess:
    """The least excess of a piece over p, and of p over the piece, for each cell and each group of levels.

    Each atom is charged for the group's level that is nearest to its own density, so grouping only lowers the costs.
    """
    density = atoms.mass / atoms.width
    lowest, highest = _level_groups(density, atoms.mass)
    columns = len(lowest) + 1

    def by_cell_and_column(column: Indices, weights: Floats) -> Floats:
        return sums_by(atoms.cell * columns + column, weights, cells * columns).reshape(cells, -1)

    first_group_above = np.searchsorted(lowest, density, side="right")

    def total_of_thinner_atoms(weights: Floats) -> Floats:
        return np.cumsum(by_cell_and_column(first_group_above, weights), axis=1)[:, :-1]

    groups_below = np.searchsorted(highest, density, side="left")

    def total_of_denser_atoms(weights: Floats) -> Floats:
        from_the_top = np.cumsum(by_cell_and_column(groups_below, weights)[:, ::-1], axis=1)
        return from_the_top[:, -2::-1]

    over = lowest * total_of_thinner_atoms(atoms.width) - total_of_thinner_atoms(atoms.mass)
    under = total_of_denser_atoms(atoms.mass) - highest * total_of_denser_atoms(atoms.width)
    return _Excess(np.maximum(over, 0), np.maximum(under, 0))


def _least_cost(excess: _Excess, divisible: Mask, k: int, cuts_in_buckets: bool, multipliers: Floats) -> Floats:
    """The dynamic programme: for each v, a lower bound on the cost of every function with k pieces.

    `cost[i, j, level]` is the least cost of the cells so far, for the i-th v, if the last piece has that level. For a
    small k, j is the number of cuts allowed. For a large k, any number is allowed and each costs the j-th penalty;
    the penalties of k - 1 cuts are refunded at the end.
    """
    counts_cuts = k <= _MOST_COUNTED_PIECES
    penalties = _CUT_PENALTIES / k
    cost = np.zeros((len(multipliers), k if counts_cuts else len(penalties), excess.over.shape[1]))
    weight_of_over = (1 + multipliers[:, None, None]) / 2
    weight_of_under = (1 - multipliers[:, None, None]) / 2

    def allow_cut(before: Floats, after: Floats | float = 0.0) -> None:
        """Lower `cost` wherever a cut helps: from the best level at the costs `before`, and then paying `after`."""
        best = before.min(axis=2, keepdims=True)
        if counts_cuts:
            with_a_cut = cost[:, 1:]
            np.minimum(with_a_cut, best[:, :-1] + after, out=with_a_cut)
        else:
            np.minimum(cost, best + penalties[:, None] + after, out=cost)

    for cell, is_divisible in enumerate(divisible):
        too_high = weight_of_over * excess.over[cell]
        too_low = weight_of_under * excess.under[cell]
        if not is_divisible:
            allow_cut(cost)  # just before the cell
        before = cost.copy()
        cost += too_high + too_low
        if is_divisible:
            allow_cut(before)  # inside the cell, which then costs nothing
        elif cuts_in_buckets:  # a rise costs nothing if it passes the bucket's density, and nor does a fall
            allow_cut(before + too_high, too_low)
            allow_cut(before + too_low, too_high)
    best = cost.min(axis=2)
    if counts_cuts:
        return best[:, -1]
    return (best - penalties * (k - 1)).max(axis=1)

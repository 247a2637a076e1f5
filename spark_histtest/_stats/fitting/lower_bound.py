"""A lower bound on the distance from a distribution to every k-histogram, from a summary by cells.

For distributions p and h and any v in [-1, 1], twice their distance is (1 + v) * (h's excess over p) +
(1 - v) * (p's excess over h). Minimising that over all functions h with k pieces, normalised or not,
bounds the distance from below. A cut that falls inside a cell strikes the cell out. One that falls inside a single
bucket gives it any density between those of the two pieces.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices, Mask, Masses, sums_by
from spark_histtest._stats.steps import Steps

# The bound holds for any of these sizes and grids. They trade its tightness for time.
_LEVELS = 192
_FIRST_TILTS = np.array([-0.995, -0.95, -0.8, -0.4, 0.0, 0.4, 0.8, 0.95, 0.995])  # values of v
_EXACT_ROWS = 20  # with more pieces than this, cuts are priced and not counted: a weaker bound, in less time
_PRICES = np.geomspace(2e-4, 1, 14)


class Atoms(NamedTuple):
    """Sets of values with their width and mass, each inside one cell; sorted by cell."""

    cell: Indices
    width: Floats
    mass: Masses


def lower_bound_on_cells(counts: Steps, k: int) -> float:
    """From nothing but the cells' shares."""
    axis = counts.axis
    atoms = Atoms(np.arange(len(counts)), axis.widths(counts.starts), counts.normalised().mass)
    return lower_bound(atoms, axis.lengths(counts.starts) > 1, k, cuts_in_buckets=axis.parts > 1)


def lower_bound(atoms: Atoms, divisible: Mask, k: int, cuts_in_buckets: bool, rounds: int = 1) -> float:
    """`divisible` marks the cells that a cut strikes out. Each further round narrows the search for v."""
    over, under = _cell_costs(atoms, len(divisible))
    tilts = _FIRST_TILTS
    best = 0.0
    for _ in range(rounds):
        bounds = _least_cost(over, under, divisible, k, cuts_in_buckets, tilts)
        winner = int(bounds.argmax())
        best = max(best, float(bounds[winner]))
        around = np.r_[-1, tilts, 1]
        tilts = np.linspace(around[winner], around[winner + 2], 9)[1:-1]
    return min(max(best - 1e-12, 0.0), 1.0)


def _cell_costs(atoms: Atoms, cells: int) -> tuple[Floats, Floats]:
    """For each cell and each group of levels, the least excess of the level over p, and of p over it.

    A best level is one of the atoms' densities. Where these are too many, neighbours form a group, and
    each atom is charged for the member nearest to it.
    """
    density = atoms.mass / atoms.width
    low = high = levels = np.unique(np.append(density, 0))
    if len(levels) > _LEVELS:
        order = np.argsort(density)
        marks = np.searchsorted(np.cumsum(atoms.mass[order]), np.linspace(0, 0.999, _LEVELS // 2))
        by_mass = np.searchsorted(levels, density[order][np.minimum(marks, len(order) - 1)])
        by_gap = np.argsort(levels[:-1] / levels[1:])[: _LEVELS // 4] + 1
        by_rank = np.linspace(0, len(levels) - 1, _LEVELS // 4).astype(int)
        first = np.unique(np.concatenate([by_mass, by_gap, by_rank]))
        low, high = levels[first], levels[np.append(first[1:], len(levels)) - 1]

    def running(index: Indices, weights: Floats) -> Floats:
        grid = sums_by(atoms.cell * (len(low) + 1) + index, weights, cells * (len(low) + 1))
        return grid.reshape(cells, -1)

    lighter = np.searchsorted(low, density, side="right")
    width, mass = (np.cumsum(running(lighter, part), axis=1)[:, :-1] for part in (atoms.width, atoms.mass))
    over = np.maximum(low * width - mass, 0)
    heavier = np.searchsorted(high, density, side="left")
    width, mass = (np.cumsum(running(heavier, part)[:, ::-1], axis=1)[:, -2::-1] for part in (atoms.width, atoms.mass))
    return over, np.maximum(mass - high * width, 0)


def _least_cost(over: Floats, under: Floats, divisible: Mask, k: int, cuts_in_buckets: bool, tilts: Floats) -> Floats:
    counted = k <= _EXACT_ROWS
    prices = _PRICES / k
    cost = np.zeros((len(tilts), k if counted else len(prices), over.shape[1]))
    up, down = (1 + tilts[:, None, None]) / 2, (1 - tilts[:, None, None]) / 2

    def allow_cut(before: Floats, after: Floats | float = 0.0) -> None:
        """From the best level, at the costs `before`, to any level, which then costs `after` more."""
        best = before.min(axis=2, keepdims=True)
        after_cut, rows = (best[:, :-1], cost[:, 1:]) if counted else (best + prices[:, None], cost)
        np.minimum(rows, after_cut + after, out=rows)

    for cell, strike in enumerate(divisible):
        too_high, too_low = up * over[cell], down * under[cell]
        if not strike:
            allow_cut(cost)
        before = cost.copy()
        cost += too_high + too_low
        if strike:
            allow_cut(before)
        elif cuts_in_buckets:  # a rise costs nothing if it passes the bucket's density, and nor does a fall
            allow_cut(before + too_high, too_low)
            allow_cut(before + too_low, too_high)
    best = cost.min(axis=2)
    return best[:, -1] if counted else (best - prices * (k - 1)).max(axis=1)

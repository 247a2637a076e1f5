"""How finely the data are divided for fitting and for display.

The testers ask these functions how many candidate cuts to fetch, how many steps to learn from them, and on which coarse
ranges to report counts. The sizes trade accuracy for the driver's time; no error bound rests on them.
"""

from __future__ import annotations

import numpy as np

from spark_histtest._stats.arrays import Floats, Masses, Offsets
from spark_histtest._stats.steps import Steps, offsets, refine

_COARSE_CELLS = 48  # of equal width, and as many of equal mass: about what a plot in a terminal can show
_EXTRA_PIECES = 200  # that the learned steps may have beyond 4 k, so that a shape far from any k-histogram shows
_FEWEST_CUTS, _MOST_CUTS = 1 << 17, 1 << 20  # the range that the driver's time and memory allow
_CUTS_PER_PIECE = 40  # divided by epsilon: a misplaced cut then moves about epsilon / (40 k) of the mass
_TAIL_SHARES = np.array(
    [5e-3, 1e-3, 2e-4]
)  # beyond each there is a cut, so that a thin tail is not drawn as a thick one
_LAST_QUANTILE = 0.999  # just short of 1, which a rounded sum of masses may never reach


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

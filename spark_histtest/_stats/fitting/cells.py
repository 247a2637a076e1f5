"""How finely the counts are cut before they reach the driver. No error bound rests on these sizes."""

from __future__ import annotations

import numpy as np

from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.steps import Steps, offsets, refine

_COARSE_CELLS = 48  # of each kind: about what a plot in a terminal can show
_EXTRA_PIECES = 200  # that the learned steps may have beyond 4 k, so that a shape far from any k-histogram shows
_FEWEST_CUTS, _MOST_CUTS = 1 << 17, 1 << 20  # between these, the driver's time and memory allow
_CUTS_A_PIECE = 40  # over epsilon: a misplaced cut then moves about epsilon / 40 k of the mass


def most_learned_pieces(k: int) -> int:
    return 4 * k + _EXTRA_PIECES


def cut_point_budget(k: int, epsilon: float) -> int:
    """The most candidate cuts that reach the driver."""
    return int(min(max(_FEWEST_CUTS, _CUTS_A_PIECE * k / epsilon), _MOST_CUTS))


def coarse_cells(learned: Steps) -> Offsets:
    """Ranges of equal width and ranges of equal mass: what a plot shows and a later comparison uses."""
    axis = learned.axis
    fine = axis.split(learned.starts, _COARSE_CELLS if len(learned) < _EXTRA_PIECES else 2)
    mass = learned.normalised().on(fine)
    rank = np.floor((np.cumsum(mass) - mass / 2) * _COARSE_CELLS)
    first = np.unique(rank, return_index=True)[1]
    heavy = np.flatnonzero(mass[:-1] > 1 / _COARSE_CELLS) + 1
    return refine(
        fine[first], fine[heavy], axis.split(refine(), _COARSE_CELLS), offsets([1] if axis.first_is_outside else [])
    )

"""The adaptive tester's sieve, which sets aside narrow margins beside sharp cuts, where the fit cannot be trusted.

A learned cut is known only to within a few draws of its denser side. If dense mass strays into the thin side, its
values collide far more often than the fit expects, and a chi-square term would overrate that. So `sieve` marks a margin
on the thin side, where the upper bound charges only the histogram's mass. `Model` calls it on the learned steps.
"""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._stats.arrays import Mask, Offsets
from spark_histtest._stats.steps import Steps, locate, offsets, refine
from spark_histtest._tester.adaptive import tuning

_TINY = 1e-30  # keeps the density of an empty piece from being a divisor of 0


def sieve(counts: Steps, spacing: float) -> tuple[Offsets, Mask]:
    """A partition with the cuts of the learned `counts` and of the margins, and whether each cell is in a margin.

    `spacing` is the number of draws between two candidate cuts.
    """
    margins = _margins(counts, spacing)
    firsts = offsets(first for first, _ in margins)
    stops = offsets(last + 1 for _, last in margins if last + 1 < counts.axis.size)
    cells = refine(counts.starts, firsts, stops)
    # Margins may overlap, so count those that have begun and not yet ended.
    beginning = np.bincount(locate(cells, firsts), minlength=len(cells))
    ending = np.bincount(locate(cells, stops), minlength=len(cells))
    return cells, np.cumsum(beginning - ending) > 0


def _margins(counts: Steps, spacing: float) -> list[tuple[int, int]]:
    """The first and last offset of the margin on the thin side of each sharp cut. It stays within its piece."""
    density = counts.density
    left, right = density[:-1], density[1:]
    is_sharp = np.maximum(left, right) > tuning.SHARP_CUT * np.minimum(left, right)
    starts, ends = counts.starts.tolist(), counts.axis.ends(counts.starts).tolist()
    margins = []
    for piece in np.flatnonzero(is_sharp) + 1:  # the piece on the right of the cut
        thin, dense = sorted(density[piece - 1 : piece + 1])
        log_ratio = math.log(max(dense / max(thin, _TINY), 1))
        draws = tuning.MARGIN_DRAWS + min(log_ratio, tuning.MOST_MARGIN_GROWTH)
        width = int(draws * spacing / dense + 0.5)
        if not width:
            continue
        cut = starts[piece]
        if density[piece] == thin:
            margins.append((cut, min(cut + width - 1, ends[piece])))
        else:
            margins.append((max(cut - width, starts[piece - 1]), cut - 1))
    return margins

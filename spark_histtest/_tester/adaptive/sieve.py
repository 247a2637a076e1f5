"""The sieve: small ranges beside the learned cuts where the fit cannot be trusted."""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._stats.arrays import Mask, Offsets
from spark_histtest._stats.steps import Steps, locate, offsets, refine
from spark_histtest._tester.adaptive import tuning


def sieve(learned: Steps, spacing: float) -> tuple[Offsets, Mask]:
    """A refinement of the learned pieces, and which of its cells to set aside.

    A cut is known to within a few draws of its denser side. Dense mass that strays into the thin side
    would collide far more than expected there, so a margin of the thin side is set aside. That costs only
    the histogram's mass in the margin. `spacing` is the number of draws between two candidate cuts.
    """
    axis, density = learned.axis, learned.density
    left, right = density[:-1], density[1:]
    starts, ends = learned.starts.tolist(), axis.ends(learned.starts).tolist()
    margins = []
    for cut in np.flatnonzero(np.maximum(left, right) > tuning.SHARP_CUT * np.minimum(left, right)) + 1:
        thin, dense = sorted(density[cut - 1 : cut + 1])
        draws = tuning.MARGIN_DRAWS + min(math.log(max(dense / max(thin, 1e-30), 1)), tuning.MOST_MARGIN_GROWTH)
        reach = int(draws * spacing / dense + 0.5)
        if reach and density[cut] == thin:
            margins.append((starts[cut], min(starts[cut] + reach - 1, ends[cut])))
        elif reach:
            margins.append((max(starts[cut] - reach, starts[cut - 1]), starts[cut] - 1))
    firsts = offsets(first for first, _ in margins)
    stops = offsets(last + 1 for _, last in margins if last + 1 < axis.size)
    cells = refine(learned.starts, firsts, stops)
    depth = np.bincount(locate(cells, firsts), minlength=len(cells)) - np.bincount(
        locate(cells, stops), minlength=len(cells)
    )
    return cells, np.cumsum(depth) > 0

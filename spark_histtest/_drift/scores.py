"""The usual scores of a drift, on the rows that have a value. They describe, and carry no error probability."""

from __future__ import annotations

import numpy as np

from spark_histtest._drift.bounds import is_nearly_unique
from spark_histtest._drift.cells import Labels, Ranges
from spark_histtest._drift.sketch import Summary
from spark_histtest._results.model import Scores

_BINS = 10  # the old sample's deciles, as is customary for the PSI
_MOST_LABELS = 100
_EMPTY_BIN = 1e-4  # the customary share of a bin without rows, where a logarithm needs one


def scores_of(old: Summary, new: Summary, per_unit: float) -> Scores:
    """`per_unit` is the number of keys in the unit that the Wasserstein distance is given in."""
    if not (old.values and new.values) or (is_nearly_unique(old) and is_nearly_unique(new)):
        return Scores()
    cells = Ranges.of(old.whole, old.whole, _BINS) if new.ordered else Labels.of(old.whole, new.whole, _MOST_LABELS)
    p, q = (cells.shares(side.whole)[:-1] * side.whole.rows / side.values for side in (old, new))
    padded_p, padded_q = (np.where(shares > 0, shares, _EMPTY_BIN) for shares in (p, q))
    psi = float((padded_q - padded_p) @ np.log(padded_q / padded_p))
    divergence = sum(float(each[each > 0] @ np.log(2 * each[each > 0] / (p + q)[each > 0])) for each in (p, q)) / 2
    js = max(divergence, 0.0) ** 0.5
    if not new.ordered:
        return Scores(psi, js)
    then, now = old.whole.points, new.whole.points
    points = np.union1d(then.values, now.values)
    gap = np.abs(now.below(points, "right") / now.total - then.below(points, "right") / then.total)
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(points.view(np.uint64) if points.dtype.kind == "i" else points).astype(float)  # wraps rightly
        area = float(gap[:-1] @ steps) / per_unit
    return Scores(psi, js, area if np.isfinite(area) else None, float(gap.max()))

"""The usual scores of a drift, on the rows that have a value. They describe, and carry no error probability."""

from __future__ import annotations

import numpy as np

from spark_histtest._drift.bounds.cells import WITH_VALUE, CommonLabels, Ranges
from spark_histtest._drift.summaries.summary import Side
from spark_histtest._results.model import Scores

_BINS = 10  # the old sample's deciles, as is customary for the PSI
_MOST_LABELS = 100
_EMPTY_BIN = 1e-4  # the customary share of a bin without rows, where a logarithm needs one


def scores_of(old: Side, new: Side, ordered: bool, per_unit: float) -> Scores:
    """`per_unit` is the number of keys in the unit that the Wasserstein distance is given in."""
    if not (old.has_values and new.has_values) or (old.is_nearly_unique and new.is_nearly_unique):
        return Scores()
    before, today = old.folds.whole, new.folds.whole
    cells = Ranges.of(before, before, _BINS) if ordered else CommonLabels.of(before, today, _MOST_LABELS)
    p, q = (cells.shares(side)[WITH_VALUE] * side.rows / side.present for side in (before, today))
    padded_p, padded_q = (np.where(shares > 0, shares, _EMPTY_BIN) for shares in (p, q))
    psi = float((padded_q - padded_p) @ np.log(padded_q / padded_p))
    divergence = sum(float(each[each > 0] @ np.log(2 * each[each > 0] / (p + q)[each > 0])) for each in (p, q)) / 2
    js = max(divergence, 0.0) ** 0.5
    if not ordered:
        return Scores(psi, js)
    then, now = before.points, today.points
    points = np.union1d(then.values, now.values)
    gap = np.abs(now.below(points, "right") / now.total - then.below(points, "right") / then.total)
    with np.errstate(over="ignore", invalid="ignore"):
        steps = np.diff(points.view(np.uint64) if points.dtype.kind == "i" else points).astype(float)  # wraps rightly
        area = float(gap[:-1] @ steps) / per_unit
    return Scores(psi, js, area if np.isfinite(area) else None, float(gap.max()))

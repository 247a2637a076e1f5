"""The customary drift scores: PSI, and the Jensen-Shannon, Wasserstein and Kolmogorov-Smirnov distances.

They are computed on the rows that have a value. They describe the two samples, carry no error probability, and play no
part in the verdict.
"""

from __future__ import annotations

import numpy as np

from spark_histtest._drift.cells import WITH_VALUE, CommonLabels, OrderedCells
from spark_histtest._profile.summaries.sketch import WeightedValues
from spark_histtest._profile.summaries.summary import Side
from spark_histtest._results.model import Scores
from spark_histtest._stats.arrays import Floats

_BINS = 10  # the old sample's deciles, as is customary for the PSI
_MOST_LABELS = 100  # that get a bin of their own
_EMPTY_BIN = 1e-4  # the customary share of a bin without rows, where a logarithm needs one


def scores_of(old: Side, new: Side, ordered: bool, per_unit: float) -> Scores:
    """The scores between two samples. Labels get only the first two. If nearly unique on both sides, they get none.

    `per_unit` is the number of keys in the unit that the Wasserstein distance is given in.
    """
    if not (old.has_values and new.has_values) or (old.is_nearly_unique and new.is_nearly_unique):
        return Scores()
    old_sample, new_sample = old.folds.whole, new.folds.whole
    bins = (
        OrderedCells.of(old_sample, old_sample, _BINS)
        if ordered
        else CommonLabels.of(old_sample, new_sample, _MOST_LABELS)
    )
    # Each bin's share of the rows that have a value.
    p, q = (bins.shares(sample)[WITH_VALUE] * sample.rows / sample.present for sample in (old_sample, new_sample))
    psi = _population_stability_index(p, q)
    js = _jensen_shannon_distance(p, q)
    if not ordered:
        return Scores(psi, js)
    wasserstein, ks = _cdf_distances(old_sample.points, new_sample.points, per_unit)
    return Scores(psi, js, wasserstein, ks)


def _population_stability_index(p: Floats, q: Floats) -> float:
    p, q = (np.where(shares > 0, shares, _EMPTY_BIN) for shares in (p, q))
    return float((q - p) @ np.log(q / p))


def _jensen_shannon_distance(p: Floats, q: Floats) -> float:
    """The square root of the Jensen-Shannon divergence, with natural logarithms."""

    def divergence_from_midpoint(shares: Floats) -> float:
        filled = shares > 0
        return float(shares[filled] @ np.log(2 * shares[filled] / (p + q)[filled]))

    divergence = sum(map(divergence_from_midpoint, (p, q))) / 2
    return max(divergence, 0.0) ** 0.5


def _cdf_distances(old: WeightedValues, new: WeightedValues, per_unit: float) -> tuple[float | None, float]:
    """The Wasserstein distance, or None if it overflows, and the Kolmogorov-Smirnov distance."""
    points = np.union1d(old.values, new.values)
    gaps = np.abs(new.below(points, "right") / new.total - old.below(points, "right") / old.total)
    with np.errstate(over="ignore", invalid="ignore"):
        # The step between two signed integers may not fit their type, but comes out right as an unsigned one.
        widths = np.diff(points.view(np.uint64) if points.dtype.kind == "i" else points).astype(float)
        area = float(gaps[:-1] @ widths) / per_unit
    return area if np.isfinite(area) else None, float(gaps.max())

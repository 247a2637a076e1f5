"""Upper confidence bounds on the total variation distance between two sources, for `bracket.py`.

The distance between the sources is their difference on one fixed, if unknown, set. On that set the samples differ by at
most their own distance. So the samples' distance, plus the margin of error for a single set, is an upper bound.
`overlap_bound` applies this to single values, and `bound_on_cells` to ranges or common labels. For many labels with few
rows each, `pooled_chi_square_bound` is tighter. Each bound fails with probability at most its `alpha`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spark_histtest._drift.bounds.cells import Partition, cell_count
from spark_histtest._drift.bounds.closeness import chi_square_bound
from spark_histtest._drift.summaries.sketch import Sketch, WeightedValues
from spark_histtest._drift.summaries.summary import Side, fingerprints_in
from spark_histtest._stats.two_samples import difference_error

# Tuned with `python -m benchmarks.accuracy drift truths`. The bounds hold for any values of these.
_SKETCH_ERROR = 0.15  # times epsilon: the most that the errors of a stored sketch may add to a bound on cells
_FEWEST_POOLED_ROWS = 200  # a smaller old sample would run out of rows to subsample, and hold the other samples back
_TINY_SLACK = 1e-9  # stands in for the slack of an exact sketch, which is 0, in a division


class CellBound(NamedTuple):
    """The distance between the two sources' shares of some cells. It says nothing of moves inside a cell."""

    cells: Partition
    estimate: float
    upper: float


def overlap_bound(old: Sketch, new: Sketch, alpha: float) -> float:
    """An upper bound on the whole distance: 1 less the samples' overlap, value by value, plus the margin of error.

    Rows whose value a sketch does not list count as moved.
    """
    overlap = np.minimum(old.exact.counts / old.rows, new.exact.at(old.exact.values) / new.rows).sum()
    missing_on_both = min(old.share(old.missing), new.share(new.missing))
    stray_on_both = min(old.share(old.stray), new.share(new.stray))
    overlap += missing_on_both + stray_on_both
    return min(1 - float(overlap) + difference_error(old.commonest_share, new.commonest_share, alpha), 1.0)


def bound_on_cells(old: Side, new: Side, partition: type[Partition], epsilon: float, alpha: float) -> CellBound:
    """The distance on cells that are chosen on the learning folds, and measured on the testing folds."""
    old_testing, new_testing = old.folds.testing, new.folds.testing
    variance = 1 / old_testing.rows + 1 / new_testing.rows
    # Noise adds about 0.4 sqrt(cells * variance) to the distance, so this many cells leave most of epsilon free.
    most_for_noise = epsilon**2 / variance
    most_for_sketch = _SKETCH_ERROR * epsilon * old_testing.rows / max(old_testing.slack, _TINY_SLACK)
    cells = partition.of(old.folds.learning, new.folds.learning, cell_count(min(most_for_noise, most_for_sketch)))

    estimate = float(np.abs(cells.shares(new_testing) - cells.shares(old_testing)).sum() / 2)
    sampling_error = difference_error(old_testing.commonest_share, new_testing.commonest_share, alpha)
    margin = cells.error(old_testing) + cells.error(new_testing) + sampling_error
    return CellBound(cells, estimate, min(estimate + margin + unmatched_stray_share(old, new), 1.0))


def pooled_chi_square_bound(
    old: Side, new_prints: Sketch, epsilon: float, alpha: float, rng: np.random.Generator
) -> float | None:
    """The chi-square bound between the baseline's mixture of samples and today's fingerprints.

    An old sample that is too small, or does not list all its rows, is left out, and its weight counts as moved.
    Returns None if that weight alone reaches epsilon.
    """
    old_prints = [fingerprints_in(summary).whole for summary in old.summaries]
    is_only_sample = len(old_prints) == 1
    is_usable = np.array(
        [not sketch.unlisted and (sketch.rows >= _FEWEST_POOLED_ROWS or is_only_sample) for sketch in old_prints]
    )
    left_out = float(old.weights[~is_usable].sum())
    if left_out >= epsilon:
        return None
    usable = [old_prints[at] for at in np.flatnonzero(is_usable)]
    weights = old.weights[is_usable]
    return left_out + chi_square_bound(usable, weights / weights.sum(), new_prints, alpha, rng)


def unmatched_stray_share(old: Side, new: Side) -> float:
    """The share of the rows that are stray on both sides, but perhaps not with the same text.

    The bounds take all stray rows for one value, so this share has to be added to them.
    """
    old_strays, new_strays = _stray_shares(old), _stray_shares(new)
    stray_on_both = min(side.folds.whole.share(side.folds.whole.stray) for side in (old, new))
    with_same_text = float(np.minimum(old_strays.counts, new_strays.at(old_strays.values)).sum())
    return max(stray_on_both - with_same_text, 0.0)


def _stray_shares(side: Side) -> WeightedValues:
    """The commonest stray cells, each with its share of the side's rows."""
    return WeightedValues.pooled(
        [
            WeightedValues(summary.strays.values, summary.strays.counts * weight / summary.folds.whole.rows)
            for summary, weight in zip(side.summaries, side.weights, strict=True)
        ]
    )

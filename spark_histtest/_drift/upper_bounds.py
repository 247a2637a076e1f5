"""Upper confidence bounds on the total variation distance between two sources.

The distance between the sources is their difference on one fixed, if unknown, set. On that set the samples differ by at
most their own distance. So the samples' distance, plus the margin of error for a single set, is an upper bound.
`overlap_bound` applies this to single values, and `bound_on_cells` to ranges or common labels. For many labels with few
rows each, `pooled_chi_square_bound` is tighter. Each bound fails with probability at most its `alpha`.

Chance alone puts two samples of a label with t rows about 0.8 / sqrt(t) apart, so the samples' own distance is a loose
bound on many rare labels. A chi-square score has no such bias.

Take rows from either side by the toss of a coin. Given its total t, a label's rows then split binomially, with an
imbalance u between -1 and 1, and the distance is the mean of |u| over the rows. With d the gap between the label's two
counts, the score

    f = t a / 2 + (d^2 - t) / (2 a (t - 1))

has the mean t (a + u^2 / a) / 2 >= t |u| for any slack a; beyond the likely d it grows only as d. For a tilt s, let c
be the supremum over u of log E exp(-s f) + s t |u|. By Markov's inequality,

    sum t |u| <= sum f + (sum c + surprise) / s.

Hoeffding's inequality leads from the rows' mean of |u| to the source's.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spark_histtest._drift.cells import Partition, cell_count
from spark_histtest._profile.summaries.sketch import Sketch, WeightedValues
from spark_histtest._profile.summaries.summary import Side, fingerprints_in
from spark_histtest._stats.arrays import Counts, Floats
from spark_histtest._stats.margins import difference_error, greatest_mean
from spark_histtest._stats.sampling.sample import poisson_room

# Tuned with `python -m benchmarks.accuracy drift truths`. The bounds hold for any values of these.
_SKETCH_ERROR = 0.15  # times epsilon: the most that the errors of a stored sketch may add to a bound on cells
_FEWEST_POOLED_ROWS = 200  # a smaller old sample would run out of rows to subsample, and hold the other samples back
_TINY_SLACK = 1e-9  # stands in for the slack of an exact sketch, which is 0, in a division

# The bound holds for any values of these. They were tuned for tightness on flat and Zipf labels.
# A heavy label is cut into chunks. Large ones give a tighter bound but take longer, so only small samples get them.
_LEAST_CHUNK = 200  # rows
_CHUNK_TIMES_ROWS = 10**8  # a chunk's size times the sample's
_LEAST_SLACK = 0.01
_LIKELY_SIGMAS = 3  # beyond this many standard deviations, a score stops growing as a square
_MIXTURE_SHARE = 0.2  # of the error probability, for how the rows fell among the labels
_IMBALANCES = np.append(0, np.geomspace(0.0005, 1, 760))  # the grid of u, with points 1% apart

_MISSING, _STRAY = -1, -2  # fingerprints that no label has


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


def chi_square_bound(
    olds: Sequence[Sketch], weights: Floats, new: Sketch, alpha: float, rng: np.random.Generator
) -> float:
    """An upper bound on the distance between the source of `new` and the mixture of those of `olds`, with `weights`.

    It fails with probability at most `alpha`. The sketches hold fingerprints, and must list every row.
    """
    sketches = [*olds, new]
    chances = np.append(weights, 1) / 2  # that a toss takes its row from each sketch
    tosses = int(min(poisson_room(sketch.rows) / chance for sketch, chance in zip(sketches, chances, strict=True)))
    sizes = rng.multinomial(tosses, chances)
    if not tosses or any(size > sketch.rows for size, sketch in zip(sizes, sketches, strict=True)):
        return 1.0
    *old_subsamples, new_counts = (_subsample(sketch, size, rng) for sketch, size in zip(sketches, sizes, strict=True))
    old_counts = WeightedValues.pooled(old_subsamples)

    labels = np.union1d(old_counts.values, new_counts.values)
    totals, gaps = _chunk_totals_and_gaps(old_counts.at(labels), new_counts.at(labels), rng)
    total_imbalance = _total_imbalance(totals, gaps, -math.log((1 - _MIXTURE_SHARE) * alpha))
    mean_imbalance = min(max(total_imbalance / tosses, 0.0), 1.0)
    return greatest_mean(mean_imbalance, tosses, -math.log(_MIXTURE_SHARE * alpha))


def _subsample(sketch: Sketch, size: int, rng: np.random.Generator) -> WeightedValues:
    """The counts of `size` rows, drawn without replacement. Stray and missing rows are two more labels."""
    counts = np.append([sketch.stray, sketch.missing], sketch.exact.counts).astype(np.int64)
    drawn = rng.multivariate_hypergeometric(counts, size, method="count")
    return WeightedValues(np.append([_STRAY, _MISSING], sketch.exact.values), drawn).subset(drawn > 0)


def _chunk_totals_and_gaps(old: Counts, new: Counts, rng: np.random.Generator) -> tuple[Counts, Counts]:
    """Deals each label's rows into chunks at random, and returns the total t and the gap d of each chunk with rows."""
    chunk_size = max(_LEAST_CHUNK, _CHUNK_TIMES_ROWS // int(old.sum() + new.sum()))
    chunks_per_label = -(-(old + new) // chunk_size)  # rounded up
    first_chunk = np.cumsum(chunks_per_label) - chunks_per_label

    def rows_per_chunk(rows_per_label: Counts) -> Counts:
        chunk_in_label = rng.integers(np.repeat(chunks_per_label, rows_per_label))
        return np.bincount(np.repeat(first_chunk, rows_per_label) + chunk_in_label, minlength=chunks_per_label.sum())

    old_chunks = rows_per_chunk(old)
    new_chunks = rows_per_chunk(new)
    totals = old_chunks + new_chunks
    return totals[totals > 0], np.abs(old_chunks - new_chunks)[totals > 0]


def _total_imbalance(totals: Counts, gaps: Counts, surprise: float) -> float:
    """An upper bound on the sum of t |u|. A row that is alone with its label tells nothing, and counts as 1."""
    singletons = int(np.sum(totals == 1))
    is_repeated = totals > 1
    totals, gaps = totals[is_repeated], gaps[is_repeated]
    if not len(totals):
        return singletons
    # Slacks in proportion to t^(-1/3), with this tilt, minimise bias plus margin for an unchanged source.
    bias = np.sum(totals ** (2 / 3))
    variance = np.sum(totals ** (5 / 3) / (2 * (totals - 1)))
    slack_scale = math.sqrt(2 * math.sqrt(2 * surprise * variance) / bias)
    tilt = min(slack_scale * math.sqrt(2 * surprise / variance), 1.0)

    bound = singletons + surprise / tilt
    for total in np.unique(totals).tolist():
        slack = min(max(slack_scale / total ** (1 / 3), _LEAST_SLACK), 1.0)
        scores = _scores(total, slack)
        gaps_at_total = gaps[totals == total]
        bound += scores[gaps_at_total].sum() + len(gaps_at_total) * _supremum(total, scores, tilt) / tilt
    return float(bound)


def _scores(total: int, slack: float) -> Floats:
    """The score f for each gap d from 0 to `total`: a parabola up to the likely gaps, and at least d beyond them."""
    gaps = np.arange(total + 1)
    capped_gaps = np.minimum(gaps, total * slack + _LIKELY_SIGMAS * math.sqrt(total))
    parabola = total * slack / 2 + (capped_gaps**2 - total) / (2 * slack * (total - 1))
    return np.maximum.accumulate(np.where(gaps > capped_gaps, np.maximum(parabola, gaps), parabola))


def _supremum(total: int, scores: Floats, tilt: float) -> float:
    """An upper bound on c, the supremum over u of log E exp(-s f) + s t |u|.

    Scores rise with the gap, and the gap with |u|. So the first term falls and the second rises, and between two
    points of a grid each is at most its value at one end.
    """
    count = np.arange(total + 1)  # of the rows on one side
    log_factorial = np.append(0, np.cumsum(np.log(count[1:])))
    chance = (1 + _IMBALANCES[:-1, None]) / 2
    # The logarithm of binomial probability times exp(-s f), with a row for each u and a column for each count.
    log_terms = count * np.log(chance) + count[::-1] * np.log1p(-chance) - tilt * scores[np.abs(2 * count - total)]
    log_terms += log_factorial[-1] - log_factorial - log_factorial[::-1]
    largest = log_terms.max(axis=1)
    log_mean = largest + np.log(np.exp(log_terms - largest[:, None]).sum(axis=1))
    return float((log_mean + tilt * total * _IMBALANCES[1:]).max())

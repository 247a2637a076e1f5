"""An upper confidence bound on the total variation distance between two sources of many labels, each with few rows.

`chi_square_bound` takes the old and the new sample, and returns that bound. Chance alone puts two samples of a label
with t rows about 0.8 / sqrt(t) apart, so the samples' own distance is a loose bound here. A chi-square score has no
such bias.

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

import numpy as np

from spark_histtest._drift.summaries.sketch import Sketch, WeightedValues
from spark_histtest._stats.arrays import Counts, Floats
from spark_histtest._stats.margins import greatest_mean
from spark_histtest._stats.sampling.sample import poisson_room

# The bound holds for any values of these. They were tuned for tightness on flat and Zipf labels.
# A heavy label is cut into chunks. Large ones give a tighter bound but take longer, so only small samples get them.
_LEAST_CHUNK = 200  # rows
_CHUNK_TIMES_ROWS = 10**8  # a chunk's size times the sample's
_LEAST_SLACK = 0.01
_LIKELY_SIGMAS = 3  # beyond this many standard deviations, a score stops growing as a square
_MIXTURE_SHARE = 0.2  # of the error probability, for how the rows fell among the labels
_IMBALANCES = np.append(0, np.geomspace(0.0005, 1, 760))  # the grid of u, with points 1% apart

_MISSING, _STRAY = -1, -2  # fingerprints that no label has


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

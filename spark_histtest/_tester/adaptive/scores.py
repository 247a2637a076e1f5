"""The scores that `upper_bound.py` sums, chosen from the learning fold alone.

Inside a window of likely counts a value's score is a chi-square term, ((N - b)^2 - N) / 4a with
b = lam + a. Its mean, (mu - b)^2 / 4a, is the parabola that lies above (lam - mu)+ and touches it at
mu = lam +- a. The terms are weighted by lam^(-2/3), as in Valiant and Valiant's identity test.
Outside the window, and in regions that are set aside, the score is the plain (lam - N)+.
So a heavy value costs its mass and not its square.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spark_histtest._stats.arrays import Counts, Floats, Indices, Mask
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.forecast import effective_size

_TABLE_CELLS = 40_000  # scores in one table, so that its temporaries stay in the cache
_PLAIN_MEAN = 0.4  # derived: the mean of (lam - N)+ tends to sqrt(lam / 2 pi)
_LARGEST_EXPONENT = 30  # of a score, times s: exp() of it must stay accurate
_TINY = 1e-100  # keeps a divisor from being 0


@dataclass(frozen=True, eq=False)
class Regions:
    """Ranges on which the histogram is flat. Expectations are for one value, in `draws` draws."""

    draws: float
    lengths: Floats
    expected: Floats  # under the histogram
    learned: Floats  # under the richer fit to the learning fold
    support: Floats  # the learning draws behind that fit
    aside: Mask  # where the sieve does not trust it

    @property
    def crowded(self) -> bool:
        return bool(
            (self.lengths * self.expected) @ (self.expected > tuning.CROWDED_COUNT) > tuning.CROWDED_MASS * self.draws
        )


@dataclass(frozen=True, eq=False)
class Design:
    s: float
    surprise: float
    slack: Floats  # a, for each region
    squared: Mask  # the regions that use chi-square terms
    variance: float


def design(regions: Regions, epsilon: float, surprise: float, stretch: float) -> Design:
    """Slacks in proportion to lam^(2/3), as in Valiant and Valiant's identity test, and s to match."""
    lam, mu, lengths, draws = regions.expected, regions.learned, regions.lengths, regions.draws
    gap = lam - mu
    typical = draws / effective_size(lengths, lengths * lam / draws, epsilon)
    scales = np.geomspace(tuning.LEAST_SLACK * epsilon, tuning.MOST_SLACK, tuning.SLACKS_TRIED)[:, None] * typical ** (
        1 / 3
    )
    doubt = np.minimum(mu, lam) ** 2 / (regions.support + 1)
    slack = np.sqrt(scales**2 * lam ** (4 / 3) + (tuning.RIPPLE * epsilon * lam) ** 2 + gap**2 + doubt) + _TINY
    plain = np.minimum(lam, np.maximum(gap, 0) + _PLAIN_MEAN * np.sqrt(mu) * np.exp(-np.abs(gap) / np.sqrt(mu + _TINY)))
    usable = ~regions.aside & (lam > 0) & (lam < tuning.MOST_EXPECTED) & math.isfinite(stretch)

    def forecast(slack: Floats) -> tuple[Floats, Floats, Floats, Mask]:
        # Derived: the mean and the variance of a chi-square term, under Poisson(mu).
        bias, spread = (slack + gap) ** 2 / (4 * slack), (np.maximum(lam, mu) ** 2 + slack**2) / (8 * slack**2)
        s = np.zeros((len(slack), 1))
        for _ in range(3):  # s and the regions that it suits settle each other
            squared = usable & (bias + s * spread / 2 < plain) & (s < slack)
            variance = np.where(squared, spread, 0) @ lengths + draws / 4
            s = np.minimum(np.sqrt(2 * surprise / variance), tuning.LARGEST_S)[:, None]
        squared &= s < slack
        return np.where(squared, bias, plain) @ lengths, variance, s[:, 0], squared

    bias, variance, s, _ = forecast(slack)
    best = int((bias + surprise / s + s * variance / 2).argmin())
    # With draws to spare, keep the slack that forgives the most: half of what epsilon leaves.
    known = np.maximum(gap, 0) @ lengths
    best = max(best, int(np.sum(np.maximum.accumulate(bias) <= (epsilon * draws + known) / 2)) - 1)
    chosen = slack[best : best + 1] * (stretch if math.isfinite(stretch) else 1)
    _, variance, s, squared = forecast(chosen)
    return Design(float(s[0]), surprise, chosen[0], squared[0], float(variance[0]))


@dataclass(frozen=True, eq=False)
class ScoreTable:
    """For some regions, one a row: a window of consecutive counts, and their scores."""

    regions: Indices
    expected: Floats
    slack: Floats
    counts: Counts
    log_factorial: Floats
    score: Floats

    def at(self, row: Indices, count: Counts) -> Floats:
        column = count - self.counts[row, 0]
        inside = (column >= 0) & (column < self.counts.shape[1])
        plain = np.maximum(self.expected[row] - count, 0)
        return np.where(inside, self.score[row, np.where(inside, column, 0)], plain)


def score_tables(expected: Floats, plan: Design) -> Iterator[ScoreTable]:
    """Tables for the regions that use chi-square terms, grouped by the width of their windows."""
    regions = np.flatnonzero(plan.squared)
    lam, slack = expected[regions], plan.slack[regions]
    top = lam + slack
    low = np.maximum(lam - slack - tuning.WINDOW_BELOW * np.sqrt(top), 0).astype(int)
    widths = 2 ** np.ceil(np.log2(top + tuning.WINDOW_ABOVE * np.sqrt(top) + tuning.WINDOW_EXTRA - low)).astype(int)
    for width in np.unique(widths):
        rows = np.flatnonzero(widths == width)
        for part in np.array_split(rows, min(len(rows), len(rows) * width // _TABLE_CELLS + 1)):
            yield _table(regions[part], lam[part, None], slack[part, None], low[part], int(width), plan.s)


def _table(regions: Indices, lam: Floats, slack: Floats, low: Counts, width: int, s: float) -> ScoreTable:
    counts = low[:, None] + np.arange(width)
    steps = np.log(np.maximum(counts, 1))
    steps[:, 0] = [math.lgamma(first + 1) for first in low]
    log_factorial = np.cumsum(steps, axis=1)
    # The exponential moment flattens the parabola by the factor 1 - s / 4a; start from one that much steeper.
    a = (slack + np.sqrt(np.maximum(slack * (slack - s), 0))) / 2
    b = (lam + slack) * (1 - s / (4 * a))
    squared = (counts * (counts - 1.0) - 2 * b * counts + b * (lam + slack)) / (4 * a)
    plain = np.maximum(lam - counts, 0)
    # Fall back on the plain score in each tail, as far in as that barely tilts the mean.
    pmf = np.maximum(*(np.exp(counts * np.log(mu) - mu - log_factorial) for mu in (lam + slack, lam)))
    tilt = pmf * np.abs(squared - plain) * np.abs(counts - lam) / lam
    kept = (np.cumsum(tilt, axis=1) > tuning.NEGLIGIBLE_TILT) & (
        np.cumsum(tilt[:, ::-1], axis=1)[:, ::-1] > tuning.NEGLIGIBLE_TILT
    )
    kept |= (counts == 0) & kept[:, 1:2]
    score = np.clip(np.where(kept, squared, plain), np.maximum(lam - counts, 0) - _LARGEST_EXPONENT / s, None)
    return ScoreTable(regions, lam[:, 0], slack[:, 0], counts, log_factorial, score)

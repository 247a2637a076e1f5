"""The scores that `ceiling.py` sums, chosen from the learning fold alone.

Inside a window of likely counts a value's score is a chi-square term, ((N - b)^2 - N) / 4a with
b = lam + a. Its mean, (mu - b)^2 / 4a, is the parabola that lies above (lam - mu)+ and touches it at
mu = lam +- a. Outside the window, and in regions that are set aside, the score is the plain (lam - N)+.
So a heavy value costs its mass and not its square.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from spark_histtest._adaptive.forecast import effective_size
from spark_histtest._types.steps import Array

_RIPPLE = 0.6  # relative slack, in units of epsilon, that every region keeps for slight departures
_MOST_EXPECTED = 1e6  # above it the plain score is as good
_TABLE_CELLS = 40_000


@dataclass(frozen=True, eq=False)
class Regions:
    """Ranges on which the histogram is flat. Expectations are for one value, in `draws` draws."""

    draws: float
    lengths: Array
    expected: Array  # under the histogram
    learned: Array  # under the richer fit to the learning fold
    support: Array  # the learning draws behind that fit
    aside: Array  # where the sieve does not trust it

    @property
    def crowded(self) -> bool:
        return bool((self.lengths * self.expected) @ (self.expected > 0.3) > 0.05 * self.draws)


@dataclass(frozen=True, eq=False)
class Design:
    s: float
    surprise: float
    slack: Array  # a, for each region
    squared: Array  # the regions that use chi-square terms
    variance: float


def design(regions: Regions, epsilon: float, surprise: float, stretch: float) -> Design:
    """Slacks in proportion to lam^(2/3), as in Valiant and Valiant's identity test, and s to match."""
    lam, mu, lengths, draws = regions.expected, regions.learned, regions.lengths, regions.draws
    gap = lam - mu
    typical = draws / effective_size(lengths, lengths * lam / draws, epsilon)
    scales = np.geomspace(0.1 * epsilon, 3.0, 40)[:, None] * typical ** (1 / 3)
    doubt = np.minimum(mu, lam) ** 2 / (regions.support + 1)
    slack = np.sqrt(scales**2 * lam ** (4 / 3) + (_RIPPLE * epsilon * lam) ** 2 + gap**2 + doubt) + 1e-100
    plain = np.minimum(lam, np.maximum(gap, 0) + 0.4 * np.sqrt(mu) * np.exp(-np.abs(gap) / np.sqrt(mu + 1e-100)))
    usable = ~regions.aside & (lam > 0) & (lam < _MOST_EXPECTED) & math.isfinite(stretch)

    def forecast(slack: Array) -> tuple[Array, Array, Array, Array]:
        bias, spread = (slack + gap) ** 2 / (4 * slack), (np.maximum(lam, mu) ** 2 + slack**2) / (8 * slack**2)
        s = np.zeros((len(slack), 1))
        for _ in range(3):
            squared = usable & (bias + s * spread / 2 < plain) & (s < slack)
            variance = np.where(squared, spread, 0) @ lengths + draws / 4
            s = np.minimum(np.sqrt(2 * surprise / variance), 2.0)[:, None]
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

    regions: Array
    expected: Array
    slack: Array
    counts: Array
    log_factorial: Array
    score: Array

    def at(self, row: Array, count: Array) -> Array:
        column = count - self.counts[row, 0]
        inside = (column >= 0) & (column < self.counts.shape[1])
        plain = np.maximum(self.expected[row] - count, 0)
        return np.where(inside, self.score[row, np.where(inside, column, 0)], plain)


def score_tables(expected: Array, plan: Design) -> Iterator[ScoreTable]:
    """Tables for the regions that use chi-square terms, grouped by the width of their windows."""
    regions = np.flatnonzero(plan.squared)
    lam, slack = expected[regions], plan.slack[regions]
    top = lam + slack
    low = np.maximum(lam - slack - 5.5 * np.sqrt(top), 0).astype(int)
    widths = 2 ** np.ceil(np.log2(top + 7 * np.sqrt(top) + 3.5 - low)).astype(int)
    for width in np.unique(widths):
        rows = np.flatnonzero(widths == width)
        for part in np.array_split(rows, min(len(rows), len(rows) * width // _TABLE_CELLS + 1)):
            yield _table(regions[part], lam[part, None], slack[part, None], low[part], int(width), plan.s)


def _table(regions: Array, lam: Array, slack: Array, low: Array, width: int, s: float) -> ScoreTable:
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
    kept = (np.cumsum(tilt, axis=1) > 0.01) & (np.cumsum(tilt[:, ::-1], axis=1)[:, ::-1] > 0.01)
    kept |= (counts == 0) & kept[:, 1:2]
    score = np.clip(np.where(kept, squared, plain), np.maximum(lam - counts, 0) - 30 / s, None)
    return ScoreTable(regions, lam[:, 0], slack[:, 0], counts, log_factorial, score)

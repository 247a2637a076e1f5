"""Chooses the score f(N) that the upper bound gives to a value that was drawn N times.

The exponent s and each region's slack a are picked from the learning fold alone. Any choice gives a valid bound; these
aim at a tight one.

The histogram expects a count of lam, and the true mean is mu. Inside a window of likely counts, the score is the
chi-square term ((N - b)^2 - N) / 4a, with b = lam + a. Its mean is (mu - b)^2 / 4a, the parabola that lies above
(lam - mu)+ and touches it at mu = lam +- a. The terms are weighted by lam^(-2/3), as in Valiant and Valiant's identity
test. Outside the window, and in regions that the sieve set aside, the score is the plain (lam - N)+. So a heavy value
costs its mass and not its square.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Counts, Floats, Indices, Mask
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.forecast import effective_size

_TABLE_CELLS = 40_000  # scores in one table, so that its temporary arrays stay in the cache
_PLAIN_MEAN = 0.4  # 1 / sqrt(2 pi): the mean of (lam - N)+ tends to this times sqrt(lam)
_LARGEST_EXPONENT = 30  # of a score, times s: exp() of it must stay accurate
_FIXED_POINT_STEPS = 3  # s depends on which regions use chi-square terms, and they depend on s
_TINY = 1e-100  # keeps a divisor from being 0


@dataclass(frozen=True, eq=False)
class Regions:
    """Ranges on which the histogram is flat, with the count expected of one value in a testing fold of `draws`."""

    draws: float
    lengths: Floats
    expected: Floats  # lam: under the histogram
    learned: Floats  # the estimate of mu: under the learned steps, which may be more than k
    learning_draws: Floats  # the draws behind that estimate
    is_set_aside: Mask  # where the sieve does not trust it

    @property
    def is_crowded(self) -> bool:
        """Whether a fair share of the mass lies on values that are likely to be drawn."""
        crowded_draws = (self.lengths * self.expected) @ (self.expected > tuning.CROWDED_COUNT)
        return bool(crowded_draws > tuning.CROWDED_MASS * self.draws)


@dataclass(frozen=True, eq=False)
class Design:
    """The free parameters of one upper bound."""

    s: float  # the exponent in Markov's inequality
    surprise: float
    slack: Floats  # a, for each region
    uses_chi_square: Mask  # for each region; the others use the plain score
    variance: float  # the forecast variance of the bound's sum


class _ScoreForecast(NamedTuple):
    """What the bound's sum would be like if the learned steps were true, for each of several choices of slacks."""

    mean: Floats
    variance: Floats
    s: Floats  # the best exponent for that variance
    uses_chi_square: Mask  # with a row for each choice and a column for each region


def choose_parameters(regions: Regions, epsilon: float, surprise: float, allows_chi_square: bool) -> Design:
    """The slacks and the exponent that are forecast to give the best bound.

    Without `allows_chi_square`, every region gets the plain score.
    """
    slacks = _candidate_slacks(regions, epsilon)
    forecast = _forecast(regions, slacks, surprise, allows_chi_square)
    tightest = int((forecast.mean + surprise / forecast.s + forecast.s * forecast.variance / 2).argmin())
    # With draws to spare, take the largest slack, which forgives the most, that uses only half of what epsilon leaves.
    known_misfit = np.maximum(regions.expected - regions.learned, 0) @ regions.lengths
    is_affordable = np.maximum.accumulate(forecast.mean) <= (epsilon * regions.draws + known_misfit) / 2
    best = max(tightest, int(np.sum(is_affordable)) - 1)

    return Design(
        s=float(forecast.s[best]),
        surprise=surprise,
        slack=slacks[best],
        uses_chi_square=forecast.uses_chi_square[best],
        variance=float(forecast.variance[best]),
    )


def _candidate_slacks(regions: Regions, epsilon: float) -> Floats:
    """Choices of the slack a, in rising order, with a row for each choice and a column for each region.

    Four parts add as squares: one in proportion to lam^(2/3), whose size the rows vary; room for a slight ripple; the
    learned departure from the histogram; and the uncertainty of what was learned.
    """
    lam, mu, lengths, draws = regions.expected, regions.learned, regions.lengths, regions.draws
    typical_count = draws / effective_size(lengths, lengths * lam / draws, epsilon)
    relative_slacks = np.geomspace(tuning.LEAST_SLACK * epsilon, tuning.MOST_SLACK, tuning.SLACKS_TRIED)
    scales = relative_slacks[:, None] * typical_count ** (1 / 3)
    ripple = tuning.RIPPLE * epsilon * lam
    learning_variance = np.minimum(mu, lam) ** 2 / (regions.learning_draws + 1)
    return np.sqrt(scales**2 * lam ** (4 / 3) + ripple**2 + (lam - mu) ** 2 + learning_variance) + _TINY


def _forecast(regions: Regions, slacks: Floats, surprise: float, allows_chi_square: bool) -> _ScoreForecast:
    """The forecast for each row of `slacks`. A region uses chi-square terms where they cost less than plain scores."""
    lam, mu, lengths = regions.expected, regions.learned, regions.lengths
    gap = lam - mu
    # The mean of each score under Poisson(mu), approximate for the plain one, and the variance of a chi-square term.
    plain_noise = _PLAIN_MEAN * np.sqrt(mu) * np.exp(-np.abs(gap) / np.sqrt(mu + _TINY))
    plain_mean = np.minimum(lam, np.maximum(gap, 0) + plain_noise)
    term_mean = (slacks + gap) ** 2 / (4 * slacks)
    term_variance = (np.maximum(lam, mu) ** 2 + slacks**2) / (8 * slacks**2)

    is_eligible = ~regions.is_set_aside & (lam > 0) & (lam < tuning.MOST_EXPECTED) & allows_chi_square
    s = np.zeros((len(slacks), 1))
    for _ in range(_FIXED_POINT_STEPS):
        uses_chi_square = is_eligible & (term_mean + s * term_variance / 2 < plain_mean) & (s < slacks)
        variance = np.where(uses_chi_square, term_variance, 0) @ lengths + regions.draws / 4  # that of sum N / 2
        s = np.minimum(np.sqrt(2 * surprise / variance), tuning.LARGEST_S)[:, None]
    uses_chi_square &= s < slacks
    mean = np.where(uses_chi_square, term_mean, plain_mean) @ lengths
    return _ScoreForecast(mean, variance, s[:, 0], uses_chi_square)


@dataclass(frozen=True, eq=False)
class ScoreTable:
    """The scores of some regions, with a row for each region and a column for each count in its window."""

    regions: Indices
    expected: Floats  # lam, for each row
    slack: Floats  # a, for each row
    counts: Counts  # consecutive along each row
    log_factorial: Floats  # of each count
    score: Floats

    def at(self, row: Indices, count: Counts) -> Floats:
        """The score of each count in its row. Outside the row's window, it is the plain score."""
        column = count - self.counts[row, 0]
        is_inside = (column >= 0) & (column < self.counts.shape[1])
        from_table = self.score[row, np.where(is_inside, column, 0)]
        return np.where(is_inside, from_table, np.maximum(self.expected[row] - count, 0))


def score_tables(expected: Floats, parameters: Design) -> Iterator[ScoreTable]:
    """Tables for all the regions that use chi-square terms. Regions share a table if their windows are equally wide."""
    regions = np.flatnonzero(parameters.uses_chi_square)
    lam, slack = expected[regions], parameters.slack[regions]
    largest_mean = lam + slack
    deviation = np.sqrt(largest_mean)
    lowest = np.maximum(lam - slack - tuning.WINDOW_BELOW * deviation, 0).astype(int)
    highest = largest_mean + tuning.WINDOW_ABOVE * deviation + tuning.WINDOW_EXTRA
    widths = 2 ** np.ceil(np.log2(highest - lowest)).astype(int)
    for width in np.unique(widths):
        rows = np.flatnonzero(widths == width)
        tables = min(len(rows), len(rows) * width // _TABLE_CELLS + 1)
        for part in np.array_split(rows, tables):
            yield _table(regions[part], lam[part, None], slack[part, None], lowest[part], int(width), parameters.s)


def _table(regions: Indices, lam: Floats, slack: Floats, lowest: Counts, width: int, s: float) -> ScoreTable:
    """The table of `width` counts from `lowest` on. `lam` and `slack` are columns."""
    counts = lowest[:, None] + np.arange(width)
    log_factors = np.log(np.maximum(counts, 1))
    log_factors[:, 0] = [math.lgamma(count + 1) for count in lowest]
    log_factorial = np.cumsum(log_factors, axis=1)

    # The exponential moment flattens the parabola by the factor 1 - s / 4a, so start from one that much steeper.
    a = (slack + np.sqrt(np.maximum(slack * (slack - s), 0))) / 2
    b = (lam + slack) * (1 - s / (4 * a))
    chi_square = (counts * (counts - 1.0) - 2 * b * counts + b * (lam + slack)) / (4 * a)
    plain = np.maximum(lam - counts, 0)

    def poisson_pmf(mu: Floats) -> Floats:
        return np.exp(counts * np.log(mu) - mu - log_factorial)

    # Use the plain score in each tail, as far in as that barely changes the slope of the score's mean.
    pmf = np.maximum(poisson_pmf(lam + slack), poisson_pmf(lam))
    tilt = pmf * np.abs(chi_square - plain) * np.abs(counts - lam) / lam
    tilt_from_below = np.cumsum(tilt, axis=1)
    tilt_from_above = np.cumsum(tilt[:, ::-1], axis=1)[:, ::-1]
    keeps_chi_square = (tilt_from_below > tuning.NEGLIGIBLE_TILT) & (tilt_from_above > tuning.NEGLIGIBLE_TILT)
    keeps_chi_square |= (counts == 0) & keeps_chi_square[:, 1:2]  # a count of 0 does if a count of 1 does
    score = np.clip(np.where(keeps_chi_square, chi_square, plain), plain - _LARGEST_EXPONENT / s, None)
    return ScoreTable(regions, lam[:, 0], slack[:, 0], counts, log_factorial, score)

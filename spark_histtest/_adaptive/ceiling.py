"""An upper confidence bound on the distance from a fixed histogram, valid at every sample size.

With Poisson sampling, a value is drawn N ~ Poisson(mu) times where the histogram expects lam, and
draws * distance = sum of (lam - mu)+. For any score f(N) and any s > 0, let

    c = the largest, over mu, of  log E[exp(-s f(N')) | N' ~ Poisson(mu exp(-s/2))] + s (lam - mu)+.

Then Markov's inequality gives, except with probability exp(-surprise),

    draws * distance <= sum f(N) + total / 2 + (sum c - draws (1 - exp(-s/2)) + surprise) / s.

The scores, chosen in `scores.py`, decide only how tight this is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spark_histtest._adaptive.scores import Design, Regions, ScoreTable, design, score_tables
from spark_histtest._sampling.queries import Terms
from spark_histtest._types.steps import Array

_MARGIN = 2e-3  # of s * slack, for each value: over 100 times what the search for the largest c leaves
_THIRDS = np.linspace(0, 1, 4)


@dataclass(frozen=True)
class Ceiling:
    bound: float
    estimate: float  # what the bound would be without sampling noise
    noise: float  # the standard deviation of that estimate


def distance_ceiling(regions: Regions, terms: Terms, epsilon: float, surprise: float) -> Ceiling:
    """The least of three bounds, which share the error probability exp(-surprise).

    The first is tuned to `epsilon`. The other two forgive large departures on few values, which
    pays once values are drawn several times each.
    """
    first = _bound(regions, terms, design(regions, epsilon, surprise - math.log(0.9), stretch=1.0))
    found = [first]
    if first.bound > epsilon and regions.crowded:
        for stretch in (2.5, math.inf):
            found.append(_bound(regions, terms, design(regions, epsilon, surprise - math.log(0.05), stretch)))
    hopeful = min(found, key=lambda ceiling: ceiling.estimate)
    return Ceiling(min(max(min(ceiling.bound for ceiling in found), 0.0), 1.0), hopeful.estimate, hopeful.noise)


def _bound(regions: Regions, terms: Terms, plan: Design) -> Ceiling:
    s, lam, draws = plan.s, regions.expected, regions.draws
    # The plain score (lam - N)+ has a closed form for c.
    constant = lam * min(2 * math.sinh(s / 2) - s, s)
    at_zero, score = lam.copy(), np.maximum(lam[terms.cell] - terms.count, 0)
    for table in score_tables(lam, plan):
        constant[table.regions] = largest_exponent(table, s) + _MARGIN * s * plan.slack[table.regions]
        row = np.full(len(lam), -1)
        row[table.regions] = np.arange(len(table.regions))
        listed = np.flatnonzero(row[terms.cell] >= 0)
        score[listed] = table.at(row[terms.cell[listed]], terms.count[listed])
        at_zero[table.regions] = table.at(row[table.regions], np.zeros(len(table.regions), dtype=int))
    scores = regions.lengths @ at_zero + terms.times @ (score - at_zero[terms.cell])
    total = scores + terms.total / 2 + (regions.lengths @ constant + draws * math.expm1(-s / 2)) / s
    return Ceiling(
        float(total + plan.surprise / s) / draws,
        float(total - s * plan.variance / 2) / draws,
        math.sqrt(plan.variance) / draws,
    )


def exponent(table: ScoreTable, s: float, mu: Array) -> Array:
    """log E[exp(-s f(N'))] at each mu, for each row of the table; never too small.

    The scores of counts outside the table's window are at least 0, and at least lam - N. Either floor has
    a closed form, to which the window adds a finite sum. The smaller result stands.
    """
    rate = np.maximum(mu * math.exp(-s / 2), 1e-300)
    pmf = _poisson(table, rate)
    over_zero = np.log1p(np.maximum(np.einsum("rmn,rn->rm", pmf, np.expm1(-s * table.score)), -1 + 1e-6))
    if not table.counts[:, 0].any() and over_zero.min() > -10:
        return over_zero  # exact: the windows start at 0, and all scores above them are 0
    lam = table.expected[:, None]
    change = np.expm1(-s * (table.score - lam + table.counts))
    tilted = np.einsum("rmn,rn->rm", _poisson(table, rate * math.exp(s)), change)
    over_line = rate * math.expm1(s) - s * lam + np.log1p(np.maximum(tilted, -1 + 1e-6))
    return np.minimum(over_zero, over_line)


def _poisson(table: ScoreTable, rate: Array) -> Array:
    log_pmf = np.log(rate)[:, :, None] * table.counts[:, None, :]
    log_pmf -= rate[:, :, None]
    log_pmf -= table.log_factorial[:, None, :]
    return np.exp(np.maximum(log_pmf, -700, out=log_pmf), out=log_pmf)


def largest_exponent(table: ScoreTable, s: float) -> Array:
    """c for each row: a grid over every mu that the window can see, then finer grids around its two peaks."""
    lam, slack = table.expected[:, None], table.slack[:, None]
    low, high = np.sqrt(table.counts[:, :1]), np.sqrt(table.counts[:, -1:]) + 3
    wide = (np.maximum(low - 3, 0) + (high - np.maximum(low - 3, 0)) * np.linspace(0, 1, 28)) ** 2
    between = (lam + slack) * (np.maximum(wide[:, 1:2] / (lam + slack), 1) ** np.linspace(0.1, 0.9, 5))
    near = np.maximum(lam + slack * np.array([-2.5, -1, 0, 1, 2.5]), 0)
    grid = np.sort(np.hstack([wide * math.exp(s / 2), between, near]), axis=1)
    values = exponent(table, s, grid)
    rows, best = np.arange(len(grid)), np.zeros(len(grid))  # c tends to 0 as mu grows
    for slope in (0.0, s):  # (lam - mu)+ is the larger of 0 and lam - mu
        mu, height = grid, values + slope * (lam - grid)
        for _ in range(4):
            top = height.argmax(axis=1)
            best = np.maximum(best, height[rows, top])
            centre = mu[rows, top, None]
            left = np.where(mu < centre, mu, 0).max(axis=1, keepdims=True)
            right = np.where(mu > centre, mu, 2 * mu[:, -1:]).min(axis=1, keepdims=True)
            mu = np.hstack([left + (centre - left) * _THIRDS[:-1], centre + (right - centre) * _THIRDS])
            height = exponent(table, s, mu) + slope * (lam - mu)
        best = np.maximum(best, height.max(axis=1))
    return best

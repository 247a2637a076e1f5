"""An upper confidence bound on the distance from a fixed histogram, valid at every sample size.

With Poisson sampling, a value is drawn N ~ Poisson(mu) times where the histogram expects lam, and
draws * distance = sum of (lam - mu)+. For any score f(N) and any s > 0, let

    c = the largest, over mu, of  log E[exp(-s f(N')) | N' ~ Poisson(mu exp(-s/2))] + s (lam - mu)+.

Tilting gives E exp(-s f(N) - s N / 2) = exp(-mu (1 - exp(-s/2))) E exp(-s f(N')). Multiplied over the values, whose
mu add up to the draws, Markov's inequality then gives, except with probability exp(-surprise),

    draws * distance <= sum f(N) + total / 2 + (sum c - draws (1 - exp(-s/2)) + surprise) / s.

The scores, chosen in `scores.py`, decide only how tight this is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spark_histtest._stats.sampling.queries import Terms
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.scores import Design, Regions, design, score_tables
from spark_histtest._tester.adaptive.supremum import supremum


@dataclass(frozen=True)
class UpperBound:
    bound: float
    estimate: float  # what the bound would be without sampling noise
    noise: float  # the standard deviation of that estimate


def upper_bound(regions: Regions, terms: Terms, epsilon: float, surprise: float) -> UpperBound:
    """The least of three bounds, which share the error probability exp(-surprise).

    The first is tuned to `epsilon`. The other two forgive large departures on few values, which
    pays once values are drawn several times each.
    """
    first = _bound(regions, terms, design(regions, epsilon, surprise - math.log(shares.TUNED_BOUND), stretch=1.0))
    found = [first]
    if first.bound > epsilon and regions.crowded:
        for stretch in (tuning.FORGIVING_STRETCH, math.inf):
            found.append(
                _bound(regions, terms, design(regions, epsilon, surprise - math.log(shares.FORGIVING_BOUND), stretch))
            )
    hopeful = min(found, key=lambda upper: upper.estimate)
    return UpperBound(min(max(min(upper.bound for upper in found), 0.0), 1.0), hopeful.estimate, hopeful.noise)


def _bound(regions: Regions, terms: Terms, plan: Design) -> UpperBound:
    s, lam, draws = plan.s, regions.expected, regions.draws
    # The plain score (lam - N)+ has a closed form for c.
    constant = lam * min(2 * math.sinh(s / 2) - s, s)
    at_zero, score = lam.copy(), np.maximum(lam[terms.cell] - terms.count, 0)
    for table in score_tables(lam, plan):
        constant[table.regions] = supremum(table, s)
        row = np.full(len(lam), -1)
        row[table.regions] = np.arange(len(table.regions))
        listed = np.flatnonzero(row[terms.cell] >= 0)
        score[listed] = table.at(row[terms.cell[listed]], terms.count[listed])
        at_zero[table.regions] = table.at(row[table.regions], np.zeros(len(table.regions), dtype=int))
    scores = regions.lengths @ at_zero + terms.times @ (score - at_zero[terms.cell])
    total = scores + terms.total / 2 + (regions.lengths @ constant + draws * math.expm1(-s / 2)) / s
    return UpperBound(
        float(total + plan.surprise / s) / draws,
        float(total - s * plan.variance / 2) / draws,
        math.sqrt(plan.variance) / draws,
    )

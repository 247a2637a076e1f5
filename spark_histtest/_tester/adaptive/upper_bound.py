"""An upper confidence bound on the distance from a fixed histogram, valid at every sample size.

`upper_bound` takes what the histogram expects and what the testing fold holds. The adaptive tester accepts if the bound
is at most epsilon. It is a Chernoff bound on a sum of scores, one for each value.

With Poisson sampling, a value is drawn N ~ Poisson(mu) times where the histogram expects lam, and
draws * distance = sum of (lam - mu)+. For any score f(N) and any s > 0, let

    c = the largest, over mu, of  log E[exp(-s f(N')) | N' ~ Poisson(mu exp(-s/2))] + s (lam - mu)+.

Exponential tilting gives E exp(-s f(N) - s N / 2) = exp(-mu (1 - exp(-s/2))) E exp(-s f(N')). Multiply that over the
values, whose mu add up to the draws. Markov's inequality then gives, except with probability exp(-surprise),

    draws * distance <= sum f(N) + sum N / 2 + (sum c - draws (1 - exp(-s/2)) + surprise) / s.

`supremum.py` computes c. `scores.py` chooses f and s, which decide only how tight the bound is.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spark_histtest._stats.sampling.queries import Terms
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive.scores import Design, Regions, choose_parameters, score_tables
from spark_histtest._tester.adaptive.supremum import supremum


@dataclass(frozen=True)
class UpperBound:
    """An upper bound on a distance, with a point estimate that `stopping.py` uses."""

    bound: float
    estimate: float  # what the bound would be without its margin for sampling noise
    noise: float  # the standard deviation of that estimate


def upper_bound(regions: Regions, terms: Terms, epsilon: float, surprise: float) -> UpperBound:
    """The lesser of two bounds with different scores, which share the error probability exp(-surprise).

    The first is tuned to `epsilon`. The second has only plain scores, and so forgives large departures on few values.
    It pays once values are drawn several times each, and is tried only then.
    """

    def bound_with(share: float, allows_chi_square: bool) -> UpperBound:
        parameters = choose_parameters(regions, epsilon, surprise - math.log(share), allows_chi_square)
        return _bound(regions, terms, parameters)

    bounds = [bound_with(shares.TUNED_BOUND, allows_chi_square=True)]
    if bounds[0].bound > epsilon and regions.is_crowded:
        bounds.append(bound_with(shares.PLAIN_BOUND, allows_chi_square=False))
    least = min(upper.bound for upper in bounds)
    most_hopeful = min(bounds, key=lambda upper: upper.estimate)
    return UpperBound(min(max(least, 0.0), 1.0), most_hopeful.estimate, most_hopeful.noise)


def _bound(regions: Regions, terms: Terms, parameters: Design) -> UpperBound:
    """The inequality at the top of this module, for one choice of scores."""
    s, lam, draws = parameters.s, regions.expected, regions.draws
    # Every region starts with the plain score (lam - N)+, for which c has a closed form.
    c = lam * min(2 * math.sinh(s / 2) - s, s)
    score_of_zero = lam.copy()  # for each region
    score = np.maximum(lam[terms.cell] - terms.count, 0)  # for each entry of the terms
    for table in score_tables(lam, parameters):
        c[table.regions] = supremum(table, s)
        rows = np.arange(len(table.regions))
        row_of_region = np.full(len(lam), -1)
        row_of_region[table.regions] = rows
        in_table = np.flatnonzero(row_of_region[terms.cell] >= 0)
        score[in_table] = table.at(row_of_region[terms.cell[in_table]], terms.count[in_table])
        score_of_zero[table.regions] = table.at(rows, np.zeros(len(rows), dtype=int))

    # Score every value as if it had not been drawn, and then correct those that were. So nothing is of size n.
    sum_of_scores = regions.lengths @ score_of_zero + terms.times @ (score - score_of_zero[terms.cell])
    sum_of_c = regions.lengths @ c
    without_surprise = sum_of_scores + terms.total / 2 + (sum_of_c + draws * math.expm1(-s / 2)) / s
    return UpperBound(
        bound=float(without_surprise + parameters.surprise / s) / draws,
        estimate=float(without_surprise - s * parameters.variance / 2) / draws,
        noise=math.sqrt(parameters.variance) / draws,
    )

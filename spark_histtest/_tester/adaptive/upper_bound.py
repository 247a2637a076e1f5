"""An upper confidence bound on the distance from a fixed histogram, valid at every sample size.

The adaptive tester accepts if the bound is at most epsilon. It is a Chernoff bound on a sum of scores, one for each
value.

With Poisson sampling, a value is drawn N ~ Poisson(mu) times where the histogram expects lam, and
draws * distance = sum of (lam - mu)+. For any score f(N) and any s > 0, let

    c = the largest, over mu, of  log E[exp(-s f(N')) | N' ~ Poisson(mu exp(-s/2))] + s (lam - mu)+.

Exponential tilting gives E exp(-s f(N) - s N / 2) = exp(-mu (1 - exp(-s/2))) E exp(-s f(N')). Multiply that over the
values, whose mu add up to the draws. Markov's inequality then gives, except with probability exp(-surprise),

    draws * distance <= sum f(N) + sum N / 2 + (sum c - draws (1 - exp(-s/2)) + surprise) / s.

The choice of f and s decides only how tight the bound is. For c, it takes a number that is proved to be at least c,
and is close to it.

Write U(r) for the sum of u(n) * Poisson(n; r) over a score table's window. Outside the window a score is at least 0 and
at least lam - n, so the exponent of which c is the supremum is at most

    log(1 + U(mu exp(-s/2)))                           with u(n) = exp(-s f(n)) - 1,               for mu >= lam,
    log(1 + U(mu exp(s/2))) + mu (2 sinh(s/2) - s)     with u(n) = exp(-s (f(n) - lam + n)) - 1,   for mu <= lam.

Poisson(n; r) rises up to r = n and then falls, so its least and greatest value on an interval of r are known. They
bound U on the interval. They also bound U'', which is the same sum over the second differences of u, and so how far U
can rise above its chord. Intervals are split until their bounds are near a value that is attained. Stopping early would
only make the result larger, which is safe.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices
from spark_histtest._stats.sampling.queries import Terms
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive.scores import Design, Regions, ScoreTable, choose_parameters, score_tables

# The search for c.
_TOLERANCE = 2e-3  # times s * slack: the search ends when its bound is this near the truth. Only tightness rests on it.
_ROUNDING = 1e-6  # times s * slack, added for floating-point error: the probabilities are good to about 1e-9
_MOST_ROUNDS = 12
_THIRDS = np.linspace(0, 1, 4)  # an interval is split in three
_WIDE_RATIO = 4  # if its ends differ by more than this ratio, it is split on a log scale
_NEAR_EDGES = np.array([0, 0.7, 1, 1.4, 2.5])  # the first edges, in slacks from lam. The exponent peaks near 1.
_FAR_EDGES = np.linspace(0, 1, 5)[1:]  # the edges beyond those, as shares of the rest of the way
_LAST_EDGE_SIGMAS, _LAST_EDGE_EXTRA = 8, 40  # the last edge is SIGMAS * standard deviation + EXTRA past the window
_LEAST_U = -0.999999  # U is raised to this, which is safe, so that log(1 + U) is finite
_LEAST_LOG = -700  # of a probability: exp() of less would underflow
_TINY = 1e-300  # keeps a logarithm's argument or a divisor from being 0
_LEAST_RATIO = 1e-100  # between an interval's ends, so that its inverse does not overflow


@dataclass(frozen=True)
class UpperBound:
    """An upper bound on a distance, with a point estimate that shows whether an accept may still come."""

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


@dataclass(frozen=True, eq=False)
class _PoissonSums:
    """The functions U, one a row. Each window starts two counts early, where the second differences of u begin."""

    counts: Floats
    log_factorial: Floats
    peak: Floats  # the greatest Poisson(n; r), over r
    u: Floats
    second_differences: Floats

    @classmethod
    def of(cls, table: ScoreTable, u: Floats) -> _PoissonSums:
        """The sums on a table's windows. `u` has the table's rows for mu >= lam, and then its rows for mu <= lam."""
        lowest = table.counts[:, :1]
        counts = np.hstack([lowest - 2, lowest - 1, table.counts])
        log_factors = np.log(np.maximum(lowest - np.arange(2), 1))
        earlier = table.log_factorial[:, :1] - np.cumsum(log_factors, axis=1)  # at lowest - 1, and at lowest - 2
        log_factorial = np.hstack([earlier[:, ::-1], table.log_factorial])
        log_factorial = np.where(counts < 0, np.inf, log_factorial)  # a negative count has probability 0

        counts = np.tile(np.maximum(counts, 0), (2, 1)).astype(float)
        log_factorial = np.tile(log_factorial, (2, 1))
        peak = np.exp(counts * np.log(np.maximum(counts, 1)) - counts - log_factorial)
        padded = np.pad(u, ((0, 0), (2, 2)))
        return cls(counts, log_factorial, peak, padded[:, :-2], np.diff(padded, 2))

    def poisson(self, row: Indices, rate: Floats) -> Floats:
        """Poisson(n; r) for several rates r in each of these rows, indexed by row, rate and count."""
        logs = np.log(np.maximum(rate, _TINY))[:, :, None] * self.counts[row, None]
        logs -= rate[:, :, None]
        logs -= self.log_factorial[row, None]
        np.maximum(logs, _LEAST_LOG, out=logs)
        return np.exp(logs, out=logs)

    def on_intervals(self, row: Indices, edges: Floats) -> tuple[Floats, Floats]:
        """U at each edge, and an upper bound on U between each two neighbouring edges."""
        pmf = self.poisson(row, edges)
        least_pmf = np.minimum(pmf[:, :-1], pmf[:, 1:])
        greatest_pmf = np.maximum(pmf[:, :-1], pmf[:, 1:])
        counts = self.counts[row, None]
        peaks_inside = (edges[:, :-1, None] < counts) & (counts < edges[:, 1:, None])
        np.copyto(greatest_pmf, self.peak[row, None], where=peaks_inside)

        def greatest_sum(terms: Floats) -> Floats:
            return _weighted_sums(greatest_pmf, np.maximum(terms, 0)) + _weighted_sums(least_pmf, np.minimum(terms, 0))

        at_edges = _weighted_sums(pmf, self.u[row])
        # U lies below the parabola through its two ends that has the greatest curvature; take that parabola's top.
        curvature = np.maximum(greatest_sum(-self.second_differences[row]), 0)
        bulge = curvature * np.diff(edges) ** 2 / 2
        rise = np.abs(np.diff(at_edges))
        higher_end = np.maximum(at_edges[:, :-1], at_edges[:, 1:])
        top_of_parabola = higher_end + np.maximum(bulge - rise, 0) ** 2 / (4 * np.maximum(bulge, _TINY))
        return at_edges, np.minimum(top_of_parabola, greatest_sum(self.u[row]))


def _weighted_sums(probabilities: Floats, terms: Floats) -> Floats:
    """For each row and rate, the sum over the counts of probability times term."""
    return np.einsum("rmn,rn->rm", probabilities, terms)


def supremum(table: ScoreTable, s: float) -> Floats:
    """For each region of the table, a number that is at least c."""
    regions, lam = len(table.expected), table.expected[:, None]
    # Each region has two rows from here on: all those for mu >= lam come first, and then those for mu <= lam.
    u = np.expm1(-s * np.vstack([table.score, table.score - lam + table.counts]))
    sums = _PoissonSums.of(table, u)
    rate_factor = np.repeat([math.exp(-s / 2), math.exp(s / 2)], regions)
    slope = np.repeat([0, 2 * math.sinh(s / 2) - s], regions)
    row = np.arange(2 * regions)
    edges = _first_edges(table, s)

    # Past the last edge, every probability in the window falls, so the positive terms there bound the rest.
    pmf_at_last_edge = sums.poisson(row[:regions], edges[:regions, -1:] * rate_factor[0])
    proved = np.log1p(_weighted_sums(pmf_at_last_edge, np.maximum(sums.u[:regions], 0))[:, 0])
    attained = np.zeros(regions)  # the exponent tends to 0 as mu grows
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        u_at_edges, u_bounds = sums.on_intervals(row, edges * rate_factor[row, None])
        exponents = _log_1_plus(u_at_edges) + slope[row, None] * edges
        bounds = _log_1_plus(u_bounds) + slope[row, None] * edges[:, 1:]
        region = row % regions
        np.maximum.at(attained, region, exponents.max(axis=1))
        near_enough = attained + _TOLERANCE * s * table.slack
        must_split = (bounds > near_enough[region, None]) & (rounds_left > 0)
        np.maximum.at(proved, region, np.where(must_split, 0, bounds).max(axis=1))
        index, interval = np.nonzero(must_split)
        if not len(index):
            break
        row = row[index]
        edges = _split(edges[index, interval, None], edges[index, interval + 1, None])
    return proved + _ROUNDING * s * table.slack


def _log_1_plus(u: Floats) -> Floats:
    return np.log1p(np.maximum(u, _LEAST_U))


def _first_edges(table: ScoreTable, s: float) -> Floats:
    """The first grid of mu: a row for each region from lam to far past its window, then one for each from 0 to lam."""
    lam, slack, highest = table.expected[:, None], table.slack[:, None], table.counts[:, -1:]
    above = lam + slack * _NEAR_EDGES
    below = np.maximum(lam - slack * _NEAR_EDGES, 0)
    past_window = (highest + _LAST_EDGE_SIGMAS * np.sqrt(highest) + _LAST_EDGE_EXTRA) * math.exp(s / 2)
    last_edge = np.maximum(past_window, 2 * above[:, -1:])
    upwards = np.hstack([above, above[:, -1:] * (last_edge / above[:, -1:]) ** _FAR_EDGES])
    downwards = np.hstack([below, below[:, -1:] * (1 - _FAR_EDGES)])
    return np.vstack([upwards, downwards[:, ::-1]])


def _split(low: Floats, high: Floats) -> Floats:
    """The edges that split each interval in three: evenly, or by equal ratios if its ends differ by a large one."""
    by_ratio = low * (high / np.maximum(low, _LEAST_RATIO * high + _TINY)) ** _THIRDS
    evenly = low + (high - low) * _THIRDS
    edges = np.where((low > 0) & (high > _WIDE_RATIO * low), by_ratio, evenly)
    edges[:, :1], edges[:, -1:] = low, high  # exactly, so that rounding leaves no gap
    return edges

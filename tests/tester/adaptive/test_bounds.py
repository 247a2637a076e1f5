"""The two inequalities that the adaptive tester's error probabilities rest on."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import special, stats

from spark_histtest._stats.sampling.halves import Halves
from spark_histtest._stats.sampling.queries import ChiSquareTerms
from spark_histtest._stats.steps import Axis, Steps, offsets
from spark_histtest._tester.adaptive.bets import Bets, _payoffs
from spark_histtest._tester.adaptive.scores import Design, Regions, score_tables
from spark_histtest._tester.adaptive.upper_bound import supremum, upper_bound
from spark_histtest.generators import planted_histogram
from tests.support.helpers import pool_of


@given(st.floats(-9, 2.7), st.floats(-1.7, 0.7), st.floats(-4, -0.01))
@example(math.log10(16.86), math.log10(3.111 / 16.86), math.log10(0.1402 / 3.111))  # its peak lies inside, at 12.44
@settings(max_examples=200)
def test_the_bound_on_c_is_never_below_a_dense_grid_and_is_near_it(log_lam, log_slack, log_s):
    lam = 10**log_lam
    slack = lam * 10**log_slack
    s = min(slack * 10**log_s, 2.0)
    (table,) = score_tables(np.array([lam]), Design(s, 3.0, np.array([slack]), np.array([True]), 1.0))
    top = 3 * (table.counts.max() + 10)
    mu = np.r_[0, np.geomspace(lam / 1000, top, 500), np.linspace(0, lam + 4 * slack, 500)]
    counts = np.arange(int(max(top, mu.max()) * 1.5) + 60)
    score = table.at(np.zeros(len(counts), dtype=int), counts)
    log_pmf = stats.poisson.logpmf(counts, mu[:, None] * math.exp(-s / 2))
    if s * np.abs(score).max() < 1:  # the exponent may be tiny, and must not drown in rounding
        true = np.log1p(np.exp(log_pmf) @ np.expm1(-s * score))
    else:
        true = special.logsumexp(log_pmf - s * score, axis=1)
    true = (true + s * np.maximum(lam - mu, 0)).max()
    assert true <= supremum(table, s)[0] <= max(true, 0) + 0.01 * s * slack + lam * (2 * math.sinh(s / 2) - s)


SHAPES = {
    "pairs": lambda n: np.tile([0.6, 1.4], n // 2),
    "holes": lambda n: np.tile([0, 1, 1, 1, 1], n // 5),
    "one heavy value": lambda n: np.r_[n / 4, np.ones(n - 1)],
    "spikes": lambda n: np.tile([11, *[1] * 39], n // 40),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("draws", [60, 600, 6000])
def test_the_upper_bound_fails_no_more_often_than_it_may(shape, draws):
    n, alpha, runs, rng = 400, 0.3, 60, np.random.default_rng(0)
    p = SHAPES[shape](n) / SHAPES[shape](n).sum()
    lam = np.array([draws / n])
    regions = Regions(draws, np.array([float(n)]), lam, lam, np.array([1e6]), np.array([False]))
    bounds = []
    for _ in range(runs):
        (terms,) = pool_of(np.repeat(np.arange(n), rng.poisson(draws * p)), n).count(ChiSquareTerms(offsets([0])))
        bounds.append(upper_bound(regions, terms, 0.2, -math.log(alpha)).bound)
    true = np.abs(p - 1 / n).sum() / 2
    assert np.sum(np.array(bounds) < true) <= stats.binom.ppf(0.99, runs, alpha)
    assert draws < 6000 or np.median(bounds) < 1.5 * true


@pytest.mark.parametrize(("draws", "share", "tilt"), [(2, 0.5, 4.0), (9, 0.5, -0.3), (40, 0.8, 1.0)])
def test_a_bet_on_a_flat_range_is_fair(draws, share, tilt):
    left = np.arange(draws + 1)
    assert stats.binom.pmf(left, draws, share) @ np.exp(_payoffs(left, draws - left, share, tilt)) == pytest.approx(1)


def test_evidence_is_small_against_the_true_k_and_large_against_a_smaller_one():
    n, k, rng, against = 1000, 5, np.random.default_rng(0), []
    for seed in range(100):
        source = planted_histogram(n, k, seed=seed, empty=0.3, single=0.3)
        starts = offsets(sorted({0, *rng.integers(1, n, 8).tolist()}))
        learned = Steps(Axis(n), starts, rng.poisson(50, len(starts)).astype(float))
        queries = Halves(Axis(n)), ChiSquareTerms(Axis(n).split(starts, 2))
        splits, terms = pool_of(source(2000, rng), n).count(*queries)
        bets = Bets(splits, learned, terms, 10)
        against.append((bets.against(k, 1).log_e, bets.against(1, 1).log_e))
    true, smaller = np.array(against).T
    assert np.mean(true > math.log(10)) <= 0.1
    assert np.mean(smaller > math.log(10)) > 0.9

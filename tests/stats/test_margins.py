"""The bounds on a difference between two samples, against the exact chance that each fails."""

import itertools

import numpy as np
import pytest
from scipy import stats

from benchmarks.small_tables import DELTA, MOVES, POWER, alarms
from spark_histtest._stats.margins import Share, Size, cdf_gap_error, difference_error, least_difference

ALPHA, ROWS = 0.1, (40, 25)
MASSES = list(itertools.product([0, 0.01, 0.05, 0.2, 0.5, 0.8, 0.97, 1], repeat=2))


def for_every_outcome(bound, is_weighted):
    first, second = ([Share(count / rows, Size(rows, is_weighted)) for count in range(rows + 1)] for rows in ROWS)
    return np.array([[bound(a, b) for b in second] for a in first])


def chances(masses):
    return np.outer(*(stats.binom.pmf(np.arange(rows + 1), rows, p) for rows, p in zip(ROWS, masses, strict=True)))


@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_lower_bound_fails_no_more_often_than_it_may(is_weighted):
    lower = for_every_outcome(lambda a, b: least_difference(a, b, ALPHA), is_weighted)
    failures = [chances((p, q))[lower > p - q].sum() for p, q in MASSES]
    assert ALPHA / 50 < max(failures) <= ALPHA


@pytest.mark.parametrize("is_weighted", [False, True])
def test_the_upper_bound_fails_no_more_often_than_it_may(is_weighted):
    def bound(a, b):
        commonest = (max(each, each.complement) for each in (a, b))
        return a.observed - b.observed + difference_error(*commonest, ALPHA)

    upper = for_every_outcome(bound, is_weighted)
    failures = [chances((p, q))[upper < p - q].sum() for p, q in MASSES]
    assert ALPHA / 50 < max(failures) <= ALPHA


@pytest.mark.parametrize("rows", [(30, 30), (20, 200)], ids=str)
def test_the_distribution_functions_can_stray_apart_no_more_often_than_they_may(rows):
    """In the worst case: two sources whose largest errors meet at one point."""
    rng = np.random.default_rng(0)
    errors = sum(stats.ksone.isf(rng.random(500), each) for each in rows)
    assert ALPHA / 5 < np.mean(errors > cdf_gap_error(*map(Size, rows), ALPHA)) <= ALPHA


@pytest.mark.parametrize(("move", "rows"), [(0, 108), (3, 62), (5, 117)])
def test_twice_the_rows_of_the_classical_test_give_its_power(move, rows):
    """`rows` are those that `benchmarks.accuracy drift-power` finds for that test."""
    name, runs = list(MOVES)[move], 60
    ours, theirs = (sum(alarms(name, times * rows, seed, times == 2) for seed in range(runs)) for times in (2, 1))
    assert min(ours, theirs) >= stats.binom.ppf(DELTA, runs, POWER)

import numpy as np
import pytest
from scipy import stats

from spark_histtest import Histogram, HisttestError
from spark_histtest.generators import (
    gaps,
    hard_instance,
    moment_matched_pair,
    paired_perturbation,
    planted_histogram,
    spikes,
)
from tests.support.helpers import brute_force_distance, dense


def masses(source):
    """From the distance to each single value, which is 1 less its mass."""
    return np.array([1 - source.distance(Histogram([(value, value, 1.0)])) for value in range(source.n)])


SMALL = {
    "planted": planted_histogram(12, 4, seed=2, empty=0.3, single=0.3),
    "pairs": paired_perturbation(12, 0.3),
    "blocks": paired_perturbation(13, 0.4, scale=2, base=planted_histogram(13, 2, seed=1)),
    "gaps": gaps(12, 3, 1),
    "spikes": spikes(12, 4, 0.4),
}


@pytest.mark.parametrize("name", SMALL)
def test_the_draws_follow_the_stated_distribution(name):
    source, p = SMALL[name], masses(SMALL[name])
    counts = np.bincount(source(100_000, np.random.default_rng(0)), minlength=source.n)
    assert not counts[p < 1e-12].any()
    assert stats.chisquare(counts[p > 1e-12], p[p > 1e-12] * 100_000).pvalue > 0.001
    histogram = Histogram([(0, 4, 0.7), (5, source.n - 1, 0.3)])
    assert source.distance(histogram) == pytest.approx(np.abs(dense(histogram, source.n) - p).sum() / 2)


@pytest.mark.parametrize("name", SMALL)
@pytest.mark.parametrize("k", [1, 2])
def test_the_proved_distance_is_at_most_the_brute_force_one(name, k):
    assert SMALL[name].distance_lower_bound(k) <= brute_force_distance(masses(SMALL[name]), k) + 1e-9


def test_the_proved_distance_is_tight_on_a_domain_too_large_to_list():
    assert paired_perturbation(2**62, 0.2).distance_lower_bound(100) == pytest.approx(0.2)
    source = gaps(2**63, 4, 1)
    assert source.distance_lower_bound(100) == pytest.approx(0.25, abs=0.002)
    assert set((source(1000, np.random.default_rng(0)) % 4).tolist()) == {0, 1, 2}


@pytest.mark.parametrize(("n", "k", "degree"), [(10**4, 10, 3), (10**6, 100, 8), (10**9, 1000, 12)])
def test_the_pair_matches_its_first_moments_and_no_more(n, k, degree):
    u, v = moment_matched_pair(n, k, degree=degree)
    for power in range(degree + 2):
        assert u.probabilities @ (n * u.values) ** power == pytest.approx(
            v.probabilities @ (n * v.values) ** power, rel=1e-9
        )
    beyond = [side.probabilities @ (n * side.values) ** (degree + 2) for side in (u, v)]
    assert beyond[0] != pytest.approx(beyond[1], rel=1e-8)


def test_the_pair_has_the_shape_that_the_lemma_asks_for():
    n, k = 10**6, 50
    u, v = moment_matched_pair(n, k)
    assert u.values[0] == 1 / n
    assert u.probabilities[1:].sum() <= k / n
    assert v.values[:2].tolist() == [0, 2 / n]
    assert v.probabilities[:2].min() > 1 / 3
    assert 0 <= min(u.values.min(), v.values.min()) <= max(u.values.max(), v.values.max()) < 1


@pytest.mark.parametrize("seed", range(3))
def test_h_is_a_k_histogram_and_h_prime_is_far_from_all(seed):
    near, far = (hard_instance(4000, 11, 0.1, far=far, seed=seed) for far in (False, True))
    assert np.count_nonzero(np.abs(np.diff(masses(near))) > 1e-12) + 1 <= near.k <= 11
    assert masses(far).sum() == pytest.approx(1)
    assert far.distance_lower_bound(11) > 0.1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: moment_matched_pair(10, 3), "n >= 16"),
        (lambda: moment_matched_pair(100, 3, degree=30), "lower degree"),
        (lambda: hard_instance(1000, 500, 0.2, far=True), "cannot be proved"),
        (lambda: paired_perturbation(10, 0.1, scale=6), "lower scale"),
    ],
)
def test_conditions_that_cannot_be_met_are_named(make, message):
    with pytest.raises(HisttestError, match=message):
        make()

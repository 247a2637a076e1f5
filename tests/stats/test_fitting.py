import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_histtest import histogram_test, select_histogram
from spark_histtest._stats.fitting.nearest import NearestHistograms, smallest_accepted
from spark_histtest._stats.steps import Axis, Steps, offsets
from tests.support.helpers import brute_force_distance, dense, partitions

counts = st.lists(st.one_of(st.integers(0, 6), st.integers(0, 400)), min_size=2, max_size=8).filter(any)


@given(counts, st.integers(1, 4))
def test_the_dynamic_programme_finds_the_least_l1_distance(counts, k):
    p = np.array(counts) / sum(counts)
    costs = (
        sum(np.abs(p[a:b] - np.median(p[a:b])).sum() for a, b in itertools.pairwise(bounds))
        for bounds in partitions(len(p), k)
    )
    nearest = NearestHistograms(Steps(Axis(len(p)), offsets(range(len(p))), p), k)
    assert nearest.l1_cuts(k)[1] == pytest.approx(min(costs) / 2, abs=1e-12)
    assert len(nearest.fit(k)) <= k
    assert nearest.fit(k).mass.sum() == pytest.approx(1)


@settings(max_examples=80)
@given(counts, st.integers(1, 3))
def test_the_exact_bracket_holds_the_brute_force_distance(counts, k):
    n, p = len(counts), np.array(counts) / sum(counts)
    result = histogram_test(np.arange(n), weight=counts, k=k, domain=(0, n - 1), method="exact")
    assert result.distance.lower - 1e-7 <= brute_force_distance(p, k) <= result.distance.upper + 1e-7
    assert np.abs(dense(result.histogram, n) - p).sum() / 2 <= result.distance.upper + 1e-9
    assert (result.verdict == "accept") == (result.distance.upper <= 0.1)


def test_the_exact_bracket_is_tight_with_more_values_than_the_driver_lists():
    keys = np.arange(2_000_000)
    result = histogram_test(keys[keys % 32 < 8], k=3, domain=(0, 1_999_999), method="exact")
    assert 0.72 < result.distance.lower <= result.distance.upper <= 0.75 + 1e-9


@given(st.lists(st.tuples(st.integers(1, 30), st.integers(1, 50)), min_size=1, max_size=6))
def test_exact_selection_returns_at_most_the_planted_k(pieces):
    weights = np.repeat([level for _, level in pieces], [length for length, _ in pieces])
    result = select_histogram(np.arange(len(weights)), weight=weights, method="exact", epsilon=0.01)
    assert result.verdict == "accept"
    assert result.k <= len(pieces)


@given(st.integers(1, 300), st.integers(1, 200))
def test_the_search_finds_the_threshold_in_logarithmically_many_tries(threshold, most):
    tried = []
    found = smallest_accepted(lambda k: tried.append(k) or k >= threshold, most)
    assert found == (threshold if threshold <= most else None)
    assert len(tried) <= 2 * most.bit_length() + 1

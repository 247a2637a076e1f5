"""The bounds behind shapes, against brute force."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from spark_histtest import histogram_test
from spark_histtest._stats.margins import greatest_mean, least_mean, sampling_error_of_any_cells
from spark_histtest._stats.sampling.queries import BlockTerms, ChiSquareTerms, with_replacement
from spark_histtest._stats.sampling.thinning import kept_rows
from spark_histtest._stats.steps import Axis, Steps, offsets
from spark_histtest._tester.shapes.search import Numbering
from spark_histtest._tester.shapes.sets import BitPatterns, CyclicPattern, Ranges, Residues, ZonedResidues
from spark_histtest._tester.shapes.shape_tests import ShapeTests, combined_result
from spark_histtest._tester.shapes.witness import any_histogram
from spark_histtest.generators import planted_histogram
from tests.support.helpers import brute_force_distance, plain, pool_of

SIZE = 700
BASES = st.one_of(
    st.integers(-1000, 1000), st.integers(2**63 - 500, 2**63), st.just(2**64 - SIZE), st.integers(0, 10**30)
)
CUTS = st.sets(st.integers(1, SIZE - 1), max_size=5).map(lambda cuts: offsets(sorted({0, *cuts})))


def check(values, is_member, starts):
    members = np.array([is_member(offset) for offset in range(SIZE)])
    assert values.contains(offsets(range(SIZE))).tolist() == members.tolist()
    assert values.shares(Axis(SIZE), starts) == pytest.approx([part.mean() for part in np.split(members, starts[1:])])


@given(BASES, st.integers(1, 9), st.integers(2, 12), st.sets(st.integers(0, 11), min_size=1), CUTS, CUTS)
def test_residues_are_counted_exactly(base, block, modulus, classes, starts, zones):
    cycle, classes = CyclicPattern(base, block, modulus), sorted({each % modulus for each in classes})
    check(Residues(cycle, offsets(classes)), lambda x: (x + base) // block % modulus in classes, starts)
    parts = [Residues(cycle, offsets([zone % modulus])) for zone in range(len(zones))]
    check(
        ZonedResidues(zones, parts),
        lambda x: ((x + base) // block - np.sum(zones[1:] <= x).item()) % modulus == 0,
        starts,
    )


@given(BASES, st.sets(st.sampled_from([0, 1, 4, 8, 9, 62, 63]), min_size=1), st.integers(0, 2**64 - 1), CUTS)
def test_bit_patterns_are_counted_exactly(base, bits, pattern, starts):
    mask = sum(1 << bit for bit in bits)
    patterns = tuple({pattern & mask, base & mask})
    check(BitPatterns(base, mask, patterns), lambda x: (x + base) & mask in patterns, starts)


@given(CUTS, CUTS)
def test_ranges_are_counted_exactly(own, starts):
    check(Ranges(Axis(SIZE), own, np.arange(len(own)) % 2 == 1), lambda x: np.sum(own[1:] <= x) % 2 == 1, starts)


@pytest.mark.parametrize("draws", [1, 7, 200])
def test_a_bound_on_a_mean_fails_no_more_often_than_it_may(draws):
    counts = np.arange(draws + 1)
    least, greatest = (
        np.array([end(count / draws, draws, 2.0) for count in counts]) for end in (least_mean, greatest_mean)
    )
    for mean in np.linspace(0.001, 0.999, 97):
        chance = stats.binom.pmf(counts, draws, mean)
        assert max(chance[least > mean].sum(), chance[greatest < mean].sum()) <= math.exp(-2)


def test_the_margin_for_cells_chosen_from_the_draws_covers_the_worst_choice():
    rng, worst = np.random.default_rng(0), []
    for _ in range(200):
        gaps = np.diff(np.r_[0, np.sort(rng.random(400)), 1])
        best = np.zeros((2, 3))  # the most excess with at most 2 intervals: outside of one, and inside
        for gap in gaps[:-1]:
            best[1, 1:] = np.maximum(best[1, 1:] - gap, best[0, :-1]) + 1 / 400
            best[0] = best.max(axis=0)
        worst.append(best.max())
    assert np.quantile(worst, 0.9) < sampling_error_of_any_cells(5, 400, math.log(10))


def lower_bound(draws, size, k, alpha, base=0):
    shape_tests = ShapeTests(draws.astype(np.uint64), any_histogram(Axis(size), k), Steps.uniform(Axis(size)), alpha)
    return combined_result(shape_tests.periodic(Numbering(base, True), thorough=True), shape_tests.coarse()).lower


@pytest.mark.parametrize("k", [1, 2, 6])
def test_no_shape_is_found_in_true_histograms_more_often_than_it_may(k):
    rng, found = np.random.default_rng(k), 0
    for seed in range(30):
        size = int(2 ** rng.uniform(4, 62))
        source = planted_histogram(size, k, seed=seed, empty=0.3, single=0.2)
        found += lower_bound(source(1500, rng), size, k, 0.2, base=int(rng.integers(-(2**62), 0))) > 0
    assert found <= 6


@pytest.mark.parametrize("k", [1, 2])
def test_the_lower_bound_stays_below_the_true_distance(k):
    rng, shares = np.random.default_rng(0), []
    for _ in range(6):
        p = np.tile(rng.dirichlet(np.ones(3)), 8) * np.repeat(rng.random(2), 12)
        p /= p.sum()
        shares.append(lower_bound(rng.choice(24, 20_000, p=p), 24, k, 0.01) / brute_force_distance(p, k))
    assert 0.3 < min(shares) <= max(shares) <= 1


@pytest.mark.parametrize(("width", "cells"), [(2, [0, 70]), (64, [0, 9, 40]), (50, [0, 6, 7])])
def test_block_terms_are_those_of_the_merged_values_however_the_blocks_fall(width, cells):
    values = np.random.default_rng(0).integers(0, 5000, 3000)
    (found,) = pool_of(values, 5000, starts=(0, 333, 334, 340, 2001)).count(BlockTerms(width, offsets(cells)))
    assert plain(found) == plain(pool_of(values // width, 5000).count(ChiSquareTerms(offsets(cells)))[0])


def test_draws_made_from_some_rows_collide_as_draws_from_all_the_rows_do():
    rng = np.random.default_rng(0)
    distinct = [len(set(with_replacement(rng.permutation(100)[:50], 100, 50, rng))) for _ in range(2000)]
    assert np.mean(distinct) == pytest.approx(100 * (1 - 0.99**50), abs=0.2)


@pytest.mark.parametrize("rate", [0.01, 0.29, 0.6])
def test_each_row_is_kept_with_the_same_probability(rate):
    rng = np.random.default_rng(0)
    kept = [kept_rows(40, rate, rng) for _ in range(5000)]
    assert all(np.all(np.diff(each) > 0) for each in kept)
    counts = np.bincount(np.concatenate(kept), minlength=40)
    assert np.abs(counts - 5000 * rate).max() < 4 * math.sqrt(5000 * rate * (1 - rate))


def test_a_heavy_value_lends_nothing_to_a_pattern_and_hides_none():
    rng = np.random.default_rng(0)
    plain = np.where(rng.random(200_000) < 0.4, 777_000, rng.integers(0, 10**6, 200_000))
    kinds = [
        [each["kind"] for each in histogram_test(values, k=1, seed=0).evidence] for values in (plain, plain // 5 * 5)
    ]
    assert (kinds[0][0], {"period", "bits"} & set(kinds[0])) == ("mass", set())
    assert "period" in kinds[1]
    odd_one = histogram_test(np.append(2 * rng.integers(0, 5000, 50_000), [501] * 50_000), k=5, seed=0)
    assert "without the rows at 501, every value is a multiple of 2" in odd_one.reason

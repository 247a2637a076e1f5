"""Where we chose the buckets, a verdict holds for the column, wherever its cuts fall."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.continuous import FAR, FORMS, planted
from spark_histtest import Result, compare, histogram_test, select_histogram
from spark_histtest._stats.fitting.lower_bound import lower_bound_on_cells
from spark_histtest._stats.fitting.nearest import NearestHistograms
from spark_histtest._stats.steps import Axis, Steps, offsets

BUCKETS, PARTS = 12, 16


def bucketed(cuts, levels):
    fine = np.repeat(levels[: len(cuts) + 1], np.diff([0, *sorted(cuts), BUCKETS * PARTS])).astype(float)
    mass = fine.reshape(BUCKETS, PARTS).sum(axis=1) / fine.sum()
    return Steps(Axis(BUCKETS, parts=PARTS), offsets(range(BUCKETS)), mass)


@given(st.sets(st.integers(1, BUCKETS * PARTS - 1), max_size=4), st.lists(st.integers(1, 500), min_size=5, max_size=5))
def test_no_lower_bound_refutes_a_histogram_whose_cuts_lie_inside_buckets(cuts, levels):
    assert lower_bound_on_cells(bucketed(cuts, levels), len(cuts) + 1) == 0


def test_one_cut_inside_a_bucket_does_not_explain_a_peak():
    peak = bucketed({83, 90}, [1, 30, 1])
    assert lower_bound_on_cells(peak, 2) > 0.35


@pytest.mark.parametrize("cuts", [(40, 120), (83, 90), (75, 85), (70, 105)])
def test_the_fit_places_its_cuts_inside_buckets(cuts):
    true = bucketed(cuts, [1, 30, 2])
    runs = np.flatnonzero(np.r_[True, ~np.isclose(np.diff(true.mass), 0)])
    fit = NearestHistograms(Steps(true.axis, true.starts[runs], true.on(true.starts[runs])), 3).fit(3)
    assert len(fit.sharp or fit) == 3
    assert fit.distance(true) < 0.01


@pytest.mark.parametrize("form", FORMS)
def test_true_histograms_are_accepted_at_their_own_k(form):
    found = []
    for seed in range(12):
        values, k = planted(seed, form, 20_000)
        found.append((histogram_test(values, k=k, seed=seed).verdict, select_histogram(values, seed=seed).k <= k))
    assert found.count(("accept", True)) >= 11


@pytest.mark.parametrize("name", FAR)
def test_far_columns_are_rejected(name):
    draw, k = FAR[name]
    assert histogram_test(draw(np.random.default_rng(0), 20_000), k=k, seed=0).verdict == "reject"


def test_a_histogram_with_cuts_inside_buckets_is_stored_whole_and_serves_as_a_baseline():
    def draw(seed):
        rng = np.random.default_rng(seed)
        return np.where(rng.random(40_000) < 0.4, 500.3 + 0.6 * rng.random(40_000), 1000 * rng.random(40_000))

    result = Result.from_json(histogram_test(draw(0), k=3, domain=(0, 1000), seed=0).to_json())
    pieces, width = result.histogram.pieces, float(result.domain["resolution"])
    assert (result.verdict, len(pieces)) == ("accept", 3)
    assert any(0.01 < piece.low / width % 1 < 0.99 for piece in pieces)
    assert all(a.high < b.low for a, b in itertools.pairwise(pieces))
    assert result.histogram.mass(499, 502) == pytest.approx(0.4, abs=0.02)
    assert compare(draw(1), baseline=result, seed=1).verdict == "accept"


@pytest.mark.parametrize("resolution", [None, 128, 256])
@pytest.mark.parametrize("floats", [5, 6])
def test_the_last_bucket_of_coarse_floats_holds_no_value_too_many(floats, resolution):
    values = (1.7e9 + 128 * np.random.default_rng(0).integers(0, floats, 50_000)).astype(np.float32)
    result = histogram_test(values, k=1, epsilon=0.03, resolution=resolution, seed=1)
    assert (result.verdict, float(result.domain["high"])) == ("accept", values.max())
    assert compare(values, baseline=Result.from_json(result.to_json()), seed=1).verdict == "accept"

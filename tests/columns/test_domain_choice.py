"""The domain and the resolution of a column with outliers, heavy tails or narrow floats."""

from decimal import Decimal

import numpy as np
import pytest

from spark_histtest import compare, histogram_test, select_histogram


@pytest.mark.parametrize("outlier", [1e9, -1e12 - 0.123456, 1e300])
@pytest.mark.parametrize("cents", [False, True])
def test_one_outlier_changes_neither_the_resolution_nor_the_verdict(rng, outlier, cents):
    values = np.round(rng.normal(size=50_000), 2) if cents else rng.normal(size=50_000)
    plain, spoilt = (histogram_test(each, k=2, seed=1) for each in (values, np.append(values, outlier)))
    assert (spoilt.verdict, spoilt.domain["resolution"]) == ("reject", plain.domain["resolution"])
    assert spoilt.rows["outside"] == (outlier == 1e300)


def test_an_outlier_in_the_baseline_hides_no_move(rng):
    old = select_histogram(np.append(rng.normal(size=50_000), 1e9), seed=1)
    assert compare(rng.normal(5000, 10, 50_000), baseline=old, epsilon=0.15, seed=1).distance.lower > 0.9


def test_a_stand_in_among_times_and_a_stray_decimal_do_not_refine_the_grid(rng):
    times = np.append(rng.integers(0, 5000, 9000).astype("datetime64[s]"), np.datetime64("9999-12-31T23:59:59.999"))
    cents = [Decimal(int(each)).scaleb(-2) for each in rng.integers(0, 5000, 9000)] + [Decimal("987654321.0001")]
    assert [histogram_test(each, k=2, seed=1).domain["resolution"] for each in (times, cents)] == ["1s", "0.01"]


@pytest.mark.parametrize(("share", "verdict"), [(0.03, "accept"), (0.15, "inconclusive")])
def test_rows_too_far_to_be_spanned_count_against_the_distance(rng, share, verdict):
    values = np.where(rng.random(200_000) < share, 1e200, rng.random(200_000))
    result = histogram_test(values, k=1, seed=1)
    assert (result.verdict, result.rows["outside"]) == (verdict, np.sum(values > 1))
    assert result.distance.upper > share
    assert "far rows were left out" in result.notes[-1]


@pytest.mark.parametrize("tail", ["lognormal", "pareto"])
def test_a_heavy_tail_keeps_its_detail_near_zero(rng, tail):
    values = rng.lognormal(0, 3, 200_000) if tail == "lognormal" else rng.pareto(0.7, 200_000)
    assert float(select_histogram(values, seed=1).domain["resolution"]) < np.median(values) / 50


@pytest.mark.parametrize("widened", [False, True])
@pytest.mark.parametrize(
    ("kind", "low", "high"), [("float16", 0, 1), ("float16", -300, 900), ("float32", 1e6, 1e6 + 100)]
)
def test_narrow_floats_are_flat_up_to_their_own_spacing(rng, kind, low, high, widened):
    values = rng.uniform(low, high, 500_000).astype(kind)
    result = histogram_test(values.astype(float) if widened else values, k=1, epsilon=0.05, seed=1)
    assert result.verdict == "accept"
    assert float(result.domain["resolution"]) <= 2 * np.spacing(values.max())

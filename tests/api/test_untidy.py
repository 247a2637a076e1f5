"""Columns as people have them: outliers, stand-ins, narrow floats, repeated rows."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from spark_histtest import HisttestError, compare, histogram_test, select_histogram
from spark_histtest.generators import gaps, paired_perturbation, planted_histogram, spikes


@pytest.fixture
def rng():
    return np.random.default_rng(0)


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


def test_an_empty_accept_says_so(rng):
    assert "only 1 row" in histogram_test([5], k=1).reason
    coarse = histogram_test(np.append(rng.random(9999), 50.0), k=2, resolution=10, seed=1)
    assert (coarse.verdict, "of the rows lie in one bucket" in coarse.reason) == ("accept", True)


@pytest.mark.parametrize(
    ("values", "missing", "high"),
    [
        ([1, 2, -99, None], [-99], "2"),
        (np.array([0.5, 0.25, -99.9, np.nan], np.float32), -99.9, "0.50"),
        (
            [dt.date(2024, 1, 1), dt.date(2024, 1, 2), dt.date(9999, 12, 31), None],
            [dt.date(9999, 12, 31)],
            "2024-01-02",
        ),
        (["2024-01-01 00:00", "2024-01-02 00:00", "9999-12-31 23:59", ""], ["9999-12-31"], "2024-01-02T00:00:00"),
        (["1", "2", " #DIV/0! ", None], ["#DIV/0!"], "2"),
    ],
)
def test_declared_values_are_counted_as_missing(values, missing, high):
    result = histogram_test(values, k=2, missing=missing, method="exact")
    assert (result.rows["missing"], result.rows["null"] + result.rows["not_finite"]) == (1, 1)
    assert result.domain["high"] == high


def test_a_missing_value_that_the_column_cannot_hold_is_refused():
    with pytest.raises(HisttestError, match="missing 'none' is not a value of this integer column"):
        histogram_test([1, 2], k=1, missing=["none"])


@pytest.fixture
def ages(rng):
    return np.where(rng.random(200_000) < 0.2, -99, rng.integers(0, 100, 200_000))


def test_a_far_value_with_a_visible_share_gets_a_note_and_its_baseline_remembers_it(ages):
    assert "pass --missing -99" in histogram_test(ages, k=1, seed=1).notes[-1]
    old = select_histogram(ages, missing=[-99], seed=1)
    today = compare(ages, baseline=old, epsilon=0.15, seed=1)
    assert (old.k, old.notes, today.verdict, today.rows["missing"]) == (1, (), "accept", np.sum(ages < 0))


def test_rows_that_were_outside_then_too_are_no_drift_and_are_named_apart(ages):
    old = select_histogram(ages, domain=(0, 99), seed=1)
    assert compare(ages, baseline=old, epsilon=0.15, seed=1).verdict == "accept"
    more = compare(np.concatenate([ages, np.repeat([-99, 0, 1, 2], 60_000)]), baseline=old, seed=1)
    outside = next(each for each in more.evidence if each["kind"] == "outside")
    assert outside["observed"] == pytest.approx(100 / 440, abs=0.03)


@pytest.mark.parametrize("widened", [False, True])
@pytest.mark.parametrize(
    ("kind", "low", "high"), [("float16", 0, 1), ("float16", -300, 900), ("float32", 1e6, 1e6 + 100)]
)
def test_narrow_floats_are_flat_up_to_their_own_spacing(rng, kind, low, high, widened):
    values = rng.uniform(low, high, 500_000).astype(kind)
    result = histogram_test(values.astype(float) if widened else values, k=1, epsilon=0.05, seed=1)
    assert result.verdict == "accept"
    assert float(result.domain["resolution"]) <= 2 * np.spacing(values.max())


@pytest.mark.parametrize("k", [1, 4])
@pytest.mark.parametrize("fault", ["comb", "spikes", "blocks"])
def test_a_reject_with_a_shape_has_a_size(fault, k):
    base = planted_histogram(10**6, k, seed=2)
    source = {
        "comb": gaps(10**6, 4, 1, base=base),
        "spikes": spikes(10**6, 40, 0.3, base=base),
        "blocks": paired_perturbation(10**6, 0.3, scale=20_000, base=base),
    }[fault]
    result = histogram_test(source(300_000, np.random.default_rng(0)), k=k, domain=source.domain, seed=1)
    true = source.distance(result.histogram)
    assert true / 2 <= result.distance.lower <= true
    assert "of the rows would have to move" in result.reason
    assert result.evidence[0]["text"][1:] in str(result).splitlines()[0]


def test_a_ripple_without_a_shape_says_that_it_has_no_measured_size():
    source = paired_perturbation(10**8, 0.3)
    result = histogram_test(source, k=1, epsilon=0.2, domain=source.domain, seed=1)
    assert (result.verdict, result.distance.lower) == ("reject", 0)
    assert "cannot be told from this many rows" in result.reason
    assert "distance  not measured" in str(result)


def test_a_coarse_step_shows_in_a_few_hundred_rows(rng):
    half = 5 * 10**8
    tables = (rng.integers(0, half, 240) + half * (rng.random(240) > 0.65) for _ in range(20))
    assert sum(histogram_test(rows, k=1, domain=(0, 2 * half - 1), seed=1).verdict == "reject" for rows in tables) >= 17


def test_the_fit_uses_every_row_and_its_claim_still_holds(rng):
    source = planted_histogram(10**5, 10, seed=1)
    result = histogram_test(source(1_000_000, rng), k=10, domain=source.domain, seed=1)
    assert (result.verdict, result.to_dict()["fitted_on"]) == ("accept", 1_000_000)
    assert source.distance(result.histogram) < 0.003 < result.distance.upper <= 0.1


def test_repeated_rows_are_named_and_distinct_by_removes_them(rng):
    values = rng.integers(0, 2**63, 300_000)
    table = pd.DataFrame({"v": values, "key": np.arange(len(values))}).iloc[[*range(len(values)), *range(300)]]
    result = histogram_test(table, "v", k=1, seed=1)
    (found,) = result.evidence
    assert (found["kind"], found["observed"]) == ("repeats", 300 / 300_300)
    assert any(f"{value} occurs 2 times" in found["text"] for value in values[:300])
    once = histogram_test(table, "v", k=1, distinct_by="key", seed=1)
    assert (once.verdict, once.rows["total"]) == ("inconclusive", 300_000)


def test_distinct_by_chooses_without_regard_to_the_value_and_keeps_rows_without_a_key():
    keys = pa.array([*np.repeat(np.arange(20_000), 2), None, None])
    result = histogram_test(np.arange(len(keys)) % 2, k=2, distinct_by=keys, method="exact", epsilon=0.001, seed=1)
    assert result.rows["total"] == 20_002
    assert result.histogram.cdf(0) == pytest.approx(0.5, abs=0.02)


def test_keys_of_which_some_were_written_twice_do_not_pass_as_flat(rng):
    for seed in range(10):
        keys = 2 * rng.choice(50_000, 10_000, replace=False)
        rows = np.concatenate([keys, rng.choice(keys, 500)])
        assert histogram_test(rows, k=1, epsilon=0.25, domain=(0, 99_999), seed=seed).verdict == "reject"


def test_a_change_in_the_missing_share_forbids_an_accept(rng):
    values = pd.Series(rng.integers(0, 100, 100_000), dtype="Int64")
    old = select_histogram(values, seed=1)
    for share in (0.9, 1):
        result = compare(values.mask(rng.random(len(values)) < share), baseline=old, epsilon=0.15, seed=1)
        assert (result.verdict, result.evidence[0]["kind"]) == ("reject", "missing")
    assert compare(values.mask(rng.random(len(values)) < 0.01), baseline=old, epsilon=0.15, seed=1).verdict == "accept"

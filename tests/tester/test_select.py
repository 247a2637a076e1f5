"""What `select` gives a reader: masses that are shares, a coarser fit where no k fits, and quantiles."""

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spark_histtest import Result, compare, histogram_test, select_histogram, select_histogram_many
from spark_histtest._stats.fitting.shares import equi_depth
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import Axis
from tests.support.helpers import dense

ROWS = 60_000
rng = np.random.default_rng(0)
TAILED = np.rint(rng.pareto(1.1, ROWS) * 4 + 1).astype(int) * np.where(rng.random(ROWS) < 0.02, -1, 1)
BELL = np.rint(rng.normal(5000, 1200, ROWS)).astype(int)
COMB = np.where(rng.random(ROWS) < 0.7, BELL // 5 * 5, BELL)
COLUMNS = {
    "two tails": TAILED,
    "a comb": COMB,
    "continuous": rng.lognormal(3, 2, ROWS),
    "far outliers": np.r_[rng.normal(0, 1, ROWS), 1e12, -1e9],
    "heavy values": np.where(rng.random(ROWS) < 0.3, rng.choice([0, 1 / 3, 2.5], ROWS), rng.exponential(1, ROWS)),
    "whole but for a few": np.r_[rng.geometric(0.25, ROWS) * 100.0, rng.random(200) * 2000],
    "keys": 32 * np.arange(ROWS // 8).repeat(8) + np.arange(ROWS) % 8,
}


def share(values, piece):
    return np.mean((values >= piece.low - 1e-12) & (values <= piece.high + 1e-12))


@pytest.fixture(scope="module", params=COLUMNS)
def selected(request):
    values = COLUMNS[request.param]
    return values, select_histogram(values, seed=1)


def test_each_mass_is_its_piece_s_share_of_the_rows(selected):
    values, result = selected
    for piece in result.histogram.pieces:
        true = (
            np.mean((values >= piece.low) & (values <= piece.high)) if piece.low < piece.high else share(values, piece)
        )
        assert piece.mass == pytest.approx(true, abs=3 * np.sqrt((true + 1 / ROWS) / ROWS)), piece


def test_equi_depth_gives_every_range_and_the_far_quantiles(selected):
    values, result = selected
    ordered = np.sort(values)
    points = ordered[:: len(values) // 500].tolist()
    errors = [result.equi_depth.cdf(point) for point in points] - np.searchsorted(ordered, points, "right") / len(
        values
    )
    assert np.ptp(errors) < 0.004
    for q in (0.001, 0.01, 0.99, 0.999):
        margin = min(q, 1 - q) / 2
        low, high = np.quantile(values, [q - margin, q + margin], method="inverted_cdf")
        assert low - 1e-9 <= result.equi_depth.quantile(q) <= high + 1e-9
    assert Result.from_json(result.to_json()).equi_depth == result.equi_depth


@given(st.lists(st.tuples(st.integers(0, 2**64 - 1), st.integers(1, 10**4)), min_size=1, max_size=600))
@settings(max_examples=40)
def test_an_equi_depth_histogram_has_the_true_counts_and_a_piece_for_each_heavy_value(pairs):
    values, counts = np.array([value for value, _ in pairs], np.uint64), np.array([count for _, count in pairs])
    tally = Tally.of(values, counts)
    steps = equi_depth(tally, Axis(2**64))
    ends = steps.axis.ends(steps.starts)
    rows = [counts[(values >= first) & (values <= last)].sum() for first, last in zip(steps.starts, ends, strict=True)]
    assert steps.mass * counts.sum() == pytest.approx(rows)
    heavy = tally.values[(tally.counts >= 0.005 * counts.sum()) & (tally.counts > 1)]
    assert set(heavy) <= set(steps.starts[steps.starts == ends])


@pytest.mark.parametrize("rest", ["normal", "around it", "above it"])
def test_a_heavy_float_is_a_piece_of_its_own(rest):
    others = {
        "normal": rng.normal(38, 5, ROWS),
        "around it": rng.uniform(0, 30, ROWS),
        "above it": rng.uniform(10, 30, ROWS),
    }
    values = np.where(np.arange(ROWS) % 100 < 55, 10.0, others[rest])
    for result in (select_histogram(values, seed=1), histogram_test(values, k=12, seed=1)):
        assert (result.verdict, len(result.histogram) <= result.k) == ("accept", True)
        assert result.histogram.mass(10, 10) == pytest.approx(0.55, abs=0.005)
        assert result.histogram.quantile(0.5) == 10


def test_a_flat_column_with_a_heavy_float_takes_three_pieces_in_each_group_on_spark(spark):
    frame = spark.range(ROWS).selectExpr("id % 2 AS g", "if(id % 10 < 4, 0.1D * (1 + id % 2), rand(1)) AS x")
    results = select_histogram_many(frame, ["x"], group_by=["g"], seed=1)
    for result, heavy in zip(results, (0.1, 0.2), strict=True):
        assert (result.k, result.histogram.mass(heavy, heavy)) == (3, pytest.approx(0.4, abs=0.01))
        assert result.equi_depth.mass(heavy, heavy) == pytest.approx(0.4)


def test_a_comb_leads_with_the_few_pieces_that_fit_in_its_steps():
    result = select_histogram(pa.table({"x": COMB}), "x", seed=1)
    pieces, step = result.certified["k"], int(result.certified["resolution"])
    assert (result.verdict, len(result.histogram) <= pieces <= 12, step in (5, 10, 16, 20)) == ("reject", True, True)
    assert repr(result).startswith(f"reject: x. {pieces} pieces, in steps of {step}. Finer than that it is a comb")
    assert compare(COMB, baseline=result, seed=2).verdict == "inconclusive"


@pytest.mark.parametrize("is_sampler", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_certificate_and_the_upper_bound_are_true_of_the_histogram(seed, is_sampler):
    n, rng = 3000, np.random.default_rng(seed)
    p = np.repeat(rng.random(6) + 0.1, n // 6) * rng.exponential(1, n) ** 2
    p /= p.sum()
    data = (lambda size, rng: rng.choice(n, size, p=p)) if is_sampler else rng.choice(n, ROWS, p=p)
    result = select_histogram(data, domain=(0, n - 1), seed=seed)
    error = dense(result.histogram, n) - p
    in_blocks = np.add.reduceat(error, np.arange(0, n, int(result.certified["resolution"])))
    assert np.abs(in_blocks).sum() / 2 <= result.certified["upper"] <= 0.1
    assert np.abs(error).sum() / 2 <= result.distance.upper


def test_where_nothing_fits_at_any_resolution_the_reason_says_so():
    result = select_histogram(BELL, max_k=2, seed=1)
    assert (result.certified, "nor at any coarser resolution" in result.reason) == (None, True)

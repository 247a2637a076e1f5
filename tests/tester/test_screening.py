"""Screening proves a fault with a shape on a small sample, and costs an accept nothing."""

import numpy as np
import pytest

from spark_histtest import histogram_test, select_histogram
from spark_histtest._engines.local import sampler

N = 10**9


def evens(size, rng):
    return 2 * rng.integers(0, N // 2, size)


@pytest.mark.parametrize("k", [1, 20])
def test_a_comb_is_rejected_from_a_few_draws_with_all_its_fields(k):
    result = histogram_test(evens, k=k, domain=(0, N - 1), seed=k)
    assert (result.verdict, result.evidence[0]["kind"]) == ("reject", "period")
    assert 0.4 < result.distance.lower <= 0.5
    assert result.samples == result.rows["total"] <= 20_000
    assert result.histogram.cdf(N // 2) == pytest.approx(0.5, abs=0.05)
    assert result.certified is not None


def test_an_accept_takes_the_same_draws_with_the_look_and_without(monkeypatch):
    def run():
        return histogram_test(
            lambda size, rng: (10**7 * rng.random(size)).astype(int), k=1, domain=(0, 10**7 - 1), seed=0
        )

    screened = run()
    monkeypatch.setattr(sampler, "may_screen", lambda *_: False)
    assert (screened.verdict, screened) == ("accept", run())


@pytest.mark.parametrize(
    "ask", [lambda rows: histogram_test(rows, k=1, seed=0), lambda rows: select_histogram(rows, seed=0)]
)
def test_a_large_sorted_table_is_rejected_on_a_small_sample(ask):
    result = ask(np.sort(evens(3_000_000, np.random.default_rng(0))))
    assert (result.verdict, result.rows["total"]) == ("reject", 3_000_000)
    assert result.samples < 150_000
    assert result.distance.lower > 0.4


def test_on_spark_too(spark):
    rows = spark.range(0, 6_000_000, 1, 2).selectExpr("2 * pmod(xxhash64(id), 500000000) v")
    result = histogram_test(rows, "v", k=1, seed=0)
    assert (result.verdict, result.samples < 150_000, result.distance.lower > 0.45) == ("reject", True, True)

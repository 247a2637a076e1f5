"""Rows beyond a domain that the user gave count towards the distance."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_histtest import HisttestError, Result, histogram_test, histogram_test_many, select_histogram

DOMAIN = (0, 99)


def buckets(outside, size=100_000, rng=None):
    rng = rng or np.random.default_rng(0)
    return rng.integers(0, 100, size) - 100 * (rng.random(size) < outside)


def as_table_or_sampler(outside, is_sampler):
    return (lambda size, rng: buckets(outside, size, rng)) if is_sampler else buckets(outside)


@pytest.mark.parametrize("is_sampler", [False, True])
@pytest.mark.parametrize("outside", [0.12, 0.5, 0.99, 1])
def test_they_are_the_headline_of_a_reject_and_bracket_its_distance(outside, is_sampler):
    result = histogram_test(as_table_or_sampler(outside, is_sampler), k=1, domain=DOMAIN, seed=1)
    assert (result.verdict, result.evidence[0]["kind"]) == ("reject", "outside")
    assert "outside the domain 0..99" in result.reason
    assert outside - 0.05 < result.distance.lower <= outside <= result.distance.upper
    assert (result.histogram is None) == (outside == 1)
    assert Result.from_json(result.to_json()) == result


@pytest.mark.parametrize("is_sampler", [False, True])
def test_a_few_are_accepted_and_named_and_the_upper_bound_has_them(is_sampler):
    result = histogram_test(as_table_or_sampler(0.025, is_sampler), k=1, domain=DOMAIN, seed=1)
    assert (result.verdict, "lie outside the domain" in result.reason) == ("accept", True)
    assert 0 < result.distance.lower <= 0.025 <= result.distance.upper <= 0.1


@pytest.mark.parametrize("method", ["adaptive", "exact", "paper"])
def test_they_and_a_fault_inside_add_up(method):
    """Each is within epsilon, and together they are 0.07 + 0.93 * 0.06 away."""
    values = buckets(0.07, 3_000_000 if method == "paper" else 200_000)
    values = values[(values < 0) | (values >= 6)]
    assert histogram_test(values, k=1, domain=DOMAIN, method=method, seed=1).verdict == "reject"


def test_the_exact_method_counts_them_exactly():
    result = histogram_test(np.r_[np.arange(100), [-1] * 25], k=1, domain=DOMAIN, method="exact")
    assert (result.verdict, *result.distance) == ("reject", pytest.approx(0.2), pytest.approx(0.2))


@pytest.mark.parametrize("is_sampler", [False, True])
def test_they_can_be_ignored(is_sampler):
    result = histogram_test(as_table_or_sampler(0.5, is_sampler), k=1, domain=DOMAIN, outside="ignore", seed=1)
    assert (result.verdict, result.evidence, result.rows["outside"] > 0) == ("accept", (), True)


def test_a_larger_fault_inside_leads():
    values = buckets(0.03) // 2 * 2
    result = histogram_test(values, k=1, domain=DOMAIN, seed=1)
    assert [finding["kind"] for finding in result.evidence] == ["period", "outside"]


def test_select_rejects_and_a_certificate_has_them_too():
    result = select_histogram(buckets(0.3), domain=DOMAIN, seed=1)
    assert (result.verdict, result.evidence[0]["kind"], result.certified) == ("reject", "outside", None)
    comb = select_histogram(buckets(0.04) // 2 * 2, domain=DOMAIN, max_k=5, seed=1)
    assert (comb.certified["resolution"], comb.certified["upper"] > 0.04) == ("2", True)


def test_a_group_that_lies_wholly_outside_is_rejected():
    table = pa.table({"x": np.r_[buckets(0, 20_000), buckets(1, 500)] / 10, "g": ["a"] * 20_000 + ["b"] * 500})
    results = histogram_test_many(table, ["x"], group_by=["g"], k=1, domain=(0, 9.9), seed=1)
    assert [result.verdict for result in results] == ["accept", "reject"]


def test_the_flag_works_on_either_engine(either, tmp_path):
    pq.write_table(pa.table({"x": buckets(0.5)}), tmp_path / "t.parquet")
    words = (tmp_path / "t.parquet", "-c", "x", "-k", 1, "--domain", 0, 99)
    assert either("test", *words).result["verdict"] == "reject"
    assert either("test", *words, "--outside", "ignore").result["verdict"] == "accept"


def test_another_choice_is_refused():
    with pytest.raises(HisttestError, match=r"outside must be .*count.*ignore"):
        histogram_test(buckets(0), k=1, outside="drop")

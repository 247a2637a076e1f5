"""What a verdict says of its size, of its fit, and of rows that repeat."""

import numpy as np
import pandas as pd
import pytest

from spark_histtest import histogram_test
from spark_histtest.generators import gaps, paired_perturbation, planted_histogram, spikes


def test_an_empty_accept_says_so(rng):
    assert "only 1 row" in histogram_test([5], k=1).reason
    coarse = histogram_test(np.append(rng.random(9999), 50.0), k=2, resolution=10, seed=1)
    assert (coarse.verdict, "of the rows lie in one bucket" in coarse.reason) == ("accept", True)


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


def test_keys_of_which_some_were_written_twice_do_not_pass_as_flat(rng):
    for seed in range(10):
        keys = 2 * rng.choice(50_000, 10_000, replace=False)
        rows = np.concatenate([keys, rng.choice(keys, 500)])
        assert histogram_test(rows, k=1, epsilon=0.25, domain=(0, 99_999), seed=seed).verdict == "reject"

"""A quick seeded subset of `benchmarks.accuracy`."""

import numpy as np
import pytest

from benchmarks.families import FAMILIES, FAR, HISTOGRAMS
from benchmarks.stress import Case, errors
from benchmarks.trials import Cell, median_samples, run_cell
from spark_histtest import histogram_test, plan, select_histogram
from spark_histtest.generators import paired_perturbation, planted_histogram, spikes


@pytest.mark.parametrize("family", FAMILIES)
def test_each_family_is_decided_rightly_within_four_yardsticks(family):
    runs = run_cell(Cell(family, 10**5, 10, 0.2), 10)
    assert sum(run.wanted for run in runs) >= 9
    assert all(run.covered for run in runs)
    assert median_samples(runs) <= 4


@pytest.mark.parametrize("cap", [0.002, 0.3])
def test_too_few_samples_give_no_wrong_verdict(cap):
    runs = [run for family in HISTOGRAMS | FAR for run in run_cell(Cell(family, 10**4, 5, 0.2, cap=cap), 6)]
    assert sum(run.wrong_accept or run.wrong_reject for run in runs) <= 0.05 * len(runs)
    assert max(run.samples for run in runs) <= cap
    assert any(run.verdict == "inconclusive" for run in runs)


def test_a_window_in_a_vast_domain_costs_about_what_the_window_alone_would():
    def cost(low, high):
        def draw(size, rng):
            return 2**61 + rng.integers(0, 10**6, size)

        results = [histogram_test(draw, k=3, domain=(low, high), seed=seed) for seed in range(3)]
        assert {result.verdict for result in results} == {"accept"}
        return np.median([result.samples for result in results])

    assert cost(0, 2**63 - 1) <= 1.5 * cost(2**61, 2**61 + 10**6 - 1)


@pytest.mark.parametrize("shape", ["ripple", "spikes", "holes"])
def test_with_many_rows_a_value_a_column_within_half_of_epsilon_is_accepted(shape):
    n, rng = 5000, np.random.default_rng(0)
    source = {
        "ripple": paired_perturbation(n, 0.05),
        "spikes": spikes(n, 100, 0.05),
        "holes": lambda size, rng: rng.choice(np.flatnonzero(np.arange(n) % 20 != 7), size),
    }[shape]
    assert [histogram_test(source(2_000_000, rng), k=1, seed=seed).verdict for seed in range(3)] == ["accept"] * 3


@pytest.mark.parametrize("k", [1, 4, 25])
def test_selection_returns_at_most_the_planted_k_and_a_histogram_within_its_bound(k):
    for seed in range(3):
        source = planted_histogram(10**5, k, seed=seed)
        result = select_histogram(source, domain=source.domain, seed=seed)
        assert result.verdict == "accept"
        assert len(result.histogram) <= result.k <= k
        assert source.distance(result.histogram) <= result.distance.upper <= 0.1
        assert min(trial["k"] for trial in result.tried if trial["verdict"] == "accept") == result.k


def test_selection_says_when_no_k_fits():
    source = paired_perturbation(10**5, 0.3)
    result = select_histogram(source, max_k=10, domain=source.domain, seed=0)
    assert (result.verdict, result.k) == ("reject", 10)
    assert "no k up to 10 fits" in result.reason
    assert source.distance(result.histogram) < 0.32


@pytest.mark.parametrize(("method", "n", "k"), [("adaptive", 10**6, 1), ("adaptive", 10**5, 30), ("paper", 10**4, 3)])
def test_the_plan_is_near_what_a_run_uses(method, n, k):
    source = planted_histogram(n, k, seed=1)
    used = histogram_test(source, k=k, epsilon=0.25, domain=source.domain, method=method, seed=0).samples
    assert 0.5 < used / plan(n, k, 0.25)[method] < 2


@pytest.mark.parametrize(
    "case",
    [
        Case("test", 17, 1, 0.95, 0.3, 3, "table", "pairs", 1),
        Case("compare", 5, 4, 0.95, 0.6, 37, "source", "one value", 1),
        Case("test", 1000, 1, 0.05, 0.3, 16_177, "sampler", "one value", 1),
        Case("test", 2, 1, 0.2, 0.05, 200, "sampler", "one step", 1),
        Case("select", 16, 15, 0.45, 0.05, 300, "source", "none", 1),
    ],
    ids=lambda case: f"{case.task} n={case.n}",
)
def test_claims_hold_in_the_kinds_of_case_that_the_stress_search_found_hardest(case):
    assert errors(case, 0, 60)[0] <= 60 * case.delta

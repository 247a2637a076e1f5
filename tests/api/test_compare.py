import json

import numpy as np
import pandas as pd
import pytest

from spark_histtest import Histogram, HisttestError, Result, compare, histogram_test, select_histogram
from spark_histtest.generators import gaps, paired_perturbation, planted_histogram
from tests.support.stored import STORED

STEPS = planted_histogram(10**5, 6, seed=3)
SOURCES = {
    "steps": STEPS,
    "smooth prices": lambda size, rng: np.round(rng.lognormal(3, 0.6, size), 2),
    "continuous": lambda size, rng: rng.normal(size=size),
    "long tail": lambda size, rng: np.minimum(rng.zipf(1.5, size), 10**6),
    "comb": gaps(10**4, 4, 1),
}


def rows(source, seed, size=400_000):
    return source(size, np.random.default_rng(seed))


@pytest.mark.parametrize("name", SOURCES)
def test_an_unchanged_source_raises_no_alarm(name):
    baseline = Result.from_json(select_histogram(rows(SOURCES[name], 0), max_k=40, seed=0).to_json())
    verdicts = [compare(rows(SOURCES[name], seed), baseline=baseline, seed=seed).verdict for seed in range(1, 5)]
    assert "reject" not in verdicts
    assert baseline.verdict == "reject" or verdicts.count("accept") >= 3


@pytest.fixture(scope="module")
def baseline():
    return histogram_test(rows(STEPS, 0), k=6, seed=0)


@pytest.mark.parametrize("method", ["adaptive", "exact"])
def test_moved_mass_is_found_where_it_went(baseline, method):
    today = rows(STEPS, 1, 2_000_000)
    today[:400_000] = np.random.default_rng(0).integers(90_000, 92_000, 400_000)
    result = compare(today, baseline=baseline, method=method, seed=0)
    assert result.verdict == "reject"
    assert int(result.evidence[0]["low"]) <= 91_000 <= int(result.evidence[0]["high"])
    assert result.evidence[0]["observed"] > result.evidence[0]["expected"] + 0.1


def test_a_comb_that_no_bin_shows_is_drift(baseline):
    today = rows(paired_perturbation(10**5, 0.2, base=STEPS), 1, 4_000_000)
    assert compare(today, baseline=baseline, seed=0).verdict == "reject"


WAYS = [{"target": "source"}, {"target": "table", "method": "adaptive"}, {"method": "exact"}, {}]


@pytest.mark.parametrize("old", WAYS, ids=str)
@pytest.mark.parametrize("new", WAYS, ids=str)
def test_a_baseline_is_a_sample_so_neither_its_own_rows_nor_fresh_ones_are_drift(old, new):
    rng = np.random.default_rng(0)
    for size, count, epsilon in ((100, 2000, 0.03), (10**5, 60_000, 0.1)):
        own = rng.integers(0, size, count)
        stored = select_histogram(own, epsilon=epsilon, domain=(0, size - 1), max_samples=10**6, seed=1, **old)
        for today in (own, rng.integers(0, size, 200_000)):
            assert compare(today, baseline=stored, epsilon=0.05, max_samples=10**6, seed=1, **new).verdict != "reject"


def test_a_small_baseline_still_shows_a_large_move():
    rng = np.random.default_rng(0)
    stored = select_histogram(rng.integers(0, 100, 2000), method="exact", epsilon=0.03, seed=1)
    assert compare(rng.integers(0, 70, 50_000), baseline=stored, seed=1).verdict == "reject"


def test_keys_are_compared_as_tables_and_the_result_says_so():
    stored = histogram_test(np.arange(50_000), k=1, seed=0)
    result = compare(np.arange(0, 50_000, 2), baseline=stored, seed=0)
    assert result.verdict == "reject"
    assert "the two tables were compared" in result.notes[-1]


@pytest.mark.parametrize(("share", "verdict"), [(0.001, "accept"), (0.25, "reject"), (1, "reject")])
def test_rows_outside_the_domain_count_as_drift(baseline, share, verdict):
    today = rows(STEPS, 1)
    today[: int(share * len(today))] += 10**6
    result = compare(today, baseline=baseline, seed=0)
    assert result.verdict == verdict
    assert result.rows["outside"] >= share * len(today)
    assert verdict == "accept" or "outside" in [each["kind"] for each in result.evidence]


def test_a_bare_histogram_is_compared_with_itself():
    stated = Histogram([(0, 999, 0.7), (1000, 9999, 0.3)])
    assert compare(stated.sample, baseline=stated, seed=0).verdict == "accept"
    other = compare(Histogram([(0, 999, 0.5), (1000, 9999, 0.5)]).sample, baseline=stated, seed=0)
    assert other.verdict == "reject"
    assert other.distance.lower <= 0.2 <= other.distance.upper


def test_a_baseline_of_another_type_or_domain_is_refused(baseline):
    with pytest.raises(HisttestError, match="baseline is of type integer"):
        compare(np.arange(9).astype("datetime64[D]"), baseline=baseline)
    with pytest.raises(HisttestError, match="leave them out"):
        compare(np.arange(9), baseline=baseline, resolution=10)


@pytest.mark.parametrize("line", (STORED / "stored_v1.jsonl").read_text().splitlines(), ids=range(3))
def test_results_stored_in_format_1_open_whole_and_serve_as_baselines(line):
    result = Result.from_json(line)
    assert result.to_dict() == json.loads(line)
    assert result.verdict in result.to_html()
    today = pd.Series(result.histogram.sample(300_000, 0))
    today = today.dt.tz_localize("UTC") if result.domain["type"] == "timestamp" else today
    assert compare(today, baseline=result, seed=0).verdict == "accept"


@pytest.mark.parametrize("method", ["adaptive", "exact"])
@pytest.mark.parametrize(("rows", "verdict"), [(12, "inconclusive"), (2000, "reject")])
def test_a_baseline_of_equal_rows_is_a_constant_source_only_if_they_were_many(method, rows, verdict):
    stored = select_histogram(np.zeros(rows, int), seed=0)
    today = (np.random.default_rng(0).random(5000) < 0.15).astype(int)
    assert compare(today, baseline=stored, method=method, seed=0).verdict == verdict

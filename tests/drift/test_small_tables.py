"""`drift` on few rows, and on rows that come in bursts. `benchmarks.accuracy bursts` has the whole grid."""

import numpy as np
import pyarrow as pa
import pytest

from benchmarks.small_tables import DELTA, MEAN_LINES, rejected_columns
from spark_histtest import drift, profile


def moved(new, old, **options):
    (result,) = drift(pa.table({"v": new}), baseline=pa.table({"v": old}), seed=0, **options)
    return result


@pytest.mark.parametrize("value", [7, 0.5, "same", True, None])
def test_two_equal_constants_are_accepted_from_few_rows(value):
    rows = pa.array([value] * 150, pa.int8() if value is None else None)
    assert moved(rows, rows).verdict == "accept"


@pytest.mark.parametrize("share", [0, 0.05, 0.5])
def test_a_flag_asks_for_the_rows_that_its_own_variance_needs(share):
    rng = np.random.default_rng(0)
    rows = moved(rng.random(40) < share, rng.random(40) < share).needs["rows"]
    assert rows <= {0: 1000, 0.05: 2000, 0.5: 4000}[share]
    assert moved(rng.random(rows) < share, rng.random(rows) < share).verdict == "accept"


def test_an_upper_end_within_the_tolerance_says_which_moves_it_counts():
    rng = np.random.default_rng(0)
    result = moved(rng.normal(0.3, 1, 3000), rng.normal(0, 1, 3000), tolerance=0.1)
    assert (result.verdict, result.fineness, "within the tolerance" in result.reason) == (
        "inconclusive",
        "ranges",
        True,
    )
    assert f"between the {result.k} ranges that were compared" in result.reason


@pytest.mark.parametrize("orders", [200, 1000])
def test_unchanged_orders_are_rejected_no_more_often_than_delta_at_any_number_of_lines(orders):
    runs = [rejected_columns(orders, mean, seed) for seed, mean in enumerate(MEAN_LINES * 2)]
    for column in runs[0]:
        assert np.mean([each[column] for each in runs if column in each]) <= 2 * DELTA
    assert np.mean([is_rejected for each in runs for is_rejected in each.values()]) <= DELTA


@pytest.mark.parametrize("kind", [int, str])
def test_replaced_ids_are_rejected_and_the_sentence_names_the_other_reading(kind):
    rng = np.random.default_rng(0)
    old, new = (rng.choice(ids, 20_000).astype(kind) for ids in rng.choice(10**6, (2, 2000), replace=False))
    for baseline in (pa.table({"v": old}), profile(pa.table({"v": old}), seed=0)):
        (result,) = drift(pa.table({"v": new}), baseline=baseline, seed=0)
        assert (result.verdict, result.distance.lower > 0.5) == ("reject", True)
        assert "it may be that rows come in bursts" in result.reason
        assert "--distinct-by" in result.notes[0]


def test_where_the_rows_cannot_tell_bursts_from_a_change_the_sentence_says_both():
    rng = np.random.default_rng(0)
    old, new = (rng.lognormal(4, 1, 2000).round(2).repeat(10) for _ in range(2))
    result = moved(new, old)
    assert (result.verdict, result.distance.lower, result.distance.upper) == ("inconclusive", 0, 1)
    assert result.reason.startswith("Either rows come in bursts of one value, so that about 10 are")
    assert "or the source has changed" in result.reason


@pytest.mark.parametrize("arranged", [np.sort, np.asarray], ids=["sorted", "in random order"])
def test_a_sorted_table_has_no_bursts(arranged):
    rng = np.random.default_rng(0)
    result = moved(arranged(rng.poisson(23, 400)), arranged(rng.poisson(20, 400)))
    assert (result.verdict, "--distinct-by" in " ".join(result.notes)) == ("reject", False)


BURSTS = {
    "few orders, shuffled": lambda rng: rng.permutation(rng.lognormal(5, 1, 40).round(2).repeat(8)),
    "whole numbers of one size, shuffled": lambda rng: rng.permutation(rng.integers(0, 10**5, 100).repeat(10)),
    "few labels, heavy tail": lambda rng: rng.choice(list("abcde"), 2000).repeat(np.minimum(rng.zipf(2, 2000), 250)),
}


@pytest.mark.parametrize("name", BURSTS)
def test_bursts_of_other_kinds_are_no_reject(name):
    rng = np.random.default_rng(0)
    assert sum(moved(BURSTS[name](rng), BURSTS[name](rng)).verdict == "reject" for _ in range(20)) <= 1


def test_long_runs_are_parts_of_the_table_or_a_stuck_feed():
    rng = np.random.default_rng(0)
    old, new = (np.sort(rng.choice(3, (30, 900), p=shares)).ravel() for shares in ([0.4, 0.3, 0.3], [0.2, 0.4, 0.4]))
    assert moved(new, old).verdict == moved(rng.random(200).repeat(100), rng.random(20_000)).verdict == "reject"

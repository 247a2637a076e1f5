"""The two stages on simulated tables of 20,000 files, whose true distributions are known."""

import numpy as np
import pytest

from benchmarks.layouts import LAYOUTS, NULL, Layout, N, equal_files, fault_in, flat, steps
from spark_histtest import Histogram, Result
from spark_histtest._arguments import Task
from spark_histtest._tester.run.baselines import Baselines, StoredBaseline
from tests.support.helpers import dense


def table_of(draw, k=1):
    return Layout(equal_files(), draw, k, is_far=False)


def evens(files, rng):
    return steps(files, rng) // 2 * 2


def stored(result):
    return Baselines.of_stored([Result._of(result).to_dict()])


@pytest.mark.parametrize("name", LAYOUTS)
def test_no_layout_deceives(name):
    layout = LAYOUTS[name]
    result = layout.run(seed=1)
    assert result.verdict == ("reject" if layout.is_far else "accept")
    assert result.distance.lower <= (0.102 if layout.is_far else 0) <= result.distance.upper
    assert result.delta == 0.05
    assert result.is_from_sampled_files != any("The whole table was read" in note for note in result.notes)


def test_an_accepts_bound_holds_for_the_true_distribution():
    truth = np.repeat(1 / 12 + np.arange(1, 5) / 15, N // 4) / (N // 4)
    result = Result._of(LAYOUTS["each file has masses of its own"].run(seed=2))
    assert 1400 < result.files["read"] < 1540 < result.files["total"]
    assert np.abs(truth - dense(result.histogram, N)).sum() / 2 <= result.distance.upper <= 0.1
    assert "10,000,000,000 rows" in result.notes[-1]
    assert result.to_dict()["table_rows"] == 10**10
    assert f"{result.rows['total']:,} sampled" in repr(result)


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("sorted", "different ranges of the column"),
        ("in files without nulls, among others with 90%", "of the first files' rows pass any filter and have a value"),
        ("in files of 30 rows, among others of 3,000", "too few rows each"),
    ],
)
def test_the_note_says_why_the_whole_table_was_read(name, reason):
    result = LAYOUTS[name].run(seed=3)
    assert result.files.read == result.files.total
    assert reason in result.notes[-1]


def test_files_that_were_not_read_may_hold_other_values_than_the_first():
    def draw(files, rng):
        return np.where(files % 500 == 0, N + files, flat(files, rng))

    results = [table_of(draw).run(seed) for seed in range(4)]
    missed_at_first = [result for result in results if result.is_from_sampled_files and int(result.domain.high) < N]
    assert {result.verdict for result in missed_at_first} == {"accept"}
    assert sum(result.rows.outside for result in missed_at_first) > 0


@pytest.mark.parametrize(("outside", "verdict"), [("count", "reject"), ("ignore", "accept")])
def test_rows_outside_a_given_domain(outside, verdict):
    signed = table_of(lambda files, rng: flat(files, rng) - N * (rng.random(len(files)) < 0.2) * 2)
    result = signed.run(seed=1, domain=(0, N - 1), outside=outside)
    assert (result.verdict, result.is_from_sampled_files) == (verdict, True)
    if verdict == "reject":
        assert (result.evidence[0].kind, result.distance.lower) == ("outside", pytest.approx(0.15, abs=0.05))


def test_select_finds_the_pieces_and_for_a_comb_a_coarser_resolution():
    fitted = table_of(steps).run(1, Task.SELECT, k=100)
    assert (fitted.verdict, fitted.k, fitted.is_from_sampled_files) == ("accept", 4, True)
    assert "fewest" not in fitted.reason
    assert Result._of(fitted).equi_depth.quantile(0.6) == pytest.approx(0.75 * N, rel=0.01)

    comb = table_of(evens).run(1, Task.SELECT, k=100)
    assert (comb.verdict, comb.is_from_sampled_files) == ("reject", True)
    assert comb.reason.startswith("4 pieces, in steps of 2. Finer than that it is a comb")
    assert comb.certified.upper <= 0.1 < 0.3 < comb.distance.lower <= 0.5


def test_a_result_from_sampled_files_is_a_baseline_with_the_flag_or_without():
    def with_nulls(files, rng):
        return np.where(files % 10 == 0, NULL, steps(files, rng))

    baselines = stored(table_of(with_nulls, k=4).run(seed=1))
    for draw, verdict in ((with_nulls, "accept"), (evens, "reject"), (lambda *a: N - 1 - steps(*a), "reject")):
        for flag in (True, False):
            result = table_of(draw).run(2, Task.COMPARE, baselines, sample_files=flag)
            assert (result.verdict, result.is_from_sampled_files) == (verdict, flag)


@pytest.mark.parametrize("flag", [True, False])
def test_rows_that_a_baseline_ignored_are_no_drift(flag):
    table, part = table_of(flat), {"domain": (0, N * 7 // 10), "outside": "ignore"}
    old = table.run(1, **part)
    assert old.is_from_sampled_files
    assert table.run(2, Task.COMPARE, stored(old), sample_files=flag).verdict == "accept"


def test_a_comb_from_sampled_files_is_a_baseline_for_moved_ranges():
    old = table_of(evens).run(1, Task.SELECT, k=100)
    same, moved = (
        table_of(draw).run(2, Task.COMPARE, stored(old), sample_files=False).verdict
        for draw in (evens, lambda *arguments: evens(*arguments) % (N // 2))
    )
    assert (old.is_from_sampled_files, same, moved) == (True, "inconclusive", "reject")


@pytest.mark.parametrize(("null_share", "verdict"), [(0.08, "accept"), (0.25, "reject")])
def test_compare_names_a_rise_in_nulls(null_share, verdict):
    today = table_of(lambda files, rng: np.where(rng.random(len(files)) < null_share, NULL, flat(files, rng)))
    result = today.run(2, Task.COMPARE, stored(table_of(flat).run(1, sample_files=False)))
    assert (result.verdict, result.is_from_sampled_files) == (verdict, True)
    assert (result.evidence[0].kind, result.evidence[0].observed) == ("missing", pytest.approx(null_share, abs=0.005))


def test_a_single_spike_is_named():
    result = table_of(lambda files, rng: np.where(rng.random(len(files)) < 0.4, 8, flat(files, rng) % 100)).run(1)
    assert (result.is_from_sampled_files, result.evidence[0].low, result.evidence[0].high) == (True, "8", "8")


def test_a_bare_histogram_is_refuted_by_the_rows_beyond_it():
    baselines = Baselines([(None, None, StoredBaseline.of_histogram(Histogram([(0, N * 3 // 4, 1.0)])))])
    result = table_of(flat).run(1, Task.COMPARE, baselines)
    assert (result.verdict, result.is_from_sampled_files) == ("reject", True)
    assert 0.15 < result.distance.lower <= 0.25


def test_continuous_values_get_buckets_and_their_heavy_value_a_piece():
    def draw(files, rng):
        return np.where(rng.random(len(files)) < 0.3, 0.25, rng.random(len(files)))

    result = Result._of(table_of(draw, k=3).run(seed=1, epsilon=0.2))
    assert (result.verdict, result.files["read"] < 500) == ("accept", True)
    assert result.histogram.cdf(0.25) == pytest.approx(0.3 + 0.7 / 4, abs=0.01)


def test_without_the_flag_only_very_many_files_are_mentioned():
    many = table_of(flat).run(1, sample_files=False)
    few = fault_in(np.full(9000, 1000), np.full(9000, True)).run(1, sample_files=False)
    assert (many.files, many.notes) == (
        None,
        ("All 20,000 files were read; with --sample-files, a small part of them may do.",),
    )
    assert (few.files, [note for note in few.notes if "files" in note]) == (None, [])

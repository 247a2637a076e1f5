"""Values that stand for no value, whether the user declares them or not."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from spark_histtest import HisttestError, compare, histogram_test, select_histogram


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


def test_a_change_in_the_missing_share_forbids_an_accept(rng):
    values = pd.Series(rng.integers(0, 100, 100_000), dtype="Int64")
    old = select_histogram(values, seed=1)
    for share in (0.9, 1):
        result = compare(values.mask(rng.random(len(values)) < share), baseline=old, epsilon=0.15, seed=1)
        assert (result.verdict, result.evidence[0]["kind"]) == ("reject", "missing")
    assert compare(values.mask(rng.random(len(values)) < 0.01), baseline=old, epsilon=0.15, seed=1).verdict == "accept"

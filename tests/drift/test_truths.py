"""`drift` against exact distances, and its parts against brute force. `benchmarks.accuracy truths` is the full run."""

import math
from decimal import Decimal
from fractions import Fraction
from functools import partial

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from benchmarks.truths import CHANGES, EPSILON, Case, judge
from spark_histtest import drift
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.units import Units
from spark_histtest._drift.upper_bounds import _scores, _supremum, chi_square_bound
from spark_histtest._profile.summaries.digits import Digits, MultipleOf, digit_patterns
from spark_histtest._profile.summaries.patterns import CountedOnDemand
from spark_histtest._profile.summaries.sketch import Sketch, WeightedValues


@pytest.mark.parametrize("change", CHANGES)
def test_every_bracket_holds_the_truth_and_large_samples_show_each_change(change):
    fewest = 1000 if CHANGES[change].burst > 1 else 100
    small = [judge(Case.of(change, seed, fewest, 20_000)) for seed in range(3)]
    large = [judge(Case.of(change, seed, 50_000, 50_000)) for seed in range(3, 5)]
    assert [each.case for each in small + large if each.is_false] == []
    if change != "a fifth of the labels replaced":  # among a million labels, that takes more rows
        assert {each.result.verdict for each in large if each.distance > EPSILON} <= {"reject"}
        assert "accept" not in [each.result.verdict for each in small if each.distance > EPSILON]


def test_many_labels_that_stay_are_accepted_from_few_rows_each():
    rng = np.random.default_rng(0)
    old, new = (pa.table({"v": rng.integers(0, 8000, 50_000).astype(str)}) for _ in range(2))
    (result,) = drift(new, baseline=old, seed=0)
    assert (result.verdict, result.fineness) == ("accept", "values")


@given(st.integers(2, 300), st.floats(0.03, 1), st.floats(0.001, 1))
def test_the_supremum_is_never_below_a_dense_grid(total, slack, s):
    scores, count, imbalance = _scores(total, slack), np.arange(total + 1), np.linspace(0, 1, 401)
    logs = stats.binom.logpmf(count, total, (1 + imbalance[:, None]) / 2) - s * scores[np.abs(2 * count - total)]
    assert np.all(np.diff(scores) >= 0)
    assert (np.logaddexp.reduce(logs, axis=1) + s * total * imbalance).max() <= _supremum(total, scores, s) + 1e-9


@pytest.mark.parametrize("labels", [30, 1000])
@pytest.mark.parametrize("ripple", [0.1, 0.3, 1.0])
def test_the_chi_square_bound_fails_no_more_often_than_it_may(labels, ripple):
    rng, alpha, runs = np.random.default_rng(0), 0.3, 20
    flat, rippled = np.full(labels, 1 / labels), np.tile([1 - ripple, 1 + ripple], labels // 2) / labels

    def sketch(chances, rows):
        counts = rng.multinomial(rows, chances)
        return Sketch.of(WeightedValues(np.arange(labels), counts).subset(counts > 0), 0)

    days = [(sketch(flat, 3000), sketch(flat, 9000), sketch(rippled, 8000)) for _ in range(runs)]
    bounds = [chi_square_bound([a, b], np.array([0.25, 0.75]), new, alpha, rng) for a, b, new in days]
    assert np.sum(np.array(bounds) < ripple / 2) <= stats.binom.ppf(0.99, runs, alpha)


@given(st.sets(st.integers(-(10**6), 10**6), min_size=1, max_size=30), st.sampled_from([1, 5, 100, 2500]))
def test_digits_are_counted_exactly_and_alike_in_every_type(numbers, factor):
    cents = np.array(sorted(numbers)) * factor
    rows = np.arange(1, len(cents) + 1)
    forms = {
        ColumnType(Units("decimal", 2)): cents,
        ColumnType(Units("decimal", 20)): cents.astype(object) * 10**18,
        ColumnType(Units("float")): np.array([float(Decimal(int(each)) / 100) for each in cents]),
    }
    found = [
        CountedOnDemand(digit_patterns(kind), partial(Digits.of, WeightedValues(each, rows), kind))
        for kind, each in forms.items()
    ]
    plain = [{name: counts.tolist() for name, counts in each.counts.items()} for each in found]
    assert plain[0] == plain[1] == plain[2]
    for pattern in digit_patterns(ColumnType(Units())):
        if isinstance(pattern, MultipleOf):
            due = sum(
                count
                for each, count in zip(cents.tolist(), rows, strict=True)
                if Fraction(each, 100) % pattern.step == 0
            )
            assert found[0].of_pattern(pattern).tolist() == [due]
    wholes = [math.trunc(Fraction(each, 100)) for each in cents.tolist()]
    assert plain[0]["mod 7"] == np.bincount(np.mod(wholes, 7), rows, 7).tolist()

"""Two shortcuts of the tester, each set against the plain path."""

import math

import numpy as np
import pytest

from spark_histtest import histogram_test
from spark_histtest._stats.sampling.sample import StreamSample
from spark_histtest._stats.steps import Axis, offsets
from spark_histtest._tester.adaptive import tester, tuning
from spark_histtest._tester.run import post_hoc
from spark_histtest._tester.shapes.shape_tests import ShapeTests
from spark_histtest.generators import paired_perturbation, planted_histogram


@pytest.fixture
def shape_searches(monkeypatch):
    """A list that gets an entry for each search for a period or a pattern of bits."""
    searches, search = [], ShapeTests.periodic

    def counted(*arguments, **options):
        searches.append(options)
        return search(*arguments, **options)

    monkeypatch.setattr(ShapeTests, "periodic", counted)
    return searches


def verdict_and_bounds(column):
    result = histogram_test(column, k=1, method="adaptive", target="source", seed=1)
    return result.verdict, result.distance


@pytest.mark.parametrize("distance", [0.001, 0.01, 0.02])
def test_skipping_the_check_of_a_crowded_column_changes_no_accept(monkeypatch, shape_searches, distance):
    values, rows_per_value = 2000, 150
    column = paired_perturbation(values, distance)(values * rows_per_value, np.random.default_rng(0))
    skipped = verdict_and_bounds(column)
    searches_when_skipped = len(shape_searches)

    monkeypatch.setattr(post_hoc, "_TOO_CROWDED_TO_HIDE", math.inf)
    assert verdict_and_bounds(column) == skipped
    assert skipped[0] == "accept"
    assert len(shape_searches) == 2 * searches_when_skipped + 1


def select_at_once(distribution, seed):
    rng = np.random.default_rng(seed)
    sample = StreamSample(Axis(10_000), lambda size: offsets(distribution(size, rng)), 200_000, rng)
    return tester.select_at_once(sample, most=100, epsilon=0.1, delta=0.05)


@pytest.mark.parametrize("guesses", [0, 1, tuning.K_GUESSES])
@pytest.mark.parametrize("pieces", [3, 12, 40])
def test_one_round_finds_nearly_the_k_that_trying_every_k_finds(monkeypatch, pieces, guesses):
    def smallest_of_all(verdicts, enough):
        return next(k for k in range(1, enough + 1) if verdicts.accepts(k))

    planted = planted_histogram(10_000, pieces)
    monkeypatch.setattr(tuning, "K_GUESSES", guesses)  # with none, it only bisects
    quick = select_at_once(planted, seed=pieces)
    monkeypatch.setattr(tester._RoundVerdicts, "small_accepted_k", smallest_of_all)
    plain = select_at_once(planted, seed=pieces)

    assert (quick.verdict, plain.verdict) == ("accept", "accept")
    assert plain.k <= quick.k <= min(plain.k + 2, pieces)

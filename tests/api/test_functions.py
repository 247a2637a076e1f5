import copy
import dataclasses
import doctest
import inspect
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import spark_histtest
from spark_histtest import HisttestError, Result, drift, histogram_test, plan, select_histogram

FLAT = np.random.default_rng(0).integers(0, 10**5, 200_000)


def uniform(size, rng):
    return rng.integers(0, 1000, size)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"k": 0}, "k must be at least 1, got 0"),
        ({"k": 1.5}, "k must be a whole number"),
        ({"k": True}, "k must be a whole number"),
        ({"k": 10**6}, "k must be at most 2,000"),
        ({"epsilon": 1}, "epsilon must be a number strictly between 0 and 1, got 1"),
        ({"delta": float("nan")}, "delta must be"),
        ({"domain": (5, 1)}, "swap the ends"),
        ({"domain": 5}, "domain must be a pair"),
        ({"domain": ("a", "b")}, "is not a value of this integer column"),
        ({"domain": (-9, -1), "outside": "ignore"}, "200,000 outside the domain"),
        ({"domain": (0, 2**64)}, "more than 2\\^64 values"),
        ({"resolution": 0.5}, "not a multiple"),
        ({"resolution": -1}, "resolution must be a positive number"),
        ({"method": "fast"}, "method must be one of auto, adaptive, paper, exact"),
        ({"method": "exact", "target": "source"}, "use target 'table'"),
        ({"max_samples": 10**10}, "max_samples must be at most"),
        ({"seed": -1}, "seed must be at least 0"),
        ({"weight": [1, 2]}, "give one for each"),
    ],
)
def test_a_bad_argument_is_named_with_its_mend(arguments, message):
    with pytest.raises(HisttestError, match=message):
        histogram_test(FLAT, **{"k": 1} | arguments)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "it is empty"),
        ([None, None], "2 null"),
        ([np.nan, np.inf], "2 NaN or infinite"),
        (np.zeros((2, 2)), "one dimension"),
        ("orders.parquet", "use the histtest command"),
        ([[1], [2]], "explode it"),
        ([1, "a"], "one ordered type"),
        (uniform, "domain is required"),
    ],
)
def test_data_that_cannot_be_tested_are_refused(data, message):
    with pytest.raises(HisttestError, match=message):
        histogram_test(data, k=1)


def test_a_sampler_must_return_what_it_is_asked_for():
    with pytest.raises(HisttestError, match="must return `size` int64 values"):
        histogram_test(lambda size, rng: rng.random(size), k=1, domain=(0, 9))


def test_a_sampler_is_read_even_on_a_domain_of_one_value():
    with pytest.raises(HisttestError, match="lie outside the domain"):
        histogram_test(uniform, k=1, domain=(5, 5), outside="ignore", seed=0)
    assert histogram_test(uniform, k=1, domain=(5, 5), seed=0).verdict == "reject"


def test_a_sampler_is_asked_only_for_the_samples_that_are_used():
    asked = []
    result = histogram_test(lambda size, rng: asked.append(size) or uniform(size, rng), k=2, domain=(0, 999), seed=0)
    assert sum(asked) == result.samples


def test_the_seed_in_a_result_repeats_it():
    first = histogram_test(FLAT, k=2)
    assert histogram_test(FLAT, k=2, seed=first.seed) == first


def test_a_result_is_immutable_and_survives_json_pickle_and_copy():
    result = select_histogram(pd.DataFrame({"id": FLAT}), "id", seed=0)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.verdict = "reject"
    with pytest.raises(TypeError):
        result.rows["total"] = 0
    result.to_dict()["rows"]["total"] = 0
    assert result.rows["total"] == result.to_dict()["rows"]["total"] == len(FLAT)
    assert Result.from_json(json.dumps(result.to_dict(), allow_nan=False)) == result
    assert pickle.loads(pickle.dumps(result)) == copy.deepcopy(result) == result
    assert str(result).startswith("accept: id, k = 1.")


def test_a_result_from_a_newer_release_is_refused():
    with pytest.raises(HisttestError, match=r"schema_version 2.*upgrade"):
        Result.from_dict(histogram_test(FLAT, k=1, seed=0).to_dict() | {"schema_version": 2})


def test_a_reject_names_the_period_and_the_missing_values():
    result = histogram_test(FLAT[FLAT % 3 != 1], k=1, domain=(0, 99_999), seed=0)
    assert result.verdict == "reject"
    assert "The values 1, 4, 7, ... (period 3) hold 0%" in result.evidence[0]["text"]


def test_a_reject_names_the_range_of_a_step():
    result = histogram_test(FLAT[(FLAT < 40_000) | (FLAT >= 70_000)], k=2, seed=0)
    ranges = [(int(each["low"]), int(each["high"])) for each in result.evidence]
    assert result.verdict == "reject"
    assert any(low < 40_000 < high or low < 70_000 < high for low, high in ranges)
    assert 0 < result.distance.lower <= 0.3


def test_a_hash_column_is_inconclusive_and_the_resolution_it_suggests_settles_it():
    hashes = np.random.default_rng(0).integers(-(2**63), 2**63, 300_000)
    result = histogram_test(hashes, k=1, seed=0)
    assert (result.verdict, result.needs["limit"]) == ("inconclusive", "rows")
    assert result.needs["rows"] > 10**11
    assert histogram_test(hashes, k=1, resolution=result.needs["resolution"], seed=0).verdict == "accept"


def test_the_epsilon_and_the_rows_that_an_inconclusive_run_suggests_settle_it():
    needs = histogram_test(FLAT[:8000], k=1, seed=0).needs
    assert histogram_test(FLAT[:8000], k=1, epsilon=needs["epsilon"], seed=1).verdict == "accept"
    assert histogram_test(FLAT[: needs["rows"]], k=1, seed=1).verdict == "accept"


@pytest.mark.parametrize("method", ["auto", "adaptive"])
@pytest.mark.parametrize(("step", "verdict"), [(1, "accept"), (2, "reject")])
def test_unique_keys_are_judged_as_a_table(step, verdict, method):
    result = histogram_test(step * np.arange(300_000), k=1, method=method, seed=0)
    assert (result.verdict, result.target) == (verdict, "table")


def test_even_keys_do_not_pass_as_a_flat_source():
    assert histogram_test(2 * np.arange(300_000), k=1, target="source", seed=0).verdict != "accept"


def test_a_sparse_table_is_flat_as_a_source_and_not_as_a_table():
    verdicts = [histogram_test(FLAT[:80_000], k=1, target=target, seed=0).verdict for target in ("source", "table")]
    assert verdicts == ["accept", "reject"]


@pytest.mark.parametrize("method", ["adaptive", "exact"])
def test_weights_mean_the_same_as_the_expanded_rows_in_any_order(method):
    values, counts = np.unique(FLAT, return_counts=True)
    expanded = histogram_test(FLAT, k=2, method=method, seed=0)
    assert histogram_test(values, weight=counts, k=2, method=method, seed=0) == expanded


def test_weights_may_stand_for_more_rows_than_fit_in_memory():
    result = histogram_test(np.arange(1000), weight=np.full(1000, 10**12), k=1, seed=0, max_samples=10**6)
    assert (result.verdict, result.rows["total"]) == ("accept", 10**15)


def test_the_plan_grows_with_the_root_of_n():
    assert plan(10**12, 1)["adaptive"] / plan(10**10, 1)["adaptive"] == pytest.approx(10, rel=0.01)
    assert plan(10**6, 100, 0.1)["yardstick"] == pytest.approx(10**5 + 10**5 + 10**4, abs=1)


def test_no_public_name_looks_like_a_test_and_the_docstring_example_holds():
    assert not [name for name in dir(spark_histtest) if name.startswith("test")]
    failed, tried = doctest.testmod(inspect.getmodule(histogram_test))
    assert (failed, tried > 0) == (0, True)


def test_the_docstring_example_holds():
    assert doctest.testmod(inspect.getmodule(drift)) == (0, 4)

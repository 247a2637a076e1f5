import json
import os
import subprocess
import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_histtest import Result, plan
from spark_histtest._results.table_rows import SCHEMA


@pytest.fixture
def orders(tmp_path):
    flat = np.random.default_rng(0).integers(0, 1000, 30_000)
    pq.write_table(
        pa.table({"flat": flat, "comb": 2 * flat, "shop": np.arange(30_000) % 2}), tmp_path / "orders.parquet"
    )
    return tmp_path / "orders.parquet"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "required: COMMAND"),
        ("test t --column v", "required: -k"),
        ("test t --column v -k x", "'x' is not a whole number"),
        ("test t --column v -k 1e6", "k must be at most 2,000"),
        ("test t --column v -k 1 --epsilon 2", "epsilon must be a number strictly between 0 and 1, got 2.0"),
        ("test --column v -k 1", "give SOURCE"),
        ("test t --table t --column v -k 1", "one or the other"),
        ("test t --column v -k 1 --output t", "must all differ"),
        ("test t --column v -k 1 --fail-on accept", "is not reject"),
        ("test t --column v -k 1 --opton password=hunter2", "--opton password=***;"),
        ("plan --n 0 -k 1", "n must be at least 1"),
        ("run missing.json", "cannot read the checks"),
    ],
)
def test_bad_arguments_get_one_message_before_spark_starts(command, words, message):
    assert message in command(*words.split()).error


def test_bad_input_gets_one_message(histtest, orders):
    assert "does not exist" in histtest("test", orders.parent / "missing", "-c", "v", "-k", 1).error
    assert "`flot`" in histtest("test", orders, "-c", "flat", "-k", 1, "--where", "flot > 1").error
    assert "Syntax error" in histtest("test", orders, "-c", "flat", "-k", 1, "--where", "flat >").error
    assert "it is empty" in histtest("test", orders, "-c", "flat", "-c", "comb", "-k", 1, "--where", "flat < 0").error


def test_plan_prints_what_the_function_returns(command):
    assert command("plan", "--n", "2^64", "-k", 5, "--json").result == plan(2**64, 5)
    assert f"{plan(10**9, 5)['adaptive']:,}" in command("plan", "--n", "1e9", "-k", 5).out


def test_a_verdict_is_status_0_unless_fail_on_names_it(histtest, orders):
    assert histtest("test", orders, "-c", "comb", "-k", 1, "--fail-on", "inconclusive").result["verdict"] == "reject"
    assert histtest("test", orders, "-c", "comb", "-k", 1, "--fail-on", "reject,inconclusive").status == 3
    assert histtest("test", orders, "-c", "flat", "-k", 1, "--max-samples", 10, "--fail-on", "inconclusive").status == 4


def test_a_stored_selection_is_the_baseline_of_each_group_and_a_vanished_group_is_reported(histtest, orders, tmp_path):
    stored, options = tmp_path / "new" / "baseline.json", ("-c", "flat", "--group-by", "shop", "--epsilon", 0.2)
    printed = histtest("select", orders, *options, "--output", stored).results
    assert [Result.from_json(line).to_dict() for line in stored.read_text().splitlines()] == printed
    assert os.listdir(stored.parent) == ["baseline.json"]
    today = histtest("compare", orders, *options, "--baseline", stored, "--where", "shop = 1").results
    assert [(each["group"], each["verdict"]) for each in today] == [
        ({"shop": "1"}, "accept"),
        ({"shop": "0"}, "inconclusive"),
    ]
    stored.write_text(json.dumps(printed[0] | {"schema_version": 99}, indent=2))
    assert "schema_version 99" in histtest("compare", orders, *options, "--baseline", stored).error


def test_results_are_printed_even_if_they_cannot_be_stored(histtest, orders):
    said = histtest("test", orders, "-c", "flat", "-k", 1, "--output", orders / "under a file.json")
    assert "cannot write" in said.error
    assert json.loads(said.out)["verdict"] == "accept"


def test_a_retried_run_adds_no_second_copy_to_a_results_table(histtest, spark, orders, tmp_path):
    for run in ("monday", "monday", "tuesday"):
        sinks = "--results-path", tmp_path / "results", "--results-table", "results", "--run-id", run
        printed = histtest("test", orders, "-c", "flat", "-c", "comb", "-k", 1, *sinks).results
    for table in (spark.read.parquet(str(tmp_path / "results")), spark.table("results")):
        rows = table.sort("run_id", "verdict").collect()
        assert table.dtypes == list(SCHEMA.items())
        assert [row.run_id for row in rows] == ["monday", "monday", "tuesday", "tuesday"]
        assert [json.loads(row.result_json) for row in rows[2:]] == printed


def test_results_are_not_appended_to_a_table_of_something_else(histtest, orders):
    assert (
        "holds other columns" in histtest("test", orders, "-c", "flat", "-k", 1, "--results-path", orders.parent).error
    )


def test_a_bad_check_in_a_file_does_not_stop_the_rest(spark, command, orders, tmp_path):
    checks = [{"column": "nope"}, {"column": ["flat"], "domain": [0, 499]}]
    (tmp_path / "checks.json").write_text(
        json.dumps({"defaults": {"source": str(orders), "k": 1, "json": True}, "checks": checks})
    )
    said = command("run", tmp_path / "checks.json", "--quiet")
    assert "check 1: there is no column 'nope'" in said.error
    assert json.loads(said.out)["domain"]["high"] == "499"
    (tmp_path / "checks.json").write_text(
        json.dumps({"checks": [{"column": "a", "k": 1, "source": "x", "epsilom": 1}]})
    )
    assert "--epsilom" in command("run", tmp_path / "checks.json").error


def test_a_generated_table_has_the_truth_that_is_printed(histtest, command, tmp_path):
    words = "generate", "hard-no", tmp_path / "t", "--n", "1e5", "-k", 9, "--epsilon", 0.15, "--rows", "2e5", "--quiet"
    assert command(*words).result["distance_lower_bound"] > 0.15
    assert histtest("test", tmp_path / "t", "-c", "value", "-k", 9, "--epsilon", 0.15).result["verdict"] == "reject"
    assert "already exists" in command(*words).error


def test_a_process_of_its_own_prints_the_result_and_none_of_sparks_noise(orders, tmp_path):
    words = [sys.executable, "-m", "spark_histtest", "test", orders, "-c", "comb", "-k", "1", "--seed", "1"]
    said = subprocess.run(
        words,
        capture_output=True,
        encoding="utf-8",
        env=os.environ | {"TZ": "Asia/Kathmandu", "PYTHONUTF8": "1"},
        check=True,
    )
    assert said.stdout.startswith("reject: comb, k = 1.")
    assert "█ " in said.stdout
    assert all(line.startswith("[") for line in said.stderr.splitlines())

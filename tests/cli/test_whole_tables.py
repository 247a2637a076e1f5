"""The commands profile and drift, on each engine."""

import json
import shutil

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import csv

from spark_histtest import drift
from spark_histtest._engines.spark.profile import fetching
from spark_histtest._table import table as table_limits
from tests.support.stored import computed_day

HOSTILE = "<script>alert(1)</script>"


def write_day(path, seed, shift=0.0, label="b"):
    rng, rows = np.random.default_rng(seed), 16_000
    columns = {
        "amount": pa.array(rng.normal(shift, 1, rows).round(2), mask=rng.random(rows) < 0.1),
        "day": rng.integers(0, 30, rows).astype("datetime64[D]"),
        "kind": rng.choice(["a" * 100, label], rows),
        "shop": np.sort(rng.integers(0, 2, rows)),
    }
    (csv.write_csv if path.suffix == ".csv" else pq.write_table)(pa.table(columns), path)
    return path


def verdicts(said):
    return {each["column"]: each["verdict"] for each in said.results}


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_profile_from_either_engine_serves_the_other(either, command, spark, tmp_path, kind):
    old, new = write_day(tmp_path / f"old.{kind}", 0), write_day(tmp_path / "new.parquet", 1, shift=1)
    stored = either("profile", old, "--output", tmp_path / "old.json").result
    assert [(each["type"], each["fit"] and each["fit"]["k"] > 1) for each in stored["columns"]] == [
        ("float", True),
        ("date", False),
        ("text", None),
        ("integer", False),
    ]
    said = command("drift", new, "--baseline", tmp_path / "old.json", "--json", "--seed", 1)
    assert verdicts(said) == {"amount": "reject", "day": "accept", "kind": "accept", "shop": "accept"}


def test_groups_are_counted_exactly_and_sampled_throughout(either, tmp_path, monkeypatch):
    monkeypatch.setattr(table_limits, "_ROWS_PER_GROUP", 4000)
    monkeypatch.setattr(fetching, "BYTES_AT_ONCE", 80_000)
    old, new = write_day(tmp_path / "old.parquet", 0), write_day(tmp_path / "new.parquet", 1)
    pq.write_table(pq.read_table(new).sort_by("amount"), new, row_group_size=1000)
    results = either("drift", new, "--baseline-source", old, "--group-by", "shop", "--epsilon", 0.15).results
    rows = pq.read_table(new).to_pandas()
    assert [(each["rows"]["total"], each["rows"]["null"]) for each in results[:2]] == [
        (len(part), part.amount.isna().sum()) for _, part in rows.groupby("shop")
    ]
    assert [(each["verdict"], round(each["samples"], -3)) for each in results] == [("accept", 4000)] * 6


def test_other_rows_of_the_same_table_can_be_the_baseline(histtest, tmp_path):
    path = write_day(tmp_path / "t.parquet", 0)
    said = histtest("drift", path, "--where", "shop = 1", "--baseline-where", "shop = 0", "--exclude", "day")
    assert verdicts(said) == {"amount": "accept", "kind": "accept", "shop": "reject"}


@pytest.mark.parametrize("store", ["--results-path", "--results-table"])
def test_the_report_shows_past_runs_once_each_and_labels_stay_text(command, spark, tmp_path, store):
    command("profile", write_day(tmp_path / "day0.parquet", 0), "--output", tmp_path / "profile0.json")
    place = tmp_path / "results" if store == "--results-path" else "drift_results"
    for day in (1, 2, 2):
        today = write_day(tmp_path / f"day{day}.parquet", day, label=HOSTILE)
        outputs = store, place, "--run-id", day, "--report", tmp_path / "r.html", "--fail-on", "reject"
        said = command("drift", today, "--baseline", tmp_path / "profile*.json", "--seed", 1, "-q", *outputs)
    assert (said.status, said.out.splitlines()[1].split()[:2]) == (3, ["reject", "kind"])
    page = (tmp_path / "r.html").read_text("utf-8")
    assert page.index("1 of 4 columns moved") < page.index("Old against new") < page.index("in the last 2 runs")
    assert ("<script>" in page, "&lt;script&gt;" in page) == (False, True)


@pytest.mark.parametrize(
    ("rows", "headline"), [(20, "1 of 1 columns could not be judged"), (5000, "No move was found")]
)
def test_the_headline_of_a_report_is_calm_only_if_every_column_was_judged(command, tmp_path, rows, headline):
    (table := tmp_path / "t.csv").write_text("flag\n" + "yes\nno\n" * rows)
    command(
        "drift",
        table,
        "--baseline-source",
        shutil.copy(table, tmp_path / "copy.csv"),
        "--seed",
        1,
        "--report",
        tmp_path / "r.html",
    )
    assert f"<h1>{headline}</h1>" in (tmp_path / "r.html").read_text("utf-8")


def test_a_file_of_checks_profiles_and_compares(command, tmp_path):
    old, new = (str(write_day(tmp_path / f"{seed}.csv", seed)) for seed in (0, 1))
    checks = [
        {"command": "profile", "source": old, "output": str(tmp_path / "p.json")},
        {"command": "drift", "source": new, "baseline": [str(tmp_path / "p.json")], "json": True, "delta_scope": "all"},
    ]
    (tmp_path / "checks.json").write_text(
        json.dumps({"defaults": {"epsilon": 0.2, "exclude": "day"}, "checks": checks})
    )
    last = json.loads(command("run", tmp_path / "checks.json").out.splitlines()[-1])
    assert (last["verdict"], last["epsilon"], last["delta"], last["engine"]) == ("accept", 0.2, 0.05 / 3, "local")


def test_drift_needs_one_baseline(command, tmp_path):
    path = write_day(tmp_path / "t.csv", 0)
    assert "give one baseline" in command("drift", path).error
    assert "there is no profile" in command("drift", path, "--baseline", tmp_path / "p*.json").error
    assert "must all differ" in command("drift", path, "--baseline", "p.json", "--output", "p.json").error


def test_one_row_of_each_key_is_profiled_and_compared(either, tmp_path):
    for seed in (0, 1):
        rng = np.random.default_rng(seed)
        lines = rng.geometric(0.25, 12_000)
        orders = {"order": np.arange(12_000), "total": rng.lognormal(3, 1, 12_000).round(2)}
        csv.write_csv(
            pa.table({name: np.repeat(each, lines) for name, each in orders.items()}), tmp_path / f"{seed}.csv"
        )
    either("profile", tmp_path / "0.csv", "--distinct-by", "order", "--output", tmp_path / "p.json")
    result = either("drift", tmp_path / "1.csv", "--baseline", tmp_path / "p.json").result
    assert (result["column"], result["verdict"], result["rows"]["total"]) == ("total", "accept", 12_000)


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_repeated_names_are_listed_as_skipped(either, tmp_path, kind):
    table = pa.table([np.arange(5000) % 3] * 3, names=["x", "y", "x"])
    (csv.write_csv if kind == "csv" else pq.write_table)(table, path := tmp_path / f"t.{kind}")
    result = either("drift", path, "--baseline-source", shutil.copy(path, tmp_path / f"copy.{kind}")).result
    assert (result["column"], result["verdict"], result["skipped"][0]["column"]) == ("y", "accept", "x")


def test_repeated_names_in_a_data_frame_are_listed_as_skipped(spark):
    frame = spark.range(5000).selectExpr("id x", "id % 3 y", "id X")
    (result,) = drift(frame, baseline=frame, seed=1)
    assert (result.column, [each["column"] for each in result.skipped]) == ("y", ["x", "X"])


def test_counts_taken_from_a_whole_sample_are_sparks_own(histtest, tmp_path, monkeypatch):
    values = np.random.default_rng(0).choice([1.5, np.nan, np.inf, None], 400).tolist()
    pq.write_table(
        pa.table({"x": values, "t": [each and "a" for each in values], "g": [0, 1, 1, None] * 100}),
        tmp_path / "t.parquet",
    )
    counted = histtest("profile", tmp_path / "t.parquet", "--group-by", "g").result
    monkeypatch.setattr("spark_histtest._engines.spark.profile.passes._WIDE", 0)
    assert histtest("profile", tmp_path / "t.parquet", "--group-by", "g").result == counted


def test_a_field_and_a_column_of_the_same_name_are_two_columns(either, tmp_path):
    table, base = computed_day(0).select(["addr", "addr.no"]), tmp_path / "base.json"
    for name, columns in {"both": ["addr", "addr.no"], "field": ["addr"]}.items():
        pq.write_table(table.select(columns), tmp_path / f"{name}.parquet")
    either("profile", tmp_path / "both.parquet", "--output", base)
    for baseline in (
        ["--baseline", base],
        ["--baseline-source", shutil.copy(tmp_path / "both.parquet", tmp_path / "copy")],
    ):
        both, field = (
            [(each["column"], each["verdict"]) for each in either("drift", tmp_path / name, *baseline).results]
            for name in ("both.parquet", "field.parquet")
        )
        assert both == [("`addr`.`no`", "accept"), ("addr.no", "accept")]
        assert field == [("`addr`.`no`", "accept"), ("addr.no", "reject")]
    named = either("drift", tmp_path / "both.parquet", "--baseline", base, "-c", "`addr`.`no`")
    assert named.result["column"] == "`addr`.`no`"


@pytest.mark.parametrize("wide", [0, 100], ids=["counted from the sample if it is whole", "counted in the JVM"])
def test_long_labels_get_fewer_rows_and_the_other_columns_keep_theirs(histtest, tmp_path, monkeypatch, wide):
    monkeypatch.setattr("spark_histtest._engines.spark.profile.passes._WIDE", wide)
    monkeypatch.setattr(table_limits, "COLUMN_BYTES", 8 * 12_000)
    monkeypatch.setattr(fetching, "BYTES_AT_ONCE", 50_000)
    rows = np.arange(12_000)
    urls = pa.array(np.char.add("https://example.com/" + "a" * 30, (rows % 7).astype(str)), mask=rows % 10 == 9)
    pq.write_table(pa.table({"shop": rows // 4000, "number": rows, "url": urls}), tmp_path / "t.parquet")
    columns = histtest("profile", tmp_path / "t.parquet", "--group-by", "shop").result["columns"]
    sampled = [each["learning"]["rows"] + each["testing"]["rows"] for each in columns]
    assert sampled[:3] == [4000] * 3
    assert all(400 < each < 700 for each in sampled[3:])
    assert [(each["rows"]["total"], each["rows"]["null"]) for each in columns[3:]] == [(4000, 400)] * 3

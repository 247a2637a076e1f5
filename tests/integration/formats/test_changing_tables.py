"""Generated tables whose files differ from each other, or lack rows: both engines count what was written."""

import datetime as dt
import json
from urllib.parse import unquote

import numpy as np
import pyarrow as pa
import pyarrow.csv as csv
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

from spark_histtest._engines.spark.sources import python_readers, texts
from tests.support.tables import CITIES, WITH_DELETION_VECTORS, delete_rows, through_hadoop

NAMES = ["amount", "tax", "#", "=", "value_0", "group", "histtest_period", "histtest_time", "histtest_key"]
SEEDS = range(3)


def counts(said):
    """By column: its rows, its nulls, and its ends."""
    return {
        each["column"]: (each["rows"]["total"], each["rows"]["null"], each["ends"]) for each in said.result["columns"]
    }


def due(parts):
    found = {}
    for name in {name for part in parts for name in part.column_names}:
        values = [value for part in parts if name in part.column_names for value in part[name].to_pylist()]
        total = sum(map(len, parts))
        found[name] = total, total - len(values), [str(min(values)), str(max(values))]
    return found


def random_part(rng, names):
    rows = int(rng.integers(20, 200))
    return pa.table({str(name): rng.integers(-1000, 1000, rows) for name in names})


def write(part, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    (csv.write_csv if path.suffix == ".csv" else pq.write_table)(part, path)


@pytest.mark.parametrize("seed", SEEDS)
def test_csv_files_may_gain_lose_and_reorder_columns(command, histtest, tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    parts = [random_part(rng, rng.permutation(["id", *rng.choice(NAMES, 3, replace=False)])) for _ in range(5)]
    for number, part in enumerate(parts):
        write(part, tmp_path / "t" / f"{number}.csv")
    assert counts(command("profile", tmp_path / "t", "--engine", "local", "--json")) == due(parts)
    monkeypatch.setattr(python_readers, "_WORTH_A_JOB", 1)
    assert counts(histtest("profile", *through_hadoop(tmp_path / "t"))) == due(parts)
    monkeypatch.setattr(texts, "_LARGE", 0)
    assert counts(histtest("profile", tmp_path / "t")) == due(parts)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_link_that_leads_nowhere_is_refused_unless_it_is_hidden(either, tmp_path, seed):
    rng = np.random.default_rng(seed)
    paths = [tmp_path / f"a={number % 2}" / f"b={number}" / "f.parquet" for number in range(4)]
    for path in paths:
        write(random_part(rng, ["amount"]), path)
    link = paths[rng.integers(4)].parents[seed] / ("g.parquet", "b=9", "a=9")[seed]
    link.with_name(".lock").symlink_to("gone")
    assert either("profile", tmp_path).status == 0
    link.symlink_to("gone")
    assert f"{link} cannot be examined" in either("profile", tmp_path).error


@pytest.mark.parametrize(
    ("kind", "own", "groups"),
    [
        ("parquet", [7, 9], {"7": 2, "8": 1, "9": 1}),
        ("parquet", [7.0, None], {"7": 2, "8": 1, None: 1}),
        ("parquet", ["7", "8"], {"7": 2, "8": 2}),
        ("csv", [7, 9], {"7": 2, "8": 1, "9": 1}),
        ("parquet", ["007", "8"], None),
        ("parquet", [2.5, 8.0], None),
        ("parquet", ["north", "8"], None),
    ],
)
def test_a_key_beside_the_folders_joins_only_the_same_value(either, tmp_path, kind, own, groups):
    for store in (7, 8):
        write(pa.table({"v": [1]}), tmp_path / f"store={store}" / f"f.{kind}")
    write(pa.table({"v": [1, 1], "store": own}), tmp_path / f"late.{kind}")
    said = either("test", tmp_path, "-c", "v", "-k", 1, "--group-by", "store")
    if groups is None:
        assert f"late.{kind}, holds values that are not of that type" in said.error
    else:
        assert {each["group"]["store"]: each["rows"]["total"] for each in said.results} == groups


@pytest.mark.parametrize("seed", SEEDS)
def test_deletion_vectors_remove_their_rows_and_no_others(either, tmp_path, seed):
    rng, kept = np.random.default_rng(seed), []
    for city in rng.choice(CITIES[:-1], 4):
        part = random_part(rng, NAMES[:2])
        part = part.append_column("city", pa.array([city] * len(part)))
        write_deltalake(
            tmp_path, part, partition_by=["city"][:seed], mode="append", configuration=WITH_DELETION_VECTORS
        )

    def choose(added):
        part = pq.ParquetFile(tmp_path / unquote(added["path"])).read(NAMES[:2])
        is_deleted = rng.random(len(part)) < rng.choice([0, 0.05, 0.9])
        kept.append(part.filter(pa.array(~is_deleted)))
        return np.flatnonzero(is_deleted).tolist()

    delete_rows(tmp_path, choose)
    assert counts(either("profile", tmp_path, "--exclude", "city")) == due(kept)


def test_columns_with_names_like_ours_are_watched(either, tmp_path):
    rng = np.random.default_rng(0)
    parts = [random_part(rng, NAMES) for _ in range(3)]
    for number, part in enumerate(parts):
        write(part, tmp_path / "t" / f"day={dt.date(2026, 3, 1 + number)}" / "f.parquet")
    either("monitor", tmp_path / "t", "--period-by", "day", "--history", tmp_path / "h")
    stored = json.loads((tmp_path / "h" / "2026-03-03.json").read_text())["columns"]
    assert {each["column"]: each["ends"] for each in stored if each["column"] != "day"} == {
        name: ends for name, (_, _, ends) in due(parts[-1:]).items()
    }

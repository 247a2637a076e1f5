"""The history folder of `histtest monitor`."""

import json

import pyarrow.parquet as pq
import pytest

from spark_histtest import Profile, drift
from tests.support.orders import day, orders


@pytest.fixture
def night(tmp_path):
    def run(command, number, *words, table=None):
        (orders(number, 300) if table is None else table).to_parquet(tmp_path / "today.parquet")
        return command(
            "monitor", tmp_path / "today.parquet", "--history", tmp_path / "past", "--period", day(number), *words
        )

    return run


def test_nights_on_either_engine(night, command, either, tmp_path):
    for number in range(19):
        assert "too early" in night(command, number).out
    later = tmp_path / "past" / f"{day(30)}.json"
    later.write_text("a later period is never read")
    outputs = ["--results-path", tmp_path / "results", "--report", tmp_path / "night.html", "--fail-on", "reject"]
    faulty = orders(19, 300).assign(price=None)
    assert night(either, 19, *outputs[2:], table=faulty).status == 3
    for run in ("first", "backfill"):
        assert {each["verdict"] for each in night(either, 19, *outputs, "--run-id", run).results} == {"accept"}
    assert pq.read_table(tmp_path / "results")["run_id"].to_pylist() == ["backfill"] * (1 + len(faulty.columns))
    assert sorted(each.name for each in (tmp_path / "past").glob("*.json")) == [
        f"{day(each)}.json" for each in [*range(20), 30]
    ]
    replaced = Profile.from_json((tmp_path / "past" / f"{day(19)}.json").read_text())
    assert drift(orders(19, 300), "price", baseline=replaced, seed=0)[0].verdict != "reject"
    assert "nothing is unusual" in (tmp_path / "night.html").read_text()


def test_a_damaged_file_is_named_beside_tonights_verdict(night, command, tmp_path):
    night(command, 0)
    damaged = tmp_path / "past" / f"{day(0)}.json"
    damaged.write_text(damaged.read_text()[:500])
    said = night(command, 1)
    assert said.status == 0
    assert "too early" in said.out
    assert str(damaged) in said.out
    assert (tmp_path / "past" / f"{day(1)}.json").exists()


def test_a_file_of_checks_and_a_period_with_a_time(command, tmp_path):
    orders(0).to_csv(tmp_path / "t.csv")
    check = {"command": "monitor", "source": str(tmp_path / "t.csv"), "history": str(tmp_path / "past")}
    checks = [check | {"period": period} for period in ("2026-03-01T06:00+01:00", "2026-03-01T06:00")]
    (tmp_path / "checks.json").write_text(json.dumps({"defaults": {"epsilon": 0.2}, "checks": checks}))
    assert "1 earlier period," in command("run", tmp_path / "checks.json").out
    assert sorted(each.name for each in (tmp_path / "past").glob("*.json")) == [
        f"2026-03-01T0{hour}0000.json" for hour in (5, 6)
    ]


def test_the_one_column_that_is_watched_may_vanish(night, command):
    night(command, 0, "--column", "price")
    assert "vanished" in night(command, 1, "--column", "price", table=orders(1).drop(columns="price")).out

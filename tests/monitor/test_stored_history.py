"""A history that an earlier release wrote, night by night, goes on without a new warm-up."""

import json
import zipfile

import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from spark_histtest import Profile
from tests.support.stored import STORED, night_of_orders

NIGHTS = 21
BY_RELEASE = {"1cc0e31": "history_v2.zip", "781278d": "history_v2_skipped.zip"}  # the second has skipped night 4


@pytest.fixture(params=BY_RELEASE)
def history(request, tmp_path):
    with zipfile.ZipFile(STORED / BY_RELEASE[request.param]) as files:
        files.extractall(tmp_path / "history")
    return tmp_path / "history"


@pytest.fixture
def rejected(command, history, tmp_path):
    """The columns that alarm on the next night. Every other one must be accepted."""

    def run(table):
        pq.write_table(table, path := tmp_path / "orders.parquet")
        results = command("monitor", path, "--history", history, "--period", "2026-03-23", "--json").results
        assert {each["verdict"] for each in results} <= {"accept", "reject"}
        return [each["column"] for each in results if each["verdict"] == "reject"]

    return run


def with_amounts(amounts):
    return night_of_orders(NIGHTS).set_column(1, "amount", amounts)


def test_its_profiles_open_whole_and_are_left_as_they_were(history, rejected):
    written = {path: path.read_text() for path in history.iterdir()}
    profiles = [text for path, text in written.items() if path.suffix == ".json"]
    assert len(profiles) == NIGHTS
    assert all(Profile.from_json(text).to_dict() == json.loads(text) for text in profiles)
    assert rejected(night_of_orders(NIGHTS)) == []
    assert {path: path.read_text() for path in written} == written


def test_a_fault_is_caught_on_the_first_night(rejected):
    assert rejected(with_amounts(pc.multiply(night_of_orders(NIGHTS)["amount"], 100))) == ["amount"]


@pytest.mark.parametrize("history", ["781278d"], indirect=True)
def test_a_night_that_it_skipped_stays_skipped(command, history, tmp_path):
    pq.write_table(night_of_orders(4), path := tmp_path / "orders.parquet")
    results = command("monitor", path, "--history", history, "--period", "2026-03-06", "--json").results
    assert {(each["verdict"], "one to skip" in each["reason"]) for each in results} == {("inconclusive", True)}

"""Which folders are listed, and what becomes of a file that cannot be examined, or that changes."""

import datetime as dt
import os

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_histtest._cli import check
from spark_histtest._io.formats import parquet
from spark_histtest._io.places.storage import LocalStorage

V = "-k", 1, "-c", "v"
LAST_DAY = dt.date(2026, 3, 1)


def write(path, **columns):
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


@pytest.fixture
def listed(monkeypatch):
    folders, children = [], LocalStorage.children
    monkeypatch.setattr(LocalStorage, "children", lambda self, *these: folders.extend(these) or children(self, *these))
    return folders


@pytest.mark.parametrize(
    ("layout", "period_by"), [("day=%Y-%m-%d", "day"), ("y=%Y/m=%-m/d=%-d", "y,m,d")], ids=["days", "years and months"]
)
def test_a_later_night_lists_only_its_window(command, tmp_path, listed, layout, period_by):
    for age in range(400):
        write(tmp_path / "t" / (LAST_DAY - dt.timedelta(age)).strftime(layout) / "f.parquet", v=range(20))
    night = (
        "monitor",
        tmp_path / "t",
        "--period-by",
        period_by,
        "--history",
        tmp_path / "h",
        "--engine",
        "local",
        "--json",
    )
    command(*night, "--period", LAST_DAY - dt.timedelta(1))
    listed.clear()
    assert command(*night, "--period", LAST_DAY).results[0]["verdict"] == "accept"
    assert 36 <= len(set(listed)) <= 45


def test_a_filter_keeps_other_folders_from_being_listed(histtest, tmp_path, listed):
    for city in ("Bern", "Oslo"):
        for day in range(5):
            write(tmp_path / f"city={city}" / f"day={day}" / "f.parquet", v=[day], **{"#": [day % 2]})
    assert histtest("test", tmp_path, *V, "--where", "city = 'Oslo' AND day > 2").result["rows"]["total"] == 2
    assert {folder.partition("city=")[2] for folder in listed} == {"", "Bern", "Oslo", "Oslo/day=3", "Oslo/day=4"}
    listed.clear()
    assert histtest("test", tmp_path, *V, "--where", "city = 'Oslo'").result["rows"]["total"] == 5
    assert not [folder for folder in listed if "Bern" in folder]
    assert histtest("test", tmp_path, *V, "--where", "`#` = 1").result["rows"]["total"] == 4


def test_the_folders_that_a_filter_rules_out_still_say_what_a_key_is(histtest, tmp_path):
    for folder in ("day=1/store=007", "day=1/store=012", "day=2/store=007", "day=2/store=web"):
        write(tmp_path / folder / "f.parquet", v=[1])
    for where, rows in (("store NOT LIKE '00%'", 1), ("store <> 'web'", 2)):
        assert histtest("test", tmp_path, *V, "--where", f"day = 1 AND {where}").result["rows"]["total"] == rows
    results = histtest("test", tmp_path, *V, "--where", "day = 1", "--group-by", "store").results
    assert [each["group"]["store"] for each in results] == ["007", "012"]


def test_an_empty_folder_has_no_say_in_what_a_filter_means(histtest, tmp_path):
    for day in (2, 10):
        write(tmp_path / f"day={day}" / "f.parquet", v=[day])
    (tmp_path / "day=unknown").mkdir()
    assert histtest("test", tmp_path, *V, "--where", "day > '5'").result["domain"]["low"] == "10"


def test_a_folder_that_may_not_be_entered_is_refused(command, tmp_path, monkeypatch):
    for part in (1, 2):
        write(tmp_path / f"p={part}" / "f.parquet", v=[1])
    stat = os.stat

    def as_another_user(path, **options):  # root may enter any folder
        if "p=2/" in str(path).rstrip("/"):
            raise PermissionError(13, "Permission denied")
        return stat(path, **options)

    monkeypatch.setattr(os, "stat", as_another_user)
    for source in (tmp_path, tmp_path / "*" / "*.parquet", tmp_path / "*" / "f.parquet"):
        assert "p=2/f.parquet cannot be examined: Permission denied" in command("test", source, *V).error


@pytest.mark.parametrize("source", ["t", "t/f.parquet", "t/*.parquet"])
def test_a_file_that_is_replaced_during_the_run_gives_no_result(either, tmp_path, monkeypatch, source):
    write(tmp_path / "t" / "f.parquet", v=range(100))
    run = check.run_profile

    def replacing(*arguments):
        write(tmp_path / "t" / "f.parquet", w=range(100))
        return run(*arguments)

    monkeypatch.setattr(check, "run_profile", replacing)
    assert "f.parquet changed during the run" in either("profile", tmp_path / source, "--output", tmp_path / "p").error
    assert not (tmp_path / "p").exists()


def test_long_text_is_read_in_batches_of_bounded_size(tmp_path):
    notes = pa.DictionaryArray.from_arrays([row % 2 for row in range(40_000)], ["a" * 5000, "b" * 5000])
    pq.write_table(pa.table({"note": notes}), tmp_path / "f.parquet", store_schema=False)
    with open(tmp_path / "f.parquet", "rb") as raw:
        batches = [(len(batch), batch.nbytes) for batch in parquet.ParquetFile(raw, "f").batches([("note",)])]
    assert sum(rows for rows, _ in batches) == 40_000
    assert max(size for _, size in batches) < 100_000_000

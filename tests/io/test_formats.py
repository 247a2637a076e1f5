"""Workbooks, and files that are odd, damaged or past the limits."""

import datetime as dt

import numpy as np
import openpyxl
import pyarrow as pa
import pytest

from spark_histtest._io.formats import decoding
from tests.support.helpers import gzipped, zipped

V = "-k", 1, "-c", "v"


def seen(said):
    result = said.result
    return result["rows"]["total"], result["domain"]["low"], result["domain"]["high"]


@pytest.fixture
def workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "Notes"
    book.active.append(["Read me"])
    for name, first in (("March", 1.234), ("April", 7)):
        sheet = book.create_sheet(name)
        for row in (
            ["Sales report"],
            [],
            ["v", "day", "took", name],
            [first, dt.date(2024, 3, 1), dt.timedelta(hours=30), 1],
        ):
            sheet.append(row)
        sheet.append([5, dt.date(2024, 3, 9), dt.timedelta(minutes=1), 2])
    book.save(tmp_path / "sales.xlsx")
    return tmp_path / "sales.xlsx"


def test_a_workbook_is_read_below_its_title_with_its_dates(either, workbook):
    columns = "-c", "v", "-c", "day", "-c", "took"
    results = either("test", workbook, "-k", 1, *columns, "--sheet", "march").results
    ends = [(each["domain"]["low"], each["domain"]["high"]) for each in results]
    assert ends == [("1.234", "5.000"), ("2024-03-01", "2024-03-09"), ("00:01:00", "30:00:00")]
    assert seen(either("test", workbook, "-k", 1, "-c", "April")) == (2, "1", "2")
    assert "the sheets 'March', 'April'; choose one with --sheet" in either("test", workbook, *V).error


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", b"v,note\n1,caf\xe9\n2,a\0b\n"),
        ("a.jsonl", b'{"v": 1, "note": "caf\xe9"}\n{"v": 2, "note": "a\0b"}\n'),
        ("a.jsonl", b'{"v": 1, "note": "}{"}\n[{"v": 2}]\n'),
    ],
    ids=["csv", "json", "braces in json"],
)
def test_odd_bytes_in_a_field_that_is_not_used_stop_nothing(either, tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert seen(either("test", tmp_path / name, *V)) == (2, "1", "2")


def test_a_second_object_on_a_line_is_refused_by_name(either, tmp_path):
    (tmp_path / "a.jsonl").write_text('{"v": 1}\n{"v": 2} {"v": 3}\n')
    error = either("test", tmp_path, *V).error
    assert all(part in error for part in ("a.jsonl", "on a line of its own"))


@pytest.mark.parametrize("kind", ["parquet", "orc", "feather"])
def test_a_part_of_no_bytes_is_refused_by_name(either, tmp_path, kind):
    getattr(pa.table({"v": [1]}).to_pandas(), f"to_{kind}")(tmp_path / f"a.{kind}")
    assert seen(either("test", tmp_path, *V)) == (1, "1", "1")
    (tmp_path / f"b.{kind}").write_bytes(b"")
    assert f"b.{kind} is corrupt" in either("test", tmp_path, *V).error


def test_files_past_the_limits_are_refused(command, tmp_path, workbook, monkeypatch):
    monkeypatch.setattr(decoding, "_ALWAYS_UNPACKED", 1 << 20)
    monkeypatch.setattr(decoding, "LONGEST_LINE", 1 << 20)
    rows = b"v\n" + b"1\n" * 2_000_000
    (tmp_path / "a.csv.gz").write_bytes(gzipped(rows))
    (tmp_path / "b.zip").write_bytes(zipped("b.csv", rows))
    (tmp_path / "c.csv").write_bytes(b"v\n1\n" + np.random.default_rng(0).bytes(2_000_000).hex().encode())
    (tmp_path / "d.jsonl").write_bytes(b'{"v": "' + b"x" * 2_000_000)
    book = openpyxl.load_workbook(workbook)
    book["March"]["XFD1048576"] = 1
    book.save(tmp_path / "e.xlsx")
    causes = {
        "a.csv.gz": "unpacks to",
        "b.zip": "unpacks to",
        "c.csv": "has a line of",
        "d.jsonl": "has a line of",
        "e.xlsx": "spans over",
    }
    assert {
        name: cause in command("test", tmp_path / name, *V).error for name, cause in causes.items()
    } == dict.fromkeys(causes, True)

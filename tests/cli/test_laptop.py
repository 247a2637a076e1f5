"""First contact: one small file, of any kind, and no JVM."""

import datetime as dt
import json
import subprocess
import sys

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_histtest._cli import engines
from spark_histtest._io.formats import decoding
from tests.helpers import gzipped, zipped

V = "-k", 1, "-c", "v"


def seen(said):
    result = said.result
    return result["rows"]["total"], result["domain"]["low"], result["domain"]["high"]


@pytest.fixture
def small(tmp_path):
    (tmp_path / "t.csv").write_text("v,day,name\n1,2024-01-01,x\n5,2024-01-02,y\n")
    return tmp_path / "t.csv"


def test_standard_input_is_read_with_no_java_and_no_pyspark(tmp_path):
    code = "import sys; from spark_histtest._cli.main import main; main(sys.argv[1:]); print('pyspark' in sys.modules)"
    said = subprocess.run(
        [sys.executable, "-c", code, "test", "-", "-k", "1", "-c", "v", "--json", "--results-path", tmp_path / "r"],
        input=b"v\n1\n2\n",
        capture_output=True,
        env={"PATH": "", "JAVA_HOME": "/nowhere"},
        check=True,
    )
    result, imported = said.stdout.splitlines()
    assert (json.loads(result)["rows"]["total"], imported) == (2, b"False")
    assert pq.read_table(tmp_path / "r")["source"].to_pylist() == ["-"]


@pytest.mark.parametrize(
    ("words", "engine"),
    [
        ([], "local"),
        (["--option", "sep=,"], "local"),
        (["--where", "v > 0"], "spark"),
        (["--conf", "spark.sql.ansi.enabled=true"], "spark"),
        (["--option", "lineSep=\n"], "spark"),
    ],
)
def test_auto_is_local_unless_something_asks_for_spark(command, spark, small, words, engine):
    assert command("test", small, *V, "--json", "-q", *words).result["engine"] == engine
    if engine == "spark":
        assert "needs Spark" in command("test", small, *V, *words, "--engine", "local").error


def test_a_uri_or_a_large_file_goes_to_spark(command, spark, small, monkeypatch):
    assert command("test", small.as_uri(), *V, "--json", "-q").result["engine"] == "spark"
    monkeypatch.setitem(engines._LOCAL_BYTES, "csv", 10)
    assert command("test", small, *V, "--json", "-q").result["engine"] == "spark"


def test_without_a_column_the_columns_are_listed(either, small):
    assert "v (integer), day (date), name (text)" in either("test", small).error
    assert "did you mean 'name'" in either("test", small, "-k", 1, "-c", "nmae").error


@pytest.mark.parametrize("name", ["test", "select", "compare", "profile", "drift", "run", "doctor", "plan", "generate"])
def test_help_opens_with_examples(command, capsys, name):
    with pytest.raises(SystemExit):
        command(name, "--help")
    assert capsys.readouterr().out.splitlines()[1].startswith(f"  histtest {name} ")


def test_both_engines_name_groups_alike_and_agree_on_rows_and_domain(command, spark, tmp_path):
    rng, rows = np.random.default_rng(0), 40_000
    labels = {
        "float": [1.0, 1e-5, 2e10, None],
        "flag": [True, False, None, True],
        "at": pa.array([0, 1500, None, 0], pa.timestamp("ms", "UTC")),
    }
    values = np.where(rng.random(rows) < 0.1, -99, np.append(rng.lognormal(size=rows - 1), 1e300))
    table = pa.table(labels).take(rng.integers(0, 4, rows)).append_column("v", pa.array(values))
    pq.write_table(table.append_column("key", pa.array(np.arange(rows) // 2)), tmp_path / "t.parquet")

    def found(engine, *words):
        results = command("test", tmp_path, *V, "--json", "-q", "--missing", -99, "--engine", engine, *words).results
        return [(each["group"], each["rows"], each["domain"]) for each in results]

    groups = [f"--group-by={name}" for name in labels]
    assert found("local", *groups) == found("spark", *groups)
    assert [found(engine, "--distinct-by", "key")[0][1]["total"] for engine in ("local", "spark")] == [rows // 2] * 2


def test_distinct_by_chooses_without_regard_to_the_value(either, tmp_path):
    (tmp_path / "t.csv").write_text(
        "key,v\n" + "".join(f"{key},0\n{key},1\n" for key in range(8000)) + ",#DIV/0!\n" * 2
    )
    result = either("test", tmp_path, *V, "--distinct-by", "key", "--missing", "#DIV/0!", "--method", "exact").result
    assert (result["rows"]["total"], result["rows"]["missing"]) == (8002, 2)
    assert result["distance"]["upper"] < 0.02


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

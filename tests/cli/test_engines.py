"""Which engine a command takes. A small file needs no JVM."""

import json
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

from spark_histtest._cli import engines

V = "-k", 1, "-c", "v"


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


def test_arrays_samplers_and_plans_do_not_import_spark():
    code = (
        "import sys, spark_histtest as h; from spark_histtest._cli.main import main;"
        "h.histogram_test([1, 2, 3], k=1); main(['plan', '--n', '1e9', '-k', '3']); print('pyspark' in sys.modules)"
    )
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert said.stdout.splitlines()[-1] == "False"

"""What Spark wrote has Spark's values on both engines."""

import datetime as dt
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
import pytest
from pyarrow import orc

from spark_histtest import drift
from spark_histtest._engines.spark.sources import texts
from tests.support.forms import OLD_ARROW
from tests.support.helpers import jvm_in_zone


def ends(run, path):
    return {each["column"]: each["ends"] for each in run("profile", path).result["columns"]}


@pytest.mark.parametrize("form", ["orc", "parquet"])
def test_old_dates_local_times_and_intervals(spark, command, tmp_path, form):
    rows = spark.range(10).selectExpr(
        "if(id < 5, date'0001-01-01', date'1500-03-01') day",
        "timestamp_ntz'2024-01-01 00:00:00' local",
        "make_dt_interval(id) wait",
    )
    spark.conf.set("spark.sql.parquet.datetimeRebaseModeInWrite", "LEGACY")
    try:
        rows.coalesce(1).write.save(str(tmp_path / "t"), form)
    finally:
        spark.conf.unset("spark.sql.parquet.datetimeRebaseModeInWrite")
    found = ends(lambda *words: command(*words, "--json", "--engine", "local"), tmp_path / "t")
    assert found["day"][0] == "-719162"  # days from 1970 to the year 1
    assert found["local"][0] == str(1704067200 * 10**6)
    assert found["wait"] == ["0", str(9 * 86400 * 10**6)]


def test_orc_has_the_same_times_in_any_zone_or_is_refused(spark, histtest, tmp_path):
    noon = dt.datetime(2026, 7, 1, 12)
    orc.write_table(pa.table({"t": [noon], "s": [{"t": noon}]}), tmp_path / "by_arrow.orc")
    for name, time in (("by_spark", noon), ("twice", "2026-11-01 06:30:00")):
        with jvm_in_zone(spark, "America/New_York"):
            rows = spark.sql(f"SELECT timestamp'{time}Z' t, named_struct('t', timestamp'{time}Z') s")
            rows.write.orc(str(tmp_path / name))
    due = dict.fromkeys(["t", "s.t"], [str(1782907200 * 10**6)] * 2)
    for zone in ("UTC", "America/New_York", "Asia/Kathmandu"):
        with jvm_in_zone(spark, zone):
            assert ends(histtest, tmp_path / "by_*") == due, zone
    with jvm_in_zone(spark, "UTC"):
        assert "TZ=America/New_York" in histtest("profile", tmp_path / "twice").error


def test_far_years_in_orc_go_to_spark_and_are_not_called_corrupt(spark, command, tmp_path):
    spark.range(10).selectExpr("timestamp'9999-12-31 00:00:00' t").coalesce(1).write.orc(str(tmp_path / "t"))
    assert "timestamps in ORC" in command("profile", tmp_path / "t", "--engine", "local").error
    assert "9999-12-31" in command("profile", tmp_path / "t", "--quiet").out


@pytest.mark.skipif(OLD_ARROW, reason="it cannot write checksums")
def test_a_page_that_fails_its_checksum_is_refused(either, tmp_path):
    path = tmp_path / "t.parquet"
    pq.write_table(
        pa.table({"v": range(1000)}), path, compression="none", use_dictionary=False, write_page_checksum=True
    )
    content = bytearray(path.read_bytes())
    content[4000] ^= 1
    path.write_bytes(content)
    assert "checksum" in either("profile", path).error


def test_lists_that_allow_no_null_are_skipped_like_others(either, tmp_path):
    kind = pa.list_(pa.field("element", pa.int32(), nullable=False))
    pq.write_table(pa.table({"v": [1, 2], "tags": pa.array([[1], []], kind)}), tmp_path / "t.parquet")
    assert list(ends(either, tmp_path / "t.parquet")) == ["v"]


def test_a_streams_output_has_only_the_files_of_its_log(either, tmp_path):
    (tmp_path / "_spark_metadata").mkdir()
    for name in ("listed", "left_over"):
        pq.write_table(pa.table({"v": range(100)}), tmp_path / f"{name}.parquet")
    listed = tmp_path / "listed.parquet"
    entry = {"path": listed.as_uri(), "size": listed.stat().st_size, "isDir": False, "action": "add"}
    (tmp_path / "_spark_metadata" / "0").write_text(f"v1\n{json.dumps(entry)}")
    assert either("profile", tmp_path).result["columns"][0]["rows"]["total"] == 100


def test_sparks_own_csv_reader_has_our_cells(histtest, tmp_path, monkeypatch):
    (tmp_path / "t.csv").write_text("kind,n\n" + ' a , 1\n" b ",2 \n ,3\n' * 20)
    ours = histtest("profile", tmp_path / "t.csv").result["columns"]
    monkeypatch.setattr(texts, "_LARGE", 0)
    assert histtest("profile", tmp_path / "t.csv").result["columns"] == ours


@pytest.mark.skipif(pyspark.__version__ < "4", reason="collations came with Spark 4")
def test_no_row_vanishes_from_a_collated_group(spark):
    def table(shift):
        case = "collate(element_at(array('de', 'DE', 'fr', 'FR'), int(id % 4) + 1), 'UTF8_LCASE') g"
        return spark.range(4000).selectExpr(case, f"id div 4 % 50 + {shift} * (id % 2) x")

    results = drift(table(50), baseline=table(0), group_by="g", seed=1)
    assert [(each.verdict, each.samples) for each in results] == [("reject", 2000)] * 2

import datetime as dt
import io
import json
import re
from pathlib import Path

import boto3
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake

from spark_histtest import histogram_test
from spark_histtest._engines.spark.sources.storage import storage_of
from spark_histtest._engines.spark.tester.passes import SparkTestedColumns
from spark_histtest._io.places.storage import read_bytes, write_bytes
from tests.support.tables import WITH_DELETION_VECTORS, delete_rows

V = "-k", 1, "-c", "v"


def test_iceberg_counts_no_deleted_row_and_travels_in_time(histtest, spark):
    on_read = "TBLPROPERTIES ('format-version' = '2', 'write.delete.mode' = 'merge-on-read')"
    spark.sql(f"CREATE TABLE lake.db.t USING iceberg {on_read} AS SELECT id AS v FROM range(1000)")
    first = spark.table("lake.db.t.snapshots").first().snapshot_id
    spark.sql("DELETE FROM lake.db.t WHERE v % 2 = 1")
    folder = spark.conf.get("spark.sql.catalog.lake.warehouse") + "/db/t"
    now, by_path = (
        histtest("test", *source, *V, "--target", "table").result for source in (["--table", "lake.db.t"], [folder])
    )
    then = histtest("test", "--table", "lake.db.t", *V, "--target", "table", "--option", f"snapshot-id={first}").result
    assert [(each["verdict"], each["rows"]["total"]) for each in (now, by_path, then)] == [
        ("reject", 500),
        ("reject", 500),
        ("accept", 1000),
    ]
    by_sparks_name = histtest("test", "--table", "lake.db.t", *V, "--option", f"versionAsOf={first}").result
    old_by_path = histtest("test", folder, *V, "--option", f"snapshot-id={first}").result
    assert by_sparks_name["rows"]["total"] == old_by_path["rows"]["total"] == 1000
    assert "belong to the Iceberg table" in histtest("test", f"{folder}/data", *V).error


def test_a_commit_between_two_passes_is_not_seen(spark, monkeypatch):
    spark.sql("CREATE TABLE lake.db.moving USING iceberg AS SELECT id AS v FROM range(1000)")
    scan = SparkTestedColumns.decide

    def commit_first(*arguments):
        spark.sql("DELETE FROM lake.db.moving WHERE v % 2 = 1")
        return scan(*arguments)

    monkeypatch.setattr(SparkTestedColumns, "decide", commit_first)
    result = histogram_test(
        spark.table("lake.db.moving").selectExpr("v", "1 AS one"), "v", k=1, method="exact", weight="one"
    )
    assert (result.distance.upper, result.rows["total"], spark.table("lake.db.moving").count()) == (0, 1000, 500)


def test_results_go_to_an_iceberg_table_once(histtest, spark):
    spark.range(10).toDF("v").writeTo("lake.db.small").create()
    for _ in range(2):
        assert histtest("test", "--table", "lake.db.small", *V, "--results-table", "lake.db.results").results
    assert spark.table("lake.db.results").count() == 1


@pytest.fixture(scope="module")
def s3(endpoint):
    keys = {"aws_access_key_id": "testing", "aws_secret_access_key": "testing"}
    client = boto3.client("s3", "us-east-1", endpoint_url=endpoint, **keys)
    client.create_bucket(Bucket="lake")
    return client


def test_s3_is_read_and_written_through_sparks_connector(histtest, s3):
    content = io.BytesIO()
    pq.write_table(pa.table({"v": range(2000)}), content)
    objects = {"t/day=1/a.parquet": content.getvalue(), "v.csv": "Title\nv;w\n1;2\n7;8\n".encode("utf-16")}
    for key, body in (objects | {"d/a.parquet": content.getvalue(), "d/_delta_log/0.json": b"{}"}).items():
        s3.put_object(Bucket="lake", Key=key, Body=body)
    stored = histtest(
        "test", "s3a://lake/t", *V, "--output", "s3a://lake/out/r.json", "--results-path", "s3a://lake/results"
    ).result
    assert json.loads(s3.get_object(Bucket="lake", Key="out/r.json")["Body"].read()) == stored
    assert (
        histtest("compare", "s3a://lake/t/*/*.parquet", "-c", "v", "--baseline", "s3a://lake/out/r.json").result[
            "verdict"
        ]
        == "accept"
    )
    assert histtest("test", "s3a://lake/v.csv", *V, "--option", "encoding=utf-16").result["domain"]["high"] == "7"
    assert "belong to the Delta table" in histtest("test", "s3a://lake/d/a.parquet", *V).error
    assert "does not exist" in histtest("test", "s3a://lake/missing", *V).error


def test_a_missing_bucket_is_one_line(histtest):
    assert "bucket does not exist" in histtest("test", "s3a://nowhere/t", *V).error


def test_delta_on_s3_is_read_with_sparks_keys(histtest, s3, tmp_path):
    write_deltalake(tmp_path, pa.table({"v": range(40)}), configuration=WITH_DELETION_VECTORS)
    delete_rows(tmp_path, lambda added: [0, 1])
    for file in filter(Path.is_file, tmp_path.rglob("*")):
        s3.put_object(Bucket="lake", Key=f"delta/{file.relative_to(tmp_path)}", Body=file.read_bytes())
    result = histtest("test", "s3a://lake/delta", *V).result
    assert (result["rows"]["total"], result["domain"]["low"]) == (38, "2")


def test_a_later_night_on_a_thousand_partitions_lists_few_folders(histtest, s3, server_log):
    content, last_day = io.BytesIO(), dt.date(2026, 3, 1)
    pq.write_table(pa.table({"v": range(50)}), content)
    for age in range(1000):
        s3.put_object(
            Bucket="lake", Key=f"orders/day={last_day - dt.timedelta(age)}/f.parquet", Body=content.getvalue()
        )
    night = "monitor", "s3a://lake/orders", "--period-by", "day", "--history", "s3a://lake/history"
    assert histtest(*night, "--period", last_day - dt.timedelta(1)).results
    before = len(server_log.read_text())
    assert histtest(*night, "--period", last_day).results[0]["verdict"] == "accept"
    listings = re.findall(r"GET /lake/?\?\S*prefix=([^& ]*)", server_log.read_text()[before:])
    assert 36 <= len(listings) <= 50


def test_a_file_system_that_renames_replaces_a_file_whole(spark):
    storage = storage_of(spark, "viewfs://cluster/")
    for content in (b"old", b"new"):
        write_bytes(storage, "viewfs://cluster/data/r.json", content)
        assert read_bytes(storage, "viewfs://cluster/data/r.json") == content
    java_path = spark._jvm.org.apache.hadoop.fs.Path("viewfs://cluster/data/r.json")
    file_system = java_path.getFileSystem(spark._jsc.hadoopConfiguration())
    file_system.setPermission(java_path, spark._jvm.org.apache.hadoop.fs.permission.FsPermission("600"))
    write_bytes(storage, "viewfs://cluster/data/r.json", b"private")
    assert file_system.getFileStatus(java_path).getPermission().toString() == "rw-------"
    assert [each.name for each in storage.children("viewfs://cluster/data")] == ["r.json"]

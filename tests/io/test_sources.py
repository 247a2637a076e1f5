import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake

from tests.support.helpers import gzipped
from tests.support.tables import WITH_DELETION_VECTORS, delete_rows

V = "-k", 1, "-c", "v"


def seen(said):
    result = said.result
    return result["rows"]["total"], result["domain"]["low"], result["domain"]["high"]


def test_partitioned_parquet_is_read_whole_by_glob_or_by_filter(histtest, tmp_path):
    pq.write_to_dataset(pa.table({"v": [1, 2, 3, 4], "day": [1, 2, 2, 3]}), tmp_path, ["day"])
    assert seen(histtest("test", tmp_path, "-k", 1, "-c", "day")) == (4, "1", "3")
    assert seen(histtest("test", tmp_path / "day={1,2}" / "*.parquet", *V)) == (3, "1", "3")
    assert seen(histtest("test", tmp_path, *V, "--where", "day = 2")) == (2, "2", "3")


def test_a_folder_that_spark_would_skip_is_not_dropped_silently(either, tmp_path):
    (tmp_path / "more").mkdir()
    for path in (tmp_path / "a.parquet", tmp_path / "more" / "b.parquet"):
        pq.write_table(pa.table({"v": [1]}), path)
    assert "recursiveFileLookup" in either("test", tmp_path, *V).error
    assert seen(either("test", tmp_path, *V, "--option", "recursiveFileLookup=true")) == (2, "1", "1")


def test_orc_a_catalog_table_and_any_other_format(histtest, spark, tmp_path):
    frame = spark.range(5, 9).toDF("v")
    frame.write.orc(str(tmp_path / "orc"))
    frame.write.saveAsTable("numbers")
    (tmp_path / "lines").write_text("5\n6\n7\n8\n")
    assert seen(histtest("test", tmp_path / "orc", *V)) == (4, "5", "8")
    assert seen(histtest("test", "--table", "numbers", *V)) == (4, "5", "8")
    assert seen(histtest("test", tmp_path / "lines", "--format", "text", "-k", 1, "-c", "value")) == (4, "5", "8")
    assert "cannot be found" in histtest("test", "--table", "missing", *V).error
    assert "no data source 'nope'" in histtest("test", tmp_path, "--format", "nope", *V).error


LINES = '{"o": {"v": 9007199254740993}}\n\n{"o": null}\n{"o": {"v": 9007199254740995}}\n'


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.jsonl.gz", gzipped(LINES.encode("utf-8-sig"))),
        ("a.json", LINES.encode("utf-16")),
        ("a", json.dumps([json.loads(line) for line in LINES.split("\n") if line], indent=1).encode()),
    ],
    ids=["marked and packed", "utf-16", "an array"],
)
def test_json_lines(either, tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    options = ["--option", "encoding=utf-16"] if name == "a.json" else []
    said = either("test", tmp_path / name, "-k", 1, "-c", "o.v", *options)
    assert seen(said) == (3, "9007199254740993", "9007199254740995")


def test_jdbc_is_read_and_its_secrets_reach_no_output(histtest, spark, tmp_path, monkeypatch):
    url, password = "jdbc:derby:memory:shop;create=true", "hunter2-secret"
    spark.range(3).toDF("v").write.jdbc(url, "app.t")
    monkeypatch.setenv("DB_PASSWORD", password)
    outputs = "--output", tmp_path / "r.json", "--report", tmp_path / "r.html", "--results-path", tmp_path / "results"
    good = histtest("test", f"{url};password={password}", "--option", "dbtable=app.t", *V, *outputs)
    assert seen(good) == (3, "0", "2")
    bad = [
        histtest("test", f"jdbc:nope://user:{password}@127.0.0.1/db", "--option", "dbtable=t", *V),
        histtest("test", url, "--option", "query=nonsense", "--option-env", "password=DB_PASSWORD", *V),
        histtest("test", tmp_path / f"missing?sig={password}", *V),
    ]
    stored = [(tmp_path / name).read_text() for name in ("r.json", "r.html")] + [
        str(pq.read_table(tmp_path / "results").to_pylist())
    ]
    assert password not in "".join([good.out, good.err, *stored, *(said.error for said in bad)])


@pytest.mark.parametrize("damage", ["first", "later", "pages", "json", "orc"])
def test_a_corrupt_file_gives_one_message_that_names_it(either, tmp_path, damage):
    name = {"first": "0.parquet", "json": "2.json", "orc": "2.orc"}.get(damage, "2.parquet")
    if damage in ("json", "orc"):
        (tmp_path / name).write_text('{"v": 1}\n{"v": ')
    else:
        pq.write_table(pa.table({"v": range(5000)}), tmp_path / "1.parquet")
        whole = (tmp_path / "1.parquet").read_bytes()
        (tmp_path / name).write_bytes(whole[:4] + b"\xff" * 300 + whole[304:] if damage == "pages" else whole[:-20])
    assert name in either("test", tmp_path, *V).error


@pytest.fixture
def lake(tmp_path):
    path = tmp_path / "my table"
    write_deltalake(path, pa.table({"v": [100, 200], "part": ["old", "old"]}), partition_by="part")
    write_deltalake(path, pa.table({"v": [1, 2, 3, 4], "part": ["a b:%", "a b:%", None, "c"]}), mode="overwrite")
    DeltaTable(path).delete("v = 1")
    return path


def test_delta_counts_no_deleted_or_overwritten_row_and_travels_in_time(either, lake):
    groups = either("test", lake, *V, "--group-by", "part").results
    assert {each["group"]["part"]: each["rows"]["total"] for each in groups} == {None: 1, "a b:%": 1, "c": 1}
    assert seen(either("test", lake, *V, "--option", "versionAsOf=0")) == (2, "100", "200")
    assert seen(either("test", lake, *V, "--option", "timestampAsOf=2999-01-01")) == (3, "2", "4")
    assert "before the table's oldest" in either("test", lake, *V, "--option", "timestampAsOf=2001-01-01").error
    for option in ("versionAsOf=9", f"versionAsOf={10**30}", "timestampAsOf=99999-01-01"):
        assert "cannot be opened" in either("test", lake, *V, "--option", option).error


@pytest.mark.parametrize(
    ("path", "options"),
    [
        ("my table", ["--format", "parquet"]),
        ("my table/part=old", []),
        ("*/*/*.parquet", []),
        (".", ["--option", "recursiveFileLookup=true"]),
    ],
)
def test_a_delta_folder_is_never_read_as_plain_parquet(either, lake, path, options):
    assert "belong to the Delta table" in either("test", lake.parent / path, *V, *options).error


def commit(path, *actions):
    number = len(list((path / "_delta_log").glob("*.json")))
    (path / "_delta_log" / f"{number:020}.json").write_text("\n".join(map(json.dumps, actions)))


def logged(path, kind):
    lines = (path / "_delta_log" / f"{0:020}.json").read_text().splitlines()
    return next(action[kind] for action in map(json.loads, lines) if kind in action)


def test_the_rows_of_a_deletion_vector_are_left_out(either, tmp_path):
    table = pa.table({"v": range(80), "city": ["a b+%é"] * 40 + ["c"] * 40})
    write_deltalake(tmp_path / "my +table", table, partition_by="city", configuration=WITH_DELETION_VECTORS)
    delete_rows(tmp_path / "my +table", lambda added: [0, 1, 7, 39] if added["partitionValues"]["city"] != "c" else [])
    (tmp_path / "link").symlink_to(tmp_path / "my +table")
    assert seen(either("test", tmp_path / "link", *V)) == (76, "2", "79")
    assert seen(either("test", tmp_path / "my +table", *V, "--option", "versionAsOf=0")) == (80, "0", "79")


def test_each_side_of_drift_may_have_its_own_version_but_not_the_same(either, tmp_path):
    for low in (0, 500):
        write_deltalake(tmp_path, pa.table({"v": [low + row % 10 for row in range(2000)]}), mode="overwrite")
    same = either("drift", tmp_path, "--baseline-source", f"{tmp_path}/", "--option", "versionAsOf=0")
    assert "--baseline-option" in same.error
    options = "--option", "versionAsOf=1", "--baseline-option", "versionasof=0"
    assert either("drift", tmp_path, *options).result["verdict"] == "reject"


def test_column_mapping_is_refused_by_name(either, tmp_path):
    write_deltalake(tmp_path, pa.table({"v": [1]}))
    mapped = {"delta.columnMapping.id": 1, "delta.columnMapping.physicalName": "col-1"}
    schema = {"type": "struct", "fields": [{"name": "v", "type": "long", "nullable": True, "metadata": mapped}]}
    settings = {"delta.columnMapping.mode": "name", "delta.columnMapping.maxColumnId": "1"}
    changed = logged(tmp_path, "metaData") | {"schemaString": json.dumps(schema), "configuration": settings}
    commit(tmp_path, {"protocol": {"minReaderVersion": 2, "minWriterVersion": 5}}, {"metaData": changed})
    assert "uses column mapping" in either("test", tmp_path, *V).error

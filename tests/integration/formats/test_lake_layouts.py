"""Layouts of lakes that could be misread in silence: stale files, old partitions, and codes in the names of folders."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import write_deltalake
from hypothesis import given
from hypothesis import strategies as st
from py4j.clientserver import JavaClient

from spark_histtest._engines.spark.sources import python_readers
from spark_histtest._engines.spark.sources.pruning import implied_condition
from spark_histtest._engines.spark.sources.storage import HadoopStorage
from spark_histtest._io.places.storage import LocalStorage, read_bytes
from tests.integration.formats.test_lake_tables import QUICK, V, seen, write
from tests.support.tables import through_hadoop

LAYOUTS = {  # a file of data, a mark beside it or above, and the words of the refusal
    "Delta": ("t/tenant=a/1/2/3/4/5/f.parquet", "t/tenant=a/_delta_log/0.json", "the Delta table"),
    "Hudi": ("t/x=1/us/2026/03/01/f.parquet", "t/x=1/.hoodie/hoodie.properties", "the Hudi table"),
    "a Hudi partition": ("t/x=1/f.parquet", "t/x=1/.hoodie_partition_metadata", "the Hudi table"),
    "Iceberg": ("t/x=1/data/a/b/c/d/f.parquet", "t/x=1/metadata/v1.metadata.json", "the Iceberg table"),
    "a Hive base": ("t/day=1/base_0000002/f.parquet", "t/_SUCCESS", "Hive transactional"),
    "Hive's deletes": ("t/day=1/delete_delta_0000003_0000003_0000/f.parquet", "t/_SUCCESS", "Hive transactional"),
    "Hive's own mark": ("t/delta_12345678_12345678/f.parquet", "t/delta_12345678_12345678/_orc_acid_version", "Hive"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_lake_table_is_refused_by_name_wherever_its_marks_lie(command, histtest, tmp_path, layout):
    data, mark, refusal = LAYOUTS[layout]
    write(file := tmp_path / data, {"v": [1]})
    (tmp_path / mark).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / mark).touch()
    glob = tmp_path.joinpath("t", *["*"] * data.count("/"))
    for source in (tmp_path / "t", file.parent, file, glob):
        for options in ([], ["--option", "recursiveFileLookup=true"]):
            assert refusal in command("test", source, *V, *options, "--format", "parquet", "--engine", "local").error
    assert refusal in histtest("test", *through_hadoop(tmp_path / "t"), *V, "--where", "v = 1").error


def test_folders_that_only_resemble_a_lakes_are_read(command, tmp_path):
    for folder in ("base_2024", "base_2024001", "delta_20240101_20240102", "metadata"):
        write(tmp_path / folder / "f.parquet", {"v": [1]})
    assert seen(command("test", tmp_path, *V, "--json", "--option", "recursiveFileLookup=true"))[0] == 4


def test_a_link_hides_no_marks_and_a_loop_is_refused(command, tmp_path):
    write_deltalake(tmp_path / "delta", pa.table({"v": [1], "p": ["a"]}), partition_by="p")
    write(tmp_path / "loop" / "p=a" / "f.parquet", {"v": [1]})
    (tmp_path / "view").mkdir()
    (tmp_path / "view" / "p=a").symlink_to(tmp_path / "delta" / "p=a")
    (tmp_path / "loop" / "p=a" / "again").symlink_to(tmp_path / "loop")
    for source, refusal in (("view", "the Delta table"), ("view/p=a", "the Delta table"), ("loop", "has no end")):
        assert refusal in command("test", tmp_path / source, *V).error


def test_globs_and_keys_mean_what_they_do_in_spark(either, tmp_path):
    for folder, rows in (("Day=1", 1), ("day=2", 10), ("day=3", 100)):
        write(tmp_path / folder / "f.parquet", {"v": range(rows)})
    assert [seen(either("test", tmp_path / glob, *V))[0] for glob in ("day=[^2]", "{day=2,day=*}")] == [100, 110]
    assert seen(either("test", tmp_path, "-k", 1, "-c", "day")) == (111, "1", "3")


def test_all_the_folders_of_a_csv_table_decide_what_its_keys_spell(histtest, tmp_path):
    for folder in ("store=10/day=13.02.2024", "store=9/day=01.03.2024", "store=unknown/day=02.03.2024"):
        (tmp_path / folder).mkdir(parents=True)
        (tmp_path / folder / "f.csv").write_text("v\n1\n")
    for where in ("store <> 'unknown'", "day >= '2024-03-01'"):
        assert seen(histtest("test", tmp_path, *V, "--where", where))[0] == 2


def test_a_transactional_table_of_the_catalog_is_refused(histtest, spark):
    spark.sql("CREATE TABLE acid (v int) USING orc TBLPROPERTIES ('transactional' = 'true')")
    assert "Hive transactional" in histtest("test", "--table", "acid", *V).error


def test_a_streams_log_counts_below_the_source_too(either, tmp_path):
    for tenant in "ab":
        write(tmp_path / f"tenant={tenant}" / "kept.parquet", {"v": [1]})
        write(tmp_path / f"tenant={tenant}" / "other.parquet", {"v": [2, 3]})
    (tmp_path / "tenant=a" / "_spark_metadata").mkdir()
    (tmp_path / "tenant=a" / "_spark_metadata" / "0").write_text('v1\n{"path": "file:/moved/kept.parquet"}')
    assert seen(either("test", tmp_path, *V))[0] == 4


def test_a_shallow_clone_is_read_from_its_sources_files(either, tmp_path):
    write_deltalake(tmp_path / "the source", pa.table({"v": [1, 2], "city": ["a b", "c"]}), partition_by="city")
    log = f"_delta_log/{0:020}.json"
    (tmp_path / "clone" / "_delta_log").mkdir(parents=True)
    actions = (tmp_path / "the source" / log).read_text()
    for source in ((tmp_path / "the source").as_uri(), "s3://elsewhere/t"):
        (tmp_path / "clone" / log).write_text(actions.replace('"path":"', f'"path":"{source}/'))
        said = either("test", tmp_path / "clone", *V, "--group-by", "city")
        if source.startswith("file"):
            assert [each["group"]["city"] for each in said.results] == ["a b", "c"]
    assert "is a shallow clone" in said.error


@pytest.mark.parametrize("files", [2, 2 * python_readers._WORTH_A_JOB + 1])
def test_the_number_of_files_changes_no_answer(histtest, tmp_path, files):
    qty = np.arange(840) % 100
    write(tmp_path / "t" / "day=2025-06-01" / "old.parquet", {"qty": qty / 2, "v": qty})
    for number, part in enumerate(np.array_split(qty, files)):
        write(tmp_path / "t" / "day=2026-01-26" / f"{number}.parquet", {"qty": part, "v": part})
    table = through_hadoop(tmp_path / "t")
    columns = histtest("profile", *table, "--where", "day = '2026-01-26' and qty >= 50").result["columns"]
    assert [(each["column"], each["rows"]["total"]) for each in columns] == [("qty", 400), ("v", 400), ("day", 400)]
    assert "'qty' is double in" in histtest("profile", *table, "--where", "qty is null").error
    assert seen(histtest("test", *table, *QUICK, "-c", "v")) == (1680, "0", "99")
    (tmp_path / "t" / "day=2026-01-26" / "1.parquet").write_bytes(b"PAR1 cut short")
    assert "1.parquet is corrupt" in histtest("test", *table, *V).error


FILTERS = [
    "day = 2 and v > 3",
    "(day = 1 or day = 3) and (v between 1 and 12 and day between 1 and 2)",
    "day = 1 and v = 10 or day = 2 and v = 21",
    "day = 1 or v = 21",
    "not (day = 1 and v = 10)",
    "case when day = 1 and v = 10 then true else day = 3 end and v > 0",
    "id = 0 and day > 1 -- and day > 2",
    "concat('a) and day = 1 and (', v) like 'a%' and day >= 2",
    "day = 1 or user = 'bob'",
    "case when end = 1 and day = 2 and v > 0 then false else true end",
    "v > 0 /* a /* b */ and day = 1 and */",
    "day = 1 and rand(1) < 2 and v is not null",
]


def test_leaving_out_partitions_first_keeps_the_rows_that_spark_would(histtest, spark, tmp_path):
    others = {"id": [1, 0, 0, 1], "user": ["al", "bob"] * 2, "end": [0, 1, 0, 0]}
    for day in (1, 2, 3):
        write(tmp_path / f"day={day}" / "f.parquet", {"v": 10 * day + np.arange(4), **others})
    for where in FILTERS:
        due = [row.v for row in spark.read.parquet(str(tmp_path)).where(where).collect()]
        assert seen(histtest("test", tmp_path, *QUICK, "-c", "v", "--where", where)) == (
            len(due),
            str(min(due)),
            str(max(due)),
        ), where


CONDITIONS = st.recursive(
    st.sampled_from(["a", "b", "x", "y"]),
    lambda inner: st.tuples(
        st.sampled_from(["{} and {}", "{} or {}", "({} or {})", "not ({} and {})"]), inner, inner
    ).map(lambda parts: parts[0].format(*parts[1:])),
)


@given(CONDITIONS, st.fixed_dictionaries(dict.fromkeys("abxy", st.booleans())))
def test_the_condition_on_partitions_holds_wherever_the_filter_does(condition, row):
    """a and b are partition columns. These conditions mean the same in Python."""
    implied = implied_condition(condition, lambda part: not {"x", "y"} & set(part))
    assert implied is None or eval(implied, {"a": row["a"], "b": row["b"]}) >= eval(condition, dict(row))


def test_two_folders_never_merge_and_a_padded_month_stays_a_number(either, tmp_path):
    for folder in ("store=007/month=01", "store=7/month=02"):
        write(tmp_path / folder / "f.parquet", {"v": [1]})
    results = either("test", tmp_path, *V, "--group-by", "store", "--group-by", "month").results
    assert [each["group"] for each in results] == [{"store": "007", "month": "1"}, {"store": "7", "month": "2"}]


@pytest.mark.parametrize("group", [[], ["--group-by", "store"]], ids=["as a column", "as groups"])
def test_against_codes_the_names_of_folders_are_codes(either, tmp_path, group):
    table = pa.table({"store": ["007", "012", "120"] * 1000, "v": [1] * 3000})
    pq.write_to_dataset(table, tmp_path / "folders", ["store"])
    pq.write_table(table, tmp_path / "codes")
    for old, new in (("folders", "codes"), ("codes", "folders")):
        either("profile", tmp_path / old, *group, "--output", tmp_path / "old.json")
        for baseline in (["--baseline", tmp_path / "old.json"], ["--baseline-source", tmp_path / old]):
            results = either("drift", tmp_path / new, *baseline, *group).results
            assert [each["verdict"] for each in results] == ["accept"] * (3 if group else 2), (old, baseline)


@pytest.fixture
def jvm_calls(monkeypatch):
    """Those that do more than let go of an object."""
    calls, send = [], JavaClient.send_command

    def counting(client, command, *more, **named):
        calls.extend([command] * (not command.startswith("m\n")))
        return send(client, command, *more, **named)

    monkeypatch.setattr(JavaClient, "send_command", counting)
    return calls


def test_hadoop_gives_the_local_disks_answers_in_calls_that_grow_with_neither_files_nor_bytes(
    spark, tmp_path, jvm_calls
):
    storage, counts = HadoopStorage(spark), []
    for files, size in ((1, 10), (300, 5_000_000)):
        folder, content = tmp_path / f"a, b={files}%20", np.random.default_rng(0).bytes(size)
        folder.mkdir()
        for number in range(files):
            (folder / f"{number}; {number}").write_bytes(b"" if number else content)
        jvm_calls.clear()
        listed, read = storage.children(f"file:{folder}"), read_bytes(storage, f"file:{folder}/0; 0")
        counts.append(len(jvm_calls))
        assert sorted(each[:3] for each in listed) == [each[:3] for each in LocalStorage().children(str(folder))]
        assert read == content
        with storage.open(storage.entry(f"file:{folder}/0; 0")) as raw:
            assert (raw.seek(-7, 2), raw.read(99), raw.seek(2), raw.read(size // 2)) == (
                size - 7,
                content[-7:],
                2,
                content[2 : 2 + size // 2],
            )
    assert 0 < counts[1] <= counts[0]

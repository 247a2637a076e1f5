"""A Spark that forbids what it does not document must give the same verdicts."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from py4j.java_gateway import JavaMember
from py4j.protocol import Py4JError

from spark_histtest import histogram_test
from spark_histtest._engines.spark import snapshot
from spark_histtest._engines.spark.tester import first_pass
from spark_histtest._io.places.arrow_storage import ArrowStorage
from spark_histtest._io.places.paths import Files
from spark_histtest._io.places.storage import read_bytes, write_bytes

NOTES = {
    "toArrowBatchRdd": "hand Arrow batches to an RDD",
    "toRdd": "count partitions",
    "optimizedPlan": "read the query's plan",
    "internalCreateDataFrame": "read the query's plan",
    "getIterator": "read a listing at once",
    "newHadoopConf": "use Hadoop's file systems",
}


@pytest.fixture
def forbid(monkeypatch):
    """As a shared cluster does, in the gateway to its JVM."""
    call = JavaMember.__call__

    def forbidding(names):
        def guarded(member, *arguments):
            if member.name in names:
                raise Py4JError(f"py4j.security.Py4JSecurityException: Method {member.name} is not whitelisted")
            return call(member, *arguments)

        monkeypatch.setattr(JavaMember, "__call__", guarded)

    return forbidding


@pytest.fixture
def table(tmp_path):
    flat = np.random.default_rng(0).integers(0, 1000, 30_000)
    (tmp_path / "t [1]").mkdir()
    pq.write_table(pa.table({"flat": flat, "comb": 2 * flat}), tmp_path / "t [1]" / "{a}.parquet")
    return tmp_path / "t [1]"


@pytest.mark.parametrize("name", NOTES)
def test_each_fallback_is_taken_by_itself_with_a_note(histtest, table, forbid, monkeypatch, name):
    if name == "internalCreateDataFrame":  # it pins the version of a lake table
        monkeypatch.setattr(snapshot, "_nature", lambda node: "versioned")
    words = ["test", table, "-c", "comb", "-k", 1, "--verbose"]
    if name == "getIterator":  # on a local disk, only a filter on files needs Spark's listing
        words += ["--option", "pathGlobFilter=*.parquet"]
    usual = histtest(*words)
    forbid([name])
    said = histtest(*words)
    assert (said.result, usual.err) == (usual.result, "")
    assert said.err.count(f"does not let us {NOTES[name]}") == 1


def test_the_first_rows_and_so_the_result_are_the_same_by_the_public_route(
    spark, tmp_path, forbid, monkeypatch, caplog
):
    monkeypatch.setattr(first_pass, "CHEAP_ROWS", 1000)
    for part in range(2):
        pq.write_table(
            pa.table({"v": np.random.default_rng(part).integers(0, 10**5, 200_000)}), tmp_path / f"{part}.parquet"
        )
    frame = spark.read.parquet(str(tmp_path))
    with caplog.at_level("INFO", "spark_histtest"):
        usual = histogram_test(frame, "v", k=1, max_samples=150_000, seed=0)
        assert "does not let us" not in caplog.text
        forbid(["takeAsync"])
        assert histogram_test(frame, "v", k=1, max_samples=150_000, seed=0) == usual
    assert "does not let us read chosen partitions" in caplog.text


def test_all_of_them_at_once(histtest, command, table, forbid, tmp_path):
    forbid(NOTES)
    assert [each["verdict"] for each in histtest("test", table, "-c", "flat", "-c", "comb", "-k", 1).results] == [
        "accept",
        "reject",
    ]
    assert {each["verdict"] for each in histtest("drift", table, "--baseline-where", "true").results} == {"accept"}
    said = command("doctor", table, "--output", tmp_path / "out" / "r.json")
    assert (said.status, said.out.count("\nslow "), list((tmp_path / "out").iterdir())) == (0, 5, [])


def test_the_doctor_names_what_is_wrong_and_goes_on(spark, command, table):
    said = command("doctor", table / "missing", "--output", table / "{a}.parquet" / "r.json")
    states = [line.split(":")[0].split(maxsplit=1) for line in said.out.splitlines()]
    assert (said.status, states[-2:]) == (2, [["FAIL", "source"], ["FAIL", "output"]])
    assert all(part in said.out for part in (f"pyarrow {pa.__version__}", "every fast path", "check its spelling"))


def test_arrows_file_systems_do_what_hadoops_do(tmp_path):
    root = tmp_path.as_uri()
    storage = ArrowStorage(root)
    for name, content in (("a/1.json.gz", b"old"), ("a/1.json.gz", b"new"), ("b/2.json.gz", b""), ("c/3.json.gz", b"")):
        write_bytes(storage, f"{root}/{name}", content)
    assert read_bytes(storage, f"{root}/a/1.json.gz") == (tmp_path / "a" / "1.json.gz").read_bytes() == b"new"
    assert [file.name for file in Files(storage, f"{root}/{{a,b}}/*.gz").data()] == ["1.json.gz", "2.json.gz"]
    storage.remove(f"{root}/a/1.json.gz")
    assert [file.path for file in Files(storage, f"{root}/*").data()] == [f"{root}/b/2.json.gz", f"{root}/c/3.json.gz"]

"""A Spark Connect server in a process of its own."""

import sys

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyspark.errors import AnalysisException
from pyspark.sql.connect.dataframe import DataFrame
from pyspark.sql.connect.session import SparkSession

from spark_histtest import HisttestError, drift, histogram_test, histogram_test_many, select_histogram
from spark_histtest.generators import gaps, planted_histogram
from tests.integration.support import SPARK_HOME, background, free_port, listening, results_in, run, wait_for

SOURCE = planted_histogram(2 * 10**8, 3, seed=1)  # its sample is too large for one task


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    port = free_port()
    settings = {
        "connect.grpc.binding.address": "127.0.0.1",
        "connect.grpc.binding.port": port,
        "ui.enabled": "false",
        "sql.shuffle.partitions": 4,
    }
    words = [SPARK_HOME / "bin" / "spark-submit", "--master", "local[2]", "--driver-memory", "2g"]
    words += [f"--conf=spark.{key}={value}" for key, value in settings.items()]
    words += ["--class", "org.apache.spark.sql.connect.service.SparkConnectServer", "spark-internal"]
    with background(words, tmp_path_factory.mktemp("connect") / "server.log"):
        wait_for(lambda: listening(port))
        yield f"sc://127.0.0.1:{port}"


@pytest.fixture
def remote(url, monkeypatch):
    monkeypatch.setenv("SPARK_CONNECT_MODE_ENABLED", "1")  # as the builder would, but only for this test
    session = SparkSession(url)
    yield session
    session.stop()


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path, rng = tmp_path_factory.mktemp("table") / "t.parquet", np.random.default_rng(0)
    columns = {
        "steps": SOURCE(5_000_000, rng),
        "comb": gaps(10**4, 3, 1)(5_000_000, rng),
        "g": np.arange(5_000_000) % 3,
    }
    pq.write_table(pa.table(columns), path, row_group_size=10**6)
    return str(path)


@pytest.fixture
def no_caching(monkeypatch):
    """As some hosted services answer. An open-source server has no such switch."""

    def refuse(self, *_):
        raise AnalysisException("PERSIST TABLE is not supported")

    def forbid():
        monkeypatch.setattr(DataFrame, "persist", refuse)

    return forbid


def test_the_result_is_the_same_with_rdds_over_connect_and_without_caching(spark, request, table, no_caching):
    def result(session):
        return histogram_test(session.read.parquet(table), "steps", k=3, seed=1)

    with_rdds, remote = result(spark), request.getfixturevalue("remote")
    over_connect = result(remote)
    assert over_connect.verdict == "accept"
    assert SOURCE.distance(over_connect.histogram) <= over_connect.distance.upper
    assert with_rdds == over_connect
    no_caching()
    assert result(remote) == over_connect


def test_groups_text_and_exact_counts(remote, table):
    frame = remote.read.parquet(table)
    assert [each.verdict for each in histogram_test_many(frame, "comb", group_by="g", k=2, seed=1)] == ["reject"] * 3
    assert {each.verdict for each in drift(frame, baseline=frame.where("g = 0"), exclude="g", seed=1)} == {"accept"}
    assert select_histogram(remote.range(900).selectExpr("string(id) AS v"), "v", method="exact").distance == (0, 0)


def test_rows_that_change_between_reads_are_kept_once_or_refused(remote, no_caching):
    frame = remote.range(30_000).selectExpr("pmod(xxhash64(java_method('java.util.UUID', 'randomUUID')), 100) AS v")
    assert histogram_test(frame, "v", k=1, delta=1e-9).verdict == "accept"
    no_caching()
    with pytest.raises(HisttestError, match="the rows changed between two reads"):
        histogram_test(frame, "v", k=1)


def test_the_command_line(url, table, tmp_path):
    (tmp_path / "v.csv").write_text("v\n" + "1\n2\n" * 2000)
    command = [sys.executable, "-m", "spark_histtest", "test", "--remote", url, "-k", 1, "--seed", 1, "--json"]
    output = run([*command, table, "-c", "comb", "--output", "r.json"], tmp_path) + run(
        [*command, "v.csv", "-c", "v"], tmp_path
    )
    assert [each["verdict"] for each in results_in(output)] == ["reject", "accept"]
    assert results_in((tmp_path / "r.json").read_text()) == results_in(output)[:1]
    run([*command, table, "-c", "comb", "--where", "nope > 1"], tmp_path, status=2)


def test_the_command_samples_files_and_a_dataframe_is_read_whole(url, remote, tmp_path):
    (folder := tmp_path / "files").mkdir()
    for number in range(200):
        pq.write_table(
            pa.table({"v": np.random.default_rng(number).integers(0, 50, 1500)}), folder / f"{number}.parquet"
        )
    words = ["test", folder, "-c", "v", "-k", 1, "--epsilon", 0.4, "--sample-files", "--seed", 1, "--json"]
    (result,) = results_in(run([sys.executable, "-m", "spark_histtest", *words, "--remote", url], tmp_path))
    assert (result["verdict"], result["files"]["read"] < 100) == ("accept", True)
    whole = histogram_test(remote.read.parquet(str(folder)), "v", k=1, epsilon=0.4, sample_files=True, seed=1)
    assert (whole.rows["total"], "The whole table was read" in whole.notes[-1]) == (300_000, True)

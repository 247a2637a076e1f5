"""A small driver finishes, and one that dies says why."""

import json
import subprocess
import sys

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from benchmarks.support import wide_table
from tests.integration.support import JOB, SPARK_HOME, background, environment, run, wait_for

SUBMIT = SPARK_HOME / "bin" / "spark-submit", "--master", "local[2]", "--conf", "spark.ui.enabled=false"


def long_labels(folder):
    urls = pa.array([f"https://shop.example.com/catalogue/garden-and-outdoor/item/{at:05}" for at in range(200)])
    for part in range(16):
        codes = np.random.default_rng(part).integers(0, 200, 10**6)
        pq.write_table(pa.table({"shop": np.arange(10**6) % 1000, "url": urls.take(codes)}), folder / f"{part}.parquet")
    return ["--group-by", "shop"]


def many_columns(folder):
    pq.write_table(wide_table(1000, 1000), folder / "wide.parquet")
    return []


@pytest.mark.parametrize("write", [long_labels, many_columns])
def test_profile_finishes_with_a_driver_of_one_gigabyte(tmp_path, write):
    (table := tmp_path / "table").mkdir()
    run([*SUBMIT, "--driver-memory", "1g", JOB, "profile", table, *write(table), "--output", "p.json"], tmp_path)
    assert len(json.loads((tmp_path / "p.json").read_text())["columns"]) == 1000


def test_a_users_own_session_of_one_gigabyte_needs_no_setting(tmp_path):
    long_labels(tmp_path)
    program = f"""
from pyspark.sql import SparkSession
from spark_histtest import profile
spark = SparkSession.builder.master("local[2]").config("spark.driver.memory", "1g").config("spark.ui.enabled", "false")
print(len(profile(spark.getOrCreate().read.parquet("{tmp_path}"), group_by="shop").to_dict()["columns"]))
"""
    assert run([sys.executable, "-c", program], tmp_path).split()[-1] == "1000"


@pytest.mark.parametrize("by_spark_submit", [True, False])
def test_a_jvm_that_runs_out_of_memory_says_so(tmp_path, by_spark_submit):
    pq.write_table(pa.table({"v": range(10)}), tmp_path / "t.parquet")
    words = ["test", "t.parquet", "-c", "v", "-k", 1, "--where", "length(repeat('x', 1500000000 + int(v))) > 0"]
    direct = [sys.executable, "-m", "spark_histtest", *words, "--conf", "spark.driver.memory=600m"]
    command = [*SUBMIT, "--driver-memory", "600m", JOB, *words] if by_spark_submit else direct
    said = subprocess.run(list(map(str, command)), capture_output=True, text=True, cwd=tmp_path, env=environment())
    assert (said.returncode != 0, "OutOfMemoryError" in said.stdout + said.stderr) == (True, True)
    assert by_spark_submit or "raise spark.driver.memory" in said.stderr.splitlines()[-1]


def test_a_jvm_that_is_killed_is_named(tmp_path):
    pq.write_table(pa.table({"v": range(10)}), tmp_path / "t.parquet")
    slow = "reflect('java.lang.Thread', 'sleep', 60000 + v) is null"
    words = [sys.executable, "-m", "spark_histtest", "test", "t.parquet", "-c", "v", "-k", 1, "--where", slow]
    with background(words, log := tmp_path / "log") as process:
        wait_for(lambda: "s]" in log.read_text())  # its progress
        (jvm,) = psutil.Process(process.pid).children()
        jvm.kill()
        assert process.wait(60) == 2
    assert "Spark's JVM was killed by signal 9" in log.read_text().splitlines()[-1]

"""A standalone master with two workers, whose Python lacks this package."""

import json
import re
import shutil
import site
import subprocess
import sys
import venv
from contextlib import ExitStack

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from spark_histtest.generators import planted_histogram
from tests.integration.support import JOB, ROOT, SPARK_HOME, background, environment, free_port, listening, wait_for


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    home, port = tmp_path_factory.mktemp("cluster"), free_port()
    venv.create(home / "bare", symlinks=True)
    python = home / "bare" / "bin" / "python"
    # A plain path brings numpy and pyarrow, but not the editable install's finder.
    next((home / "bare").glob("lib/*/site-packages")).joinpath("libraries.pth").write_text(site.getsitepackages()[0])
    assert subprocess.run(
        [python, "-c", "import spark_histtest"], cwd=home, env=environment(), capture_output=True
    ).returncode
    start, url = [SPARK_HOME / "bin" / "spark-class"], f"spark://127.0.0.1:{port}"
    with ExitStack() as running:
        words = [
            *start,
            "org.apache.spark.deploy.master.Master",
            "--host",
            "127.0.0.1",
            "--port",
            port,
            "--webui-port",
            free_port(),
        ]
        running.enter_context(
            background(words, home / "master.log", SPARK_MASTER_OPTS="-Dspark.master.rest.enabled=false")
        )
        wait_for(lambda: listening(port))
        words = [*start, "org.apache.spark.deploy.worker.Worker", "--host", "127.0.0.1", "--cores", 1, "--memory", "2g"]
        workers = [
            running.enter_context(
                background([*words, "--work-dir", home / name, "--webui-port", free_port(), url], home / f"{name}.log")
            )
            for name in ("one", "two")
        ]
        wait_for(lambda: (home / "master.log").read_text().count("Registering worker") == 2)
        yield url, python, workers


def executors(workers):
    return [
        child for worker in workers for child in psutil.Process(worker.pid).children() if child.status() != "zombie"
    ]


def test_killing_an_executor_changes_nothing_and_executors_need_no_install(cluster, tmp_path):
    url, python, workers = cluster
    source = planted_histogram(10**8, 5, seed=1)
    (tmp_path / "table").mkdir()
    for part in range(8):
        pq.write_table(
            pa.table({"v": source(2_000_000, np.random.default_rng(part))}), tmp_path / "table" / f"{part}.parquet"
        )
    shutil.copy(JOB, tmp_path)
    archive = shutil.make_archive(str(tmp_path / "package"), "zip", ROOT, "spark_histtest")

    def submit(name, driver, kill_at):
        words = [
            SPARK_HOME / "bin" / "spark-submit", "--properties-file", ROOT / "conf" / "standalone.conf",
            "--master", url,
            "--executor-cores", 1, "--executor-memory", "1g", "--conf", "spark.driver.host=127.0.0.1",
            "--conf", "spark.ui.enabled=false", "--conf", "spark.sql.files.minPartitionNum=8",
            "--conf", f"spark.pyspark.python={python}", *driver, JOB.name,
            "test", tmp_path / "table", "-c", "v", "-k", 5, "--seed", 7, "--verbose", "--output", f"{name}.json",
        ]  # fmt: skip
        log = tmp_path / f"{name}.log"
        with background(words, log) as job:
            for moment in kill_at:
                wait_for(lambda moment=moment: re.search(moment, log.read_text(), re.DOTALL) or job.poll() is not None)
                min(executors(workers), key=psutil.Process.create_time).kill()
            assert job.wait(600) == 0, log.read_text()[-4000:]
        assert log.read_text().count("Lost executor") >= len(kill_at)
        return json.loads((tmp_path / f"{name}.json").read_text())

    calm = submit("calm", ["--py-files", archive], [])
    installed = ["--conf", f"spark.pyspark.driver.python={sys.executable}"]
    in_the_scan, between_looks = "Starting job: treeAggregate.*Finished task", "(Starting job: treeAggregate.*?){3}"
    disturbed = submit("disturbed", installed, [in_the_scan, between_looks])
    assert calm["verdict"] == "accept"
    assert disturbed == calm

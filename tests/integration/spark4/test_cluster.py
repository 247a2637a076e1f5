"""A standalone master with two workers, whose Python lacks this package."""

import re
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest

from spark_histtest import profile
from spark_histtest.generators import planted_histogram
from tests.integration.support import (
    JOB,
    ROOT,
    SPARK_HOME,
    background,
    environment,
    results_in,
    standalone_master,
    wait_for,
)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    home = tmp_path_factory.mktemp("cluster")
    venv.create(home / "bare", symlinks=True)
    python = home / "bare" / "bin" / "python"
    # A plain path brings numpy and pyarrow, but not the editable install's finder.
    next((home / "bare").glob("lib/*/site-packages")).joinpath("libraries.pth").write_text(site.getsitepackages()[0])
    assert subprocess.run(
        [python, "-c", "import spark_histtest"], cwd=home, env=environment(), capture_output=True
    ).returncode
    with standalone_master(home) as (url, workers):
        yield url, python, workers


def executors(workers):
    return [
        child for worker in workers for child in psutil.Process(worker.pid).children() if child.status() != "zombie"
    ]


@pytest.fixture
def submit(cluster, tmp_path):
    """Runs a command by spark-submit, and kills the oldest executor each time that its log shows a moment."""
    url, python, workers = cluster
    shutil.copy(JOB, tmp_path)

    def run(words, kill_at=(), status=0, driver=None, python=python):
        start = [
            SPARK_HOME / "bin" / "spark-submit", "--properties-file", ROOT / "conf" / "standalone.conf",
            "--master", url,
            "--executor-cores", 1, "--executor-memory", "1g", "--conf", "spark.driver.host=127.0.0.1",
            "--conf", "spark.ui.enabled=false", "--conf", "spark.sql.files.minPartitionNum=8",
            "--conf", f"spark.pyspark.python={python}",
            *(driver or ["--conf", f"spark.pyspark.driver.python={sys.executable}"]), JOB.name,
        ]  # fmt: skip
        log, output = tmp_path / "job.log", tmp_path / "results.json"
        output.unlink(missing_ok=True)
        with background([*start, *words, "--verbose", "--output", output], log) as job:
            for moment in kill_at:
                wait_for(lambda moment=moment: re.search(moment, log.read_text(), re.DOTALL) or job.poll() is not None)
                min(executors(workers), key=psutil.Process.create_time).kill()
            assert job.wait(600) == status, log.read_text()[-4000:]
        assert log.read_text().count("Lost executor") >= len(kill_at)
        return results_in(output.read_text()) if output.exists() else log.read_text()

    return run


def write(folder, draw):
    folder.mkdir()
    for part in range(8):
        pq.write_table(pa.table(draw(np.random.default_rng(part))), folder / f"{part}.parquet")
    return folder


IN_THE_SCAN, BETWEEN_ROUNDS = "Starting job: treeAggregate.*Finished task", "(Starting job: treeAggregate.*?){3}"


def test_killing_an_executor_changes_nothing_and_executors_need_no_install(submit, tmp_path):
    source = planted_histogram(4 * 10**8, 5, seed=1)  # its sample is too large for one task
    words = (
        "test",
        write(tmp_path / "table", lambda rng: {"v": source(2_000_000, rng)}),
        "-c",
        "v",
        "-k",
        5,
        "--seed",
        7,
    )
    archive = shutil.make_archive(str(tmp_path / "package"), "zip", ROOT, "spark_histtest")
    calm = submit(words, driver=["--py-files", archive])
    assert calm[0]["verdict"] == "accept"
    assert submit(words, [IN_THE_SCAN, BETWEEN_ROUNDS]) == calm


def test_a_hash_and_a_drift_are_judged_while_an_executor_dies(submit, tmp_path):
    def draw(rng):
        return {"hash": rng.integers(0, 2**63, 500_000) & ~(1 << 17), "amount": rng.normal(size=500_000)}

    table, old = write(tmp_path / "table", draw), pa.table(draw(np.random.default_rng(9)))
    (hashed,) = submit(["test", table, "-c", "hash", "-k", 1, "--seed", 7], [IN_THE_SCAN])
    assert (hashed["evidence"][0]["text"], hashed["rows"]["total"]) == ("Bit 17 is always 0.", 4_000_000)
    (tmp_path / "old.json").write_text(profile(old.set_column(1, "amount", pc.add(old["amount"], 1)), seed=1).to_json())
    moved = submit(["drift", table, "--baseline", tmp_path / "old.json", "--seed", 7], [IN_THE_SCAN])
    assert [(each["verdict"], each["rows"]["total"]) for each in moved] == [
        ("accept", 4_000_000),
        ("reject", 4_000_000),
    ]


def test_the_doctor_names_the_package_that_the_workers_lack(submit, tmp_path):
    venv.create(tmp_path / "lacking", symlinks=True)
    own = next((tmp_path / "lacking").glob("lib/*/site-packages"))
    for entry in Path(site.getsitepackages()[0]).iterdir():
        if not entry.name.startswith(("pyarrow", "__editable__")):
            (own / entry.name).symlink_to(entry)
    said = submit(["doctor"], status=2, python=tmp_path / "lacking" / "bin" / "python")
    assert re.search(r"FAIL executors: Python [\d.]+, numpy [\d.]+, .*no pyarrow; install pyarrow>=14", said)
    assert "ok   output" in said

"""Real processes on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import pyspark

ROOT = Path(__file__).parent.parent.parent
SPARK_HOME = Path(pyspark.__file__).parent
JOB = ROOT / "jobs" / "histtest_job.py"


def environment(**changes):
    """Without anything that would let a process see the checkout. None unsets a variable."""
    usual = {"PYTHONPATH": None, "SPARK_HOME": str(SPARK_HOME), "PYSPARK_PYTHON": sys.executable}
    return {name: value for name, value in (os.environ | usual | changes).items() if value is not None}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)
    return found


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def background(words, log, **changes):
    with open(log, "w") as output:
        process = subprocess.Popen(
            list(map(str, words)),
            stdout=output,
            stderr=output,
            cwd=log.parent,
            env=environment(**changes),
            start_new_session=True,
        )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def run(words, cwd, status=0, **changes):
    said = subprocess.run(
        list(map(str, words)), capture_output=True, encoding="utf-8", cwd=cwd, env=environment(**changes), timeout=900
    )
    assert said.returncode == status, said.stdout[-3000:] + said.stderr[-3000:]
    return said.stdout


def results_in(output):
    """spark-submit mixes the job's two streams."""
    return [json.loads(line) for line in output.splitlines() if line.startswith('{"schema_version"')]


@contextmanager
def standalone_master(home):
    """With two workers of one core. Gives its URL, and their processes."""
    port = free_port()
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
        yield url, workers

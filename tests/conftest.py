import json
import os
import sys
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from spark_histtest._cli.main import main

os.environ |= {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable, "OPENBLAS_NUM_THREADS": "1"}
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_make_parametrize_id(val, argname):
    """pytest would spell bytes out. They can hold the time, and then two processes name one test differently."""
    if isinstance(val, bytes):
        pytest.fail(f"{argname} holds bytes; give these cases names, with ids=", pytrace=False)


@pytest.fixture(scope="session", autouse=True)
def _fixed_default_seed():
    """For the calls that name none."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("secrets.randbits", lambda bits: 1)
        yield


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    from pyspark.sql import SparkSession

    from spark_histtest._cli.jvm import ensure_java

    ensure_java()
    home = tmp_path_factory.mktemp("spark")
    chosen = {
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "OFF",
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(home / "warehouse"),
        "spark.driver.extraJavaOptions": f"-Dderby.system.home={home} -XX:TieredStopAtLevel=1 -XX:+UseSerialGC",
    }
    session = SparkSession.builder.master("local[2]").config(map=chosen).getOrCreate()
    yield session
    session.stop()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@dataclass
class Said:
    status: int
    out: str
    err: str

    @property
    def results(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def result(self):
        (result,) = self.results
        return result

    @property
    def error(self):
        assert self.status == 2, self.out + self.err
        assert self.err.count("\n") == 1, self.err
        assert self.err.startswith("histtest: error: ")
        return self.err


@pytest.fixture
def command(capsys):
    """Runs the command line in this process."""

    def run(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        return Said(status, *capsys.readouterr())

    return run


@pytest.fixture
def histtest(spark, command):
    """Runs a command on the shared Spark context, seeded and with JSON output."""
    return lambda name, *words: command(name, "--json", "--quiet", "--seed", 1, "--engine", "spark", *words)


@pytest.fixture(params=["local", "spark"])
def either(request, command):
    """The same on each engine in turn."""
    if request.param == "spark":
        request.getfixturevalue("spark")
    return lambda name, *words: command(name, "--json", "--quiet", "--seed", 1, "--engine", request.param, *words)

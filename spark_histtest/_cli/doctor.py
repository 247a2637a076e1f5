"""The command `doctor`, which checks that a Spark cluster is ready for a first run.

It checks the versions on the driver and on the executors, and runs a tiny test whose verdict is known. If the user
names a source or an output, it also reads a row of the one and writes a file beside the other.
"""

from __future__ import annotations

import argparse
import json
import re
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from pyspark.sql import SparkSession
from pyspark.sql import functions as F

from spark_histtest._api.histograms import histogram_test
from spark_histtest._cli import exit_status
from spark_histtest._cli.inputs import request_of
from spark_histtest._cli.session import SparkEngine, spark_session
from spark_histtest._engines.spark.failures import explaining_failures
from spark_histtest._engines.spark.internals import reporting_fallbacks
from spark_histtest._engines.spark.tester.first_pass import first_rows
from spark_histtest._errors import DataError, HisttestError
from spark_histtest._io.places.storage import explaining_os_errors, hidden_name, write_bytes
from spark_histtest._results.model import REJECT
from spark_histtest._results.text.common import printable
from spark_histtest._secrets import redacted
from spark_histtest._version import __version__

_OLDEST_VERSIONS = {"numpy": (1, 23), "pandas": (1, 5), "pyarrow": (14, 0)}  # as in pyproject.toml
_PROBE_TASKS = 16  # so that most executors of a small cluster get one
_TINY_DOMAIN = 20_000
_LONGEST_QUOTE = 300  # characters of another program's error
_OK, _SLOW, _FAIL = "ok", "slow", "FAIL"


class _Diagnosis(NamedTuple):
    """One line of the output."""

    state: str  # _OK, _SLOW or _FAIL
    text: str


_HealthCheck = Callable[[], Iterator[_Diagnosis]]


def doctor(arguments: argparse.Namespace) -> int:
    """Run every health check, print its findings, and return the exit status."""
    failed = False
    with spark_session(arguments, catalog=bool(arguments.table)) as spark:
        engine = SparkEngine(spark)
        checks: dict[str, _HealthCheck] = {
            "driver": partial(_check_driver, spark),
            "executors": partial(_check_executors, spark),
            "a tiny test": partial(_check_tiny_test, engine),
        }
        if arguments.source or arguments.table or arguments.format:
            checks["source"] = partial(_check_source, engine, arguments)
        if arguments.output:
            checks["output"] = partial(_check_output, engine, arguments.output)
        for name, check in checks.items():
            for state, text in _run_catching_errors(check):
                failed |= state == _FAIL
                print(printable(redacted(f"{state:<5}{name}: {text}")), flush=True)
    return exit_status.BAD_INPUT if failed else exit_status.SUCCESS


def _run_catching_errors(check: _HealthCheck) -> Iterator[_Diagnosis]:
    """The findings of one check. An error becomes a finding too, so that it does not stop the other checks."""
    try:
        with explaining_failures():
            yield from check()
    except HisttestError as error:
        yield _Diagnosis(_FAIL, str(error))
    except Exception as error:
        cause = _root_cause(error)[:_LONGEST_QUOTE]
        yield _Diagnosis(_FAIL, f"{cause}; mend the failures above first, or read Spark's log with --verbose")


def _root_cause(error: Exception) -> str:
    """The last line that names an exception in the stack traces of a message, or else its first line."""
    causes = re.findall(r"(?m)^\S*(?:Error|Exception): .+", str(error))
    return causes[-1] if causes else str(error).strip().partition("\n")[0]


def _check_driver(spark: SparkSession) -> Iterator[_Diagnosis]:
    yield _Diagnosis(_OK, f"Spark {spark.version}, Python {sys.version.split()[0]}, spark-histtest {__version__}")


def _check_executors(spark: SparkSession) -> Iterator[_Diagnosis]:
    """A finding for each distinct set of versions on the executors. It fails if a package is missing or too old."""

    def installed_versions(_: int) -> str:
        """The versions as JSON. Executors may lack this package, so the function imports all that it needs."""
        import importlib
        import json
        import sys

        versions: dict[str, str | None] = {"Python": sys.version.split()[0]}
        for name in ("numpy", "pandas", "pyarrow"):
            try:
                versions[name] = importlib.import_module(name).__version__
            except Exception:  # a package that is there but broken is as bad
                versions[name] = None
        return json.dumps(versions)

    probe = F.udf(installed_versions, "string", useArrow=False)
    answers = spark.range(0, _PROBE_TASKS, 1, _PROBE_TASKS).select(probe("id")).collect()
    for answer in sorted({row[0] for row in answers}):
        yield _diagnose_versions(json.loads(answer))


def _diagnose_versions(versions: dict[str, str | None]) -> _Diagnosis:
    installed = ", ".join(f"{name} {version}" if version else f"no {name}" for name, version in versions.items())
    requirements = [
        f"{name}>={major}.{minor}"
        for name, (major, minor) in _OLDEST_VERSIONS.items()
        if _major_and_minor(versions[name]) < (major, minor)
    ]
    if not requirements:
        return _Diagnosis(_OK, installed)
    remedy = f"install {' '.join(requirements)} there, or point PYSPARK_PYTHON at a Python that has that"
    return _Diagnosis(_FAIL, f"{installed}; {remedy}")


def _major_and_minor(version: str | None) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version or "")[:2]))


def _check_tiny_test(engine: SparkEngine) -> Iterator[_Diagnosis]:
    """Test that the even numbers are rejected as not flat, and report each fast path that the cluster forbids."""
    spark = engine.spark
    fallbacks: list[str] = []
    with reporting_fallbacks(fallbacks.append):
        # A fast path is a call into Spark's JVM that a cluster may forbid. These two calls try those that a test on a
        # small table does not reach.
        engine.storage(".")
        first_rows(spark.range(0, _TINY_DOMAIN, step=1, numPartitions=2))
        even_numbers = spark.range(0, _TINY_DOMAIN, step=2, numPartitions=4)
        result = histogram_test(even_numbers, "id", k=1, seed=1)
    if result.verdict != REJECT:
        raise DataError(f"the even numbers were not rejected ({result.reason}); report this, with the versions above")
    yield _Diagnosis(_OK, "the even numbers are rejected, as they should be")
    for note in fallbacks:
        remedy = "for speed, use a cluster that allows calls into its JVM"
        yield _Diagnosis(_SLOW, f"{note}. Verdicts are the same; {remedy}")
    if not fallbacks:
        yield _Diagnosis(_OK, "every fast path works, of those that this kind of session has")


def _check_source(engine: SparkEngine, arguments: argparse.Namespace) -> Iterator[_Diagnosis]:
    """Read every column of one row of the user's table."""
    with engine.reading():
        frame = engine.read(request_of(arguments))
        # Only a hash comes back: Python may not be able to hold every type.
        if not frame.limit(1).select(F.xxhash64(F.to_json(F.struct("*")))).collect():
            raise DataError("it has no rows; check the source and any filter")
    yield _Diagnosis(_OK, f"a row of {len(frame.columns):,} columns was read")


def _check_output(engine: SparkEngine, path: str) -> Iterator[_Diagnosis]:
    """Write and remove an empty hidden file in the folder of `path`, which itself is left as it is."""
    storage = engine.storage(path)
    trial_path = re.sub(r"[^/]*$", hidden_name(), path, count=1)
    entry = storage.entry(path)
    if entry and entry.is_folder:
        raise DataError(f"{path} is a folder; name a file")
    write_bytes(storage, trial_path, b"")
    with explaining_os_errors(trial_path, "remove"):
        storage.remove(trial_path)
    yield _Diagnosis(_OK, f"a file beside {path} was written and removed")

"""The command doctor: a tiny job on the given cluster, and what a first run would trip over."""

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
from spark_histtest._cli.inputs import request_of
from spark_histtest._cli.session import SparkEngine, spark_session
from spark_histtest._engines.spark.failures import explained
from spark_histtest._engines.spark.first_rows import first_rows
from spark_histtest._engines.spark.internals import fallbacks_told
from spark_histtest._errors import DataError, HisttestError
from spark_histtest._io.places.storage import hidden_name, refusals, write_bytes
from spark_histtest._results.text.summary import printable
from spark_histtest._secrets import redacted
from spark_histtest._version import __version__

_OLDEST = {"numpy": (1, 23), "pandas": (1, 5), "pyarrow": (14, 0)}  # as in pyproject.toml
_TASKS = 16  # so that most executors of a small cluster get one


class Finding(NamedTuple):
    state: str  # ok, slow or FAIL
    text: str


def doctor(arguments: argparse.Namespace) -> int:
    failed = False
    with spark_session(arguments, catalog=bool(arguments.table)) as spark:
        engine = SparkEngine(spark)
        checks: dict[str, Callable[[], Iterator[Finding]]] = {
            "driver": partial(_driver, spark),
            "executors": partial(_executors, spark),
            "a tiny test": partial(_tiny_test, engine),
        }
        if arguments.source or arguments.table or arguments.format:
            checks["source"] = partial(_source, engine, arguments)
        if arguments.output:
            checks["output"] = partial(_output, engine, arguments.output)
        for name, check in checks.items():
            for state, text in _findings(check):
                failed |= state == "FAIL"
                print(printable(redacted(f"{state:<5}{name}: {text}")), flush=True)
    return 2 if failed else 0


def _findings(check: Callable[[], Iterator[Finding]]) -> Iterator[Finding]:
    """One check that fails does not stop the others."""
    try:
        with explained():
            yield from check()
    except HisttestError as error:
        yield Finding("FAIL", str(error))
    except Exception as error:
        causes = re.findall(r"(?m)^\S*(?:Error|Exception): .+", str(error)) or [str(error).strip().partition("\n")[0]]
        yield Finding("FAIL", f"{causes[-1][:300]}; mend the failures above first, or read Spark's log with --verbose")


def _driver(spark: SparkSession) -> Iterator[Finding]:
    yield Finding("ok", f"Spark {spark.version}, Python {sys.version.split()[0]}, spark-histtest {__version__}")


def _executors(spark: SparkSession) -> Iterator[Finding]:
    def versions(_: int) -> str:
        import importlib
        import json
        import sys

        found: dict[str, str | None] = {"Python": sys.version.split()[0]}
        for name in ("numpy", "pandas", "pyarrow"):
            try:
                found[name] = importlib.import_module(name).__version__
            except Exception:  # a package that is there but broken is as bad
                found[name] = None
        return json.dumps(found)

    probe = F.udf(versions, "string", useArrow=False)
    for text in sorted({row[0] for row in spark.range(0, _TASKS, 1, _TASKS).select(probe("id")).collect()}):
        found = json.loads(text)
        lacking = [
            f"{name}>={'.'.join(map(str, least))}" for name, least in _OLDEST.items() if _numbers(found[name]) < least
        ]
        listed = ", ".join(f"{name} {version}" if version else f"no {name}" for name, version in found.items())
        mend = f"; install {' '.join(lacking)} there, or point PYSPARK_PYTHON at a Python that has that"
        yield Finding("FAIL", listed + mend) if lacking else Finding("ok", listed)


def _numbers(version: str | None) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version or "")[:2]))


def _tiny_test(engine: SparkEngine) -> Iterator[Finding]:
    fallbacks: list[str] = []
    with fallbacks_told(fallbacks.append):
        engine.storage(".")
        first_rows(engine.spark.range(0, 20_000, 1, 2))  # only larger tables than the next need them
        result = histogram_test(engine.spark.range(0, 20_000, 2, 4), "id", k=1, seed=1)
    if result.verdict != "reject":
        raise DataError(f"the even numbers were not rejected ({result.reason}); report this, with the versions above")
    yield Finding("ok", "the even numbers are rejected, as they should be")
    for note in fallbacks:
        yield Finding("slow", f"{note}. Verdicts are the same; for speed, use a cluster that allows calls into its JVM")
    if not fallbacks:
        yield Finding("ok", "every fast path that this kind of session has works")


def _source(engine: SparkEngine, arguments: argparse.Namespace) -> Iterator[Finding]:
    with engine.reading():
        frame = engine.read(request_of(arguments))
        # Only a hash comes back: Python may not be able to hold every type.
        if not frame.limit(1).select(F.xxhash64(F.to_json(F.struct("*")))).collect():
            raise DataError("it has no rows; check the source and any filter")
    yield Finding("ok", f"a row of {len(frame.columns):,} columns was read")


def _output(engine: SparkEngine, path: str) -> Iterator[Finding]:
    storage, beside = engine.storage(path), re.sub(r"[^/]*$", hidden_name(), path, count=1)
    if (found := storage.entry(path)) and found.is_folder:
        raise DataError(f"{path} is a folder; name a file")
    write_bytes(storage, beside, b"")
    with refusals(beside, "remove"):
        storage.remove(beside)
    yield Finding("ok", f"a file beside {path} was written and removed")

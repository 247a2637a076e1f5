"""Guarding the calls into the JVM that Spark does not document.

A vendor's build may change or forbid any of them, and Spark Connect has no JVM on the client at all. So each such call
goes through `attempt`, which returns its result or, if it fails, logs a note and returns that of a public fallback.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

from spark_histtest._io.formats.spark_written import UTC_NAMES

T = TypeVar("T")

log = logging.getLogger(__name__)


def is_connect(frame_or_session: Any) -> bool:
    """Whether a DataFrame or a session belongs to Spark Connect."""
    return type(frame_or_session).__module__.startswith("pyspark.sql.connect")


def attempt(purpose: str, internal: Callable[[], T], consequence: str, fallback: Callable[[], T]) -> T:
    """The result of `internal`, or that of `fallback` if this Spark refuses the call.

    The fallback leads to the same answers, more slowly. An error that is the query's own comes up there again.
    `purpose` and `consequence` are the two halves of the note that is logged.
    """
    try:
        return internal()
    except (Py4JError, PySparkException, AttributeError, TypeError) as error:
        log.info("this Spark does not let us %s (%s), so %s", purpose, type(error).__name__, consequence)
    return fallback()


def jvm_zone(spark: SparkSession) -> str:
    """The default time zone of an executor's JVM, which is not the session's."""
    query = spark.range(1).selectExpr("reflect('java.time.ZoneId', 'systemDefault')")
    zone = attempt("ask for the JVM's time zone", lambda: query.collect()[0][0], "it is taken as UTC", lambda: "UTC")
    return plain_zone(zone)


def plain_zone(name: str) -> str:
    """The name of a time zone, with "UTC" for each of that zone's names."""
    return "UTC" if name in UTC_NAMES else name


class _ReportOnce(logging.Handler):
    """A logging handler that passes each distinct message to a function, once."""

    def __init__(self, report: Callable[[str], None]) -> None:
        super().__init__()
        self._report = report
        self._reported: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message not in self._reported:
            self._reported.add(message)
            self._report(message)


@contextmanager
def reporting_fallbacks(report: Callable[[str], None]) -> Iterator[None]:
    """Within the context, call `report` with the note of each fallback, the first time that it is taken."""
    handler = _ReportOnce(report)
    previous_level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(previous_level)

"""Calls into the JVM that Spark does not document. A vendor's build may change or forbid any of them."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from py4j.protocol import Py4JError
from pyspark.errors import PySparkException

T = TypeVar("T")

log = logging.getLogger(__name__)


def attempt(purpose: str, internal: Callable[[], T], instead: str, public: Callable[[], T]) -> T:
    """`public` gives the same answers, more slowly. An error that is the query's own comes up there again."""
    try:
        return internal()
    except (Py4JError, PySparkException, AttributeError, TypeError) as error:
        log.info("this Spark does not let us %s (%s), so %s", purpose, type(error).__name__, instead)
    return public()


class _Teller(logging.Handler):
    def __init__(self, tell: Callable[[str], None]) -> None:
        super().__init__()
        self._tell, self._told = tell, set[str]()

    def emit(self, record: logging.LogRecord) -> None:
        if (note := record.getMessage()) not in self._told:
            self._told.add(note)
            self._tell(note)


@contextmanager
def fallbacks_told(tell: Callable[[str], None]) -> Iterator[None]:
    """Each fallback that is taken, once."""
    teller, level = _Teller(tell), log.level
    log.setLevel(logging.INFO)
    log.addHandler(teller)
    try:
        yield
    finally:
        log.removeHandler(teller)
        log.setLevel(level)

"""Progress on standard error: nothing for a short run, then one live line on a terminal or plain lines in a log."""

from __future__ import annotations

import logging
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from spark_histtest._results.text.summary import printable

_QUIET_SECONDS = 2.0  # seconds before anything is shown
_LOG_AT_MOST, _LOG_AT_LEAST = 5.0, 30.0  # seconds between two lines of a log


class _Progress(logging.Handler):
    def __init__(self, spark: Any) -> None:
        super().__init__()
        self._tracker = None
        with suppress(Exception):  # only a classic session has one, and only where the cluster allows it
            self._tracker = spark.sparkContext.statusTracker()
        self._step, self._start = "opening the data", time.monotonic()
        self.done = threading.Event()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            print(printable(f"histtest: warning: {record.getMessage()}"), file=sys.stderr, flush=True)
        else:
            self._step = record.getMessage()

    def _line(self) -> str:
        tasks = ""
        with suppress(Exception):  # progress must never fail a run
            for stage in map(self._tracker.getStageInfo, self._tracker.getActiveStageIds()) if self._tracker else ():
                tasks = f" ({stage.numCompletedTasks:,} of {stage.numTasks:,} tasks)"
        return f"[{time.monotonic() - self._start:.0f}s] {self._step}{tasks}"

    def show(self) -> None:
        live, shown, at = sys.stderr.isatty(), "", 0.0
        self.done.wait(_QUIET_SECONDS)
        while not self.done.is_set():
            if live:
                print(
                    f"\r\x1b[K{self._line()[: shutil.get_terminal_size().columns - 1]}",
                    end="",
                    file=sys.stderr,
                    flush=True,
                )
            elif time.monotonic() > at + (_LOG_AT_LEAST if self._step == shown else _LOG_AT_MOST):
                shown, at = self._step, time.monotonic()
                print(self._line(), file=sys.stderr, flush=True)
            self.done.wait(0.5)
        if live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


@contextmanager
def progress(spark: Any, quiet: bool) -> Iterator[None]:
    if quiet:
        yield
        return
    logger, handler = logging.getLogger("spark_histtest"), _Progress(spark)
    thread, level = threading.Thread(target=handler.show, daemon=True), logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    thread.start()
    try:
        yield
    finally:
        handler.done.set()
        thread.join()
        logger.removeHandler(handler)
        logger.setLevel(level)

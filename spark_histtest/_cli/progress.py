"""The progress display of the command line, on standard error.

The package logs each step that it begins. Inside the context `progress`, a background thread shows the latest step,
with the time and Spark's count of tasks. A short run shows nothing. A longer one gets a line that is redrawn in place
on a terminal, or an occasional plain line in a log file.
"""

from __future__ import annotations

import logging
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from spark_histtest._results.text.common import printable

_SECONDS_BEFORE_FIRST_LINE = 2.0
_SECONDS_BETWEEN_UPDATES = 0.5
# In a log file, the time from one line to the next: if the step has changed, and if it has not.
_SECONDS_BEFORE_NEW_STEP = 5.0
_SECONDS_BEFORE_SAME_STEP = 30.0
_CLEAR_LINE = "\r\x1b[K"  # on a terminal


@contextmanager
def progress(spark: Any, quiet: bool) -> Iterator[None]:
    """A context that shows progress while its body runs, unless `quiet`. `spark` is None for the local engine."""
    if quiet:
        yield
        return
    logger = logging.getLogger("spark_histtest")
    earlier_level = logger.level
    display = _ProgressDisplay(spark)
    thread = threading.Thread(target=display.show_until_done, daemon=True)
    logger.setLevel(logging.INFO)
    logger.addHandler(display)
    thread.start()
    try:
        yield
    finally:
        display.done.set()
        thread.join()
        logger.removeHandler(display)
        logger.setLevel(earlier_level)


class _ProgressDisplay(logging.Handler):
    """A log handler that prints warnings at once, and takes any other message as the name of the present step."""

    def __init__(self, spark: Any) -> None:
        super().__init__()
        self._status_tracker = None
        with suppress(Exception):  # only a classic session has one, and only where the cluster allows it
            self._status_tracker = spark.sparkContext.statusTracker()
        self._step = "opening the data"
        self._start_time = time.monotonic()
        self.done = threading.Event()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            print(printable(f"histtest: warning: {record.getMessage()}"), file=sys.stderr, flush=True)
        else:
            self._step = record.getMessage()

    def show_until_done(self) -> None:
        is_terminal = sys.stderr.isatty()
        self.done.wait(_SECONDS_BEFORE_FIRST_LINE)
        if is_terminal:
            self._redraw_one_line()
        else:
            self._log_lines()

    def _redraw_one_line(self) -> None:
        while not self.done.is_set():
            width = shutil.get_terminal_size().columns - 1  # a line that wrapped could not be cleared
            print(_CLEAR_LINE + self._status_line()[:width], end="", file=sys.stderr, flush=True)
            self.done.wait(_SECONDS_BETWEEN_UPDATES)
        print(_CLEAR_LINE, end="", file=sys.stderr, flush=True)

    def _log_lines(self) -> None:
        logged_step = ""
        logged_time = 0.0
        while not self.done.is_set():
            pause = _SECONDS_BEFORE_SAME_STEP if self._step == logged_step else _SECONDS_BEFORE_NEW_STEP
            if time.monotonic() > logged_time + pause:
                logged_step = self._step
                logged_time = time.monotonic()
                print(self._status_line(), file=sys.stderr, flush=True)
            self.done.wait(_SECONDS_BETWEEN_UPDATES)

    def _status_line(self) -> str:
        """The seconds so far, the present step, and how many tasks of a running Spark stage are done."""
        tasks = ""
        if self._status_tracker:
            with suppress(Exception):  # progress must never fail a run
                for stage_id in self._status_tracker.getActiveStageIds():
                    stage = self._status_tracker.getStageInfo(stage_id)
                    tasks = f" ({stage.numCompletedTasks:,} of {stage.numTasks:,} tasks)"
        return f"[{time.monotonic() - self._start_time:.0f}s] {self._step}{tasks}"

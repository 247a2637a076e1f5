"""A parallel map over worker processes, by joblib, with which `making.py` profiles several columns at once.

`parallel_starmap` returns the same results in the same order whatever the number of processes. The environment variable
HISTTEST_WORKERS sets that number. Without it, processes are started only for work that is long enough to repay them.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

Answer = TypeVar("Answer")
_MOST_WORKERS = 8
_LEAST_SECONDS = 3.0  # less work is done in this process, as each worker must first import numpy and Arrow
_IDLE_SECONDS = 5  # after which a worker without work exits
WORKERS = "HISTTEST_WORKERS"  # the environment variable


def parallel_starmap(
    task: Callable[..., Answer], arguments: Iterable[tuple[Any, ...]], seconds: float
) -> Iterator[Answer]:
    """Like `itertools.starmap`, but on several cores if that pays. `seconds` estimates all the work on one core."""
    setting = os.environ.get(WORKERS, "")
    requested = int(setting) if setting.isdigit() else None
    is_serial = seconds < _LEAST_SECONDS if requested is None else requested <= 1
    if is_serial:
        return itertools.starmap(task, arguments)
    import joblib  # here, because the executors import this package and need not have it

    workers = requested or min(joblib.cpu_count(), _MOST_WORKERS)
    parallel = joblib.Parallel(
        workers, return_as="generator", batch_size=1, max_nbytes=None, idle_worker_timeout=_IDLE_SECONDS
    )
    return iter(parallel(joblib.delayed(task)(*task_arguments) for task_arguments in arguments))

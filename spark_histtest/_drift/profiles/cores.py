"""Work that is done column by column, on every core. Its results do not depend on how many there are."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

Answer = TypeVar("Answer")
_MOST_WORKERS = 8
_WORTH_IT = 3.0  # seconds of work: each worker must first import numpy and Arrow
WORKERS = "HISTTEST_WORKERS"  # in the environment


def on_every_core(
    task: Callable[..., Answer], arguments: Iterable[tuple[Any, ...]], seconds: float
) -> Iterator[Answer]:
    """In order. `seconds` is a guess at the work on one core."""
    asked = os.environ.get(WORKERS, "")
    if (asked.isdigit() and int(asked) <= 1) or (not asked.isdigit() and seconds < _WORTH_IT):
        return (task(*each) for each in arguments)
    try:
        import joblib
    except ImportError:  # a driver that got the package as a zip file need not have it
        return (task(*each) for each in arguments)
    workers = int(asked) if asked.isdigit() else min(joblib.cpu_count(), _MOST_WORKERS)
    parallel = joblib.Parallel(workers, return_as="generator", batch_size=1, max_nbytes=None, idle_worker_timeout=5)
    return iter(parallel(joblib.delayed(task)(*each) for each in arguments))

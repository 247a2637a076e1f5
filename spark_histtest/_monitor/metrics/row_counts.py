"""The number of rows in each period, as a metric.

`checks/rows.py` calls `row_count_series`, which returns the series to score. An empty period says nothing of how many
rows a load has, so earlier empty periods are left out, unless loads are so small that they can be empty by chance.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spark_histtest._monitor.metrics.column import MIN_PERIODS
from spark_histtest._monitor.series import MetricDescription, Series
from spark_histtest._monitor.transforms import CountTransform
from spark_histtest._stats.arrays import Floats, Indices

MIN_ROWS_NEVER_EMPTY = 12  # rows: a smaller load may be empty by chance, and its zeros are counts like any other
_MIN_LOG_CHANGE = np.log(1.15)  # a change of 15% is the smallest that is worth an alarm


def row_count_series(counts: Sequence[int], positions: Indices) -> Series:
    """The series of these row counts, of which today's is the last. Today is kept even if it is empty."""
    rows = np.array(counts, float)
    if zeros_are_gaps(rows):
        is_kept = np.append(rows[:-1] > 0, True)
        rows, positions = rows[is_kept], positions[is_kept]
    return Series("rows", positions, rows[None], CountTransform(), _MIN_LOG_CHANGE, lambda _: MetricDescription("Rows"))


def zeros_are_gaps(rows: Floats) -> bool:
    """Whether the earlier loads are so large that a period without rows means that no load came."""
    earlier = rows[:-1]
    loads = earlier[earlier > 0]
    return len(loads) >= MIN_PERIODS and bool(np.median(loads) >= MIN_ROWS_NEVER_EMPTY)

"""The time series that `monitor` scores: metrics of one kind, with their values in the periods of a window.

The functions in `metrics/` make each `Series`. `forecasts.py` and `scores.py` then treat all of them alike.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from spark_histtest._monitor.transforms import Transform
from spark_histtest._stats.arrays import Floats, Indices


class MetricDescription(NamedTuple):
    """What a metric measures, for the evidence of an alarm."""

    name: str  # the subject of a sentence, such as "Values above 100"
    low: str | None = None  # with `high`, the range of values that it counts
    high: str | None = None
    labels: tuple[str, ...] | None = None  # the labels that it counts, or examples of them


@dataclass(frozen=True, eq=False)
class Series:
    """A multivariate time series of related metrics, such as the share of each common label of a column."""

    kind: str  # becomes the `kind` of an alarm's evidence, such as "rows", "missing" or "value"
    positions: Indices  # the periods of the window in which the metrics exist; today is the last
    metrics: Floats  # the untransformed values: a row for each metric, and a column for each of those periods
    transform: Transform
    min_change: float  # the smallest change that is worth an alarm, as `Transform.effect_size` measures it
    describe: Callable[[int], MetricDescription]  # takes a metric's row number
    # Whether it counts what a fault does row by row, as with missing values. The design effect then does not apply.
    is_defect: bool = False
    # Whether it may be exactly the same in every period, as the repeats of a key are. No variation is then assumed.
    may_be_constant: bool = False

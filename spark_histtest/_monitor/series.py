"""Figures over the periods of a window."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from spark_histtest._monitor.gauges import Gauge
from spark_histtest._stats.arrays import Floats, Indices


class Subject(NamedTuple):
    """What a figure counts."""

    name: str  # the subject of a sentence
    low: str | None = None
    high: str | None = None
    labels: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class Series:
    """Several figures of one kind."""

    kind: str  # of the evidence that it gives
    at: Indices  # the periods of the window that have it; today's is the last
    figures: Floats  # a row for each figure, and a column for each of those periods
    gauge: Gauge
    smallest: float  # change that is worth an alarm, as the gauge sizes it
    subject: Callable[[int], Subject]  # of each figure
    tried: int = 0  # the figures from which these were picked, if they were picked for being large
    is_defect: bool = False  # whether it counts what a fault does row by row, so that bursts of rows do not excuse it
    is_rigid: bool = False  # whether it may be the same in every period, as the repeats of a key are

"""All the figures of one column of one group, or of a number of rows, with their scores."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spark_histtest._drift.observing.common_type import AsStored, has_labels, in_one_type
from spark_histtest._drift.observing.observe import Observed
from spark_histtest._monitor.ends import End, ends_of
from spark_histtest._monitor.figures.clocks import aligned
from spark_histtest._monitor.figures.column import FEWEST_PERIODS, Column, defects
from spark_histtest._monitor.figures.labels import of_labels
from spark_histtest._monitor.figures.ordered import of_ordered
from spark_histtest._monitor.gauges import RowCounts
from spark_histtest._monitor.periods import Window
from spark_histtest._monitor.series import Series, Subject
from spark_histtest._monitor.usual import Scored, against_routine
from spark_histtest._stats.arrays import Floats, Indices

_SMALLEST_IN_ROWS = np.log(1.15)  # change that is worth an alarm
_KINDS = 8  # of figures, among which a result's part of delta is divided


@dataclass(frozen=True, eq=False)
class Watch:
    """One series. Its scores count against those that are routine in it."""

    scored: Scored

    @functools.cached_property
    def routine(self) -> float:
        return against_routine(self.scored.scores.max(axis=0))

    @property
    def by_period(self) -> Floats:
        return self.scored.scores.max(axis=0) / self.routine


@dataclass(frozen=True, eq=False)
class Watched:
    watches: Sequence[Watch]
    values: Column | None = None  # where they were watched
    ends: Sequence[End] = ()

    def by_period(self, window: Window) -> Floats:
        """The highest score in each period of the window."""
        highest = np.zeros(len(window.periods))
        for watch in self.watches:
            np.maximum.at(highest, watch.scored.series.at, watch.by_period)
        for end in self.ends:
            np.maximum.at(highest, end.at, end.scores)
        return highest


def of_rows(counts: Sequence[int], at: Indices, window: Window, delta: float) -> Watched:
    series = Series("rows", at, np.array([counts], float), RowCounts(), _SMALLEST_IN_ROWS, lambda _: Subject("Rows"))
    return Watched([Watch(Scored.of(series, window, delta / _KINDS))])


def of_column(days: Sequence[Observed], at: Indices, window: Window, needed: int, delta: float) -> Watched:
    """The days are of types that can be compared. `needed` earlier ones must have exact ends, for those to count."""
    every, values, ends = list(defects(days, at)), _with_values(days, at, window), list[End]()
    if values is not None and has_labels(values.type):
        every += of_labels(values)
    elif values is not None:
        found, ends = aligned(values), ends_of(values, needed, delta / _KINDS)
        every, values = [*every, *of_ordered(found)], found.column
    return Watched([Watch(Scored.of(series, window, delta / _KINDS)) for series in every], values, ends)


def _with_values(days: Sequence[Observed], at: Indices, window: Window) -> Column | None:
    """So a sparse column is judged on the values that it has."""
    has_values = np.array([day.summary.has_values for day in days])
    filled = [day for day in days if day.summary.has_values]
    if not has_values[-1] or len(filled) < FEWEST_PERIODS:
        return None
    is_one_type = len({(day.type, day.origin.medium) for day in filled}) == 1
    if has_labels(days[-1].type) or (is_one_type and not days[-1].type.is_float):  # older profiles keep every digit
        return Column(days[-1].type, window, at[has_values], [day.summary for day in filled])
    common = in_one_type([AsStored(day.type, day.summary, day.origin.medium) for day in filled])
    return Column(common.type, window, at[has_values], common.summaries)

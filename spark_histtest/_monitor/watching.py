"""All the figures of one column of one group, or of a number of rows, with their scores."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spark_histtest._drift.samples.common_type import AsStored, has_labels, in_one_type
from spark_histtest._drift.samples.summarise import SummarisedColumn
from spark_histtest._monitor.ends import End, ends_of
from spark_histtest._monitor.forecasts import RECENT, Model
from spark_histtest._monitor.metrics.clocks import aligned
from spark_histtest._monitor.metrics.column import FEWEST_PERIODS, Column, defects
from spark_histtest._monitor.metrics.labels import of_labels
from spark_histtest._monitor.metrics.ordered import of_ordered
from spark_histtest._monitor.periods import Window
from spark_histtest._monitor.rows import rows_series
from spark_histtest._monitor.usual import MARGIN_OF_RUN, Scored, against_routine, design_effect
from spark_histtest._stats.arrays import Floats, Indices

_KINDS = 8  # of figures, among which a column's part of delta is divided


class Lasting(NamedTuple):
    """A figure that has been displaced in the last few periods, and still is."""

    figure: int
    since: int  # among its series' periods
    score: float


@dataclass(frozen=True, eq=False)
class Watch:
    """One series. Its scores count against those that are routine in it."""

    scored: Scored

    @functools.cached_property
    def routine(self) -> float:
        return against_routine(self.scored.scores.max(axis=0))

    @functools.cached_property
    def sudden(self) -> Floats:
        """By period of the series."""
        return self.weight * self.scored.scores.max(axis=0) / self.routine

    @functools.cached_property
    def weight(self) -> float:
        """Wild periods of other figures do not excuse a defect that no other period has."""
        series = self.scored.series
        is_the_only_one = series.is_defect and np.count_nonzero(series.figures) == 1
        return MARGIN_OF_RUN if is_the_only_one and self.scored.scores.max() > self.routine else 1.0

    @functools.cached_property
    def _lasting(self) -> Floats:
        """By figure and period: the least displacement in the last `RECENT` periods, if all have one sign."""
        padded = np.pad(self.scored.displacements / self.routine, ((0, 0), (RECENT - 1, 0)))
        recent = np.lib.stride_tricks.sliding_window_view(padded, RECENT, axis=1)
        return np.maximum(np.maximum(recent.min(axis=2), -recent.max(axis=2)), 0)

    def creep(self, limit: float) -> Floats:
        """By period: the score of a lasting change in the first two that show it, unless it began suddenly."""
        lasting = self._lasting.max(axis=0)
        was_told = np.zeros(len(lasting), bool)
        was_told[RECENT - 1 :] = lasting[: 1 - RECENT] > limit
        for lag in range(1, RECENT + 1):
            was_told[lag:] |= self.sudden[:-lag] > limit
        return np.where(was_told, 0, lasting)

    def lasting(self, limit: float) -> Lasting | None:
        """Today's, if there is one."""
        figure = int(self._lasting[:, -1].argmax())
        if self._lasting[figure, -1] <= limit:
            return None
        displaced = self.scored.displacements[figure] * np.sign(self.scored.displacements[figure, -1])
        last_usual = np.flatnonzero(displaced <= limit * self.routine).max(initial=-1)
        return Lasting(figure, int(last_usual) + 1, float(self._lasting[figure, -1]))


@dataclass(frozen=True, eq=False)
class Watched:
    watches: Sequence[Watch]
    values: Column | None = None  # where they were watched
    ends: Sequence[End] = ()

    def sudden(self, window: Window) -> Floats:
        """The highest score in each period of the window."""
        highest = np.zeros(len(window.periods))
        for watch in self.watches:
            np.maximum.at(highest, watch.scored.series.at, watch.sudden)
        for end in self.ends:
            np.maximum.at(highest, end.at, end.scores)
        return highest

    def with_creep(self, window: Window, limit: float) -> Floats:
        highest = self.sudden(window)
        for watch in self.watches:
            np.maximum.at(highest, watch.scored.series.at, watch.creep(limit))
        return highest


def of_rows(counts: Sequence[int], at: Indices, window: Window, delta: float) -> Watched:
    return Watched([Watch(Scored(Model(rows_series(counts, at), window), 1.0, delta))])


@dataclass(frozen=True, eq=False)
class Modelled:
    """One column of one group, before it is scored."""

    models: Sequence[Model]
    values: Column | None
    ends: Sequence[End]
    delta: float  # for each series

    @functools.cached_property
    def design_effect(self) -> float | None:
        return design_effect(self.models)

    def watched(self, others: Sequence[Modelled]) -> Watched:
        """A column that is nearly constant cannot show its design effect, and takes that of its group's `others`."""
        known = [each.design_effect for each in others if each.design_effect] if not self.design_effect else []
        effect = self.design_effect or float(np.median(known or [1.0]))
        return Watched([Watch(Scored(each, effect, self.delta)) for each in self.models], self.values, self.ends)


def of_column(days: Sequence[SummarisedColumn], at: Indices, window: Window, needed: int, delta: float) -> Modelled:
    """The days are of types that can be compared. `needed` earlier ones must have exact ends, for those to count."""
    every, values, ends = list(defects(days, at)), _with_values(days, at, window), list[End]()
    if values is not None and has_labels(values.type):
        every += of_labels(values)
    elif values is not None:
        found, ends = aligned(values), ends_of(values, needed, delta / _KINDS)
        every, values = [*every, *of_ordered(found)], found.column
    return Modelled([Model(series, window) for series in every], values, ends, delta / _KINDS)


def _with_values(days: Sequence[SummarisedColumn], at: Indices, window: Window) -> Column | None:
    """So a sparse column is judged on the values that it has."""
    has_values = np.array([day.summary.has_values for day in days])
    filled = [day for day in days if day.summary.has_values]
    if not has_values[-1] or len(filled) < FEWEST_PERIODS:
        return None
    is_one_type = len({(day.type, day.origin.medium) for day in filled}) == 1
    if has_labels(days[-1].type) or (is_one_type and not days[-1].type.is_float):  # older profiles keep every digit
        return Column(days[-1].type, window, at[has_values], [day.summary for day in filled])
    # The stretches serve only `drift`, and would take the longest to convert.
    common = in_one_type([AsStored(day.type, replace(day.summary, stretches=()), day.origin.medium) for day in filled])
    return Column(common.type, window, at[has_values], common.summaries)

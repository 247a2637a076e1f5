"""From anomaly scores to alarms: calibrated scores for sudden and for gradual changes, and the run's threshold.

The scores of each series are divided by what is routine in that series, so that all series can share one threshold.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_histtest._monitor.ends import ScoredEnd
from spark_histtest._monitor.forecasts import RECENT_PERIODS, routine
from spark_histtest._monitor.metrics.column import ColumnHistory
from spark_histtest._monitor.metrics.gone import GoneLabel, UsualLabels
from spark_histtest._monitor.periods import MIN_EARLIER_PERIODS, Window
from spark_histtest._monitor.scores import AnomalyScores
from spark_histtest._monitor.series import Series
from spark_histtest._stats.arrays import Floats, Mask

# By these factors a score must exceed the routine ones: first those of its series, and then those of the whole table.
# They were tuned on the real tables of benchmarks/monitor.py.
SERIES_MARGIN = 1.2
TABLE_MARGIN = 1.9


class GradualChange(NamedTuple):
    """A metric has been on one side of its long-run forecast in all the recent periods, up to today."""

    metric: int  # its row in the series
    since: int  # the first shifted period, as an index into the series' periods


@dataclass(frozen=True, eq=False)
class CalibratedSeries:
    """The scores of one series, relative to those that are routine in it. Arrays run over the series' periods."""

    raw: AnomalyScores

    @property
    def series(self) -> Series:
        return self.raw.series

    @functools.cached_property
    def sudden_scores(self) -> Floats:
        """For each period, the highest calibrated score of a sudden change among the series' metrics."""
        return self.raw.scores.max(axis=0) / self._divisor

    @property
    def gradual_scores(self) -> Floats:
        """For each period, the highest calibrated score of a change that has built up over the recent periods."""
        return self._gradual_scores.max(axis=0)

    @property
    def outlier_scores(self) -> Floats:
        """For each period, the highest calibrated score against the window's median alone."""
        return self.raw.outlier_scores.max(axis=0) / self._divisor

    @functools.cached_property
    def first_defect(self) -> int | None:
        """The period of a first defect after a long run without any, if even one row is worth an alarm; else None."""
        if not self.series.is_defect or self.series.min_change:
            return None
        with_defects = np.flatnonzero(self.series.metrics.any(axis=0))
        return int(with_defects[0]) if len(with_defects) and with_defects[0] >= MIN_EARLIER_PERIODS else None

    @property
    def is_new_defect(self) -> bool:
        """Whether it counts a defect that no earlier period has. What other metrics do cannot excuse that."""
        return self.series.is_defect and not self.series.metrics[:, :-1].any()

    @property
    def stands_out(self) -> Mask:
        """For each period, whether a fault may begin in it."""
        jumps = self.raw.jump_scores.max(axis=0) / self._divisor
        stands_out = np.maximum(jumps, self.gradual_scores) > 1
        return stands_out if self.first_defect is None else stands_out | self.series.metrics.any(axis=0)

    def gradual_change(self, threshold: float) -> GradualChange | None:
        """The highest-scoring gradual change that goes on today. None if none passes `threshold`."""
        metric = int(self._gradual_scores[:, -1].argmax())
        if self._gradual_scores[metric, -1] <= threshold:
            return None
        shift_scores = self.raw.shift_scores[metric]
        in_todays_direction = shift_scores * np.sign(shift_scores[-1])
        last_ordinary = np.flatnonzero(in_todays_direction <= self.raw_threshold(threshold)).max(initial=-1)
        return GradualChange(metric, since=int(last_ordinary) + 1)

    def raw_threshold(self, threshold: float) -> float:
        """The raw score that corresponds to this calibrated score."""
        return threshold * self._divisor

    @functools.cached_property
    def _divisor(self) -> float:
        """It is above 1 where high scores are routine in this series, as with IDs."""
        return threshold_above(self.raw.scores.max(axis=0), SERIES_MARGIN)

    @functools.cached_property
    def _gradual_scores(self) -> Floats:
        """For each metric and period, the smallest shift score of the recent periods; 0 if their signs differ."""
        padded = np.pad(self.raw.shift_scores / self._divisor, ((0, 0), (RECENT_PERIODS - 1, 0)))
        recent = np.lib.stride_tricks.sliding_window_view(padded, RECENT_PERIODS, axis=1)
        upward = recent.min(axis=2)
        downward = -recent.max(axis=2)
        return np.maximum(np.maximum(upward, downward), 0)


@dataclass(frozen=True, eq=False)
class CheckScores:
    """All the scores behind one result. Arrays run over the whole window, and are 0 in a period that was left out."""

    window: Window
    series: Sequence[CalibratedSeries]
    column: ColumnHistory | None = None  # the values behind the metrics; None for row counts, or with too few values
    ends: Sequence[ScoredEnd] = ()
    usual_labels: UsualLabels | None = None
    gone: Sequence[GoneLabel] = ()  # today

    @functools.cached_property
    def sudden_scores(self) -> Floats:
        """For each period, the highest score of a sudden change, in any series or end."""
        return self._highest([series.sudden_scores for series in self.series], [end.scores for end in self.ends])

    @property
    def outlier_scores(self) -> Floats:
        """For each period, the highest score against the window as a whole."""
        of_ends = [end.outlier_scores for end in self.ends]
        return self._highest([series.outlier_scores for series in self.series], of_ends)

    @property
    def is_explained_by_cycle(self) -> Mask:
        """For each period, whether it is far from the median in some metric, but in all like the rest of its phase."""
        is_far = self._highest([series.raw.scores_without_cycle.max(axis=0) for series in self.series], []) > 1
        return is_far & (self.outlier_scores <= 1)

    @property
    def stands_out(self) -> Mask:
        """For each period, whether a fault may begin in it."""
        stands_out = self._highest([series.stands_out for series in self.series], [end.stands_out for end in self.ends])
        if self.usual_labels is not None:
            stands_out[self.usual_labels.positions_with_a_loss] = 1
        return stands_out > 0

    def _highest(self, of_series: Sequence[Floats | Mask], of_ends: Sequence[Floats | Mask]) -> Floats:
        highest = np.zeros(len(self.window.periods))
        positions = [*(series.series.positions for series in self.series), *(end.positions for end in self.ends)]
        for places, scores in zip(positions, [*of_series, *of_ends], strict=False):
            highest[places] = np.maximum(highest[places], scores)
        return highest


def threshold_above(scores: Floats, margin: float) -> float:
    """The score, at least 1, above which a period is unusual among these."""
    return max(1.0, margin * float(routine(scores)))


def threshold_of_run(checks: Sequence[CheckScores]) -> float:
    """The calibrated score above which today alarms. It is one number for all of a table's columns and groups.

    It rises with the periods' highest scores, as in a table of very many columns. A fault's periods have no scores.
    """
    if not checks:
        return 1.0
    highest = np.max([check.sudden_scores for check in checks], axis=0)
    scored = np.unique(np.concatenate([check.series[0].series.positions for check in checks]))
    return threshold_above(highest[scored], TABLE_MARGIN)

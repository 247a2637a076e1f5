"""From anomaly scores to alarms: calibrated scores for sudden and for gradual changes, and the run's threshold.

`CalibratedSeries` divides the scores of one series by what is routine in that series, so that all series can share one
threshold. `CheckScores` holds all the scores behind one result: a column of a group, or a number of rows.
`threshold_of_run` takes those of all results, and returns the score above which today alarms.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_histtest._monitor.ends import ScoredEnd
from spark_histtest._monitor.forecasts import ALARMING_PERIODS, RECENT_PERIODS
from spark_histtest._monitor.metrics.column import ColumnHistory
from spark_histtest._monitor.periods import Window
from spark_histtest._monitor.scores import TABLE_MARGIN, AnomalyScores, series_threshold, table_threshold
from spark_histtest._monitor.series import Series
from spark_histtest._stats.arrays import Floats


class LastingChange(NamedTuple):
    """A level shift: a metric has been on one side of its long-run forecast in all the recent periods, up to today."""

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
        return self._boost * self.raw.scores.max(axis=0) / self._routine

    def gradual_scores(self, threshold: float) -> Floats:
        """For each period, the calibrated score of a lasting change that has not been reported yet.

        A change that builds up slowly alarms in the first two periods that show it, as a sudden one does. So the score
        is 0 if it was above `threshold` two periods before, or if a sudden change alarmed in the recent periods.
        """
        scores = self._lasting_scores.max(axis=0)
        was_reported = np.zeros(len(scores), bool)
        was_reported[ALARMING_PERIODS:] = scores[:-ALARMING_PERIODS] > threshold
        for lag in range(1, RECENT_PERIODS + 1):
            was_reported[lag:] |= self.sudden_scores[:-lag] > threshold
        return np.where(was_reported, 0, scores)

    def lasting_change(self, threshold: float) -> LastingChange | None:
        """The highest-scoring lasting change that goes on today, reported or not. None if none passes `threshold`."""
        metric = int(self._lasting_scores[:, -1].argmax())
        if self._lasting_scores[metric, -1] <= threshold:
            return None
        shift_scores = self.raw.shift_scores[metric]
        in_todays_direction = shift_scores * np.sign(shift_scores[-1])
        last_ordinary = np.flatnonzero(in_todays_direction <= threshold * self._routine).max(initial=-1)
        return LastingChange(metric, since=int(last_ordinary) + 1)

    def raw_threshold(self, threshold: float) -> float:
        """The raw score that corresponds to this calibrated score of a sudden change."""
        return threshold * self._routine / self._boost

    @functools.cached_property
    def _routine(self) -> float:
        """The divisor of the raw scores. It is above 1 where high scores are routine in this series."""
        return series_threshold(self.raw.scores.max(axis=0))

    @functools.cached_property
    def _boost(self) -> float:
        """A factor for the scores of a defect that occurs in one period alone, and is unusual there; else 1.

        Outliers of other metrics raise the run's threshold, and must not excuse such a defect.
        """
        is_lone_defect = self.series.is_defect and np.count_nonzero(self.series.metrics) == 1
        return TABLE_MARGIN if is_lone_defect and self.raw.scores.max() > self._routine else 1.0

    @functools.cached_property
    def _lasting_scores(self) -> Floats:
        """For each metric and period, the smallest shift score of the recent periods; 0 if their signs differ."""
        padded = np.pad(self.raw.shift_scores / self._routine, ((0, 0), (RECENT_PERIODS - 1, 0)))
        recent = np.lib.stride_tricks.sliding_window_view(padded, RECENT_PERIODS, axis=1)
        upward = recent.min(axis=2)
        downward = -recent.max(axis=2)
        return np.maximum(np.maximum(upward, downward), 0)


@dataclass(frozen=True, eq=False)
class CheckScores:
    """All the scores behind one result. Arrays run over the periods of the whole window."""

    window: Window
    series: Sequence[CalibratedSeries]
    column: ColumnHistory | None = None  # the values behind the metrics; None for row counts, or with too few values
    ends: Sequence[ScoredEnd] = ()

    @functools.cached_property
    def sudden_scores(self) -> Floats:
        """For each period, the highest score of a sudden change, in any series or end."""
        highest = np.zeros(len(self.window.periods))
        for calibrated in self.series:
            np.maximum.at(highest, calibrated.series.positions, calibrated.sudden_scores)
        for end in self.ends:
            np.maximum.at(highest, end.positions, end.scores)
        return highest

    def highest_scores(self, threshold: float) -> Floats:
        """For each period, the highest score of a sudden or a gradual change."""
        highest = self.sudden_scores.copy()
        for calibrated in self.series:
            np.maximum.at(highest, calibrated.series.positions, calibrated.gradual_scores(threshold))
        return highest


def threshold_of_run(checks: Sequence[CheckScores]) -> float:
    """The calibrated score above which today alarms. It is one number for all of a table's columns and groups.

    Which changes count as gradual depends on which sudden ones have alarmed. So a first threshold is set from the
    sudden scores alone, and the final one from both kinds.
    """
    if not checks:
        return 1.0
    sudden_threshold = table_threshold(np.max([check.sudden_scores for check in checks], axis=0))
    return table_threshold(np.max([check.highest_scores(sudden_threshold) for check in checks], axis=0))

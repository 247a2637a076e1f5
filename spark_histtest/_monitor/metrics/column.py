"""The input from which metrics are computed: one column of one group, with its summary in each period of the window.

The smallest changes that are worth an alarm are set here too.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._monitor.periods import Period, Window
from spark_histtest._monitor.series import MetricDescription, Series, ShareTransform
from spark_histtest._profile.summaries.sketch import Sketch, WeightedValues
from spark_histtest._profile.summaries.summary import Summary
from spark_histtest._stats.arrays import Floats, Indices, Mask

# The smallest changes that are worth an alarm, as shares of the rows. docs/monitor.md lists them.
MIN_DEFECT_CHANGE = 0.003  # in missing values, stray cells, and labels that are spelt another way
MIN_VALUE_CHANGE = 0.01  # in one value or label
MIN_PATTERN_CHANGE = 0.06  # in a pattern, such as the multiples of 10
MIN_QUANTILE_CHANGE = 0.1  # in the values beyond a usual quantile
MIN_SIZE_FACTOR = 1.3  # the same for a typical size, as a factor
MIN_ROWS_FACTOR = 1.15  # and for a number of rows

MAX_STEADY_MOVE = 0.25  # of the bulk's width: a column whose bulk usually moves by less stays where it is
MAX_CODES = 24  # a column of numbers with more different values than this holds measures, and not codes or hours
MIN_PERIODS = 8  # that must have a metric, today among them, for it to be judged
_BULK_LEVELS = np.array([0.1, 0.5, 0.9])  # of the quantiles that are the bulk's lower edge, middle and upper edge
MIN_ROWS_NEVER_EMPTY = 12  # rows: a smaller load may be empty by chance, and its zeros are counts like any other


@dataclass(frozen=True, eq=False)
class ColumnHistory:
    """A column's summaries in the periods in which it has values, all converted to one type. Today's is the last."""

    type: ColumnType
    window: Window
    positions: Indices  # of those periods in the window
    summaries: Sequence[Summary]

    @property
    def sketches(self) -> list[Sketch]:
        """The sketch of each period's whole sample."""
        return [summary.folds.whole for summary in self.summaries]

    @property
    def distributions(self) -> list[WeightedValues]:
        """Each period's approximate distribution: its sketch's values in order, each with a number of rows."""
        return [sketch.points for sketch in self.sketches]

    @property
    def rows(self) -> Floats:
        """The number of sampled rows that have a value, in each period."""
        return np.array([sketch.present for sketch in self.sketches], float)

    @property
    def periods(self) -> list[Period]:
        return [self.window.periods[position] for position in self.positions]

    @property
    def is_ordered(self) -> bool:
        """Whether the column holds numbers, dates or times, and not labels."""
        return self.summaries[-1].ordered

    @functools.cached_property
    def modes(self) -> list[Any]:
        """Each period's commonest value, or "" if its sketch lists no value."""
        return [next(iter(values.commonest(1).values.tolist()), "") for values in self.distributions]

    def restricted_to(self, is_kept: Mask | Sequence[bool]) -> ColumnHistory | None:
        """The column in only the flagged periods. None if today is not among them, or if they are too few to judge."""
        kept = np.flatnonzero(is_kept)
        if not is_kept[-1] or len(kept) < MIN_PERIODS:
            return None
        summaries = [self.summaries[index] for index in kept.tolist()]
        return replace(self, positions=self.positions[kept], summaries=summaries)

    def share_series(
        self, kind: str, counts: Sequence[Any], min_change: float, describe: Callable[[int], MetricDescription]
    ) -> Series:
        """A series of shares among the sampled rows that have a value.

        `counts` has an entry for each period: the rows that one metric counts, or an array with those of several.
        """
        rows = self.rows
        shares = np.array(counts, float).reshape(len(rows), -1).T / rows
        return Series(kind, self.positions, shares, ShareTransform(rows), min_change, describe)


def bulk_of(sketches: Sequence[Sketch]) -> Floats:
    """A matrix of three rows: the 10% quantile, the median and the 90% quantile of each sketch."""
    return np.array([sketch.points.at_shares(_BULK_LEVELS) for sketch in sketches], float).T


def median_move(values: Floats) -> float:
    """The median absolute change from one period's value to the next."""
    return float(np.median(np.abs(np.diff(values))))


def keys_per_unit(column_type: ColumnType) -> float:
    """What a value of the numeric form is divided by, to be in the column's units. A time's unit is the second."""
    return 1.0 if column_type.is_float else float(column_type.units.per_unit)

"""The `Baseline` that `compare` tests today's data against, and the margins of error that a reject must exceed.

A stored histogram only approximates the old data, and those were only a sample of their source. So a distance from the
histogram does not by itself show that the source has changed. `Baseline.reach` is the largest distance that an
unchanged source can explain, and `Baseline.shift` is a lower bound on how far the source has moved.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from spark_histtest._results.model import RowCounts
from spark_histtest._stats.margins import cdf_error, greatest_mean, sampling_error, sampling_error_of_any_cells
from spark_histtest._stats.steps import ONE, Axis, Steps

# The share of a run's delta that each margin here gets. Of all the upper bounds, only the old run's own can cause a
# false alarm, which leaves 40% of either run's delta free. That pays for at most seven margins a run: two on its draws,
# three on its table, and one each on its shares of outside and of missing rows.
SHARE_OF_DELTA = 0.4 / 7
_MOST_ROUNDS = 400  # the old run could have ended at any of them: fewer than 40 a scan, in at most 10 scans

# These choose what is worth reporting, in units of epsilon. No error bound rests on them.
SMALLEST_SHIFT = 0.25  # a proved shift below this raises no alarm
VISIBLE_SHIFT = 0.5  # from here on, the evidence opens with the ranges that gained and lost


@dataclass(frozen=True)
class Margins:
    """Margins of error: how far some data can be from the distribution that they stand for, by three measures."""

    by_value: float = 0.0  # the distance over single values
    by_range: float = 0.0  # the distance over the coarse ranges
    cdf: float = 0.0  # the largest gap between the distribution functions

    def __add__(self, other: Margins) -> Margins:
        return Margins(self.by_value + other.by_value, self.by_range + other.by_range, self.cdf + other.cdf)

    @classmethod
    def of_old_draws(cls, ranges: int, draws: float, delta: float) -> Margins:
        """The sampling error of the old run's coarse counts. For single values, `Baseline.radius` covers it."""
        surprise = _surprise_in_any_round(delta)
        return cls(0.0, sampling_error(ranges, draws, surprise), cdf_error(draws, surprise))

    @classmethod
    def of_share_outside(cls, rows: float, delta: float) -> Margins:
        """The sampling error of the share of the old rows that lay outside the domain."""
        error = cdf_error(rows, _surprise_in_any_round(delta))
        return cls(error, error, error)

    @classmethod
    def of_none_outside(cls, rows: float, delta: float) -> Margins:
        """The mass that the source may have beyond either end of the domain, although none of the old rows lay there.

        It is needed where the domain's ends came from those rows.
        """
        error = 2 * greatest_mean(0, rows, math.log(2 / (SHARE_OF_DELTA * delta)))
        return cls(error, error, error)

    @classmethod
    def of_table(cls, size: int, ranges: int, rows: int, delta: float) -> Margins:
        """How far a whole table can be from its source, of which it is itself a sample. `size` is the domain's."""
        surprise = -math.log(SHARE_OF_DELTA * delta)
        by_value = sampling_error(size, rows, surprise)
        by_range = min(by_value, sampling_error_of_any_cells(ranges, rows, surprise))
        return cls(by_value, by_range, cdf_error(rows, surprise))


def _surprise_in_any_round(delta: float) -> float:
    """The surprise of a margin that must hold whichever round ended the old run."""
    return math.log(_MOST_ROUNDS / (SHARE_OF_DELTA * delta))


@dataclass(frozen=True)
class Baseline:
    """What is known of the old data. A bare histogram, which is taken as exact, sets only the first field."""

    histogram: Steps
    radius: float = 0.0  # the old target was at most this far from the histogram
    shares: Steps | None = None  # the old data's shares of coarse ranges
    errors: Margins = Margins()  # how far apart the old target and today's can seem, if their source is the same
    old_table: Margins | None = None  # how far the old table can be from its source, if the old target was the table
    outside: float = 0.0  # the share of the old values that lay outside the domain
    rows: RowCounts | None = None  # of the old data, for the share of them that had no value

    @property
    def cells(self) -> Steps:
        """The ranges on which today's data are compared with the old, and the old share of each."""
        return self.histogram if self.shares is None else self.shares

    @property
    def reach(self) -> float:
        """The furthest that today's target can be from the histogram if the source has not changed."""
        return self.radius + self.errors.by_value

    def between_sources(self, todays_table: int | None, delta: float) -> Baseline:
        """A copy whose margins also allow for each table's distance from its source.

        `todays_table` is the number of today's rows if today's target is the table, and otherwise None.
        """
        errors = self.errors + (self.old_table or Margins())
        if self.radius and todays_table is not None:
            errors += Margins.of_table(self.histogram.axis.size, len(self.cells), todays_table, delta)
        return replace(self, errors=errors)

    def shift(self, counts: Steps, todays_errors: Margins) -> float:
        """A lower bound on the distance between today's source and the old one, from today's counts in `cells`."""
        if self.shares is None or not counts.mass.sum():
            return 0.0
        change = counts.normalised().mass - self.shares.mass
        errors = self.errors + todays_errors
        by_range = np.abs(change).sum() / 2 - errors.by_range
        by_cdf = np.abs(np.cumsum(change)).max() - errors.cdf
        return float(max(by_range, by_cdf))

    def with_outside(self) -> Baseline:
        """The same baseline on an axis with a new offset 0, which stands for every value outside the domain."""

        def on_new_axis(steps: Steps) -> Steps:
            axis = Axis(steps.axis.size + 1, steps.axis.last, first_is_outside=True)
            starts = np.append(np.uint64(0), steps.starts + ONE)
            return Steps(axis, starts, np.append(self.outside, steps.mass * (1 - self.outside)))

        shares = None if self.shares is None else on_new_axis(self.shares)
        return replace(self, histogram=on_new_axis(self.histogram), shares=shares)

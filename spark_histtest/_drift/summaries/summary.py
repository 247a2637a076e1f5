"""All that is kept of one sample of a column, and the side of a comparison that several samples make together."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spark_histtest._drift.summaries.fingerprints import FULL_BITS, Fingerprints
from spark_histtest._drift.summaries.forms import SPACE, KindOfCharacter
from spark_histtest._drift.summaries.patterns import PatternCounts
from spark_histtest._drift.summaries.sketch import Folds, Weighted, row_weights
from spark_histtest._results.profile_model import Distinct
from spark_histtest._stats.arrays import Floats, Values

NEGLIGIBLE_WEIGHT = 0.01  # of days in a mixture that may be left out of a bound, at that cost
_NEARLY_UNIQUE = 0.8  # of the rows have a label that occurs once


class Runs(NamedTuple):
    """Of equal values, in the sample's rows as the table orders them. They are not stored."""

    rises: int  # from one run to the next
    falls: int
    lengths: Weighted  # with the number of runs that have each


@dataclass(frozen=True, eq=False)
class Summary:
    folds: Folds
    table_rows: int  # that the sample stands for
    patterns: PatternCounts
    strays: Weighted  # the commonest stray cells
    ends: Values  # for an ordered column with any values: the least and the greatest
    stretches: tuple[Weighted, ...] = ()  # for an ordered column: runs of neighbouring values, with their exact counts
    fingerprints: Fingerprints | None = None  # for labels, and only for them
    singletons: int = 0  # labels that occur once in the sample
    repeats: int | None = None  # rows of the sample whose value an earlier row has; profiles of format 1 may not tell
    commonest: Weighted | None = None  # a few labels, counted in both folds together, whatever each fold lists
    runs: Runs | None = None  # only of a sample that is in hand
    has_exact_ends: bool = False  # whether `ends` are those of all the rows
    distinct: Distinct | None = None  # of all the rows; older profiles of large tables do not tell

    @property
    def ordered(self) -> bool:
        return self.fingerprints is None

    @property
    def has_values(self) -> bool:
        return self.folds.whole.present > 0

    @property
    def is_nearly_unique(self) -> bool:
        return self.singletons >= _NEARLY_UNIQUE * self.folds.whole.present > 0

    @property
    def is_padded(self) -> bool:
        """Whether any label begins or ends with a space."""
        return any(self.patterns.of_pattern(KindOfCharacter(last))[SPACE] for last in (False, True))

    def converted(self, convert: Callable[[Values], Values], rounds: bool) -> Summary:
        """An ordered column in another type."""
        return replace(
            self,
            folds=self.folds.each(lambda fold: fold.converted(convert, rounds)),
            ends=convert(self.ends),
            stretches=tuple(Weighted.of(convert(each.values), each.counts) for each in self.stretches),
        )


@dataclass(frozen=True, eq=False)
class Side:
    """Today's sample, or the baseline's. Several days stand for their mixture, each with its table's share of rows."""

    days: Sequence[Summary]
    design_effect: float = 1.0  # so many rows count as one

    @functools.cached_property
    def weights(self) -> Floats:
        rows = np.array([day.table_rows for day in self.days], float)
        return rows / rows.sum()

    @functools.cached_property
    def folds(self) -> Folds:
        return Folds.mixed([day.folds for day in self.days], self.weights, self.design_effect)

    @functools.cached_property
    def patterns(self) -> PatternCounts:
        """In the units of `folds.whole`."""
        factors = row_weights([day.folds.whole.rows for day in self.days], self.weights) / self.design_effect
        return PatternCounts.mixed([day.patterns for day in self.days], factors)

    @property
    def sampled(self) -> int:
        return round(sum(day.folds.whole.rows for day in self.days))

    @property
    def has_values(self) -> bool:
        return any(day.has_values for day in self.days)

    @property
    def is_nearly_unique(self) -> bool:
        return self.has_values and all(day.is_nearly_unique for day in self.days if day.has_values)

    @functools.cached_property
    def ends(self) -> Values:
        ends = np.sort(np.concatenate([day.ends for day in self.days]))
        return ends[[0, -1]] if len(ends) else ends

    @property
    def fingerprint_bits(self) -> int:
        """The most that all days have, but for some that hardly count."""
        bits = np.array([day.fingerprints.bits if day.fingerprints else FULL_BITS for day in self.days])
        return int(max(each for each in bits if self.weights[bits < each].sum() <= NEGLIGIBLE_WEIGHT))

    def fingerprints(self, bits: int) -> Folds:
        """A day whose own are too short gives those of the labels that it lists, and leaves its other rows unlisted."""
        if bits not in self._fingerprints:
            days = [fingerprints_in(day, bits) for day in self.days]
            self._fingerprints[bits] = Folds.mixed(days, self.weights, self.design_effect)
        return self._fingerprints[bits]

    @functools.cached_property
    def _fingerprints(self) -> dict[int, Folds]:
        return {}


def fingerprints_in(day: Summary, bits: int = FULL_BITS) -> Folds:
    own = day.fingerprints
    return (own if own and own.bits >= bits else Fingerprints.of_listed(day.folds)).shortened(bits).folds

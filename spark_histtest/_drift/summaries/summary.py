"""The summary of one column's sample, and the side of a comparison that one or more summaries make.

A `Summary` is all that is kept of one sample: its sketches, its pattern counts and a few statistics. It is made from a
table's rows, or read back from a profile. A `Side` is today's summary, or the baseline's summaries as one weighted
mixture. The bounds and the findings of `drift` work on two sides.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spark_histtest._drift.summaries.fingerprints import FULL_BITS, Fingerprints
from spark_histtest._drift.summaries.label_patterns import SPACE, KindOfCharacter
from spark_histtest._drift.summaries.patterns import PatternCounts
from spark_histtest._drift.summaries.sketch import Folds, WeightedValues, row_weights
from spark_histtest._results.profile_model import Distinct
from spark_histtest._stats.arrays import Floats, Values

_NEGLIGIBLE_WEIGHT = 0.01  # samples with at most this weight in a mixture may be left out of a bound, at that cost
_NEARLY_UNIQUE = 0.8  # labels are nearly unique if this share of the rows have one that occurs only once


class Runs(NamedTuple):
    """The runs of equal values among a sample's rows, in the table's order. A profile does not store them."""

    rises: int  # how often a run is followed by one of a greater value
    falls: int  # and by one of a smaller value
    lengths: WeightedValues  # each length, with the number of runs that have it


@dataclass(frozen=True, eq=False)
class Summary:
    """All that is kept of one sample of one column, in one group."""

    folds: Folds
    table_rows: int  # the number of rows that the sample was drawn from
    patterns: PatternCounts
    strays: WeightedValues  # the commonest stray cells
    ends: Values  # for an ordered column with any values: the least and the greatest
    stretches: tuple[WeightedValues, ...] = ()  # for an ordered column: blocks of consecutive values, with exact counts
    fingerprints: Fingerprints | None = None  # for labels, and only for them
    singletons: int = 0  # the number of labels that occur once in the sample
    repeats: int | None = None  # rows of the sample whose value an earlier row has; profiles of format 1 may not tell
    commonest: WeightedValues | None = None  # a few labels, counted in both folds together, whatever each fold lists
    runs: Runs | None = None  # None if the summary was read from a profile
    has_exact_ends: bool = False  # whether `ends` are those of all the rows, and not just of the sample
    distinct: Distinct | None = None  # counted on all the rows; older profiles of large tables do not tell

    @property
    def ordered(self) -> bool:
        """Whether the column holds numbers or times, and not labels."""
        return self.fingerprints is None

    @property
    def has_values(self) -> bool:
        return self.folds.whole.present > 0

    @property
    def is_nearly_unique(self) -> bool:
        """Whether most rows have a label of their own, as with IDs or free text."""
        return self.has_values and self.singletons >= _NEARLY_UNIQUE * self.folds.whole.present

    @property
    def is_padded(self) -> bool:
        """Whether any label begins or ends with a space."""
        return any(self.patterns.of_pattern(KindOfCharacter(last))[SPACE] for last in (False, True))

    def converted(self, convert: Callable[[Values], Values], rounds: bool) -> Summary:
        """The summary of an ordered column in another type. A conversion that `rounds` may merge values."""
        return replace(
            self,
            folds=self.folds.each(lambda fold: fold.converted(convert, rounds)),
            ends=convert(self.ends),
            stretches=tuple(WeightedValues.of(convert(stretch.values), stretch.counts) for stretch in self.stretches),
        )


@dataclass(frozen=True, eq=False)
class Side:
    """One side of a comparison: today's sample, or the baseline's.

    A baseline of several profiles is their mixture, in which each weighs as much as its table has rows.
    """

    summaries: Sequence[Summary]
    design_effect: float = 1.0  # this many rows count as one

    @functools.cached_property
    def weights(self) -> Floats:
        """Each summary's weight in the mixture. They add up to 1."""
        rows = np.array([summary.table_rows for summary in self.summaries], float)
        return rows / rows.sum()

    @functools.cached_property
    def folds(self) -> Folds:
        """The sketches of the mixture."""
        return Folds.mixed([summary.folds for summary in self.summaries], self.weights, self.design_effect)

    @functools.cached_property
    def patterns(self) -> PatternCounts:
        """The pattern counts of the mixture, with each row weighted as in `folds.whole`."""
        sample_rows = [summary.folds.whole.rows for summary in self.summaries]
        factors = row_weights(sample_rows, self.weights) / self.design_effect
        return PatternCounts.mixed([summary.patterns for summary in self.summaries], factors)

    @property
    def sampled(self) -> int:
        """The number of sampled rows, without any weights."""
        return round(sum(summary.folds.whole.rows for summary in self.summaries))

    @property
    def has_values(self) -> bool:
        return any(summary.has_values for summary in self.summaries)

    @property
    def is_nearly_unique(self) -> bool:
        return self.has_values and all(summary.is_nearly_unique for summary in self.summaries if summary.has_values)

    @functools.cached_property
    def ends(self) -> Values:
        """The least and the greatest value of all the summaries. Empty for labels, and if there are no values."""
        ends = np.sort(np.concatenate([summary.ends for summary in self.summaries]))
        return ends[[0, -1]] if len(ends) else ends

    @property
    def fingerprint_bits(self) -> int:
        """The longest fingerprint length that all the summaries have, apart from some of negligible weight."""
        lengths = np.array(
            [summary.fingerprints.bits if summary.fingerprints else FULL_BITS for summary in self.summaries]
        )
        return int(max(bits for bits in lengths if self.weights[lengths < bits].sum() <= _NEGLIGIBLE_WEIGHT))

    def fingerprints(self, bits: int) -> Folds:
        """The sketches of the mixture, with labels counted by fingerprints of this length."""
        if bits not in self._fingerprints_by_length:
            parts = [fingerprints_in(summary, bits) for summary in self.summaries]
            self._fingerprints_by_length[bits] = Folds.mixed(parts, self.weights, self.design_effect)
        return self._fingerprints_by_length[bits]

    @functools.cached_property
    def _fingerprints_by_length(self) -> dict[int, Folds]:
        return {}


def fingerprints_in(summary: Summary, bits: int = FULL_BITS) -> Folds:
    """A summary's labels, counted by fingerprints of this length.

    If its stored fingerprints are too short, the labels that it lists are hashed anew, and its other rows are unlisted.
    """
    fingerprints = summary.fingerprints
    if fingerprints is None or fingerprints.bits < bits:
        fingerprints = Fingerprints.of_listed(summary.folds)
    return fingerprints.shortened(bits).folds

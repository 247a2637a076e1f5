"""The summary of one column's sample, how it is built, and the side of a comparison that summaries make.

A summary is all that is kept of a sample: its sketches, its pattern counts and a few statistics. The rows are taken in
random order and split into a learning and a testing fold, each of which is counted in a sketch. Most of a summary
follows from those folds alone, which is how one is rebuilt from a stored profile.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.mapping import numeric_values
from spark_histtest._profile.summaries.digits import Digits, digit_patterns
from spark_histtest._profile.summaries.fingerprints import FULL_BITS, Fingerprints, fingerprints_of
from spark_histtest._profile.summaries.patterns import (
    FORM_PATTERNS,
    SPACE,
    CountedOnDemand,
    KindOfCharacter,
    Labels,
    PatternCounts,
)
from spark_histtest._profile.summaries.sketch import Sketch, SketchFolds, WeightedValues, row_weights
from spark_histtest._results.profile_model import SHOWN_LABELS, Distinct
from spark_histtest._stats.arrays import Counts, Floats, Values

_NEGLIGIBLE_WEIGHT = 0.01  # samples with at most this weight in a mixture may be left out of a bound, at that cost
_NEARLY_UNIQUE = 0.8  # labels are nearly unique if this share of the rows have one that occurs only once

# The learning fold has half of the rows, up to this many; but never less than this share.
_LEARNING_ROWS = 2000
_LEARNING_SHARE = 0.2

_MOST_LABELS = 4096  # that a fold lists by name; the others are known only by their fingerprints
_MOST_STRAYS = 8  # distinct ones that are kept, to be quoted
# The evidence of counts. It is taken from stretches of consecutive values: see `stretches_of`.
_STRETCHES, _STRETCH_VALUES = 32, 32  # these 1,024 values give the design effect to about a tenth


class EqualRuns(NamedTuple):
    """The runs of equal values among a sample's rows, in the table's order. A profile does not store them."""

    rises: int  # how often a run is followed by one of a greater value
    falls: int  # and by one of a smaller value
    lengths: WeightedValues  # each length, with the number of runs that have it


@dataclass(frozen=True, eq=False)
class Summary:
    """All that is kept of one sample of one column, in one group."""

    folds: SketchFolds
    table_rows: int  # the number of rows that the sample was drawn from
    patterns: PatternCounts
    strays: WeightedValues  # the commonest stray cells
    ends: Values  # for an ordered column with any values: the least and the greatest
    stretches: tuple[WeightedValues, ...] = ()  # for an ordered column: blocks of consecutive values, with exact counts
    fingerprints: Fingerprints | None = None  # for labels, and only for them
    singletons: int = 0  # the number of labels that occur once in the sample
    repeats: int | None = None  # rows of the sample whose value an earlier row has; None if that is unknown
    commonest: WeightedValues | None = None  # a few labels, counted in both folds together, whatever each fold lists
    runs: EqualRuns | None = None  # None if the summary was read from a profile
    has_exact_ends: bool = False  # whether `ends` are those of all the rows, and not just of the sample
    distinct: Distinct | None = None  # counted on all the rows; None if they were not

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
    _fingerprints_by_length: dict[int, SketchFolds] = field(default_factory=dict, init=False)  # a cache

    @functools.cached_property
    def weights(self) -> Floats:
        """Each summary's weight in the mixture. They add up to 1."""
        rows = np.array([summary.table_rows for summary in self.summaries], float)
        return rows / rows.sum()

    @functools.cached_property
    def folds(self) -> SketchFolds:
        """The sketches of the mixture."""
        return SketchFolds.mixed([summary.folds for summary in self.summaries], self.weights, self.design_effect)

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

    def fingerprints(self, bits: int) -> SketchFolds:
        """The sketches of the mixture, with labels counted by fingerprints of this length."""
        if bits not in self._fingerprints_by_length:
            parts = [fingerprints_in(summary, bits) for summary in self.summaries]
            self._fingerprints_by_length[bits] = SketchFolds.mixed(parts, self.weights, self.design_effect)
        return self._fingerprints_by_length[bits]


def fingerprints_in(summary: Summary, bits: int = FULL_BITS) -> SketchFolds:
    """A summary's labels, counted by fingerprints of this length.

    If its stored fingerprints are too short, the labels that it lists are hashed anew, and its other rows are unlisted.
    """
    fingerprints = summary.fingerprints
    if fingerprints is None or fingerprints.bits < bits:
        fingerprints = Fingerprints.of_listed(summary.folds)
    return fingerprints.shortened(bits).folds


class ShuffledSample:
    """One group's sampled rows, in random order. A stray cell is null in `values`, and has its text in `strays`."""

    def __init__(self, values: pa.Array, strays: pa.Array, table_rows: int) -> None:
        self._values = values
        self._strays = strays
        self._table_rows = table_rows
        learning_rows = max(min(len(values) // 2, _LEARNING_ROWS), int(_LEARNING_SHARE * len(values)))
        self._folds = slice(learning_rows), slice(learning_rows, None)

    @property
    def null_rows(self) -> int:
        """The number of rows that have neither a value nor a stray cell."""
        return self._values.null_count - self._stray_rows(slice(None))

    def summarise_ordered(self, kind: ColumnType) -> Summary:
        """The summary of numbers, dates or times. Each fold counts every one of its distinct values."""

        def sketch(fold: slice) -> Sketch:
            values = numeric_values(self._values[fold].drop_null())
            if kind.is_float:
                values = values[np.isfinite(values)] + 0.0  # adding 0.0 turns -0.0 into 0.0
            return self._sketch(fold, WeightedValues(*np.unique(values, return_counts=True)))

        return ordered_summary(
            SketchFolds.of(*map(sketch, self._folds)), kind, self._table_rows, self._commonest_strays()
        )

    def summarise_labels(self) -> Summary:
        """The summary of labels. Each fold counts its commonest labels by name, and all of them by fingerprint."""
        encoded = pc.dictionary_encode(self._values.cast(pa.large_string()))
        labels = encoded.dictionary
        hashes = fingerprints_of(labels.cast(pa.large_binary()).to_numpy(zero_copy_only=False))
        total_counts = np.zeros(len(labels), np.int64)
        by_fingerprint, by_name = [], []
        for fold in self._folds:
            counts = np.bincount(encoded.indices[fold].drop_null().to_numpy(), minlength=len(labels))
            total_counts += counts
            occurs = counts > 0
            sketch = self._sketch(fold, WeightedValues.of(hashes[occurs], counts[occurs]))
            by_fingerprint.append(sketch)
            listed = _commonest(labels, counts, _MOST_LABELS)
            largest_unlisted = int(np.sort(counts)[:-_MOST_LABELS].max(initial=0))
            by_name.append(replace(sketch, exact=listed, marks=listed.subset(slice(0)), tie=largest_unlisted))
        return Summary(
            folds=SketchFolds.of(*by_name),
            table_rows=self._table_rows,
            patterns=CountedOnDemand(FORM_PATTERNS, lambda: Labels(labels, total_counts)),
            strays=self._commonest_strays(),
            ends=np.empty(0, object),
            fingerprints=Fingerprints(FULL_BITS, SketchFolds.of(*by_fingerprint)),
            singletons=int(np.sum(total_counts == 1)),
            repeats=int(total_counts.sum()) - len(labels),
            commonest=_commonest(labels, total_counts, SHOWN_LABELS),
        )

    def _stray_rows(self, fold: slice) -> int:
        return len(self._strays[fold]) - self._strays[fold].null_count

    def _sketch(self, fold: slice, value_counts: WeightedValues) -> Sketch:
        """The sketch of a fold with these values. Its other rows are strays or missing."""
        stray_rows = self._stray_rows(fold)
        missing_rows = len(self._values[fold]) - value_counts.total - stray_rows
        return Sketch.of(value_counts, missing_rows, stray_rows)

    def _commonest_strays(self) -> WeightedValues:
        value_counts = pc.value_counts(self._strays.drop_null())
        return _commonest(value_counts.field("values"), value_counts.field("counts").to_numpy(), _MOST_STRAYS)


def ordered_summary(folds: SketchFolds, kind: ColumnType, table_rows: int, strays: WeightedValues) -> Summary:
    """The summary of an ordered column, as far as it follows from the values that the folds list."""
    listed = folds.whole.exact
    unlisted_rows = folds.whole.unlisted
    patterns = CountedOnDemand(digit_patterns(kind), lambda: Digits.of(listed, kind), unlisted_rows)
    ends: Values = listed.values[[0, -1]] if len(listed.values) else listed.values
    stretches = () if unlisted_rows else stretches_of(listed)
    return Summary(folds, table_rows, patterns, strays, ends, stretches, repeats=_repeats(folds.whole))


def label_summary(folds: SketchFolds, table_rows: int, strays: WeightedValues) -> Summary:
    """The summary of a column of labels, as far as it follows from the labels that the folds list."""
    listed = folds.whole.exact
    patterns = CountedOnDemand(
        FORM_PATTERNS, lambda: Labels(pa.array(listed.values, pa.large_string()), listed.counts), folds.whole.unlisted
    )
    return Summary(
        folds,
        table_rows,
        patterns,
        strays,
        ends=np.empty(0, object),
        fingerprints=Fingerprints.of_listed(folds),
        repeats=_repeats(folds.whole),
    )


def _repeats(sample: Sketch) -> int | None:
    """The number of rows whose value an earlier row has too; None if the sketch does not list every value."""
    return None if sample.unlisted else round(sample.exact.total) - len(sample.exact.values)


def _commonest(labels: pa.Array, counts: Counts, most: int) -> WeightedValues:
    """Up to `most` of the commonest labels, with their counts, sorted by label."""
    top = np.argsort(-counts, kind="stable")[: min(most, np.count_nonzero(counts))]
    top = top[pc.sort_indices(labels.take(top)).to_numpy()]
    return WeightedValues(np.array(labels.take(top).to_pylist(), object), counts[top])


def stretches_of(counted: WeightedValues) -> tuple[WeightedValues, ...]:
    """A sample's *stretches*: a few blocks of consecutive distinct values with exact counts, spread over the rows.

    A profile stores them, since its sketch has no exact counts for rare values.
    """
    blocks = math.ceil(len(counted.values) / _STRETCH_VALUES)
    chosen = np.arange(blocks)
    if blocks > _STRETCHES:
        ranks = (np.arange(_STRETCHES) + 0.5) / _STRETCHES * counted.total
        places = np.searchsorted(np.cumsum(counted.counts), ranks)
        chosen = np.unique(np.minimum(places // _STRETCH_VALUES, blocks - 1))
    return tuple(counted.subset(slice(at * _STRETCH_VALUES, (at + 1) * _STRETCH_VALUES)) for at in chosen.tolist())

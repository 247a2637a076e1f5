"""Builds the `Summary` of one group's sampled values.

`summarise.py` gives a `ShuffledSample` the rows in random order. It splits them into a learning and a testing fold,
and counts each fold's values in a sketch. `ordered_summary` and `label_summary` derive a summary from such folds
alone, which is also how one is rebuilt from a stored profile.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.mapping import numeric_values
from spark_histtest._drift.bounds.bursts import stretches_of
from spark_histtest._drift.summaries.digits import Digits, digit_patterns
from spark_histtest._drift.summaries.fingerprints import FULL_BITS, Fingerprints, fingerprints_of
from spark_histtest._drift.summaries.label_patterns import FORM_PATTERNS, Labels
from spark_histtest._drift.summaries.patterns import CountedOnDemand
from spark_histtest._drift.summaries.sketch import Folds, Sketch, WeightedValues
from spark_histtest._drift.summaries.summary import Summary
from spark_histtest._results.profile_model import SHOWN_LABELS
from spark_histtest._stats.arrays import Counts, Values

# The learning fold has half of the rows, up to this many; but never less than this share.
_LEARNING_ROWS = 2000
_LEARNING_SHARE = 0.2

_MOST_LABELS = 4096  # that a fold lists by name; the others are known only by their fingerprints
_MOST_STRAYS = 8  # distinct ones that are kept, to be quoted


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

        return ordered_summary(Folds.of(*map(sketch, self._folds)), kind, self._table_rows, self._commonest_strays())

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
            folds=Folds.of(*by_name),
            table_rows=self._table_rows,
            patterns=CountedOnDemand(FORM_PATTERNS, lambda: Labels(labels, total_counts)),
            strays=self._commonest_strays(),
            ends=np.empty(0, object),
            fingerprints=Fingerprints(FULL_BITS, Folds.of(*by_fingerprint)),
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


def ordered_summary(folds: Folds, kind: ColumnType, table_rows: int, strays: WeightedValues) -> Summary:
    """The summary of an ordered column, as far as it follows from the values that the folds list."""
    listed = folds.whole.exact
    unlisted_rows = folds.whole.unlisted
    patterns = CountedOnDemand(digit_patterns(kind), lambda: Digits.of(listed, kind), unlisted_rows)
    ends: Values = listed.values[[0, -1]] if len(listed.values) else listed.values
    stretches = () if unlisted_rows else stretches_of(listed)
    return Summary(folds, table_rows, patterns, strays, ends, stretches, repeats=_repeats(folds.whole))


def label_summary(folds: Folds, table_rows: int, strays: WeightedValues) -> Summary:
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

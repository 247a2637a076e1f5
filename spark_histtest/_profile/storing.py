"""Converts the summary of one column to its record in a stored profile, and back.

The sketches are thinned to a fixed budget of bytes. What follows from the listed values is recomputed and not stored,
so a column of few values stays small.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_histtest._columns.column_type import TEXT, ColumnType, Medium
from spark_histtest._columns.units import Units
from spark_histtest._errors import DataError
from spark_histtest._profile.samples.all_rows import as_whole_table
from spark_histtest._profile.samples.column_records import Origin
from spark_histtest._profile.samples.common_type import has_labels, narrowed
from spark_histtest._profile.samples.summarise import SummarisedColumn
from spark_histtest._profile.summaries.digits import digit_patterns
from spark_histtest._profile.summaries.fingerprints import pack_fingerprints, unpack_fingerprints
from spark_histtest._profile.summaries.patterns import FORM_PATTERNS, PatternCounts
from spark_histtest._profile.summaries.sketch import Sketch, SketchFolds, WeightedValues
from spark_histtest._profile.summaries.summary import Summary, label_summary, ordered_summary
from spark_histtest._results.model import Group, RowCounts
from spark_histtest._results.profile_model import ColumnProfile, StoredCounts, StoredSketch
from spark_histtest._stats.arrays import Values
from spark_histtest._table.counts import Rows

# Bytes for the testing fold's values; the learning fold gets a quarter as many. With the fingerprints of labels, or
# the stretches and the fit of ordered values, a column then stays under 150 KB.
_ORDERED_BYTES = 64_000
_LABEL_BYTES = 32_000
_LEAST_BYTES_PER_VALUE = 8  # about the least that a value and its count take in JSON, with quotes and commas

# Nearly unique text may be names or keys, which a profile must not leak. So it lists a label only if that has at
# least this many rows, and this share of them.
_LISTED_ROWS = 5
_LISTED_SHARE = 0.001


def row_counts(rows: Rows, declared: bool, stray: int = 0) -> RowCounts:
    """The row counts as a result stores them. `declared` says whether the user declared any missing values."""
    missing = rows.missing if declared else None
    return RowCounts(rows.total, rows.null, rows.not_finite, rows.outside, missing, stray or None)


def to_stored(name: str, group: Group, summarised: SummarisedColumn, declared: bool) -> ColumnProfile:
    """One column of one group as a profile stores it. `declared` says whether the user declared missing values."""
    kind = summarised.type
    summary = summarised.summary
    rows = summarised.rows
    budget = _ORDERED_BYTES if summary.ordered else _LABEL_BYTES
    folds = _as_compared(summary.folds, kind)
    stored = ColumnProfile(
        column=name,
        group=group,
        type=kind.units.kind,
        scale=kind.units.scale,
        float_bits=kind.float_bits,
        rows=row_counts(rows, declared, summarised.stray_rows),
        missing_share=(rows.total - rows.inside) / max(rows.total, 1),
        ends=_texts(summary.ends, kind),
        singletons=summary.singletons,
        learning=_stored_sketch(folds.learning, summary, kind, budget // 4),
        testing=_stored_sketch(folds.testing, summary, kind, budget),
        spelling=summarised.origin.spelling,
        unit=summarised.origin.unit,
        notes=summarised.origin.all_notes or None,
        strays=_stored_counts(summary.strays, TEXT) if summary.strays.total else None,
        exact_ends=(summary.ordered and summary.has_exact_ends) or None,
        distinct=summary.distinct,
    )
    lists_every_value = folds is summary.folds and not (stored.learning.tie or stored.testing.tie)
    if lists_every_value:  # then the fields below can be recomputed
        return stored
    fingerprints = pack_fingerprints(summary.fingerprints, summary.is_nearly_unique) if summary.fingerprints else None
    return replace(
        stored,
        commonest=_commonest_labels(summary, kind),
        repeats=summary.repeats,
        patterns={pattern: tuple(counts.tolist()) for pattern, counts in summary.patterns.counts.items()},
        stretches=tuple(_stored_counts(stretch, kind) for stretch in summary.stretches) or None,
        fingerprints=fingerprints,
    )


def _as_compared(folds: SketchFolds, kind: ColumnType) -> SketchFolds:
    """The folds with their floats rounded as a comparison rounds them; the same object if nothing changes.

    Doubles that differ only in their last digits are compared as one value, so they must be counted as one.
    """
    values = folds.whole.exact.values
    if not kind.is_float or np.array_equal(narrowed(values, kind.float_bits), values):
        return folds
    return folds.each(lambda fold: fold.converted(lambda floats: narrowed(floats, kind.float_bits), rounds=False))


def _commonest_labels(summary: Summary, kind: ColumnType) -> StoredCounts | None:
    """The most frequent labels, as far as they may be listed; None for an ordered column."""
    if summary.commonest is None:
        return None
    is_listed = summary.commonest.counts >= _fewest_listed_rows(summary, summary.folds.whole)
    return _stored_counts(summary.commonest.subset(is_listed), kind)


def _fewest_listed_rows(summary: Summary, sketch: Sketch) -> float:
    """The number of rows that a label needs in this sketch to be stored by name."""
    return max(_LISTED_ROWS, _LISTED_SHARE * sketch.rows) if summary.is_nearly_unique else 1


def _stored_sketch(sketch: Sketch, summary: Summary, kind: ColumnType, budget: int) -> StoredSketch:
    """One fold's sketch, with as many values as fit `budget` bytes of JSON."""
    most_values = budget // _LEAST_BYTES_PER_VALUE
    if summary.is_nearly_unique:
        most_values = int(np.sum(sketch.exact.counts >= _fewest_listed_rows(summary, sketch)))
    while True:
        kept = sketch.thinned(most_values) if summary.ordered else sketch.most_frequent(most_values)
        stored = StoredSketch(
            rows=int(kept.rows),
            missing=int(kept.missing),
            values=_texts(kept.exact.values, kind),
            counts=tuple(kept.exact.counts.tolist()),
            marks=_texts(kept.marks.values, kind),
            weights=tuple(kept.marks.counts.tolist()),
            slack=int(kept.slack),
            tie=int(kept.tie),
            stray=int(kept.stray) or None,
        )
        size = len(json.dumps([stored.values, stored.counts, stored.marks, stored.weights]))
        if size <= budget or most_values <= 1:
            return stored
        likely_to_fit = (len(stored.values) + len(stored.marks)) * budget // size
        most_values = max(min(most_values - 1, likely_to_fit), 1)


def _stored_counts(counted: WeightedValues, kind: ColumnType) -> StoredCounts:
    return StoredCounts(_texts(counted.values, kind), tuple(counted.counts.tolist()))


def _texts(values: Values, kind: ColumnType) -> tuple[str, ...]:
    """The values as they are stored: keys as whole numbers, floats in their shortest text, and labels as they are."""
    narrow = kind.is_float and kind.float_bits < 64
    return tuple(map(str, values.astype(np.float32) if narrow else values.tolist()))


def from_stored(stored: ColumnProfile, medium: Medium | str) -> SummarisedColumn:
    """The inverse of `to_stored`, given the profile's `medium`. Raises `DataError` if the record is damaged."""
    kind = ColumnType(Units(stored.type, stored.scale), stored.float_bits)
    try:
        summary = _load_summary(stored, kind)
        origin = Origin(Medium(medium), stored.spelling, stored.unit, notes=stored.notes or ())
    except (ValueError, TypeError) as error:
        raise DataError(
            f"the profile of column {stored.column!r} is damaged ({error}); profile the table again"
        ) from None
    rows = Rows(stored.rows.total, stored.rows.null, stored.rows.not_finite, missing=stored.rows.missing or 0)
    return SummarisedColumn(kind, rows, summary, origin)


def _load_summary(stored: ColumnProfile, kind: ColumnType) -> Summary:
    """The summary that follows from the stored sketches, overridden by whatever else the record stores."""
    summary = _summary_from_sketches(stored, kind)
    if stored.repeats is not None:
        summary = replace(summary, repeats=stored.repeats)
    if stored.is_whole:
        summary = as_whole_table(summary)
    summary = replace(summary, has_exact_ends=stored.has_exact_ends, distinct=stored.distinct or summary.distinct)
    if stored.stretches:
        stretches = tuple(_load_counts(stretch.values, stretch.counts, kind) for stretch in stored.stretches)
        summary = replace(summary, stretches=stretches)
    if stored.patterns is not None:
        summary = replace(summary, patterns=_load_patterns(stored, kind))
    return summary


def _summary_from_sketches(stored: ColumnProfile, kind: ColumnType) -> Summary:
    """The summary of the two stored folds, with the stored ends of an ordered column, or the fingerprints of labels."""
    folds = SketchFolds.of(_load_sketch(stored.learning, kind), _load_sketch(stored.testing, kind))
    table_rows = max(stored.rows.total, int(folds.whole.rows))
    stored_strays = stored.strays or StoredCounts((), ())
    strays = _load_counts(stored_strays.values, stored_strays.counts, TEXT)
    if not has_labels(kind):
        end_texts = stored.ends if folds.whole.present else ()  # nothing is compared without sampled values
        ends = _load_values(end_texts, kind)
        return replace(ordered_summary(folds, kind, table_rows, strays), ends=ends)
    summary = replace(label_summary(folds, table_rows, strays), singletons=stored.singletons)
    if stored.fingerprints:
        summary = replace(summary, fingerprints=unpack_fingerprints(stored.fingerprints, folds))
    return summary


def _load_patterns(stored: ColumnProfile, kind: ColumnType) -> PatternCounts:
    """The stored rows in each class of each pattern. Raises `ValueError` if they cannot be right."""
    by_pattern = {name: np.array(counts, np.int64) for name, counts in (stored.patterns or {}).items()}
    rows = stored.learning.rows + stored.testing.rows
    for pattern in FORM_PATTERNS if has_labels(kind) else digit_patterns(kind):
        counts = by_pattern.get(pattern.name)
        if counts is not None and (len(counts) != pattern.classes or counts.min() < 0 or counts.sum() > rows):
            raise ValueError(f"its counts of {pattern.name!r} do not add up")
    return PatternCounts(by_pattern)


def _load_sketch(stored: StoredSketch, kind: ColumnType) -> Sketch:
    """One fold's sketch. Raises `ValueError` if its counts are negative, or exceed its rows."""
    exact = _load_counts(stored.values, stored.counts, kind)
    marks = _load_counts(stored.marks, stored.weights, kind)
    stray = stored.stray or 0
    other_rows = stored.rows - stored.missing - stray - exact.total - marks.total
    if min(stored.missing, stray, stored.slack, stored.tie, other_rows) < 0:
        raise ValueError("its counts do not add up")
    return Sketch(stored.rows, stored.missing, stray, exact, marks, stored.slack, stored.tie)


def _load_counts(texts: Sequence[str], counts: Sequence[int], kind: ColumnType) -> WeightedValues:
    return WeightedValues.of(_load_values(texts, kind), np.array(counts, np.int64))


def _load_values(texts: Sequence[str], kind: ColumnType) -> Values:
    """The inverse of `_texts`. Keys become int64, or Python's integers if any is too large."""
    if has_labels(kind):
        return np.array(list(map(str, texts)), object)
    if kind.is_float:
        return np.array(texts, np.float32 if kind.float_bits < 64 else float).astype(float)
    keys = list(map(int, texts))
    try:
        return np.array(keys, np.int64)
    except OverflowError:
        return np.array(keys, object)

"""Between a column's summary and its part of a stored profile.

Whatever follows from the listed values is not stored, but worked out again. So a column of few values stays small.
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_histtest._columns.column_type import TEXT, ColumnType, Medium
from spark_histtest._columns.statistics import Rows
from spark_histtest._columns.units import Units
from spark_histtest._drift.profiles.packing import packed, unpacked
from spark_histtest._drift.samples.all_rows import as_whole_table
from spark_histtest._drift.samples.common_type import has_labels, narrowed
from spark_histtest._drift.samples.reading import Origin
from spark_histtest._drift.samples.summarise import SummarisedColumn, label_summary, ordered_summary
from spark_histtest._drift.summaries.digits import digit_patterns
from spark_histtest._drift.summaries.forms import FORM_PATTERNS
from spark_histtest._drift.summaries.patterns import PatternCounts
from spark_histtest._drift.summaries.sketch import Folds, Sketch, Weighted
from spark_histtest._drift.summaries.summary import Summary
from spark_histtest._errors import DataError
from spark_histtest._results.model import Group, RowCounts
from spark_histtest._results.profile_model import ColumnProfile, StoredCounts, StoredSketch
from spark_histtest._stats.arrays import Values

# Bytes for the testing fold's values; the learning fold gets a quarter as many. With the fingerprints of labels, or
# the stretches and the fit of ordered values, a column then stays under 150 KB.
_ORDERED_BYTES, _LABEL_BYTES = 64_000, 32_000
_BYTES_A_COUNT = 8  # with the quotes and commas around it and its value
# Nearly unique text lists only labels with so many rows and such a share: names and keys are nobody's business.
_LISTED_ROWS, _LISTED_SHARE = 5, 0.001


def row_counts(rows: Rows, declared: bool, stray: int = 0) -> RowCounts:
    missing = rows.missing if declared else None
    return RowCounts(rows.total, rows.null, rows.not_finite, rows.outside, missing, stray or None)


def to_stored(name: str, group: Group, summarised: SummarisedColumn, declared: bool) -> ColumnProfile:
    kind, summary, rows = summarised.type, summarised.summary, summarised.rows
    size = _ORDERED_BYTES if summary.ordered else _LABEL_BYTES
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
        learning=_stored_sketch(folds.learning, summary, kind, size // 4),
        testing=_stored_sketch(folds.testing, summary, kind, size),
        spelling=summarised.origin.spelling,
        unit=summarised.origin.unit,
        notes=summarised.origin.notes or None,
        strays=_stored_counts(summary.strays, None) if summary.strays.total else None,
        exact_ends=(summary.ordered and summary.has_exact_ends) or None,
        distinct=summary.distinct,
    )
    if folds is summary.folds and not (stored.learning.tie or stored.testing.tie):
        return stored
    return replace(
        stored,
        commonest=_commonest_labels(summary, kind),
        repeats=summary.repeats,
        patterns={name: tuple(counts.tolist()) for name, counts in summary.patterns.counts.items()},
        stretches=tuple(_stored_counts(each, kind) for each in summary.stretches) or None,
        fingerprints=packed(summary.fingerprints, summary.is_nearly_unique) if summary.fingerprints else None,
    )


def _as_compared(folds: Folds, kind: ColumnType) -> Folds:
    """Doubles that differ only in their last digits are compared as one value, so they must be counted as one."""
    values = folds.whole.exact.values
    if not kind.is_float or np.array_equal(narrowed(values, kind.float_bits), values):
        return folds
    return folds.each(lambda fold: fold.converted(lambda each: narrowed(each, kind.float_bits), rounds=False))


def _commonest_labels(summary: Summary, kind: ColumnType) -> StoredCounts | None:
    if summary.commonest is None:
        return None
    is_listed = summary.commonest.counts >= _fewest_listed_rows(summary, summary.folds.whole)
    return _stored_counts(summary.commonest.subset(is_listed), kind)


def _fewest_listed_rows(summary: Summary, sketch: Sketch) -> float:
    return max(_LISTED_ROWS, _LISTED_SHARE * sketch.rows) if summary.is_nearly_unique else 1


def _stored_sketch(sketch: Sketch, summary: Summary, kind: ColumnType, size: int) -> StoredSketch:
    most = size // _BYTES_A_COUNT
    if summary.is_nearly_unique:
        most = int(np.sum(sketch.exact.counts >= _fewest_listed_rows(summary, sketch)))
    while True:
        kept = sketch.thinned(most) if summary.ordered else sketch.most_frequent(most)
        values, marks = _texts(kept.exact.values, kind), _texts(kept.marks.values, kind)
        counts, weights = tuple(kept.exact.counts.tolist()), tuple(kept.marks.counts.tolist())
        used = len(json.dumps([values, counts, marks, weights]))
        if used <= size or most <= 1:
            rows, missing, slack, tie, stray = map(int, (kept.rows, kept.missing, kept.slack, kept.tie, kept.stray))
            return StoredSketch(rows, missing, values, counts, marks, weights, slack, tie, stray or None)
        most = max(min(most - 1, (len(values) + len(marks)) * size // used), 1)


def _stored_counts(counted: Weighted, kind: ColumnType | None) -> StoredCounts:
    values = tuple(counted.values) if kind is None else _texts(counted.values, kind)
    return StoredCounts(values, tuple(counted.counts.tolist()))


def _texts(values: Values, kind: ColumnType) -> tuple[str, ...]:
    """Keys, floats as Python writes them, or labels."""
    narrow = kind.is_float and kind.float_bits < 64
    return tuple(map(str, values.astype(np.float32) if narrow else values.tolist()))


def from_stored(stored: ColumnProfile, medium: str | None) -> SummarisedColumn:
    kind, rows = ColumnType(Units(stored.type, stored.scale), stored.float_bits), stored.rows
    try:
        summary, origin = (
            _summary(stored, kind),
            Origin(
                Medium(medium or "typed"),
                stored.spelling,
                stored.unit,
                notes=stored.notes or (),
                is_of_format_1=medium is None,
            ),
        )
    except (ValueError, TypeError) as error:
        raise DataError(
            f"the profile of column {stored.column!r} is damaged ({error}); profile the table again"
        ) from None
    return SummarisedColumn(kind, Rows(rows.total, rows.null, rows.not_finite, 0, rows.missing or 0), summary, origin)


def _summary(stored: ColumnProfile, kind: ColumnType) -> Summary:
    folds = Folds.of(_sketch(stored.learning, kind), _sketch(stored.testing, kind))
    strays, table_rows = stored.strays or StoredCounts((), ()), max(stored.rows.total, int(folds.whole.rows))
    strays_counted = _weighted(strays.values, strays.counts, TEXT)
    if has_labels(kind):
        summary = replace(label_summary(folds, table_rows, strays_counted), singletons=stored.singletons)
        summary = (
            replace(summary, fingerprints=unpacked(stored.fingerprints, folds)) if stored.fingerprints else summary
        )
    else:
        ends = _values(stored.ends if folds.whole.present else (), kind)  # nothing is compared without sampled values
        summary = replace(ordered_summary(folds, kind, table_rows, strays_counted), ends=ends)
    if stored.repeats is not None:
        summary = replace(summary, repeats=stored.repeats)
    summary = as_whole_table(summary) if stored.is_whole else summary
    summary = replace(summary, has_exact_ends=stored.has_exact_ends, distinct=stored.distinct or summary.distinct)
    if stored.stretches:
        summary = replace(
            summary, stretches=tuple(_weighted(each.values, each.counts, kind) for each in stored.stretches)
        )
    return summary if stored.patterns is None else replace(summary, patterns=_patterns(stored, kind))


def _patterns(stored: ColumnProfile, kind: ColumnType) -> PatternCounts:
    counts = {name: np.array(each, np.int64) for name, each in (stored.patterns or {}).items()}
    rows = stored.learning.rows + stored.testing.rows
    for pattern in FORM_PATTERNS if has_labels(kind) else digit_patterns(kind):
        own = counts.get(pattern.name)
        if own is not None and (len(own) != pattern.classes or own.min() < 0 or own.sum() > rows):
            raise ValueError(f"its counts of {pattern.name!r} do not add up")
    return PatternCounts(counts)


def _sketch(stored: StoredSketch, kind: ColumnType) -> Sketch:
    exact, marks = _weighted(stored.values, stored.counts, kind), _weighted(stored.marks, stored.weights, kind)
    stray = stored.stray or 0
    rest = stored.rows - stored.missing - stray - exact.total - marks.total
    if min(stored.missing, stray, stored.slack, stored.tie, rest) < 0:
        raise ValueError("its counts do not add up")
    return Sketch(stored.rows, stored.missing, stray, exact, marks, stored.slack, stored.tie)


def _weighted(texts: Sequence[str], counts: Sequence[int], kind: ColumnType) -> Weighted:
    return Weighted.of(_values(texts, kind), np.array(counts, np.int64))


def _values(texts: Sequence[str], kind: ColumnType) -> Values:
    if has_labels(kind):
        return np.array(list(map(str, texts)), object)
    if kind.is_float:
        return np.array(texts, np.float32 if kind.float_bits < 64 else float).astype(float)
    keys = list(map(int, texts))
    try:
        return np.array(keys, np.int64)
    except OverflowError:
        return np.array(keys, object)

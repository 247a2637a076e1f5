"""Between a column's summary and its part of a stored profile."""

from __future__ import annotations

import json
from collections.abc import Sequence

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.overview import Rows
from spark_histtest._drift.bounds import is_nearly_unique
from spark_histtest._drift.sketch import Sketch, Summary, Weighted
from spark_histtest._results.model import Group, RowCounts
from spark_histtest._results.profile_model import ColumnProfile, StoredSketch
from spark_histtest._types.arrays import Values
from spark_histtest._types.errors import DataError
from spark_histtest._types.units import Units
from spark_histtest._whole.columns import Observed

# The testing fold gets this many bytes of values, and the learning fold a quarter of it. With what `select` found,
# a column then stays under 100 KB.
_BYTES = 64_000
_BYTES_A_COUNT = 8  # with the quotes and commas around it and its value


def row_counts(rows: Rows, declared: bool) -> RowCounts:
    return RowCounts(rows.total, rows.null, rows.not_finite, rows.outside, rows.missing if declared else None)


def to_stored(name: str, group: Group, observed: Observed, declared: bool) -> ColumnProfile:
    kind, summary, rows = observed.type, observed.summary, observed.rows
    return ColumnProfile(
        column=name,
        group=group,
        type=kind.units.kind,
        scale=kind.units.scale,
        float_bits=kind.float_bits,
        rows=row_counts(rows, declared),
        missing_share=(rows.total - rows.inside) / max(rows.total, 1),
        ends=_texts(summary.ends, kind),
        singletons=summary.singletons,
        learning=_stored_sketch(summary.learning, summary, kind, _BYTES // 4),
        testing=_stored_sketch(summary.testing, summary, kind, _BYTES),
    )


def _stored_sketch(sketch: Sketch, summary: Summary, kind: ColumnType, size: int) -> StoredSketch:
    most = 0 if is_nearly_unique(summary) else size // _BYTES_A_COUNT  # names and keys are nobody's business
    while True:
        kept = sketch.thinned(most) if summary.ordered else sketch.most_frequent(most)
        values, marks = _texts(kept.exact.values, kind), _texts(kept.marks.values, kind)
        counts, weights = tuple(kept.exact.counts.tolist()), tuple(kept.marks.counts.tolist())
        used = len(json.dumps([values, counts, marks, weights]))
        if used <= size or most <= 1:
            return StoredSketch(kept.rows, kept.missing, values, counts, marks, weights, kept.slack, kept.tie)
        most = max(min(most - 1, (len(values) + len(marks)) * size // used), 1)


def _texts(values: Values, kind: ColumnType) -> tuple[str, ...]:
    """Keys, floats as Python writes them, or labels."""
    narrow = kind.is_float and kind.float_bits < 64
    return tuple(map(str, values.astype(np.float32) if narrow else values.tolist()))


def from_stored(stored: ColumnProfile) -> Observed:
    kind, rows = ColumnType(Units(stored.type, stored.scale), stored.float_bits), stored.rows
    try:
        learning, testing = (_sketch(each, kind) for each in (stored.learning, stored.testing))
        ordered = stored.type not in ("text", "boolean")
        summary = Summary(learning, testing, ordered, _values(stored.ends, kind), stored.singletons)
    except (ValueError, TypeError) as error:
        raise DataError(
            f"the profile of column {stored.column!r} is damaged ({error}); profile the table again"
        ) from None
    return Observed(kind, Rows(rows.total, rows.null, rows.not_finite, 0, rows.missing or 0), summary)


def _sketch(stored: StoredSketch, kind: ColumnType) -> Sketch:
    exact = Weighted.of(_values(stored.values, kind), np.array(stored.counts, np.int64))
    marks = Weighted.of(_values(stored.marks, kind), np.array(stored.weights, np.int64))
    if min(stored.missing, stored.slack, stored.tie, stored.rows - stored.missing - exact.total - marks.total) < 0:
        raise ValueError("its counts do not add up")
    return Sketch(stored.rows, stored.missing, exact, marks, stored.slack, stored.tie)


def _values(texts: Sequence[str], kind: ColumnType) -> Values:
    if kind.units.kind in ("text", "boolean"):
        return np.array(list(map(str, texts)), object)
    if kind.is_float:
        return np.array(texts, np.float32 if kind.float_bits < 64 else float).astype(float)
    keys = list(map(int, texts))
    return np.array(keys, np.int64 if all(-(2**63) <= key < 2**63 for key in keys) else object)

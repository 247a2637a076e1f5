"""What a format has lost of a column, taken from the other side too, so that the loss is no move."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from spark_histtest._columns.column_type import TEXT, ColumnType, Medium
from spark_histtest._columns.units import Units
from spark_histtest._drift.samples.common_type import family, has_labels
from spark_histtest._drift.samples.reading import LOST_IN_CELLS, TRUTHS
from spark_histtest._drift.samples.summarise import SummarisedColumn, label_summary, ordered_summary
from spark_histtest._drift.summaries.forms import LABEL_HEAD
from spark_histtest._drift.summaries.sketch import Sketch, Weighted
from spark_histtest._drift.summaries.summary import Summary

_KNOWN_HEAD = 40  # characters of a long label that both its forms have
_DECADE = 10 * 365 * 86_400  # seconds: how far beyond the other side's times those of a feed may lie
_EPOCH_UNITS = {0: "seconds", 3: "milliseconds", 6: "microseconds", 9: "nanoseconds"}  # by their digits


def alike(columns: Sequence[SummarisedColumn]) -> list[SummarisedColumn]:
    """The days of one column, today's last. Today's labels were read in the baseline's terms already."""
    *olds, new = columns
    olds = [_relabelled(old, _todays_spelling(new)) if old.origin.is_of_format_1 else old for old in olds]
    if any(each.origin.medium is Medium.CELLS for each in columns):
        olds = [
            old
            if old.origin.medium is Medium.CELLS
            else _relabelled(old, lambda text: text.strip() or None, LOST_IN_CELLS)
            for old in olds
        ]
    times = [each for each in (*olds, new) if each.type.units.is_time and each.summary.has_values]
    return [_as_times(each, times[-1]) if times else each for each in (*olds, new)]


def _todays_spelling(new: SummarisedColumn) -> Callable[[str], str]:
    """Of labels as format 1 kept them: truth values in any case, and long padded labels with another hash."""
    todays = set(new.summary.folds.whole.exact.values.tolist()) if new.type == TEXT else set()
    padded = {each.strip()[:_KNOWN_HEAD]: each for each in todays if len(each) > LABEL_HEAD and each != each.strip()}

    def respelt(label: str) -> str:
        is_hashed = label[LABEL_HEAD : LABEL_HEAD + 1] == "…" and label not in todays
        return padded.get(label.strip()[:_KNOWN_HEAD], label) if is_hashed else TRUTHS.get(label, label)

    return respelt


def _relabelled(
    old: SummarisedColumn, change: Callable[[str], str | None], note: str | None = None
) -> SummarisedColumn:
    """By the labels that it lists. If any changes, the fingerprints of the others are lost."""
    listed = old.summary.folds.whole.exact.values if old.type == TEXT else ()
    if all(change(label) == label for label in listed) and not (note and old.type == TEXT and old.summary.is_padded):
        return old

    def changed(fold: Sketch) -> Sketch:
        labels = np.array(list(map(change, fold.exact.values)), object)
        is_kept = labels != None  # noqa: E711
        exact = Weighted.of(labels[is_kept], fold.exact.counts[is_kept])
        return replace(fold, exact=exact, missing=fold.missing + fold.exact.counts[~is_kept].sum())

    own = old.summary
    summary = replace(label_summary(own.folds.each(changed), own.table_rows, own.strays), singletons=own.singletons)
    return replace(old, summary=summary).noting(note) if note else replace(old, summary=summary)


def _as_times(column: SummarisedColumn, times: SummarisedColumn) -> SummarisedColumn:
    """Some writers of JSON and CSV put a time down as a bare count of some unit, which then lies among the times."""
    is_count = family(column.type) == "number" and not has_labels(column.type) and column.summary.has_values
    if not is_count or column.origin.medium is Medium.TYPED:
        return column
    if column.type.units.kind != "integer":
        return _days_as_durations(column, times) if times.type.units.kind == "duration" else column
    middle, (low, high) = column.summary.folds.whole.points.quantiles(2)[0], _sampled_ends(times)
    room = _DECADE * times.type.units.per_unit if family(times.type) == "moment" else 0
    for digits, unit in _EPOCH_UNITS.items():
        kind = ColumnType(Units(times.type.units.kind.replace("date", "timestamp_ntz"), digits))
        at = int(middle) / kind.units.per_unit * times.type.units.per_unit
        if low - room <= at <= high + room and (middle or not digits) and _spans_alike(column, kind, times):
            summary = _in_type(column.summary, kind)
            note = f"The file has these times as bare numbers, which were read as {unit}."
            return replace(column, type=kind, summary=summary).noting(note)
    return column


def _days_as_durations(column: SummarisedColumn, durations: SummarisedColumn) -> SummarisedColumn:
    """As pandas writes them into a workbook."""
    kind, per_day = ColumnType(Units("duration", 6)), 86_400e6 / 10**column.type.units.scale
    own = column.summary.converted(lambda days: np.rint(days.astype(float) * per_day).astype(np.int64), rounds=True)
    found = replace(column, type=kind, summary=_in_type(own, kind))
    note = "The file has these durations as bare numbers, which were read as days."
    return found.noting(note) if _spans_alike(found, kind, durations) else column


def _in_type(summary: Summary, kind: ColumnType) -> Summary:
    """The same keys, with the patterns of another type."""
    found = ordered_summary(summary.folds, kind, summary.table_rows, summary.strays)
    return replace(found, ends=summary.ends, has_exact_ends=summary.has_exact_ends, distinct=summary.distinct)


def _sampled_ends(column: SummarisedColumn) -> list[int]:
    """Not the exact ones: only one side may have those."""
    return list(column.summary.folds.whole.points.values[[0, -1]].tolist())


def _spans_alike(column: SummarisedColumn, kind: ColumnType, times: SummarisedColumn) -> bool:
    """Units differ by a thousand, so the right one gives a greatest size within a factor of thirty."""
    own, other = (
        max(map(abs, _sampled_ends(each))) / type_.units.per_unit
        for each, type_ in ((column, kind), (times, times.type))
    )
    return bool(other / 30 <= own <= 30 * other)

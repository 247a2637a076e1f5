"""Evens out what a file format has lost, so that a change of format does not look like drift.

CSV loses the spaces around labels, and some writers of JSON and CSV store times as bare numbers. So before summaries
are compared, the spaces are removed from the other side too, and such numbers are turned back into times.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from spark_histtest._columns.column_type import TEXT, ColumnType, Medium
from spark_histtest._columns.units import SECONDS_PER_DAY, Units
from spark_histtest._profile.samples.common_type import family, has_labels
from spark_histtest._profile.samples.summarise import SummarisedColumn
from spark_histtest._profile.samples.text_columns import LONG_KEYS, LOST_IN_CELLS
from spark_histtest._profile.summaries.sketch import Sketch, WeightedValues
from spark_histtest._profile.summaries.summary import Summary, label_summary, ordered_summary
from spark_histtest._table.table import LABEL_HEAD

_SHARED_HEAD = 40  # the leading characters of a shortened label that its spaces do not push out
_DECADE = 10 * 365 * SECONDS_PER_DAY  # bare numbers may be timestamps if they lie this near to the other side's
_EPOCH_UNITS = {0: "seconds", 3: "milliseconds", 6: "microseconds", 9: "nanoseconds"}  # by decimal places of a second
_MAX_MAGNITUDE_RATIO = 30  # time units differ by a factor of 1000, so at most one comes within about its square root


def with_equal_precision(columns: Sequence[SummarisedColumn]) -> list[SummarisedColumn]:
    """The summaries of one column on several days, today's last, with the differences between their formats removed.

    Only the old labels are changed: today's were already read to match the baseline's.
    """
    *olds, new = columns
    olds = [relabelled(old, _match_by_head(new)) if old.origin.has_hashed_spaces else old for old in olds]
    if any(column.origin.medium is Medium.CELLS for column in columns):
        olds = [_trimmed_like_csv(old) for old in olds]
    days = [*olds, new]
    with_times = [day for day in days if day.type.units.is_time and day.summary.has_values]
    if not with_times:
        return days
    return [_numbers_as_times(day, reference=with_times[-1]) for day in days]


def has_rounded_keys(old: SummarisedColumn, new: SummarisedColumn) -> bool:
    """Whether the old column holds as floats what are long keys today. Nothing can bring back their lost digits."""
    return old.has_huge_floats and LONG_KEYS in new.origin.notes


def _trimmed_like_csv(column: SummarisedColumn) -> SummarisedColumn:
    if column.origin.medium is Medium.CELLS:
        return column
    return relabelled(column, lambda label: label.strip() or None, trimming_note=LOST_IN_CELLS)


def _match_by_head(new: SummarisedColumn) -> Callable[[str], str]:
    """A function from a long label whose hash covers its spaces to today's label with the same first characters."""
    todays_labels = set(new.summary.folds.whole.exact.values.tolist()) if new.type == TEXT else set()
    long_and_padded = [label for label in todays_labels if len(label) > LABEL_HEAD and label != label.strip()]
    by_head = {label.strip()[:_SHARED_HEAD]: label for label in long_and_padded}

    def matched(label: str) -> str:
        is_shortened = label[LABEL_HEAD : LABEL_HEAD + 1] == "…"
        if is_shortened and label not in todays_labels:
            return by_head.get(label.strip()[:_SHARED_HEAD], label)
        return label

    return matched


def relabelled(
    column: SummarisedColumn, change: Callable[[str], str | None], trimming_note: str | None = None
) -> SummarisedColumn:
    """The column with `change` applied to each label that it lists. A label that becomes None is missing.

    If anything changes, the summary is rebuilt from the listed labels, and the fingerprints of the others are lost.
    With a `trimming_note`, that also happens if only unlisted labels have spaces around them, and the note is added.
    """
    if column.type != TEXT:
        return column
    summary = column.summary
    changes_listed_labels = any(change(label) != label for label in summary.folds.whole.exact.values)
    if not (changes_listed_labels or (trimming_note and summary.is_padded)):
        return column

    def relabelled_fold(fold: Sketch) -> Sketch:
        labels = np.array(list(map(change, fold.exact.values)), object)
        is_kept = labels != None  # noqa: E711
        exact = WeightedValues.of(labels[is_kept], fold.exact.counts[is_kept])
        return replace(fold, exact=exact, missing=fold.missing + fold.exact.counts[~is_kept].sum())

    rebuilt = label_summary(summary.folds.each(relabelled_fold), summary.table_rows, summary.strays)
    column = replace(column, summary=replace(rebuilt, singletons=summary.singletons))
    return column.noting(trimming_note) if trimming_note else column


def _numbers_as_times(column: SummarisedColumn, reference: SummarisedColumn) -> SummarisedColumn:
    """A column of bare numbers from JSON or CSV as times, if some unit puts them among the reference's times.

    Any other column is returned as it is.
    """
    is_numeric = family(column.type) == "number" and not has_labels(column.type) and column.summary.has_values
    if not is_numeric or column.origin.medium is Medium.TYPED:
        return column
    if column.type.units.kind == "integer":
        return _integers_as_times(column, reference)
    if reference.type.units.kind == "duration":
        return _days_as_durations(column, reference)
    return column


def _integers_as_times(column: SummarisedColumn, reference: SummarisedColumn) -> SummarisedColumn:
    """The column as times in the first unit, from seconds to nanoseconds, that fits the reference; or unchanged."""
    reference_units = reference.type.units
    median = column.summary.folds.whole.points.quantiles(2)[0]
    low, high = _sampled_ends(reference)
    margin = _DECADE * reference_units.per_unit if family(reference.type) == "moment" else 0
    time_kind = "timestamp_ntz" if reference_units.kind == "date" else reference_units.kind
    for scale, unit in _EPOCH_UNITS.items():
        kind = ColumnType(Units(time_kind, scale))
        median_key = int(median) / kind.units.per_unit * reference_units.per_unit
        is_in_range = low - margin <= median_key <= high + margin
        may_be_this_unit = median != 0 or unit == "seconds"  # a median of 0 is no evidence of a finer unit
        if is_in_range and may_be_this_unit and _has_similar_magnitude(column, kind, reference):
            note = f"The file has these times as bare numbers, which were read as {unit}."
            return replace(column, type=kind, summary=_retyped(column.summary, kind)).noting(note)
    return column


def _days_as_durations(column: SummarisedColumn, reference: SummarisedColumn) -> SummarisedColumn:
    """Fractions of days, which pandas writes into a workbook, as durations; or unchanged if they do not fit."""
    kind = ColumnType(Units("duration", 6))
    micros_per_key = SECONDS_PER_DAY * 1e6 / 10**column.type.units.scale
    in_micros = column.summary.converted(
        lambda keys: np.rint(keys.astype(float) * micros_per_key).astype(np.int64), rounds=True
    )
    durations = replace(column, type=kind, summary=_retyped(in_micros, kind))
    note = "The file has these durations as bare numbers, which were read as days."
    return durations.noting(note) if _has_similar_magnitude(durations, kind, reference) else column


def _retyped(summary: Summary, kind: ColumnType) -> Summary:
    """The summary of the same keys, with the digit patterns that belong to another type."""
    rebuilt = ordered_summary(summary.folds, kind, summary.table_rows, summary.strays)
    return replace(rebuilt, ends=summary.ends, has_exact_ends=summary.has_exact_ends, distinct=summary.distinct)


def _sampled_ends(column: SummarisedColumn) -> list[int]:
    """The least and greatest key in the sample. The exact ends are not used, as only one side may have those."""
    return list(column.summary.folds.whole.points.values[[0, -1]].tolist())


def _has_similar_magnitude(column: SummarisedColumn, kind: ColumnType, reference: SummarisedColumn) -> bool:
    """Whether the column's largest absolute value, read in this type, is of the same order as the reference's."""
    seconds = max(map(abs, _sampled_ends(column))) / kind.units.per_unit
    reference_seconds = max(map(abs, _sampled_ends(reference))) / reference.type.units.per_unit
    return bool(reference_seconds / _MAX_MAGNITUDE_RATIO <= seconds <= _MAX_MAGNITUDE_RATIO * reference_seconds)

"""Changes of the schema: a column that has vanished, or whose type has changed.

`columns.py` calls `has_vanished`, which says whether an absent column is worth an alarm, and `type_change_sentence`,
which returns the reason for an alarm or None. Neither needs to know the usual variation, so both work from the second
period on. Both are given only the periods in which the column was sound.
"""

from __future__ import annotations

from collections.abc import Sequence

from spark_histtest._columns.column_type import TEXT, ColumnType
from spark_histtest._drift.findings.causes import normalised_label
from spark_histtest._drift.samples.common_type import are_comparable, type_name, value_text
from spark_histtest._drift.samples.format_losses import has_rounded_keys
from spark_histtest._drift.samples.summarise import SummarisedColumn
from spark_histtest._monitor.history import PeriodProfile
from spark_histtest._monitor.metrics.row_counts import MIN_ROWS_NEVER_EMPTY

_EXAMPLE_CANDIDATES = 100  # today's commonest values, among which an example is sought


def has_vanished(column: str, earlier: Sequence[PeriodProfile]) -> bool:
    """Whether it is worth an alarm that today lacks this column: each period since it appeared had it.

    A column with only a few values may be absent by chance, as a field of JSON is that is written only with a value.
    """
    was_present = [old.has(column) for old in earlier if old.covers(column)]
    if not any(was_present) or not all(was_present[was_present.index(True) :]):
        return False
    rows = [part.rows for old in earlier for parts in old.decoded.of_column(column).values() for part in parts]
    values, total = sum(count.inside for count in rows), sum(count.total for count in rows)
    return not 0 < values < min(MIN_ROWS_NEVER_EMPTY * sum(was_present), total / 2)


def type_change_sentence(
    earlier: Sequence[tuple[PeriodProfile, SummarisedColumn]], today: PeriodProfile, new: SummarisedColumn
) -> str | None:
    """A sentence that says how a column's type has changed, or None if it has not.

    `earlier` has each earlier period with its summary of the column, and `new` is today's summary. The type has not
    changed if it is comparable with that of any of those periods.
    """
    filled = [(profile, old) for profile, old in earlier if old.summary.has_values and not has_rounded_keys(old, new)]
    if not (filled and new.summary.has_values):
        return None
    type_pairs = []
    for profile, old in filled:
        are_both_typed = profile.is_typed and today.is_typed
        type_pairs.append((_type_to_compare(old, are_both_typed), _type_to_compare(new, are_both_typed)))
    if any(are_comparable(old_type, new_type) for old_type, new_type in type_pairs):
        return None
    (old_type, new_type), (_, old) = type_pairs[-1], filled[-1]
    return f"The type changed from {type_name(old_type)} to {type_name(new_type)}{_example_clause(old, new)}."


def _type_to_compare(column: SummarisedColumn, are_both_typed: bool) -> ColumnType:
    """The column's inferred type. But if both tables declare their types, text counts as text whatever it spells."""
    return TEXT if are_both_typed and column.origin.spelling else column.type


def _example_clause(old: SummarisedColumn, new: SummarisedColumn) -> str:
    """A clause that quotes one of today's values: if possible, a code that has lost its leading zeros."""
    todays_values = new.summary.folds.whole.points.commonest(_EXAMPLE_CANDIDATES).values
    if old.type == TEXT and new.type.units.kind == "integer":
        old_labels = old.summary.folds.whole.exact.values
        zero_padded = {normalised_label(label): label for label in old_labels if label.startswith("0")}
        for number in map(str, todays_values):
            if zero_padded.get(number, number) != number:
                return f", and leading zeros were lost, as in {number} for {zero_padded[number]!r}"
    return f"; it holds {value_text(todays_values[0], new.type)}" if len(todays_values) else ""

"""The result of `drift` for one column of one group.

The verdict is accept if the distance is proved to be at most epsilon, reject if a move is proved that may be larger,
and otherwise inconclusive. Where that is only for lack of rows, the result forecasts how many it needs.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spark_histtest._columns.column_type import TEXT, ColumnType, Medium
from spark_histtest._drift.bracket import Comparison, DistanceBounds
from spark_histtest._drift.description import DriftDescription
from spark_histtest._drift.scores import scores_of
from spark_histtest._profile.plots import plot_of
from spark_histtest._profile.samples.common_type import (
    AsStored,
    are_comparable,
    has_labels,
    in_one_type,
    type_name,
    value_text,
)
from spark_histtest._profile.samples.format_losses import has_rounded_keys, with_equal_precision
from spark_histtest._profile.samples.summarise import SummarisedColumn
from spark_histtest._profile.samples.text_columns import LOST_IN_CELLS
from spark_histtest._profile.summaries.fingerprints import Fingerprints
from spark_histtest._profile.summaries.summary import Side, Summary
from spark_histtest._results.model import (
    ACCEPT,
    BY_RANGE,
    BY_VALUE,
    INCONCLUSIVE,
    REJECT,
    Bracket,
    Evidence,
    Needs,
    Record,
    Scores,
)
from spark_histtest._results.text.common import at_least, at_most, rounded_up

_MOST_OLD_NOTES = 3  # on how the baseline was read
_ROUNDED_KEYS = (
    "The baseline holds these long keys as floats, which cannot tell them apart; profile its table again, with the"
    " keys as text."
)

_FEWEST_UNIQUE = 100  # rows: in fewer, any labels may happen to be unique
# Forecasts, set with `python -m benchmarks.accuracy drift`.
_ROWS_FOR_ACCEPT = 40  # over epsilon^2, on each side: enough for any column's ranges
_SAFETY_FACTOR = 2  # times the rows at which today's upper bound would just fall to epsilon


def untested_result(template: Record, reason: str) -> Record:
    """An inconclusive result, for a column or group that could not be tested."""
    return replace(template, verdict=INCONCLUSIVE, reason=reason, scores=Scores())


def type_change_result(template: Record, reason: str) -> Record:
    """A reject at distance 1, for a column that vanished, or whose new type cannot be compared with the old one."""
    evidence = (Evidence(kind="type", observed=1.0, draws=template.samples, text=reason),)
    return replace(
        template, verdict=REJECT, reason=reason, distance=Bracket(1.0, 1.0), evidence=evidence, scores=Scores()
    )


@dataclass(frozen=True)
class ColumnTest:
    """The two-sample test of one column of one group."""

    template: Record  # the result so far: the parameters of the test and today's row counts, but no verdict
    may_have_bursts: bool  # false once the user has named the key that makes rows independent
    rng: np.random.Generator

    def result(self, olds: Sequence[SummarisedColumn], new: SummarisedColumn) -> Record:
        """The result of comparing today's column with the `olds`, which are pooled. The latest of them comes last."""
        *olds, new = with_equal_precision([*olds, new])
        with_values = [old for old in olds if old.summary.has_values]
        # Today's column may have no values, and then the latest profile says what type the others must agree with.
        kind = new.type if new.summary.has_values or not with_values else with_values[-1].type
        comparable = [old for old in olds if not old.summary.has_values or are_comparable(old.type, kind)]
        latest = next((old for old in reversed(comparable) if old.summary.has_values), None)
        template = replace(
            self.template,
            notes=(*_reading_notes(comparable, new, len(olds)), *self.template.notes),
            baseline_rows=sum(old.rows.total for old in comparable or olds),
        )
        if with_values and latest is None:
            return _incomparable_result(template, with_values[-1], new)
        schema_changes = _unit_or_type_change(latest, new) if latest else []
        return self._compare(template, [*comparable, new], kind, schema_changes)

    def _compare(
        self, template: Record, columns: Sequence[SummarisedColumn], kind: ColumnType, schema_changes: list[Evidence]
    ) -> Record:
        """The result for columns of comparable types, of which today's is the last."""
        if has_labels(kind) or not any(column.summary.has_values for column in columns):
            comparison = self._comparison([_as_labels(column.summary) for column in columns])
            bounds = comparison.label_bounds(self.rng)
            return _record(template, comparison, kind if has_labels(kind) else TEXT, bounds, schema_changes)
        common = in_one_type([AsStored(column.type, column.summary, column.origin.medium) for column in columns])
        comparison = self._comparison(common.summaries)
        bounds = comparison.ordered_bounds(common.type, common.allowance)
        if common.note:
            template = replace(template, notes=(common.note, *template.notes))
        return _record(template, comparison, common.type, bounds, schema_changes)

    def _comparison(self, summaries: Sequence[Summary]) -> Comparison:
        """The comparison of the last summary with all the others."""
        old, new = Side(summaries[:-1]), Side(summaries[-1:])
        return Comparison(old, new, self.template.epsilon, self.template.delta, self.may_have_bursts)


def _reading_notes(olds: Sequence[SummarisedColumn], new: SummarisedColumn, profiles: int) -> list[str]:
    """The notes on how either side was read. The `olds` are those of the baseline's `profiles` that are used."""
    notes = list(new.origin.all_notes)
    old_notes = dict.fromkeys(note for old in olds for note in old.origin.notes)
    only_old = [note for note in old_notes if note not in notes]
    notes += [note if note == LOST_IN_CELLS else f"In the baseline: {note}" for note in only_old[:_MOST_OLD_NOTES]]
    if len(olds) < profiles:
        notes.append(f"{profiles - len(olds)} of the {profiles} profiles hold another type, and were left out.")
    return notes


def _incomparable_result(template: Record, old: SummarisedColumn, new: SummarisedColumn) -> Record:
    """The result where the types cannot be compared: a reject, unless only the reading of a side is at fault."""
    if has_rounded_keys(old, new):
        return untested_result(template, _ROUNDED_KEYS)
    if new.origin.doubt:
        return untested_result(template, f"Today's values cannot be read: {new.origin.doubt}.")
    change = f"The type changed from {type_name(old.type)} to {type_name(new.type)}"
    commonest = new.summary.folds.whole.points.commonest(1).values
    example = f"; it holds {value_text(commonest[0], new.type)}" if len(commonest) else ""
    return type_change_result(template, f"{change}, so the values cannot be compared{example}.")


def _as_labels(summary: Summary) -> Summary:
    """The summary as one of labels. Only a column without values needs converting: it may be stored with any type."""
    if not summary.ordered:
        return summary
    folds = summary.folds.each(lambda fold: fold.converted(lambda values: values.astype(object), rounds=False))
    return replace(summary, folds=folds, fingerprints=Fingerprints.of_listed(folds))


def _unit_or_type_change(old: SummarisedColumn, new: SummarisedColumn) -> list[Evidence]:
    """The evidence that the currency or percent sign changed, or else the declared type, if either did.

    A type that was inferred from text does not count, since it can turn on a single cell.
    """
    draws = int(new.summary.folds.whole.rows)
    old_unit, new_unit = old.origin.unit, new.origin.unit
    if old_unit and new_unit and old_unit != new_unit:
        text = f"The sign of the amounts changed from {old_unit.upper()!r} to {new_unit.upper()!r}."
        return [Evidence(kind="unit", observed=new.stray_rows / new.rows.total, draws=draws, text=text)]
    old_type, new_type = _declared_type(old), _declared_type(new)
    if old_type is None or new_type is None or not new.summary.has_values:
        return []
    old_name, new_name = type_name(old_type), type_name(new_type)
    if old_name == new_name:
        return []
    text = f"The type changed from {old_name} to {new_name}; the values were compared all the same."
    return [Evidence(kind="type", draws=draws, text=text)]


def _declared_type(column: SummarisedColumn) -> ColumnType | None:
    """The type that the table's schema gives the column, or None if its type was inferred."""
    if column.origin.medium is not Medium.TYPED:
        return None
    if column.origin.stored_as:
        return column.origin.stored_as
    return None if column.origin.spelling else column.type


def _record(
    template: Record, comparison: Comparison, kind: ColumnType, bounds: DistanceBounds, schema_changes: list[Evidence]
) -> Record:
    """The complete result: the verdict and its reason, the evidence, the scores, and the data for the charts."""
    old, new = comparison.old, comparison.new
    description = DriftDescription(template.column or "", old, new, kind, bounds, template.epsilon)
    keys_are_units = kind.is_float or kind.units.kind in ("date", "text")
    keys_per_unit = 1.0 if keys_are_units else float(kind.units.per_unit)
    cells = bounds.on_cells.cells
    filled_cells = int(np.count_nonzero(cells.shares(old.folds.whole) + cells.shares(new.folds.whole)))
    # A change of unit that made rows stray explains the other findings, so it comes first.
    with_rows = [change for change in schema_changes if change.observed]
    without_rows = [change for change in schema_changes if not change.observed]
    record = replace(
        template,
        verdict=_verdict(bounds, template),
        k=filled_cells,
        distance=Bracket(bounds.lower, bounds.upper),
        fineness=BY_VALUE if bounds.by_value else BY_RANGE,
        evidence=(*with_rows, *description.evidence(), *without_rows),
        notes=(*description.notes(), *template.notes),
        scores=scores_of(old, new, not has_labels(kind), keys_per_unit),
        shares=description.shares(),
        plot=None if has_labels(kind) else plot_of([old.folds.whole.points, new.folds.whole.points], kind),
    )
    return with_reason(record, bounds, old, new)


def _verdict(bounds: DistanceBounds, template: Record) -> str:
    if bounds.upper <= template.epsilon:
        return ACCEPT
    exceeds_tolerance = bounds.lower > (template.tolerance or 0)
    return REJECT if bounds.is_large and exceeds_tolerance else INCONCLUSIVE


def with_reason(record: Record, bounds: DistanceBounds, old: Side, new: Side) -> Record:
    """The record with the reason for its verdict; and with the rows that it needs, if more would settle it."""
    if record.verdict == ACCEPT:
        return replace(record, reason=_sentence(at_most(record)))
    if record.verdict == REJECT:
        return replace(record, reason=_reject_reason(record, bounds))

    # The verdict is inconclusive, for one of four reasons.
    if bounds.is_large:
        within_tolerance = f"{at_least(bounds.lower)}, which may be within the tolerance"
        return replace(record, reason=f"{_sentence(within_tolerance)} {_sentence(at_most(record))}")
    if bounds.lower_if_independent:
        return replace(record, reason=_bursts_or_move_reason(bounds))
    has_labels = not new.summaries[-1].ordered
    if has_labels and (bounds.on_cells.upper <= record.epsilon or _is_unique_text(new)):
        return replace(record, reason=_rare_labels_reason(record, bounds, new))
    rows = _rows_needed(record, bounds, min(old.sampled, new.sampled))
    opening = "No large move was shown" if bounds.lower else "No move was shown"
    reason = (
        f"{opening}, but {old.sampled:,} old and {new.sampled:,} new rows are too few to rule one out; it would take"
        f" about {rows:,} on each side, or a larger epsilon. {_sentence(at_most(record))}"
    )
    return replace(record, needs=Needs("rows", rows), reason=reason)


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def _rows_needed(record: Record, bounds: DistanceBounds, rows: int) -> int:
    """A forecast, to two digits, of the rows on each side with which an unchanged source would be accepted.

    Once a sample shows all the source's values, its upper bound falls as the square root of the rows. The forecast is
    at least twice the present `rows`.
    """
    for_any_column = _ROWS_FOR_ACCEPT * bounds.design_effect / record.epsilon**2
    for_this_one = _SAFETY_FACTOR * rows * (bounds.upper / record.epsilon) ** 2 if bounds.by_value else math.inf
    needed = max(min(for_any_column, for_this_one), 2 * rows)
    return int(float(f"{needed:.2g}"))


def _is_unique_text(side: Side) -> bool:
    return side.is_nearly_unique and side.sampled >= _FEWEST_UNIQUE


def _bursts_clause(bounds: DistanceBounds) -> str:
    size = f", so that about {bounds.design_effect:.0f} are worth one" if bounds.design_effect >= 2 else ""
    return f"rows come in bursts of one value{size}"


def _reject_reason(record: Record, bounds: DistanceBounds) -> str:
    """The size of the move, followed by the first piece of evidence."""
    size = at_least(record.distance.lower).capitalize()
    finding = record.evidence[0].text if record.evidence else ""
    reason = f"{size}: {finding[0].lower()}{finding[1:]}" if finding else f"{size}, each in small steps."
    if bounds.lower_if_independent:
        return f"{reason} But it may be that {_bursts_clause(bounds)}; that would look the same."
    return reason


def _bursts_or_move_reason(bounds: DistanceBounds) -> str:
    return (
        f"Either {_bursts_clause(bounds)}, or the source has changed and {at_least(bounds.lower_if_independent)}; these"
        " rows cannot tell which."
    )


def _rare_labels_reason(record: Record, bounds: DistanceBounds, new: Side) -> str:
    if _is_unique_text(new):
        return (
            "Nearly every label is unique, so a move among them cannot be ruled out. None that is large was found in"
            " their form, in frequent labels or in the missing share."
        )
    return (
        f"At most {rounded_up(bounds.on_cells.upper):g}% of the rows moved to or from the commonest labels, but the"
        f" rare labels have too few rows each to be compared. With them, {at_most(record)}."
    )

"""The result of `drift` for one column of one group."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spark_histtest._columns.column_type import TEXT, ColumnType, Medium
from spark_histtest._drift.bounds.bracket import Comparison, Moved
from spark_histtest._drift.bounds.scores import scores_of
from spark_histtest._drift.findings.description import Description
from spark_histtest._drift.findings.plots import plot_of
from spark_histtest._drift.findings.reasons import with_reason
from spark_histtest._drift.samples.common_type import (
    AsStored,
    are_comparable,
    has_labels,
    in_one_type,
    type_name,
    value_text,
)
from spark_histtest._drift.samples.losses import alike
from spark_histtest._drift.samples.reading import LOST_IN_CELLS
from spark_histtest._drift.samples.summarise import SummarisedColumn
from spark_histtest._drift.summaries.fingerprints import Fingerprints
from spark_histtest._drift.summaries.summary import Side, Summary
from spark_histtest._results.model import (
    ACCEPT,
    BY_RANGE,
    BY_VALUE,
    INCONCLUSIVE,
    REJECT,
    Bracket,
    Evidence,
    Record,
    Scores,
)

_MOST_OLD_NOTES = 3


def untested(blank: Record, why: str) -> Record:
    return replace(blank, verdict=INCONCLUSIVE, reason=why, scores=Scores())


def changed_type(blank: Record, text: str) -> Record:
    """Also for a column that vanished."""
    evidence = (Evidence(kind="type", observed=1.0, draws=blank.samples, text=text),)
    return replace(blank, verdict=REJECT, reason=text, distance=Bracket(1.0, 1.0), evidence=evidence, scores=Scores())


@dataclass(frozen=True)
class Judge:
    blank: Record  # has the question and today's rows
    may_have_bursts: bool  # false once the user has named the key that makes rows independent
    rng: np.random.Generator

    def result(self, olds: Sequence[SummarisedColumn], new: SummarisedColumn) -> Record:
        """The `olds` are pooled."""
        *olds, new = alike([*olds, new])
        filled = [old for old in olds if old.summary.has_values]
        # Today's column may have no values, and then the latest profile says what the others must agree with.
        kind = new.type if new.summary.has_values or not filled else filled[-1].type
        usable = [old for old in olds if not old.summary.has_values or are_comparable(old.type, kind)]
        before = next((old for old in reversed(usable) if old.summary.has_values), None)
        notes = (*_notes(usable, new, len(olds)), *self.blank.notes)
        blank = replace(self.blank, notes=notes, baseline_rows=sum(old.rows.total for old in usable or olds))
        if filled and before is None:
            return _incomparable(blank, filled[-1], new)
        return self._compared(blank, usable, new, kind, _changes_of_kind(before, new) if before else [])

    def _compared(
        self,
        blank: Record,
        olds: Sequence[SummarisedColumn],
        new: SummarisedColumn,
        kind: ColumnType,
        changes: list[Evidence],
    ) -> Record:
        columns = [AsStored(each.type, each.summary, each.origin.medium) for each in (*olds, new)]
        if has_labels(kind) or not any(each.summary.has_values for each in columns):
            comparison = self._comparison([_as_labels(each.summary) for each in columns])
            return _record(
                blank, comparison, kind if has_labels(kind) else TEXT, comparison.of_labels(self.rng), changes
            )
        common = in_one_type(columns)
        comparison = self._comparison(common.summaries)
        found = comparison.of_ordered(common.type, common.allowance)
        noted = replace(blank, notes=(common.note, *blank.notes)) if common.note else blank
        return _record(noted, comparison, common.type, found, changes)

    def _comparison(self, days: Sequence[Summary]) -> Comparison:
        return Comparison(Side(days[:-1]), Side(days[-1:]), self.blank.epsilon, self.blank.delta, self.may_have_bursts)


def _notes(olds: Sequence[SummarisedColumn], new: SummarisedColumn, days: int) -> list[str]:
    """On how either side was read."""
    notes = (
        [*new.origin.notes, f"It was read as text, because {new.origin.doubt}."]
        if new.origin.doubt
        else [*new.origin.notes]
    )
    before = dict.fromkeys(note for old in olds for note in old.origin.notes if note not in notes)
    notes += [note if note == LOST_IN_CELLS else f"In the baseline: {note}" for note in list(before)[:_MOST_OLD_NOTES]]
    return (
        [*notes, f"{days - len(olds)} of the {days} profiles hold another type, and were left out."]
        if len(olds) < days
        else notes
    )


def _incomparable(blank: Record, old: SummarisedColumn, new: SummarisedColumn) -> Record:
    if new.origin.doubt:
        return untested(blank, f"Today's values cannot be read: {new.origin.doubt}.")
    change = f"The type changed from {type_name(old.type)} to {type_name(new.type)}"
    tops = new.summary.folds.whole.points.commonest(1).values
    example = f"; it holds {value_text(tops[0], new.type)}" if len(tops) else ""
    return changed_type(blank, f"{change}, so the values cannot be compared{example}.")


def _as_labels(summary: Summary) -> Summary:
    """A column without values has the type that it was stored with, which may be any."""
    if not summary.ordered:
        return summary
    folds = summary.folds.each(lambda fold: fold.converted(lambda values: values.astype(object), rounds=False))
    return replace(summary, folds=folds, fingerprints=Fingerprints.of_listed(folds))


def _changes_of_kind(old: SummarisedColumn, new: SummarisedColumn) -> list[Evidence]:
    """Of the currency; or between types that the tables have: one that was guessed can turn on a single cell."""
    draws, units = int(new.summary.folds.whole.rows), [each.origin.unit for each in (old, new)]
    if units[0] and units[1] and units[0] != units[1]:
        text = f"The sign of the amounts changed from {units[0].upper()!r} to {units[1].upper()!r}."
        return [Evidence(kind="unit", observed=new.stray_rows / new.rows.total, draws=draws, text=text)]
    was, now = (each.origin.stored_as or (None if each.origin.spelling else each.type) for each in (old, new))
    is_typed = all(each.origin.medium is Medium.TYPED for each in (old, new)) and new.summary.has_values
    if not is_typed or was is None or now is None or type_name(was) == type_name(now):
        return []
    text = f"The type changed from {type_name(was)} to {type_name(now)}; the values were compared all the same."
    return [Evidence(kind="type", draws=draws, text=text)]


def _record(blank: Record, comparison: Comparison, kind: ColumnType, found: Moved, changes: list[Evidence]) -> Record:
    old, new = comparison.old, comparison.new
    description = Description(blank.column or "", old, new, kind, found, blank.epsilon)
    per_unit = 1.0 if kind.is_float or kind.units.kind in ("date", "text") else float(kind.units.per_unit)
    shares = (found.on_cells.cells.shares(side.folds.whole) for side in (old, new))
    record = replace(
        blank,
        verdict=_verdict(found, blank),
        k=int(np.count_nonzero(sum(shares))),
        distance=Bracket(found.lower, found.upper),
        fineness=BY_VALUE if found.by_value else BY_RANGE,
        evidence=(
            *(each for each in changes if each.observed),
            *description.evidence(),
            *(each for each in changes if not each.observed),
        ),
        notes=(*description.notes(), *blank.notes),
        scores=scores_of(old, new, not has_labels(kind), per_unit),
        shares=description.shares(),
        plot=None if has_labels(kind) else plot_of([side.folds.whole.points for side in (old, new)], kind),
    )
    return with_reason(record, found, old, new)


def _verdict(found: Moved, question: Record) -> str:
    if found.upper <= question.epsilon:
        return ACCEPT
    return REJECT if found.is_large and found.lower > (question.tolerance or 0) else INCONCLUSIVE

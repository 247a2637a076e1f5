"""The result of `drift` for one column of one group."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.bounds import is_nearly_unique, moved
from spark_histtest._drift.scores import scores_of
from spark_histtest._drift.sketch import Summary
from spark_histtest._results.model import Bracket, Evidence, Needs, Record, Scores
from spark_histtest._types.outcome import ACCEPT, INCONCLUSIVE, REJECT
from spark_histtest._whole.columns import Observed
from spark_histtest._whole.evidence import Description
from spark_histtest._whole.types import family, in_one_type, type_name, value_text

_ROWS_FOR_ACCEPT = 40  # over epsilon^2, on each side; a forecast, between two sizes of `benchmarks.accuracy drift`


def untested(blank: Record, why: str) -> Record:
    return replace(blank, verdict=INCONCLUSIVE, reason=why, scores=Scores())


def changed_type(blank: Record, text: str) -> Record:
    """Also for a column that vanished."""
    evidence = (Evidence(kind="type", observed=1.0, draws=blank.samples, text=text),)
    return replace(blank, verdict=REJECT, reason=text, distance=Bracket(1.0, 1.0), evidence=evidence, scores=Scores())


def judged(blank: Record, olds: Sequence[Observed], new: Observed) -> Record:
    """`blank` has the question and today's rows. The `olds` are pooled."""
    usable = [
        old for old in olds if not (old.summary.values and new.summary.values) or family(old.type) == family(new.type)
    ]
    before = next((old for old in reversed(usable or olds) if old.summary.values), new)
    change = f"The type changed from {type_name(before.type)} to {type_name(new.type)}"
    if not any(old.summary.values for old in usable) and len(usable) < len(olds):
        return changed_type(blank, f"{change}, so the values cannot be compared{_example(new)}.")
    if len(usable) < len(olds):
        note = f"{len(olds) - len(usable)} of the {len(olds)} profiles hold another type, and were left out."
        blank = replace(blank, notes=(*blank.notes, note))
    # Today's column may have no values, and then gives the profiles no family to agree with.
    usable = [old for old in usable if not old.summary.values or family(old.type) == family(before.type)]
    kind, (*parts, today) = in_one_type([*usable, new])
    record = _compared(blank, Summary.pooled(parts), today, kind)
    if new.summary.values and type_name(before.type) != type_name(new.type):
        finding = Evidence(kind="type", draws=record.samples, text=f"{change}; the values were compared all the same.")
        record = replace(record, evidence=(*record.evidence, finding))
    return record


def _example(column: Observed) -> str:
    """A label that is no number, if there is one."""
    labels = column.summary.whole.exact.values[: None if family(column.type) == "text" else 0].tolist()
    odd = [label for label in labels if not label[-1:].isdigit()] or labels
    return f"; it holds {value_text(odd[0], column.type)}" if odd else ""


def _compared(blank: Record, old: Summary, new: Summary, kind: ColumnType) -> Record:
    found = moved(old, new, blank.epsilon, blank.delta)
    description = Description(blank.column or "", old, new, kind, found)
    per_unit = 1.0 if kind.is_float or kind.units.kind in ("date", "text") else float(kind.units.per_unit)
    shares = (found.cells.shares(side.whole) for side in (old, new))
    record = replace(
        blank,
        verdict=ACCEPT if found.upper <= blank.epsilon else REJECT if found.lower > 0 else INCONCLUSIVE,
        k=int(np.count_nonzero(sum(shares))),
        distance=Bracket(found.lower, found.upper),
        evidence=description.evidence(),
        notes=(*description.notes(), *blank.notes),
        scores=scores_of(old, new, per_unit),
        shares=description.shares(),
    )
    if record.verdict == INCONCLUSIVE:
        fewest = min(old.whole.rows, new.whole.rows)
        record = replace(record, needs=Needs("rows", max(math.ceil(_ROWS_FOR_ACCEPT / blank.epsilon**2), 2 * fewest)))
    return replace(record, reason=_reason(record, old, new))


def _reason(record: Record, old: Summary, new: Summary) -> str:
    lower, upper = math.floor(1000 * record.distance.lower) / 10, math.ceil(1000 * record.distance.upper) / 10
    if record.verdict == REJECT:
        size = f"At least {lower:g}% of the rows moved" if lower else "A few rows moved"
        first = record.evidence[0].text if record.evidence else ""
        return f"{size}: {first[0].lower()}{first[1:]}" if first else f"{size}, each in small steps."
    if record.verdict == ACCEPT:
        if not (old.values and new.values) or (is_nearly_unique(old) and is_nearly_unique(new)):
            return f"The share of missing values changed by at most {upper:g}%."
        cells = f"{record.k} {'ranges' if new.ordered else 'labels'}" if record.k > 1 else "values"
        return f"At most {upper:g}% of the rows moved between the {cells} that were compared."
    assert record.needs is not None
    return (
        f"No move was shown, but {old.whole.rows:,} old and {new.whole.rows:,} new rows cannot rule out one of"
        f" {upper:g}%; it would take about {record.needs.rows:,} on each side, or a larger epsilon."
    )

"""The results of a period that may lack rows: it is not over, or some rows have no true time.

Rows without a true time are counted over the whole table. A note gives their number, and a load that adds many misdated
ones is a reject.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from spark_histtest._monitor.alarms import TABLE_MARGIN
from spark_histtest._monitor.backfill import Backfill
from spark_histtest._monitor.checks.base import RunContext, rejected
from spark_histtest._monitor.judging import entered
from spark_histtest._monitor.metrics.column import MIN_VALUE_CHANGE
from spark_histtest._monitor.verdicts import CheckSubject
from spark_histtest._results.model import INCONCLUSIVE, REJECT, Evidence, Record
from spark_histtest._results.wording import counted

UNDER_WAY_NOTE = "The period is still under way, so it is not stored. A later run will judge the whole of it."

_UNLIKELY = "before 1971 or over a year from now"


def as_under_way(results: Sequence[Record], has_times_of_day: bool) -> list[Record]:
    """The results with each reject withdrawn that the rows yet to come might mend.

    A period that is known only by its date may have been loaded at once. It is taken as whole unless it lacks rows.
    """
    lacks_rows = any(_has_too_few_rows(result) for result in results if result.column is None and not result.group)
    if not (has_times_of_day or lacks_rows):
        return list(results)
    return [_withdrawn(result) if result.verdict == REJECT and not _is_final(result) else result for result in results]


def _has_too_few_rows(row_count: Record) -> bool:
    return row_count.verdict == REJECT and row_count.evidence[0].observed <= row_count.evidence[0].expected


def _is_final(reject: Record) -> bool:
    """Whether more rows cannot change it: a change of schema, a wild value, or too many rows."""
    is_row_count = reject.column is None
    return (is_row_count and not _has_too_few_rows(reject)) or reject.evidence[0].kind in ("type", "end")


def _withdrawn(reject: Record) -> Record:
    reason = f"The period is under way, so this may be no fault. {reject.evidence[0].text}"
    return replace(reject, verdict=INCONCLUSIVE, reason=reason)


def notes_on_rows_without_a_period(plan: Backfill, column: str) -> list[str]:
    """The notes on the rows whose time in this column is missing, or too early or too late to be true."""
    notes = []
    if plan.rows_without_time:
        notes.append(f"No period holds the {counted(plan.rows_without_time, 'row')} without a time in {column!r}.")
    if plan.misdated_rows:
        notes.append(f"In {column!r}, the table has {counted(plan.misdated_rows, 'row')} dated {_UNLIKELY}.")
    return notes


def with_misdated_rows(run: RunContext, row_count: Record, misdated: int) -> Record:
    """The result of the table's row count, as an alarm if misdated rows have grown far more than they usually do.

    The usual growth is at most their number in the latest sound period, spread over the periods of a window.
    """
    counts = {}
    for position, old in enumerate(run.earlier):
        contents = run.verdicts.contents(old.period)
        if contents and contents.misdated_rows is not None:
            counts[position] = contents.misdated_rows
    sound = [position for position in run.sound(CheckSubject.of(row_count)) if position in counts]
    if not sound:
        return row_count
    last = max(counts)
    growth = misdated - counts[last]
    usual_growth = counts[sound[-1]] / len(run.earlier) * (len(run.earlier) - last)
    if growth <= MIN_VALUE_CHANGE * row_count.rows.total + TABLE_MARGIN * usual_growth:
        return row_count
    text = f"Since {run.earlier[last].period}, the table has gained {counted(growth, 'row')} dated {_UNLIKELY}."
    finding = Evidence(kind="misdated", observed=float(growth), expected=usual_growth, text=text)
    if row_count.verdict == REJECT:
        return rejected(row_count, *row_count.evidence, finding)
    return entered(run, rejected(row_count, finding))

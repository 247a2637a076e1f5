"""Rows that belong to no period, because they have no time, or one that cannot be true, such as 1970 or 2062.

They are counted over the whole table. A note gives their number, and a load that adds many misdated ones is a reject.
"""

from __future__ import annotations

from spark_histtest._monitor.alarms import TABLE_MARGIN
from spark_histtest._monitor.backfill import Backfill
from spark_histtest._monitor.checks.base import RunContext, rejected
from spark_histtest._monitor.judging import entered
from spark_histtest._monitor.metrics.column import MIN_VALUE_CHANGE
from spark_histtest._monitor.verdicts import Subject
from spark_histtest._results.model import REJECT, Evidence, Record
from spark_histtest._results.wording import counted

_UNLIKELY = "before 1971 or over a year from now"


def notes_on_rows_without_a_period(plan: Backfill, column: str) -> list[str]:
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
    sound = [position for position in run.sound(Subject.of(row_count)) if position in counts]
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

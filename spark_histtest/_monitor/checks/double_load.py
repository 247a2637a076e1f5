"""The check for a double load, after which every row of the period is in the table twice or more.

`run.py` passes each result through `with_double_load`, which turns the result of a row count into an alarm if its rows
were loaded more than once. That shows in the values, whose counts then share a factor. So it is found whatever the
number of rows does, and needs only one earlier period.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from spark_histtest._columns.group_names import Names
from spark_histtest._drift.baseline import group_values
from spark_histtest._drift.findings.double_load import DoubleLoadCheck, double_load_sentence
from spark_histtest._monitor.checks.base import RunContext, rejected
from spark_histtest._monitor.forecasts import RECENT_PERIODS
from spark_histtest._monitor.history import PeriodProfile
from spark_histtest._monitor.verdicts import Subject
from spark_histtest._results.model import REJECT, Evidence, Record


def with_double_load(run: RunContext, result: Record) -> Record:
    """The result as an alarm that names a double load, if it is of a row count whose rows are doubled; else unchanged.

    For the whole table, each of its groups must have been loaded equally often.
    """
    if result.column is not None or not result.rows.total:
        return result
    groups = [group_values(result.group)] if result.group else list(run.today.rows)
    sound = [run.earlier[position] for position in run.sound(Subject.of(result))]
    loads = _loads(run.today, sound, groups[0])
    if loads == 1 or any(_loads(run.today, sound, group) != loads for group in groups[1:]):
        return result
    findings = result.evidence if result.verdict == REJECT else ()
    rows = result.rows.total
    first = findings[0] if findings else Evidence(observed=float(rows), text=f"{rows:,} rows.")
    cause = replace(first, kind="cause", text=f"{double_load_sentence(loads)} {first.text}")
    return rejected(replace(result, needs=None), cause, *findings)


def _loads(today: PeriodProfile, sound: Sequence[PeriodProfile], group: Names) -> int:
    """How often the group's rows were loaded, by the recent sound period that says the fewest times."""
    recent = [old for old in sound if group in old.rows][-RECENT_PERIODS:]
    return min((_loads_against(today, old, group) for old in recent), default=1)


def _loads_against(today: PeriodProfile, earlier: PeriodProfile, group: Names) -> int:
    """How often the group's rows were loaded today, if those of the earlier period were loaded once."""
    check = DoubleLoadCheck()
    for name in today.decoded.columns:
        old, new = earlier.column(name, group), today.column(name, group)
        if old is not None and new is not None:
            check.add(old.summary, new.summary)
    return check.loads

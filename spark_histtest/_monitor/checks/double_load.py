"""The check for a double load, after which every row of the period is in the table twice.

`run.py` passes each result through `with_double_load`, which turns the result of a row count into an alarm if its rows
are doubled. A double load shows in the values, each of which then has an even number of rows. So it is found whatever
the number of rows does, and needs only one earlier period.
"""

from __future__ import annotations

from dataclasses import replace

from spark_histtest._columns.group_names import Names
from spark_histtest._drift.baseline import group_values
from spark_histtest._drift.findings.double_load import DOUBLED, DoubleLoadCheck
from spark_histtest._monitor.checks.base import RunContext, rejected
from spark_histtest._monitor.history import PeriodProfile
from spark_histtest._results.model import REJECT, Evidence, Record

_PERIODS_COMPARED = 7  # the latest periods that today is compared with; at most one of them may look doubled too


def with_double_load(run: RunContext, result: Record) -> Record:
    """The result as an alarm that names a double load, if it is of a row count whose rows are doubled; else unchanged.

    The whole table is doubled if each of its groups is.
    """
    if result.column is not None or not result.rows.total:
        return result
    groups = [group_values(result.group)] if result.group else list(run.today.rows)
    if not all(_is_doubled(run, group) for group in groups):
        return result
    findings = result.evidence if result.verdict == REJECT else ()
    rows = result.rows.total
    first = findings[0] if findings else Evidence(observed=float(rows), text=f"{rows:,} rows.")
    cause = replace(first, kind="cause", text=f"{DOUBLED} {first.text}")
    return rejected(replace(result, needs=None), cause, *findings)


def _is_doubled(run: RunContext, group: Names) -> bool:
    """Whether the group looks doubled against all but one of the latest periods that have it.

    So a fault that goes on alarms in its first two periods, as other changes do.
    """
    latest = [old for old in run.earlier if group in old.rows][-_PERIODS_COMPARED:]
    doubled_against = sum(_looks_doubled(run.today, old, group) for old in latest)
    return doubled_against >= max(len(latest) - 1, 1)


def _looks_doubled(today: PeriodProfile, earlier: PeriodProfile, group: Names) -> bool:
    """Whether the group's columns show every row twice today, and did not in the earlier period."""
    doubling = DoubleLoadCheck()
    for name in today.decoded.columns:
        old, new = earlier.column(name, group), today.column(name, group)
        if old is not None and new is not None:
            doubling.add(old.summary, new.summary)
    return doubling.is_found

"""The check for a double load, after which every row of the period is in the table twice or more.

`run.py` passes each result through `with_double_load`, which turns the result of a row count into an alarm if its rows
were loaded more than once. That shows in the values, whose counts then share a factor. So it is found whatever the
number of rows does, and needs only one earlier period.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from spark_histtest._columns.group_names import Names
from spark_histtest._drift.baseline import group_values
from spark_histtest._drift.findings.double_load import DoubleLoadCheck, double_load_sentence
from spark_histtest._monitor.checks.base import RunContext, rejected
from spark_histtest._monitor.history import PeriodProfile
from spark_histtest._results.model import REJECT, Evidence, Record

_PERIODS_COMPARED = 7  # the latest periods that today is compared with; at most one of them may look doubled too


def with_double_load(run: RunContext, result: Record) -> Record:
    """The result as an alarm that names a double load, if it is of a row count whose rows are doubled; else unchanged.

    For the whole table, each of its groups must have been loaded equally often.
    """
    if result.column is not None or not result.rows.total:
        return result
    groups = [group_values(result.group)] if result.group else list(run.today.rows)
    loads = _loads(run, groups[0])
    if loads == 1 or any(_loads(run, group) != loads for group in groups[1:]):
        return result
    findings = result.evidence if result.verdict == REJECT else ()
    rows = result.rows.total
    first = findings[0] if findings else Evidence(observed=float(rows), text=f"{rows:,} rows.")
    cause = replace(first, kind="cause", text=f"{double_load_sentence(loads)} {first.text}")
    return rejected(replace(result, needs=None), cause, *findings)


def _loads(run: RunContext, group: Names) -> int:
    """How often the group's rows were loaded, if all but one of the latest periods that have it agree on that; else 1.

    So a fault that goes on alarms in its first two periods, as other changes do.
    """
    latest = [old for old in run.earlier if group in old.rows][-_PERIODS_COMPARED:]
    periods_by_loads = Counter(_loads_against(run.today, old, group) for old in latest)
    agreed = [loads for loads, periods in periods_by_loads.items() if periods >= len(latest) - 1]
    return max(agreed, default=1)


def _loads_against(today: PeriodProfile, earlier: PeriodProfile, group: Names) -> int:
    """How often the group's rows were loaded today, if those of the earlier period were loaded once."""
    check = DoubleLoadCheck()
    for name in today.decoded.columns:
        old, new = earlier.column(name, group), today.column(name, group)
        if old is not None and new is not None:
            check.add(old.summary, new.summary)
    return check.loads

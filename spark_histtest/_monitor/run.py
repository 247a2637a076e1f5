"""The verdicts of `monitor`: today's profile is judged against the profiles of the window.

`_engines/nightly.py` calls `judge_period`, which returns a result for each row count, and for each column of each
group. The modules in `checks/` settle some results by a plain rule, and score the others. One alarm threshold is then
set from all the scores, and each scored result is rejected if today passes it.
"""

from __future__ import annotations

from dataclasses import replace

from spark_histtest._drift.samples.scope import Scope
from spark_histtest._monitor.alarms import threshold_of_run
from spark_histtest._monitor.checks.base import Check, RunContext, accepted_with_ongoing, rejected
from spark_histtest._monitor.checks.columns import column_checks
from spark_histtest._monitor.checks.double_load import with_double_load
from spark_histtest._monitor.checks.rows import row_count_checks
from spark_histtest._monitor.history import History, PeriodProfile
from spark_histtest._monitor.report import Report
from spark_histtest._monitor.scores import TABLE_MARGIN
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, Record
from spark_histtest._results.wording import counted

_HIGH_THRESHOLD_NOTE = "So many of the earlier periods were wild that only a large change alarms."


def judge_period(
    today: PeriodProfile, history: History, scope: Scope, delta: float, engine: str | None
) -> list[Record]:
    """The results for today: first those for the numbers of rows, then one for each column and group.

    `delta` is the rate of false alarms to aim at, for all the results together. `engine` is only recorded in them.
    """
    run = RunContext.of(today, history, delta, engine)
    checks = [*row_count_checks(run), *column_checks(run, scope)]
    threshold = threshold_of_run([check.scores for check in checks if check.scores is not None])
    return [with_double_load(run, _with_verdict(check, threshold)) for check in checks]


def as_skipped(result: Record) -> Record:
    """The result without its verdict and evidence, for a period that the user has asked to skip."""
    reason = "The period is one to skip, so it is not judged."
    return replace(result, verdict=INCONCLUSIVE, reason=reason, evidence=(), needs=None, figures=None, periods=None)


def _with_verdict(check: Check, threshold: float) -> Record:
    """The finished result of a check: rejected if any of today's scores is above the threshold, and else accepted."""
    if check.scores is None:
        return check.record
    window = check.scores.window
    report = Report(check.scores, threshold, rows=check.record.samples)
    record = replace(check.record, periods=tuple(map(str, window.periods)), figures=report.charts())
    if threshold > TABLE_MARGIN:
        record = replace(record, notes=(*record.notes, _HIGH_THRESHOLD_NOTE))

    if evidence := report.evidence():
        return rejected(record, *evidence)
    if ongoing := report.ongoing_change():
        return accepted_with_ongoing(record, ongoing)
    # The first series is the row count or the share of missing values, which has every period that was compared.
    earlier_periods = len(check.scores.series[0].series.positions) - 1
    reason = f"Nothing is unusual, against {counted(earlier_periods, f'earlier {window.noun}')}."
    return replace(record, verdict=ACCEPT, reason=reason)

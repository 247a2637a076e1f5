"""From checks to results: a scored check is set against the threshold, and a reject says since when it has lasted."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

from spark_histtest._monitor.alarms import TABLE_MARGIN, threshold_of_run
from spark_histtest._monitor.checks.base import Check, RunContext, rejected
from spark_histtest._monitor.checks.columns import column_checks
from spark_histtest._monitor.checks.rows import row_count_checks, with_double_load
from spark_histtest._monitor.periods import Period
from spark_histtest._monitor.report import Report
from spark_histtest._monitor.verdicts import CheckSubject, Verdict
from spark_histtest._results.model import ACCEPT, REJECT, Evidence, Record
from spark_histtest._results.wording import counted
from spark_histtest._table.selection import Selection

_HIGH_THRESHOLD_NOTE = "So many of the earlier periods were wild that only a large change alarms."


def all_checks(run: RunContext, selection: Selection, only: Collection[CheckSubject] | None = None) -> list[Check]:
    """The checks of the numbers of rows, and then one for each column and group; or those of `only` some subjects."""
    return [*row_count_checks(run, only), *column_checks(run, selection, only)]


def threshold_of(checks: Sequence[Check]) -> float:
    return threshold_of_run([check.scores for check in checks if check.scores is not None])


def judged(run: RunContext, checks: Sequence[Check], threshold: float) -> list[Record]:
    """The results of the checks. Their verdicts are entered in the run's."""
    return [entered(run, with_double_load(run, _with_verdict(check, threshold))) for check in checks]


def entered(run: RunContext, result: Record) -> Record:
    """Enter the result's verdict, and return the result with the period since which its fault has lasted."""
    today, subject = run.today.period, CheckSubject.of(result)
    if result.verdict != REJECT:
        run.verdicts.enter(today, subject, Verdict(result.verdict))
        return result
    first, *others = result.evidence
    since = _fault_began(run, subject) or _built_up_since(run, first)
    change = f"{first.kind}{'+' if first.observed > first.expected else '-'}"
    run.verdicts.enter(today, subject, Verdict(REJECT, since or today, change))
    if since is None:
        return rejected(result, replace(first, since=None), *others)
    name = str(since.named_like(today))
    return rejected(result, replace(first, since=name, text=f"{first.text} It has been unusual since {name}."), *others)


def _built_up_since(run: RunContext, finding: Evidence) -> Period | None:
    """The period in which a gradual change began, unless the owner has accepted a period since."""
    since = next((period for period in run.window.periods[:-1] if str(period) == finding.since), None)
    return None if since and any(since <= period < run.today.period for period in run.verdicts.accepted) else since


def _fault_began(run: RunContext, subject: CheckSubject) -> Period | None:
    """The first period of a fault that the subject had when it was last seen, or None if it was sound then."""
    seen = [old.period for old in run.earlier if subject.column is None or subject.group in old.rows]
    if run.previous and run.previous < run.today.period and run.verdicts.of(run.previous, subject):
        seen.append(run.previous)
    return run.verdicts.fault_began(max(seen), subject) if seen else None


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
    # The first series is the row count or the share of missing values, which has every period that was compared.
    earlier_periods = len(check.scores.series[0].series.positions) - 1
    reason = f"Nothing is unusual, against {counted(earlier_periods, f'earlier {window.noun}')}."
    return replace(record, verdict=ACCEPT, reason=reason)

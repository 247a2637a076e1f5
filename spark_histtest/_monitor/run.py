"""The verdicts of `monitor` on one period, whose profile is judged against those of the sound periods before it.

Earlier periods that have no verdict get one first. They are judged in order, each by the sound ones before it. That
would take as long as a run for each, so a column is judged only in the periods that stand out in the window as a whole,
and in those that follow a fault. The window's first periods have too few before them, and are faulty if they are
outliers among the first ones.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spark_histtest._monitor.checks.base import Check, RunContext
from spark_histtest._monitor.judging import all_checks, judged, threshold_of
from spark_histtest._monitor.metrics.column import MIN_PERIODS
from spark_histtest._monitor.periods import DAYS_PER_WEEK, MIN_CYCLES, Period, roles_in_month
from spark_histtest._monitor.verdicts import CheckSubject, Verdict
from spark_histtest._profile.samples.common_type import are_comparable
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, Record
from spark_histtest._table.selection import Selection

_FIRST_PERIODS = MIN_CYCLES * DAYS_PER_WEEK + 1  # with fewer before it, a period's weekday cannot be allowed for


def judge_period(run: RunContext, selection: Selection) -> list[Record]:
    """The results for today: first those for the numbers of rows, then one for each column and group."""
    checks = all_checks(run, selection)
    if _take_first_look(run, selection, checks):
        checks = all_checks(run, selection)
    results = judged(run, checks, threshold_of(checks))
    return [result for result, check in zip(results, checks, strict=True) if check.is_reported]


def with_owners_word(run: RunContext, result: Record) -> Record:
    """A reject as an accept if the owner has accepted the period, or else with the flag that would."""
    if result.verdict != REJECT:
        return result
    if run.verdicts.accepts(run.today.period, CheckSubject.of(result)):
        return replace(result, verdict=ACCEPT, reason=f"The period is accepted. {result.reason}")
    advice = f"If that is no fault, accept it with --accept-period {run.today.period}."
    if result.column is None and not result.rows.total:  # accepting would make it normal to have no rows
        advice = f"{advice.removesuffix('.')}; or, if it is only a holiday, use --skip-period."
    reason = f"{result.reason} {advice}" if result.evidence[0].since else result.reason
    return replace(result, reason=reason, notes=(*result.notes, advice))


def as_skipped(result: Record) -> Record:
    """The result without its verdict and evidence, for a period that the user has asked to skip."""
    reason = "The period is one to skip, so it is not judged."
    return replace(result, verdict=INCONCLUSIVE, reason=reason, evidence=(), needs=None, figures=None, periods=None)


def _take_first_look(run: RunContext, selection: Selection, checks: Sequence[Check]) -> bool:
    """Enter the verdicts that the earlier periods lack, and return whether any is a reject.

    `checks` are today's, made as if those periods had all been sound.
    """
    by_subject = {CheckSubject.of(check.record): check for check in checks}
    unjudged = {subject: positions for subject, check in by_subject.items() if (positions := _unjudged(run, check))}
    if not unjudged:
        return False
    threshold = threshold_of(checks)
    suspects = {subject: _suspects(run, by_subject[subject]) for subject in unjudged}
    outliers = _early_outliers(run, selection, {subject for subject in unjudged if _has_history(by_subject[subject])})
    for subject, positions in outliers.items():
        if positions and (scores := by_subject[subject].scores):  # a cycle may show only in the whole window
            positions -= set(np.flatnonzero(scores.is_explained_by_cycle).tolist())
    has_rejects = False
    for position, period in enumerate(run.window.periods[:-1]):
        due = {subject for subject, positions in unjudged.items() if position in positions}
        to_judge = {
            subject for subject in due if position in suspects[subject] or _follows_a_reject(run, position, subject)
        }
        rejected = set()
        if to_judge and not _repeats_an_accepted_month_end(run, period):
            earlier_run = run.back_at(position, _FIRST_PERIODS)
            results = judged(earlier_run, all_checks(earlier_run, selection, to_judge), threshold)
            rejected = {CheckSubject.of(result) for result in results if result.verdict == REJECT}
        for subject in due - rejected:
            verdict = Verdict(ACCEPT if _has_history(by_subject[subject]) else INCONCLUSIVE)
            if position in outliers.get(subject, ()):
                verdict, has_rejects = Verdict(REJECT, since=period), True
            run.verdicts.enter(period, subject, verdict)
        has_rejects |= bool(rejected)
    return has_rejects


def _has_history(check: Check) -> bool:
    return check.record.verdict != INCONCLUSIVE


def _unjudged(run: RunContext, check: Check) -> set[int]:
    """The periods without a verdict; and those that were too early for one, once the subject has enough history."""
    subject = CheckSubject.of(check.record)
    verdicts = [run.verdicts.of(period, subject) for period in run.window.periods[:-1]]
    is_due = check.scores is not None
    return {at for at, found in enumerate(verdicts) if found is None or (is_due and found.verdict == INCONCLUSIVE)}


def _suspects(run: RunContext, check: Check) -> set[int]:
    """The periods in which a fault may begin: all, but those in which the column has values that do not stand out."""
    everywhere = set(range(len(run.earlier)))
    if check.scores is None or check.scores.column is None:
        return everywhere
    ordinary = set(check.scores.column.positions.tolist()) - set(np.flatnonzero(check.scores.stands_out).tolist())
    return everywhere - ordinary


def _follows_a_reject(run: RunContext, position: int, subject: CheckSubject) -> bool:
    with_rows = [old.period for old in run.earlier[:position] if old.rows]
    return bool(with_rows) and run.verdicts.is_reject(with_rows[-1], subject)


def _repeats_an_accepted_month_end(run: RunContext, period: Period) -> bool:
    """Whether the period begins or ends its month, as an accepted one did that is too old to be compared."""
    named_roles = {role for role in roles_in_month(period.local.date()) if isinstance(role, str) or role == 1}
    too_old = [accepted for accepted in run.verdicts.accepted if accepted < run.window.periods[0]]
    return run.window.has_weekdays and any(named_roles & roles_in_month(old.local.date()) for old in too_old)


def _early_outliers(run: RunContext, selection: Selection, subjects: set[CheckSubject]) -> dict[CheckSubject, set[int]]:
    """For each subject, those of its first periods that are far from most of the first ones, or of another type."""
    with_rows = [position for position, old in enumerate(run.earlier) if old.rows]
    early = set(with_rows[:_FIRST_PERIODS])
    early -= {position for position in early if _repeats_an_accepted_month_end(run, run.window.periods[position])}
    outliers = {subject: _of_another_type(run, subject, sorted(early)) for subject in subjects}
    if len(with_rows) > MIN_PERIODS and subjects:
        first_run = run.back_at(with_rows[: max(run.periods_needed, _FIRST_PERIODS)][-1], MIN_PERIODS)
        checks = all_checks(first_run, selection, subjects)
        threshold = threshold_of(checks)
        for check in checks:
            if check.scores is not None:
                far = np.flatnonzero(check.scores.outlier_scores > threshold).tolist()
                outliers[CheckSubject.of(check.record)] |= early.intersection(far)
    return outliers


def _of_another_type(run: RunContext, subject: CheckSubject, positions: Sequence[int]) -> set[int]:
    """The periods in which the column's type does not go with its commonest one."""
    columns = {at: run.earlier[at].column(subject.column, subject.group) for at in positions if subject.column}
    types = {at: column.type for at, column in columns.items() if column and column.summary.has_values}
    commonest = Counter(types.values()).most_common(1)
    return {position for position, kind in types.items() if not are_comparable(kind, commonest[0][0])}

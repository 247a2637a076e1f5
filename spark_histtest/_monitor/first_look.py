"""Gives a verdict to the earlier periods that have none, as in a first run, or in a history that was kept without them.

They are judged in order, each by the sound ones before it. That would take as long as a run for each, so a column is
judged only in the periods that stand out in the window as a whole, and in those that follow a fault. The window's first
periods have too few before them, and are faulty if they are outliers among the first ones.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from spark_histtest._drift.samples.common_type import are_comparable
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._monitor.checks.base import Check, RunContext
from spark_histtest._monitor.judging import all_checks, judged, threshold_of
from spark_histtest._monitor.metrics.column import MIN_PERIODS
from spark_histtest._monitor.periods import DAYS_PER_WEEK, MIN_CYCLES, Period, roles_in_month
from spark_histtest._monitor.verdicts import Subject, Verdict
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT

_FIRST_PERIODS = MIN_CYCLES * DAYS_PER_WEEK + 1  # with fewer before it, a period's weekday cannot be allowed for


def take_first_look(run: RunContext, scope: Scope, checks: Sequence[Check]) -> bool:
    """Enter the verdicts that the earlier periods lack, and return whether any is a reject.

    `checks` are today's, made as if those periods had all been sound.
    """
    by_subject = {Subject.of(check.record): check for check in checks}
    unjudged = {subject: positions for subject, check in by_subject.items() if (positions := _unjudged(run, check))}
    if not unjudged:
        return False
    threshold = threshold_of(checks)
    suspects = {subject: _suspects(run, by_subject[subject]) for subject in unjudged}
    outliers = _early_outliers(run, scope, {subject for subject in unjudged if _has_history(by_subject[subject])})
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
            results = judged(earlier_run, all_checks(earlier_run, scope, to_judge), threshold)
            rejected = {Subject.of(result) for result in results if result.verdict == REJECT}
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
    subject = Subject.of(check.record)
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


def _follows_a_reject(run: RunContext, position: int, subject: Subject) -> bool:
    with_rows = [old.period for old in run.earlier[:position] if old.rows]
    return bool(with_rows) and run.verdicts.is_reject(with_rows[-1], subject)


def _repeats_an_accepted_month_end(run: RunContext, period: Period) -> bool:
    """Whether the period begins or ends its month, as an accepted one did that is too old to be compared."""
    named_roles = {role for role in roles_in_month(period.local.date()) if isinstance(role, str) or role == 1}
    too_old = [accepted for accepted in run.verdicts.accepted if accepted < run.window.periods[0]]
    return run.window.has_weekdays and any(named_roles & roles_in_month(old.local.date()) for old in too_old)


def _early_outliers(run: RunContext, scope: Scope, subjects: set[Subject]) -> dict[Subject, set[int]]:
    """For each subject, those of its first periods that are far from most of the first ones, or of another type."""
    with_rows = [position for position, old in enumerate(run.earlier) if old.rows]
    early = set(with_rows[:_FIRST_PERIODS])
    early -= {position for position in early if _repeats_an_accepted_month_end(run, run.window.periods[position])}
    outliers = {subject: _of_another_type(run, subject, sorted(early)) for subject in subjects}
    if len(with_rows) > MIN_PERIODS and subjects:
        first_run = run.back_at(with_rows[: max(run.periods_needed, _FIRST_PERIODS)][-1], MIN_PERIODS)
        checks = all_checks(first_run, scope, subjects)
        threshold = threshold_of(checks)
        for check in checks:
            if check.scores is not None:
                far = np.flatnonzero(check.scores.outlier_scores > threshold).tolist()
                outliers[Subject.of(check.record)] |= early.intersection(far)
    return outliers


def _of_another_type(run: RunContext, subject: Subject, positions: Sequence[int]) -> set[int]:
    """The periods in which the column's type does not go with its commonest one."""
    columns = {at: run.earlier[at].column(subject.column, subject.group) for at in positions if subject.column}
    types = {at: column.type for at, column in columns.items() if column and column.summary.has_values}
    commonest = Counter(types.values()).most_common(1)
    return {position for position, kind in types.items() if not are_comparable(kind, commonest[0][0])}

"""The verdicts of `monitor` on one period, whose profile is judged against those of the sound periods before it.

`judge_period` returns a result for each row count, and for each column of each group. Earlier periods that have no
verdict get one first. A reject names the flag that accepts it, and is an accept if the owner has given that flag.
"""

from __future__ import annotations

from dataclasses import replace

from spark_histtest._drift.samples.scope import Scope
from spark_histtest._monitor.checks.base import RunContext
from spark_histtest._monitor.first_look import take_first_look
from spark_histtest._monitor.judging import all_checks, judged, threshold_of
from spark_histtest._monitor.verdicts import Subject
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, Record


def judge_period(run: RunContext, scope: Scope) -> list[Record]:
    """The results for today: first those for the numbers of rows, then one for each column and group."""
    checks = all_checks(run, scope)
    if take_first_look(run, scope, checks):
        checks = all_checks(run, scope)
    results = judged(run, checks, threshold_of(checks))
    return [result for result, check in zip(results, checks, strict=True) if check.is_reported]


def with_owners_word(run: RunContext, result: Record) -> Record:
    """A reject as an accept if the owner has accepted the period, or else with the flag that would."""
    if result.verdict != REJECT:
        return result
    if run.verdicts.accepts(run.today.period, Subject.of(result)):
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

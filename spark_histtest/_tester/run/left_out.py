"""Rows that the statistics never saw, and that count all the same: far ones, and those without a value."""

from __future__ import annotations

import math
from dataclasses import replace

from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT
from spark_histtest._settings import Settings
from spark_histtest._stats.margins import greatest_mean, least_mean
from spark_histtest._tester import shares
from spark_histtest._tester.baseline import SHARE_OF_DELTA, SMALLEST_SHIFT
from spark_histtest._tester.findings.finding import Fault
from spark_histtest._tester.findings.of_ranges import MissingShare
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.run.subject import Subject


def far_share(subject: Subject, delta: float) -> float:
    """An upper bound on the mass that was left out because the domain could not span it."""
    values = subject.rows.inside + subject.rows.outside
    if not subject.outside_is_far:
        return 0.0
    return greatest_mean(subject.rows.outside / values, values, -math.log(shares.SHARE_OF_ROWS * delta))


def epsilon_inside(epsilon: float, far: float) -> float:
    """What the far rows leave of epsilon; but enough to test the rest, even where no accept can come of it."""
    return max(epsilon - far, epsilon / 2)


def with_far_rows(outcome: Outcome, subject: Subject, far: float, epsilon: float) -> Outcome:
    if not far:
        return outcome
    count = subject.rows.outside
    note = (
        f"{count:,} far {'row was' if count == 1 else 'rows were'} left out as outside the domain, which cannot hold"
        f" more than 2^64 values at this resolution. That adds up to {far:.2g} to the distance."
    )
    upper = far + (1 - far) * outcome.upper
    outcome = replace(outcome.noting(note), lower=(1 - far) * outcome.lower, upper=upper)
    if outcome.verdict == ACCEPT and upper > epsilon:
        why = "The rest of the column fits, but too many rows lie far from it; pass `missing` or a `domain`."
        return replace(outcome, verdict=INCONCLUSIVE, why=why)
    return outcome


def with_missing_share(outcome: Outcome, subject: Subject, settings: Settings, delta: float) -> Outcome:
    """For `compare`: a change in the share of rows without a value is drift too."""
    old, rows = subject.baseline and subject.baseline.missing, subject.rows
    if not old or not old.of or not rows.total or subject.from_sampler:
        return outcome
    then, now = old.rows / old.of, (rows.null + rows.not_finite + rows.missing) / rows.total
    # Both sides of both shares.
    old_surprise, surprise = (math.log(2 / (share * delta)) for share in (SHARE_OF_DELTA, shares.SHARE_OF_ROWS))
    proved = max(
        least_mean(now, rows.total, surprise) - greatest_mean(then, old.of, old_surprise),
        least_mean(then, old.of, old_surprise) - greatest_mean(now, rows.total, surprise),
    )
    finding = MissingShare(0, 0, 1, now, then, rows.total)
    findings, zoom = outcome.fault.findings, outcome.fault.zoom
    if abs(now - then) > settings.epsilon and proved > 0:
        others = findings if outcome.verdict == REJECT else ()
        why = "" if others else f"The share of rows without a value went from {then:.1%} to {now:.1%}."
        note = "The distance is that of the values that are there; `drift` counts the missing ones too."
        return replace(outcome.noting(note), verdict=REJECT, why=why, fault=Fault((finding, *others), zoom))
    if abs(now - then) > settings.epsilon and outcome.verdict == ACCEPT:
        why = f"The values fit, but {now:.1%} of the rows have none, against {then:.1%}; too few rows to be sure."
        return replace(outcome, verdict=INCONCLUSIVE, why=why, fault=Fault((finding,), zoom))
    if proved > SMALLEST_SHIFT * settings.epsilon:
        return replace(outcome, fault=Fault((*findings, finding), zoom))
    return outcome

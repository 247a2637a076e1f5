"""Corrects an outcome for two kinds of row that no method samples, but that count all the same.

Far rows were left out because 2^64 values could not span them. `with_far_rows` adds their share to the distance.
Rows without a value matter to `compare`, and `with_missing_share` rejects if their share has changed. `decide.py` and
`present.py` call both, and each returns the corrected `Outcome`.
"""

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
    """An upper confidence bound on the mass that was left out because the domain could not span it."""
    if not subject.outside_is_far:
        return 0.0
    values = subject.rows.inside + subject.rows.outside
    return greatest_mean(subject.rows.outside / values, values, -math.log(shares.SHARE_OF_ROWS * delta))


def epsilon_inside(epsilon: float, far: float) -> float:
    """The epsilon at which the other rows are tested, which is what the share `far` leaves of it.

    It is at least half of epsilon, so that those rows can still be tested where no accept can come of it.
    """
    return max(epsilon - far, epsilon / 2)


def with_far_rows(outcome: Outcome, subject: Subject, far: float, epsilon: float) -> Outcome:
    """The outcome with its bracket widened for the share `far`. An accept that then exceeds epsilon is withdrawn."""
    if not far:
        return outcome
    count = subject.rows.outside
    note = (
        f"{count:,} far {'row was' if count == 1 else 'rows were'} left out as outside the domain, which cannot hold"
        f" more than 2^64 values at this resolution. That adds up to {far:.2g} to the distance."
    )
    lower = (1 - far) * outcome.lower
    upper = far + (1 - far) * outcome.upper
    outcome = replace(outcome.noting(note), lower=lower, upper=upper)
    if outcome.verdict == ACCEPT and upper > epsilon:
        why = "The rest of the column fits, but too many rows lie far from it; pass `missing` or a `domain`."
        return replace(outcome, verdict=INCONCLUSIVE, why=why)
    return outcome


def with_missing_share(outcome: Outcome, subject: Subject, settings: Settings, delta: float) -> Outcome:
    """The outcome of a comparison, corrected for a change in the share of rows without a value.

    A change above epsilon is a reject if it is significant, and otherwise withdraws an accept. A smaller change that is
    clearly there is only listed as a finding.
    """
    old_missing = subject.baseline.missing if subject.baseline else None
    rows = subject.rows
    if not old_missing or not old_missing.of or not rows.total or subject.from_sampler:
        return outcome
    old_share = old_missing.rows / old_missing.of
    new_share = (rows.null + rows.not_finite + rows.missing) / rows.total
    proved_change = _least_change(old_share, old_missing.of, new_share, rows.total, delta)
    exceeds_epsilon = abs(new_share - old_share) > settings.epsilon

    finding = MissingShare(low=0, high=0, scale=1, observed=new_share, expected=old_share, draws=rows.total)
    findings, zoom = outcome.fault.findings, outcome.fault.zoom
    if exceeds_epsilon and proved_change > 0:
        others = findings if outcome.verdict == REJECT else ()
        why = "" if others else f"The share of rows without a value went from {old_share:.1%} to {new_share:.1%}."
        note = "The distance is that of the values that are there; `drift` counts the missing ones too."
        return replace(outcome.noting(note), verdict=REJECT, why=why, fault=Fault((finding, *others), zoom))
    if exceeds_epsilon and outcome.verdict == ACCEPT:
        why = (
            f"The values fit, but {new_share:.1%} of the rows have none, against {old_share:.1%}; too few rows to be"
            " sure."
        )
        return replace(outcome, verdict=INCONCLUSIVE, why=why, fault=Fault((finding,), zoom))
    if proved_change > SMALLEST_SHIFT * settings.epsilon:
        return replace(outcome, fault=Fault((*findings, finding), zoom))
    return outcome


def _least_change(old_share: float, old_rows: int, new_share: float, new_rows: int, delta: float) -> float:
    """The gap between the two-sided confidence intervals of two shares. It is negative if they overlap."""
    old_surprise = math.log(2 / (SHARE_OF_DELTA * delta))
    new_surprise = math.log(2 / (shares.SHARE_OF_ROWS * delta))
    rise = least_mean(new_share, new_rows, new_surprise) - greatest_mean(old_share, old_rows, old_surprise)
    fall = least_mean(old_share, old_rows, old_surprise) - greatest_mean(new_share, new_rows, new_surprise)
    return max(rise, fall)

"""Corrects the outcome of `compare` for the rows without a value, which no method samples.

`with_missing_share` rejects if their share has changed from the baseline's, and returns the corrected `Outcome`.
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
from spark_histtest._tester.findings.of_rows import MissingShare
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.run.subject import Subject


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

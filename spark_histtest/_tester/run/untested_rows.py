"""Corrects an outcome for the rows that no method sees: those outside the domain, and those without a value.

Let a share w of the rows lie outside, and let the others be at the distance d from a histogram on the domain. The whole
column is then at most w + (1 - w) d from that histogram, and at least w and at least d. So the rows inside are tested
at what w leaves of epsilon, and `with_outside_rows` widens their bracket afterwards.

Far rows are outside only because 2^64 values could not span them. A histogram could have a piece for them, so they
weaken the lower bound, and are never a fault.

Rows without a value matter only to `compare`, which rejects if their share has changed from the baseline's.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from spark_histtest._arguments import Target
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT
from spark_histtest._settings import Settings
from spark_histtest._stats.margins import greatest_mean, least_mean
from spark_histtest._tester import shares
from spark_histtest._tester.baseline import SHARE_OF_DELTA, SMALLEST_SHIFT
from spark_histtest._tester.findings.finding import Fault
from spark_histtest._tester.findings.of_ranges import MissingShare, OutsideDomain
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.run.subject import OutsideRows, Subject

_NEGLIGIBLE = 0.25  # times epsilon: a share outside up to this is named, but is not by itself a reason to reject


class OutsideShare(NamedTuple):
    """Confidence bounds on the share of the target that lies outside the domain, and counts towards the distance."""

    lower: float = 0.0
    upper: float = 0.0

    @classmethod
    def of(cls, subject: Subject, target: Target, delta: float) -> OutsideShare:
        if subject.outside_rows == OutsideRows.IGNORED:
            return cls()
        values = subject.rows.inside + subject.rows.outside
        share = subject.rows.outside / max(values, 1)
        if target == Target.TABLE:
            return cls(share, share)
        surprise = math.log(2 / (shares.SHARE_OF_ROWS * delta))
        if subject.from_sampler:  # Robbins's mixture martingale makes the bounds hold at every number of draws at once
            surprise += math.log(values + 1)
        is_far = subject.outside_rows == OutsideRows.FAR
        return cls(0.0 if is_far else least_mean(share, values, surprise), greatest_mean(share, values, surprise))

    def epsilon_inside(self, epsilon: float) -> float:
        """The epsilon at which the rows inside are tested, which is what this share leaves of it.

        Where it leaves little or nothing, no accept is likely, and those rows are only tested to describe them.
        """
        return epsilon if self.upper > epsilon else max(epsilon - self.upper, epsilon / 2)

    def added_to(self, upper_inside: float) -> float:
        """The upper bound on the whole column's distance, from that of the rows inside."""
        return self.upper + (1 - self.upper) * upper_inside


def with_outside_rows(outcome: Outcome, subject: Subject, share: OutsideShare, epsilon: float) -> Outcome:
    """The outcome for the whole column, from that of the rows inside the domain."""
    widened = replace(outcome, upper=share.added_to(outcome.upper))
    if subject.outside_rows == OutsideRows.FAR:
        return _with_far_rows(widened, subject.rows.outside, share.upper, epsilon)

    values = subject.rows.inside + subject.rows.outside
    observed = subject.rows.outside / max(values, 1)
    is_accepted = outcome.verdict == ACCEPT and widened.upper <= epsilon
    if subject.outside_rows == OutsideRows.COUNTED and observed:
        finding = OutsideDomain(low=0, high=0, scale=1, observed=observed, expected=0.0, draws=values)
        leads = share.lower >= outcome.lower and (outcome.verdict != REJECT or observed > _NEGLIGIBLE * epsilon)
        fault = outcome.fault.led_by(finding) if leads else outcome.fault.followed_by(finding)
        widened = replace(widened, lower=max(outcome.lower, share.lower), fault=fault)
        if not is_accepted and observed > _NEGLIGIBLE * epsilon:
            if outcome.verdict == ACCEPT:
                widened = widened.noting(f"The rows inside the domain are within {outcome.upper:.2g} of the histogram.")
            return replace(widened, verdict=REJECT, why="", settled=outcome.settled or share.lower > epsilon)
    if outcome.verdict == ACCEPT and not is_accepted:
        why = (
            f"The rows inside the domain fit, but {values:,} rows are too few to show that next to none of their source"
            " lies outside it; to leave that aside, pass --outside ignore."
        )
        return replace(widened, verdict=INCONCLUSIVE, why=why)
    return replace(widened, why="") if is_accepted and widened.fault.findings else widened


def _with_far_rows(outcome: Outcome, count: int, share: float, epsilon: float) -> Outcome:
    """The outcome with a weaker lower bound, and a note. An accept whose upper bound exceeds epsilon is withdrawn."""
    if not count:
        return outcome
    note = (
        f"{count:,} far {'row was' if count == 1 else 'rows were'} left out as outside the domain, which cannot hold"
        f" more than 2^64 values at this resolution. That adds up to {share:.2g} to the distance."
        " Masses and quantiles are those of the other rows."
    )
    outcome = replace(outcome.noting(note), lower=(1 - share) * outcome.lower)
    if outcome.verdict == ACCEPT and outcome.upper > epsilon:
        why = "The rest of the column fits, but too many rows lie far from it; pass `missing` or a `domain`."
        return replace(outcome, verdict=INCONCLUSIVE, why=why)
    return outcome


def with_missing_share(outcome: Outcome, subject: Subject, settings: Settings, delta: float) -> Outcome:
    """The outcome of a comparison, corrected for a change in the share of rows without a value.

    A change above epsilon is a reject if it is significant, and otherwise withdraws an accept. A smaller change that is
    clearly there is only listed as a finding.
    """
    old_rows = subject.baseline.rows if subject.baseline else None
    rows = subject.rows
    if not old_rows or not old_rows.total or not rows.total or subject.from_sampler:
        return outcome
    old_share = old_rows.without_value / old_rows.total
    new_share = (rows.null + rows.not_finite + rows.missing) / rows.total
    proved_change = _least_change(old_share, old_rows.total, new_share, rows.total, delta)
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
        return replace(outcome, fault=outcome.fault.followed_by(finding))
    return outcome


def _least_change(old_share: float, old_rows: int, new_share: float, new_rows: int, delta: float) -> float:
    """The gap between the two-sided confidence intervals of two shares. It is negative if they overlap."""
    old_surprise = math.log(2 / (SHARE_OF_DELTA * delta))
    new_surprise = math.log(2 / (shares.SHARE_OF_ROWS * delta))
    rise = least_mean(new_share, new_rows, new_surprise) - greatest_mean(old_share, old_rows, old_surprise)
    fall = least_mean(old_share, old_rows, old_surprise) - greatest_mean(new_share, new_rows, new_surprise)
    return max(rise, fall)

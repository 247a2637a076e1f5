"""Corrects an outcome for the rows that lie outside the domain, which no method samples, but which count all the same.

Let a share w of the rows lie outside, and let the others be at the distance d from a histogram on the domain. The whole
column is then at most w + (1 - w) d from that histogram, and at least w and at least d. So the rows inside are tested
at what w leaves of epsilon, and `with_outside_rows` widens their bracket afterwards.

Far rows are outside only because 2^64 values could not span them. A histogram could have a piece for them, so they
weaken the lower bound, and are never a fault.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from spark_histtest._choices import Target
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT
from spark_histtest._stats.margins import greatest_mean, least_mean
from spark_histtest._tester import shares
from spark_histtest._tester.findings.of_rows import Outside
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
        finding = Outside(low=0, high=0, scale=1, observed=observed, expected=0.0, draws=values)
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

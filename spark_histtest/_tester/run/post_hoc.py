"""A second reading of the sample, once a method has its verdict: shapes, their size, and a better fit.

Each part has its own share of delta and its own division of the rows, so it matters nothing that the method has
seen those rows before.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from spark_histtest._choices import Task
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, BitShare
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.sample import Query, Sample
from spark_histtest._stats.sampling.subsample import Repeats
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.refit import refitted
from spark_histtest._tester.baseline import Baseline
from spark_histtest._tester.findings.finding import Fault, Finding, Zoom
from spark_histtest._tester.findings.of_patterns import Bits, Period
from spark_histtest._tester.findings.of_ranges import Mass, Spikes, Step
from spark_histtest._tester.outcome import Certificate, Outcome
from spark_histtest._tester.run.subject import Subject, numbering_of
from spark_histtest._tester.shapes.naming import bit_shares, name_repeats
from spark_histtest._tester.shapes.ranges import cdf_bound
from spark_histtest._tester.shapes.shape_tests import Shapes, ShapeTests, together
from spark_histtest._tester.shapes.witness import Null, any_histogram

_CHECK_DRAWS = 1 << 13  # before an accept: they show a shape that is some 0.05 above the upper bound
# Derived. With r rows a value, dependent rows can hide a chi-square of 1/r, which is a distance of 1 / (2 sqrt(r)).
# From this r on, that is less than `_CHECK_DRAWS` could show. With fewer draws, r falls in proportion.
_TOO_CROWDED_TO_HIDE = 100
_MOST_FINDINGS = 6
_BITS_SHOWN_FROM = 2**30  # on a domain of this size, the result has each bit's share whatever was found
_CONTRADICTED = (
    "The values have a shape that the collisions did not show, so the rows are not independent draws: keys, for"
    " instance, of which some were written twice."
)


class Diagnostics(NamedTuple):
    """What a result without an accept says besides."""

    certified: Certificate | None = None
    bits: Sequence[BitShare] = ()
    searched_bits: bool = False


@dataclass(frozen=True, eq=False)
class PostHoc:
    subject: Subject
    settings: Settings  # with this scan's delta
    baseline: Baseline | None  # on the subject's axis
    draws: Offsets  # independent draws of the target, in random order
    draws_share: float  # of an error probability, where their number was not fixed in advance
    repeats: Repeats | None  # among rows that are meant to be independent

    def checked(self, accept: Outcome) -> Outcome:
        """Keys of which some were written twice collide like independent draws, whatever their gaps. A shape tells."""
        settings, draws = self.settings, self.draws[:_CHECK_DRAWS]
        if self.subject.counted / self.subject.size >= _TOO_CROWDED_TO_HIDE * len(draws) / _CHECK_DRAWS:
            return accept
        # Only an accept is taken back here, and no claim is made, so this check spends none of delta.
        check = ShapeTests(draws, self._null(accept.k), accept.fit, shares.WITNESSES * settings.delta)
        if check.periodic(numbering_of(self.subject), thorough=False).lower > accept.upper:
            k = accept.k if self.baseline else settings.k
            return replace(accept, verdict=INCONCLUSIVE, k=k, upper=1.0, tried=(), why=_CONTRADICTED, last_round=None)
        return accept

    def refitted(self, outcome: Outcome, rows: int, count: Callable[[Query], Any], fresh: Sample | None) -> Outcome:
        """`count` answers on all the `rows` that were sampled, and `fresh` deals them anew."""
        settings = self.settings
        if self.baseline is not None:
            return outcome
        alpha = (
            shares.REFIT * settings.delta * shares.of_k(outcome.k, settings.k if settings.task == Task.SELECT else None)
        )
        return refitted(outcome, count, rows, fresh, settings.epsilon, alpha)

    def with_shapes(self, outcome: Outcome, exact: bool = False) -> Outcome:
        """A shape sizes a reject, and can make one. With `exact` counts, it only names the fault."""
        if outcome.verdict == ACCEPT or not len(self.draws):
            return outcome
        shapes = self._shapes(outcome)
        sized = outcome if exact else replace(outcome, lower=max(outcome.lower, min(shapes.lower, outcome.upper)))
        if not exact and shapes.lower > (self.baseline.reach if self.baseline and self.baseline.radius else 0):
            settled = sized.settled or sized.lower > tuning.LARGE_LOWER_BOUND * self.settings.epsilon
            noted = sized.noting(_CONTRADICTED) if sized.why == _CONTRADICTED else sized
            sized = replace(noted, verdict=REJECT, settled=settled, why="")
        if sized.verdict != REJECT:
            return sized
        return replace(sized, fault=Fault(tuple(self._findings(sized, shapes)), self._zoom(sized, shapes)))

    def diagnostics(self, outcome: Outcome, certify: Callable[[float], Certificate | None] | None) -> Diagnostics:
        """`certify` takes its error probability."""
        if outcome.verdict == ACCEPT:
            return Diagnostics()
        subject, numbering, certified = self.subject, numbering_of(self.subject), None
        if certify and self.baseline is None and not subject.outside_is_far:
            certified = certify(shares.CERTIFIED * self.settings.delta)
        if not (numbering and numbering.has_bits and len(self.draws)):
            return Diagnostics(certified)
        is_wide = subject.size >= _BITS_SHOWN_FROM
        is_shown = is_wide or any(isinstance(each, Bits) for each in outcome.fault.findings)
        return Diagnostics(certified, bit_shares(self.draws, numbering.base, subject.axis) if is_shown else (), is_wide)

    def _null(self, k: int) -> Null:
        axis = self.subject.axis
        return any_histogram(axis, k) if self.baseline is None else Null(axis, self.baseline.histogram.starts, 0)

    def _shapes(self, outcome: Outcome) -> Shapes:
        delta = self.settings.delta * self.draws_share
        shape_tests = ShapeTests(self.draws, self._null(outcome.k), outcome.fit, shares.WITNESSES * delta)
        coarse = shape_tests.coarse()
        if self.baseline is not None or outcome.k == 1:  # there is one histogram to refute
            lower, finding = cdf_bound(self.draws, outcome.fit, -math.log(shares.CDF * delta))
            if lower > coarse.lower:
                findings = coarse.findings if coarse.lower > lower / 2 and coarse.findings else [finding]
                coarse = Shapes(lower, findings)
        return together(shape_tests.periodic(numbering_of(self.subject), thorough=True), coarse)

    def _findings(self, outcome: Outcome, shapes: Shapes) -> Sequence[Finding]:
        """Those that come with a size first, and none of the method's own that only repeats them."""
        own: Sequence[Finding] = outcome.fault.findings
        if self.baseline is not None:  # its ranges are set against the old data, which is what a reader wants
            periodic = [finding for finding in shapes.findings if isinstance(finding, (Bits, Period))]
            found = (
                [*periodic, *(each for each in own if isinstance(each, Mass))] if shapes.is_periodic else own
            ) or shapes.findings
            return [each for each in found if not self._straddles_outside(each)][:_MOST_FINDINGS]
        repeats = None
        if self.repeats is not None and all(isinstance(each, Spikes) for each in shapes.findings[:1]):
            repeats = name_repeats(self.repeats, self.draws, self.subject.axis)
        if shapes.lower > outcome.lower / 2 and shapes.findings:
            own = [] if shapes.is_periodic else [each for each in own if isinstance(each, Step)][:2]
            return [*filter(None, [repeats]), *shapes.findings[: _MOST_FINDINGS - len(own) - 1], *own]
        if repeats is not None:
            return [repeats]
        return [*own, *shapes.findings][:_MOST_FINDINGS]

    def _straddles_outside(self, finding: Finding) -> bool:
        return self.subject.outside_counts and isinstance(finding, Step) and finding.low == 0

    @staticmethod
    def _zoom(outcome: Outcome, shapes: Shapes) -> Zoom | None:
        """A close view in which the draws show the pattern, or else one period of it."""
        close = outcome.fault.zoom
        is_clear = (
            close is not None and not close.folded and close.scale == 1 and sum(close.counts) >= 4 * len(close.counts)
        )
        return close if is_clear or not shapes.is_periodic else shapes.zoom

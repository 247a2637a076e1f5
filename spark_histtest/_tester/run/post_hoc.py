"""The post-hoc analysis: further tests on the same sample, once a method has given its verdict.

It withdraws an accept that a shape contradicts, fits the histogram to every sampled row, proves, sizes and describes a
fault, and seeks a coarser resolution that is accepted. Each part has its own share of delta and its own division of the
rows, so the method's use of them does no harm.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from spark_histtest._arguments import Task
from spark_histtest._columns.domain import HASH_SIZE
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, BitShare
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.fitting.lower_bound import lower_bound_on_cells
from spark_histtest._stats.margins import sampling_error
from spark_histtest._stats.sampling.queries import Repeats
from spark_histtest._stats.sampling.sample import Query, Sample
from spark_histtest._stats.steps import Steps
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.certify import Wanted
from spark_histtest._tester.adaptive.model import refitted
from spark_histtest._tester.baseline import Baseline
from spark_histtest._tester.findings.explain import moved_ranges_against
from spark_histtest._tester.findings.finding import Fault, Finding, Zoom
from spark_histtest._tester.findings.of_patterns import Bits, Periodicity
from spark_histtest._tester.findings.of_ranges import Mass, Misfit, Spikes, Step
from spark_histtest._tester.outcome import SMALLEST_NAMED, Certificate, Outcome
from spark_histtest._tester.run.subject import Subject, numbering_of
from spark_histtest._tester.run.untested_rows import OutsideShare
from spark_histtest._tester.shapes.coarse import cdf_bound
from spark_histtest._tester.shapes.describe import bit_shares, describe_repeats
from spark_histtest._tester.shapes.shape_tests import ShapeResult, ShapeTests, combined_result
from spark_histtest._tester.shapes.witness import NullHypothesis, any_histogram

_CHECK_DRAWS = 1 << 13  # that an accept is checked on: they show a shape that is some 0.05 above the upper bound
# With r rows for each value, dependent rows can hide a chi-square of 1/r, which is a distance of 1 / (2 sqrt(r)).
# From this r on, that is less than `_CHECK_DRAWS` could show, so the check is skipped. With fewer draws, the
# threshold falls in proportion.
_TOO_CROWDED_TO_HIDE = 100

# These choose what is worth saying. No error bound rests on them.
MOST_FINDINGS = 6
_MOST_STEPS = 2  # of the method's own findings, after those of a coarse shape
_FEWEST_DRAWS_PER_BAR = 4  # on average; a sparser close-up shows a period only if it is folded

_CONTRADICTED = (
    "The values have a shape that the collisions did not show, so the rows are not independent draws: keys, for"
    " instance, of which some were written twice."
)


class Diagnostics(NamedTuple):
    """What a reject or an inconclusive result reports besides its findings."""

    bits: Sequence[BitShare] = ()  # each bit's share of ones
    searched_bits: bool = False  # whether the reason should say that the bits were searched


@dataclass(frozen=True, eq=False)
class PostHoc:
    """The post-hoc analysis of one subject's sample."""

    subject: Subject
    settings: Settings  # with this scan's delta
    baseline: Baseline | None  # on the subject's axis
    draws: Offsets  # a subsample: independent draws of the target, in random order
    draws_share: float  # of delta. It is below 1 where the data chose the number of draws among several.
    repeats: Repeats | None  # among the sampled rows, if those are meant to be independent
    are_distinct_rows: bool = False  # whether the draws are rows of a table, each taken once

    def checked(self, accept: Outcome) -> Outcome:
        """The accept, or an inconclusive outcome if a period or a pattern of bits lies above its upper bound.

        The upper bound assumes independent rows. Unique keys of which some were written twice can collide just as
        often as independent draws, whatever their gaps, and then only a shape gives them away.
        """
        draws = self.draws[:_CHECK_DRAWS]
        rows_per_value = self.subject.tested_rows / self.subject.size
        if rows_per_value >= _TOO_CROWDED_TO_HIDE * len(draws) / _CHECK_DRAWS:
            return accept
        # Only an accept is taken back here, and no claim is made, so this check spends none of delta.
        shape_tests = ShapeTests(draws, self._null(accept.k), accept.fit, shares.WITNESSES * self.settings.delta)
        if shape_tests.periodic(numbering_of(self.subject), thorough=False).lower > accept.upper:
            k = accept.k if self.baseline else self.settings.k
            return replace(accept, verdict=INCONCLUSIVE, k=k, upper=1.0, tried=(), why=_CONTRADICTED, last_round=None)
        return accept

    def refitted(self, outcome: Outcome, rows: int, count: Callable[[Query], Any], fresh: Sample | None) -> Outcome:
        """The outcome with its histogram fitted to all the `rows` that were sampled. A comparison has none to fit.

        `count` answers a query on all those rows. `fresh` is the same rows dealt anew, for a second upper bound.
        """
        if self.baseline is not None:
            return outcome
        settings = self.settings
        max_k = settings.k if settings.task == Task.SELECT else None
        alpha = shares.REFIT * settings.delta * shares.of_k(outcome.k, max_k)
        return refitted(outcome, count, rows, fresh, settings.epsilon, alpha)

    def with_shapes(self, outcome: Outcome, exact: bool = False, by_value: Steps | None = None) -> Outcome:
        """The outcome after the shape tests. `by_value` has each value's count among more rows than the draws.

        A shape raises the lower bound, turns an inconclusive outcome into a reject, and describes the fault. An accept
        stays one, and names what departure there is. After the `exact` method, whose bracket and verdict involve no
        chance, a shape only describes.
        """
        is_accept = outcome.verdict == ACCEPT
        is_exactly_as_wanted = exact and outcome.lower < SMALLEST_NAMED
        if not len(self.draws) or (is_accept and (self._harmless_distance or is_exactly_as_wanted)):
            return outcome
        shapes = self._test_shapes(outcome, by_value, exact and not is_accept)
        if not exact:
            outcome = self._with_lower_bound(outcome, shapes.lower)
        if exact and is_accept and not shapes.lower:  # the table is only as uneven as independent rows are
            return replace(outcome, fault=Fault())
        if outcome.verdict == INCONCLUSIVE or (is_accept and outcome.lower < SMALLEST_NAMED):
            return outcome
        return replace(outcome, fault=Fault(tuple(self._findings(outcome, shapes)), _zoom(outcome, shapes)))

    def certified(
        self,
        outcome: Outcome,
        certify: Callable[[Wanted, float], Certificate | None],
        outside: OutsideShare,
        epsilon: float,
    ) -> Outcome:
        """The outcome with a coarser resolution at which the whole column is within `epsilon`, if there is one.

        `certify` seeks one for the rows inside the domain, with the error probability that it is given.
        """
        domain, settings = self.subject.domain, self.settings
        if outcome.verdict == ACCEPT or self.baseline is not None or domain is None or outside.upper >= epsilon:
            return outcome
        wanted = Wanted(domain.block_widths(), settings.k, settings.task == Task.SELECT, epsilon - outside.upper)
        certificate = certify(wanted, shares.CERTIFIED * settings.delta)
        if certificate is None:
            return outcome
        return replace(outcome, certificate=certificate._replace(upper=outside.added_to(certificate.upper)))

    def diagnostics(self, outcome: Outcome) -> Diagnostics:
        """The diagnostics of an outcome, which are empty for an accept."""
        subject = self.subject
        numbering = numbering_of(subject)
        if outcome.verdict == ACCEPT or not (numbering and numbering.has_bits and len(self.draws)):
            return Diagnostics()
        is_wide = subject.size >= HASH_SIZE  # such a result has each bit's share of ones, whatever its findings are
        has_bit_finding = any(isinstance(finding, Bits) for finding in outcome.fault.findings)
        bits = bit_shares(self.draws, numbering.base, subject.axis) if is_wide or has_bit_finding else ()
        return Diagnostics(bits, searched_bits=is_wide)

    @property
    def _harmless_distance(self) -> float:
        """How far even an unchanged source can be from the histogram of an old result; 0 without such a baseline."""
        return self.baseline.reach if self.baseline and self.baseline.radius else 0.0

    def _null(self, k: int) -> NullHypothesis:
        """What the shape tests must refute: every k-histogram or, for `compare`, those with the baseline's cuts."""
        if self.baseline is None:
            return any_histogram(self.subject.axis, k)
        return NullHypothesis(self.subject.axis, self.baseline.histogram.starts, breaks=0)

    def _test_shapes(self, outcome: Outcome, by_value: Steps | None, exact: bool) -> ShapeResult:
        """The result of all the shape tests together."""
        delta = self.settings.delta * self.draws_share
        share_of_table = len(self.draws) / self.subject.tested_rows if self.are_distinct_rows else 0.0
        null = self._null(outcome.k)
        shape_tests = ShapeTests(self.draws, null, outcome.fit, shares.WITNESSES * delta, share_of_table)
        coarse = shape_tests.coarse()
        if self.baseline is not None or outcome.k == 1:  # there is just one histogram to refute
            cdf_lower, cdf_step = cdf_bound(self.draws, outcome.fit, -math.log(shares.CDF * delta))
            if cdf_lower > coarse.lower:
                findings = [*coarse.findings, cdf_step] if _explains_most_of(coarse, cdf_lower) else [cdf_step]
                coarse = ShapeResult(cdf_lower, findings)
        if by_value is not None:
            error = sampling_error(len(by_value), by_value.mass.sum(), -math.log(shares.ALL_COUNTS * delta))
            coarse = max(
                coarse, _test_counts(by_value, outcome, 0.0 if exact else error), key=lambda result: result.lower
            )
        periodic = shape_tests.periodic(numbering_of(self.subject), thorough=outcome.verdict != ACCEPT)
        return combined_result(periodic, coarse)

    def _with_lower_bound(self, outcome: Outcome, lower: float) -> Outcome:
        """The outcome with a shape's lower bound on the distance, and as a reject if that bound proves a fault."""
        outcome = replace(outcome, lower=max(outcome.lower, min(lower, outcome.upper)))
        if outcome.verdict == ACCEPT or not lower > self._harmless_distance:
            return outcome
        if outcome.why == _CONTRADICTED:  # the reject gets its own reason, so this one becomes a note
            outcome = outcome.noting(_CONTRADICTED)
        settled = outcome.settled or outcome.lower > tuning.LARGE_LOWER_BOUND * self.settings.epsilon
        return replace(outcome, verdict=REJECT, settled=settled, why="")

    def _findings(self, outcome: Outcome, shapes: ShapeResult) -> Sequence[Finding]:
        """The findings to report, chosen from the method's own and those of the shape tests."""
        if self.baseline is None:
            findings = self._findings_of_test(outcome, shapes)
        else:
            findings = self._findings_of_comparison(outcome, shapes)
        if not self._harmless_distance:  # against an old result, a part of the distance is no change at all
            candidates = [*findings, *shapes.findings, *_of_kind(outcome.fault.findings, Misfit)]
            candidates = [finding for finding in candidates if not self._straddles_outside(finding)]
            lead = _leading_finding(candidates, outcome.lower)
            findings = [*lead, *(finding for finding in findings if finding not in lead)]
        return findings[:MOST_FINDINGS]

    def _findings_of_test(self, reject: Outcome, shapes: ShapeResult) -> list[Finding]:
        """For `test` and `select`: what best explains the bound, and duplicated rows if there are any."""
        duplicates = self._duplicate_findings(shapes)
        if _explains_most_of(shapes, reject.lower):
            # The shapes lead, since they come with a size. Of the method's findings, only steps could add to them.
            steps = [] if shapes.is_periodic else _of_kind(reject.fault.findings, Step)[:_MOST_STEPS]
            room_for_shapes = MOST_FINDINGS - len(steps) - 1  # one place is kept for the duplicates
            first, *others = shapes.findings[:room_for_shapes]
            return [*sorted([*duplicates, first], key=lambda finding: -finding.misplaced), *others, *steps]
        return duplicates or [*reject.fault.findings, *shapes.findings]

    def _findings_of_comparison(self, reject: Outcome, shapes: ShapeResult) -> list[Finding]:
        """For `compare`: the method's findings are preferred, because they set ranges against the old data.

        A period or a pattern of bits goes before them, and then replaces all but the ranges that gained or lost.
        """
        findings = reject.fault.findings
        if shapes.is_periodic:
            findings = (*_of_kind(shapes.findings, Bits, Periodicity), *_of_kind(findings, Mass))
        return [finding for finding in findings or shapes.findings if not self._straddles_outside(finding)]

    def _duplicate_findings(self, shapes: ShapeResult) -> list[Finding]:
        """The finding that rows are duplicated, or none. Any shape but spikes would explain the repeats better."""
        has_other_shape = bool(shapes.findings) and not isinstance(shapes.findings[0], Spikes)
        if self.repeats is None or has_other_shape:
            return []
        finding = describe_repeats(self.repeats, self.draws, self.subject.axis)
        return [] if finding is None else [finding]

    def _straddles_outside(self, finding: Finding) -> bool:
        """Whether the finding is a step whose range takes in the offset for the values outside, and so has no sense."""
        return self.subject.has_outside_offset and isinstance(finding, Step) and finding.low == 0


def _test_counts(by_value: Steps, outcome: Outcome, error: float) -> ShapeResult:
    """The lower bound from the count of every value: their own distance, less their sampling error."""
    if by_value.normalised().distance(outcome.fit) <= error:  # the dynamic programme could not find more
        return ShapeResult()
    lower = max(lower_bound_on_cells(by_value, outcome.k) - error, 0.0)
    return ShapeResult(lower, moved_ranges_against(by_value, outcome.fit))


def _leading_finding(candidates: Sequence[Finding], lower: float) -> list[Finding]:
    """The first candidate that accounts for the lower bound, or else the one that comes nearest. None of none."""
    accounting = [finding for finding in candidates if finding.accounts_for(lower)]
    return (accounting or sorted(candidates, key=lambda finding: -finding.misplaced))[:1]


def _explains_most_of(shapes: ShapeResult, lower: float) -> bool:
    """Whether the shapes have findings, and their own bound is more than half of this lower bound."""
    return bool(shapes.findings) and shapes.lower > lower / 2


def _of_kind(findings: Sequence[Finding], *kinds: type) -> list[Finding]:
    return [finding for finding in findings if isinstance(finding, kinds)]


def _zoom(reject: Outcome, shapes: ShapeResult) -> Zoom | None:
    """The method's close-up or, if that is too sparse to show a periodic fault value by value, one folded period."""
    zoom = reject.fault.zoom
    if not shapes.is_periodic:
        return zoom
    if zoom is None or zoom.folded or zoom.scale != 1:
        return shapes.zoom
    is_dense = sum(zoom.counts) >= _FEWEST_DRAWS_PER_BAR * len(zoom.counts)
    return zoom if is_dense else shapes.zoom

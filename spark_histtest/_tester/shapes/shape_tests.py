"""Runs the shape tests on some independent draws: each shape is sought in one half, and measured on the other.

The periodic tests are for periods and patterns of bits, and the coarse ones for steps, holes and spikes. Both give a
lower bound on the distance to the histograms of the null hypothesis, and findings that describe the shape.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spark_histtest._columns.domain import HASH_SIZE
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.fitting.nearest import NearestHistograms
from spark_histtest._stats.margins import sampling_error
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import Steps, offsets, refine
from spark_histtest._tester.findings.explain import moved_ranges_against
from spark_histtest._tester.findings.finding import Finding, Zoom
from spark_histtest._tester.findings.of_patterns import BitWindow, Comb, Periodicity, ScatteredComb
from spark_histtest._tester.shapes.coarse import (
    PARTS_PER_STEP,
    counts_on,
    denser_ranges,
    describe_spikes,
    heavy_values,
    learn_steps,
    spikes_in,
    steps_bound,
)
from spark_histtest._tester.shapes.describe import describe_bits, describe_period
from spark_histtest._tester.shapes.search import Numbering, PatternSearch
from spark_histtest._tester.shapes.sets import BitPatterns, Ranges, Residues, ValueSet
from spark_histtest._tester.shapes.witness import NullHypothesis, Witness

# The number of bounds that share the error probability, by a union bound: three patterns of bits, a window of bits,
# a period, a period by zones, a lattice, the denser ranges, the spikes, and the dynamic programme.
_KINDS = 10

# Tuned with `python -m benchmarks.accuracy sizes hashes`. No error bound rests on the numbers below.
_FEWEST_DRAWS = 16
_SEARCH_DRAWS = 1 << 14  # more would find little more, and take longer
_MOST_ZONES = 32  # with more pieces than this, no comb is sought that has its own phase in each

# Which shapes are reported, and in which order.
_AS_GOOD = 3.0  # a simpler shape is preferred if its bound is within this / sqrt(testing draws) of the best
_MAY_LEAD = 0.5  # a simpler shape may be reported first if it has this share of the best bound
_WORTH_REPORTING = 0.1  # a further shape must have, or add, this share of another's bound
_REPRESENTATIVE = 0.2  # one finding may stand for a bound if it accounts for this share of it
_FEWEST_CYCLES_PER_ZONE = 16  # for the comb in one piece to be reported
_PLAIN_PERIOD = 4  # a period up to this says all that its bits would

_ONE_VALUE = 0.8  # a pattern is not reported if one value accounts for this share of its departure

_NO_VALUES = offsets([])

_Pattern = Residues | BitPatterns


@dataclass(frozen=True)
class ShapeResult:
    """What some shape tests have shown."""

    lower: float = 0.0  # a lower bound on the distance
    findings: Sequence[Finding] = ()
    zoom: Zoom | None = None
    is_periodic: bool = False  # whether the first finding is one of bits or a period


class _MeasuredPattern(NamedTuple):
    """A candidate of the search, with the lower bound on the distance that its witness gives."""

    lower: float
    pattern: _Pattern


class ShapeTests:
    """The shape tests on `draws`, which must be independent and in random order.

    `fit` is the histogram that findings are set against. All the bounds together fail with probability `alpha` at most.
    `share_of_table` is the part of a table's rows that the draws are, if they are distinct rows of one.
    The shapes are sought in the first `learning_draws`, which by default are half.

    `further_error` is for testing draws that come from a distribution which is only near the one in question. It takes
    a number of cells, or 1 for one set, and a surprise. Its own failures add up to another `alpha`.
    """

    def __init__(
        self,
        draws: Offsets,
        null: NullHypothesis,
        fit: Steps,
        alpha: float,
        share_of_table: float = 0.0,
        learning_draws: int | None = None,
        further_error: Callable[[int, float], float] = lambda cells, surprise: 0.0,
    ) -> None:
        self._share_of_table, self._further_error = share_of_table, further_error
        self._draws, self._null, self._fit = draws, null, fit
        self._axis = null.axis
        self._k = null.breaks + 1
        self._surprise = math.log(_KINDS / alpha)
        half = len(draws) // 2 if learning_draws is None else learning_draws
        self._learning, self._testing = draws[:half], draws[half:]
        self._search_draws = self._learning[:_SEARCH_DRAWS]
        self._sorted_learning = np.sort(self._learning)
        self._partitions = null.candidate_partitions(self._sorted_learning)

    def periodic(self, numbering: Numbering | None, thorough: bool) -> ShapeResult:
        """The result of the tests for periods and patterns of bits.

        If `thorough`, larger moduli are tried too, and combs whose phase changes from piece to piece.
        """
        if numbering is None or len(self._draws) < _FEWEST_DRAWS:
            return ShapeResult()
        light_draws = self._search_draws[~np.isin(self._search_draws, self._heavy_values)]
        pieces = len(self._null.starts) + self._null.breaks
        search = PatternSearch(light_draws, self._axis.size, pieces, numbering)
        result = self._test_whole_domain(search, thorough)
        if not (thorough and 1 < self._k <= _MOST_ZONES):
            return result
        zoned = self._test_by_zones(search)
        if zoned.lower > (1 + _WORTH_REPORTING) * result.lower:
            return zoned
        return replace(result, lower=max(result.lower, zoned.lower))

    def coarse(self) -> ShapeResult:
        """The result of the tests for steps, holes and spikes."""
        if len(self._draws) < _FEWEST_DRAWS:
            return ShapeResult()
        spikes = spikes_in(self._sorted_learning, self._axis)
        steps_lower = self._steps_lower_bound()
        spikes_lower = self._lower_bound(spikes) if spikes else 0.0

        moved_ranges = []
        if steps_lower > _WORTH_REPORTING * spikes_lower:
            counts = counts_on(refine(self._learned.starts, self._fit.starts), self._described, self._axis)
            moved_ranges = moved_ranges_against(counts, self._fit)
        result = ShapeResult(max(steps_lower, spikes_lower), moved_ranges)

        spikes_may_lead = spikes_lower > _MAY_LEAD * steps_lower or not _has_representative_finding(result)
        return self._led_by_spikes(result, spikes) if spikes and result.lower and spikes_may_lead else result

    def _test_whole_domain(self, search: PatternSearch, thorough: bool) -> ShapeResult:
        """The result for periods and patterns of bits that are the same all along the domain."""
        bit_patterns = [pattern for pattern in search.bit_patterns() if pattern.patterns and search.persists(pattern)]
        bit_candidates = self._measured([*bit_patterns, search.bit_window()])
        period_candidates = self._measured([search.lattice(), search.period(thorough)])
        lower = max((candidate.lower for candidate in bit_candidates + period_candidates), default=0.0)

        residues = self._simplest(period_candidates, lower)
        period, zoom = self._period_finding(residues) if isinstance(residues, Residues) else (None, None)
        findings: list[Finding] = [period] if period else []

        bits = self._simplest(bit_candidates, lower)
        bits_lead = self._axis.size >= HASH_SIZE or search.is_hash  # a fault is then more likely one of bits
        if bits and bits_lead:
            if period and period.period.bit_count() == 1:  # a power of two would only say the same again
                findings = []
            findings.insert(0, self._bits_finding(bits))
        elif bits and (period is None or period.period > _PLAIN_PERIOD):
            findings.append(self._bits_finding(bits))
        findings = [finding for finding in findings if not self._is_one_values_doing(finding)]
        return ShapeResult(lower, findings, zoom, is_periodic=lower > 0)

    def _is_one_values_doing(self, pattern: Finding) -> bool:
        """Whether a single hot or dead value departs as far as the whole pattern, which then only happens to hold it.

        The heavy values of a large domain do not count, since the pattern was found without them.
        """
        values, counts = Tally.of(self._described[~np.isin(self._described, self._heavy_values)])
        flat_share = 1 / self._axis.size
        departure = np.abs(counts / len(self._described) - flat_share).max(initial=0)
        if len(values) + len(self._heavy_values) < self._axis.size:
            departure = max(departure, flat_share)
        return bool(departure >= _ONE_VALUE * abs(pattern.observed - pattern.expected))

    def _test_by_zones(self, search: PatternSearch) -> ShapeResult:
        """The result for a comb whose phase changes from piece to piece. Its finding is about the heaviest piece."""
        pieces = self._nearest.fit(self._k)
        zoned_residues = search.zoned_period(pieces.starts)
        if zoned_residues is None:
            return ShapeResult()
        lower = self._lower_bound(zoned_residues, self._heavy_values)
        if not lower:
            return ShapeResult()

        heaviest = int(pieces.mass.argmax())
        first, last = int(pieces.starts[heaviest]), int(self._axis.ends(pieces.starts)[heaviest])
        residues = zoned_residues.parts[heaviest]
        if not len(residues.members) or last - first < _FEWEST_CYCLES_PER_ZONE * residues.cycle.period:
            return ShapeResult(lower)
        draws_in_piece = self._described[(self._described >= first) & (self._described <= last)]
        finding, zoom = describe_period(residues, draws_in_piece, self._axis)
        if isinstance(finding, Comb):
            first_tooth_in_piece = first + (finding.first - first) % finding.period
            finding = replace(finding, first=first_tooth_in_piece)
        finding = replace(finding, low=first, high=last, all_draws=len(self._described))
        return ShapeResult(lower, [finding], zoom, is_periodic=True)

    def _steps_lower_bound(self) -> float:
        """The lower bound from the ranges that are denser than the fit or, if it is larger, that of `steps_bound`."""
        if self._k == 1:
            return self._lower_bound(denser_ranges(self._learned, self._fit))
        # With k > 1 the given fit may depend on the testing draws, so the witness needs a fit of its own.
        by_witness = self._lower_bound(denser_ranges(self._learned, self._nearest.fit(self._k)))
        return max(by_witness, steps_bound(self._learned, self._nearest, self._testing, self._k, self._error_on))

    def _error_on(self, cells: int) -> float:
        """The further error has a say in the choice of cells, so it must hold for each of the divisions."""
        further_error = self._further_error(cells, self._surprise + math.log(len(PARTS_PER_STEP)))
        return sampling_error(cells, len(self._testing), self._surprise) + further_error

    def _led_by_spikes(self, result: ShapeResult, spikes: Ranges) -> ShapeResult:
        """The result with one finding for all the spikes put first, if several explain much of its bound."""
        finding = describe_spikes(spikes, self._sorted_learning, self._described)
        if len(finding.values) > 1 and finding.misplaced > _REPRESENTATIVE * result.lower:
            return ShapeResult(result.lower, [finding, *result.findings])
        return result

    def _lower_bound(self, values: ValueSet, left_out: Offsets = _NO_VALUES) -> float:
        """The lower bound on the distance that a set's excess gives on the testing draws."""
        witness = Witness.best(values, self._null, self._partitions, self._search_draws, left_out)
        return max(witness.lower_bound(self._testing, self._surprise) - self._further_error(1, self._surprise), 0.0)

    def _measured(self, patterns: list[_Pattern | None]) -> list[_MeasuredPattern]:
        return [
            _MeasuredPattern(self._lower_bound(pattern, self._heavy_values), pattern)
            for pattern in patterns
            if pattern is not None
        ]

    def _simplest(self, candidates: list[_MeasuredPattern], best_lower: float) -> _Pattern | None:
        """The first candidate whose bound is about as good as the best. They are listed from the simplest on."""
        good_lower = max(best_lower - _AS_GOOD / math.sqrt(len(self._testing)), _MAY_LEAD * best_lower)
        return next((pattern for lower, pattern in candidates if lower >= good_lower and lower > 0), None)

    def _period_finding(self, residues: Residues) -> tuple[Periodicity, Zoom | None]:
        draws, exceptions = self._without_heavy_exceptions(residues)
        period, zoom = describe_period(residues, draws, self._axis)
        return replace(period, apart_from=exceptions, all_draws=len(self._described)), zoom

    def _bits_finding(self, pattern: _Pattern) -> Finding:
        draws, exceptions = self._without_heavy_exceptions(pattern)
        finding = describe_bits(pattern, draws, self._axis)
        return replace(finding, apart_from=exceptions, all_draws=len(self._described))

    def _without_heavy_exceptions(self, pattern: ValueSet) -> tuple[Offsets, tuple[int, ...]]:
        """The draws without the heavy values that break the pattern and would hide it, and those values."""
        exceptions = self._heavy_values[~pattern.contains(self._heavy_values)]
        if self._axis.first_is_outside and not self._described.all():  # that offset is no value, and has no pattern
            exceptions = np.union1d(exceptions, offsets([0]))
        return self._described[~np.isin(self._described, exceptions)], tuple(exceptions.tolist())

    @cached_property
    def _described(self) -> Offsets:
        """The draws on which a finding's share is counted, so that it is the share that its rows have of the table.

        A set that was chosen on the learning draws holds too many of those. So they take only the part here that they
        have of the table: all of them for a small table, and next to none for a large one.
        """
        learning_share = self._share_of_table * len(self._learning) / len(self._draws)
        count = min(round(len(self._testing) * learning_share / (1 - learning_share)), len(self._learning))
        evenly_spaced = np.arange(count) * len(self._learning) // max(count, 1)
        return np.concatenate([self._learning[evenly_spaced], self._testing])

    @cached_property
    def _heavy_values(self) -> Offsets:
        return heavy_values(self._search_draws)

    @cached_property
    def _learned(self) -> Steps:
        return learn_steps(self._learning, self._axis, self._k)

    @cached_property
    def _nearest(self) -> NearestHistograms:
        return NearestHistograms(self._learned.normalised(), self._k)


def combined_result(periodic: ShapeResult, coarse: ShapeResult) -> ShapeResult:
    """One result from both kinds of test: the larger bound, and the findings that explain it best put first."""
    lower = max(periodic.lower, coarse.lower)
    if not periodic.findings:
        return ShapeResult(lower, coarse.findings if coarse.lower else [])

    # Spikes are uneven in any window of bits and modulo any long period, so only a simple pattern may displace them.
    is_simple = not isinstance(periodic.findings[0], (ScatteredComb, BitWindow))
    share_to_lead = _MAY_LEAD if _has_representative_finding(coarse) else _REPRESENTATIVE
    periodic_leads = periodic.lower > coarse.lower or (is_simple and periodic.lower >= share_to_lead * lower)
    if not periodic_leads:
        periodic_findings = periodic.findings if is_simple else []
        return ShapeResult(lower, [*coarse.findings, *periodic_findings])

    coarse_adds_little = coarse.lower < (1 + _WORTH_REPORTING) * periodic.lower
    coarse_findings = [] if coarse_adds_little else coarse.findings
    zoom = periodic.zoom if isinstance(periodic.findings[0], Periodicity) else None
    return ShapeResult(lower, [*periodic.findings, *coarse_findings], zoom, is_periodic=True)


def _has_representative_finding(result: ShapeResult) -> bool:
    """Whether there is a first finding, and it accounts for a fair part of the bound."""
    if not result.findings:
        return False
    first = result.findings[0]
    return abs(first.observed - first.expected) > _REPRESENTATIVE * result.lower

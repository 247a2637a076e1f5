"""Every kind of shape, sought on some draws and measured on the rest."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.fitting.nearest import NearestHistograms
from spark_histtest._stats.steps import Steps, offsets, refine
from spark_histtest._tester.findings.explain import moved_mass
from spark_histtest._tester.findings.finding import Finding, Zoom
from spark_histtest._tester.findings.of_patterns import BitWindow, Comb, Period, ScatteredComb
from spark_histtest._tester.shapes import ranges
from spark_histtest._tester.shapes.naming import name_bits, name_period
from spark_histtest._tester.shapes.search import Numbering, Search
from spark_histtest._tester.shapes.sets import BitPatterns, Residues, ValueSet
from spark_histtest._tester.shapes.witness import Null, Witness

# The bounds that share the error probability: three patterns of bits, a window, a period, one by zones, a lattice,
# the denser ranges, the spikes, and the dynamic programme.
_KINDS = 10

# Tuned with `python -m benchmarks.accuracy sizes hashes`. No error bound rests on them.
_FEWEST_DRAWS = 16
_SEARCH_DRAWS = 1 << 14  # more would find little more, and take longer
_AS_GOOD = 3.0  # over the root of the testing draws: a simpler shape within this of the best is the one named
_LEADS = 0.5  # of the best bound: from here on, a periodic shape is named before the coarse one
_WORTH_NAMING = 0.1  # of the best bound
_TELLING = 0.2  # of a bound, for one finding to stand for it
_WIDE = 2**30  # on a domain of this size, a fault is sooner one of bits than a period
_MOST_ZONES, _ZONE_TURNS = 32, 16  # pieces with a phase of their own; and periods in one, for it to be named
_PLAIN_PERIOD = 4  # up to here, a period says all that its bits would
_FEW_SPIKES = 3  # are named one by one
_NO_VALUES = offsets([])


@dataclass(frozen=True)
class Shapes:
    lower: float = 0.0  # on the distance
    findings: Sequence[Finding] = ()
    zoom: Zoom | None = None
    is_periodic: bool = False  # whether the first finding is one of bits or a period


class _Measured(NamedTuple):
    lower: float
    values: Residues | BitPatterns


class ShapeTests:
    """`draws` are independent, and in random order. `fit` is the histogram that findings are set against."""

    def __init__(self, draws: Offsets, null: Null, fit: Steps, alpha: float) -> None:
        self._draws, self._null, self._fit, self._surprise = draws, null, fit, math.log(_KINDS / alpha)
        self._learning, self._testing = draws[: len(draws) // 2], draws[len(draws) // 2 :]
        self._sorted = np.sort(self._learning)
        self._partitions = null.partitions(self._sorted)

    def periodic(self, numbering: Numbering | None, thorough: bool) -> Shapes:
        """Patterns of bits and periods."""
        if numbering is None or len(self._draws) < _FEWEST_DRAWS:
            return Shapes()
        axis, pieces = self._null.axis, len(self._null.starts) + self._null.breaks
        draws = self._learning[:_SEARCH_DRAWS]
        search = Search(draws[~np.isin(draws, self._heavy)], axis.size, pieces, numbering)
        patterns = [each for each in search.bit_patterns() if each.patterns and search.persists(each)]
        bits = self._measured([*patterns, search.bit_window()])
        periods = self._measured([search.lattice(), search.period(thorough)])
        lower = max((each.lower for each in bits + periods), default=0.0)
        of_periods, of_bits = self._simplest(periods, lower), self._simplest(bits, lower)
        period, zoom = self._named_period(of_periods) if isinstance(of_periods, Residues) else (None, None)
        findings: list[Finding] = [period] if period else []
        if of_bits and (axis.size >= _WIDE or search.is_hash):
            says_more = period and period.period.bit_count() > 1  # a power of two would only say it again
            findings = [self._named_bits(of_bits), *(findings if says_more else [])]
        elif of_bits and (period is None or period.period > _PLAIN_PERIOD):
            findings.append(self._named_bits(of_bits))
        found = Shapes(lower, findings, zoom, is_periodic=lower > 0)
        zoned = self._zoned(search) if thorough and 0 < self._null.breaks < _MOST_ZONES else Shapes()
        return (
            zoned if zoned.lower > (1 + _WORTH_NAMING) * found.lower else replace(found, lower=max(lower, zoned.lower))
        )

    def _named_period(self, found: Residues) -> tuple[Period, Zoom | None]:
        draws, apart_from = self._without_heavy_exceptions(found)
        period, zoom = name_period(found, draws, self._null.axis)
        return replace(period, apart_from=apart_from), zoom

    def _named_bits(self, found: Residues | BitPatterns) -> Finding:
        draws, apart_from = self._without_heavy_exceptions(found)
        return replace(name_bits(found, draws, self._null.axis), apart_from=apart_from)

    def _without_heavy_exceptions(self, found: ValueSet) -> tuple[Offsets, tuple[int, ...]]:
        """The draws without the heavy values that do not follow the pattern, and would hide it; and those values."""
        exceptions = self._heavy[~found.contains(self._heavy)]
        return self._draws[~np.isin(self._draws, exceptions)], tuple(exceptions.tolist())

    def _zoned(self, search: Search) -> Shapes:
        """A comb whose phase changes from piece to piece. The one in the heaviest piece is named."""
        axis, pieces = self._null.axis, self._nearest.fit(self._null.breaks + 1)
        found = search.zoned_period(pieces.starts)
        if found is None or not (lower := self._lower_bound(found, self._heavy)):
            return Shapes()
        zone = int(pieces.mass.argmax())
        first, last = int(pieces.starts[zone]), int(axis.ends(pieces.starts)[zone])
        part, inside = found.parts[zone], self._draws[(self._draws >= first) & (self._draws <= last)]
        if not len(part.members) or last - first < _ZONE_TURNS * part.cycle.period:
            return Shapes(lower)
        finding, view = name_period(part, inside, axis)
        if isinstance(finding, Comb):
            finding = replace(finding, first=first + (finding.first - first) % finding.period)
        return Shapes(lower, [replace(finding, low=first, high=last)], view, is_periodic=True)

    @cached_property
    def _heavy(self) -> Offsets:
        return ranges.heavy_values(self._learning[:_SEARCH_DRAWS])

    @cached_property
    def _learned(self) -> Steps:
        return ranges.learn_steps(self._learning, self._null.axis, self._null.breaks + 1)

    @cached_property
    def _nearest(self) -> NearestHistograms:
        return NearestHistograms(self._learned.normalised(), self._null.breaks + 1)

    def coarse(self) -> Shapes:
        """Steps, holes and spikes."""
        if len(self._draws) < _FEWEST_DRAWS:
            return Shapes()
        axis, k = self._null.axis, self._null.breaks + 1
        learned, nearest, spikes = self._learned, self._nearest, ranges.spikes_in(self._sorted, axis)
        # For k > 1 the given fit may have seen the testing draws, so the witness needs one of its own.
        of_steps = self._lower_bound(ranges.denser_than(learned, self._fit if k == 1 else nearest.fit(k)))
        if k > 1:
            of_steps = max(of_steps, ranges.steps_bound(learned, nearest, self._testing, k, self._surprise))
        of_spikes = self._lower_bound(spikes) if spikes else 0.0
        counts = ranges.counts_on(refine(learned.starts, self._fit.starts), self._testing, axis)
        findings = moved_mass(counts, self._fit) if of_steps > _WORTH_NAMING * of_spikes else []
        found = Shapes(max(of_steps, of_spikes), findings)
        spikes_lead = of_spikes > _LEADS * of_steps or not _is_telling(found)
        if spikes and spikes_lead and (named := ranges.name_spikes(spikes, self._testing)):
            is_many = named.values > _FEW_SPIKES or (named.values > 1 and not findings)
            if is_many and named.observed - named.expected > _TELLING * found.lower:
                return Shapes(found.lower, [named, *findings])
        return found

    def _lower_bound(self, values: ValueSet, left_out: Offsets = _NO_VALUES) -> float:
        witness = Witness.best(values, self._null, self._partitions, self._learning[:_SEARCH_DRAWS], left_out)
        return witness.lower_bound(self._testing, self._surprise)

    def _measured(self, candidates: list[Residues | BitPatterns | None]) -> list[_Measured]:
        return [_Measured(self._lower_bound(each, self._heavy), each) for each in candidates if each is not None]

    def _simplest(self, measured: list[_Measured], best: float) -> Residues | BitPatterns | None:
        enough = max(best - _AS_GOOD / math.sqrt(len(self._testing)), _LEADS * best)
        return next((each.values for each in measured if each.lower >= enough and each.lower > 0), None)


def together(periodic: Shapes, coarse: Shapes) -> Shapes:
    """The larger bound, and the findings of both with the more telling first."""
    lower = max(periodic.lower, coarse.lower)
    if not periodic.findings:
        return Shapes(lower, coarse.findings if coarse.lower else [])
    # Spikes are uneven in any window of bits and modulo any long period, so only a simple pattern may displace them.
    simple = not isinstance(periodic.findings[0], (ScatteredComb, BitWindow))
    adds_little = coarse.lower < (1 + _WORTH_NAMING) * periodic.lower
    if periodic.lower > coarse.lower or (
        simple and periodic.lower >= (_LEADS if _is_telling(coarse) else _TELLING) * lower
    ):
        view = periodic.zoom if isinstance(periodic.findings[0], Period) else None
        return Shapes(lower, [*periodic.findings, *([] if adds_little else coarse.findings)], view, is_periodic=True)
    return Shapes(lower, [*coarse.findings, *(periodic.findings if simple else [])])


def _is_telling(shapes: Shapes) -> bool:
    """Whether the first finding accounts for a fair part of the bound."""
    return any(abs(each.observed - each.expected) > _TELLING * shapes.lower for each in shapes.findings[:1])

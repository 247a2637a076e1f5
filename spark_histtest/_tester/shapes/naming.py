"""What a shape is, as a finding that a person can check. It describes; the witness proves."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_histtest._results.model import BitShare
from spark_histtest._stats.arrays import Counts, Offsets
from spark_histtest._stats.sampling.subsample import Repeats
from spark_histtest._stats.steps import Axis, offsets
from spark_histtest._tester.findings.finding import Finding, Zoom
from spark_histtest._tester.findings.of_patterns import (
    BitPair,
    BitWindow,
    Comb,
    FixedBits,
    LostInDouble,
    Period,
    ScatteredComb,
)
from spark_histtest._tester.findings.of_ranges import RepeatedRows
from spark_histtest._tester.shapes.ranges import local_level
from spark_histtest._tester.shapes.search import bit_matrix
from spark_histtest._tester.shapes.sets import WORD, BitPatterns, Residues, ValueSet, stored_bits

# Choices of what is worth saying.
_MOST_CLASSES = 1 << 16  # of a cycle, for each to be counted; a longer one is a lattice with one member
_NEARLY = 0.9  # of the best run's size, for the run of a shorter cycle to be named instead
_TELLING = 0.3  # of the whole pattern's excess, for one run to stand for it
_BARS = 100  # in a view of one period
_DOUBLE_BITS = 53
_MOST = 0.6  # of the values: clearly more than the half in which a sound bit is 0
# Choices of what is worth saying; the bets have rejected already.
_TIMES_EXPECTED, _SIGMAS = 1.5, 5
_ONE_VALUE = 0.5  # of the repeats: if one value has more, it is a spike


def _observation(found: ValueSet, draws: Offsets, axis: Axis, scale: int) -> tuple[int, int, int, float, float, int]:
    """What every finding has, for a set that spans the domain."""
    observed, expected = float(found.contains(draws).mean()), float(found.shares(axis, offsets([0]))[0])
    return 0, axis.size - 1, scale, observed, expected, len(draws)


def name_period(found: Residues, draws: Offsets, axis: Axis) -> tuple[Period, Zoom | None]:
    """The run of neighbouring classes that departs most, in the cycle or a shorter one; and a view of one period."""
    cycle, run, view = found.cycle, _Run(0.0, int(found.members[0]), 1), None
    whole = ScatteredComb(*_observation(found, draws, axis, cycle.block), cycle.period, teeth=len(found.members))
    if cycle.modulus <= _MOST_CLASSES:
        counts = np.bincount(cycle.classes(draws).view(np.int64), minlength=cycle.modulus)
        shortest = 2 if np.count_nonzero(counts) > 1 else cycle.modulus  # all in one class: the longest cycle says most
        divisors = [each for each in range(shortest, cycle.modulus + 1) if cycle.modulus % each == 0]
        runs = {each: _departing_run(counts.reshape(-1, each).sum(axis=0)) for each in divisors}
        best = max(each.size for each in runs.values())
        modulus, run = next(each for each in runs.items() if each[1].size >= _NEARLY * best)
        if run.size < _TELLING * (whole.observed - whole.expected):
            return whole, None
        cycle = replace(cycle, modulus=modulus)
        if modulus <= _BARS:
            folded = tuple(counts.reshape(-1, modulus).sum(axis=0).tolist())
            view = Zoom(-cycle.base % cycle.period, cycle.block, folded, folded=True)
    members = Residues(cycle, np.sort(offsets((run.first + at) % cycle.modulus for at in range(run.length))))
    begins = (run.first * cycle.block - cycle.base) % cycle.period
    return Comb(*_observation(members, draws, axis, run.length * cycle.block), cycle.period, first=begins), view


class _Run(NamedTuple):
    """Neighbouring classes; they may wrap around."""

    size: float  # how far their share of the draws is from what is due
    first: int
    length: int


def _departing_run(counts: Counts) -> _Run:
    """Two cuts part the cycle into a run that gains and one that loses. The more striking of the two is named."""
    modulus, shares = len(counts), counts / counts.sum()
    excess = np.append(0, np.cumsum(shares - 1 / modulus)[:-1])
    first, stop = int(excess.argmin()), int(excess.argmax())
    size, length = float(np.ptp(excess)), (stop - first) % modulus or 1
    gain, loss = _Run(size, first, length), _Run(size, (first + length) % modulus, modulus - length)
    lost = np.roll(counts, -loss.first)[: loss.length]
    rest, empty = lost.sum() / counts.sum(), np.flatnonzero(lost == 0)
    if not rest:
        return gain if gain.length <= loss.length else loss
    # Classes that never occur say most.
    if len(empty) / modulus >= _NEARLY * size > 0 and np.ptp(empty) < len(empty):
        return _Run(size, (loss.first + int(empty[0])) % modulus, len(empty))
    return gain if (1 - rest) * modulus / length >= loss.length / modulus / rest else loss


def name_bits(found: BitPatterns | Residues, draws: Offsets, axis: Axis) -> Finding:
    if isinstance(found, Residues):
        return _name_window(found, draws, axis)
    bits = [bit for bit in range(64) if found.mask >> bit & 1]
    if len(found.patterns) == 1 and found.patterns[0] == 0 and bits == list(range(len(bits))) and len(bits) > 1:
        return _name_low_zeros(found.base, len(bits), draws, axis)
    if len(found.patterns) > 1:
        equal = BitPatterns(found.base, found.mask, (0, found.mask))
        if set(found.patterns) == set(equal.patterns) or not set(found.patterns) & set(equal.patterns):
            return BitPair(*_observation(found, draws, axis, 1 << bits[0]), tuple(bits), equal=0 in found.patterns)
        return _name_most_uneven(found.base, bits, draws, axis)
    return _name_fixed(found.base, bits, found.patterns[0], draws, axis)


def _name_fixed(base: int, bits: list[int], pattern: int, draws: Offsets, axis: Axis) -> Finding:
    found = BitPatterns(base, sum(1 << bit for bit in bits), (pattern,))
    return FixedBits(*_observation(found, draws, axis, 1 << bits[0]), tuple(bits), pattern)


def _name_low_zeros(base: int, zeros: int, draws: Offsets, axis: Axis) -> Finding:
    """As many low bits as are 0 in most values. A double has 53 bits, and leaves the rest 0."""
    stored = stored_bits(draws, base)
    shares = np.logical_and.accumulate(bit_matrix(stored, 64) == 0, axis=1).mean(axis=0)
    always = int((shares == 1).sum())
    numbers = stored.view(np.int64) if base < 0 else stored
    doubles = base + axis.size <= WORD and all(float(each) == each for each in numbers[:1000].tolist())
    if doubles and always < (most := int((shares > _MOST).sum())) and max(-base, base + axis.size) > 2**_DOUBLE_BITS:
        return LostInDouble(*_observation(BitPatterns(base, (1 << most) - 1, (0,)), draws, axis, 1), tuple(range(most)))
    return _name_fixed(base, list(range(always or zeros)), 0, draws, axis)


def _name_window(found: Residues, draws: Offsets, axis: Axis) -> Finding:
    low, width = found.cycle.block.bit_length() - 1, found.cycle.modulus.bit_length() - 1
    bits = tuple(range(low, low + width))
    return BitWindow(*_observation(found, draws, axis, 1 << low), bits, patterns=len(found.members))


def _name_most_uneven(base: int, bits: list[int], draws: Offsets, axis: Axis) -> Finding:
    """Of a pair of bits."""
    patterns = [a << bits[0] | b << bits[1] for a in (0, 1) for b in (0, 1)]
    findings = [_name_fixed(base, bits, pattern, draws, axis) for pattern in patterns]
    return max(findings, key=lambda finding: abs(finding.observed - finding.expected))


def bit_shares(draws: Offsets, base: int, axis: Axis) -> list[BitShare]:
    """For each bit that varies in the domain."""
    bits = min(math.ceil(math.log2(axis.size)), 64)
    observed = bit_matrix(stored_bits(draws, base), bits).mean(axis=0, dtype=float)
    expected = [BitPatterns(base, 1 << bit, (1 << bit,)).shares(axis, offsets([0]))[0] for bit in range(bits)]
    return [BitShare(bit, round(float(observed[bit]), 5), round(float(expected[bit]), 5)) for bit in range(bits)]


def name_repeats(repeats: Repeats, draws: Offsets, axis: Axis) -> Finding | None:
    level = local_level(np.sort(draws), axis).normalised()
    rows, values = repeats.rows * level.mass, axis.lengths(level.starts)
    expected = float(np.maximum(rows + values * np.expm1(-rows / values), 0).sum())
    if repeats.repeated <= _TIMES_EXPECTED * expected + _SIGMAS * math.sqrt(expected):
        return None
    if repeats.most > 1 + _ONE_VALUE * repeats.repeated > 2:
        return None
    shares = repeats.repeated / repeats.rows, expected / repeats.rows
    return RepeatedRows(0, axis.size - 1, 1, *shares, repeats.rows, repeats.example, repeats.most)

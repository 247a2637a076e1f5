"""Turns a period, a pattern of bits or repeated rows into the finding that describes them most simply.

Nothing here bears on the verdict: the witness has proved the fault already.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_histtest._results.model import BitShare
from spark_histtest._stats.arrays import Counts, Offsets
from spark_histtest._stats.sampling.queries import Repeats
from spark_histtest._stats.steps import Axis, offsets
from spark_histtest._tester.findings.finding import LEADING_SHARE, Finding, Zoom
from spark_histtest._tester.findings.of_patterns import (
    BitPair,
    BitWindow,
    Comb,
    FixedBits,
    LostInDouble,
    Periodicity,
    ScatteredComb,
)
from spark_histtest._tester.findings.of_ranges import RepeatedRows
from spark_histtest._tester.shapes.coarse import background_counts
from spark_histtest._tester.shapes.search import bit_mask, bit_matrix, low_zero_shares
from spark_histtest._tester.shapes.sets import (
    WORD,
    WORD_BITS,
    BitPatterns,
    CyclicPattern,
    Residues,
    ValueSet,
    stored_bits,
)

# All these numbers choose what is worth saying. No error bound rests on them.

# Periods.
_MOST_CLASSES = 1 << 16  # of a cycle, for each class to be counted; a longer cycle is a lattice, with one member
_NEARLY_AS_STRONG = 0.9  # a simpler description is preferred if it has this share of the best one's excess
_MOST_BARS = 100  # in a close-up of one period

# Bits.
_DOUBLE_BITS = 53  # the precision of a double: in a larger integer it leaves the other bits 0
_VALUES_TRIED_AS_DOUBLES = 1000
_MOST_VALUES = 0.6  # the share that is called "most": clearly more than the half in which a sound bit is 0
_SHARE_DECIMALS = 5

# Repeats.
_TIMES_EXPECTED, _REPEAT_SIGMAS = 1.5, 5  # they are reported from this multiple of the mean, plus this many deviations
_ONE_VALUE = 0.5  # if one value has more than this share of them, it is a spike


class _CommonFields(NamedTuple):
    """The fields that every `Finding` begins with."""

    low: int
    high: int
    scale: int
    observed: float
    expected: float
    draws: int


def _common_fields(values: ValueSet, draws: Offsets, axis: Axis, scale: int) -> _CommonFields:
    """The fields of a finding about a set that spans the domain: its share of the draws, and of all the offsets."""
    observed = float(values.contains(draws).mean())
    return _CommonFields(0, axis.size - 1, scale, observed, _share_of_domain(values, axis), len(draws))


def _share_of_domain(values: ValueSet, axis: Axis) -> float:
    (share,) = values.shares(axis, offsets([0]))
    return float(share)


class _Stretch(NamedTuple):
    """A run of neighbouring residue classes. It may wrap around the end of the cycle."""

    departure: float  # how far its share of the draws is from the expected share
    first: int
    length: int


def describe_period(residues: Residues, draws: Offsets, axis: Axis) -> tuple[Periodicity, Zoom | None]:
    """The finding for a set of residue classes, and a close-up of one period if that is short.

    The finding is a `Comb` if one run of neighbouring classes, in this cycle or in a shorter one, accounts for most
    of the set's excess. Otherwise it is a `ScatteredComb`.
    """
    cycle = residues.cycle
    if cycle.modulus > _MOST_CLASSES:
        return _comb(cycle, int(residues.members[0]), 1, draws, axis), None

    counts = np.bincount(cycle.classes(draws).view(np.int64), minlength=cycle.modulus)
    modulus, run = _shortest_strong_run(counts)
    fields = _common_fields(residues, draws, axis, cycle.block)
    if run.departure < LEADING_SHARE * (fields.observed - fields.expected):
        teeth = tuple(_first_offset(cycle, member) for member in residues.members.tolist())
        return ScatteredComb(*fields, cycle.period, teeth), None

    cycle = replace(cycle, modulus=modulus)
    zoom = None
    if modulus <= _MOST_BARS:
        zoom = Zoom(_first_offset(cycle, 0), cycle.block, tuple(_folded(counts, modulus).tolist()), folded=True)
    return _comb(cycle, run.first, run.length, draws, axis), zoom


def _comb(cycle: CyclicPattern, first_class: int, length: int, draws: Offsets, axis: Axis) -> Comb:
    """The finding for a run of `length` classes."""
    classes = offsets((first_class + i) % cycle.modulus for i in range(length))
    fields = _common_fields(Residues(cycle, np.sort(classes)), draws, axis, length * cycle.block)
    return Comb(*fields, cycle.period, first=_first_offset(cycle, first_class))


def _first_offset(cycle: CyclicPattern, member: int) -> int:
    """The first offset at which a block of this class begins."""
    return (member * cycle.block - cycle.base) % cycle.period


def _folded(counts: Counts, modulus: int) -> Counts:
    """The counts by class of a cycle, added up for a shorter cycle whose modulus divides that one's."""
    return counts.reshape(-1, modulus).sum(axis=0)


def _shortest_strong_run(counts: Counts) -> tuple[int, _Stretch]:
    """The smallest divisor of the cycle's modulus that has a run nearly as strong as any, and that run."""
    full_modulus = len(counts)
    # If all the draws are in one class, the longest cycle says most.
    shortest = 2 if np.count_nonzero(counts) > 1 else full_modulus
    moduli = [modulus for modulus in range(shortest, full_modulus + 1) if full_modulus % modulus == 0]
    runs = {modulus: _most_striking_run(_folded(counts, modulus)) for modulus in moduli}
    strongest = max(run.departure for run in runs.values())
    modulus = next(modulus for modulus in moduli if runs[modulus].departure >= _NEARLY_AS_STRONG * strongest)
    return modulus, runs[modulus]


def _most_striking_run(counts: Counts) -> _Stretch:
    """The run of classes that best describes uneven counts over one cycle.

    As in Kuiper's test, the extremes of the cumulative excess divide the cycle into a run that gains and a run that
    loses as much. The result is one of the two, or the empty classes inside the second.
    """
    modulus = len(counts)
    shares = counts / counts.sum()
    cumulative_excess = np.append(0, np.cumsum(shares - 1 / modulus)[:-1])
    first, stop = int(cumulative_excess.argmin()), int(cumulative_excess.argmax())
    departure = float(np.ptp(cumulative_excess))
    gain = _Stretch(departure, first, (stop - first) % modulus or 1)
    loss = _Stretch(departure, (first + gain.length) % modulus, modulus - gain.length)

    counts_in_loss = np.roll(counts, -loss.first)[: loss.length]
    share_in_loss = counts_in_loss.sum() / counts.sum()
    if not share_in_loss:  # both runs then say the same, and the shorter is easier to read
        return gain if gain.length <= loss.length else loss

    # Classes that never occur say most, if they are neighbours and account for nearly all of the loss.
    empty = np.flatnonzero(counts_in_loss == 0)
    accounts_for_loss = departure > 0 and len(empty) / modulus >= _NEARLY_AS_STRONG * departure
    if accounts_for_loss and np.ptp(empty) < len(empty):
        return _Stretch(departure, (loss.first + int(empty[0])) % modulus, len(empty))

    times_too_many = (1 - share_in_loss) * modulus / gain.length
    times_too_few = loss.length / modulus / share_in_loss
    return gain if times_too_many >= times_too_few else loss


def describe_bits(values: BitPatterns | Residues, draws: Offsets, axis: Axis) -> Finding:
    """The finding for a set that is defined by bits. `Residues` stand here for a window of neighbouring bits."""
    if isinstance(values, Residues):
        return _bit_window(values, draws, axis)
    bits = [bit for bit in range(WORD_BITS) if (values.mask >> bit) & 1]
    if len(values.patterns) > 1:
        return _bit_pair(values, bits, draws, axis)
    (pattern,) = values.patterns
    if pattern == 0 and len(bits) > 1 and bits == list(range(len(bits))):
        return _low_zeros(values.base, len(bits), draws, axis)
    return _fixed_bits(values.base, bits, pattern, draws, axis)


def _fixed_bits(base: int, bits: list[int], pattern: int, draws: Offsets, axis: Axis) -> Finding:
    values = BitPatterns(base, bit_mask(bits), (pattern,))
    return FixedBits(*_common_fields(values, draws, axis, 1 << bits[0]), tuple(bits), pattern)


def _low_zeros(base: int, zeros: int, draws: Offsets, axis: Axis) -> Finding:
    """The finding for values that too often end in `zeros` zero bits.

    It is `LostInDouble` if they look like large integers that were rounded to doubles. Otherwise it is about the low
    bits that are always 0, or if there are none, about those `zeros` bits.
    """
    stored = stored_bits(draws, base)
    zero_shares = low_zero_shares(bit_matrix(stored, WORD_BITS))
    always_zero = int((zero_shares == 1).sum())
    mostly_zero = int((zero_shares > _MOST_VALUES).sum())

    numbers = stored.view(np.int64) if base < 0 else stored
    some_numbers = numbers[:_VALUES_TRIED_AS_DOUBLES].tolist()
    are_doubles = base + axis.size <= WORD and all(float(number) == number for number in some_numbers)
    exceeds_double = max(-base, base + axis.size) > 2**_DOUBLE_BITS
    if are_doubles and exceeds_double and always_zero < mostly_zero:
        multiples = BitPatterns(base, (1 << mostly_zero) - 1, (0,))
        return LostInDouble(*_common_fields(multiples, draws, axis, 1), tuple(range(mostly_zero)))
    return _fixed_bits(base, list(range(always_zero or zeros)), 0, draws, axis)


def _bit_window(values: Residues, draws: Offsets, axis: Axis) -> Finding:
    lowest_bit = values.cycle.block.bit_length() - 1
    width = values.cycle.modulus.bit_length() - 1
    bits = tuple(range(lowest_bit, lowest_bit + width))
    return BitWindow(*_common_fields(values, draws, axis, 1 << lowest_bit), bits, tuple(values.members.tolist()))


def _bit_pair(values: BitPatterns, bits: list[int], draws: Offsets, axis: Axis) -> Finding:
    """The finding for several patterns of two bits: that they are equal, or differ, or else their oddest pattern."""
    low, high = bits
    equal_patterns = {0, values.mask}
    if set(values.patterns) == equal_patterns or equal_patterns.isdisjoint(values.patterns):
        return BitPair(*_common_fields(values, draws, axis, 1 << low), tuple(bits), equal=0 in values.patterns)
    patterns = (0, 1 << high, 1 << low, values.mask)
    findings = [_fixed_bits(values.base, bits, pattern, draws, axis) for pattern in patterns]
    return max(findings, key=lambda finding: abs(finding.observed - finding.expected))


def bit_shares(draws: Offsets, base: int, axis: Axis) -> list[BitShare]:
    """The observed and the expected share of ones, for each bit that varies in the domain."""
    bits = min(math.ceil(math.log2(axis.size)), WORD_BITS)
    observed = bit_matrix(stored_bits(draws, base), bits).mean(axis=0, dtype=float)
    shares = []
    for bit in range(bits):
        expected = _share_of_domain(BitPatterns(base, 1 << bit, (1 << bit,)), axis)
        shares.append(BitShare(bit, round(float(observed[bit]), _SHARE_DECIMALS), round(expected, _SHARE_DECIMALS)))
    return shares


def describe_repeats(repeats: Repeats, draws: Offsets, axis: Axis) -> Finding | None:
    """The finding that rows are duplicated, if they repeat far more often than independent draws would.

    None if they do not, or if most of the repeats are of one value, which is a spike.
    """
    background = background_counts(np.sort(draws), axis).normalised()
    rows, values = repeats.rows * background.mass, axis.lengths(background.starts)
    # In each cell, the repeats are the rows less the expected number of distinct values among them.
    expected = float(np.maximum(rows + values * np.expm1(-rows / values), 0).sum())
    if repeats.repeated <= _TIMES_EXPECTED * expected + _REPEAT_SIGMAS * math.sqrt(expected):
        return None
    spike_rows = 1 + _ONE_VALUE * repeats.repeated
    if repeats.most > spike_rows and spike_rows > 2:  # one or two repeats make no spike
        return None
    return RepeatedRows(
        low=0,
        high=axis.size - 1,
        scale=1,
        observed=repeats.repeated / repeats.rows,
        expected=expected / repeats.rows,
        draws=repeats.rows,
        example=repeats.example,
        times=repeats.most,
    )

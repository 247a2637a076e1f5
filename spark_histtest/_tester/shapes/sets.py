"""The sets of offsets that a shape can be: residue classes, patterns of bits, and unions of ranges.

Each is a `ValueSet`. It says which draws it `contains`, and what share of any cell's values it makes up, which is its
expected share of that cell's draws if the cell is flat. The shares come from formulas, so a cell may have 2^64 values.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from spark_histtest._stats.arrays import Floats, Mask, Offsets, remainders, sums_by
from spark_histtest._stats.steps import Axis, Steps, locate, refine

WORD_BITS = 64
WORD = 2**WORD_BITS  # the number of values that a machine word can hold


class ValueSet(Protocol):
    """A set of offsets."""

    def contains(self, values: Offsets) -> Mask: ...

    def shares(self, axis: Axis, starts: Offsets) -> Floats:
        """The share of each cell's values that are in the set."""


class _CountableSet:
    """The base class of sets whose `shares` follow from a cumulative count of their members."""

    def members_below(self, offset: int) -> int:
        """The number of members below an offset, plus a constant. Only differences of it mean anything."""
        raise NotImplementedError

    def shares(self, axis: Axis, starts: Offsets) -> Floats:
        edges = [*starts.tolist(), axis.size]
        counts = [self.members_below(edge) for edge in edges]
        return np.array([(counts[i + 1] - counts[i]) / (edges[i + 1] - edges[i]) for i in range(len(starts))])


@dataclass(frozen=True)
class CyclicPattern:
    """A division of the offsets into residue classes. The class of an offset is (offset + base) // block % modulus.

    For example, with offsets in seconds, `block` 3600 and `modulus` 24 give the hour of the day.
    """

    base: int  # the number that offset 0 stands for
    block: int
    modulus: int

    @property
    def period(self) -> int:
        return self.block * self.modulus

    def classes(self, values: Offsets) -> Offsets:
        """The class of each offset."""
        phase = np.uint64(self.base % self.period)
        if self.period.bit_count() == 1:  # the period divides 2^64, so the sum may overflow without harm
            blocks = (values + phase) >> np.uint64(self.block.bit_length() - 1)
            return blocks & np.uint64(self.modulus - 1)
        period = np.uint64(self.period)
        place_in_period = remainders(values, period)
        if phase:
            place_in_period = remainders(place_in_period + phase, period)
        return place_in_period if self.block == 1 else place_in_period // np.uint64(self.block)


@dataclass(frozen=True, eq=False)
class Residues(_CountableSet):
    """The offsets in some residue classes of a cycle, such as the even numbers, or the hours 9 to 17."""

    cycle: CyclicPattern
    members: Offsets  # the classes, in rising order

    def contains(self, values: Offsets) -> Mask:
        return np.isin(self.cycle.classes(values), self.members)

    def members_below(self, offset: int) -> int:
        whole_periods, place_in_period = divmod(offset + self.cycle.base, self.cycle.period)
        current_class, place_in_block = divmod(place_in_period, self.cycle.block)
        classes_below = int(np.searchsorted(self.members, np.uint64(current_class)))
        is_member = classes_below < len(self.members) and int(self.members[classes_below]) == current_class
        whole_blocks = whole_periods * len(self.members) + classes_below
        return whole_blocks * self.cycle.block + (place_in_block if is_member else 0)


@dataclass(frozen=True, eq=False)
class ZonedResidues:
    """Residue classes of one cycle that differ from zone to zone, as where a comb starts afresh in each piece."""

    zones: Offsets  # the first offset of each
    parts: Sequence[Residues]  # by zone

    def contains(self, values: Offsets) -> Mask:
        cycle = self.parts[0].cycle
        is_member = np.array([np.isin(np.arange(cycle.modulus), part.members) for part in self.parts])  # zone, class
        return is_member[locate(self.zones, values), cycle.classes(values).view(np.int64)]

    def shares(self, axis: Axis, starts: Offsets) -> Floats:
        fine = refine(starts, self.zones)  # each of these cells lies in one zone
        edges = [*fine.tolist(), axis.size]
        parts = (self.parts[zone] for zone in locate(self.zones, fine))
        members = [part.members_below(edges[i + 1]) - part.members_below(edges[i]) for i, part in enumerate(parts)]
        cell = locate(starts, fine)
        return sums_by(cell, np.array(members, float)) / sums_by(cell, axis.lengths(fine))


@dataclass(frozen=True)
class BitPatterns(_CountableSet):
    """The offsets whose stored value has one of the `patterns` in the bits of `mask`, in two's complement."""

    base: int  # the stored value of offset 0
    mask: int
    patterns: tuple[int, ...]

    def contains(self, values: Offsets) -> Mask:
        masked = stored_bits(values, self.base) & np.uint64(self.mask)
        return np.isin(masked, np.array(self.patterns, np.uint64))

    def members_below(self, offset: int) -> int:
        whole_words, limit = divmod(offset + self.base, WORD)
        members_per_word = len(self.patterns) << (WORD_BITS - self.mask.bit_count())
        return whole_words * members_per_word + sum(self._matches_below(limit, pattern) for pattern in self.patterns)

    def _matches_below(self, limit: int, pattern: int) -> int:
        """How many of the numbers 0..limit - 1 have the pattern.

        A smaller number agrees with `limit` down to some bit, where it has 0 and `limit` has 1. Its lower bits are
        free, but for those of the mask. The loop adds up these cases from the highest bit down.
        """
        if pattern >= 1 << limit.bit_length():
            return 0
        count = 0
        for bit in reversed(range(limit.bit_length())):
            is_masked = (self.mask >> bit) & 1
            pattern_bit = (pattern >> bit) & 1
            limit_bit = (limit >> bit) & 1
            if limit_bit and not (is_masked and pattern_bit):
                masked_lower_bits = (self.mask & ((1 << bit) - 1)).bit_count()
                count += 1 << (bit - masked_lower_bits)
            if is_masked and pattern_bit != limit_bit:  # no match agrees with `limit` any further
                break
        return count


def stored_bits(values: Offsets, base: int) -> Offsets:
    """The 64-bit words that the offsets stand for, in two's complement, given the stored value of offset 0."""
    return values + np.uint64(base % WORD)


@dataclass(frozen=True, eq=False)
class Ranges:
    """The offsets in the `chosen` cells of a partition."""

    axis: Axis
    starts: Offsets
    chosen: Mask  # by cell

    def contains(self, values: Offsets) -> Mask:
        return self.chosen[locate(self.starts, values)]

    def shares(self, axis: Axis, starts: Offsets) -> Floats:
        chosen_widths = Steps(axis, self.starts, self.chosen * axis.widths(self.starts))
        return np.minimum(chosen_widths.on(starts) / axis.widths(starts), 1.0)

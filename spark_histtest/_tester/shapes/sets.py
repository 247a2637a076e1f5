"""Sets of offsets that can be counted exactly in any range, however large."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from spark_histtest._stats.arrays import Floats, Mask, Offsets, remainders, sums_by
from spark_histtest._stats.steps import Axis, Steps, locate, refine

WORD = 2**64


class ValueSet(Protocol):
    def contains(self, values: Offsets) -> Mask: ...

    def shares(self, axis: Axis, starts: Offsets) -> Floats:
        """The share of each cell's values that are in the set."""


class _Countable:
    def below(self, offset: int) -> int:
        """The members below an offset, but for a constant."""
        raise NotImplementedError

    def shares(self, axis: Axis, starts: Offsets) -> Floats:
        edges = [*starts.tolist(), axis.size]
        counts = [self.below(edge) for edge in edges]
        return np.array([(counts[i + 1] - counts[i]) / (edges[i + 1] - edges[i]) for i in range(len(starts))])


@dataclass(frozen=True)
class Cycle:
    """Blocks of `block` values, numbered modulo `modulus`. Offset 0 is the value `base`."""

    base: int
    block: int
    modulus: int

    @property
    def period(self) -> int:
        return self.block * self.modulus

    def classes(self, values: Offsets) -> Offsets:
        phase = np.uint64(self.base % self.period)
        if self.period & (self.period - 1):
            period = np.uint64(self.period)
            found = remainders(remainders(values, period) + phase, period) if phase else remainders(values, period)
            return found if self.block == 1 else found // np.uint64(self.block)
        return (values + phase) >> np.uint64(self.block.bit_length() - 1) & np.uint64(self.modulus - 1)


@dataclass(frozen=True, eq=False)
class Residues(_Countable):
    cycle: Cycle
    members: Offsets  # classes, in order

    def contains(self, values: Offsets) -> Mask:
        return np.isin(self.cycle.classes(values), self.members)

    def below(self, offset: int) -> int:
        turns, rest = divmod(offset + self.cycle.base, self.cycle.period)
        current, inside = divmod(rest, self.cycle.block)
        passed = int(np.searchsorted(self.members, np.uint64(current)))
        is_member = passed < len(self.members) and int(self.members[passed]) == current
        return (turns * len(self.members) + passed) * self.cycle.block + (inside if is_member else 0)


@dataclass(frozen=True, eq=False)
class ZonedResidues:
    """Classes of one cycle that differ from zone to zone, as where a comb starts afresh in each piece."""

    zones: Offsets
    parts: Sequence[Residues]

    def contains(self, values: Offsets) -> Mask:
        cycle = self.parts[0].cycle
        members = np.array([np.isin(np.arange(cycle.modulus), part.members) for part in self.parts])
        return members[locate(self.zones, values), cycle.classes(values).view(np.int64)]

    def shares(self, axis: Axis, starts: Offsets) -> Floats:
        fine = refine(starts, self.zones)
        edges, lengths = [*fine.tolist(), axis.size], axis.lengths(fine)
        parts = (self.parts[zone] for zone in locate(self.zones, fine))
        counts = np.array([part.below(edges[i + 1]) - part.below(edges[i]) for i, part in enumerate(parts)], float)
        return sums_by(locate(starts, fine), counts) / sums_by(locate(starts, fine), lengths)


@dataclass(frozen=True)
class BitPatterns(_Countable):
    """The values whose bits under `mask` are one of `patterns`, in two's complement. Offset 0 is the value `base`."""

    base: int
    mask: int
    patterns: tuple[int, ...]

    def contains(self, values: Offsets) -> Mask:
        masked = stored_bits(values, self.base) & np.uint64(self.mask)
        return np.isin(masked, np.array(self.patterns, np.uint64))

    def below(self, offset: int) -> int:
        turns, limit = divmod(offset + self.base, WORD)
        a_turn = len(self.patterns) << (64 - self.mask.bit_count())
        return turns * a_turn + sum(self._matches_below(limit, pattern) for pattern in self.patterns)

    def _matches_below(self, limit: int, pattern: int) -> int:
        """A smaller number agrees with `limit` down to some bit where it has 0 for 1, and is free below that."""
        count = 0
        for bit in reversed(range(limit.bit_length() if pattern < 1 << limit.bit_length() else 0)):
            fixed, wanted, has = self.mask >> bit & 1, pattern >> bit & 1, limit >> bit & 1
            if has and not (fixed and wanted):
                count += 1 << (bit - (self.mask & ((1 << bit) - 1)).bit_count())
            if fixed and wanted != has:
                break
        return count


def stored_bits(values: Offsets, base: int) -> Offsets:
    return values + np.uint64(base % WORD)


@dataclass(frozen=True, eq=False)
class Ranges:
    """Some cells of a partition."""

    axis: Axis
    starts: Offsets
    chosen: Mask

    def contains(self, values: Offsets) -> Mask:
        return self.chosen[locate(self.starts, values)]

    def shares(self, axis: Axis, starts: Offsets) -> Floats:
        widths = Steps(axis, self.starts, self.chosen * axis.widths(self.starts))
        return np.minimum(widths.on(starts) / axis.widths(starts), 1.0)

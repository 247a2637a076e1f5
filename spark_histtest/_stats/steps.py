"""Step functions over integer offsets: what the statistics see of a domain and of a histogram.

A partition of the axis is the sorted uint64 array of its cells' first offsets, beginning with 0.
Offsets stay integers; only lengths and masses are floats.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices, Masses, Offsets, sums_by

MAX_SIZE = 2**64  # of an axis
ONE = np.uint64(1)


def offsets(values: Iterable[int]) -> Offsets:
    return np.array(list(values), dtype=np.uint64)


def refine(*partitions: Offsets) -> Offsets:
    """The common refinement of partitions."""
    merged = np.sort(np.concatenate([offsets([0]), *partitions]))
    return merged[np.concatenate([[True], merged[1:] != merged[:-1]])]


def locate(starts: Offsets, values: Offsets) -> Indices:
    """The index of the cell that holds each value."""
    return np.searchsorted(starts, values, side="right") - 1


@dataclass(frozen=True)
class Axis:
    """The offsets 0 to size - 1. All have width 1, except that the last has width `last`."""

    size: int
    last: float = 1.0
    first_is_outside: bool = False  # whether offset 0 stands for all the values outside the domain
    parts: int = 1  # above 1 where an offset is a bucket that we chose: a cut may then fall inside it

    @property
    def top(self) -> np.uint64:
        return np.uint64(self.size - 1)

    @property
    def ragged(self) -> Offsets:
        """The cut that isolates a last value of unusual width, if there is one."""
        return offsets([] if self.last == 1 else [self.size - 1])

    def ends(self, starts: Offsets) -> Offsets:
        """The last offset of each cell."""
        return np.concatenate([starts[1:] - ONE, [self.top]])

    def lengths(self, starts: Offsets) -> Floats:
        """How many values each cell holds."""
        return (self.ends(starts) - starts).astype(float) + 1

    def widths(self, starts: Offsets) -> Floats:
        return self.span(starts, self.ends(starts))

    def span(self, first: Offsets, last: Offsets) -> Floats:
        """The width of the ranges first..last, both inclusive."""
        return (last - first).astype(float) + (1.0 if self.last == 1 else np.where(last == self.top, self.last, 1.0))

    def coarsened(self, level: int) -> Axis:
        """The axis of aligned blocks of 2**level values."""
        blocks = ((self.size - 1) >> level) + 1
        return Axis(blocks, (self.size - 1 - ((blocks - 1) << level) + self.last) / (1 << level))

    def of_parts(self) -> Axis:
        """The finer axis on which each bucket but the last is cut into its parts."""
        return Axis((self.size - 1) * self.parts + 1, self.last * self.parts)

    def split(self, starts: Offsets, parts: int) -> Offsets:
        """Cut each cell into `parts` of nearly equal length, or into single values if it is shorter."""
        reach = self.ends(starts) - starts
        whole, rest = np.divmod(reach, np.uint64(parts))
        index = np.arange(parts, dtype=np.uint64)[:, None]
        return refine((starts + index * whole + index * (rest + ONE) // np.uint64(parts)).ravel())


@dataclass(frozen=True, eq=False)
class Steps:
    """A measure that is flat on each cell of a partition."""

    axis: Axis
    starts: Offsets
    mass: Masses
    sharp: Steps | None = None  # for a histogram with cuts inside buckets: itself, on the axis of their parts

    @classmethod
    def uniform(cls, axis: Axis) -> Steps:
        return cls(axis, offsets([0]), np.ones(1))

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def piece_starts(self) -> Offsets:
        """The offset in which each piece begins. A bucket that holds a cut is a cell, but no piece."""
        return self.starts if self.sharp is None else refine(self.sharp.starts // np.uint64(self.axis.parts))

    @property
    def density(self) -> Floats:
        return self.mass / self.axis.widths(self.starts)

    def normalised(self) -> Steps:
        total = self.mass.sum()
        return Steps(self.axis, self.starts, self.mass / total) if total > 0 else Steps.uniform(self.axis)

    def on(self, starts: Offsets) -> Masses:
        """The mass of each cell of another partition."""
        fine = refine(self.starts, starts)
        mass = self.density[locate(self.starts, fine)] * self.axis.widths(fine)
        return sums_by(locate(starts, fine), mass, len(starts))

    def distance(self, other: Steps) -> float:
        """Half the L1 distance."""
        fine = refine(self.starts, other.starts)
        return float(np.abs(self.on(fine) - other.on(fine)).sum() / 2)

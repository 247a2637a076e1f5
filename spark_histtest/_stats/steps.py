"""Domains and histograms, in the form that all the statistics work on.

An `Axis` is a domain whose values are numbered from 0; those numbers are called offsets. A partition divides the axis
into intervals, called cells, and is stored as the sorted uint64 array of each cell's first offset, beginning with 0.
`Steps` is a step function, such as a histogram: a partition with a mass for each cell. Offsets stay integers; only
lengths and masses are floats.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices, Masses, Offsets, sums_by

MAX_SIZE = 2**64  # the most offsets that an axis can have
ONE = np.uint64(1)  # for arithmetic on offsets: a uint64 combined with a signed integer can become a float


def offsets(values: Iterable[int]) -> Offsets:
    return np.array(list(values), dtype=np.uint64)


def refine(*partitions: Offsets) -> Offsets:
    """The partition that has the cuts of all the given ones. With no arguments, it is a single cell."""
    merged = np.sort(np.concatenate([offsets([0]), *partitions]))
    is_new = np.concatenate([[True], merged[1:] != merged[:-1]])
    return merged[is_new]


def locate(starts: Offsets, values: Offsets) -> Indices:
    """The index of the cell that holds each value."""
    return np.searchsorted(starts, values, side="right") - 1


@dataclass(frozen=True)
class Axis:
    """A domain whose values are the offsets 0 to size - 1.

    Every offset has width 1, except that the last has width `last`: the domain may end in the middle of a bucket.
    """

    size: int
    last: float = 1.0
    first_is_outside: bool = False  # whether offset 0 stands for all the values outside the domain
    # Above 1 if the package chose the buckets, not the user. A histogram may then have a cut inside a bucket, which is
    # placed by dividing the bucket into this many equal parts.
    parts: int = 1

    @property
    def top(self) -> np.uint64:
        """The last offset."""
        return np.uint64(self.size - 1)

    @property
    def ragged(self) -> Offsets:
        """The cut that gives the last offset a cell of its own if its width is not 1; otherwise an empty array."""
        return offsets([] if self.last == 1 else [self.size - 1])

    def ends(self, starts: Offsets) -> Offsets:
        """The last offset of each cell."""
        return np.concatenate([starts[1:] - ONE, [self.top]])

    def after(self, values: Offsets) -> Offsets:
        """The cuts just above these values. The last offset has none."""
        return values[values < self.top] + ONE

    def isolating(self, values: Offsets) -> Offsets:
        """The coarsest partition in which each of the values is a cell by itself."""
        return refine(values, self.after(values))

    def lengths(self, starts: Offsets) -> Floats:
        """How many values each cell holds."""
        return (self.ends(starts) - starts).astype(float) + 1

    def widths(self, starts: Offsets) -> Floats:
        """The width of each cell. It equals the cell's length, except where the last offset has another width."""
        return self.span(starts, self.ends(starts))

    def span(self, first: Offsets, last: Offsets) -> Floats:
        """The width of the ranges first..last, both inclusive."""
        width_of_last = 1.0 if self.last == 1 else np.where(last == self.top, self.last, 1.0)
        return (last - first).astype(float) + width_of_last

    def in_blocks(self, width: int) -> Axis:
        """The axis on which each offset stands for a block of `width` of these."""
        blocks = (self.size - 1) // width + 1
        start_of_last_block = (blocks - 1) * width
        width_of_last_block = self.size - 1 - start_of_last_block + self.last
        return Axis(blocks, width_of_last_block / width)

    def of_parts(self) -> Axis:
        """The finer axis on which each bucket but the last is cut into its parts."""
        return Axis((self.size - 1) * self.parts + 1, self.last * self.parts)

    def split(self, starts: Offsets, parts: int) -> Offsets:
        """The partition with each cell cut into `parts` of nearly equal length, or into single values if shorter."""
        # Part i begins i * length // parts into its cell. That product could overflow, so the division comes first.
        quotient, remainder = np.divmod(self.ends(starts) - starts, np.uint64(parts))
        part = np.arange(parts, dtype=np.uint64)[:, None]
        part_starts = starts + part * quotient + part * (remainder + ONE) // np.uint64(parts)
        return refine(part_starts.ravel())


@dataclass(frozen=True, eq=False)
class Steps:
    """A step function: the cell that begins at `starts[i]` holds `mass[i]`, spread evenly over its width.

    The masses may be probabilities, as in a histogram, or counts of draws.
    """

    axis: Axis
    starts: Offsets
    mass: Masses
    # Set only if this histogram has a cut inside a bucket: the same histogram on the finer axis of `Axis.of_parts`.
    sharp: Steps | None = None

    @classmethod
    def uniform(cls, axis: Axis) -> Steps:
        return cls(axis, offsets([0]), np.ones(1))

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def density(self) -> Floats:
        return self.mass / self.axis.widths(self.starts)

    def normalised(self) -> Steps:
        """The same shape with a total mass of 1, or the uniform distribution if there is no mass."""
        total = self.mass.sum()
        return Steps(self.axis, self.starts, self.mass / total) if total > 0 else Steps.uniform(self.axis)

    def on(self, starts: Offsets) -> Masses:
        """The mass that this function puts on each cell of another partition."""
        fine = refine(self.starts, starts)
        mass = self.density[locate(self.starts, fine)] * self.axis.widths(fine)
        return sums_by(locate(starts, fine), mass, len(starts))

    def in_blocks(self, width: int) -> Steps:
        """This function on the axis of blocks of `width` offsets. A block that holds a cut is a cell of its own."""
        axis = self.axis.in_blocks(width)
        block, place_in_block = np.divmod(self.starts, np.uint64(width))
        starts = refine(block, axis.after(block[place_in_block > 0]))
        return Steps(axis, starts, self.on(starts * np.uint64(width)))

    def distance(self, other: Steps) -> float:
        """The total variation distance, which is half the L1 distance."""
        fine = refine(self.starts, other.starts)
        return float(np.abs(self.on(fine) - other.on(fine)).sum() / 2)

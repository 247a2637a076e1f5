"""The kernels that count: intervals, chi-square terms and cut points.

Each gives the same answer however the values are divided into ranges.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spark_histtest._stats.arrays import Counts, Floats, Indices, Integers, Numbers, Offsets, sums_by
from spark_histtest._stats.sampling.sample import Query
from spark_histtest._stats.sampling.tally import Tally, collapse
from spark_histtest._stats.steps import ONE, Axis, Steps, locate, refine


@dataclass(frozen=True, eq=False)
class IntervalCounts(Query):
    """The number of draws in each cell of a partition."""

    starts: Offsets

    def local(self, tally: Tally) -> Counts:
        return np.diff(tally.below(self.starts))


@dataclass(frozen=True, eq=False)
class Terms:
    """`times[i]` values of cell `cell[i]` were drawn exactly `count[i]` times each.

    Any sum over values of a function of cell and count follows from it, chi-square among them.
    Values that were not drawn are not listed: there are too many, and their terms are all alike.
    """

    starts: Offsets
    cell: Indices
    count: Counts
    times: Counts

    @property
    def total(self) -> int:
        return int(self.count @ self.times)

    def on(self, starts: Offsets) -> Terms:
        """The same terms over a coarser partition."""
        return Terms(starts, locate(starts, self.starts)[self.cell], self.count, self.times)

    def sum(self, term: Numbers | float) -> Floats:
        """Per cell, the sum of a term given for each listed row."""
        return sums_by(self.cell, term * self.times, len(self.starts))

    def counts(self, starts: Offsets) -> Floats:
        return self.on(starts).sum(self.count)


@dataclass(frozen=True, eq=False)
class ChiSquareTerms(Query):
    starts: Offsets

    def local(self, tally: Tally) -> Counts:
        distinct = np.diff(np.searchsorted(tally.values, self.starts), append=len(tally.values))
        repeated = np.flatnonzero(tally.counts > 1)
        cell = locate(self.starts, tally.values[repeated])
        keys, times = np.unique(cell.astype(np.int64) << 40 | tally.counts[repeated], return_counts=True)
        once = distinct - np.bincount(cell, minlength=len(self.starts))
        seen = np.flatnonzero(once)
        singles = np.column_stack([seen, np.ones_like(seen), once[seen]])
        return np.vstack([singles, np.column_stack([keys >> 40, keys & (1 << 40) - 1, times])])

    def merge(self, a: Counts, b: Counts) -> Counts:
        return collapse(np.vstack([a, b]), keys=2)

    def finish(self, merged: Counts) -> Terms:
        return Terms(self.starts, *collapse(merged, keys=2).T)


@dataclass(frozen=True, eq=False)
class CutPoints(Query):
    """Cells that end at sampled values, with their counts.

    A value drawn c times becomes a cell of its own with probability min(1, c * share), decided by a hash
    of the value, or whenever c reaches its cell's entry in `heavy`. So the answer has about
    share * draws cells, however large the fold.
    """

    axis: Axis
    share: float
    heavy: tuple[Offsets, Floats] | None = None  # a partition, and a count for each of its cells

    def local(self, tally: Tally) -> list[tuple[int, int, Offsets, Integers, Integers]]:
        values, counts = tally
        if not len(values):
            return []
        running = np.cumsum(counts)
        chosen: Any = slice(None)
        if self.share < 1:
            chosen = unit_hash(values) < counts * self.share
            if self.heavy is not None:
                chosen |= counts >= self.heavy[1][locate(self.heavy[0], values)]
        through, own = running[chosen], counts[chosen]
        small = np.min_scalar_type(running[-1])
        return [(int(values[0]), int(running[-1]), values[chosen], through.astype(small), own.astype(small))]

    def finish(self, merged: list[tuple[int, int, Offsets, Integers, Integers]]) -> Steps:
        parts = sorted(merged, key=lambda part: part[0])
        before = np.cumsum([0] + [part[1] for part in parts])  # prefix sums over the partitions
        if not sum(len(part[2]) for part in parts):
            return Steps(self.axis, refine(), before[-1:].astype(float))
        values = np.concatenate([part[2] for part in parts])
        through = np.concatenate([part[3].astype(np.int64) + at for part, at in zip(parts, before, strict=False)])
        own = np.concatenate([part[4].astype(np.int64) for part in parts])
        starts = np.append(np.uint64(0), np.column_stack([values, values + ONE]))
        below = np.append(0, np.column_stack([through - own, through]))
        if values[-1] == self.axis.top:
            starts, below = starts[:-1], below[:-1]
        distinct = np.append(starts[1:] != starts[:-1], True)
        return Steps(self.axis, starts[distinct], np.diff(below[distinct], append=before[-1]).astype(float))


@dataclass(frozen=True, eq=False)
class CoarseTerms(Query):
    """`ChiSquareTerms` for several levels, at each of which values are merged in aligned blocks of 2**level."""

    starts: Mapping[int, Offsets]  # by level, in rising order: a partition of its blocks

    def local(self, tally: Tally) -> list[tuple[Counts, Offsets]]:
        """For each level: the terms of the inner blocks, and the two outermost, which other ranges may share."""
        answers, done = [], 0
        for level, starts in self.starts.items():
            tally, done = tally.shifted(level - done), level
            ends = np.unique([0, len(tally.values) - 1])[: len(tally.values)]
            inner = ChiSquareTerms(starts).local(Tally(tally.values[1:-1], tally.counts[1:-1]))
            answers.append((inner, np.column_stack([tally.values[ends], tally.counts[ends].astype(np.uint64)])))
        return answers

    def merge(self, a: list[tuple[Counts, Offsets]], b: list[tuple[Counts, Offsets]]) -> list[tuple[Counts, Offsets]]:
        return [(collapse(np.vstack([x[0], y[0]]), keys=2), np.vstack([x[1], y[1]])) for x, y in zip(a, b, strict=True)]

    def finish(self, merged: list[tuple[Counts, Offsets]]) -> dict[int, Terms]:
        found = {}
        for (level, starts), (inner, outermost) in zip(self.starts.items(), merged, strict=True):
            query, (values, counts) = ChiSquareTerms(starts), collapse(outermost, keys=1).T
            found[level] = query.finish(np.vstack([inner, query.local(Tally(values, counts.astype(np.int64)))]))
        return found


def unit_hash(values: Offsets) -> Floats:
    """A well-mixed number in [0, 1) for each value. The multipliers are odd, with well-spread bits."""
    mixed = values + ONE
    mixed *= np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(32)
    mixed *= np.uint64(0xD6E8FEB86659FD93)
    mixed >>= np.uint64(11)
    return np.multiply(mixed.view(np.int64), 2.0**-53, dtype=np.float64)

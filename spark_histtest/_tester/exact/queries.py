"""Kernels over the counts of a whole table. Their answers do not grow with the number of distinct values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_histtest._stats.arrays import Counts, Offsets
from spark_histtest._stats.sampling.sample import Query
from spark_histtest._stats.sampling.tally import Tally, group_rows
from spark_histtest._stats.steps import ONE, Axis, locate, offsets, refine

_BITS = 7  # counts that agree in this many leading bits share a class


@dataclass(frozen=True)
class Runs(Query):
    """The table's own pieces: the longest runs of values with one count. None if there are over `most`."""

    axis: Axis
    most: int

    def local(self, tally: Tally) -> Offsets | None:
        """First value, last value and count of each run of values that occur."""
        values, counts = tally
        new = np.ones(len(values), dtype=bool)
        new[1:] = (values[1:] - values[:-1] != ONE) | (counts[1:] != counts[:-1])
        first = np.flatnonzero(new)
        if len(first) > self.most + 1:
            return None
        last = np.append(first[1:], len(values))[: len(first)] - 1
        return np.column_stack([values[first], values[last], counts[first].astype(np.uint64)])

    def merge(self, a: Offsets | None, b: Offsets | None) -> Offsets | None:
        # A run can go on in the next range, so only far too many are surely too many.
        return None if a is None or b is None or len(a) + len(b) > 64 * self.most else np.vstack([a, b])

    def finish(self, merged: Offsets | None) -> Offsets | None:
        if merged is None:
            return None
        first, last, count = merged[np.argsort(merged[:, 0])].T
        starts = refine(first, last[last < self.axis.top] + ONE, self.axis.ragged)
        run = np.maximum(locate(first, starts), 0)
        level = np.where((starts >= first[run]) & (starts <= last[run]), count[run], 0)
        new = np.r_[True, level[1:] != level[:-1]]
        if self.axis.last != 1 and len(starts) > 1:
            new[-1] = abs(float(level[-1]) - float(level[-2]) * self.axis.last) > 1e-9 * float(level[-1])
        return offsets(starts[new]) if new.sum() <= self.most else None


@dataclass(frozen=True, eq=False)
class CountClasses(Query):
    """Rows of cell, least count, greatest count, number of values and number of rows."""

    starts: Offsets

    def local(self, tally: Tally) -> Counts:
        values, counts = tally
        cell = np.repeat(np.arange(len(self.starts)), np.diff(np.searchsorted(values, self.starts), append=len(values)))
        if counts.max(initial=0) >> _BITS:
            return _reduce(np.column_stack([cell, counts, counts, np.ones_like(counts), counts]))
        keys, times = np.unique(cell << _BITS | counts, return_counts=True)
        count = keys & (1 << _BITS) - 1
        return np.column_stack([keys >> _BITS, count, count, times, times * count])

    def merge(self, a: Counts, b: Counts) -> Counts:
        return _reduce(np.vstack([a, b]))


def _reduce(rows: Counts) -> Counts:
    if not len(rows):
        return rows
    spare = np.maximum(np.frexp(rows[:, 1].astype(float))[1] - _BITS, 0).astype(np.int64)
    order, first = group_rows(np.column_stack([rows[:, 0], rows[:, 1] >> spare << spare]))
    rows = rows[order]
    least, greatest = np.minimum.reduceat(rows[:, 1], first), np.maximum.reduceat(rows[:, 2], first)
    return np.column_stack([rows[first, 0], least, greatest, np.add.reduceat(rows[:, 3:], first)])

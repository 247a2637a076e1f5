"""The two queries by which the exact method summarises the counts of a whole table.

`Runs` returns the table's own pieces, if it has few. `CountClasses` returns, for each cell, how many values have each
count. Both are computed on one range of values at a time, on the executors under Spark, and then merged. Their answers
do not grow with the number of distinct values. `counts.py` asks them.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_histtest._stats.arrays import Counts, Offsets
from spark_histtest._stats.sampling.sample import Query
from spark_histtest._stats.sampling.tally import Tally, group_rows
from spark_histtest._stats.steps import ONE, Axis, locate, offsets, refine

_CLASS_BITS = 7  # counts that agree in this many leading bits share a class, so they differ by less than 1 in 64
_UNJOINED_RUNS = 64  # times `most`. A run may go on in the next range, so only far too many are surely too many.
_SAME_DENSITY = 1e-9  # the relative difference that is put down to rounding


@dataclass(frozen=True)
class Runs(Query):
    """The starts of the table's own pieces, which are the longest runs of values that all have the same count.

    The answer is None if there are more than `most` pieces.
    """

    axis: Axis
    most: int

    def local(self, tally: Tally) -> Offsets | None:
        """A row for each run of values that occur: its first value, its last value and its count."""
        values, counts = tally
        starts_run = np.ones(len(values), dtype=bool)
        starts_run[1:] = (values[1:] - values[:-1] != ONE) | (counts[1:] != counts[:-1])
        first = np.flatnonzero(starts_run)
        if len(first) > self.most + 1:
            return None
        stops = np.append(first[1:], len(values))[: len(first)]  # the slice empties it for an empty tally
        return np.column_stack([values[first], values[stops - 1], counts[first].astype(np.uint64)])

    def merge(self, a: Offsets | None, b: Offsets | None) -> Offsets | None:
        if a is None or b is None or len(a) + len(b) > _UNJOINED_RUNS * self.most:
            return None
        return np.vstack([a, b])

    def finish(self, merged: Offsets | None) -> Offsets | None:
        """Adds the gaps between the runs as pieces with the count 0, and joins neighbours with equal counts."""
        if merged is None:
            return None
        first, last, run_count = merged[np.argsort(merged[:, 0])].T
        starts = refine(first, last[last < self.axis.top] + ONE, self.axis.ragged)
        run = np.maximum(locate(first, starts), 0)
        is_in_run = (starts >= first[run]) & (starts <= last[run])
        count = np.where(is_in_run, run_count[run], 0)
        starts_piece = np.r_[True, count[1:] != count[:-1]]
        if self.axis.last != 1 and len(starts) > 1:  # a last bucket of another width is judged by its density
            last_count = float(count[-1])
            count_if_flat = float(count[-2]) * self.axis.last
            starts_piece[-1] = abs(last_count - count_if_flat) > _SAME_DENSITY * last_count
        return offsets(starts[starts_piece]) if starts_piece.sum() <= self.most else None


@dataclass(frozen=True, eq=False)
class CountClasses(Query):
    """The frequencies of frequencies in each cell. A class is the values of one cell that have about the same count.

    The answer has a row for each class: its cell, its least count, its greatest count, its number of values, and its
    number of table rows. Values that never occur are in no class.
    """

    starts: Offsets

    def local(self, tally: Tally) -> Counts:
        values, counts = tally
        values_by_cell = np.diff(np.searchsorted(values, self.starts), append=len(values))
        cell = np.repeat(np.arange(len(self.starts)), values_by_cell)
        if counts.max(initial=0) >= 1 << _CLASS_BITS:
            one_class_per_value = np.column_stack([cell, counts, counts, np.ones_like(counts), counts])
            return _merged_classes(one_class_per_value)
        # A fast path: each small count is a class of its own, and fits into one number with its cell.
        packed, class_values = np.unique((cell << _CLASS_BITS) | counts, return_counts=True)
        count = packed & ((1 << _CLASS_BITS) - 1)
        return np.column_stack([packed >> _CLASS_BITS, count, count, class_values, class_values * count])

    def merge(self, a: Counts, b: Counts) -> Counts:
        return _merged_classes(np.vstack([a, b]))


def _merged_classes(classes: Counts) -> Counts:
    """Rows of `CountClasses`, with those merged whose cells are equal and whose counts agree in their leading bits."""
    if not len(classes):
        return classes
    cell, least = classes[:, 0], classes[:, 1]
    _, bit_lengths = np.frexp(least.astype(float))
    dropped_bits = np.maximum(bit_lengths - _CLASS_BITS, 0).astype(np.int64)
    rounded_count = (least >> dropped_bits) << dropped_bits
    order, first = group_rows(np.column_stack([cell, rounded_count]))
    classes = classes[order]
    least = np.minimum.reduceat(classes[:, 1], first)
    greatest = np.maximum.reduceat(classes[:, 2], first)
    values_and_rows = np.add.reduceat(classes[:, 3:], first)
    return np.column_stack([classes[first, 0], least, greatest, values_and_rows])

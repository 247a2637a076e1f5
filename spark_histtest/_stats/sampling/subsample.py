"""A few of a table's rows, on the driver: shapes need no more, however large the sample is."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.sample import Query
from spark_histtest._stats.sampling.tally import Tally

SUBSAMPLE_ROWS = 1 << 17


class Repeats(NamedTuple):
    rows: int
    repeated: int  # rows that have the value of an earlier one
    most: int  # rows with the most frequent value
    example: int  # that value

    @classmethod
    def of(cls, tally: Tally) -> Repeats:
        if not len(tally.values):
            return cls(0, 0, 0, 0)
        rows, top = int(tally.counts.sum()), int(tally.counts.argmax())
        return cls(rows, rows - len(tally.values), int(tally.counts[top]), int(tally.values[top]))

    def joined(self, other: Repeats) -> Repeats:
        """With those of another range of values."""
        top = max(self, other, key=lambda each: each.most)
        return Repeats(self.rows + other.rows, self.repeated + other.repeated, top.most, top.example)


class CountRepeats(Query):
    def local(self, tally: Tally) -> Repeats:
        return Repeats.of(tally)

    def merge(self, a: Repeats, b: Repeats) -> Repeats:
        return a.joined(b)


def with_replacement(shuffled: Offsets, rows: int, size: int, rng: np.random.Generator) -> Offsets:
    """Independent draws from a table of `rows`, given some of its rows in random order.

    Row numbers are drawn, and each new one gets the next of the given rows. So `size` may exceed their number only
    if they are all the rows.
    """
    return shuffled[np.unique(rng.integers(0, rows, size), return_inverse=True)[1]]

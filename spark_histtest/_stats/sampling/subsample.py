"""What the shape tests need from a sample: a small subsample on the driver, and a count of the repeated values.

The search for shapes needs no more than `SUBSAMPLE_ROWS` rows, however large the sample is. `with_replacement` turns
such rows into independent draws from their table. `Repeats` summarises the duplicates among all the sampled rows.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.sample import Query
from spark_histtest._stats.sampling.tally import Tally

SUBSAMPLE_ROWS = 1 << 17


class Repeats(NamedTuple):
    """How many of some rows are duplicates, and which value is the most frequent."""

    rows: int
    repeated: int  # the rows that have the value of an earlier row
    most: int  # the number of rows with the most frequent value
    example: int  # that value

    @classmethod
    def of(cls, tally: Tally) -> Repeats:
        if not len(tally.values):
            return cls(0, 0, 0, 0)
        rows = int(tally.counts.sum())
        mode = int(tally.counts.argmax())
        return cls(rows, rows - len(tally.values), int(tally.counts[mode]), int(tally.values[mode]))

    def merged_with(self, other: Repeats) -> Repeats:
        """The repeats of two disjoint ranges of values together."""
        with_mode = max(self, other, key=lambda repeats: repeats.most)
        return Repeats(self.rows + other.rows, self.repeated + other.repeated, with_mode.most, with_mode.example)


class CountRepeats(Query):
    """The query whose answer is the `Repeats` of a fold."""

    def local(self, tally: Tally) -> Repeats:
        return Repeats.of(tally)

    def merge(self, a: Repeats, b: Repeats) -> Repeats:
        return a.merged_with(b)


def with_replacement(shuffled: Offsets, rows: int, size: int, rng: np.random.Generator) -> Offsets:
    """`size` draws with replacement from a table of `rows` rows, given only some of its rows in random order.

    Row numbers are drawn, and each distinct number gets one of the `shuffled` rows. So `size` may exceed the number of
    those only if they are the whole table.
    """
    row_numbers = rng.integers(0, rows, size)
    _, rank_among_distinct = np.unique(row_numbers, return_inverse=True)
    return shuffled[rank_among_distinct]

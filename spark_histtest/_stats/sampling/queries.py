"""The basic queries that the testers ask of a sample.

Each gives the same answer however the values are divided into ranges, so Spark and this process agree.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Counts, Floats, Indices, Integers, Mask, Numbers, Offsets, sums_by
from spark_histtest._stats.sampling.sample import Query
from spark_histtest._stats.sampling.tally import Tally, sum_by_key
from spark_histtest._stats.steps import ONE, Axis, Steps, locate, refine

COUNT_BITS = 40  # `ChiSquareTerms` packs a cell and a count into one integer, with this many bits for the count

SUBSAMPLE_ROWS = 1 << 17


@dataclass(frozen=True, eq=False)
class IntervalCounts(Query):
    """The number of draws in each cell of a partition."""

    starts: Offsets

    def local(self, tally: Tally) -> Counts:
        return np.diff(tally.below(self.starts))


@dataclass(frozen=True, eq=False)
class Terms:
    """The frequencies of frequencies in each cell: `times[i]` values of cell `cell[i]` were drawn `count[i]` times.

    Any sum over the values of a function of cell and count follows from this, such as the chi-square statistic. Values
    that were not drawn are not listed: there are too many, and within a cell their terms are all alike.
    """

    starts: Offsets
    cell: Indices
    count: Counts
    times: Counts

    @property
    def total(self) -> int:
        """The number of draws."""
        return int(self.count @ self.times)

    def on(self, starts: Offsets) -> Terms:
        """The same terms over a coarser partition."""
        return Terms(starts, locate(starts, self.starts)[self.cell], self.count, self.times)

    def sum(self, term: Numbers | float) -> Floats:
        """For each cell, the sum of a term over its drawn values. `term[i]` is that of one value in entry i."""
        return sums_by(self.cell, term * self.times, len(self.starts))

    def counts(self, starts: Offsets) -> Floats:
        """The number of draws in each cell of a coarser partition."""
        return self.on(starts).sum(self.count)


@dataclass(frozen=True, eq=False)
class ChiSquareTerms(Query):
    """The query whose answer is the `Terms` of a partition. A partial result has rows of (cell, count, times)."""

    starts: Offsets

    def local(self, tally: Tally) -> Counts:
        repeated = np.flatnonzero(tally.counts > 1)
        cell = locate(self.starts, tally.values[repeated])
        keys, times = np.unique(cell.astype(np.int64) << COUNT_BITS | tally.counts[repeated], return_counts=True)
        rows_of_repeated = np.column_stack([keys >> COUNT_BITS, keys & ((1 << COUNT_BITS) - 1), times])

        # Most values are drawn once. They are counted by subtraction, which needs no sorting.
        distinct = np.diff(np.searchsorted(tally.values, self.starts), append=len(tally.values))
        singletons = distinct - np.bincount(cell, minlength=len(self.starts))
        cells = np.flatnonzero(singletons)
        rows_of_singletons = np.column_stack([cells, np.ones_like(cells), singletons[cells]])
        return np.vstack([rows_of_singletons, rows_of_repeated])

    def merge(self, a: Counts, b: Counts) -> Counts:
        return sum_by_key(np.vstack([a, b]), keys=2)

    def finish(self, merged: Counts) -> Terms:
        cell, count, times = sum_by_key(merged, keys=2).T
        return Terms(self.starts, cell, count, times)


class _ChosenValues(NamedTuple):
    """The values that `CutPoints` chose in one range."""

    range_start: int  # the least value drawn in the range, by which ranges are sorted
    range_draws: int
    values: Offsets
    cumulative: Integers  # the range's draws up to and including each value
    counts: Integers


@dataclass(frozen=True, eq=False)
class CutPoints(Query):
    """A compressed empirical distribution, as `Steps`: some drawn values, and the gaps between them, with their counts.

    A value drawn c times becomes a cell of its own with probability min(1, c * share), decided by a hash of the value.
    So the answer has about share * draws such cells, however large the fold. A value is also chosen whenever c reaches
    the threshold that `heavy` sets for it.
    """

    axis: Axis
    share: float
    heavy: tuple[Offsets, Floats] | None = None  # a partition, and the threshold in each of its cells

    def local(self, tally: Tally) -> list[_ChosenValues]:
        values, counts = tally
        if not len(values):
            return []
        cumulative = np.cumsum(counts)
        chosen = self._choose(tally)
        narrow = np.min_scalar_type(cumulative[-1])  # less to send to the driver
        return [
            _ChosenValues(
                range_start=int(values[0]),
                range_draws=int(cumulative[-1]),
                values=values[chosen],
                cumulative=cumulative[chosen].astype(narrow),
                counts=counts[chosen].astype(narrow),
            )
        ]

    def _choose(self, tally: Tally) -> Mask | slice:
        """Which of the tally's values become cells of their own."""
        if self.share >= 1:
            return slice(None)
        is_chosen = unit_hash(tally.values) < tally.counts * self.share
        if self.heavy is not None:
            starts, thresholds = self.heavy
            is_chosen |= tally.counts >= thresholds[locate(starts, tally.values)]
        return is_chosen

    def finish(self, merged: list[_ChosenValues]) -> Steps:
        ranges = sorted(merged, key=lambda part: part.range_start)
        draws_before = np.cumsum([0] + [part.range_draws for part in ranges])  # each range, followed by the total
        if not any(len(part.values) for part in ranges):
            return Steps(self.axis, refine(), draws_before[-1:].astype(float))
        values = np.concatenate([part.values for part in ranges])
        counts = np.concatenate([part.counts.astype(np.int64) for part in ranges])
        cumulative = np.concatenate(
            [part.cumulative.astype(np.int64) + before for part, before in zip(ranges, draws_before, strict=False)]
        )

        # Each value starts two cells: its own, and the gap that follows it.
        starts = np.append(np.uint64(0), np.column_stack([values, values + ONE]))
        draws_below = np.append(0, np.column_stack([cumulative - counts, cumulative]))
        if values[-1] == self.axis.top:
            starts, draws_below = starts[:-1], draws_below[:-1]
        has_values = np.append(starts[1:] != starts[:-1], True)  # the gap between two neighbours has none
        cell_counts = np.diff(draws_below[has_values], append=draws_before[-1])
        return Steps(self.axis, starts[has_values], cell_counts.astype(float))


class _PartialBlockTerms(NamedTuple):
    """The partial result of `BlockTerms`."""

    inner: Counts  # the partial result of `ChiSquareTerms`, for the blocks that lie wholly inside one range
    outer: Offsets  # rows of (block, count) for each range's first and last block, which other ranges may share


@dataclass(frozen=True, eq=False)
class BlockTerms(Query):
    """The `Terms` of the values once they are merged into blocks of `width`. `starts` is a partition of the blocks."""

    width: int
    starts: Offsets

    def local(self, tally: Tally) -> _PartialBlockTerms:
        blocks, counts = Tally(tally.values // np.uint64(self.width), tally.counts).merged()
        inner = ChiSquareTerms(self.starts).local(Tally(blocks[1:-1], counts[1:-1]))
        ends = np.unique([0, len(blocks) - 1])[: len(blocks)]  # two, one or none
        return _PartialBlockTerms(inner, np.column_stack([blocks[ends], counts[ends].astype(np.uint64)]))

    def merge(self, a: _PartialBlockTerms, b: _PartialBlockTerms) -> _PartialBlockTerms:
        return _PartialBlockTerms(sum_by_key(np.vstack([a.inner, b.inner]), keys=2), np.vstack([a.outer, b.outer]))

    def finish(self, merged: _PartialBlockTerms) -> Terms:
        query = ChiSquareTerms(self.starts)
        blocks, counts = sum_by_key(merged.outer, keys=1).T
        of_outer_blocks = query.local(Tally(blocks, counts.astype(np.int64)))
        return query.finish(np.vstack([merged.inner, of_outer_blocks]))


def unit_hash(values: Offsets) -> Floats:
    """A hash of each value, spread evenly over [0, 1). The multipliers are odd, with well-spread bits."""
    mixed = values + ONE
    mixed *= np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(32)
    mixed *= np.uint64(0xD6E8FEB86659FD93)
    mixed >>= np.uint64(11)  # leaves the 53 bits that a float holds
    return np.multiply(mixed.view(np.int64), 2.0**-53, dtype=np.float64)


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

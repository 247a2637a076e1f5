"""A block: the sampled rows of a table whose values lie in one range, stored in a random order.

Because the rows are shuffled, a random batch is just the next slice of them. Everything follows from seeds, so a block
that Spark recomputes gives the same draws.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Counts, Floats, Indices, Integers, Mask, Offsets
from spark_histtest._stats.sampling.tally import Tally

_CHUNK = 1 << 20  # random numbers drawn at once, so that temporary arrays stay small


class BatchSlice(NamedTuple):
    """A batch's part of one block: rows `start` to `stop` - 1 of the random order are drawn for the first time.

    With replacement (`rate` > 0), each row of the table is drawn Poisson(`rate`) times. The rows of the slice are then
    drawn at least once, and the rows before it may be drawn again.
    """

    start: int
    stop: int
    rate: float
    seed: tuple[int, ...]


class _Draws(NamedTuple):
    """A batch's draws from one block, as indices into the block's values."""

    indices: Indices
    times: Counts | None = None  # how often each of them is drawn; None if there is one entry for each draw

    @property
    def size(self) -> int:
        return len(self.indices) if self.times is None else int(self.times.sum())


@dataclass(frozen=True, eq=False)
class Block:
    """The sampled rows in one range of values. Exactly one of `order` and `counts` is set."""

    index: int
    values: Integers  # offsets, sorted and distinct, in the narrowest type that holds them
    rows: int
    order: Indices | None  # for each row, in random order, the index of its value
    counts: Counts | None  # the rows of each value, if the block is only counted whole or holds a single value
    checksum: int

    @classmethod
    def build(cls, index: int, tally: Tally, seed: int | None) -> Block:
        """The block of a tally's rows, shuffled by `seed`. Without a seed it can only be counted whole."""
        values, counts = tally
        largest = values[-1] if len(values) else 0
        values = values.astype(np.min_scalar_type(largest), copy=False)
        rows = int(counts.sum())
        checksum = zlib.crc32(np.ascontiguousarray(values).data)
        checksum = zlib.crc32(np.ascontiguousarray(counts).data, checksum)
        if seed is None or len(values) <= 1:
            return cls(index, values, rows, None, counts, checksum)
        order = np.repeat(np.arange(len(values), dtype=np.int64), counts)
        np.random.default_rng([seed, index]).shuffle(order)
        return cls(index, values, rows, order.astype(np.uint32), None, checksum)

    @classmethod
    def of_first_rows(cls, index: int, first_rows: Offsets, has_one_value: bool) -> Block:
        """A stand-in for a block, from its `subsample`, so that the driver can take small batches without a Spark job.

        A batch that lies within those rows is the same as the one that the whole block would give.
        """
        values, order = np.unique(first_rows, return_inverse=True)
        if has_one_value:
            return cls(index, values, len(order), None, np.full(len(values), len(order)), checksum=0)
        return cls(index, values, len(order), order, None, checksum=0)

    def _offsets(self, which: Integers | Mask | slice = slice(None)) -> Offsets:
        return self.values[which].astype(np.uint64, copy=False)

    def _tally_of(self, counts: Counts) -> Tally:
        """The tally with a given count for each of the block's values, without the values whose count is 0."""
        is_drawn = counts > 0
        return Tally(self._offsets(is_drawn), counts[is_drawn])

    def whole(self) -> Tally:
        """The tally of all the block's rows."""
        if self.order is None:
            assert self.counts is not None
            return Tally(self._offsets(), self.counts)
        return Tally(self._offsets(), np.bincount(self.order, minlength=len(self.values)))

    def subsample(self, rate: float, rng: np.random.Generator) -> Offsets:
        """The values of a sample that keeps each row with probability `rate`: the first rows, if they are shuffled."""
        if self.order is not None:
            return self._offsets(self.order[: rng.binomial(self.rows, rate)])
        assert self.counts is not None
        return np.repeat(self._offsets(), rng.binomial(self.counts, rate))

    def take(self, slices: Sequence[BatchSlice]) -> tuple[Tally, list[int]]:
        """The tally of several batches' draws together, and the number of draws in each batch."""
        if self.order is None:  # every draw is of the block's one value
            sizes = [_number_of_draws(batch) for batch in slices]
            return self._tally_of(np.full(len(self.values), sum(sizes))), sizes
        batches = [_draws_of(self.order, batch) for batch in slices]
        sizes = [draws.size for draws in batches]
        single_draws = np.concatenate([self.order[:0], *(draws.indices for draws in batches if draws.times is None)])
        if len(single_draws) == sum(sizes):
            by_index = Tally.of(single_draws)
            return Tally(self._offsets(by_index.values), by_index.counts), sizes
        counts = np.bincount(single_draws, minlength=len(self.values))
        for draws in batches:
            if draws.times is not None:
                counts += np.bincount(draws.indices, draws.times, len(self.values)).astype(np.int64)
        return self._tally_of(counts), sizes


def _mean_further_draws(rng: np.random.Generator, rate: float, rows: int) -> Floats:
    """For rows that a batch is known to draw, the Poisson mean of each one's further draws in that batch.

    A row's draws are a Poisson process that runs for `rate` units of time. The first comes at a truncated exponential
    time, and this is the time that is left after it.
    """
    return np.maximum(rate + np.log1p(rng.random(rows) * np.expm1(-rate)), 0)


def _draws_of(order: Indices, batch: BatchSlice) -> _Draws:
    """One batch's draws from a block: an entry for each draw, or rows with multiplicities where that is shorter."""
    new_rows = order[batch.start : batch.stop]
    if not batch.rate:
        return _Draws(new_rows)
    rng = np.random.default_rng(batch.seed)
    times_of_new = 1 + rng.poisson(_mean_further_draws(rng, batch.rate, len(new_rows)))
    if batch.rate > 1:
        times_of_earlier = rng.poisson(batch.rate, batch.start)
        return _Draws(order[: batch.stop], np.concatenate([times_of_earlier, times_of_new]))
    draws_of_earlier = rng.poisson(batch.rate * batch.start)
    earlier_rows = order[rng.integers(0, max(batch.start, 1), draws_of_earlier)]
    return _Draws(np.concatenate([np.repeat(new_rows, times_of_new), earlier_rows]))


def _number_of_draws(batch: BatchSlice) -> int:
    """The number of draws that a batch takes from a block, where it does not matter which rows they are."""
    new_rows = batch.stop - batch.start
    if not batch.rate:
        return new_rows
    rng = np.random.default_rng(batch.seed)
    chunks = (min(_CHUNK, new_rows - start) for start in range(0, new_rows, _CHUNK))
    mean_of_further = sum(_mean_further_draws(rng, batch.rate, rows).sum() for rows in chunks)
    return new_rows + int(rng.poisson(batch.rate * batch.start + mean_of_further))

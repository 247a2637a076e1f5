"""One range of values of a table's sampled rows, and how batches are cut from it."""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Counts, Floats, Indices, Integers, Mask, Offsets
from spark_histtest._stats.sampling.tally import Tally

_CHUNK = 1 << 20


class Cut(NamedTuple):
    """A batch's part of a block. Rows start..stop of the block's random order are drawn for the first time.

    With replacement (`rate` > 0) each row of the table is drawn Poisson(rate) times, so those rows come
    at least once and the rows before them may come again.
    """

    start: int
    stop: int
    rate: float
    seed: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Block:
    index: int
    values: Integers  # offsets, sorted and distinct, in the narrowest type that holds them
    rows: int
    order: Indices | None  # for each row, in random order, the index of its value
    counts: Counts | None  # kept in place of `order` by blocks that are counted, or that hold one value
    checksum: int

    @classmethod
    def build(cls, index: int, tally: Tally, seed: int | None) -> Block:
        """With `seed` None the block can only be counted whole."""
        values, counts = tally
        values = values.astype(np.min_scalar_type(values[-1] if len(values) else 0), copy=False)
        rows = int(counts.sum())
        checksum = zlib.crc32(np.ascontiguousarray(counts).data, zlib.crc32(np.ascontiguousarray(values).data))
        if seed is None or len(values) <= 1:
            return cls(index, values, rows, None, counts, checksum)
        order = np.repeat(np.arange(len(values), dtype=np.int64), counts)
        np.random.default_rng([seed, index]).shuffle(order)
        return cls(index, values, rows, order.astype(np.uint32), None, checksum)

    @classmethod
    def beginning(cls, index: int, first_rows: Offsets, one_value: bool) -> Block:
        """From a block's `some_rows`. A batch that goes no further than those is the same in both."""
        values, order = np.unique(first_rows, return_inverse=True)
        if one_value:
            return cls(index, values, len(order), None, np.full(len(values), len(order)), 0)
        return cls(index, values, len(order), order, None, 0)

    def _offsets(self, which: Integers | Mask | slice = slice(None)) -> Offsets:
        return self.values[which].astype(np.uint64, copy=False)

    def whole(self) -> Tally:
        if self.order is None:
            assert self.counts is not None
            return Tally(self._offsets(), self.counts)
        return Tally(self._offsets(), np.bincount(self.order, minlength=len(self.values)))

    def some_rows(self, share: float, rng: np.random.Generator) -> Offsets:
        """Each row with this probability: the first ones, where there is an order."""
        if self.order is not None:
            return self._offsets(self.order[: rng.binomial(self.rows, share)])
        assert self.counts is not None
        return np.repeat(self._offsets(), rng.binomial(self.counts, share))

    def take(self, cuts: Sequence[Cut]) -> tuple[Tally, list[int]]:
        """The tally of several batches, and the size of each."""
        if self.order is None:
            sizes = [_size_only(cut) for cut in cuts]
            counts = np.full(len(self.values), sum(sizes))
            return Tally(self._offsets(counts > 0), counts[counts > 0]), sizes
        parts = [_rows(self.order, cut) for cut in cuts]
        sizes = [len(rows) if times is None else int(times.sum()) for rows, times in parts]
        plain = np.concatenate([self.order[:0], *(rows for rows, times in parts if times is None)])
        if len(plain) == sum(sizes):
            picked = Tally.of(plain)
            return Tally(self._offsets(picked.values), picked.counts), sizes
        counts = np.bincount(plain, minlength=len(self.values))
        for rows, times in parts:
            if times is not None:
                counts += np.bincount(rows, times, len(self.values)).astype(np.int64)
        return Tally(self._offsets(counts > 0), counts[counts > 0]), sizes


def _time_left(rng: np.random.Generator, rate: float, rows: int) -> Floats:
    """For rows known to be drawn in a batch, the mean number of draws that follow the first."""
    return np.maximum(rate + np.log1p(rng.random(rows) * np.expm1(-rate)), 0)


def _rows(order: Indices, cut: Cut) -> tuple[Counts, Counts | None]:
    """The rows of one batch: listed once a draw, or with multiplicities where that is shorter."""
    fresh = order[cut.start : cut.stop]
    if not cut.rate:
        return fresh, None
    rng = np.random.default_rng(cut.seed)
    times = 1 + rng.poisson(_time_left(rng, cut.rate, len(fresh)))
    if cut.rate > 1:
        return order[: cut.stop], np.concatenate([rng.poisson(cut.rate, cut.start), times])
    again = order[rng.integers(0, max(cut.start, 1), rng.poisson(cut.rate * cut.start))]
    return np.concatenate([np.repeat(fresh, times), again]), None


def _size_only(cut: Cut) -> int:
    fresh = cut.stop - cut.start
    if not cut.rate:
        return fresh
    rng = np.random.default_rng(cut.seed)
    left = sum(_time_left(rng, cut.rate, min(_CHUNK, fresh - at)).sum() for at in range(0, fresh, _CHUNK))
    return fresh + int(rng.poisson(cut.rate * cut.start + left))

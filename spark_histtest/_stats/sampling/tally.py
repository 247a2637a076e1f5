"""Distinct values with their counts: the input of every kernel."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from spark_histtest._stats.arrays import Counts, Indices, Integers, Mask, Offsets

_MOST_WAITING = 1 << 24  # values that a growing tally holds before it merges them
_FEW_REPEATS = 1 / 16  # of the items: up to here it is quicker to list the repeats than the runs

Rows = TypeVar("Rows", Offsets, Counts)


def heads(ordered: Integers) -> Indices:
    """The index at which each run of equal items begins."""
    return np.flatnonzero(_is_head(ordered))


def _is_head(ordered: Integers) -> Mask:
    change = np.ones(len(ordered), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=change[1:])
    return change


def _lengths(first: Indices, total: int) -> Counts:
    """Of the runs that begin there. `np.diff` with `append` would copy them first."""
    lengths = np.empty(len(first), np.int64)
    np.subtract(first[1:], first[:-1], out=lengths[:-1])
    lengths[-1:] = total - first[-1:]
    return lengths


def group_rows(keys: Integers) -> tuple[Indices, Indices]:
    """The order that sorts the rows of a 2-D array, and where each run of equal rows begins in it."""
    order = np.lexsort(keys.T[::-1])
    ordered = keys[order]
    change = np.ones(len(keys), dtype=bool)
    change[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    return order, np.flatnonzero(change)


def collapse(rows: Rows, keys: int) -> Rows:
    """Add up the rows that agree in their first `keys` columns."""
    if not len(rows):
        return rows
    order, first = group_rows(rows[:, :keys])
    ordered = rows[order]
    return np.hstack([ordered[first, :keys], np.add.reduceat(ordered[:, keys:], first)])


class Tally(NamedTuple):
    values: Offsets  # strictly increasing
    counts: Counts  # int64, positive

    @classmethod
    def of(cls, values: Any, weights: Counts | None = None) -> Tally:
        if weights is None:
            return cls.of_sorted(np.sort(values))
        if not weights.all():
            values, weights = values[weights > 0], weights[weights > 0]
        order = np.argsort(values, kind="stable")
        return cls(values[order], weights[order].astype(np.int64, copy=False)).merged()

    @classmethod
    def of_sorted(cls, values: Any) -> Tally:
        return _tally_of_runs(values, None)

    def merged(self) -> Tally:
        """Add up the counts of equal neighbours."""
        return _tally_of_runs(*self)

    def shifted(self, bits: int) -> Tally:
        """The tally of aligned blocks of 2**bits values."""
        return Tally(self.values >> np.uint64(bits), self.counts).merged() if bits else self

    def below(self, starts: Offsets) -> Counts:
        """Prefix sums: the number of draws below each start, then the total."""
        running = np.concatenate([[0], np.cumsum(self.counts)])
        return np.append(running[np.searchsorted(self.values, starts)], running[-1])


def _tally_of_runs(values: Any, weights: Counts | None) -> Tally:
    is_head = _is_head(values)
    runs = np.count_nonzero(is_head)
    if len(values) - runs <= _FEW_REPEATS * len(values):
        repeats = np.flatnonzero(~is_head)
        counts = np.ones(runs, np.int64) if weights is None else weights[is_head]
        np.add.at(counts, repeats - np.arange(1, len(repeats) + 1), 1 if weights is None else weights[repeats])
        return Tally(values[is_head], counts)
    first = np.flatnonzero(is_head)
    return Tally(values[first], _lengths(first, len(values)) if weights is None else np.add.reduceat(weights, first))


class Tallies:
    """A tally that grows by batches. Repeated values do not pile up."""

    def __init__(self) -> None:
        self._merged = Tally(np.empty(0, np.uint64), np.empty(0, np.int64))
        self._waiting: list[tuple[Offsets, Counts | None]] = []
        self._size = 0

    def add(self, values: Offsets, weights: Counts | None) -> None:
        self._waiting.append((values, weights))
        self._size += len(values)
        if self._size > max(_MOST_WAITING, 2 * len(self._merged.values)):
            self.total()

    def total(self) -> Tally:
        if self._waiting:
            values = np.concatenate([values for values, _ in self._waiting])
            weights = [weights for _, weights in self._waiting if weights is not None]
            self._waiting, self._size = [], 0
            if not weights:
                values.sort()
            new = Tally.of(values, np.concatenate(weights)) if weights else Tally.of_sorted(values)
            if len(self._merged.values):
                new = Tally.of(np.append(self._merged.values, new.values), np.append(self._merged.counts, new.counts))
            self._merged = new
        return self._merged


def split_by_group(group: Indices | None) -> Iterator[tuple[int, Indices | slice]]:
    """Each group's number, with its rows. Without groups, all rows are of number 0."""
    if group is None:
        yield 0, slice(None)
    elif len(group):
        order = np.argsort(group.astype(np.min_scalar_type(group.max())), kind="stable")
        first = heads(group[order])
        yield from zip(group[order[first]].tolist(), np.split(order, first[1:]), strict=True)

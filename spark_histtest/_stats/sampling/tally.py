"""Frequency tables, and the group-by operations on numpy arrays that build them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from spark_histtest._stats.arrays import Counts, Indices, Integers, Mask, Offsets

_MOST_BUFFERED = 1 << 24  # values that `Tallies` holds before it merges them
_FEW_REPEATS = 1 / 16  # as a share of the items: up to here it is quicker to list the repeats than the runs

Rows = TypeVar("Rows", Offsets, Counts)


def run_starts(ordered: Integers) -> Indices:
    """The index at which each run of equal items begins."""
    return np.flatnonzero(_is_run_start(ordered))


def _is_run_start(ordered: Integers) -> Mask:
    is_start = np.ones(len(ordered), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=is_start[1:])
    return is_start


def _run_lengths(starts: Indices, total: int) -> Counts:
    """`np.diff(starts, append=total)`, without the copy of `starts` that numpy would make."""
    lengths = np.empty(len(starts), np.int64)
    np.subtract(starts[1:], starts[:-1], out=lengths[:-1])
    lengths[-1:] = total - starts[-1:]
    return lengths


def group_rows(keys: Integers) -> tuple[Indices, Indices]:
    """The order that sorts the rows of a 2-D array, and where each run of equal rows begins in that order."""
    order = np.lexsort(keys.T[::-1])
    ordered = keys[order]
    is_start = np.ones(len(keys), dtype=bool)
    is_start[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    return order, np.flatnonzero(is_start)


def sum_by_key(rows: Rows, keys: int) -> Rows:
    """Group the rows of a 2-D array by their first `keys` columns, and sum the other columns. The result is sorted."""
    if not len(rows):
        return rows
    order, starts = group_rows(rows[:, :keys])
    ordered = rows[order]
    return np.hstack([ordered[starts, :keys], np.add.reduceat(ordered[:, keys:], starts)])


class Tally(NamedTuple):
    """A frequency table: `values[i]` occurs `counts[i]` times."""

    values: Offsets  # strictly increasing
    counts: Counts  # int64, positive

    @classmethod
    def of(cls, values: Any, weights: Counts | None = None) -> Tally:
        """The tally of values in any order. With `weights`, each value stands for that many rows."""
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
        """A proper tally from one whose sorted values may repeat: the counts of equal values are added up."""
        return _tally_of_runs(self.values, self.counts)

    def shifted(self, bits: int) -> Tally:
        """The tally of `values >> bits`, which counts aligned blocks of 2**bits values."""
        return Tally(self.values >> np.uint64(bits), self.counts).merged() if bits else self

    def below(self, starts: Offsets) -> Counts:
        """Prefix sums: the number of draws below each start, followed by the total."""
        running = np.concatenate([[0], np.cumsum(self.counts)])
        return np.append(running[np.searchsorted(self.values, starts)], running[-1])


def _tally_of_runs(values: Any, weights: Counts | None) -> Tally:
    """The tally of sorted values, each of which counts once or by its weight."""
    is_start = _is_run_start(values)
    runs = np.count_nonzero(is_start)
    if len(values) - runs <= _FEW_REPEATS * len(values):
        repeats = np.flatnonzero(~is_start)
        run_of_repeat = repeats - np.arange(1, len(repeats) + 1)
        counts = np.ones(runs, np.int64) if weights is None else weights[is_start]
        np.add.at(counts, run_of_repeat, 1 if weights is None else weights[repeats])
        return Tally(values[is_start], counts)
    starts = np.flatnonzero(is_start)
    counts = _run_lengths(starts, len(values)) if weights is None else np.add.reduceat(weights, starts)
    return Tally(values[starts], counts)


class Tallies:
    """Builds one tally from many batches of values.

    Batches are buffered and merged from time to time, so memory grows with the distinct values and not with the rows.
    """

    def __init__(self) -> None:
        self._merged = Tally(np.empty(0, np.uint64), np.empty(0, np.int64))
        self._buffer: list[tuple[Offsets, Counts | None]] = []
        self._buffered_values = 0

    def add(self, values: Offsets, weights: Counts | None) -> None:
        """Add a batch. Either every batch has weights, or none has."""
        self._buffer.append((values, weights))
        self._buffered_values += len(values)
        if self._buffered_values > max(_MOST_BUFFERED, 2 * len(self._merged.values)):
            self.total()

    def total(self) -> Tally:
        """The tally of everything that has been added."""
        if self._buffer:
            new = self._take_buffer()
            if len(self._merged.values):
                new = Tally.of(np.append(self._merged.values, new.values), np.append(self._merged.counts, new.counts))
            self._merged = new
        return self._merged

    def _take_buffer(self) -> Tally:
        """Empty the buffer, and return its tally."""
        values = np.concatenate([values for values, _ in self._buffer])
        weights = [weights for _, weights in self._buffer if weights is not None]
        self._buffer = []
        self._buffered_values = 0
        if weights:
            return Tally.of(values, np.concatenate(weights))
        values.sort()
        return Tally.of_sorted(values)


def split_by_group(group: Indices | None) -> Iterator[tuple[int, Indices | slice]]:
    """Each group's number with the indices of its rows, given each row's group. None puts all rows in group 0."""
    if group is None:
        yield 0, slice(None)
    elif len(group):
        narrow = group.astype(np.min_scalar_type(group.max()))  # numpy sorts narrow integers faster
        order = np.argsort(narrow, kind="stable")
        starts = run_starts(group[order])
        yield from zip(group[order[starts]].tolist(), np.split(order, starts[1:]), strict=True)

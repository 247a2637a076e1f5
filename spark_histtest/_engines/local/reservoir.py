"""Reservoir sampling by group: a uniform sample of bounded size from batches of rows, in one pass.

Each row comes with a priority, a uniform random number, and each group keeps its rows of lowest priority
(a bottom-k sample). `for_drift.py` calls `add` for each batch, and then `take_sample` for the sampled columns.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_histtest._stats.arrays import Floats, Indices
from spark_histtest._stats.sampling.tally import split_by_group
from spark_histtest._tester.run.interface import MAX_GROUPS

_SLACK = 1.5  # a group may grow to this many times its capacity before its surplus rows are dropped


class _Chunk(NamedTuple):
    """The rows of one batch that are still in the reservoir."""

    columns: list[pa.Array]
    group: Indices  # of each row
    priority: Floats  # of each row

    def below(self, thresholds: Floats) -> _Chunk:
        """The rows whose priority is below their group's threshold."""
        kept = np.flatnonzero(self.priority < thresholds[self.group])
        if len(kept) == len(self.group):
            return self
        return _Chunk([column.take(kept) for column in self.columns], self.group[kept], self.priority[kept])


class Reservoir:
    """The rows of lowest priority in each group. `capacity` is the sample size a group, and may fall between calls."""

    def __init__(self) -> None:
        self._chunks: list[_Chunk] = []
        self._thresholds = np.ones(MAX_GROUPS)  # by group: a row is kept only while its priority is below this

    def add(self, columns: list[pa.Array], group: Indices, priority: Floats, capacity: int) -> None:
        """Offers a batch of rows. Copying rows costs the most, so the thresholds are lowered before any is copied."""
        is_candidate = priority < self._thresholds[group]
        groups = np.concatenate([group[is_candidate], *(chunk.group for chunk in self._chunks)])
        if np.bincount(groups).max(initial=0) > _SLACK * capacity:
            priorities = np.concatenate([priority[is_candidate], *(chunk.priority for chunk in self._chunks)])
            self._lower_thresholds(groups, priorities, capacity)
            self._chunks = [chunk.below(self._thresholds) for chunk in self._chunks]
        self._chunks.append(_Chunk(columns, group, priority).below(self._thresholds))

    def take_sample(self, capacity: int) -> tuple[list[pa.Array], Indices]:
        """Empties the reservoir, and returns the sample's columns and each row's group, in the table's order."""
        if not self._chunks:
            return [], np.empty(0, np.intp)
        self._lower_thresholds(
            np.concatenate([chunk.group for chunk in self._chunks]),
            np.concatenate([chunk.priority for chunk in self._chunks]),
            capacity,
        )
        chunks = [chunk.below(self._thresholds) for chunk in self._chunks]
        self._chunks = []
        parts_by_column = zip(*(chunk.columns for chunk in chunks), strict=True)
        columns = [pa.concat_arrays(parts) for parts in parts_by_column]
        return columns, np.concatenate([chunk.group for chunk in chunks])

    def _lower_thresholds(self, group: Indices, priority: Floats, capacity: int) -> None:
        """Sets the threshold of each group that has too many of these rows, so that `capacity` of them lie below it."""
        for number, rows in split_by_group(group):
            priorities = priority[rows]
            if len(priorities) > capacity:
                self._thresholds[number] = np.partition(priorities, capacity)[capacity]

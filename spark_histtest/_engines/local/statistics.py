"""Collecting the statistics of several columns as their batches pass."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor, Future
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_histtest._columns.arrays import plain_array, to_numeric
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.samples.whole_table import rows_wanted
from spark_histtest._drift.statistics.collector import Collector, ColumnStatistics, Rules
from spark_histtest._stats.arrays import Counts, Indices
from spark_histtest._stats.sampling.pool import in_threads

_ROWS_AT_ONCE = 1 << 19  # smaller batches are joined, since each costs some time for every column and group


class _Batch(NamedTuple):
    columns: list[pa.Array]
    group: Indices | None


class Statistics:
    """Nothing is collected for a table that is small enough to be its own sample.

    Batches are handed to `background`, so that the next ones are read meanwhile. It has one such task at a time.
    """

    def __init__(self, kinds: Sequence[ColumnType | None], rules: Rules, background: Executor) -> None:
        self._kinds, self._rules, self._background = kinds, rules, background
        self._collectors = [Collector(kind, rules) for kind in kinds]
        self._waiting: list[_Batch] = []
        self._rows_waiting = 0
        self._running: Future[None] | None = None

    def add(self, columns: list[pa.Array], group: Indices | None, totals: Counts) -> None:
        """`totals` has each group's rows so far, these among them."""
        self._waiting.append(_Batch(columns, group))
        self._rows_waiting += len(columns[0])
        if self._rows_waiting >= _ROWS_AT_ONCE and self._is_large(totals):
            self._hand_over(totals)

    def of_columns(self, totals: Counts) -> list[ColumnStatistics] | None:
        if not self._is_large(totals):
            return None
        if self._waiting:
            self._hand_over(totals)
        self._wait()
        return [collector.statistics(totals) for collector in self._collectors]

    def _hand_over(self, totals: Counts) -> None:
        self._wait()
        self._running = self._background.submit(self._collect, self._waiting, totals.copy())
        self._waiting, self._rows_waiting = [], 0

    def _wait(self) -> None:
        """Raises what the running task has raised."""
        if self._running is not None:
            self._running.result()

    def _collect(self, batches: Sequence[_Batch], totals: Counts) -> None:
        groups = [batch.group for batch in batches if batch.group is not None]
        group = np.concatenate(groups) if groups else None

        def collect(at: int) -> None:
            kind = self._kinds[at]
            values = plain_array(pa.chunked_array([batch.columns[at] for batch in batches]))
            self._collectors[at].add(values if kind is None else to_numeric(values, kind), group, totals)

        in_threads(collect, range(len(self._kinds)))

    def _is_large(self, totals: Counts) -> bool:
        return bool(totals.max(initial=0) > rows_wanted(len(totals), self._rules))

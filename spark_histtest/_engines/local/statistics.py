"""Collecting column statistics from every row of a local table, in the background while the table is being read.

A profile needs each column's least and greatest value and its hash sample, which a sample of the rows cannot give.
`for_drift.py` passes every batch to `BackgroundStatistics.add`, and `finish` returns the statistics of each column.
A table that is small enough to be its own sample needs none, and the result is then None.
"""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor, Future
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_histtest._columns.arrays import plain_array, to_numeric
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.samples.whole_table import rows_wanted
from spark_histtest._drift.statistics.collector import Collector, CollectorOptions, ColumnStatistics
from spark_histtest._stats.arrays import Counts, Indices
from spark_histtest._stats.sampling.pool import in_threads

_MOST_BYTES_WAITING = 1 << 27
_ROWS_AT_ONCE = 1 << 19  # smaller batches are joined, since each costs some time for every column and group


class _Batch(NamedTuple):
    columns: list[pa.Array]
    group: Indices | None  # of each row; None without grouping columns


class BackgroundStatistics:
    """Feeds batches to a collector for each column, on the executor `background` and one task at a time.

    Batches wait until some group has outgrown its sample, or they take much memory.
    `column_types` has None for a column of text.
    """

    def __init__(
        self, column_types: Sequence[ColumnType | None], rules: CollectorOptions, background: Executor
    ) -> None:
        self._column_types = column_types
        self._rules = rules
        self._background = background
        self._collectors = [Collector(column_type, rules) for column_type in column_types]
        self._waiting: list[_Batch] = []
        self._rows_waiting = self._bytes_waiting = 0
        self._running: Future[None] | None = None

    def add(self, columns: list[pa.Array], group: Indices | None, totals: Counts) -> None:
        """Takes a batch. `totals` has each group's number of rows so far, with those of this batch."""
        self._waiting.append(_Batch(columns, group))
        self._rows_waiting += len(columns[0])
        self._bytes_waiting += sum(column.nbytes for column in columns)
        is_worth_a_task = self._rows_waiting >= _ROWS_AT_ONCE and self._exceeds_sample(totals)
        if is_worth_a_task or self._bytes_waiting > _MOST_BYTES_WAITING:
            self._submit_waiting(totals)

    def finish(self, totals: Counts) -> list[ColumnStatistics] | None:
        """The statistics of each column, or None if the sample holds every row of the table."""
        if not self._exceeds_sample(totals):
            return None
        if self._waiting:
            self._submit_waiting(totals)
        self._wait()
        return [collector.statistics(totals) for collector in self._collectors]

    def _submit_waiting(self, totals: Counts) -> None:
        self._wait()
        self._running = self._background.submit(self._collect, self._waiting, totals.copy())
        self._waiting = []
        self._rows_waiting = self._bytes_waiting = 0

    def _wait(self) -> None:
        """Waits for the running task, and raises any error that it has raised."""
        if self._running is not None:
            self._running.result()

    def _collect(self, batches: Sequence[_Batch], totals: Counts) -> None:
        """Joins the batches and passes them to the collectors, with the columns in parallel."""
        groups = [batch.group for batch in batches if batch.group is not None]
        group = np.concatenate(groups) if groups else None

        def collect_column(index: int) -> None:
            column_type = self._column_types[index]
            values = plain_array(pa.chunked_array([batch.columns[index] for batch in batches]))
            if column_type is not None:
                values = to_numeric(values, column_type)
            self._collectors[index].add(values, group, totals)

        in_threads(collect_column, range(len(self._column_types)))

    def _exceeds_sample(self, totals: Counts) -> bool:
        """Whether some group has more rows than its sample can hold."""
        return bool(totals.max(initial=0) > rows_wanted(len(totals), self._rules))

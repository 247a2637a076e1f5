"""Collecting the statistics of several columns as their batches pass."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from spark_histtest._columns.arrays import plain_array, to_numeric
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.observing.whole_table import rows_wanted
from spark_histtest._drift.statistics.collector import Collector, ColumnStatistics, Rules
from spark_histtest._stats.arrays import Counts, Indices
from spark_histtest._stats.sampling.pool import in_threads

_ROWS_AT_ONCE = 1 << 19  # smaller batches are joined, since each costs some time for every column and group


class Statistics:
    """Nothing is collected for a table that is small enough to be its own sample."""

    def __init__(self, kinds: Sequence[ColumnType | None], rules: Rules) -> None:
        self._kinds, self._collectors = kinds, [Collector(kind, rules) for kind in kinds]
        self._waiting: list[tuple[list[pa.Array], Indices | None]] = []
        self._rules, self._rows_waiting = rules, 0

    def add(self, columns: list[pa.Array], group: Indices | None, totals: Counts) -> None:
        """`totals` has each group's rows so far, these among them."""
        self._waiting.append((columns, group))
        self._rows_waiting += len(columns[0])
        if self._rows_waiting >= _ROWS_AT_ONCE and self._is_large(totals):
            self._collect(totals)

    def of_columns(self, totals: Counts) -> list[ColumnStatistics] | None:
        if not self._is_large(totals):
            return None
        if self._waiting:
            self._collect(totals)
        return [collector.statistics(totals) for collector in self._collectors]

    def _collect(self, totals: Counts) -> None:
        groups = [group for _, group in self._waiting if group is not None]
        group = np.concatenate(groups) if groups else None

        def collect(at: int) -> None:
            parts, kind = [columns[at] for columns, _ in self._waiting], self._kinds[at]
            values = plain_array(pa.chunked_array(parts))
            self._collectors[at].add(values if kind is None else to_numeric(values, kind), group, totals)

        in_threads(collect, range(len(self._kinds)))
        self._waiting, self._rows_waiting = [], 0

    def _is_large(self, totals: Counts) -> bool:
        return bool(totals.max(initial=0) > rows_wanted(len(totals), self._rules))

"""The one pass in which all the columns of a local table are sampled, for `profile`, `drift` and `monitor`.

It counts each group's rows and missing values exactly. Each row gets a priority, a uniform random number, and each
group keeps its rows of lowest priority (reservoir sampling). If they are asked for, the ends and a hash sample are
collected from every row, in the background.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import is_text, plain_array, to_numeric
from spark_histtest._columns.column_type import (
    ColumnType,
)
from spark_histtest._engines.local.selected import Batch, SelectedBatches
from spark_histtest._results.model import Group
from spark_histtest._stats.arrays import Counts, Floats, Indices
from spark_histtest._stats.sampling.pool import in_threads
from spark_histtest._stats.sampling.tally import split_by_group
from spark_histtest._table.collector import Collector, CollectorOptions, ColumnStatistics
from spark_histtest._table.counts import ColumnCounts, count_missing
from spark_histtest._table.table import LONGEST_LABEL, MAX_GROUPS, SampledColumn, rows_wanted, shortened_label

_BULKY_BYTES = 256  # of an average value: a full sample of such a column would take over 50 MB

_SLACK = 1.5  # a group may grow to this many times its capacity before its surplus rows are dropped

_MOST_BYTES_WAITING = 1 << 27
_ROWS_AT_ONCE = 1 << 19  # smaller batches are joined, since each costs some time for every column and group


def sample_columns(
    rows: SelectedBatches, column_types: Sequence[ColumnType | None], rules: CollectorOptions | None
) -> tuple[list[Group], Iterator[SampledColumn]]:
    """The names of the groups that have rows, in sorted order, and each column's sample. Text has the type None."""
    groups = rows.groups
    rng = np.random.default_rng(rows.selection.seed)
    reservoir = Reservoir()
    totals = np.zeros(MAX_GROUPS, np.int64)  # by group
    counts = [ColumnCounts()] * len(column_types)
    with ThreadPoolExecutor(1) as background:
        statistics = None if rules is None else BackgroundStatistics(column_types, rules, background)
        for batch, group_or_none in rows:
            size = len(batch[0])
            columns = batch[: len(column_types)]
            group = np.zeros(size, np.intp) if group_or_none is None else group_or_none
            totals[: len(groups)] += np.bincount(group, minlength=len(groups))
            for index, column in enumerate(columns):
                counts[index] += count_missing(column, group_or_none, len(groups))
            reservoir.add(list(map(_compacted, columns)), group, rng.random(size), rows_wanted(len(groups), rules))
            if statistics is not None:
                statistics.add(columns, group_or_none, totals[: len(groups)])
        order = [number for number in groups.order() if totals[number]]
        columns, group = reservoir.take_sample(rows_wanted(len(groups), rules))
        statistics_by_column = statistics.finish(totals[: len(groups)]) if statistics else None

    def sampled_column(index: int) -> SampledColumn:
        """The groups are renumbered here, from the order of their appearance to sorted order."""
        column_type, sample = column_types[index], columns[index]
        values = _with_long_labels_shortened(sample) if column_type is None else to_numeric(sample, column_type)
        sorted_group = np.argsort(order)[group] if rows.selection.group_by else None
        column_statistics = statistics_by_column[index].in_order(order) if statistics_by_column else None
        return SampledColumn(rows.paths[index], values, sorted_group, counts[index].rows(order), column_statistics)

    return [groups.name(number) for number in order], map(sampled_column, range(len(column_types)))


def _compacted(column: pa.Array) -> pa.Array:
    """The column with its long labels shortened now if they are bulky. Others wait, as few of them are sampled."""
    is_bulky = is_text(column.type) and column.nbytes > _BULKY_BYTES * len(column)
    return _with_long_labels_shortened(column) if is_bulky else column


def _with_long_labels_shortened(text: pa.Array) -> pa.Array:
    """The text with each value of more than `LONGEST_LABEL` characters replaced by its beginning and a hash."""
    most_bytes = pc.max(pc.binary_length(text)).as_py() or 0  # bytes are quicker to count than characters
    if most_bytes <= LONGEST_LABEL:
        return text
    is_long = pc.greater(pc.utf8_length(text), LONGEST_LABEL).fill_null(False)
    long_labels = text.filter(is_long).dictionary_encode()
    shortened = pa.array(list(map(shortened_label, long_labels.dictionary.to_pylist())), text.type)
    return pc.replace_with_mask(text, is_long, shortened.take(long_labels.indices))


class _KeptRows(NamedTuple):
    """The rows of one batch that are still in the reservoir."""

    columns: list[pa.Array]
    group: Indices  # of each row
    priority: Floats  # of each row

    def below(self, thresholds: Floats) -> _KeptRows:
        """The rows whose priority is below their group's threshold."""
        kept = np.flatnonzero(self.priority < thresholds[self.group])
        if len(kept) == len(self.group):
            return self
        return _KeptRows([column.take(kept) for column in self.columns], self.group[kept], self.priority[kept])


class Reservoir:
    """The rows of lowest priority in each group. `capacity` is the sample size a group, and may fall between calls."""

    def __init__(self) -> None:
        self._chunks: list[_KeptRows] = []
        self._thresholds = np.ones(MAX_GROUPS)  # by group: a row is kept only while its priority is below this

    def add(self, columns: list[pa.Array], group: Indices, priority: Floats, capacity: int) -> None:
        """Offers a batch of rows. Copying rows costs the most, so the thresholds are lowered before any is copied."""
        is_candidate = priority < self._thresholds[group]
        groups = np.concatenate([group[is_candidate], *(chunk.group for chunk in self._chunks)])
        if np.bincount(groups).max(initial=0) > _SLACK * capacity:
            priorities = np.concatenate([priority[is_candidate], *(chunk.priority for chunk in self._chunks)])
            self._lower_thresholds(groups, priorities, capacity)
            self._chunks = [chunk.below(self._thresholds) for chunk in self._chunks]
        self._chunks.append(_KeptRows(columns, group, priority).below(self._thresholds))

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
        self._waiting: list[Batch] = []
        self._rows_waiting = self._bytes_waiting = 0
        self._running: Future[None] | None = None

    def add(self, columns: list[pa.Array], group: Indices | None, totals: Counts) -> None:
        """Takes a batch. `totals` has each group's number of rows so far, with those of this batch."""
        self._waiting.append(Batch(columns, group))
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

    def _collect(self, batches: Sequence[Batch], totals: Counts) -> None:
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

"""The passes in which all the columns of a DataFrame are sampled, for `profile`, `drift` and `monitor`.

One pass counts every column and group, and one samples their rows. Where column statistics are asked for, the first
also finds the ends, and leaves text to a pass that knows from the sample what to look for. Either way a column is read
twice, and only one that may be a key a third time.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from pyspark.sql import DataFrame

from spark_histtest._columns.column_type import (
    Medium,
)
from spark_histtest._engines.spark.aliases import (
    GROUP,
)
from spark_histtest._engines.spark.counting import Counted, TableCounts, count_columns
from spark_histtest._engines.spark.profile.fetching import BYTES_AT_ONCE, fetch_columns, sampling_rates
from spark_histtest._engines.spark.profile.pilot import PilotSummary, summarise_pilot
from spark_histtest._engines.spark.profile.statistics import collect_statistics
from spark_histtest._engines.spark.sampling import batches_to_tables, coalesce_tiny_partitions, sampled
from spark_histtest._engines.spark.selected import SelectedFrame, TableColumn
from spark_histtest._engines.spark.snapshot import one_snapshot
from spark_histtest._engines.spark.streams import Stream, stream
from spark_histtest._results.model import Group
from spark_histtest._table.collector import CollectorOptions, ColumnStatistics
from spark_histtest._table.table import NUMBER_BYTES, SampledColumn, rows_wanted

_WIDE = 30  # columns: Spark's whole-stage code generation covers no wider aggregation, which then counts slowly


def sample_columns(
    selected: SelectedFrame, columns: Sequence[TableColumn], rules: CollectorOptions | None
) -> tuple[list[Group], Iterator[SampledColumn]]:
    """The groups and each column's sample. The rows are counted at once, and sampled when that is first read."""
    seed, group_by = selected.selection.seed, selected.selection.group_by
    frame = one_snapshot(selected.frame, selected.cleanup, is_slow_to_read=selected.medium is Medium.CELLS)
    counts = _count(frame, columns, group_by, rules)
    total = sum(counts.totals)
    if not total:
        return [], iter(())
    frame = selected.with_group_hash(frame)
    rows = sampled(frame, sampling_rates(counts.totals, rules, NUMBER_BYTES), counts.group_hashes, seed)
    rows = rows.select(*(column.for_python for column in columns), *([GROUP] if group_by else []))
    tables = stream(coalesce_tiny_partitions(rows, total), batches_to_tables)
    return counts.groups, _sampled_columns(frame, tables, columns, counts, rules, selected)


def _count(
    frame: DataFrame, columns: Sequence[TableColumn], group_by: Sequence[str], rules: CollectorOptions | None
) -> TableCounts:
    """The counts of every column. With `rules` it finds the ends too, and leaves text for later.

    Of a wide table whose sample will hold every row, only the rows are counted. The sample then shows the rest.
    """
    most_bytes = max((column.most_bytes for column in columns), default=NUMBER_BYTES)
    if rules is not None:
        columns = [column for column in columns if not column.is_text]
    if len(columns) > _WIDE:
        counts = count_columns(frame, [], group_by)
        if max(counts.totals, default=0) <= rows_wanted(len(counts.totals), rules, most_bytes):
            return counts
    if rules is None:
        return count_columns(frame, [Counted(column) for column in columns], group_by)
    return count_columns(frame, [Counted(column, None, rules.missing, True) for column in columns], group_by)


def _sampled_columns(
    frame: DataFrame,
    tables: Stream,
    columns: Sequence[TableColumn],
    counts: TableCounts,
    rules: CollectorOptions | None,
    selected: SelectedFrame,
) -> Iterator[SampledColumn]:
    """Each column's sample, from the stream of sampled `tables`, with its statistics over all of `frame`."""
    if not columns:
        return
    group_count = len(counts.totals)

    def leaves_rows_out(value_bytes: Sequence[float]) -> bool:
        """Whether some column's sample is less than the whole table, given each column's bytes per value."""
        return max(counts.totals) > rows_wanted(group_count, rules, max(value_bytes))

    # The size of text is not known yet, so assume the worst. If that matters, measure it on the executors' sample.
    value_bytes: list[float] = [column.most_bytes for column in columns]
    may_leave_rows_out = leaves_rows_out(value_bytes)
    sampled_rows = np.dot(sampling_rates(counts.totals, rules, NUMBER_BYTES), counts.totals)
    may_need_several_fetches = sampled_rows * sum(value_bytes) > BYTES_AT_ONCE
    pilots: Mapping[int, PilotSummary] = {}
    if may_leave_rows_out or may_need_several_fetches:
        tables = tables.keep(selected.cleanup)
        pilots = summarise_pilot(tables, columns, group_count, rules if may_leave_rows_out else None)
        for number, pilot in pilots.items():
            value_bytes[number] = pilot.value_bytes

    # A sample that is the whole table needs no statistics beside it.
    statistics: Mapping[int, ColumnStatistics] = {}
    if rules is not None and leaves_rows_out(value_bytes):
        counts, statistics = collect_statistics(frame, columns, counts, pilots, selected.medium, rules)

    paths = [column.path for column in columns]
    for number, column_sample in enumerate(
        fetch_columns(tables, paths, value_bytes, counts, rules, selected.selection.seed)
    ):
        yield replace(column_sample, statistics=statistics.get(number))

"""The tester's first pass, which reads every value: it keeps a sample, and finds the true counts and ranges.

The table's first rows give a guess at each column's range. The pass then hands Python the sampled rows and, as
*side rows*, every row that is null or lies outside the guess. All other rows are known to be ordinary, so counts
and ranges come out exact however wrong the guess is. No statistics in the files are consulted.

Where there would be many side rows, or rows have weights, the values are read twice: once to count in the JVM, and once
to sample. Either way the sample stays persisted on the executors.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial, reduce
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_schema

from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.statistics import EXAMPLES, Extent, joined
from spark_histtest._engines.spark.aliases import GROUP_HASH, VALUE, GroupHashes
from spark_histtest._engines.spark.columns import inside_bounds
from spark_histtest._engines.spark.counting import Counted, TableCounts, count_columns
from spark_histtest._engines.spark.internals import attempt, is_connect
from spark_histtest._engines.spark.sampling import RowSample, coalesce_tiny_partitions, sampled
from spark_histtest._engines.spark.selected import TableColumn
from spark_histtest._engines.spark.streams import decode_batches, stream
from spark_histtest._engines.spark.tester.on_executors import PartitionStatistics, SampleKeeper, cells_of
from spark_histtest._stats.sampling.thinning import is_plausible_sample, seed_for
from spark_histtest._table.counts import Rows, count_values
from spark_histtest._table.extremes import Cell
from spark_histtest._table.selection import Selection
from spark_histtest._tester.run.interface import Rates, TableStatistics
from spark_histtest._tester.run.job import CHEAP_ROWS

_MOST_SIDE_ROWS = 0.05  # as a share of all; with more, counting in the JVM costs less than handing them over
_ROWS_FOR_EXAMPLES = 8 * EXAMPLES  # rows to sample at least, for the example values from which a grid is inferred

_ROWS = 1 << 13  # that are read from each place; they fit in one Arrow batch of the default size
_LARGEST_BATCH = 10**5  # rows that the driver takes from a partition; Spark's default is 10,000


class FirstPassResult(NamedTuple):
    """The exact statistics of a table, and what the next pass can reuse."""

    statistics: TableStatistics
    group_hashes: GroupHashes | None  # None if the table is not grouped
    sample: RowSample | None = None  # None if the pass kept no rows for the jobs


@dataclass(frozen=True)
class FirstPass:
    """The first pass over the frame of a `SparkTable`. Its sample stays persisted until `cleanup` closes."""

    frame: DataFrame
    types: Sequence[ColumnType]  # by column
    bounds: Sequence[Bounds | None]  # by column: the user's domain, if there is one
    selection: Selection
    cleanup: ExitStack
    known_rows: int | None = None  # the table's number of rows, if the files' footers give it

    def run(self, choose_rates: Rates) -> FirstPassResult:
        """Count and sample the table. `choose_rates` gives each group's sampling rate, from provisional statistics."""
        # Counting the rows of each group is costly, so it waits until the first rows show that one read will do.
        if self.selection.weight is None and (not self.selection.group_by or self._are_first_rows_typical):
            result = self._sample_with_side_rows(choose_rates)
            if result is not None:
                return result
        return self._count_then_sample(choose_rates)

    def _sample_with_side_rows(self, choose_rates: Rates) -> FirstPassResult | None:
        """The result of reading the values once.

        None where two reads are quicker, or where the size of the sample shows that the count of the rows is wrong.
        """
        sizes = self._count_rows()
        total = sum(sizes.totals)
        guesses: list[Extent | None]
        if self._is_cheap_to_keep_whole(total):
            guesses = [None] * len(self.types)
            is_ordinary = None
            rates = [1.0] * len(sizes.totals)
        elif self._are_first_rows_typical:
            guesses = self._guessed_extents
            is_ordinary = self._is_inside_guess()
            rates = _clipped(choose_rates(self._guessed_statistics(sizes)), _ROWS_FOR_EXAMPLES / total)
        else:
            return None

        rows = sampled(self.frame, rates, sizes.group_hashes, self._seed, is_ordinary)
        from_rows, sample = self._persist_and_summarise(rows, rates, total)
        if from_rows is None or not all(map(is_plausible_sample, from_rows.sample_sizes, sizes.totals, rates)):
            return None
        # The guessed ends are values of the table, so they count. Their examples do not: they are no sample.
        extents = list(map(joined, from_rows.extents, map(_without_examples, guesses)))
        statistics = TableStatistics(sizes.groups, from_rows.table_counts(sizes.totals), extents, rates)
        return FirstPassResult(statistics, sizes.group_hashes, sample)

    def _count_then_sample(self, choose_rates: Rates) -> FirstPassResult:
        """The result of reading the values twice: an aggregation in the JVM, and then a sample if one is needed."""
        weight = self.selection.weight
        statistics, hashes = self._count_in_the_jvm()
        total = sum(rows.total for rows in statistics.rows[0])
        needs_examples = any(column_type.has_open_grid for column_type in self.types)
        if not total:
            return FirstPassResult(statistics, hashes)
        if weight is not None:  # each row stands for many, so the jobs need them all and no sample is kept
            if needs_examples:
                statistics = self._with_sampled_examples(statistics, total)
            return FirstPassResult(statistics, hashes)

        if self._is_cheap_to_keep_whole(total):
            rates = [1.0] * len(statistics.groups)
        elif needs_examples:
            provisional = _with_examples(statistics, self._guessed_extents)
            rates = _clipped(choose_rates(provisional), _ROWS_FOR_EXAMPLES / total)
        else:
            rates = _clipped(choose_rates(statistics), 0.0)
        if not any(rates):
            return FirstPassResult(statistics, hashes)

        rows = sampled(self.frame, rates, hashes, self._seed)
        from_rows, sample = self._persist_and_summarise(rows, rates, total)
        if from_rows is not None:
            statistics = _with_examples(statistics, from_rows.extents)
        return FirstPassResult(replace(statistics, kept=rates), hashes, sample)

    def _with_sampled_examples(self, statistics: TableStatistics, total: int) -> TableStatistics:
        """The statistics of a weighted table, with example values from a small sample that ignores the groups."""
        rates = [min(CHEAP_ROWS / self.frame.count(), 1.0)]
        rows = sampled(self.frame.drop(GROUP_HASH), rates, None, self._seed)
        from_rows, _ = self._persist_and_summarise(rows, rates, total)
        return statistics if from_rows is None else _with_examples(statistics, from_rows.extents)

    def _count_in_the_jvm(self) -> tuple[TableStatistics, GroupHashes | None]:
        columns = [
            Counted(
                TableColumn(number, (alias,), self.frame.schema[alias], self.types[number]),
                self.bounds[number],
                (),
                True,
            )
            for number, alias in enumerate(VALUE.first(len(self.types)))
        ]
        counts = count_columns(self.frame, columns, self.selection.group_by, self.selection.weight)
        extents = list(map(_extent_of_ends, counts.extremes.values(), self.types))
        return TableStatistics(counts.groups, list(counts.row_counts.values()), extents), counts.group_hashes

    def _count_rows(self) -> TableCounts:
        if self.known_rows is None or self.selection.group_by:
            return count_columns(self.frame, [], self.selection.group_by)
        return TableCounts([None], [self.known_rows], None, {}, {})

    def _is_cheap_to_keep_whole(self, total: int) -> bool:
        return total * len(self.types) <= CHEAP_ROWS

    @property
    def _seed(self) -> int:
        return seed_for("first pass", self.selection.seed)

    def _persist_and_summarise(
        self, rows: DataFrame, rates: list[float], total: int
    ) -> tuple[PartitionStatistics | None, RowSample]:
        """Run the Spark job that persists the sampled rows.

        Returns the statistics of all the rows that reached Python, or None if none did, and the sample.
        """
        keeper = SampleKeeper(self.types, self.bounds, len(rates), self._seed)
        tables_and_statistics = stream(coalesce_tiny_partitions(rows, total), keeper).keep(self.cleanup)
        statistics = tables_and_statistics.aggregate(operator.itemgetter(1), operator.add)
        pilot = None if statistics is None else statistics.pilot
        return statistics, RowSample(tables_and_statistics, rates, pilot)

    @cached_property
    def _first_rows(self) -> FirstRows:
        return first_rows(self.frame.select(*VALUE.first(len(self.types))))

    def _extents_of(self, rows: pa.Table) -> list[Extent | None]:
        """Each column's range among some rows on the driver."""
        columns = enumerate(zip(self.types, self.bounds, strict=True))
        return [
            count_values(cells_of(rows, index), column_type, bounds).extent for index, (column_type, bounds) in columns
        ]

    @cached_property
    def _guessed_extents(self) -> list[Extent | None]:
        return self._extents_of(self._first_rows.start)

    def _guessed_statistics(self, sizes: TableCounts) -> TableStatistics:
        """The statistics that the table would have if every row were valid and inside the guessed ranges."""
        guesses = self._guessed_extents
        row_counts = [[Rows(total) for total in sizes.totals]] * len(guesses)
        pilot = [] if sizes.group_hashes else [column.combine_chunks() for column in self._first_rows.start.columns]
        return TableStatistics(sizes.groups, row_counts, guesses, pilot=pilot)

    @cached_property
    def _are_first_rows_typical(self) -> bool:
        """Whether the range of the first rows seems to hold nearly all rows, so that side rows will be few."""
        start, middle = self._first_rows
        half = len(start) // 2
        first_half, second_half = start.slice(0, half), start.slice(half)
        if not self._are_mostly_inside(second_half, self._extents_of(first_half)):
            return False  # as in a table that is sorted by the column
        # This fails in a table that is partitioned by the column.
        return middle is None or self._are_mostly_inside(middle, self._guessed_extents)

    def _are_mostly_inside(self, table: pa.Table, extents: Sequence[Extent | None]) -> bool:
        """Whether few of these rows would be side rows, if the extents were the guess."""
        side_rows = 0
        for index, extent in enumerate(extents):
            if extent is None:
                return False
            (rows,) = count_values(cells_of(table, index), self.types[index], _as_bounds(extent)).rows([0])
            side_rows += rows.total - rows.inside
        return side_rows <= _MOST_SIDE_ROWS * len(table)

    def _is_inside_guess(self) -> Column:
        """The condition that a row is ordinary: every value is present, and inside its column's guessed range."""
        conditions = []
        for index, extent in enumerate(self._guessed_extents):
            assert extent is not None
            alias, column_type = VALUE.at(index), self.types[index]
            if column_type.is_float:  # without the room for rounding that a user's bounds get
                conditions.append(F.col(alias).between(extent.low, extent.high))
            else:
                data_type = self.frame.schema[alias].dataType
                conditions.append(inside_bounds(F.col(alias), column_type, data_type, _as_bounds(extent)))
        return F.coalesce(reduce(operator.and_, conditions), F.lit(False))


def _clipped(rates: Sequence[float], least: float) -> list[float]:
    """The sampling rates, raised to `least` and capped at 1."""
    return [min(max(rate, least), 1.0) for rate in rates]


def _with_examples(statistics: TableStatistics, extents: Sequence[Extent | None]) -> TableStatistics:
    """The statistics with the example values of these extents, which an aggregation in the JVM does not collect."""
    return replace(statistics, extents=list(map(joined, statistics.extents, extents)))


def _extent_of_ends(cells: Sequence[Cell], column_type: ColumnType) -> Extent | None:
    """The range over all groups, from each one's ends. Spark gives a decimal as such, and not as its key."""
    ends = [cell.content for cell in cells]
    if column_type.units.kind == "decimal":
        ends = [Fraction(end) * 10**column_type.units.scale for end in ends]
    number = float if column_type.is_float else int
    return Extent(number(min(ends)), number(max(ends)), np.empty(0)) if ends else None


def _without_examples(extent: Extent | None) -> Extent | None:
    return None if extent is None else replace(extent, examples=np.empty(0))


def _as_bounds(extent: Extent) -> Bounds:
    return Fraction(extent.low), Fraction(extent.high)


class FirstRows(NamedTuple):
    """The first rows of a table and, where Spark allows, those of its middle partition."""

    start: pa.Table  # the same rows, whether Spark's internal calls or `limit` read them
    middle: pa.Table | None  # these differ from the start in a table that is laid out by the column


def first_rows(frame: DataFrame) -> FirstRows:
    """Up to `_ROWS` rows from each of the two places."""
    by_partition = None
    if not is_connect(frame):
        by_partition = attempt(
            "read chosen partitions",
            partial(_read_two_partitions, frame),
            "only the table's first rows are looked at",
            lambda: None,
        )
    if by_partition is None:
        return FirstRows(_read_by_limit(frame), None)
    if len(by_partition.start) != _ROWS:  # the first partition is short, and `limit` reads on into the next
        return FirstRows(_read_by_limit(frame), by_partition.middle)
    return by_partition


def _read_two_partitions(frame: DataFrame) -> FirstRows | None:
    """The first Arrow batch of the first partition and of the middle one, read by two concurrent Spark jobs.

    None if there is only one partition, or if the session's batches are too small or too large for this.
    """
    spark = frame.sparkSession
    schema = to_arrow_schema(frame.schema)
    batch_rows = int(spark.conf.get("spark.sql.execution.arrow.maxRecordsPerBatch") or 0)
    if not _ROWS <= batch_rows <= _LARGEST_BATCH:
        return None
    batches = frame._jdf.toArrowBatchRdd()
    jvm = spark._jvm
    assert jvm is not None
    partitions = batches.getNumPartitions()
    if partitions < 2:
        return None
    prune = jvm.org.apache.spark.rdd.PartitionPruningRDD.create

    def start_reading(partition: int) -> Any:
        is_chosen = jvm.PythonUtils.toSeq([partition]).toSet()  # a Scala set is also a predicate
        return prune(batches, is_chosen).toJavaRDD().takeAsync(1)

    def wait_for_rows(future: Any) -> pa.Table:
        return pa.Table.from_batches(decode_batches(future.get(), schema), schema).slice(0, _ROWS)

    start, middle = start_reading(0), start_reading(partitions // 2)
    return FirstRows(wait_for_rows(start), wait_for_rows(middle))


def _read_by_limit(frame: DataFrame) -> pa.Table:
    rows = frame.limit(_ROWS).collect()
    columns = {}
    for index, field in enumerate(to_arrow_schema(frame.schema)):
        columns[field.name] = pa.array([row[index] for row in rows], field.type)
    return pa.table(columns)

"""The tester's first pass, which reads every value: it keeps a sample, and finds the true counts and ranges.

The table's first rows give a guess at each column's range. The pass then hands Python the sampled rows and, as
*side rows*, every row that is null or lies outside the guess. All other rows are known to be ordinary, so counts
and ranges come out exact however wrong the guess is. No statistics in the files are consulted.

Where there would be many side rows, or rows have weights, the values are read twice: once to count in the JVM, and
once to sample. Either way `FirstPass.run` returns the table statistics and the sample, persisted on the executors.
"""

from __future__ import annotations

import operator
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.selection import Selection
from spark_histtest._columns.statistics import EXAMPLES, Extent, Rows, joined, rows_and_extent
from spark_histtest._engines.spark.aliases import GROUP_HASH, VALUE, GroupHashes
from spark_histtest._engines.spark.bounds import inside_bounds
from spark_histtest._engines.spark.counting import count_all
from spark_histtest._engines.spark.first_rows import FirstRows, first_rows
from spark_histtest._engines.spark.groups import GroupSizes, count_rows
from spark_histtest._engines.spark.partition_statistics import PartitionStatistics, SampleKeeper, cells_of
from spark_histtest._engines.spark.sampling import RowSample, coalesce_tiny_partitions, sampled
from spark_histtest._engines.spark.streams import stream
from spark_histtest._stats.sampling.thinning import is_plausible_sample
from spark_histtest._stats.seeds import seed_for
from spark_histtest._tester.run.interface import Rates, TableStatistics
from spark_histtest._tester.run.job import CHEAP_ROWS

_MOST_SIDE_ROWS = 0.05  # as a share of all; with more, counting in the JVM costs less than handing them over
_ROWS_FOR_EXAMPLES = 8 * EXAMPLES  # rows to sample at least, for the example values from which a grid is inferred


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
        if self.selection.weight is None and (not self.selection.groups or self._are_first_rows_typical):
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

        rows = sampled(self.frame, rates, sizes.hashes, self._seed, is_ordinary)
        from_rows, sample = self._persist_and_summarise(rows, rates, total)
        if from_rows is None or not all(map(is_plausible_sample, from_rows.sample_sizes, sizes.totals, rates)):
            return None
        # The guessed ends are values of the table, so they count. Their examples do not: they are no sample.
        extents = list(map(joined, from_rows.extents, map(_without_examples, guesses)))
        statistics = TableStatistics(sizes.groups, from_rows.table_counts(sizes.totals), extents, rates)
        return FirstPassResult(statistics, sizes.hashes, sample)

    def _count_then_sample(self, choose_rates: Rates) -> FirstPassResult:
        """The result of reading the values twice: an aggregation in the JVM, and then a sample if one is needed."""
        weight = self.selection.weight
        statistics, hashes = count_all(self.frame, self.types, self.bounds, self.selection.groups, weight)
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

    def _count_rows(self) -> GroupSizes:
        if self.known_rows is None or self.selection.groups:
            return count_rows(self.frame, self.selection.groups)
        return GroupSizes([None], [self.known_rows], None)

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
        extents = []
        for index, (column_type, bounds) in enumerate(zip(self.types, self.bounds, strict=True)):
            _, extent = rows_and_extent(cells_of(rows, index), column_type, bounds)
            extents.append(extent)
        return extents

    @cached_property
    def _guessed_extents(self) -> list[Extent | None]:
        return self._extents_of(self._first_rows.start)

    def _guessed_statistics(self, sizes: GroupSizes) -> TableStatistics:
        """The statistics that the table would have if every row were valid and inside the guessed ranges."""
        guesses = self._guessed_extents
        row_counts = [[Rows(total) for total in sizes.totals]] * len(guesses)
        pilot = [] if sizes.hashes else [column.combine_chunks() for column in self._first_rows.start.columns]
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
            rows, _ = rows_and_extent(cells_of(table, index), self.types[index], _as_bounds(extent))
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


def _without_examples(extent: Extent | None) -> Extent | None:
    return None if extent is None else replace(extent, examples=np.empty(0))


def _as_bounds(extent: Extent) -> Bounds:
    return Fraction(extent.low), Fraction(extent.high)

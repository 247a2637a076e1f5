"""The pass that reads every value: it keeps a sample, and finds the true counts and ranges.

The table's first rows give a guess at each column's range. The pass then hands Python the sampled rows and, as
*side rows*, every row that is null or lies outside the guess. All other rows are known to be ordinary, so counts
and ranges come out exact however wrong the guess is. No statistics in the files are consulted.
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
from spark_histtest._engines.spark.counting import count_all, count_rows, inside_bounds
from spark_histtest._engines.spark.first_rows import FirstRows, first_rows
from spark_histtest._engines.spark.partition_statistics import PartitionStatistics, SampleKeeper, cells_of
from spark_histtest._engines.spark.sampling import KeptRows, sampled, without_tiny_partitions
from spark_histtest._engines.spark.streams import stream
from spark_histtest._engines.spark.working import GROUP_HASH, VALUE, Hashes
from spark_histtest._results.model import Group
from spark_histtest._stats.sampling.pool import is_plausible_sample
from spark_histtest._stats.seeds import seed_for
from spark_histtest._tester.run.interface import Rates, TableStatistics
from spark_histtest._tester.run.job import CHEAP_ROWS

_MOST_SIDE_ROWS = 0.05  # as a share of all; with more, counting in the JVM costs less than handing them over
_ROWS_FOR_EXAMPLES = 8 * EXAMPLES


class Found(NamedTuple):
    statistics: TableStatistics
    keys: Hashes | None  # of the groups
    kept: KeptRows | None = None


@dataclass(frozen=True)
class FirstPass:
    """The frame is a `SparkTable`'s."""

    frame: DataFrame
    types: Sequence[ColumnType]
    bounds: Sequence[Bounds | None]
    selection: Selection
    cleanup: ExitStack
    rows: int | None = None  # if the files' footers have told

    def run(self, rates: Rates) -> Found:
        # To count groups is costly, so it waits until the first rows have shown that it will be enough.
        may_do = self.selection.weight is None and (not self.selection.groups or self._is_typical)
        return (self._with_side_rows(rates) if may_do else None) or self._with_counts(rates)

    def _with_side_rows(self, rates: Rates) -> Found | None:
        """Reads the values once. None where the plain way is quicker, or the count of the rows was misled."""
        groups, totals, keys = self._count_rows()
        wanted, ordinary = [1.0] * len(totals), None
        guess: list[Extent | None] = [None] * len(self.types)
        if sum(totals) * len(self.types) > CHEAP_ROWS:
            if not self._is_typical:
                return None
            guess, ordinary = self._guess, self._is_ordinary()
            start = [] if keys else [each.combine_chunks() for each in self._first_rows.start.columns]
            wanted = rates(
                TableStatistics(groups, [[Rows(total) for total in totals]] * len(guess), guess, pilot=start)
            )
            wanted = [min(max(rate, _ROWS_FOR_EXAMPLES / sum(totals)), 1.0) for rate in wanted]
        seen, kept = self._take(sampled(self.frame, wanted, keys, self._seed, ordinary), wanted, sum(totals))
        if seen is None or not all(map(is_plausible_sample, seen.sampled, totals, wanted)):
            return None
        extents = [
            joined(found, guessed and replace(guessed, examples=np.empty(0)))
            for found, guessed in zip(seen.extents, guess, strict=True)
        ]
        return Found(TableStatistics(groups, seen.rows(totals), extents, wanted), keys, kept)

    def _count_rows(self) -> tuple[list[Group], list[int], Hashes | None]:
        if self.rows is None or self.selection.groups:
            return count_rows(self.frame, self.selection.groups)
        return [None], [self.rows], None

    def _with_counts(self, rates: Rates) -> Found:
        """The plain way, which reads the values twice: count in the JVM, then sample."""
        weight = self.selection.weight
        statistics, keys = count_all(self.frame, self.types, self.bounds, self.selection.groups, weight)
        total = sum(rows.total for rows in statistics.rows[0])
        open_grids = any(kind.has_open_grid for kind in self.types)
        if not total or (weight is not None and not open_grids):
            return Found(statistics, keys)
        if weight is not None:  # each row stands for many, so the jobs need them all: this pass is for the examples
            rate = min(CHEAP_ROWS / self.frame.count(), 1.0)
            seen, _ = self._take(sampled(self.frame.drop(GROUP_HASH), [rate], None, self._seed), [rate], total)
            return Found(_with_examples(statistics, seen.extents if seen else ()), keys)
        wanted = [1.0] * len(statistics.groups)
        if total * len(self.types) > CHEAP_ROWS:
            wanted = rates(_with_examples(statistics, self._guess if open_grids else ()))
            wanted = [min(max(rate, _ROWS_FOR_EXAMPLES / total if open_grids else 0.0), 1.0) for rate in wanted]
        if not any(wanted):
            return Found(statistics, keys)
        seen, kept = self._take(sampled(self.frame, wanted, keys, self._seed), wanted, total)
        return Found(replace(_with_examples(statistics, seen.extents if seen else ()), kept=wanted), keys, kept)

    @property
    def _seed(self) -> int:
        return seed_for("first pass", self.selection.seed)

    def _take(self, rows: DataFrame, rates: list[float], total: int) -> tuple[PartitionStatistics | None, KeptRows]:
        keeper = SampleKeeper(self.types, self.bounds, len(rates), self._seed)
        tables = stream(without_tiny_partitions(rows, total), keeper).keep(self.cleanup)
        seen = tables.aggregate(operator.itemgetter(1), operator.add)
        return seen, KeptRows(tables, rates, seen.pilot if seen else None)

    @cached_property
    def _first_rows(self) -> FirstRows:
        return first_rows(self.frame.select(*VALUE.first(len(self.types))))

    def _extents(self, rows: pa.Table) -> list[Extent | None]:
        columns = enumerate(zip(self.types, self.bounds, strict=True))
        return [rows_and_extent(cells_of(rows, index), kind, ends)[1] for index, (kind, ends) in columns]

    @cached_property
    def _guess(self) -> list[Extent | None]:
        return self._extents(self._first_rows.start)

    @cached_property
    def _is_typical(self) -> bool:
        """Sorted tables fail the first test, and those that are partitioned by the column the second."""
        start, elsewhere = self._first_rows
        half = len(start) // 2
        return self._are_mostly_inside(start.slice(half), self._extents(start.slice(0, half))) and (
            elsewhere is None or self._are_mostly_inside(elsewhere, self._guess)
        )

    def _are_mostly_inside(self, table: pa.Table, extents: Sequence[Extent | None]) -> bool:
        side_rows = 0
        for index, extent in enumerate(extents):
            if extent is None:
                return False
            rows, _ = rows_and_extent(cells_of(table, index), self.types[index], _bounds(extent))
            side_rows += rows.total - rows.inside
        return side_rows <= _MOST_SIDE_ROWS * len(table)

    def _is_ordinary(self) -> Column:
        tests = []
        for index, extent in enumerate(self._guess):
            assert extent is not None
            name, kind = VALUE.at(index), self.types[index]
            if kind.is_float:  # without the room for rounding that a user's bounds get
                tests.append(F.col(name).between(extent.low, extent.high))
            else:
                tests.append(inside_bounds(F.col(name), kind, self.frame.schema[name].dataType, _bounds(extent)))
        return F.coalesce(reduce(operator.and_, tests), F.lit(False))


def _with_examples(statistics: TableStatistics, extents: Sequence[Extent | None]) -> TableStatistics:
    return replace(statistics, extents=list(map(joined, statistics.extents, extents))) if extents else statistics


def _bounds(extent: Extent) -> Bounds:
    return Fraction(extent.low), Fraction(extent.high)

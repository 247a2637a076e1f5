"""The executors' side of the tester's first pass.

The JVM hands Python the sampled rows and the *side rows*, which are null or outside a column's guessed range (see
`first_pass.py`). `SampleKeeper` turns a partition's Arrow batches into pairs: a table of the sampled rows alone, and
the `PartitionStatistics` of all the rows. The driver adds those statistics up.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.statistics import Cells, Extent, Rows, joined, rows_and_extent_by_group
from spark_histtest._engines.spark.aliases import GROUP, IS_MISSING, IS_SAMPLED, VALUE, WEIGHT
from spark_histtest._engines.spark.sampling import PILOT_RATE, batches_to_tables, optional_column
from spark_histtest._stats.arrays import Counts
from spark_histtest._stats.sampling.thinning import kept_rows


@dataclass(frozen=True, eq=False)
class PartitionStatistics:
    """The counts and ranges of some rows that reached Python. `+` merges those of two sets of rows."""

    sample_sizes: Counts  # by group: the sampled rows, without side rows
    counts: Counts  # by column and by group: the fields of `Rows`
    extents: list[Extent | None]  # by column
    pilot: pa.Table  # the pilot sample: a share PILOT_RATE of the sampled rows

    def __add__(self, other: PartitionStatistics) -> PartitionStatistics:
        return PartitionStatistics(
            self.sample_sizes + other.sample_sizes,
            self.counts + other.counts,
            list(map(joined, self.extents, other.extents)),
            pa.concat_tables([self.pilot, other.pilot]).combine_chunks(),
        )

    def table_counts(self, totals: Sequence[int]) -> list[list[Rows]]:
        """The whole table's counts by column and by group, given each group's total of rows.

        Every row that did not reach Python is valid and in bounds, so only the totals need replacing.
        """
        return [
            [Rows(total, *unusable_rows) for total, (_, *unusable_rows) in zip(totals, by_group, strict=True)]
            for by_group in self.counts.tolist()
        ]


@dataclass(frozen=True)
class SampleKeeper:
    """The function that an executor applies to a partition. Side rows are counted, and not kept."""

    types: Sequence[ColumnType]
    bounds: Sequence[Bounds | None]
    group_count: int
    seed: int

    def __call__(self, batches: Iterator[pa.RecordBatch]) -> Iterator[tuple[pa.Table, PartitionStatistics]]:
        return map(self._sample_and_statistics, batches_to_tables(batches))

    def _sample_and_statistics(self, table: pa.Table) -> tuple[pa.Table, PartitionStatistics]:
        weights = optional_column(table, WEIGHT)
        group = optional_column(table, GROUP)
        counts, extents = [], []
        for index, (column_type, bounds) in enumerate(zip(self.types, self.bounds, strict=True)):
            column_counts, extent = rows_and_extent_by_group(
                cells_of(table, index), column_type, bounds, weights, group, self.group_count
            )
            counts.append(column_counts)
            extents.append(extent)

        sample = _without_side_rows(table).combine_chunks()
        sizes = np.array([len(sample)]) if group is None else np.bincount(sample[GROUP], minlength=self.group_count)
        rng = np.random.default_rng([self.seed, len(sample)])
        pilot = sample.take(kept_rows(len(sample), PILOT_RATE, rng))
        return sample, PartitionStatistics(sizes, np.array(counts), extents, pilot)


def _without_side_rows(table: pa.Table) -> pa.Table:
    if IS_SAMPLED not in table.column_names:
        return table
    return table.filter(table[IS_SAMPLED]).drop([IS_SAMPLED])


def cells_of(table: pa.Table, index: int) -> Cells:
    """The values of one tested column, with the flags of those that are declared missing."""
    return Cells(table[VALUE.at(index)].combine_chunks(), optional_column(table, IS_MISSING.at(index)))

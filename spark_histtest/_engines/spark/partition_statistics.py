"""What Python learns from the rows that the first pass hands over, beside keeping the sampled ones."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.statistics import Cells, Extent, Rows, joined, rows_and_extent_by_group
from spark_histtest._engines.spark.sampling import PILOT_RATE, in_tables, optional_column
from spark_histtest._engines.spark.working import GROUP, IS_MISSING, IS_SAMPLED, VALUE, WEIGHT
from spark_histtest._stats.arrays import Counts
from spark_histtest._stats.sampling.pool import kept_rows


@dataclass(frozen=True, eq=False)
class PartitionStatistics:
    sampled: Counts  # by group
    counts: Counts  # by column and by group, the fields of `Rows`
    extents: list[Extent | None]  # by column
    pilot: pa.Table

    def __add__(self, other: PartitionStatistics) -> PartitionStatistics:
        return PartitionStatistics(
            self.sampled + other.sampled,
            self.counts + other.counts,
            list(map(joined, self.extents, other.extents)),
            pa.concat_tables([self.pilot, other.pilot]).combine_chunks(),
        )

    def rows(self, totals: Sequence[int]) -> list[list[Rows]]:
        """By column and by group, if all the rows that were not seen are ordinary."""
        return [
            [Rows(total, *left_out) for total, (_, *left_out) in zip(totals, column, strict=True)]
            for column in self.counts.tolist()
        ]


@dataclass(frozen=True)
class SampleKeeper:
    """On the executors: tables of sampled rows, with their statistics. Side rows are counted, and not kept."""

    types: Sequence[ColumnType]
    bounds: Sequence[Bounds | None]
    groups: int
    seed: int

    def __call__(self, batches: Iterator[pa.RecordBatch]) -> Iterator[tuple[pa.Table, PartitionStatistics]]:
        return map(self._read, in_tables(batches))

    def _read(self, table: pa.Table) -> tuple[pa.Table, PartitionStatistics]:
        weights, group = optional_column(table, WEIGHT), optional_column(table, GROUP)
        parts = [
            rows_and_extent_by_group(cells_of(table, index), kind, ends, weights, group, self.groups)
            for index, (kind, ends) in enumerate(zip(self.types, self.bounds, strict=True))
        ]
        kept = table.filter(table[IS_SAMPLED]).drop([IS_SAMPLED]) if IS_SAMPLED in table.column_names else table
        kept = kept.combine_chunks()
        sampled = np.array([len(kept)]) if group is None else np.bincount(kept[GROUP], minlength=self.groups)
        pilot = kept.take(kept_rows(len(kept), PILOT_RATE, np.random.default_rng([self.seed, len(kept)])))
        return kept, PartitionStatistics(
            sampled, np.array([counts for counts, _ in parts]), [extent for _, extent in parts], pilot
        )


def cells_of(table: pa.Table, index: int) -> Cells:
    return Cells(table[VALUE.at(index)].combine_chunks(), optional_column(table, IS_MISSING.at(index)))

"""The executors' side of the tester's passes: they summarise the shared sample, and thin it for each job.

The JVM hands Python the sampled rows and the *side rows*, which are null or outside a column's guessed range. All are
counted, and only the sampled ones are kept.

The JVM samples each group once, at a rate that is enough for all of its columns. Each row is then kept with the
probability that brings it down to its job's own rate.
"""

from __future__ import annotations

import operator
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.statistics import Cells, Extent
from spark_histtest._engines.spark.aliases import GROUP, IS_MISSING, IS_SAMPLED, VALUE, WEIGHT
from spark_histtest._engines.spark.sampling import PILOT_RATE, batches_to_tables, optional_column
from spark_histtest._engines.spark.streams import Pairs
from spark_histtest._stats.arrays import Counts, Floats, Indices, Integers
from spark_histtest._stats.sampling.thinning import kept_rows, thin
from spark_histtest._table.counts import ColumnCounts, Rows, count_values
from spark_histtest._tester.run.job import Job


@dataclass(frozen=True, eq=False)
class PartitionStatistics:
    """The counts and ranges of some rows that reached Python. `+` merges those of two sets of rows."""

    sample_sizes: Counts  # by group: the sampled rows, without side rows
    counts: list[ColumnCounts]  # by column
    pilot: pa.Table  # the pilot sample: a share PILOT_RATE of the sampled rows

    def __add__(self, other: PartitionStatistics) -> PartitionStatistics:
        return PartitionStatistics(
            self.sample_sizes + other.sample_sizes,
            list(map(operator.add, self.counts, other.counts)),
            pa.concat_tables([self.pilot, other.pilot]).combine_chunks(),
        )

    @property
    def extents(self) -> list[Extent | None]:
        return [column.extent for column in self.counts]

    def table_counts(self, totals: Sequence[int]) -> list[list[Rows]]:
        """The whole table's counts by column and by group, given each group's total of rows.

        Every row that did not reach Python is valid and in bounds, so only the totals need replacing.
        """
        groups = range(len(totals))
        return [
            [replace(rows, total=totals[group]) for group, rows in enumerate(column.rows(groups))]
            for column in self.counts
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
        counts = [
            count_values(cells_of(table, index), column_type, bounds, weights, group, self.group_count)
            for index, (column_type, bounds) in enumerate(zip(self.types, self.bounds, strict=True))
        ]

        sample = _without_side_rows(table).combine_chunks()
        sizes = np.array([len(sample)]) if group is None else np.bincount(sample[GROUP], minlength=self.group_count)
        rng = np.random.default_rng([self.seed, len(sample)])
        pilot = sample.take(kept_rows(len(sample), PILOT_RATE, rng))
        return sample, PartitionStatistics(sizes, counts, pilot)


def _without_side_rows(table: pa.Table) -> pa.Table:
    if IS_SAMPLED not in table.column_names:
        return table
    return table.filter(table[IS_SAMPLED]).drop([IS_SAMPLED])


def cells_of(table: pa.Table, index: int) -> Cells:
    """The values of one tested column, with the flags of those that are declared missing."""
    return Cells(table[VALUE.at(index)].combine_chunks(), optional_column(table, IS_MISSING.at(index)))


class JobRows(NamedTuple):
    """Sampled rows of one column, with the job that each belongs to."""

    jobs: Integers | int  # each row's job number, or one number if they all have the same
    values: Integers  # offsets, in the narrowest type that holds them
    weights: Counts | None  # None where each entry is one row

    def take(self, rows: Indices | slice) -> JobRows:
        jobs = self.jobs if isinstance(self.jobs, int) else self.jobs[rows]
        weights = None if self.weights is None else self.weights[rows]
        return JobRows(jobs, self.values[rows], weights)


class _ColumnPlan(NamedTuple):
    """How one column is mapped to offsets and thinned."""

    mapper: Mapper
    offset_type: np.dtype[np.generic]
    jobs: Integers  # by group: the number of its job
    shares: Floats  # by group: the share of the sampled rows that its job takes; 0 if it has no job


@dataclass(frozen=True)
class JobSampler:
    """The step of a `Stream` that turns tables of sampled rows into `JobRows`."""

    plans: dict[int, _ColumnPlan]  # by the index of the column
    seed: int

    @classmethod
    def of(
        cls, jobs: Mapping[int, Job], mappers: Mapping[int, Mapper], sample_rates: Sequence[float], seed: int
    ) -> JobSampler:
        """The sampler for these jobs. `sample_rates` has the rate at which the JVM has sampled each group already."""
        group_count = len(sample_rates)
        plans: dict[int, _ColumnPlan] = {}
        for number, job in jobs.items():
            if job.column not in plans:
                plans[job.column] = _ColumnPlan(
                    mapper=mappers[job.column],
                    offset_type=np.min_scalar_type(job.subject.size - 1),
                    jobs=np.zeros(group_count, np.min_scalar_type(max(jobs))),
                    shares=np.zeros(group_count),
                )
            plans[job.column].jobs[job.group] = number
            plans[job.column].shares[job.group] = job.rate / sample_rates[job.group]
        return cls(plans, seed)

    def __call__(self, tables: Pairs) -> Pairs:
        for key, table in tables:
            rng = np.random.default_rng([self.seed, key])  # a task that is run again draws the same rows
            for index, plan in self.plans.items():
                rows = _thin_column(table, index, plan, rng)
                if len(rows.values):
                    yield 0, rows  # a stream holds (shuffle key, item) pairs, and these rows need no shuffle key yet


def _thin_column(table: pa.Table, index: int, plan: _ColumnPlan, rng: np.random.Generator) -> JobRows:
    """The rows of one column that its jobs take from one table."""
    offsets, valid_rows = plan.mapper(table[VALUE.at(index)].combine_chunks())
    offsets = offsets.astype(plan.offset_type, copy=False)
    group = optional_column(table, GROUP)
    weights = optional_column(table, WEIGHT)

    jobs: Integers | int
    if group is None:
        jobs, shares = int(plan.jobs[0]), plan.shares[0]
    else:
        jobs, shares = plan.jobs[group[valid_rows]], plan.shares[group[valid_rows]]

    if weights is not None:  # a weight of w stands for w rows, and each of those is kept or not by itself
        weights = rng.binomial(weights[valid_rows], shares)
        return JobRows(jobs, offsets, weights).take(np.flatnonzero(weights))
    if group is None:
        offsets, _ = thin(offsets, None, shares, rng)
        return JobRows(jobs, offsets, None)
    is_kept = rng.random(len(offsets)) < shares
    return JobRows(jobs, offsets, None).take(np.flatnonzero(is_kept))

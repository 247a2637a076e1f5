"""Thinning the shared sample of rows to the sample that each job needs. This runs on the executors.

The JVM samples each group once, at a rate that is enough for all of its columns. A `JobSampler` takes Arrow tables of
those rows, maps each column's values to offsets, and keeps each row with the probability that brings it down to its
job's own rate. It yields one `JobRows` for each table and column.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_histtest._columns.mapping import Mapper
from spark_histtest._engines.spark.aliases import GROUP, VALUE, WEIGHT
from spark_histtest._engines.spark.sampling import optional_column
from spark_histtest._engines.spark.streams import Pairs
from spark_histtest._stats.arrays import Counts, Floats, Indices, Integers
from spark_histtest._stats.sampling.thinning import thin
from spark_histtest._tester.run.job import Job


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

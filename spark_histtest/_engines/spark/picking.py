"""On the executors: from tables of kept rows to the offsets that each job takes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from spark_histtest._columns.mapping import Mapper
from spark_histtest._engines.spark.sampling import optional_column
from spark_histtest._engines.spark.streams import Pairs
from spark_histtest._engines.spark.working import GROUP, VALUE, WEIGHT
from spark_histtest._stats.arrays import Counts, Floats, Indices, Integers
from spark_histtest._stats.sampling.pool import thin
from spark_histtest._tester.run.job import Job


class Picked(NamedTuple):
    """Rows of one column. `jobs` has each row's job, or is the one job of them all."""

    jobs: Integers | int
    values: Integers  # offsets, in the narrowest type that holds them
    weights: Counts | None

    def at(self, rows: Indices | slice) -> Picked:
        jobs = self.jobs if isinstance(self.jobs, int) else self.jobs[rows]
        return Picked(jobs, self.values[rows], None if self.weights is None else self.weights[rows])


class _Column(NamedTuple):
    mapper: Mapper
    offset_type: np.dtype[np.generic]
    jobs: Integers  # by group
    shares: Floats  # by group: of the kept rows, what its job takes; 0 if it has none


@dataclass(frozen=True)
class Picker:
    columns: dict[int, _Column]
    seed: int

    @classmethod
    def of(cls, jobs: Mapping[int, Job], mappers: Mapping[int, Mapper], kept: Sequence[float], seed: int) -> Picker:
        """`kept` has the rate at which the JVM has sampled each group already."""
        columns: dict[int, _Column] = {}
        for number, job in jobs.items():
            if job.column not in columns:
                numbers = np.zeros(len(kept), np.min_scalar_type(max(jobs)))
                narrow = np.min_scalar_type(job.subject.size - 1)
                columns[job.column] = _Column(mappers[job.column], narrow, numbers, np.zeros(len(kept)))
            columns[job.column].jobs[job.group] = number
            columns[job.column].shares[job.group] = job.rate / kept[job.group]
        return cls(columns, seed)

    def __call__(self, tables: Pairs) -> Pairs:
        for key, table in tables:
            rng = np.random.default_rng([self.seed, key])
            for index, column in self.columns.items():
                picked = _pick(table, index, column, rng)
                if len(picked.values):
                    yield 0, picked


def _pick(table: pa.Table, index: int, column: _Column, rng: np.random.Generator) -> Picked:
    values, counted = column.mapper(table[VALUE.at(index)].combine_chunks())
    group, weights = (optional_column(table, name) for name in (GROUP, WEIGHT))
    narrow = values.astype(column.offset_type, copy=False)
    if group is None and weights is None:
        return Picked(int(column.jobs[0]), thin(narrow, None, column.shares[0], rng)[0], None)
    jobs = int(column.jobs[0]) if group is None else column.jobs[group[counted]]
    shares = column.shares[0 if group is None else group[counted]]
    if weights is None:
        return Picked(jobs, narrow, None).at(np.flatnonzero(rng.random(len(values)) < shares))
    weights = rng.binomial(weights[counted], shares)
    return Picked(jobs, narrow, weights).at(np.flatnonzero(weights))

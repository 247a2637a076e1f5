"""Range partitioning for a large job: choosing the ranges of values that become its blocks.

As in Spark's `RangePartitioner`, the bounds are quantiles of a few *candidates* that are taken from the sample.
`even_ranges` takes the candidates, and returns the offset at which each block starts.

Any ranges give right answers; these give blocks of even size. The tester's draws depend on the blocks, so the ranges
must not depend on how many executors happen to be alive.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping

import numpy as np

from spark_histtest._engines.spark.runs import BLOCK_ROWS, Run
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import ONE, Axis, refine
from spark_histtest._tester.run.job import Job

CANDIDATES_PER_BLOCK = 32  # where they are taken from sorted runs, and not from the pilot sample
_BLOCK_MULTIPLE = 8  # the number of blocks is a multiple of this, so that 2, 4 or 8 cores have equal work
_POOL_SLACK = 1.1  # a pool is a little larger than the rows that its job asks for
_CHECKSUM_STRIDE = 97  # a run's checksum adds up only one value in this many, to be cheap

Candidates = list[tuple[int, Offsets]]  # a job's number with some of its candidates; a job may have many entries


def is_one_block(job: Job) -> bool:
    """Whether the job's sample fits in a single block."""
    return job.expected_rows <= _POOL_SLACK * BLOCK_ROWS


def block_rows(job: Job) -> float:
    """The number of rows that each block of a job should hold. If every row is counted, of distinct values."""
    blocks = _BLOCK_MULTIPLE * math.ceil(job.expected_rows / BLOCK_ROWS / _BLOCK_MULTIPLE)
    return job.expected_rows / blocks


def systematic_sample(strides: Mapping[int, int], exact_jobs: Collection[int], run: Run) -> Candidates:
    """A systematic sample of a sorted run: every n-th row, where n is its job's stride.

    For the jobs that count every row it is every n-th entry, however many rows that stands for. The first is chosen
    pseudo-randomly, from a checksum of the run, so that runs shorter than the stride contribute their share too.
    """
    stride = strides[run.job]
    checksum = int(run.values[::_CHECKSUM_STRIDE].sum(dtype=np.uint64))
    first = np.random.default_rng([len(run.values), checksum]).integers(stride)
    if run.counts is None or run.job in exact_jobs:
        positions = np.arange(first, len(run.values), stride)
    else:
        cumulative_rows = np.cumsum(run.counts)
        total_rows = cumulative_rows[-1] if len(cumulative_rows) else 0
        positions = np.searchsorted(cumulative_rows, np.arange(first, total_rows, stride), side="right")
    candidates = run.values[positions]
    return [(run.job, candidates.astype(np.uint64))] if len(candidates) else []


def even_ranges(candidates: Offsets, candidates_per_block: float, axis: Axis) -> Offsets:
    """The offset at which each block starts, so that each holds about `candidates_per_block` of the candidates.

    A value that would fill half a block gets a block of its own, where its rows cost nothing.
    """
    candidates = np.sort(candidates)
    blocks = max(round(len(candidates) / candidates_per_block), 1)
    quantiles = candidates[np.arange(1, blocks) * len(candidates) // blocks]
    values, counts = Tally.of_sorted(candidates)
    heavy_values = values[counts >= candidates_per_block / 2]
    after_heavy_values = heavy_values[heavy_values < axis.top] + ONE
    return refine(quantiles, heavy_values, after_heavy_values)

"""Choosing the ranges of values that become blocks, from *marks*: a few of the sampled values.

Any ranges give right answers; these give even blocks. The draws depend on the blocks, so the ranges must not depend
on how many executors happen to be alive.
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

MARKS_A_BLOCK = 32  # of those that are taken from sorted runs
_BLOCKS_TOGETHER = 8  # their number is a multiple of this, so that 2, 4 or 8 cores have equal work

Marks = list[tuple[int, Offsets]]  # by job, in parts


def is_one_block(job: Job) -> bool:
    return job.expected_rows <= 1.1 * BLOCK_ROWS  # a pool is a little larger than the rows wanted


def block_rows(job: Job) -> float:
    """For counting: distinct values."""
    return job.expected_rows / (_BLOCKS_TOGETHER * math.ceil(job.expected_rows / BLOCK_ROWS / _BLOCKS_TOGETHER))


def marks(strides: Mapping[int, int], by_value: Collection[int], run: Run) -> Marks:
    """Every stride-th value of a run, from a phase that looks random, so that short runs count too."""
    stride = strides[run.job]
    through = None if run.counts is None or run.job in by_value else np.cumsum(run.counts)
    phase = np.random.default_rng([len(run.values), int(run.values[::97].sum(dtype=np.uint64))]).integers(stride)
    ranks = np.arange(phase, len(run.values) if through is None or not len(through) else through[-1], stride)
    found = run.values[ranks if through is None else np.searchsorted(through, ranks, side="right")]
    return [(run.job, found.astype(np.uint64))] if len(found) else []


def even_ranges(found: Offsets, marks_a_block: float, axis: Axis) -> Offsets:
    """Where each begins. A value that would fill much of a block gets its own, where it costs nothing."""
    found = np.sort(found)
    values, counts = Tally.of_sorted(found)
    heavy = values[counts >= marks_a_block / 2]
    blocks = max(round(len(found) / marks_a_block), 1)
    return refine(found[np.arange(1, blocks) * len(found) // blocks], heavy, heavy[heavy < axis.top] + ONE)

"""The distributed sort of a large job's sample: its sorted runs, and the ranges of values that become its blocks.

Each batch of sampled rows is sorted into a run. The runs are cut at the blocks' range bounds, shuffled by block, and
merged. As in Spark's `RangePartitioner`, the bounds are quantiles of a few *candidates* from the sample.

Any ranges give right answers; these give blocks of even size. The tester's draws depend on the blocks, so the ranges
must not depend on how many executors happen to be alive.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spark_histtest._engines.spark.streams import Pairs
from spark_histtest._stats.arrays import Counts, Integers, Offsets
from spark_histtest._stats.sampling.block import Block
from spark_histtest._stats.sampling.tally import Tally, split_by_group
from spark_histtest._stats.steps import ONE, Axis, refine
from spark_histtest._tester.run.job import Job

BLOCK_ROWS = 1 << 21  # about the most sampled rows in one block
BLOCKS_PER_TASK = 4
ROWS_PER_TASK = BLOCKS_PER_TASK * BLOCK_ROWS
_RUNS_BETWEEN_CHECKS = 64  # how often a block's waiting runs are measured, to see whether to merge them early

CANDIDATES_PER_BLOCK = 32  # where they are taken from sorted runs, and not from the pilot sample
_BLOCK_MULTIPLE = 8  # the number of blocks is a multiple of this, so that 2, 4 or 8 cores have equal work
_POOL_SLACK = 1.1  # a pool is a little larger than the rows that its job asks for
_CHECKSUM_STRIDE = 97  # a run's checksum adds up only one value in this many, to be cheap

Candidates = list[tuple[int, Offsets]]  # a job's number with some of its candidates; a job may have many entries


class Run(NamedTuple):
    """Some sampled values of one job, in increasing order."""

    job: int  # its number
    values: Integers  # offsets, in the narrowest type that holds them
    counts: Counts | None  # the rows that each entry stands for; None where each is one row

    @classmethod
    def of(cls, job: int, values: Integers, weights: Counts | None) -> Run:
        """The run of unsorted values. Repeats are replaced by counts, unless most of the values are distinct."""
        if weights is not None:
            return cls(job, *Tally.of(values, weights))
        values = np.sort(values)
        changes = np.count_nonzero(values[1:] != values[:-1])
        if changes > len(values) / 2:
            return cls(job, values, None)
        return cls(job, *Tally.of_sorted(values))


def sorted_runs(pairs: Pairs) -> Pairs:
    """One `Run` for each job in each `JobRows`, keyed by the job's number."""
    for _, job_rows in pairs:
        is_one_job = isinstance(job_rows.jobs, int)
        rows_by_job = [(job_rows.jobs, slice(None))] if is_one_job else split_by_group(job_rows.jobs)
        for job, rows in rows_by_job:
            _, values, weights = job_rows.take(rows)
            yield job, Run.of(job, values, weights)


def cut(job: int, block_starts: Offsets, pairs: Pairs) -> Pairs:
    """The runs of one job, split where each block starts. Each non-empty part is keyed by its block's number."""
    for key, run in pairs:
        if key != job:
            continue
        first_entries = np.searchsorted(run.values, block_starts.astype(run.values.dtype))
        edges = np.append(first_entries, len(run.values))
        for block in np.flatnonzero(np.diff(edges)):
            entries = slice(edges[block], edges[block + 1])
            counts = None if run.counts is None else run.counts[entries]
            yield int(block), Run(job, run.values[entries], counts)


def build_blocks(seed: int | None, pairs: Pairs) -> Pairs:
    """One `Block` for each key, from all the runs that the shuffle has brought under it."""
    return ((block, Block.build(block, tally, seed)) for block, tally in _tallies_by_block(pairs))


def _tallies_by_block(pairs: Pairs) -> Iterator[tuple[int, Tally]]:
    """Each block's number with the tally of all its runs, in the order of the blocks."""
    waiting = defaultdict(list)
    for block, run in pairs:
        waiting[block].append(run)
        if _should_merge_early(waiting[block]):
            waiting[block] = [Run(run.job, *_merge_runs(waiting[block]))]
    for block in sorted(waiting):
        yield block, _merge_runs(waiting.pop(block))


def _should_merge_early(runs: Sequence[Run]) -> bool:
    """Whether a block's runs take more than twice its room, as many runs of the same values can.

    The first run does not count, since it may be the result of an earlier merge.
    """
    return len(runs) % _RUNS_BETWEEN_CHECKS == 0 and sum(len(run.values) for run in runs[1:]) > 2 * BLOCK_ROWS


def _merge_runs(runs: Sequence[Run]) -> Tally:
    values = np.concatenate([run.values for run in runs])
    if all(run.counts is None for run in runs):
        return Tally.of(values)
    counts = [np.ones(len(run.values), int) if run.counts is None else run.counts for run in runs]
    return Tally.of(values, np.concatenate(counts))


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

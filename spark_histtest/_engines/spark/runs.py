"""The executors' steps in the distributed sort of a large job's sample.

`sorted_runs` sorts each batch of sampled rows into a `Run`. `cut` splits the runs at the blocks' range bounds, and keys
each part by its block for the shuffle. `build_blocks` merges the parts that arrive into one `Block` for each range.
`large_jobs.py` chains these as the steps of a `Stream`, so each takes and yields (key, object) pairs.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spark_histtest._engines.spark.streams import Pairs
from spark_histtest._stats.arrays import Counts, Integers, Offsets
from spark_histtest._stats.sampling.block import Block
from spark_histtest._stats.sampling.tally import Tally, split_by_group

BLOCK_ROWS = 1 << 21  # about the most sampled rows in one block
BLOCKS_PER_TASK = 4
ROWS_PER_TASK = BLOCKS_PER_TASK * BLOCK_ROWS
_RUNS_BETWEEN_CHECKS = 64  # how often a block's waiting runs are measured, to see whether to merge them early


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

"""On the executors: the rows of a large job are sorted into runs, cut by range, and merged into blocks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spark_histtest._engines.spark.streams import Pairs
from spark_histtest._stats.arrays import Counts, Integers, Offsets
from spark_histtest._stats.sampling.block import Block
from spark_histtest._stats.sampling.tally import Tally, split_by_group

BLOCK_ROWS = 1 << 21
BLOCKS_A_TASK = 4
ROWS_A_TASK = BLOCKS_A_TASK * BLOCK_ROWS


class Run(NamedTuple):
    """Sorted values of one job. `counts` is None where each entry is one row."""

    job: int
    values: Integers  # offsets, in the narrowest type that holds them
    counts: Counts | None

    @classmethod
    def of(cls, job: int, values: Integers, weights: Counts | None) -> Run:
        if weights is None:
            values = np.sort(values)
            if np.count_nonzero(values[1:] != values[:-1]) > len(values) / 2:
                return cls(job, values, None)
        return cls(job, *(Tally.of_sorted(values) if weights is None else Tally.of(values, weights)))


def sorted_runs(pairs: Pairs) -> Pairs:
    """From what was `Picked`."""
    for _, picked in pairs:
        alone = isinstance(picked.jobs, int)
        for job, rows in [(picked.jobs, slice(None))] if alone else split_by_group(picked.jobs):
            _, values, weights = picked.at(rows)
            yield job, Run.of(job, values, weights)


def cut(job: int, starts: Offsets, pairs: Pairs) -> Pairs:
    for key, run in pairs:
        if key == job:
            bounds = np.append(np.searchsorted(run.values, starts.astype(run.values.dtype)), len(run.values))
            for block in np.flatnonzero(np.diff(bounds)):
                part = slice(bounds[block], bounds[block + 1])
                yield int(block), Run(job, run.values[part], None if run.counts is None else run.counts[part])


def _merged(pairs: Pairs) -> Iterator[tuple[int, Tally]]:
    held = defaultdict(list)
    for key, run in pairs:
        held[key].append(run)
        if len(held[key]) % 64 == 0 and sum(len(each.values) for each in held[key][1:]) > 2 * BLOCK_ROWS:
            held[key] = [Run(run.job, *_tally(held[key]))]  # many runs of the same values must not pile up
    for key in sorted(held):
        yield key, _tally(held.pop(key))


def _tally(runs: Sequence[Run]) -> Tally:
    values = np.concatenate([run.values for run in runs])
    if all(run.counts is None for run in runs):
        return Tally.of(values)
    counts = [np.ones(len(run.values), int) if run.counts is None else run.counts for run in runs]
    return Tally.of(values, np.concatenate(counts))


def build_blocks(seed: int | None, pairs: Pairs) -> Pairs:
    return ((key, Block.build(key, tally, seed)) for key, tally in _merged(pairs))

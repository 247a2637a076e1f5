"""Deciding the jobs whose samples are too large for one task, by a distributed sort.

Each task sorts its sampled values into runs (`runs.py`). The driver chooses range bounds (`ranges.py`), and a shuffle
gathers each range into one block, which is persisted. The tester then runs on the driver, and queries the blocks by
RDD aggregations. `decide_large` returns each job's result, or a new job that asks for a larger sample.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial

import numpy as np
import pyarrow as pa

from spark_histtest._engines.spark import ranges, runs
from spark_histtest._engines.spark.sampling import PILOT_RATE, RowSample
from spark_histtest._engines.spark.streams import Stream
from spark_histtest._engines.spark.thinning import JobSampler
from spark_histtest._results.model import Record
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.steps import offsets
from spark_histtest._tester.run.decide import decide
from spark_histtest._tester.run.job import Job


def decide_large(sample: RowSample, sampler: JobSampler, jobs: Mapping[int, Job]) -> dict[int, Record | Job]:
    """The answer of each job, by its number. The jobs are decided one after another, each on all the executors."""
    rows = sum(job.expected_rows for job in jobs.values())
    tasks = max(sample.stream.parallelism, math.ceil(rows / runs.ROWS_PER_TASK))
    sorted_runs = sample.tables(tasks).map(sampler).map(runs.sorted_runs)
    answers = {}
    with ExitStack() as cleanup:
        if sample.pilot is None or len(jobs) > 1:  # then the runs are read more than once
            sorted_runs = sorted_runs.keep(cleanup)
        if sample.pilot is None:
            candidates = _candidates_from_runs(sorted_runs, jobs)
        else:
            candidates = _candidates_from_pilot(sample.pilot, sampler)

        for number, job in jobs.items():
            parts = [values for job_number, values in candidates if job_number == number]
            job_candidates = np.concatenate([offsets([]), *parts])
            per_block = ranges.CANDIDATES_PER_BLOCK if sample.pilot is None else PILOT_RATE * ranges.block_rows(job)
            block_starts = ranges.even_ranges(job_candidates, per_block, job.subject.axis)
            answers[number] = _shuffle_and_decide(sorted_runs, number, job, block_starts)
    return answers


def _candidates_from_pilot(pilot: pa.Table, sampler: JobSampler) -> ranges.Candidates:
    """Candidates for the range bounds: every value that the jobs take from the pilot sample, which is on the driver."""
    candidates = []
    for _, run in runs.sorted_runs(sampler([(0, pilot)])):
        candidates += ranges.systematic_sample({run.job: 1}, (), run)
    return candidates


def _candidates_from_runs(sorted_runs: Stream, jobs: Mapping[int, Job]) -> ranges.Candidates:
    """Candidates for the range bounds: evenly spaced values of every run. This takes a Spark job."""
    strides = {number: math.ceil(ranges.block_rows(job) / ranges.CANDIDATES_PER_BLOCK) for number, job in jobs.items()}
    exact_jobs = {number for number, job in jobs.items() if job.exact}
    return sorted_runs.aggregate(partial(ranges.systematic_sample, strides, exact_jobs), operator.add) or []


def _shuffle_and_decide(sorted_runs: Stream, number: int, job: Job, block_starts: Offsets) -> Record | Job:
    """One job's answer, from blocks that are persisted only while it is decided."""
    # The tasks come in whole waves, each of which occupies every core.
    waves = math.ceil(len(block_starts) / runs.BLOCKS_PER_TASK / sorted_runs.parallelism)
    tasks = min(len(block_starts), waves * sorted_runs.parallelism)
    runs_by_block = sorted_runs.map(partial(runs.cut, number, block_starts)).shuffle(tasks)
    with ExitStack() as cleanup:
        blocks = runs_by_block.map(partial(runs.build_blocks, job.block_seed)).keep(cleanup)
        return decide(job, blocks)

"""Deciding the tester's jobs on Spark: a small one within one task, and a large one by a distributed sort.

The sample of the first pass is reused if it is large enough. One shuffle brings a small job's rows to a single task,
which runs the whole tester without the driver. A large job's rows are sorted into blocks, which are persisted. The
tester then runs on the driver, and queries the blocks by RDD aggregations. Each job gives its result, or a new job that
asks for a larger sample.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_histtest._columns.mapping import Mapper
from spark_histtest._engines.spark.aliases import GROUP_HASH, VALUE, WEIGHT, GroupHashes
from spark_histtest._engines.spark.sampling import (
    PILOT_RATE,
    RowSample,
    batches_to_tables,
    coalesce_tiny_partitions,
    sampled,
)
from spark_histtest._engines.spark.streams import Pairs, Stream, stream
from spark_histtest._engines.spark.tester import sorting
from spark_histtest._engines.spark.tester.on_executors import JobRows, JobSampler
from spark_histtest._engines.spark.tester.sorting import ROWS_PER_TASK, is_one_block
from spark_histtest._results.model import Record
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.tally import Tally, split_by_group
from spark_histtest._stats.steps import offsets
from spark_histtest._tester.run.decide import decide, decide_here
from spark_histtest._tester.run.job import Job, Randomness

_FEW_VALUES = 1 << 16  # up to this size of domain, counting every row is cheapest in the JVM,
_ROWS_PER_VALUE = 64  # provided that the table has more than this many times `_FEW_VALUES` rows


def decide_all(
    frame: DataFrame,
    sample: RowSample | None,
    jobs: Sequence[Job],
    mappers: Mapping[int, Mapper],
    group_hashes: GroupHashes | None,
) -> list[Record | Job]:
    """The answers of the jobs, in their order. `sample` is the one that the first pass kept, if it kept one."""
    seed = int(jobs[0].rng(Randomness.SCAN).integers(2**62))
    if sample is None or any(_needs_new_sample(job, sample) for job in jobs):
        sample = _new_sample(frame, jobs, group_hashes, seed)

    is_only_job = len(jobs) == 1
    small = {number: job for number, job in enumerate(jobs) if _fits_one_task(job, is_only_job)}
    large = {number: job for number, job in enumerate(jobs) if number not in small}
    answers: dict[int, Record | Job] = {}
    with ExitStack() as cleanup:
        is_persisted = sample.pilot is not None  # only the first pass's sample has a pilot, and only it is persisted
        if small and large and not is_persisted:  # both kinds would otherwise read the table
            sample = sample._replace(stream=sample.stream.keep(cleanup))
        if small:
            answers |= decide_small(sample, JobSampler.of(small, mappers, sample.rates, seed), small)
        if large:
            answers |= decide_large(sample, JobSampler.of(large, mappers, sample.rates, seed), large)
    return [answers[number] for number in range(len(jobs))]


def _needs_new_sample(job: Job, sample: RowSample) -> bool:
    """Whether the job has had a sample before, or needs a higher rate than this one has."""
    return job.scans > 0 or job.rate > sample.rates[job.group]


def _fits_one_task(job: Job, is_only_job: bool) -> bool:
    """Whether one task should decide the job. A job that is alone has all the cores, and is spread out sooner."""
    return is_one_block(job) if is_only_job else job.expected_rows <= ROWS_PER_TASK


def _new_sample(frame: DataFrame, jobs: Sequence[Job], group_hashes: GroupHashes | None, seed: int) -> RowSample:
    """A lazy sample of the jobs' columns, with each group at the highest rate that any of its jobs needs."""
    has_weights = WEIGHT in frame.columns
    rates = [0.0] * (len(group_hashes) if group_hashes else 1)
    for job in jobs:
        # A row with a weight stands for many, which are thinned in numpy.
        rates[job.group] = 1.0 if has_weights else max(rates[job.group], job.rate)
    needed_columns = {WEIGHT, GROUP_HASH, *(VALUE.at(job.column) for job in jobs)}
    unused_columns = set(frame.columns) - needed_columns
    rows = sampled(frame.drop(*unused_columns), rates, group_hashes, seed)

    if group_hashes is None and len(jobs) == 1 and _is_cheaper_to_count_in_jvm(jobs[0]):
        count = F.sum(WEIGHT) if has_weights else F.count(F.lit(1))
        rows = rows.groupBy(VALUE.at(jobs[0].column)).agg(count.alias(WEIGHT))
    else:
        rows_by_group = {job.group: job.subject.rows.total for job in jobs}
        rows = coalesce_tiny_partitions(rows, sum(rows_by_group.values()))
    return RowSample(stream(rows, batches_to_tables), rates)


def _is_cheaper_to_count_in_jvm(job: Job) -> bool:
    """Whether the job counts every row of a large table with a small domain, which a `groupBy` shrinks greatly."""
    return job.exact and job.subject.size <= _FEW_VALUES < job.expected_rows / _ROWS_PER_VALUE


def decide_small(sample: RowSample, sampler: JobSampler, jobs: Mapping[int, Job]) -> dict[int, Record | Job]:
    """The answer of each job, by its number. A job that got no rows reaches no task, and is decided on the driver."""
    rows = sum(job.expected_rows for job in jobs.values())
    tasks = min(len(jobs), max(sample.stream.parallelism, math.ceil(rows / ROWS_PER_TASK)))
    job_rows = sample.tables(tasks).map(sampler)
    if not (tasks == 1 and job_rows.is_one_task):
        job_rows = job_rows.map(partial(_key_by_task, tasks)).shuffle(tasks)
    answers = dict(job_rows.map(partial(_decide_in_task, jobs)).aggregate(list, operator.add) or [])
    empty_sample = Tally.of(offsets([]))
    return {number: answers.get(number) or decide_here(job, empty_sample) for number, job in jobs.items()}


def _key_by_task(tasks: int, pairs: Pairs) -> Pairs:
    """The rows, split and keyed by the task that decides their job: the job's number modulo `tasks`.

    A task's jobs travel together, since a shuffle record for each job and partition would cost more than deciding.
    """
    for _, job_rows in pairs:
        if isinstance(job_rows.jobs, int):
            yield job_rows.jobs % tasks, job_rows
            continue
        for task, rows in split_by_group(job_rows.jobs.astype(int) % tasks):
            yield task, job_rows.take(rows)


def _decide_in_task(jobs: Mapping[int, Job], pairs: Pairs) -> Pairs:
    """On an executor: for each job with rows in this partition, a list of one (job number, answer) pair."""
    parts: list[JobRows] = [job_rows for _, job_rows in pairs]
    if not parts:
        return
    values = np.concatenate([part.values for part in parts])
    weight_parts = [part.weights for part in parts if part.weights is not None]
    weights = np.concatenate(weight_parts) if weight_parts else None
    number_type = np.min_scalar_type(max(jobs))
    job_numbers = np.concatenate([np.full(len(part.values), part.jobs, number_type) for part in parts])
    del parts, weight_parts  # free their memory before the tests run

    for number, rows in split_by_group(job_numbers):
        tally = Tally.of(values[rows], None if weights is None else weights[rows])
        yield number, [(number, decide_here(jobs[number], tally))]


def decide_large(sample: RowSample, sampler: JobSampler, jobs: Mapping[int, Job]) -> dict[int, Record | Job]:
    """The answer of each job, by its number. The jobs are decided one after another, each on all the executors."""
    rows = sum(job.expected_rows for job in jobs.values())
    tasks = max(sample.stream.parallelism, math.ceil(rows / sorting.ROWS_PER_TASK))
    sorted_runs = sample.tables(tasks).map(sampler).map(sorting.sorted_runs)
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
            per_block = sorting.CANDIDATES_PER_BLOCK if sample.pilot is None else PILOT_RATE * sorting.block_rows(job)
            block_starts = sorting.even_ranges(job_candidates, per_block, job.subject.axis)
            answers[number] = _shuffle_and_decide(sorted_runs, number, job, block_starts)
    return answers


def _candidates_from_pilot(pilot: pa.Table, sampler: JobSampler) -> sorting.Candidates:
    """Candidates for the range bounds: every value that the jobs take from the pilot sample, which is on the driver."""
    candidates = []
    for _, run in sorting.sorted_runs(sampler([(0, pilot)])):
        candidates += sorting.systematic_sample({run.job: 1}, (), run)
    return candidates


def _candidates_from_runs(sorted_runs: Stream, jobs: Mapping[int, Job]) -> sorting.Candidates:
    """Candidates for the range bounds: evenly spaced values of every run. This takes a Spark job."""
    strides = {
        number: math.ceil(sorting.block_rows(job) / sorting.CANDIDATES_PER_BLOCK) for number, job in jobs.items()
    }
    exact_jobs = {number for number, job in jobs.items() if job.exact}
    return sorted_runs.aggregate(partial(sorting.systematic_sample, strides, exact_jobs), operator.add) or []


def _shuffle_and_decide(sorted_runs: Stream, number: int, job: Job, block_starts: Offsets) -> Record | Job:
    """One job's answer, from blocks that are persisted only while it is decided."""
    # The tasks come in whole waves, each of which occupies every core.
    waves = math.ceil(len(block_starts) / sorting.BLOCKS_PER_TASK / sorted_runs.parallelism)
    tasks = min(len(block_starts), waves * sorted_runs.parallelism)
    runs_by_block = sorted_runs.map(partial(sorting.cut, number, block_starts)).shuffle(tasks)
    with ExitStack() as cleanup:
        blocks = runs_by_block.map(partial(sorting.build_blocks, job.block_seed)).keep(cleanup)
        return decide(job, blocks)

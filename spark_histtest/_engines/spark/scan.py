"""The tester's second step on Spark: getting a sample that is large enough for every job, and deciding the jobs on it.

A job is one column of one group. `decide_all` reuses the sample of the first pass if it can, and otherwise scans the
table for a new one. It sends each job to `small_jobs.py` or `large_jobs.py` by the size of its sample, and returns
each one's result, or a new job that asks for a larger sample.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_histtest._columns.mapping import Mapper
from spark_histtest._engines.spark.aliases import GROUP_HASH, VALUE, WEIGHT, GroupHashes
from spark_histtest._engines.spark.large_jobs import decide_large
from spark_histtest._engines.spark.ranges import is_one_block
from spark_histtest._engines.spark.runs import ROWS_PER_TASK
from spark_histtest._engines.spark.sampling import RowSample, batches_to_tables, coalesce_tiny_partitions, sampled
from spark_histtest._engines.spark.small_jobs import decide_small
from spark_histtest._engines.spark.streams import stream
from spark_histtest._engines.spark.thinning import JobSampler
from spark_histtest._results.model import Record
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

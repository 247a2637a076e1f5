"""Deciding the jobs whose samples fit in one task, as those of many small groups do.

A job is one column of one group. One shuffle brings each job's sampled rows to a single task, which runs the whole
tester on them without the driver. `decide_small` returns each job's result, or a new job that asks for a larger sample.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from functools import partial

import numpy as np

from spark_histtest._engines.spark.runs import ROWS_PER_TASK
from spark_histtest._engines.spark.sampling import RowSample
from spark_histtest._engines.spark.streams import Pairs
from spark_histtest._engines.spark.thinning import JobRows, JobSampler
from spark_histtest._results.model import Record
from spark_histtest._stats.sampling.tally import Tally, split_by_group
from spark_histtest._stats.steps import offsets
from spark_histtest._tester.run.decide import decide_here
from spark_histtest._tester.run.job import Job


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

"""Jobs that one task can hold: their rows are brought together, and it decides them without the driver."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from functools import partial

import numpy as np

from spark_histtest._engines.spark.picking import Picked, Picker
from spark_histtest._engines.spark.runs import ROWS_A_TASK
from spark_histtest._engines.spark.sampling import KeptRows
from spark_histtest._engines.spark.streams import Pairs
from spark_histtest._results.model import Record
from spark_histtest._stats.sampling.tally import Tally, split_by_group
from spark_histtest._stats.steps import offsets
from spark_histtest._tester.run.decide import decide_here
from spark_histtest._tester.run.job import Job


def decide_small(kept: KeptRows, picker: Picker, jobs: Mapping[int, Job]) -> dict[int, Record | Job]:
    rows = sum(job.expected_rows for job in jobs.values())
    tasks = min(len(jobs), max(kept.stream.parallelism, math.ceil(rows / ROWS_A_TASK)))
    picked = kept.tables(tasks).map(picker)
    if not (tasks == 1 and picked.is_one_task):
        picked = picked.map(partial(_by_task, tasks)).shuffle(tasks)
    answers = dict(picked.map(partial(_decide, jobs)).aggregate(list, operator.add) or [])
    nothing = Tally.of(offsets([]))
    return {number: answers.get(number) or decide_here(job, nothing) for number, job in jobs.items()}


def _by_task(tasks: int, pairs: Pairs) -> Pairs:
    """A task's jobs travel together: a parcel for each job and partition would cost more than deciding."""
    for _, picked in pairs:
        if isinstance(picked.jobs, int):
            yield picked.jobs % tasks, picked
        else:
            yield from ((task, picked.at(rows)) for task, rows in split_by_group(picked.jobs.astype(int) % tasks))


def _decide(jobs: Mapping[int, Job], pairs: Pairs) -> Pairs:
    parcels: list[Picked] = [picked for _, picked in pairs]
    if not parcels:
        return
    values = np.concatenate([each.values for each in parcels])
    weights = [each.weights for each in parcels if each.weights is not None]
    counts = np.concatenate(weights) if weights else None
    narrow = np.min_scalar_type(max(jobs))
    owners = np.concatenate([np.full(len(each.values), each.jobs, narrow) for each in parcels])
    del parcels, weights
    for number, rows in split_by_group(owners):
        tally = Tally.of(values[rows], None if counts is None else counts[rows])
        yield number, [(number, decide_here(jobs[number], tally))]

"""Jobs whose rows are spread over the executors in blocks. The driver decides each, from RDD aggregations."""

from __future__ import annotations

import math
import operator
from collections.abc import Mapping
from contextlib import ExitStack
from functools import partial

import numpy as np

from spark_histtest._engines.spark import ranges, runs
from spark_histtest._engines.spark.picking import Picker
from spark_histtest._engines.spark.sampling import PILOT_RATE, KeptRows
from spark_histtest._engines.spark.streams import Stream
from spark_histtest._results.model import Record
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.steps import offsets
from spark_histtest._tester.run.decide import decide
from spark_histtest._tester.run.job import Job


def decide_large(kept: KeptRows, picker: Picker, jobs: Mapping[int, Job]) -> dict[int, Record | Job]:
    tasks = max(kept.stream.parallelism, math.ceil(sum(job.expected_rows for job in jobs.values()) / runs.ROWS_A_TASK))
    sorted_runs, answers = kept.tables(tasks).map(picker).map(runs.sorted_runs), {}
    with ExitStack() as cleanup:
        if kept.pilot is None or len(jobs) > 1:
            sorted_runs = sorted_runs.keep(cleanup)
        if kept.pilot is None:
            marks = _marks_of_runs(sorted_runs, jobs)
        else:
            pilot_runs = runs.sorted_runs(picker([(0, kept.pilot)]))
            marks = [each for _, run in pilot_runs for each in ranges.marks({run.job: 1}, (), run)]
        for number, job in jobs.items():
            found = np.concatenate([offsets([]), *(values for owner, values in marks if owner == number)])
            marks_a_block = ranges.MARKS_A_BLOCK if kept.pilot is None else PILOT_RATE * ranges.block_rows(job)
            starts = ranges.even_ranges(found, marks_a_block, job.subject.axis)
            answers[number] = _decide(sorted_runs, number, job, starts)
    return answers


def _marks_of_runs(sorted_runs: Stream, jobs: Mapping[int, Job]) -> ranges.Marks:
    """This takes a Spark job."""
    strides = {number: math.ceil(ranges.block_rows(job) / ranges.MARKS_A_BLOCK) for number, job in jobs.items()}
    counted = {number for number, job in jobs.items() if job.exact}
    return sorted_runs.aggregate(partial(ranges.marks, strides, counted), operator.add) or []


def _decide(sorted_runs: Stream, number: int, job: Job, starts: Offsets) -> Record | Job:
    waves = math.ceil(len(starts) / runs.BLOCKS_A_TASK / sorted_runs.parallelism)
    tasks = min(len(starts), waves * sorted_runs.parallelism)
    parts = sorted_runs.map(partial(runs.cut, number, starts)).shuffle(tasks)
    with ExitStack() as cleanup:
        return decide(job, parts.map(partial(runs.build_blocks, job.block_seed)).keep(cleanup))

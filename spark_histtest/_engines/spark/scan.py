"""One scan of the table that decides every job: large ones from the driver, small ones on the executors."""

from __future__ import annotations

import math
import operator
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_histtest._columns.mapping import Mapper
from spark_histtest._engines.spark import runs
from spark_histtest._engines.spark.streams import Stream, is_connect, stream
from spark_histtest._run.job import Job
from spark_histtest._sampling.tally import Tally
from spark_histtest._types.steps import Array, offsets, refine

_SMALL = 4 * runs.BLOCK_ROWS  # up to this many rows, one task can hold a job and decide it
_FEW_VALUES = 1 << 16  # up to this size of domain, counting is cheapest in the JVM


def sampled(
    frame: DataFrame, jobs: Sequence[Job], groups: Sequence[int] | None, seed: int
) -> tuple[DataFrame, list[float]]:
    """The rows that the jobs may use, with their group's number; and the rate at which each group was sampled."""
    rates = [0.0] * len(groups or [0])
    for job in jobs:
        rates[job.group] = max(rates[job.group], job.rate)
    if "weight" in frame.columns:  # each row stands for many, which are thinned in numpy
        rates = [float(rate > 0) for rate in rates]
    top = max(rates)
    frame = frame.select(
        *(name for name in frame.columns if name in ("weight", "key", *(f"c{job.column}" for job in jobs)))
    )
    if top < 1:
        frame = frame.sample(False, top, seed)
    if groups is not None:
        rows = [(key, number, rate / top) for number, (key, rate) in enumerate(zip(groups, rates, strict=True)) if rate]
        lookup = frame.sparkSession.createDataFrame(rows, "key long, group int, rate double")
        frame = frame.withColumn("chance", F.rand(seed ^ 1 << 40)).join(F.broadcast(lookup), "key")
        frame = frame.where("chance < rate").drop("key", "chance", "rate")
    elif _counted_in_jvm(jobs, groups):
        count = F.sum("weight") if "weight" in frame.columns else F.count(F.lit(1))
        frame = frame.groupBy(f"c{jobs[0].column}").agg(count.alias("weight"))
    return frame, rates


def _counted_in_jvm(jobs: Sequence[Job], groups: Sequence[int] | None) -> bool:
    job = jobs[0]
    return groups is None and len(jobs) == 1 and job.exact and job.subject.size <= _FEW_VALUES < job.expected_rows / 64


def _without_tiny_partitions(frame: DataFrame, rows: int) -> DataFrame:
    """Each task pays for a Python worker, however few rows it has."""
    partitions = frame._jdf.rdd().getNumPartitions()
    enough = max(32, rows // 10**6, partitions // 16)
    return frame.coalesce(enough) if partitions > 2 * enough else frame


def scan(
    frame: DataFrame, jobs: Sequence[Job], mappers: dict[int, Mapper], groups: Sequence[int] | None
) -> list[dict[str, Any] | Job]:
    seed = int(jobs[0].rng(2).integers(2**62))
    frame, rates = sampled(frame, jobs, groups, seed)
    if not is_connect(frame) and not _counted_in_jvm(jobs, groups):
        frame = _without_tiny_partitions(frame, sum({job.group: job.subject.rows.total for job in jobs}.values()))
    packer = runs.Packer(
        {job.column: mappers[job.column] for job in jobs},
        {(job.column, job.group): (number, job.rate) for number, job in enumerate(jobs)},
        {job.column: job.subject.axis for job in jobs},
        rates,
        seed,
    )
    sorted_runs = stream(frame, packer)
    small = {number: job for number, job in enumerate(jobs) if len(jobs) > 1 and job.expected_rows <= _SMALL}
    large = {number: job for number, job in enumerate(jobs) if number not in small}
    strides = {n: runs.mark_stride(job) for n, job in large.items() if job.expected_rows > 1.1 * runs.BLOCK_ROWS}
    answers: dict[int, dict[str, Any] | Job] = {}
    with ExitStack() as cleanup:
        marks: list[tuple[int, Array]] = []
        if strides:
            sorted_runs = sorted_runs.keep(cleanup)
            counted = {number for number in strides if jobs[number].exact}
            marks = sorted_runs.aggregate(partial(runs.marks, strides, counted), operator.add) or []
        if small:
            answers |= _decide_small(sorted_runs, small)
        for number, job in large.items():
            found = [values for owner, values in marks if owner == number]
            starts = runs.ranges(np.concatenate(found), job.subject.axis) if found else refine()
            partitions = min(
                len(starts), sorted_runs.parallelism * math.ceil(len(starts) / 4 / sorted_runs.parallelism)
            )
            blocks = sorted_runs.map(partial(runs.cut, number, starts)).shuffle(partitions)
            with ExitStack() as own:
                answers[number] = job.decide(blocks.map(partial(runs.build_blocks, job.block_seed)).keep(own))
    return [answers[number] for number in range(len(jobs))]


def _decide_small(sorted_runs: Stream, jobs: dict[int, Job]) -> dict[int, dict[str, Any] | Job]:
    rows = sum(job.expected_rows for job in jobs.values())
    partitions = min(len(jobs), max(sorted_runs.parallelism, math.ceil(rows / _SMALL)))
    decided = sorted_runs.map(partial(runs.only, set(jobs))).shuffle(partitions).map(partial(runs.decide_whole, jobs))
    answers = dict(decided.aggregate(list, operator.add) or [])
    nothing = Tally.of(offsets([]))
    return {number: answers.get(number) or job.decide_here(nothing) for number, job in jobs.items()}

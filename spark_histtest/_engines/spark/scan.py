"""Finding a sample that is large enough for every job, and deciding them on it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from spark_histtest._columns.mapping import Mapper
from spark_histtest._engines.spark.large_jobs import decide_large
from spark_histtest._engines.spark.picking import Picker
from spark_histtest._engines.spark.ranges import is_one_block
from spark_histtest._engines.spark.runs import ROWS_A_TASK
from spark_histtest._engines.spark.sampling import KeptRows, in_tables, sampled, without_tiny_partitions
from spark_histtest._engines.spark.small_jobs import decide_small
from spark_histtest._engines.spark.streams import stream
from spark_histtest._engines.spark.working import GROUP_HASH, VALUE, WEIGHT, Hashes
from spark_histtest._results.model import Record
from spark_histtest._tester.run.job import Job, Randomness

_FEW_VALUES = 1 << 16  # up to this size of domain, counting is cheapest in the JVM


def decide_all(
    frame: DataFrame,
    kept: KeptRows | None,
    jobs: Sequence[Job],
    mappers: Mapping[int, Mapper],
    groups: Hashes | None,
) -> list[Record | Job]:
    """On the rows that were kept, if they are enough; else on a new sample. `groups` has the hashes of each."""
    seed = int(jobs[0].rng(Randomness.SCAN).integers(2**62))
    if kept is None or any(job.scans or job.rate > kept.rates[job.group] for job in jobs):
        kept = _new_sample(frame, jobs, groups, seed)
    alone = len(jobs) == 1
    small = {number: job for number, job in enumerate(jobs) if _fits_one_task(job, alone)}
    large = {number: job for number, job in enumerate(jobs) if number not in small}
    answers: dict[int, Record | Job] = {}
    with ExitStack() as cleanup:
        if small and large and kept.pilot is None:  # a new sample is not cached, and both kinds would read the table
            kept = kept._replace(stream=kept.stream.keep(cleanup))
        if small:
            answers |= decide_small(kept, Picker.of(small, mappers, kept.rates, seed), small)
        if large:
            answers |= decide_large(kept, Picker.of(large, mappers, kept.rates, seed), large)
    return [answers[number] for number in range(len(jobs))]


def _fits_one_task(job: Job, alone: bool) -> bool:
    """A job that is alone has every core to itself, and is spread out sooner."""
    return is_one_block(job) if alone else job.expected_rows <= ROWS_A_TASK


def _new_sample(frame: DataFrame, jobs: Sequence[Job], groups: Hashes | None, seed: int) -> KeptRows:
    rates = [0.0] * len(groups or [0])
    for job in jobs:
        # A row with a weight stands for many, which are thinned in numpy.
        rates[job.group] = 1.0 if WEIGHT in frame.columns else max(rates[job.group], job.rate)
    unused = set(frame.columns) - {WEIGHT, GROUP_HASH, *(VALUE.at(job.column) for job in jobs)}
    rows, job = sampled(frame.drop(*unused), rates, groups, seed), jobs[0]
    if groups is None and len(jobs) == 1 and job.exact and job.subject.size <= _FEW_VALUES < job.expected_rows / 64:
        count = F.sum(WEIGHT) if WEIGHT in rows.columns else F.count(F.lit(1))
        rows = rows.groupBy(VALUE.at(job.column)).agg(count.alias(WEIGHT))
    else:
        rows = without_tiny_partitions(rows, sum({job.group: job.subject.rows.total for job in jobs}.values()))
    return KeptRows(stream(rows, in_tables), rates)

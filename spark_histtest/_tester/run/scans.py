"""The main loop of `test`, `select` and `compare`.

It collects the table statistics, plans a job for each column and group, and has the table sampled until every job has a
result. The results are ordered by column, and then by group.
"""

from __future__ import annotations

import logging
from dataclasses import replace

from spark_histtest._results.model import Record
from spark_histtest._settings import Settings
from spark_histtest._tester.run.baselines import Baselines
from spark_histtest._tester.run.budget import is_proved
from spark_histtest._tester.run.interface import TableStatistics, TestedColumns
from spark_histtest._tester.run.job import Job
from spark_histtest._tester.run.plan import Plan, Planner

log = logging.getLogger(__name__)


def run(
    table: TestedColumns, settings: Settings, baselines: Baselines | None = None, is_profile: bool = False
) -> list[Record]:
    """The result for each column and group. A profile has its own progress, and its own summary of single values."""
    report_progress = log.debug if is_profile else log.info
    planner = Planner(table, settings, baselines)
    report_progress("reading the table")
    statistics = table.statistics(planner.bounds, planner.rates)
    if planner.leave_out_far_values(statistics):
        statistics = table.statistics(planner.bounds, planner.rates)
    plan = planner.plan(statistics)
    results = dict(plan.results)
    if not is_profile:
        plan.jobs = _with_single_values(table, planner, plan, statistics)

    screenings = planner.screening_jobs(plan, statistics)
    if screenings:
        for job, answer in zip(screenings, table.decide(screenings, plan.mappers), strict=True):
            if isinstance(answer, Record) and is_proved(answer):
                results[job.column, job.group] = answer

    jobs = [job for job in plan.jobs if (job.column, job.group) not in results]
    while jobs:
        report_progress("sampling %s rows", f"{sum(job.expected_rows for job in jobs):,.0f}")
        larger_jobs = []
        for job, answer in zip(jobs, table.decide(jobs, plan.mappers), strict=True):
            if isinstance(answer, Job):
                larger_jobs.append(answer)
            else:
                results[job.column, job.group] = answer
        jobs = larger_jobs

    engine = "spark" if table.on_spark else "local"
    return [replace(results[key], engine=engine) for key in sorted(results)]


def _with_single_values(table: TestedColumns, planner: Planner, plan: Plan, statistics: TableStatistics) -> list[Job]:
    """The plan's jobs, each with a summary of its subject's single values if it needs one."""
    sampling = planner.for_single_values(plan, statistics)
    answers = table.decide(sampling.jobs, sampling.mappers) if sampling.jobs else []
    found = {(job.column, job.group): job.subject.single_values for job in answers if isinstance(job, Job)}
    return [
        replace(job, subject=replace(job.subject, single_values=found.get((job.column, job.group))))
        for job in plan.jobs
    ]

"""Runs a question on every column and group of a table, on either engine."""

from __future__ import annotations

import logging
from dataclasses import replace

from spark_histtest._results.model import Record
from spark_histtest._settings import Settings
from spark_histtest._tester.run.baselines import Baselines
from spark_histtest._tester.run.interface import Table
from spark_histtest._tester.run.job import Job
from spark_histtest._tester.run.plan import Planner
from spark_histtest._tester.run.screening import is_proved

log = logging.getLogger(__name__)


def run(table: Table, settings: Settings, baselines: Baselines | None = None, quietly: bool = False) -> list[Record]:
    say = log.debug if quietly else log.info
    planner = Planner(table, settings, baselines)
    say("reading the table")
    statistics = table.statistics(planner.bounds, planner.rates)
    if planner.leave_out_far_values(statistics):
        statistics = table.statistics(planner.bounds, planner.rates)
    plan = planner.plan(statistics)
    jobs, results = plan.jobs, dict(plan.results)
    if looks := planner.screening_jobs(plan, statistics):
        answers = zip(looks, table.decide(looks, plan.mappers), strict=True)
        results |= {
            (job.column, job.group): each for job, each in answers if isinstance(each, Record) and is_proved(each)
        }
        jobs = [job for job in jobs if (job.column, job.group) not in results]
    while jobs:
        say("sampling %s rows", f"{sum(job.expected_rows for job in jobs):,.0f}")
        decided = list(zip(jobs, table.decide(jobs, plan.mappers), strict=True))
        results |= {(job.column, job.group): answer for job, answer in decided if not isinstance(answer, Job)}
        jobs = [answer for _, answer in decided if isinstance(answer, Job)]
    return [replace(results[key], engine="spark" if table.on_spark else "local") for key in sorted(results)]

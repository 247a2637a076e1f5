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

log = logging.getLogger(__name__)


def run(table: Table, settings: Settings, baselines: Baselines | None = None) -> list[Record]:
    planner = Planner(table, settings, baselines)
    log.info("reading the table")
    overview = table.overview(planner.bounds, planner.rates)
    if planner.leave_out_far_values(overview):
        overview = table.overview(planner.bounds, planner.rates)
    plan = planner.plan(overview)
    jobs, results = plan.jobs, dict(plan.results)
    while jobs:
        log.info("sampling %s rows", f"{sum(job.expected_rows for job in jobs):,.0f}")
        answers = list(zip(jobs, table.decide(jobs, plan.mappers), strict=True))
        results |= {(job.column, job.group): answer for job, answer in answers if not isinstance(answer, Job)}
        jobs = [answer for _, answer in answers if isinstance(answer, Job)]
    return [replace(results[key], engine="spark" if table.on_spark else "local") for key in sorted(results)]

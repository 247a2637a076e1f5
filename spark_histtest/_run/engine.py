"""Runs a question on every column and group of a table, in this process or on Spark."""

from __future__ import annotations

import logging
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, Protocol

from spark_histtest._columns.choose import choose_domain, read_bounds
from spark_histtest._columns.mapping import Mapper, domain_bounds
from spark_histtest._columns.profile import Bounds, ColumnType, Extent, Rows
from spark_histtest._run.baseline import Baselines, Group, Stored
from spark_histtest._run.budget import supported_buckets
from spark_histtest._run.job import Job
from spark_histtest._run.present import Subject, without_sampling
from spark_histtest._run.settings import Settings
from spark_histtest._types.domain import MAX_SIZE
from spark_histtest._types.errors import ArgumentError, DataError

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Column:
    name: str | None
    type: ColumnType
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Profile:
    groups: list[Group]
    rows: list[list[Rows]]  # by column, then by group
    extents: list[Extent | None]  # by column, over all groups


class Table(Protocol):
    columns: Sequence[Column]
    on_spark: bool

    def profile(self, bounds: Sequence[Bounds | None]) -> Profile: ...

    def scan(self, jobs: Sequence[Job], mappers: dict[int, Mapper]) -> list[dict[str, Any] | Job]:
        """One pass over the table that decides each job."""


def column_bounds(column: Column, settings: Settings, stored: Stored | None) -> Bounds | None:
    if stored is None:
        return read_bounds(column.type, settings.domain)
    stored.check(column.name or "the data", column.type)
    if settings.domain is not None or settings.resolution is not None:
        domain, units = stored.domain, stored.domain.units
        same_ends = settings.domain is None or [units.key(end) for end in settings.domain] == [domain.low, domain.high]
        if not same_ends or (settings.resolution is not None and units.width(settings.resolution) != domain.step):
            raise ArgumentError(
                "compare takes its domain and resolution from the baseline, and these differ; leave them out"
            )
    return domain_bounds(column.type, stored.domain)


def run(table: Table, settings: Settings, baselines: Baselines | None = None) -> list[dict[str, Any]]:
    stored = [baselines.any_of(column.name) if baselines else None for column in table.columns]
    bounds = [column_bounds(column, settings, old) for column, old in zip(table.columns, stored, strict=True)]
    log.info("reading the range and the row count")
    profile = table.profile(bounds)
    if not any(rows.total for rows in profile.rows[0]):
        raise DataError(_nothing_to_test(table.columns[0].name, Rows()))
    if baselines and (gone := baselines.vanished(profile.groups)):
        profile = Profile(
            profile.groups + gone, [rows + [Rows()] * len(gone) for rows in profile.rows], profile.extents
        )
    count, shared = len(table.columns) * len(profile.groups), list[str]()
    if count > 1:
        scope = "of all the results together" if settings.delta_scope == "all" else "of each result by itself"
        shared = [f"This is one of {count:,} results; delta = {settings.delta:g} is the error probability {scope}."]
        settings = replace(settings, delta=settings.delta / count) if settings.delta_scope == "all" else settings

    results: dict[tuple[int, int], dict[str, Any]] = {}
    jobs, mappers = [], {}
    for c, column in enumerate(table.columns):
        whole, mapper = _whole_column(column, profile.rows[c], profile.extents[c], bounds[c], stored[c], settings)
        if mapper is not None:
            mappers[c] = mapper
        for g, (group, rows) in enumerate(zip(profile.groups, profile.rows[c], strict=True)):
            own = baselines.find(column.name, group) if baselines else None
            subject = replace(whole, group=group, rows=rows, notes=(*whole.notes, *shared))
            if own and own.domain == whole.domain:
                subject = replace(subject, baseline=own.baseline)
            if not subject.counted and count == 1 and group is None:
                raise DataError(_nothing_to_test(column.name, rows))
            if not subject.counted or (baselines and not subject.baseline):
                why = _sentence(_nothing_to_test(column.name, rows))
                why = "The baseline has nothing on this group." if subject.counted else why
                results[c, g] = without_sampling(replace(subject, domain=None, baseline=None), settings, why)
            elif subject.size == 1:
                results[c, g] = without_sampling(subject, settings)
            else:
                jobs.append(Job.plan(subject, settings, c, g, count, table.on_spark))

    while jobs:
        log.info("scanning for %s rows", f"{sum(job.expected_rows for job in jobs):,.0f}")
        answers = list(zip(jobs, table.scan(jobs, mappers), strict=True))
        results |= {(job.column, job.group): answer for job, answer in answers if not isinstance(answer, Job)}
        jobs = [answer for _, answer in answers if isinstance(answer, Job)]
    return [results[key] for key in sorted(results)]


def _whole_column(
    column: Column,
    rows: list[Rows],
    extent: Extent | None,
    bounds: Bounds | None,
    old: Stored | None,
    settings: Settings,
) -> tuple[Subject, Mapper | None]:
    """What the groups of a column share."""
    subject = Subject(column.name, None, None, Rows(), tuple(column.notes))
    if old is not None:
        assert bounds is not None
        outside = any(each.outside for each in rows)
        if old.domain.size + outside > MAX_SIZE:
            raise DataError("the baseline's domain has 2^64 values and rows lie outside it; store a coarser baseline")
        return replace(subject, domain=old.domain, outside_counts=outside), Mapper(
            column.type, old.domain, bounds, outside
        )
    if extent is None:
        return subject, None
    buckets = supported_buckets(settings, int(statistics.median(each.inside for each in rows if each.inside)))
    domain, notes = choose_domain(column.type, extent, bounds, settings.resolution, buckets)
    seen = Fraction(extent.low), Fraction(extent.high)
    low, high = bounds or seen
    occupied = min(float((seen[1] - seen[0]) / (high - low)), 1.0) if high > low else 1.0
    subject = replace(subject, domain=domain, notes=(*column.notes, *notes), occupied=occupied)
    return subject, Mapper(column.type, domain, (low, high))


def _nothing_to_test(name: str | None, rows: Rows) -> str:
    what = "the data" if name is None else f"column {name!r}"
    if not rows.total:
        return f"there are no rows in {what}: it is empty; check the source and any filter"
    causes = {"null": rows.null, "NaN or infinite": rows.not_finite, "outside the domain": rows.outside}
    listed = ", ".join(f"{number:,} {cause}" for cause, number in causes.items() if number)
    return (
        f"there is no value to test in {what} ({listed});"
        f" {'widen the domain' if rows.outside else 'choose another column or filter'}"
    )


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."

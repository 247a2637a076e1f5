"""From a table's overview to a subject for each column and group, and a job for each that needs a sample."""

from __future__ import annotations

import statistics
from dataclasses import dataclass, field, replace
from fractions import Fraction

from spark_histtest._columns.choose import choose_domain, read_bounds
from spark_histtest._columns.column_type import Bounds
from spark_histtest._columns.mapping import Mapper, domain_bounds
from spark_histtest._columns.overview import Extent, Rows
from spark_histtest._results.model import Record
from spark_histtest._run.baseline import Baselines, Stored
from spark_histtest._run.budget import supported_buckets
from spark_histtest._run.job import Job
from spark_histtest._run.present import without_sampling
from spark_histtest._run.settings import Settings
from spark_histtest._run.subject import Subject
from spark_histtest._run.table import Column, Overview, Table
from spark_histtest._types.domain import MAX_SIZE
from spark_histtest._types.errors import ArgumentError, DataError, HisttestError


@dataclass
class Plan:
    jobs: list[Job] = field(default_factory=list)
    mappers: dict[int, Mapper] = field(default_factory=dict)  # by column
    results: dict[tuple[int, int], Record] = field(default_factory=dict)  # by column and group


class Planner:
    def __init__(self, table: Table, settings: Settings, baselines: Baselines | None) -> None:
        self._table, self._settings, self._baselines = table, settings, baselines
        self._stored = [baselines.any_of(column.name) if baselines else None for column in table.columns]
        self.bounds = [
            column_bounds(each, settings, old) for each, old in zip(table.columns, self._stored, strict=True)
        ]

    def rates(self, guess: Overview) -> list[float]:
        rates = [0.0] * len(guess.groups)
        try:
            jobs = self.plan(guess).jobs
        except HisttestError:  # only the true overview may refuse a table
            return rates
        for job in jobs:
            if job.cheap_to_count or not job.exact:  # a large table is counted as it is read, and never kept whole
                rates[job.group] = max(rates[job.group], job.rate)
        return rates

    def plan(self, overview: Overview) -> Plan:
        if not any(rows.total for rows in overview.rows[0]):
            raise DataError(_nothing_to_test(self._table.columns[0].name, Rows()))
        gone = self._baselines.vanished(overview.groups) if self._baselines else []
        groups, plan = [*overview.groups, *gone], Plan()
        count = len(self._table.columns) * len(groups)
        settings, shared_notes = self._settings.among(count)
        for c, column in enumerate(self._table.columns):
            by_group = [*overview.rows[c], *[Rows()] * len(gone)]
            whole, mapper = _whole_column(
                column, by_group, overview.extents[c], self.bounds[c], self._stored[c], settings
            )
            if mapper is not None:
                plan.mappers[c] = mapper
            for g, (group, rows) in enumerate(zip(groups, by_group, strict=True)):
                subject = self._with_baseline(
                    replace(whole, group=group, rows=rows, notes=(*whole.notes, *shared_notes))
                )
                if (result := self._without_a_job(subject, settings, alone=count == 1 and group is None)) is not None:
                    plan.results[c, g] = result
                else:
                    job = Job.plan(subject, settings, c, g, count, self._table.on_spark)
                    plan.jobs.append(job.content_with(overview.kept[g]) if overview.kept else job)
        return plan

    def _with_baseline(self, subject: Subject) -> Subject:
        own = self._baselines.find(subject.name, subject.group) if self._baselines else None
        return replace(subject, baseline=own.baseline) if own and own.domain == subject.domain else subject

    def _without_a_job(self, subject: Subject, settings: Settings, alone: bool) -> Record | None:
        """The result, where the overview settles it."""
        untestable = replace(subject, domain=None, baseline=None)
        if not subject.counted:
            cause = _nothing_to_test(subject.name, subject.rows)
            if alone:
                raise DataError(cause)
            return without_sampling(untestable, settings, _sentence(cause))
        if self._baselines and not subject.baseline:
            return without_sampling(untestable, settings, "The baseline has nothing on this group.")
        return without_sampling(subject, settings) if subject.size == 1 else None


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

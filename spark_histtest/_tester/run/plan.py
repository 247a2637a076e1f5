"""From a table's overview to a subject for each column and group, and a job for each that needs a sample."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

from spark_histtest._columns.choose import DomainChoice, read_bounds
from spark_histtest._columns.column_type import Bounds
from spark_histtest._columns.mapping import Mapper, domain_bounds
from spark_histtest._columns.statistics import Extent, Rows
from spark_histtest._errors import ArgumentError, DataError, HisttestError
from spark_histtest._results.model import Record
from spark_histtest._settings import Settings
from spark_histtest._stats.sampling.subsample import SUBSAMPLE_ROWS
from spark_histtest._stats.steps import MAX_SIZE
from spark_histtest._tester.run.baselines import Baselines, Stored
from spark_histtest._tester.run.budget import supported_buckets
from spark_histtest._tester.run.interface import Column, Table, TableStatistics
from spark_histtest._tester.run.job import Job, Randomness
from spark_histtest._tester.run.present import without_sampling, without_values
from spark_histtest._tester.run.screening import is_worth_screening, may_screen
from spark_histtest._tester.run.subject import Subject

_WORTH_SCREENING = 8  # times the rows of a first look: a smaller sample is decided about as quickly as a whole


@dataclass
class Plan:
    jobs: list[Job] = field(default_factory=list)
    mappers: dict[int, Mapper] = field(default_factory=dict)  # by column
    results: dict[tuple[int, int], Record] = field(default_factory=dict)  # by column and group


class Planner:
    def __init__(self, table: Table, settings: Settings, baselines: Baselines | None) -> None:
        self._table, self._settings, self._baselines = table, settings, baselines
        self._narrowed: set[int] = set()
        self._looks_far: dict[int, bool] = {}  # by column, once some of its rows have been looked at
        self._stored = [baselines.any_of(column.name) if baselines else None for column in table.columns]
        self.bounds = [
            column_bounds(each, settings, old) for each, old in zip(table.columns, self._stored, strict=True)
        ]

    def leave_out_far_values(self, statistics: TableStatistics) -> bool:
        """Narrows the bounds of columns that 2^64 values cannot span. If there are any, they must be counted again."""
        for c, extent in enumerate(statistics.extents):
            if extent is not None and self.bounds[c] is None:
                self.bounds[c] = self._choice(c, statistics.rows[c], extent, self._settings).without_far_values()
                self._narrowed |= set() if self.bounds[c] is None else {c}
        return bool(self._narrowed)

    def rates(self, guess: TableStatistics) -> list[float]:
        rates = [0.0] * len(guess.groups)
        try:
            plan = self.plan(guess)
        except HisttestError:  # only the true overview may refuse a table
            return rates
        looks = {look.column: look for look in self.screening_jobs(plan, guess)}
        for job in (looks.get(job.column, job) for job in plan.jobs):
            if job.cheap_to_count or not job.exact:  # a large table is counted as it is read, and never kept whole
                rates[job.group] = max(rates[job.group], job.rate)
        return rates

    def screening_jobs(self, plan: Plan, statistics: TableStatistics) -> list[Job]:
        def is_worth_it(job: Job) -> bool:
            is_large = job.expected_rows > _WORTH_SCREENING * SUBSAMPLE_ROWS
            may_look = statistics.pilot and is_large and may_screen(job.subject, job.settings)
            if may_look and job.column not in self._looks_far:
                draws = plan.mappers[job.column](statistics.pilot[job.column])[0]
                shuffled = job.rng(Randomness.SUBSAMPLE).permutation(draws)
                self._looks_far[job.column] = is_worth_screening(job.subject, job.settings, shuffled)
            return self._looks_far.get(job.column, False)

        looks = [job.screening() for job in plan.jobs if is_worth_it(job)]
        return [look.content_with(statistics.kept[look.group]) if statistics.kept else look for look in looks]

    def plan(self, statistics: TableStatistics) -> Plan:
        if not any(rows.total for rows in statistics.rows[0]):
            raise DataError(_nothing_to_test(self._table.columns[0].name, Rows()))
        if self._baselines:
            self._baselines.take_names_of(statistics.groups, self._table.group_rules)
        gone = self._baselines.vanished(statistics.groups) if self._baselines else []
        groups, plan = [*statistics.groups, *gone], Plan()
        count = len(self._table.columns) * len(groups)
        settings, shared_notes = self._settings.among(count)
        for c in range(len(self._table.columns)):
            by_group = [*statistics.rows[c], *[Rows()] * len(gone)]
            whole, mapper = self._whole_column(c, by_group, statistics.extents[c], settings)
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
                    plan.jobs.append(job.content_with(statistics.kept[g]) if statistics.kept else job)
        return plan

    def _choice(self, c: int, rows: Sequence[Rows], extent: Extent, settings: Settings) -> DomainChoice:
        typical = int(statistics.median(each.inside for each in rows if each.inside))
        buckets, total = supported_buckets(settings, typical), sum(each.inside for each in rows)
        return DomainChoice(self._table.columns[c].type, extent, settings.resolution, buckets, total)

    def _whole_column(
        self, c: int, rows: Sequence[Rows], extent: Extent | None, settings: Settings
    ) -> tuple[Subject, Mapper | None]:
        """What the groups of a column share."""
        column, bounds, old = self._table.columns[c], self.bounds[c], self._stored[c]
        subject = Subject(column.name, None, None, Rows(), tuple(column.notes), missing=column.missing)
        if old is not None:
            assert bounds is not None
            assert self._baselines is not None
            outside = any(each.outside for each in rows) or self._baselines.had_rows_outside(column.name)
            if old.domain.size + outside > MAX_SIZE:
                raise DataError(
                    "the baseline's domain has 2^64 values and rows lie outside it; store a coarser baseline"
                )
            mapper = Mapper(column.type, old.domain, bounds, outside)
            return replace(subject, domain=old.domain, outside_counts=outside), mapper
        if extent is None:
            return subject, None
        choice, bounds = self._choice(c, rows, extent, settings), None if c in self._narrowed else bounds
        domain, notes = choice.domain(bounds)
        subject = replace(
            subject,
            domain=domain,
            notes=(*column.notes, *notes),
            occupied=choice.occupied(bounds),
            outside_is_far=c in self._narrowed,
            buckets_are_ours=settings.resolution is None,
        )
        ends = self.bounds[c] or (Fraction(extent.low), Fraction(extent.high))
        return subject, Mapper(column.type, domain, ends)

    def _with_baseline(self, subject: Subject) -> Subject:
        own = self._baselines.find(subject.name, subject.group) if self._baselines else None
        return replace(subject, baseline=own.baseline) if own and own.domain == subject.domain else subject

    def _without_a_job(self, subject: Subject, settings: Settings, alone: bool) -> Record | None:
        """The result, where the overview settles it."""
        untestable = replace(subject, domain=None, baseline=None)
        if not subject.counted and subject.rows.total and subject.baseline and subject.baseline.missing:
            return without_values(subject, settings)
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


def _nothing_to_test(name: str | None, rows: Rows) -> str:
    what = "the data" if name is None else f"column {name!r}"
    if not rows.total:
        return f"there are no rows in {what}: it is empty; check the source and any filter"
    causes = {
        "null": rows.null,
        "declared missing": rows.missing,
        "NaN or infinite": rows.not_finite,
        "outside the domain": rows.outside,
    }
    listed = ", ".join(f"{number:,} {cause}" for cause, number in causes.items() if number)
    return (
        f"there is no value to test in {what} ({listed});"
        f" {'widen the domain' if rows.outside else 'choose another column or filter'}"
    )


def _sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."

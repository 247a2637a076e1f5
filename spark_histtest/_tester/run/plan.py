"""Plans a run from the table statistics: it chooses each column's domain, and makes a job for each column and group.

Some results need no sample, such as those of an empty group. A plan can also be made from estimated statistics, so that
an engine can keep a sample during its first pass over the table.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from statistics import median

import numpy as np

from spark_histtest._arguments import Outside, Task
from spark_histtest._columns.column_type import Bounds
from spark_histtest._columns.domain_choice import DomainChoice, read_bounds
from spark_histtest._columns.mapping import Mapper, domain_bounds
from spark_histtest._columns.statistics import Extent
from spark_histtest._errors import ArgumentError, DataError, HisttestError
from spark_histtest._results.model import Record
from spark_histtest._settings import Settings
from spark_histtest._stats.sampling.queries import SUBSAMPLE_ROWS
from spark_histtest._stats.steps import MAX_SIZE
from spark_histtest._table.counts import Rows
from spark_histtest._tester.run.baselines import Baselines, StoredBaseline
from spark_histtest._tester.run.budget import is_worth_screening, may_screen, supported_buckets
from spark_histtest._tester.run.interface import TableStatistics, TestedColumn, TestedColumns
from spark_histtest._tester.run.job import Job, Randomness
from spark_histtest._tester.run.present import all_outside, without_sampling, without_values
from spark_histtest._tester.run.single_values import unbucketed
from spark_histtest._tester.run.subject import OutsideRows, Subject

# A job is screened only if its sample is this many times that of a screening. A smaller one is about as quick.
_WORTH_SCREENING = 8


@dataclass
class Plan:
    """The work of a run. Each column of each group has either a job or a result."""

    jobs: list[Job] = field(default_factory=list)
    mappers: dict[int, Mapper] = field(default_factory=dict)  # by column: what turns its values into offsets
    results: dict[tuple[int, int], Record] = field(default_factory=dict)  # by column and group


class Planner:
    """Plans one run on one table. Columns are known here by their `index` among the table's tested columns."""

    def __init__(self, table: TestedColumns, settings: Settings, baselines: Baselines | None) -> None:
        self._table, self._settings, self._baselines = table, settings, baselines
        self._has_far_values: set[int] = set()  # the columns whose bounds were narrowed to leave those out
        self._is_promising: dict[int, bool] = {}  # by column: whether its pilot sample calls for screening
        self._stored = [baselines.any_of(column.name) if baselines else None for column in table.columns]
        self.bounds = [  # by column: the ends of its domain, where they are known before the table is read
            column_bounds(column, settings, stored) for column, stored in zip(table.columns, self._stored, strict=True)
        ]

    def leave_out_far_values(self, statistics: TableStatistics) -> bool:
        """Narrows the bounds of each column that 2^64 values cannot span, and returns whether there was one.

        If so, the table statistics must be collected again.
        """
        for index, extent in enumerate(statistics.extents):
            if extent is None or self.bounds[index] is not None:
                continue
            choice = self._domain_choice(index, statistics.rows[index], extent, self._settings)
            self.bounds[index] = choice.without_far_values()
            if self.bounds[index] is not None:
                self._has_far_values.add(index)
        return bool(self._has_far_values)

    def rates(self, estimate: TableStatistics) -> list[float]:
        """The share of each group's rows that the first jobs would sample, if these estimated statistics were true."""
        rates = [0.0] * len(estimate.groups)
        try:
            plan = self.plan(estimate)
        except HisttestError:  # a table may be refused only on its true statistics
            return rates
        screenings = {job.column: job for job in self.screening_jobs(plan, estimate)}
        for full_job in plan.jobs:
            job = screenings.get(full_job.column, full_job)
            # The exact method counts a large table as it reads it, and never keeps it whole.
            if job.keeps_every_row or not job.exact:
                rates[job.group] = max(rates[job.group], job.rate)
        return rates

    def screening_jobs(self, plan: Plan, statistics: TableStatistics) -> list[Job]:
        """A screening for each large job whose column's pilot sample suggests a distance above epsilon."""
        screenings = [job.screening() for job in plan.jobs if self._calls_for_screening(job, plan, statistics)]
        return [_on_kept_rows(job, statistics) for job in screenings]

    def for_single_values(self, plan: Plan, statistics: TableStatistics) -> Plan:
        """The jobs that sample single values, for each column of which the tester will see only buckets.

        `select` needs them for its equi-depth histogram. `test` needs them if the buckets were not the user's choice.
        """
        task = self._settings.task
        is_wanted = task == Task.SELECT or (task == Task.TEST and self._settings.resolution is None)
        mappers = {
            index: replace(mapper, domain=unbucketed(mapper.domain))
            for index, mapper in plan.mappers.items()
            if is_wanted and not mapper.domain.has_single_values
        }
        jobs = [job.for_single_values(mappers[job.column].domain) for job in plan.jobs if job.column in mappers]
        return Plan([_on_kept_rows(job, statistics) for job in jobs], mappers)

    def plan(self, statistics: TableStatistics) -> Plan:
        """The job or the result for each column of each group. For `compare`, that includes groups that have gone."""
        if not any(rows.total for rows in statistics.rows[0]):
            raise DataError(_nothing_to_test(self._table.columns[0].name, Rows()))
        vanished = []
        if self._baselines:
            self._baselines.adopt_group_names(statistics.groups, self._table.group_rules)
            vanished = self._baselines.vanished_groups(statistics.groups)
        groups = [*statistics.groups, *vanished]
        subject_count = len(self._table.columns) * len(groups)
        settings, notes_on_delta = self._settings.among(subject_count)

        plan = Plan()
        for index in range(len(self._table.columns)):
            rows_by_group = [*statistics.rows[index], *[Rows()] * len(vanished)]
            template, mapper = self._column_template(index, rows_by_group, statistics.extents[index], settings)
            if mapper is not None:
                plan.mappers[index] = mapper
            for group_index, (group, rows) in enumerate(zip(groups, rows_by_group, strict=True)):
                subject = replace(template, group=group, rows=rows, notes=(*template.notes, *notes_on_delta))
                subject = self._with_baseline(subject)
                is_alone = subject_count == 1 and group is None and not settings.is_part_of_run
                result = self._result_without_job(subject, settings, is_alone)
                if result is None:
                    job = Job.plan(subject, settings, index, group_index, subject_count, self._table.on_spark)
                    plan.jobs.append(_on_kept_rows(job, statistics))
                else:
                    plan.results[index, group_index] = result
        return plan

    def _calls_for_screening(self, job: Job, plan: Plan, statistics: TableStatistics) -> bool:
        """Whether the job is to be screened. A column's pilot sample is tested once, and the answer remembered."""
        is_large = job.expected_rows > _WORTH_SCREENING * SUBSAMPLE_ROWS
        is_eligible = bool(statistics.pilot) and is_large and may_screen(job.subject, job.settings)
        if is_eligible and job.column not in self._is_promising:
            draws, _ = plan.mappers[job.column](statistics.pilot[job.column])
            shuffled = job.rng(Randomness.SUBSAMPLE).permutation(draws)
            self._is_promising[job.column] = is_worth_screening(job.subject, job.settings, shuffled)
        return self._is_promising.get(job.column, False)

    def _domain_choice(
        self, index: int, rows_by_group: Sequence[Rows], extent: Extent, settings: Settings
    ) -> DomainChoice:
        """The chooser of a column's domain. An automatic resolution suits the group of median size."""
        sizes = [rows.inside for rows in rows_by_group if rows.inside]
        buckets = supported_buckets(settings, int(median(sizes or [0])))
        return DomainChoice(self._table.columns[index].type, extent, settings.resolution, buckets, sum(sizes))

    def _column_template(
        self, index: int, rows_by_group: Sequence[Rows], extent: Extent | None, settings: Settings
    ) -> tuple[Subject, Mapper | None]:
        """A subject with all that a column's groups have in common, and the column's mapper if it has a domain."""
        column = self._table.columns[index]
        template = Subject(column.name, None, None, Rows(), tuple(column.notes), missing=column.missing, sql=column.sql)
        if self._stored[index] is not None:
            return self._on_baseline_domain(template, index, rows_by_group)
        has_far_values = index in self._has_far_values
        requested_bounds = None if has_far_values else self.bounds[index]
        outside_rows = OutsideRows.FAR if has_far_values else OutsideRows.IGNORED
        if requested_bounds and settings.outside == Outside.COUNT:
            outside_rows = OutsideRows.COUNTED
            extent = extent or _extent_of_ends(column, requested_bounds)
        if extent is None:
            return template, None

        choice = self._domain_choice(index, rows_by_group, extent, settings)
        domain, notes = choice.domain(requested_bounds)
        template = replace(
            template,
            domain=domain,
            notes=(*column.notes, *notes),
            occupied=choice.occupied(requested_bounds),
            outside_rows=outside_rows,
            has_automatic_resolution=settings.resolution is None,
        )
        bounds = self.bounds[index] or (Fraction(extent.low), Fraction(extent.high))
        return template, Mapper(column.type, domain, bounds)

    def _on_baseline_domain(
        self, template: Subject, index: int, rows_by_group: Sequence[Rows]
    ) -> tuple[Subject, Mapper]:
        """For `compare`: the template and the mapper on the baseline's domain.

        If any old or new row lies outside that domain, the axis gets an extra offset for those rows.
        """
        column, bounds, stored = self._table.columns[index], self.bounds[index], self._stored[index]
        assert bounds is not None
        assert stored is not None
        assert self._baselines is not None
        has_outside = any(rows.outside for rows in rows_by_group) or self._baselines.had_rows_outside(column.name)
        if stored.domain.size + int(has_outside) > MAX_SIZE:
            raise DataError("the baseline's domain has 2^64 values and rows lie outside it; store a coarser baseline")
        mapper = Mapper(column.type, stored.domain, bounds, has_outside)
        return replace(template, domain=stored.domain, has_outside_offset=has_outside), mapper

    def _with_baseline(self, subject: Subject) -> Subject:
        """The subject with its own group's baseline, if there is one on the same domain."""
        stored = self._baselines.find(subject.name, subject.group) if self._baselines else None
        if stored and stored.domain == subject.domain:
            return replace(subject, baseline=stored.baseline)
        return subject

    def _result_without_job(self, subject: Subject, settings: Settings, is_alone: bool) -> Record | None:
        """The subject's result if the table statistics settle it, or None if it needs a sample.

        A subject with nothing to test is an error if it `is_alone` in the run, and is otherwise inconclusive.
        """
        untestable = replace(subject, domain=None, baseline=None)
        if not subject.tested_rows:
            if subject.rows.outside and subject.outside_rows == OutsideRows.COUNTED:
                return all_outside(subject, settings)
            if subject.rows.total and subject.baseline and subject.baseline.rows:
                return without_values(subject, settings)
            cause = _nothing_to_test(subject.name, subject.rows)
            if is_alone:
                raise DataError(cause)
            return without_sampling(untestable, settings, f"{cause[0].upper()}{cause[1:]}.")
        if self._baselines and not subject.baseline:
            return without_sampling(untestable, settings, "The baseline has nothing on this group.")
        return without_sampling(subject, settings) if subject.size == 1 else None


def column_bounds(column: TestedColumn, settings: Settings, stored: StoredBaseline | None) -> Bounds | None:
    """The ends of a column's domain, from its baseline or else from the user. None if the data are to give them."""
    if stored is None:
        return read_bounds(column.type, settings.domain)
    stored.check_type(column.name or "the data", column.type)
    domain, units = stored.domain, stored.domain.units
    ends_agree = settings.domain is None or [units.key(end) for end in settings.domain] == [domain.low, domain.high]
    if not ends_agree or (settings.resolution is not None and units.width(settings.resolution) != domain.step):
        raise ArgumentError(
            "compare takes its domain and resolution from the baseline, and these differ; leave them out"
        )
    return domain_bounds(column.type, domain)


def _extent_of_ends(column: TestedColumn, bounds: Bounds) -> Extent:
    """What stands in for a column's extent where no value lies inside its bounds."""
    low, high = map(float, bounds) if column.type.is_float else column.type.limits(bounds)
    return Extent(low, high, np.empty(0))


def _on_kept_rows(job: Job, statistics: TableStatistics) -> Job:
    return job.on_kept_rows(statistics.kept[job.group]) if statistics.kept else job


def _nothing_to_test(name: str | None, rows: Rows) -> str:
    """The message for a column of which no row can be tested, with the causes and a remedy."""
    what = "the data" if name is None else f"column {name!r}"
    if not rows.total:
        return f"there are no rows in {what}: it is empty; check the source and any filter"
    counts_by_cause = {
        "null": rows.null,
        "declared missing": rows.missing,
        "NaN or infinite": rows.not_finite,
        "outside the domain": rows.outside,
    }
    causes = ", ".join(f"{count:,} {cause}" for cause, count in counts_by_cause.items() if count)
    remedy = "widen the domain" if rows.outside else "choose another column or filter"
    return f"there is no value to test in {what} ({causes}); {remedy}"

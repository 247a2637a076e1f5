"""Makes the profile of a table: samples its rows once, and summarises each column of each group.

A histogram may also be fitted to each ordered column, by running `select` on its sample. For speed, the adaptive tester
then has one round on all the rows, and the post-hoc analysis neither refits its histogram nor describes a fault.

The columns may be spread over processes, which changes nothing in the profile. The environment variable
HISTTEST_WORKERS sets their number. Without it, they are started only for work that is long enough to repay them.
"""

from __future__ import annotations

import itertools
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from spark_histtest._arguments import Target, Task
from spark_histtest._columns.column_type import Bounds, Medium
from spark_histtest._columns.group_names import GroupRules
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.names import Path, name_of
from spark_histtest._columns.statistics import Cells
from spark_histtest._errors import ArgumentError, HisttestError
from spark_histtest._profile.plots import plot_of
from spark_histtest._profile.remarks import remark_on, unevenness_of
from spark_histtest._profile.samples.column_records import ColumnStorage, ReadColumn, TypeHints
from spark_histtest._profile.samples.reading import read_column
from spark_histtest._profile.samples.summarise import RandomStream, sample_of, summarise_column
from spark_histtest._profile.storing import from_stored, to_stored
from spark_histtest._results.conversions import domain_of
from spark_histtest._results.model import INCONCLUSIVE, Group, Plot, Record, Skipped
from spark_histtest._results.profile_model import ColumnProfile, Fit, ProfileRecord
from spark_histtest._settings import DEFAULT_MAX_K, check_settings
from spark_histtest._stats.arrays import Indices
from spark_histtest._stats.sampling.tally import Tally, split_by_group
from spark_histtest._table.counts import count_values
from spark_histtest._table.selection import Selection, paths_below
from spark_histtest._table.table import SampledColumn, Table, ambiguous_paths
from spark_histtest._tester.run.decide import decide_here
from spark_histtest._tester.run.interface import Rates, TableStatistics, TestedColumn
from spark_histtest._tester.run.job import Job
from spark_histtest._tester.run.scans import run

_MOST_PLOTS = 500  # in a report, the later columns have only their text

# Rough costs, only to tell whether more cores would pay.
_SECONDS_PER_SUMMARY = 0.003
_SECONDS_PER_FIT = 0.03
_SECONDS_PER_ROW = 5e-7
_LEAST_SECONDS = 3.0  # less work is done in this process, as each worker must first import numpy and Arrow
_MOST_WORKERS = 8
_IDLE_SECONDS = 5  # after which a worker without work exits

_MOST_REASONS = 3  # skipped columns that an error message explains

_Answer = TypeVar("_Answer")
log = logging.getLogger(__name__)


def skipped_columns(table: Table, paths: Sequence[Path]) -> tuple[Skipped, ...]:
    """Those of these columns that cannot be used, each with the reason."""
    ambiguous = ambiguous_paths(table)
    return tuple(Skipped(name_of(path, ambiguous), table.unusable[path]) for path in paths if path in table.unusable)


def no_columns_error(purpose: str, skipped: Sequence[Skipped]) -> ArgumentError:
    """The error for a table without any usable column. `purpose` is a verb, such as "profile"."""
    causes = "".join(f" ({entry.column!r}: {entry.reason})" for entry in skipped[:_MOST_REASONS])
    return ArgumentError(f"no column is left to {purpose}{causes}; name one that holds numbers, dates, times or text")


def make_profile(
    table: Table, selection: Selection, with_fits: bool, hints: Callable[[str], TypeHints] = lambda _: TypeHints()
) -> ProfileRecord:
    """The profile of the selected columns. `with_fits` has `select` fit a histogram to each ordered one.

    `hints` gives, for a column's name, what earlier profiles hold in it, so that its text is read in the same way.
    """
    paths = selection.paths(table.all_paths)
    usable = [path for path in paths if path in table.types]
    skipped = skipped_columns(table, paths)
    if not usable:
        raise no_columns_error("profile", skipped)
    groups, sampled = sample_of(table, usable, selection, RandomStream.BASELINE_SAMPLE, with_statistics=True)

    first = next(sampled)  # its length tells how much work there is
    seconds_per_group = _SECONDS_PER_FIT if with_fits else _SECONDS_PER_SUMMARY
    seconds_per_column = len(groups) * seconds_per_group + len(first.values) * _SECONDS_PER_ROW
    ambiguous = ambiguous_paths(table)

    def task_of(column: SampledColumn) -> tuple[Any, ...]:
        name = name_of(column.path, ambiguous)
        return name, ColumnStorage.of(table, column.path), column, selection, hints(name), groups, with_fits

    tasks = map(task_of, itertools.chain([first], sampled))
    columns: list[ColumnProfile] = []
    for done, by_group in enumerate(_parallel_starmap(_profile_column, tasks, len(usable) * seconds_per_column), 1):
        log.info("%d of %d columns done", done, len(usable))
        columns += by_group
    return replace(empty_profile(table, selection), skipped=skipped, columns=tuple(columns))


def _profile_column(
    name: str,
    storage: ColumnStorage,
    column: SampledColumn,
    selection: Selection,
    hints: TypeHints,
    groups: list[Group],
    with_fits: bool,
) -> list[ColumnProfile]:
    """The profile of one sampled column for each group. It may run in a worker process."""
    parsed = read_column(storage, column, selection, hints)
    by_group = summarise_column(column, parsed, selection.seed, RandomStream.BASELINE_SAMPLE)
    profiles = [
        to_stored(name, group, summarised, bool(selection.missing))
        for group, summarised in zip(groups, by_group, strict=True)
    ]
    has_ordered_values = any(summarised.summary.ordered and summarised.summary.has_values for summarised in by_group)
    if not with_fits or not has_ordered_values:
        return profiles
    is_whole = all(profile.is_whole for profile in profiles)
    fits = _fits(_SampleAsTable(parsed, column.group, len(groups)), selection.seed, is_whole)
    described = []
    for profile, summarised, fit in zip(profiles, by_group, fits, strict=True):
        remark = remark_on(summarised.summary, summarised.type, profile.is_whole, fit.verdict != INCONCLUSIVE)
        unevenness = unevenness_of(summarised.summary, summarised.type, remark)
        described.append(replace(profile, fit=fit, remark=remark, unevenness=unevenness))
    return described


def plots_of(profile: ProfileRecord) -> list[Plot | None]:
    """The data for a plot of each of the profile's first columns."""
    return [_plot_of_stored(column) for column in profile.columns[:_MOST_PLOTS]]


def _plot_of_stored(column: ColumnProfile) -> Plot | None:
    """None for labels, and for a column with fewer than two values."""
    if not column.ends or column.ends[0] == column.ends[1]:
        return None
    summarised = from_stored(column, Medium.TYPED)
    return plot_of([summarised.summary.folds.whole.points], summarised.type) if summarised.summary.has_values else None


def empty_profile(table: Table, selection: Selection) -> ProfileRecord:
    """A profile without any columns, which records only how the table was read."""
    known = table.all_paths
    ambiguous = ambiguous_paths(table)
    return ProfileRecord(
        seed=selection.seed,
        group_by=tuple(selection.group_by),
        distinct_by=selection.distinct_by,
        missing=selection.missing,
        parse=selection.parse,
        keep_na=selection.keep_na or None,
        sample_rows=selection.sample_rows,
        medium=table.medium.value,
        lost_zeros=table.group_rules.lost_zeros or None,
        notes=table.notes or None,
        only_named=bool(selection.columns),
        excluded=tuple(name_of(path, ambiguous) for name in selection.exclude for path in paths_below(name, known)),
        skipped=(),
        columns=(),
    )


def _fits(sample: _SampleAsTable, seed: int, is_whole: bool) -> list[Fit]:
    """The histogram that `select` finds for each group. `is_whole` says whether the sample has every row."""
    target = Target.AUTO if is_whole else Target.SOURCE  # a part of a table stands only for its source
    try:
        settings = check_settings(Task.SELECT, DEFAULT_MAX_K, seed=seed, target=target)
        return [_fit(result) for result in run(sample, settings, is_profile=True)]
    except HisttestError as error:  # a column that `select` refuses must not stop the others
        return [Fit(INCONCLUSIVE, f"No histogram was fitted: {error}.")] * sample.groups


def _fit(result: Record) -> Fit:
    """The part of a result of `select` that a profile keeps."""
    if result.domain is None:
        return Fit(result.verdict, result.reason)
    domain = domain_of(result.domain)
    return Fit(
        result.verdict,
        result.reason,
        result.k,
        result.distance.upper,
        domain.shown(domain.low),
        domain.shown(domain.high),
        result.domain.resolution,
        result.histogram,
        result.rows.outside or None,
    )


def _parallel_starmap(
    task: Callable[..., _Answer], arguments: Iterable[tuple[Any, ...]], seconds: float
) -> Iterator[_Answer]:
    """Like `itertools.starmap`, but on several cores if that pays. `seconds` estimates all the work on one core."""
    setting = os.environ.get("HISTTEST_WORKERS", "")
    requested = int(setting) if setting.isdigit() else None
    is_serial = seconds < _LEAST_SECONDS if requested is None else requested <= 1
    if is_serial:
        return itertools.starmap(task, arguments)
    import joblib  # here, because the executors import this package and need not have it

    workers = requested or min(joblib.cpu_count(), _MOST_WORKERS)
    parallel = joblib.Parallel(
        workers, return_as="generator", batch_size=1, max_nbytes=None, idle_worker_timeout=_IDLE_SECONDS
    )
    return iter(parallel(joblib.delayed(task)(*task_arguments) for task_arguments in arguments))


def skipped_notes(skipped: Sequence[Skipped]) -> list[str]:
    """One note for each reason that columns were skipped, which names those columns."""
    by_reason: dict[str, list[str]] = {}
    for entry in skipped:
        by_reason.setdefault(entry.reason, []).append(repr(entry.column))
    return [f"Skipped {', '.join(names)}: {reason}." for reason, names in by_reason.items()]


class _SampleAsTable:
    """A `TestedColumns` of one column, whose rows are the sample's."""

    on_spark = False
    group_rules = GroupRules()

    def __init__(self, column: ReadColumn, group: Indices | None, groups: int) -> None:
        """`group` has each row's group number."""
        self.columns: Sequence[TestedColumn] = [TestedColumn(None, column.type)]
        self._values, self._group, self.groups = column.cells.numeric, group, groups

    def statistics(self, bounds: Sequence[Bounds | None], rates: Rates) -> TableStatistics:
        cells, column_type = Cells(self._values), self.columns[0].type
        counts = count_values(cells, column_type, bounds[0], None, self._group, self.groups)
        return TableStatistics([None] * self.groups, [counts.rows(range(self.groups))], [counts.extent])

    def decide(self, jobs: Sequence[Job], mappers: Mapping[int, Mapper]) -> list[Record | Job]:
        draws, is_tested = mappers[0](self._values)
        group_of_draw = None if self._group is None else self._group[is_tested]
        positions_by_group = dict(split_by_group(group_of_draw))
        return [decide_here(job.in_one_round(), Tally.of(draws[positions_by_group[job.group]])) for job in jobs]

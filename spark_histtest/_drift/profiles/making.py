"""Makes the profile of a table.

`profile` and `monitor` call `make_profile` with an open table. It samples the rows once, summarises each column of each
group, and returns a `ProfileRecord` that is ready to be stored. Given a `Select` function, it also fits a histogram to
each ordered column.
"""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import pyarrow as pa

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.names import Path, name_of
from spark_histtest._drift.findings.plots import plot_of
from spark_histtest._drift.profiles.parallel import parallel_starmap
from spark_histtest._drift.profiles.remarks import remark_on
from spark_histtest._drift.profiles.storing import from_stored, to_stored
from spark_histtest._drift.profiles.unevenness import unevenness_of
from spark_histtest._drift.samples.column_records import ColumnStorage, TypeHints
from spark_histtest._drift.samples.reading import read_column
from spark_histtest._drift.samples.scope import Scope, paths_below
from spark_histtest._drift.samples.summarise import RandomStream, sample_of, summarise_column
from spark_histtest._drift.samples.whole_table import SampledColumn, WholeTable, ambiguous_paths
from spark_histtest._errors import ArgumentError, HisttestError
from spark_histtest._results.conversions import domain_of
from spark_histtest._results.model import INCONCLUSIVE, Group, Plot, Record, Skipped
from spark_histtest._results.profile_model import ColumnProfile, Fit, ProfileRecord
from spark_histtest._stats.arrays import Indices

Select = Callable[[ColumnType, pa.Array, Indices | None, int, bool], list[Record]]
"""Runs the task `select` on one column's sample, and returns a result for each group.

It takes the column's type, the sampled values, each row's group number, the number of groups, and whether the sample
is the whole table. It is passed in, because `_drift` may not import `_tester`.
"""

# Rough costs, only to tell whether more cores would pay.
_SECONDS_PER_SUMMARY = 0.003
_SECONDS_PER_FIT = 0.03
_SECONDS_PER_ROW = 5e-7
_MOST_REASONS = 3  # skipped columns that an error message explains
log = logging.getLogger(__name__)


def skipped_columns(table: WholeTable, paths: Sequence[Path]) -> tuple[Skipped, ...]:
    """Those of these columns that cannot be used, each with the reason."""
    ambiguous = ambiguous_paths(table)
    return tuple(Skipped(name_of(path, ambiguous), table.unusable[path]) for path in paths if path in table.unusable)


def no_columns_error(purpose: str, skipped: Sequence[Skipped]) -> ArgumentError:
    """The error for a table without any usable column. `purpose` is a verb, such as "profile"."""
    causes = "".join(f" ({entry.column!r}: {entry.reason})" for entry in skipped[:_MOST_REASONS])
    return ArgumentError(f"no column is left to {purpose}{causes}; name one that holds numbers, dates, times or text")


def make_profile(
    table: WholeTable, scope: Scope, select: Select | None, hints: Callable[[str], TypeHints] = lambda _: TypeHints()
) -> ProfileRecord:
    """The profile of the columns in scope. Without `select`, no histograms are fitted.

    `hints` gives, for a column's name, what earlier profiles hold in it, so that its text is read in the same way.
    """
    paths = scope.paths([*table.types, *table.unusable])
    usable = [path for path in paths if path in table.types]
    skipped = skipped_columns(table, paths)
    if not usable:
        raise no_columns_error("profile", skipped)
    groups, sampled = sample_of(table, usable, scope, RandomStream.BASELINE_SAMPLE, with_statistics=True)

    first = next(sampled)  # its length tells how much work there is
    seconds_per_group = _SECONDS_PER_FIT if select else _SECONDS_PER_SUMMARY
    seconds_per_column = len(groups) * seconds_per_group + len(first.values) * _SECONDS_PER_ROW
    ambiguous = ambiguous_paths(table)
    names = {path: name_of(path, ambiguous) for path in usable}
    tasks = (
        (
            names[column.path],
            ColumnStorage.of(table, column.path),
            column,
            scope,
            hints(names[column.path]),
            groups,
            select,
        )
        for column in itertools.chain([first], sampled)
    )
    columns: list[ColumnProfile] = []
    for done, by_group in enumerate(parallel_starmap(_profile_column, tasks, len(usable) * seconds_per_column), 1):
        log.info("%d of %d columns done", done, len(usable))
        columns += by_group
    return replace(empty_profile(table, scope), skipped=skipped, columns=tuple(columns))


def _profile_column(
    name: str,
    storage: ColumnStorage,
    column: SampledColumn,
    scope: Scope,
    hints: TypeHints,
    groups: list[Group],
    select: Select | None,
) -> list[ColumnProfile]:
    """The profile of one sampled column for each group. It may run in a worker process."""
    parsed = read_column(storage, column, scope, hints)
    by_group = summarise_column(column, parsed, scope.seed, RandomStream.BASELINE_SAMPLE)
    profiles = [
        to_stored(name, group, summarised, bool(scope.missing))
        for group, summarised in zip(groups, by_group, strict=True)
    ]
    has_ordered_values = any(summarised.summary.ordered and summarised.summary.has_values for summarised in by_group)
    if select is None or not has_ordered_values:
        return profiles
    is_whole = all(profile.is_whole for profile in profiles)
    try:
        results = select(parsed.type, parsed.cells.numeric, column.group, len(groups), is_whole)
        fits = [_fit(result) for result in results]
    except HisttestError as error:  # a column that `select` refuses must not stop the others
        fits = [Fit(INCONCLUSIVE, f"No histogram was fitted: {error}.")] * len(groups)
    with_fits = []
    for profile, summarised, fit in zip(profiles, by_group, fits, strict=True):
        remark = remark_on(summarised.summary, summarised.type, profile.is_whole, fit.verdict != INCONCLUSIVE)
        unevenness = unevenness_of(summarised.summary, summarised.type, remark)
        with_fits.append(replace(profile, fit=fit, remark=remark, unevenness=unevenness))
    return with_fits


def plot_of_stored(column: ColumnProfile) -> Plot | None:
    """The data for a plot of a stored column's distribution; None if it has no values."""
    summarised = from_stored(column, None)
    return plot_of([summarised.summary.folds.whole.points], summarised.type) if summarised.summary.has_values else None


def empty_profile(table: WholeTable, scope: Scope) -> ProfileRecord:
    """A profile without any columns, which records only how the table was read."""
    known = [*table.types, *table.unusable]
    ambiguous = ambiguous_paths(table)
    return ProfileRecord(
        seed=scope.seed,
        group_by=tuple(scope.group_by),
        distinct_by=scope.distinct_by,
        missing=scope.missing,
        parse=scope.parse,
        keep_na=scope.keep_na or None,
        sample_rows=scope.sample_rows,
        medium=table.medium.value,
        lost_zeros=table.group_rules.lost_zeros or None,
        notes=table.notes or None,
        only_named=bool(scope.columns),
        excluded=tuple(name_of(path, ambiguous) for name in scope.exclude for path in paths_below(name, known)),
        skipped=(),
        columns=(),
    )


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

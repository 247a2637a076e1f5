"""Observing every column of a table, and making a profile of that."""

from __future__ import annotations

import itertools
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import pyarrow as pa

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.names import Path, name_of
from spark_histtest._drift.findings.plots import plot_of
from spark_histtest._drift.profiles.cores import on_every_core
from spark_histtest._drift.profiles.remarks import remark_on
from spark_histtest._drift.profiles.storing import from_stored, to_stored
from spark_histtest._drift.samples.reading import Holding, Terms, read_column
from spark_histtest._drift.samples.scope import Scope, paths_below
from spark_histtest._drift.samples.summarise import Stream, sample_of, summarise_column
from spark_histtest._drift.samples.whole_table import SampledColumn, WholeTable, ambiguous_in
from spark_histtest._errors import ArgumentError, HisttestError
from spark_histtest._results.conversions import domain_of
from spark_histtest._results.model import INCONCLUSIVE, Group, Plot, Record, Skipped
from spark_histtest._results.profile_model import ColumnProfile, Fit, ProfileRecord
from spark_histtest._stats.arrays import Indices

Select = Callable[[ColumnType, pa.Array, Indices | None, int, bool], list[Record]]
"""On a column's sampled values, each row's group, the number of groups, and whether that is the whole table."""

_SECONDS_A_SUMMARY, _SECONDS_A_FIT, _SECONDS_A_ROW = 0.003, 0.03, 5e-7  # roughly, to tell if more cores would pay
log = logging.getLogger(__name__)


def skipped_in(table: WholeTable, paths: Sequence[Path]) -> tuple[Skipped, ...]:
    ambiguous = ambiguous_in(table)
    return tuple(Skipped(name_of(path, ambiguous), table.unusable[path]) for path in paths if path in table.unusable)


def nothing_left(purpose: str, skipped: Sequence[Skipped]) -> ArgumentError:
    causes = "".join(f" ({each.column!r}: {each.reason})" for each in skipped[:3])
    return ArgumentError(f"no column is left to {purpose}{causes}; name one that holds numbers, dates, times or text")


def make_profile(
    table: WholeTable, scope: Scope, select: Select | None, terms: Callable[[str], Terms] = lambda _: Terms()
) -> ProfileRecord:
    paths = scope.paths([*table.types, *table.unusable])
    usable, skipped = [path for path in paths if path in table.types], skipped_in(table, paths)
    if not usable:
        raise nothing_left("profile", skipped)
    groups, sampled = sample_of(table, usable, scope, Stream.BASELINE_SAMPLE, with_statistics=True)
    first, columns = next(sampled), list[ColumnProfile]()
    each = len(groups) * (_SECONDS_A_FIT if select else _SECONDS_A_SUMMARY) + len(first.values) * _SECONDS_A_ROW
    ambiguous = ambiguous_in(table)
    names = {path: name_of(path, ambiguous) for path in usable}
    tasks = (
        (names[column.path], Holding.of(table, column.path), column, scope, terms(names[column.path]), groups, select)
        for column in itertools.chain([first], sampled)
    )
    for done, by_group in enumerate(on_every_core(_profiled, tasks, len(usable) * each), 1):
        log.info("%d of %d columns done", done, len(usable))
        columns += by_group
    return replace(empty_profile(table, scope), skipped=skipped, columns=tuple(columns))


def _profiled(
    name: str,
    holding: Holding,
    column: SampledColumn,
    scope: Scope,
    terms: Terms,
    groups: list[Group],
    select: Select | None,
) -> list[ColumnProfile]:
    read = read_column(holding, column, scope, terms)
    summarised = summarise_column(column, read, scope.seed, Stream.BASELINE_SAMPLE)
    stored = [to_stored(name, *each, bool(scope.missing)) for each in zip(groups, summarised, strict=True)]
    if select is None or not any(each.summary.ordered and each.summary.has_values for each in summarised):
        return stored
    is_whole = all(each.is_whole for each in stored)
    try:
        fits = list(map(_fit, select(read.type, read.cells.numeric, column.group, len(groups), is_whole)))
    except HisttestError as error:  # a column that `select` refuses must not stop the others
        fits = [Fit(INCONCLUSIVE, f"No histogram was fitted: {error}.")] * len(groups)
    return [
        replace(own, fit=fit, remark=remark_on(each.summary, each.type, own.is_whole, fit.verdict != INCONCLUSIVE))
        for own, each, fit in zip(stored, summarised, fits, strict=True)
    ]


def plot_of_stored(column: ColumnProfile) -> Plot | None:
    summarised = from_stored(column, None)
    return plot_of([summarised.summary.folds.whole.points], summarised.type) if summarised.summary.has_values else None


def empty_profile(table: WholeTable, scope: Scope) -> ProfileRecord:
    known, ambiguous = [*table.types, *table.unusable], ambiguous_in(table)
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
    if result.domain is None:
        return Fit(result.verdict, result.reason)
    domain = domain_of(result.domain)
    low, high, resolution = domain.shown(domain.low), domain.shown(domain.high), result.domain.resolution
    upper, far = result.distance.upper, result.rows.outside or None
    return Fit(result.verdict, result.reason, result.k, upper, low, high, resolution, result.histogram, far)

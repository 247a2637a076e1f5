"""Observing every column of a table, and making a profile of that."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spark_histtest._columns.names import Path, find_column
from spark_histtest._results.model import Group, Record
from spark_histtest._results.profile_model import ColumnProfile, Fit, ProfileRecord, Skipped
from spark_histtest._results.stored import domain_of
from spark_histtest._types.errors import ArgumentError, DataError, HisttestError
from spark_histtest._whole.columns import Observed, name_of, observe, paths_below
from spark_histtest._whole.sample import WholeTable
from spark_histtest._whole.stored import to_stored

Select = Callable[[Sequence[Path]], list[Record]]  # `select` on these columns, by column and then by group


@dataclass(frozen=True)
class Scope:
    """What the user asked about."""

    columns: Sequence[str]  # none for all
    exclude: Sequence[str]
    group_by: Sequence[str]
    missing: tuple[str, ...]
    parse: str | None
    seed: int

    def paths(self, known: Sequence[Path]) -> list[Path]:
        """Those of the `known` columns that it covers."""
        named = [path for name in self.columns for path in paths_below(name, known)] if self.columns else known
        left_out = {path for name in self.exclude for path in paths_below(name, known)}
        left_out |= set() if self.columns else {find_column(name, known) for name in self.group_by}
        return [path for path in dict.fromkeys(named) if path not in left_out]


def observe_all(
    table: WholeTable, paths: Sequence[Path], scope: Scope, purpose: int
) -> tuple[list[Group], Iterator[tuple[Path, list[Observed]]]]:
    """The groups, and each column's summaries by group. `purpose` keeps the samples of two tables independent."""
    rng = np.random.default_rng([scope.seed, purpose])
    groups, columns = table.sample(paths, scope.group_by, int(rng.integers(2**62)))
    if not groups:
        raise DataError("there are no rows in the table: it is empty; check the source and any filter")
    return groups, ((each.path, observe(table, each, scope.missing, scope.parse, rng)) for each in columns)


def make_profile(table: WholeTable, scope: Scope, select: Select) -> ProfileRecord:
    known = [*table.types, *table.unusable]
    paths = scope.paths(known)
    usable = [path for path in paths if path in table.types]
    if not usable:
        raise ArgumentError("no column is left to profile; name one that holds numbers, dates, times or text")
    groups, observed = observe_all(table, usable, scope, purpose=0)
    stored, ordered = {}, []
    for path, by_group in observed:
        stored[path] = [
            to_stored(name_of(path), *each, bool(scope.missing)) for each in zip(groups, by_group, strict=True)
        ]
        ordered += [path] * any(each.summary.ordered and each.summary.values for each in by_group)
    for path, fits in _fits(ordered, select, len(groups)).items():
        stored[path] = [replace(column, fit=fit) for column, fit in zip(stored[path], fits, strict=True)]
    columns: list[ColumnProfile] = [column for by_group in stored.values() for column in by_group]
    return ProfileRecord(
        seed=scope.seed,
        group_by=tuple(scope.group_by),
        missing=scope.missing,
        parse=scope.parse,
        only_named=bool(scope.columns),
        excluded=tuple(name_of(path) for name in scope.exclude for path in paths_below(name, known)),
        skipped=tuple(Skipped(name_of(path), table.unusable[path]) for path in paths if path in table.unusable),
        columns=tuple(columns),
    )


def _fits(paths: Sequence[Path], select: Select, groups: int) -> dict[Path, list[Fit]]:
    """In one scan; but a column that `select` refuses must not stop the others."""
    try:
        results = iter(select(paths) if paths else [])
    except HisttestError as error:
        if len(paths) == 1:
            return {paths[0]: [Fit("inconclusive", f"No histogram was fitted: {error}.")] * groups}
        return _fits(paths[: len(paths) // 2], select, groups) | _fits(paths[len(paths) // 2 :], select, groups)
    return {path: [_fit(next(results)) for _ in range(groups)] for path in paths}


def _fit(result: Record) -> Fit:
    if result.domain is None:
        return Fit(result.verdict, result.reason)
    domain = domain_of(result.domain)
    low, high, resolution = domain.shown(domain.low), domain.shown(domain.high), result.domain.resolution
    return Fit(result.verdict, result.reason, result.k, result.distance.upper, low, high, resolution, result.histogram)

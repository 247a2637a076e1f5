"""Observing every column of a table, and making a profile of that."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from spark_histtest._columns.names import Path, name_of
from spark_histtest._drift.observing.observe import Stream, observe_all
from spark_histtest._drift.observing.reading import Terms
from spark_histtest._drift.observing.scope import Scope, paths_below
from spark_histtest._drift.observing.whole_table import WholeTable
from spark_histtest._drift.profiles.storing import to_stored
from spark_histtest._errors import ArgumentError, HisttestError
from spark_histtest._results.conversions import domain_of
from spark_histtest._results.model import Record, Skipped
from spark_histtest._results.profile_model import ColumnProfile, Fit, ProfileRecord

Select = Callable[[Mapping[Path, tuple[str, ...]]], list[Record]]
"""`select` on these columns, each without these stray cells. Its results are by column and then by group."""


def skipped_in(table: WholeTable, paths: Sequence[Path]) -> tuple[Skipped, ...]:
    return tuple(Skipped(name_of(path), table.unusable[path]) for path in paths if path in table.unusable)


def nothing_left(purpose: str, skipped: Sequence[Skipped]) -> ArgumentError:
    causes = "".join(f" ({each.column!r}: {each.reason})" for each in skipped[:3])
    return ArgumentError(f"no column is left to {purpose}{causes}; name one that holds numbers, dates, times or text")


def make_profile(
    table: WholeTable, scope: Scope, select: Select | None, terms: Callable[[Path], Terms] = lambda _: Terms()
) -> ProfileRecord:
    paths = scope.paths([*table.types, *table.unusable])
    usable, skipped = [path for path in paths if path in table.types], skipped_in(table, paths)
    if not usable:
        raise nothing_left("profile", skipped)
    groups, observed = observe_all(table, {path: terms(path) for path in usable}, scope, Stream.BASELINE_SAMPLE)
    stored, ordered = {}, {}
    for path, by_group in observed:
        stored[path] = [
            to_stored(name_of(path), *each, bool(scope.missing)) for each in zip(groups, by_group, strict=True)
        ]
        if any(each.summary.ordered and each.summary.has_values for each in by_group):
            ordered[path] = tuple(dict.fromkeys(cell for each in by_group for cell in each.summary.strays.values))
    for path, fits in _fits(ordered, select, len(groups)).items() if select else ():
        stored[path] = [replace(column, fit=fit) for column, fit in zip(stored[path], fits, strict=True)]
    columns: list[ColumnProfile] = [column for by_group in stored.values() for column in by_group]
    return replace(empty_profile(table, scope), skipped=skipped, columns=tuple(columns))


def empty_profile(table: WholeTable, scope: Scope) -> ProfileRecord:
    known = [*table.types, *table.unusable]
    return ProfileRecord(
        seed=scope.seed,
        group_by=tuple(scope.group_by),
        distinct_by=scope.distinct_by,
        missing=scope.missing,
        parse=scope.parse,
        keep_na=scope.keep_na or None,
        medium=table.medium.value,
        notes=table.notes or None,
        only_named=bool(scope.columns),
        excluded=tuple(name_of(path) for name in scope.exclude for path in paths_below(name, known)),
        skipped=(),
        columns=(),
    )


def _fits(strays: Mapping[Path, tuple[str, ...]], select: Select, groups: int) -> dict[Path, list[Fit]]:
    """In one scan; but a column that `select` refuses must not stop the others."""
    paths = list(strays)
    try:
        results = iter(select(strays) if paths else [])
    except HisttestError as error:
        if len(paths) == 1:
            return {paths[0]: [Fit("inconclusive", f"No histogram was fitted: {error}.")] * groups}
        halves = paths[: len(paths) // 2], paths[len(paths) // 2 :]
        first, second = (_fits({path: strays[path] for path in half}, select, groups) for half in halves)
        return first | second
    return {path: [_fit(next(results)) for _ in range(groups)] for path in paths}


def _fit(result: Record) -> Fit:
    if result.domain is None:
        return Fit(result.verdict, result.reason)
    domain = domain_of(result.domain)
    low, high, resolution = domain.shown(domain.low), domain.shown(domain.high), result.domain.resolution
    return Fit(result.verdict, result.reason, result.k, result.distance.upper, low, high, resolution, result.histogram)

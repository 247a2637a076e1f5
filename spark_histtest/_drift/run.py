"""Every column and group of today's table against a baseline."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from spark_histtest._choices import Target, Task
from spark_histtest._columns.column_type import Medium
from spark_histtest._columns.group_names import Names
from spark_histtest._columns.names import Path, folded, name_of
from spark_histtest._columns.statistics import Rows
from spark_histtest._drift.baseline import Past, names_of, scope_for
from spark_histtest._drift.findings.causes import DOUBLED, Doubling
from spark_histtest._drift.profiles.making import nothing_left, skipped_in
from spark_histtest._drift.profiles.storing import row_counts
from spark_histtest._drift.samples.reading import Terms
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._drift.samples.summarise import Stream, SummarisedColumn, SummarisedTable, summarise_table
from spark_histtest._drift.samples.whole_table import WholeTable, ambiguous_in
from spark_histtest._drift.verdict import Judge, changed_type, untested
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._results.model import Bracket, Group, Record, Skipped
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._settings import Settings


def against_profiles(
    table: WholeTable, profiles: Sequence[ProfileRecord], scope: Scope, settings: Settings
) -> list[Record]:
    own = scope_for(profiles, scope)
    known = [*table.types, *table.unusable]
    if (
        scope.distinct_by is None
        and own.distinct_by
        and folded(own.distinct_by) not in map(folded, map(name_of, known))
    ):
        raise DataError(
            f"the baseline has one row of each {own.distinct_by}, and today's table has no such column; add it"
        )
    return _drift(table, Past.of_profiles(profiles), own, settings)


def against_table(table: WholeTable, old: WholeTable, scope: Scope, settings: Settings) -> list[Record]:
    """The table whose types say more is read first, and the other in its terms."""
    paths = scope.paths(list(dict.fromkeys([*old.types, *old.unusable, *table.types, *table.unusable])))
    today, media, ambiguous = None, list(Medium), ambiguous_in(old) | ambiguous_in(table)
    if media.index(table.medium) < media.index(old.medium):
        terms = {path: Terms(from_cells=old.medium is Medium.CELLS) for path in paths if path in table.types}
        groups, columns = summarise_table(table, terms, scope, Stream.TODAYS_SAMPLE)
        today = SummarisedTable(groups, list(columns))
        seen = Past.of_table(today, ambiguous)
        old_terms = {path: seen.terms(name_of(path, ambiguous)) for path in paths if path in old.types}
    else:
        typed = {path: [kind] for path, kind in table.types.items() if kind}
        from_cells = table.medium is Medium.CELLS
        old_terms = {path: Terms(typed.get(path, ()), from_cells=from_cells) for path in paths if path in old.types}
    before = summarise_table(old, old_terms, scope, Stream.BASELINE_SAMPLE)
    ignored = {name_of(path, ambiguous) for path in set(old.types) - set(paths)}
    past = replace(
        Past.of_table(before, ambiguous),
        ignored=ignored,
        keys={scope.distinct_by},
        notes=old.notes,
        lost_zeros=old.group_rules.lost_zeros,
    )
    return _drift(table, past, scope, settings, today)


def _drift(
    table: WholeTable, past: Past, scope: Scope, settings: Settings, today: SummarisedTable | None = None
) -> list[Record]:
    past = past.without_namesakes(ambiguous_in(table))
    name = functools.partial(name_of, ambiguous=past.ambiguous | ambiguous_in(table))
    paths, skipped = _paths(table, past, scope, name)
    terms = {path: past.terms(name(path)) for path in paths if path in table.types}
    groups, summarised = today or summarise_table(table, terms, scope, Stream.TODAYS_SAMPLE)
    past, todays = past.with_names_of(groups, table.group_rules), set(map(names_of, groups))
    old_groups = dict.fromkeys(names for by_group in past.columns.values() for names in by_group if names)
    gone = [dict(zip(scope.group_by, each, strict=True)) for each in old_groups if each not in todays]
    settings, notes = settings.among(len(paths) * (len(groups) + len(gone)))
    read = [*table.notes, *(f"In the baseline: {note}" for note in past.notes if note not in table.notes)]
    notes = (*notes, *read, *skipped_notes(skipped), *_key_notes(scope.distinct_by, past))
    rng = np.random.default_rng([scope.seed, Stream.COIN_TOSSES])

    def blank(path: Path, group: Group, new: SummarisedColumn | None = None) -> Record:
        return Record(
            verdict="", task=Task.DRIFT.value, column=name(path), group=group, k=0, epsilon=settings.epsilon,
            delta=settings.delta, method="two-sample", target=Target.SOURCE.value, seed=scope.seed,
            samples=int(new.summary.folds.whole.rows) if new else 0, distance=Bracket(0.0, 1.0), domain=None,
            rows=row_counts(new.rows if new else Rows(), bool(scope.missing), new.stray_rows if new else 0),
            notes=notes, engine="spark" if table.on_spark else "local", missing=scope.missing or None,
            skipped=skipped or None, tolerance=settings.tolerance or None,
        )  # fmt: skip

    results, twice = {}, Doubling()
    for path, by_group in summarised:
        olds = past.of_column(name(path))
        results[path] = [
            _result(Judge(blank(path, group, new), scope.distinct_by is None, rng), olds, new)
            for group, new in zip(groups, by_group, strict=True)
        ]
        for group, new in zip(groups, by_group, strict=True):
            for old in olds.get(names_of(group), [])[-1:]:
                twice.add(old.summary, new.summary)
        results[path] += [untested(blank(path, group), "The group has no rows today.") for group in gone if olds]
    for path in set(paths) - set(results):
        why = (
            f"The column can no longer be compared: {table.unusable[path]}."
            if path in table.unusable
            else "The column has vanished."
        )
        results[path] = [changed_type(blank(path, group), why) for group in groups]
    doubled = (DOUBLED,) if twice.is_found else ()
    return [replace(result, notes=(*doubled, *result.notes)) for path in paths for result in results[path]]


def _paths(
    table: WholeTable, past: Past, scope: Scope, name: Callable[[Path], str]
) -> tuple[list[Path], tuple[Skipped, ...]]:
    """Today's columns, and then those of the baseline that have vanished; and the columns that cannot be compared."""
    today = [*table.types, *table.unusable]
    known = {*(past.own_name(name(path)) for path in today), *map(name, today)}
    vanished = [(each,) for each in [*past.columns, *sorted(past.ignored)] if each not in known]
    paths, unusable = [], []
    for path in scope.paths([*today, *vanished]):
        is_wanted = bool(scope.columns) or not (past.only_named or name(path) in past.ignored)
        if past.of_column(name(path)) or (is_wanted and path in table.types):
            paths.append(path)
        elif scope.columns and path not in table.unusable:
            raise ArgumentError(
                f"column {name(path)!r} cannot be compared: neither table has values of it; leave it out"
            )
        elif is_wanted:
            unusable.append(path)
    if not paths:
        raise nothing_left("compare", skipped_in(table, unusable))
    return paths, skipped_in(table, unusable)


def skipped_notes(skipped: Sequence[Skipped]) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for each in skipped:
        by_reason.setdefault(each.reason, []).append(repr(each.column))
    return [f"Skipped {', '.join(names)}: {reason}." for reason, names in by_reason.items()]


def _key_notes(key: str | None, past: Past) -> list[str]:
    if key is None:
        return []
    if None in past.keys:
        return [
            f"Today's table has one row of each {key}, but a profile of the baseline has every row. That alone can"
            " look like a move; profile that table again, with the same key."
        ]
    return [f"One row of each {key} was chosen at random, and so was every row without one."]


def _result(judge: Judge, olds: dict[Names, list[SummarisedColumn]], new: SummarisedColumn) -> Record:
    if own := olds.get(names_of(judge.blank.group)) or olds.get(()):
        return judge.result(own, new)
    why = "The baseline has nothing on this group." if olds else "The column is new: the baseline has nothing on it."
    return untested(judge.blank, why)

"""Every column and group of today's table against a baseline."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from spark_histtest._columns.column_type import TEXT
from spark_histtest._columns.names import Path, folded, name_of
from spark_histtest._columns.overview import Rows
from spark_histtest._drift.observing.observe import Observed
from spark_histtest._drift.observing.reading import Terms
from spark_histtest._drift.observing.whole_table import WholeTable
from spark_histtest._drift.profiles.making import Scope, Stream, nothing_left, observe_all, skipped_in
from spark_histtest._drift.profiles.storing import from_stored, row_counts
from spark_histtest._drift.verdict import Judge, changed_type, untested
from spark_histtest._errors import ArgumentError
from spark_histtest._results.model import Bracket, Group, Record, Skipped
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._settings import Settings

GroupValues = tuple[str | None, ...]


@dataclass
class Past:
    """The baseline's summaries, by column and by the values of their group. Each list is pooled."""

    columns: dict[str, dict[GroupValues, list[Observed]]] = field(default_factory=dict)
    ignored: set[str] = field(default_factory=set)  # columns that it left out on purpose, and that are not new
    only_named: bool = False
    keys: set[str | None] = field(default_factory=set)  # of which it has one row each; None where it has every row

    @classmethod
    def of_profiles(cls, profiles: Sequence[ProfileRecord]) -> Past:
        past = cls(only_named=all(profile.only_named for profile in profiles))
        for profile in profiles:
            past.keys.add(profile.distinct_by)
            past.ignored |= set(profile.excluded)
            for column in profile.columns:
                past.add(column.column, column.group, from_stored(column))
        return past

    @classmethod
    def of_table(cls, table: WholeTable, scope: Scope, today: WholeTable) -> Past:
        known = list(dict.fromkeys([*table.types, *table.unusable, *today.types, *today.unusable]))
        paths, typed = scope.paths(known), {path: [kind] for path, kind in today.types.items() if kind}
        terms = {path: Terms(typed.get(path, ())) for path in paths if path in table.types}
        groups, observed = observe_all(table, terms, scope, Stream.BASELINE_SAMPLE)
        past = cls(ignored={name_of(path) for path in set(table.types) - set(paths)}, keys={scope.distinct_by})
        for path, by_group in observed:
            for group, each in zip(groups, by_group, strict=True):
                past.add(name_of(path), group, each)
        return past

    def add(self, name: str, group: Group, observed: Observed) -> None:
        if observed.summary.folds.whole.rows:
            self.columns.setdefault(name, {}).setdefault(_values(group), []).append(observed)

    def of_column(self, path: Path) -> dict[GroupValues, list[Observed]]:
        return self.columns.get(self.spelling(name_of(path)) or "", {})

    def terms(self, path: Path) -> Terms:
        filled = [each for days in self.of_column(path).values() for each in days if each.summary.has_values]
        spelling = next((each.spelling for each in reversed(filled) if each.spelling), None)
        return Terms([each.type for each in filled], spelling, any(map(_may_spell_values, filled)))

    def spelling(self, name: str) -> str | None:
        """Its own name for a column, in which case matters only where it has to."""
        return (
            name if name in self.columns else next((own for own in self.columns if folded(own) == folded(name)), None)
        )


def _may_spell_values(old: Observed) -> bool:
    labels = old.summary.folds.whole.exact.values
    return old.type == TEXT and (not len(labels) or any(re.match(r"[-+.]?\d", label) for label in labels))


def scope_for(profiles: Sequence[ProfileRecord], scope: Scope) -> Scope:
    """Today's table is grouped and read as the profiles' tables were, unless the user says otherwise."""
    groupings = {tuple(map(folded, profile.group_by)) for profile in profiles}
    if len(groupings) > 1 or (scope.group_by and groupings - {(), tuple(map(folded, scope.group_by))}):
        listed = " and ".join(sorted({json.dumps(profile.group_by) for profile in profiles}))
        raise ArgumentError(
            f"the baseline is grouped by {listed}; pool profiles of one grouping, and give the same group_by"
        )
    missing = tuple(dict.fromkeys([*(value for profile in profiles for value in profile.missing), *scope.missing]))
    keys = {
        folded(key): key for key in (*(each.distinct_by for each in profiles), scope.distinct_by) if key is not None
    }
    if len(keys) > 1:
        raise ArgumentError(
            f"one row of each {' and of each '.join(keys.values())} cannot be compared; pool profiles of one"
            " distinct_by, and give the same"
        )
    return replace(
        scope,
        group_by=scope.group_by or profiles[0].group_by,
        distinct_by=next(iter(keys.values()), None),
        missing=missing,
        parse=scope.parse or profiles[-1].parse,
    )


def run_drift(table: WholeTable, past: Past, scope: Scope, settings: Settings) -> list[Record]:
    paths, skipped = _paths(table, past, scope)
    terms = {path: past.terms(path) for path in paths if path in table.types}
    groups, observed = observe_all(table, terms, scope, Stream.TODAYS_SAMPLE)
    old_groups = dict.fromkeys(values for by_group in past.columns.values() for values in by_group if values)
    todays = set(map(_values, groups))
    gone = [dict(zip(scope.group_by, each, strict=True)) for each in old_groups if each not in todays]
    settings, notes = settings.among(len(paths) * (len(groups) + len(gone)))
    notes = (*notes, *_skipped_notes(skipped), *_key_notes(scope.distinct_by, past))
    rng = np.random.default_rng([scope.seed, Stream.COIN_TOSSES])

    def blank(path: Path, group: Group, new: Observed | None = None) -> Record:
        return Record(
            verdict="", task="drift", column=name_of(path), group=group, k=0, epsilon=settings.epsilon,
            delta=settings.delta, method="two-sample", target="source", seed=scope.seed,
            samples=int(new.summary.folds.whole.rows) if new else 0, distance=Bracket(0.0, 1.0), domain=None,
            rows=row_counts(new.rows if new else Rows(), bool(scope.missing), new.stray_rows if new else 0),
            notes=(*(_own_notes(new) if new else ()), *notes), engine="spark" if table.on_spark else "local",
            missing=scope.missing or None, skipped=skipped or None,
        )  # fmt: skip

    results = {}
    for path, by_group in observed:
        olds = past.of_column(path)
        results[path] = [
            _result(Judge(blank(path, group, new), scope.distinct_by is None, rng), olds, new)
            for group, new in zip(groups, by_group, strict=True)
        ]
        results[path] += [untested(blank(path, group), "The group has no rows today.") for group in gone if olds]
    for path in set(paths) - set(results):
        why = (
            f"The column can no longer be compared: {table.unusable[path]}."
            if path in table.unusable
            else "The column has vanished."
        )
        results[path] = [changed_type(blank(path, group), why) for group in groups]
    return [result for path in paths for result in results[path]]


def _paths(table: WholeTable, past: Past, scope: Scope) -> tuple[list[Path], tuple[Skipped, ...]]:
    """Today's columns, and then those of the baseline that have vanished; and the columns that cannot be compared."""
    today = [*table.types, *table.unusable]
    known = {*(past.spelling(name_of(path)) for path in today), *map(name_of, today)}
    vanished = [(name,) for name in [*past.columns, *sorted(past.ignored)] if name not in known]
    paths, unusable = [], []
    for path in scope.paths([*today, *vanished]):
        is_wanted = bool(scope.columns) or not (past.only_named or name_of(path) in past.ignored)
        if past.of_column(path) or (is_wanted and path in table.types):
            paths.append(path)
        elif scope.columns and path not in table.unusable:
            raise ArgumentError(
                f"column {name_of(path)!r} cannot be compared: neither table has values of it; leave it out"
            )
        elif is_wanted:
            unusable.append(path)
    if not paths:
        raise nothing_left("compare", skipped_in(table, unusable))
    return paths, skipped_in(table, unusable)


def _skipped_notes(skipped: Sequence[Skipped]) -> list[str]:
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
    return [f"One row of each {key} was chosen at random, and the rows are counted after that."]


def _own_notes(new: Observed) -> tuple[str, ...]:
    return (*new.notes, f"It was read as text, because {new.doubt}.") if new.doubt else new.notes


def _result(judge: Judge, olds: dict[GroupValues, list[Observed]], new: Observed) -> Record:
    if own := olds.get(_values(judge.blank.group)) or olds.get(()):
        return judge.result(own, new)
    why = "The baseline has nothing on this group." if olds else "The column is new: the baseline has nothing on it."
    return untested(judge.blank, why)


def _values(group: Group) -> GroupValues:
    return tuple((group or {}).values())

"""Every column and group of today's table against a baseline."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from spark_histtest._columns.names import Path, folded
from spark_histtest._columns.overview import Rows
from spark_histtest._results.model import Bracket, Group, Record
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._run.settings import Settings
from spark_histtest._types.errors import ArgumentError
from spark_histtest._whole.columns import Observed, name_of
from spark_histtest._whole.profile import Scope, observe_all
from spark_histtest._whole.sample import WholeTable
from spark_histtest._whole.stored import from_stored, row_counts
from spark_histtest._whole.verdict import changed_type, judged, untested

GroupValues = tuple[str | None, ...]


@dataclass
class Past:
    """The baseline's summaries, by column and by the values of their group. Each list is pooled."""

    columns: dict[str, dict[GroupValues, list[Observed]]] = field(default_factory=dict)
    ignored: set[str] = field(default_factory=set)  # columns that it left out on purpose, and that are not new
    only_named: bool = False

    @classmethod
    def of_profiles(cls, profiles: Sequence[ProfileRecord]) -> Past:
        past = cls(only_named=all(profile.only_named for profile in profiles))
        for profile in profiles:
            past.ignored |= set(profile.excluded)
            for column in profile.columns:
                past.add(column.column, column.group, from_stored(column))
        return past

    @classmethod
    def of_table(cls, table: WholeTable, scope: Scope, today: WholeTable) -> Past:
        known = list(dict.fromkeys([*table.types, *table.unusable, *today.types, *today.unusable]))
        groups, observed = observe_all(table, [p for p in scope.paths(known) if p in table.types], scope, purpose=0)
        past = cls(ignored={name_of(path) for path in set(table.types) - set(scope.paths(known))})
        for path, by_group in observed:
            for group, each in zip(groups, by_group, strict=True):
                past.add(name_of(path), group, each)
        return past

    def add(self, name: str, group: Group, observed: Observed) -> None:
        if observed.summary.whole.rows:
            self.columns.setdefault(name, {}).setdefault(_values(group), []).append(observed)

    def spelling(self, name: str) -> str | None:
        """Its own name for a column, in which case matters only where it has to."""
        return (
            name if name in self.columns else next((own for own in self.columns if folded(own) == folded(name)), None)
        )


def scope_for(profiles: Sequence[ProfileRecord], scope: Scope) -> Scope:
    """Today's table is grouped and read as the profiles' tables were, unless the user says otherwise."""
    groupings = {tuple(map(folded, profile.group_by)) for profile in profiles}
    if len(groupings) > 1 or (scope.group_by and groupings - {(), tuple(map(folded, scope.group_by))}):
        listed = " and ".join(sorted({json.dumps(profile.group_by) for profile in profiles}))
        raise ArgumentError(
            f"the baseline is grouped by {listed}; pool profiles of one grouping, and give the same group_by"
        )
    missing = tuple(dict.fromkeys([*(value for profile in profiles for value in profile.missing), *scope.missing]))
    return replace(
        scope, group_by=scope.group_by or profiles[0].group_by, missing=missing, parse=scope.parse or profiles[-1].parse
    )


def run_drift(table: WholeTable, past: Past, scope: Scope, settings: Settings) -> list[Record]:
    paths = _paths(table, past, scope)
    groups, observed = observe_all(table, [path for path in paths if path in table.types], scope, purpose=1)
    old_groups = dict.fromkeys(values for by_group in past.columns.values() for values in by_group if values)
    gone = [
        dict(zip(scope.group_by, each, strict=True)) for each in old_groups if each not in set(map(_values, groups))
    ]
    settings, notes = settings.among(len(paths) * (len(groups) + len(gone)))

    def blank(path: Path, group: Group, new: Observed | None = None) -> Record:
        return Record(
            verdict="", task="drift", column=name_of(path), group=group, k=0, epsilon=settings.epsilon,
            delta=settings.delta, method="two-sample", target="source", seed=scope.seed,
            samples=new.summary.whole.rows if new else 0, distance=Bracket(0.0, 1.0), domain=None,
            rows=row_counts(new.rows if new else Rows(), bool(scope.missing)),
            notes=(*(new.notes if new else ()), *notes), engine="spark" if table.on_spark else "local",
            missing=scope.missing or None,
        )  # fmt: skip

    results = {}
    for path, by_group in observed:
        olds = past.columns.get(past.spelling(name_of(path)) or "", {})
        results[path] = [
            _result(blank(path, group, new), olds, new) for group, new in zip(groups, by_group, strict=True)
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


def _paths(table: WholeTable, past: Past, scope: Scope) -> list[Path]:
    """Today's columns, and then those of the baseline that have vanished."""
    today = [*table.types, *table.unusable]
    spelt = {path: past.spelling(name_of(path)) for path in today}
    vanished = [
        (name,)
        for name in [*past.columns, *sorted(past.ignored)]
        if name not in {*spelt.values(), *map(name_of, today)}
    ]
    paths = []
    for path in scope.paths([*today, *vanished]):
        was_profiled = past.spelling(name_of(path)) is not None
        if scope.columns and not was_profiled and path not in table.types:
            cause = table.unusable.get(path, "neither table has values of it")
            raise ArgumentError(f"column {name_of(path)!r} cannot be compared: {cause}; leave it out")
        is_new = path in table.types and (scope.columns or not (past.only_named or name_of(path) in past.ignored))
        paths += [path] * bool(was_profiled or is_new)
    if not paths:
        raise ArgumentError("no column is left to compare; name one, or exclude fewer")
    return paths


def _result(blank: Record, olds: dict[GroupValues, list[Observed]], new: Observed) -> Record:
    own = olds.get(_values(blank.group)) or olds.get(())
    if not own:
        return untested(
            blank,
            "The baseline has nothing on this group." if olds else "The column is new: the baseline has nothing on it.",
        )
    return judged(blank, own, new)


def _values(group: Group) -> GroupValues:
    return tuple((group or {}).values())

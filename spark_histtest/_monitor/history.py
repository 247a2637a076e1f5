"""The profiles of a window, by column and group."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from spark_histtest._columns.column_type import Medium
from spark_histtest._columns.group_names import GroupRules, Names
from spark_histtest._columns.names import folded, name_of, with_structs
from spark_histtest._drift.baseline import Past, names_of, scope_for, terms_of
from spark_histtest._drift.profiles.making import empty_profile, make_profile
from spark_histtest._drift.samples.reading import Terms
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._drift.samples.summarise import SummarisedColumn
from spark_histtest._drift.samples.whole_table import WholeTable, ambiguous_in
from spark_histtest._errors import ArgumentError, DataError, NoRows
from spark_histtest._monitor.forecasts import RECENT
from spark_histtest._monitor.periods import Period
from spark_histtest._results.model import Group
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._results.wording import counted


@dataclass(frozen=True, eq=False)
class Night:
    """One period's profile, opened."""

    period: Period
    profile: ProfileRecord
    past: Past

    @classmethod
    def of(cls, period: Period, profile: ProfileRecord) -> Night:
        try:
            return cls(period, profile, Past.of_profiles([profile]))
        except DataError as error:
            raise DataError(f"in the history, for {period}: {error}") from None

    @property
    def groups(self) -> list[Group]:
        return list({names_of(each.group): each.group for each in self.profile.columns}.values())

    @functools.cached_property
    def rows(self) -> dict[Names, int]:
        """By group."""
        by_group = next(iter(self.past.columns.values()), {})
        return {names: sum(each.rows.total for each in parts) for names, parts in by_group.items()}

    def column(self, column: str, group: Names) -> SummarisedColumn | None:
        return next(iter(self.past.of_column(column).get(group, ())), None)

    def has(self, column: str) -> bool:
        return self.past.own_name(column) is not None

    def looked_for(self, column: str) -> bool:
        """Whether the column would be there if the table had it."""
        is_left_out = self.profile.only_named or folded(column) in map(folded, self.profile.excluded)
        return self.has(column) or (bool(self.past.columns) and not is_left_out)

    def with_names_of(self, today: Night) -> Night:
        rules = GroupRules(today.past.from_cells, lost_zeros=today.past.lost_zeros)
        return replace(self, past=self.past.with_names_of(today.groups, rules))


@dataclass(frozen=True, eq=False)
class History:
    nights: Sequence[Night]  # the oldest first
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, profiles: Mapping[Period, ProfileRecord], scope: Scope) -> History:
        """Of those that were grouped and keyed as the scope asks."""
        own = {period: each for period, each in sorted(profiles.items()) if _layout(each) == _layout(scope)}
        unused = counted(len(profiles) - len(own), "period")
        note = f"{unused} of the history had other groups or another key, and went unused."
        return cls([Night.of(*each) for each in own.items()], (note,) if len(own) < len(profiles) else ())

    def with_periods(self, profiles: Mapping[Period, ProfileRecord]) -> History:
        """With further periods, which were just profiled. Opening a profile is slow, so the others stay as they are."""
        nights = [*self.nights, *(Night.of(*each) for each in profiles.items())]
        return replace(self, nights=sorted(nights, key=lambda night: night.period))

    def profile_of(self, table: WholeTable, scope: Scope) -> ProfileRecord:
        """Today's. A column that the user named and the table has lost is a finding, and so is a table without rows."""
        ambiguous = ambiguous_in(table)
        known = {folded(name_of(path, ambiguous)) for path in with_structs([*table.types, *table.unusable])}

        def still_there(names: Sequence[str]) -> list[str]:
            had = [
                name
                for name in names
                if any(night.has(name) or name in night.profile.excluded for night in self.nights)
            ]
            return [name for name in names if name not in had or folded(name) in known]

        own = replace(scope, columns=still_there(scope.columns), exclude=still_there(scope.exclude))
        try:
            return make_profile(table, own, None, self._terms)
        except NoRows:
            return empty_profile(table, own)

    def _terms(self, column: str) -> Terms:
        """Today's text is read as that of the recent periods was. A column that has a type keeps it."""
        recent = [night.past.of_column(column) for night in self.nights[-RECENT:]]
        found = terms_of(each for by_group in recent for parts in by_group.values() for each in parts)
        return replace(found, may_spell_values=False)


def scope_after(profiles: Mapping[Period, ProfileRecord], scope: Scope) -> Scope:
    """Today's table is grouped, read and sampled as the latest period's was, unless the user says otherwise."""
    if not profiles:
        return scope
    latest = profiles[max(profiles)]
    found = scope_for([latest], replace(scope, group_by=(), distinct_by=None))
    group_by, distinct_by = scope.group_by or found.group_by, scope.distinct_by or found.distinct_by
    return replace(found, group_by=group_by, distinct_by=distinct_by, sample_rows=latest.sample_rows)


def scope_of_profile(today: ProfileRecord, scope: Scope) -> Scope:
    """Where today's profile is given, it has settled how the table is grouped and read."""
    if scope.group_by and list(map(folded, scope.group_by)) != list(map(folded, today.group_by)):
        raise ArgumentError(
            f"group_by is {list(scope.group_by)}, but today's profile has {list(today.group_by)}; give it to profile()"
        )
    if not set(scope.missing) <= set(today.missing):
        raise ArgumentError(
            f"missing is {list(scope.missing)}, but today's profile has {list(today.missing)}; give it to profile()"
        )
    return replace(scope, group_by=today.group_by, distinct_by=today.distinct_by)


def _layout(made: ProfileRecord | Scope) -> tuple[str, ...]:
    return (folded(made.distinct_by or ""), *map(folded, made.group_by))


def is_typed(night: Night) -> bool:
    """Profiles of format 1 do not say."""
    return night.profile.medium == Medium.TYPED.value

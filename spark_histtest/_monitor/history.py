"""The profiles of the window's periods, decoded so that a column can be looked up by its name and group.

Today's table must be read and grouped as theirs were, or it would differ from them for no fault of its own.
"""

from __future__ import annotations

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from spark_histtest._columns.column_type import Medium
from spark_histtest._columns.group_names import GroupRules, Names
from spark_histtest._columns.names import folded, name_of, with_structs
from spark_histtest._errors import ArgumentError, DataError, NoRows
from spark_histtest._monitor.forecasts import RECENT_PERIODS
from spark_histtest._monitor.periods import Period
from spark_histtest._monitor.verdicts import CheckSubject, Verdicts
from spark_histtest._profile.baseline import BaselineSummaries, group_values, selection_for, type_hints_of
from spark_histtest._profile.making import empty_profile, make_profile
from spark_histtest._profile.samples.column_records import TypeHints
from spark_histtest._profile.samples.summarise import SummarisedColumn
from spark_histtest._results.model import Group
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._table.selection import Selection
from spark_histtest._table.table import Table, ambiguous_paths


@dataclass(frozen=True, eq=False)
class PeriodProfile:
    """The profile of one period, both as it is stored and decoded."""

    period: Period
    profile: ProfileRecord
    decoded: BaselineSummaries  # the profile's column summaries, by column and group

    @classmethod
    def of(cls, period: Period, profile: ProfileRecord) -> PeriodProfile:
        """Decode a profile. If it is damaged, the error names its period."""
        try:
            return cls(period, profile, BaselineSummaries.of_profiles([profile]))
        except DataError as error:
            raise DataError(f"in the history, for {period}: {error}") from None

    @property
    def groups(self) -> list[Group]:
        """The distinct groups of the profile. An ungrouped table has the one group None, unless it is empty."""
        return list({group_values(column.group): column.group for column in self.profile.columns}.values())

    @functools.cached_property
    def rows(self) -> dict[Names, int]:
        """The number of rows in each group. It is empty for a period without rows."""
        first_column = next(iter(self.decoded.columns.values()), {})
        return {group: sum(part.rows.total for part in parts) for group, parts in first_column.items()}

    @property
    def is_typed(self) -> bool:
        """Whether the table's format declares types, as Parquet does."""
        return self.profile.medium == Medium.TYPED.value

    def column(self, column: str, group: Names) -> SummarisedColumn | None:
        """The summary of one column in one group, or None if the period lacks either."""
        return next(iter(self.decoded.of_column(column).get(group, ())), None)

    def has(self, column: str) -> bool:
        return self.decoded.own_name(column) is not None

    def covers(self, column: str) -> bool:
        """Whether the profile would hold the column if the table had it.

        It would not if the period has no rows, or if the user excluded the column or named only others.
        """
        is_left_out = self.profile.only_named or folded(column) in map(folded, self.profile.excluded)
        return self.has(column) or (bool(self.decoded.columns) and not is_left_out)

    def with_group_names_of(self, today: PeriodProfile) -> PeriodProfile:
        """This period, with its groups spelt as today's are. Another file format may spell one group differently."""
        rules = GroupRules(today.decoded.from_cells, lost_zeros=today.decoded.lost_zeros)
        return replace(self, decoded=self.decoded.with_names_of(today.groups, rules))


@dataclass(frozen=True, eq=False)
class History:
    """The decoded profiles of the window's earlier periods."""

    earlier: Sequence[PeriodProfile]  # the oldest first
    verdicts: Verdicts = field(default_factory=Verdicts)
    # By subject, the periods of `earlier` that lie before the window, and serve in place of its faulty ones.
    stand_ins: Mapping[CheckSubject, Collection[Period]] = field(default_factory=dict)
    previous: Period | None = None  # the period just before today, which the window of an hour lacks
    notes: tuple[str, ...] = ()  # sentences that are added to every result

    def profile_of(self, table: Table, selection: Selection) -> ProfileRecord:
        """Profile today's table, reading its text as the recent periods' was read.

        Two things that `profile` refuses are let through, because `monitor` reports them as findings: a table without
        rows, and a column that the user names and the table has lost.
        """
        ambiguous = ambiguous_paths(table)
        in_table = {folded(name_of(path, ambiguous)) for path in with_structs(table.all_paths)}

        def without_vanished(names: Sequence[str]) -> list[str]:
            return [name for name in names if folded(name) in in_table or not self._knows(name)]

        selection = replace(
            selection, columns=without_vanished(selection.columns), exclude=without_vanished(selection.exclude)
        )
        try:
            return make_profile(table, selection, False, self._reading_rules)
        except NoRows:
            return empty_profile(table, selection)

    def _knows(self, column: str) -> bool:
        """Whether the table of an earlier period had this column, be it profiled or excluded."""
        return any(old.has(column) or column in old.profile.excluded for old in self.earlier)

    def _reading_rules(self, column: str) -> TypeHints:
        """How to read a column's text today: as it was read in the recent periods. A column with a type keeps it."""
        recent: list[SummarisedColumn] = []
        for old in self.earlier[-RECENT_PERIODS:]:
            for parts in old.decoded.of_column(column).values():
                recent += parts
        return replace(type_hints_of(recent), may_spell_values=False)


def selection_after(profiles: Mapping[Period, ProfileRecord], selection: Selection) -> Selection:
    """The user's selection, completed so that today's table is grouped, read and sampled as the latest profile was."""
    if not profiles:
        return selection
    latest = profiles[max(profiles)]
    inherited = selection_for([latest], replace(selection, group_by=(), distinct_by=None))
    return replace(
        inherited,
        group_by=selection.group_by or inherited.group_by,
        distinct_by=selection.distinct_by or inherited.distinct_by,
        sample_rows=latest.sample_rows,
    )


def lacks_columns(profile: ProfileRecord, selection: Selection) -> bool:
    """Whether the profile left out a column that the selection covers, because its own run was given other columns."""
    if profile.only_named and profile.columns:
        stored = {column.column for column in profile.columns}
        return not selection.columns or not all(
            any(map(Selection([name]).covers, stored)) for name in selection.columns
        )
    return bool(profile.columns) and any(map(selection.covers, profile.excluded))


def with_other_columns(new: ProfileRecord, old: ProfileRecord, selection: Selection) -> ProfileRecord:
    """A period's new profile, with the old one's columns that the selection left out, if it is of the same rows."""
    kept = tuple(column for column in old.columns if not selection.covers(column.column))
    if not kept or key_columns(new) != key_columns(old) or rows_of(new) != rows_of(old):
        return new
    columns = (*new.columns, *kept)
    names = {column.column for column in columns}
    excluded = tuple(name for name in dict.fromkeys((*new.excluded, *old.excluded)) if name not in names)
    return replace(new, columns=columns, excluded=excluded, only_named=new.only_named and old.only_named)


def rows_of(profile: ProfileRecord) -> int:
    """The number of rows in all the profile's groups."""
    return sum(column.rows.total for column in profile.columns if column.column == profile.columns[0].column)


def selection_of_profile(today: ProfileRecord, selection: Selection) -> Selection:
    """The selection for a run that is given today's profile in place of a table.

    The profile has settled how the table is grouped and read, so arguments that contradict it are an error.
    """
    if selection.group_by and list(map(folded, selection.group_by)) != list(map(folded, today.group_by)):
        raise ArgumentError(
            f"group_by is {list(selection.group_by)}, but today's profile has {list(today.group_by)};"
            " give it to profile()"
        )
    if not set(selection.missing) <= set(today.missing):
        raise ArgumentError(
            f"missing is {list(selection.missing)}, but today's profile has {list(today.missing)}; give it to profile()"
        )
    return replace(selection, group_by=today.group_by, distinct_by=today.distinct_by)


def key_columns(profile_or_selection: ProfileRecord | Selection) -> tuple[str, ...]:
    """The names of the `distinct_by` and `group_by` columns, in which two periods must agree to be comparable."""
    return (folded(profile_or_selection.distinct_by or ""), *map(folded, profile_or_selection.group_by))

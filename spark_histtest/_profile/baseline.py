"""The baseline that today's table is compared with: one or more stored profiles, or another table.

It also says how today's table must be grouped and parsed, for the two to be comparable.
"""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from spark_histtest._columns.column_type import TEXT, Medium
from spark_histtest._columns.group_names import GroupRules, Names, todays_names
from spark_histtest._columns.names import Path, folded, name_of, parts_of, quoted
from spark_histtest._columns.text.spellings import MISSING_WORDS
from spark_histtest._errors import ArgumentError
from spark_histtest._profile.samples.column_records import TypeHints
from spark_histtest._profile.samples.summarise import SummarisedColumn, SummarisedTable
from spark_histtest._profile.upgrading import loaded_columns
from spark_histtest._results.model import Group
from spark_histtest._results.profile_model import ProfileRecord
from spark_histtest._stats.arrays import Values
from spark_histtest._table.selection import Selection

_BEGINS_AS_A_NUMBER = re.compile(r"[-+.]?\d")
_LONGEST_WORD = 12  # characters of a word for no value, such as NULL, with some spaces around it

# One column's summaries by the names of their group. Each list has one from each profile, and is pooled.
SummariesByGroup = dict[Names, list[SummarisedColumn]]


@dataclass
class BaselineSummaries:
    """The baseline's summaries, by column and by group, and what is known of how its tables were read.

    A nested field is *ambiguous* if its dotted name is also another column's name. Its name is then quoted.
    """

    columns: dict[str, SummariesByGroup] = field(default_factory=dict)
    ignored: set[str] = field(default_factory=set)  # columns that it left out on purpose, and that are not new
    skipped: set[str] = field(default_factory=set)  # columns that its profiles could not read, and that are not new
    only_named: bool = False  # whether it covers only the columns that the user named
    distinct_by: set[str | None] = field(default_factory=set)  # of each table; None for one that has every row
    from_cells: bool = False  # whether any table was untyped text, such as CSV
    lost_zeros: bool = False  # whether the names of its groups may have lost leading zeros
    notes: tuple[str, ...] = ()  # on how its table was read
    groups_by_table: list[set[Names]] = field(default_factory=list)
    ambiguous: set[Path] = field(default_factory=set)  # the fields whose names it quotes

    @classmethod
    def of_profiles(cls, profiles: Sequence[ProfileRecord]) -> BaselineSummaries:
        """The baseline that pools these stored profiles."""
        baseline = cls(only_named=all(profile.only_named for profile in profiles))
        for profile in profiles:
            baseline._add_profile(profile)
        return baseline

    @classmethod
    def of_table(cls, table: SummarisedTable, ambiguous: set[Path]) -> BaselineSummaries:
        """The baseline of one table that has just been summarised."""
        baseline = cls(groups_by_table=[set(map(group_values, table.groups))], ambiguous=ambiguous)
        for path, by_group in table.columns:
            for group, column in zip(table.groups, by_group, strict=True):
                baseline._add_column(name_of(path, ambiguous), group, column)
        return baseline

    def _add_profile(self, profile: ProfileRecord) -> None:
        self.groups_by_table.append({group_values(stored.group) for stored in profile.columns})
        self.lost_zeros |= bool(profile.lost_zeros)
        self.distinct_by.add(profile.distinct_by)
        self.ignored |= set(profile.excluded)
        self.skipped |= {entry.column for entry in profile.skipped}
        self.ambiguous |= {parts_of(stored.column) for stored in profile.columns if _is_quoted(stored.column)}
        for stored, column in loaded_columns(profile):
            self._add_column(stored.column, stored.group, column)

    def _add_column(self, name: str, group: Group, column: SummarisedColumn) -> None:
        self.from_cells |= column.origin.medium is Medium.CELLS
        if column.summary.folds.whole.rows:
            self.columns.setdefault(name, {}).setdefault(group_values(group), []).append(column)

    def of_column(self, name: str) -> SummariesByGroup:
        """The summaries of the column with this name. Empty if the baseline has no such column."""
        return self.columns.get(self.own_name(name) or "", {})

    def own_name(self, name: str) -> str | None:
        """The baseline's name for a column: the exact one, or else one in another case. None if it has neither."""
        if name in self.columns:
            return name
        return next((candidate for candidate in self.columns if folded(candidate) == folded(name)), None)

    def without_namesakes(self, ambiguous_today: set[Path]) -> BaselineSummaries:
        """The baseline without any name that it has once, but two of today's columns share: it could be either."""
        unclear = set(map(name_of, ambiguous_today - self.ambiguous))
        return replace(self, columns={name: by_group for name, by_group in self.columns.items() if name not in unclear})

    def hints(self, name: str) -> TypeHints:
        """What the baseline holds in this column, over all its groups, as a guide for parsing today's."""
        return type_hints_of(column for columns in self.of_column(name).values() for column in columns)

    def with_names_of(self, today: Sequence[Group], rules: GroupRules) -> BaselineSummaries:
        """The baseline with its groups under today's names, where the two spell one group differently."""
        old_groups = [groups - {()} for groups in self.groups_by_table]  # () stands for a table without groups
        rules_for_both = rules._replace(
            from_cells=rules.from_cells or self.from_cells, lost_zeros=rules.lost_zeros or self.lost_zeros
        )
        renamed = todays_names(old_groups, list(map(group_values, today)), rules_for_both)
        columns: dict[str, SummariesByGroup] = {name: {} for name in self.columns}
        for name, by_group in self.columns.items():
            for names, summaries in by_group.items():
                columns[name].setdefault(renamed.get(names, names), []).extend(summaries)
        return replace(self, columns=columns)


def _is_quoted(name: str) -> bool:
    """Whether a stored name is that of an ambiguous nested field."""
    return len(parts_of(name)) > 1 and quoted(parts_of(name)) == name


def group_values(group: Group) -> Names:
    """A group's value in each of the grouping columns. The whole table has the empty tuple."""
    return tuple((group or {}).values())


def type_hints_of(summaries: Iterable[SummarisedColumn]) -> TypeHints:
    """What these summaries of one column hold, the latest last, as a guide for parsing the other side's column."""
    columns = list(summaries)
    with_values = [column for column in columns if column.summary.has_values]
    latest_parsed = next((column.origin for column in reversed(with_values) if column.origin.spelling), None)
    label_lists = [column.summary.folds.whole.exact.values for column in with_values if column.type == TEXT]
    words = _missing_words_among(label_lists)
    from_cells = any(column.origin.medium is Medium.CELLS for column in columns)
    return TypeHints(
        types=[column.type for column in with_values],
        spelling=latest_parsed.spelling if latest_parsed else None,
        unit=latest_parsed.unit if latest_parsed else None,
        may_spell_values=any(map(_may_spell_values, label_lists)),
        has_huge_floats=any(column.has_huge_floats for column in with_values),
        from_cells=from_cells,
        kept_words=words if from_cells else MISSING_WORDS,
        held_words=words,
    )


def _missing_words_among(label_lists: Sequence[Values]) -> tuple[str, ...]:
    """The usual words for no value, such as "na", that occur as labels."""
    short_labels: set[str] = set()
    for labels in label_lists:
        short_labels.update(label.strip().lower() for label in labels if len(label) < _LONGEST_WORD)
    return tuple(short_labels & set(MISSING_WORDS))


def _may_spell_values(labels: Values) -> bool:
    """Whether a sample's labels could be numbers or dates: it lists none, or one that begins like a number."""
    return not len(labels) or any(map(_BEGINS_AS_A_NUMBER.match, labels))


def selection_for(profiles: Sequence[ProfileRecord], selection: Selection) -> Selection:
    """The user's selection, completed so that today's table is grouped and read as the profiles' tables were.

    Raises ArgumentError if the profiles contradict each other or the user, on `group_by` or on `distinct_by`.
    """
    _check_one_grouping(profiles, selection)
    distinct_by = _common_distinct_by(profiles, selection)
    missing_in_profiles = [value for profile in profiles for value in profile.missing]
    return replace(
        selection,
        group_by=selection.group_by or profiles[0].group_by,
        distinct_by=distinct_by,
        missing=tuple(dict.fromkeys([*missing_in_profiles, *selection.missing])),
        parse=selection.parse or profiles[-1].parse,
        keep_na=selection.keep_na or bool(profiles[-1].keep_na),
    )


def _check_one_grouping(profiles: Sequence[ProfileRecord], selection: Selection) -> None:
    """All profiles must have the same groups. Today's table may have others only if the profiles have none."""
    groupings = {tuple(map(folded, profile.group_by)) for profile in profiles}
    allowed = {(), tuple(map(folded, selection.group_by))}
    if len(groupings) > 1 or (selection.group_by and groupings - allowed):
        listed = " and ".join(sorted({json.dumps(profile.group_by) for profile in profiles}))
        raise ArgumentError(
            f"the baseline is grouped by {listed}; pool profiles of one grouping, and give the same group_by"
        )


def _common_distinct_by(profiles: Sequence[ProfileRecord], selection: Selection) -> str | None:
    """The one key that the profiles and the user name as `distinct_by`, or None if none of them does."""
    named = [*(profile.distinct_by for profile in profiles), selection.distinct_by]
    keys = {folded(key): key for key in named if key is not None}
    if len(keys) > 1:
        raise ArgumentError(
            f"one row of each {' and of each '.join(keys.values())} cannot be compared; pool profiles of one"
            " distinct_by, and give the same"
        )
    return next(iter(keys.values()), None)

"""What today's table is set against: some profiles, or another table."""

from __future__ import annotations

import json
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from spark_histtest._columns.column_type import TEXT, Medium
from spark_histtest._columns.group_names import GroupRules, Names, todays_names
from spark_histtest._columns.names import Path, folded, name_of, parts_of, quoted
from spark_histtest._columns.text.spellings import MISSING_WORDS
from spark_histtest._drift.profiles.storing import from_stored
from spark_histtest._drift.samples.reading import Terms
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._drift.samples.summarise import SummarisedColumn, SummarisedTable
from spark_histtest._errors import ArgumentError
from spark_histtest._results.model import Group
from spark_histtest._results.profile_model import ProfileRecord

_BEGINS_AS_A_NUMBER = re.compile(r"[-+.]?\d")
_LONGEST_WORD = 12  # characters of a word for no value, with some spaces around it


@dataclass
class Past:
    """The baseline's summaries, by column and by the names of their group. Each list is pooled."""

    columns: dict[str, dict[Names, list[SummarisedColumn]]] = field(default_factory=dict)
    ignored: set[str] = field(default_factory=set)  # columns that it left out on purpose, and that are not new
    only_named: bool = False
    keys: set[str | None] = field(default_factory=set)  # of which it has one row each; None where it has every row
    from_cells: bool = False
    lost_zeros: bool = False  # in the names of its groups
    notes: tuple[str, ...] = ()  # on how its table was read
    tables: list[set[Names]] = field(default_factory=list)  # the groups of each
    ambiguous: set[Path] = field(default_factory=set)  # the fields whose names it quotes

    @classmethod
    def of_profiles(cls, profiles: Sequence[ProfileRecord]) -> Past:
        past = cls(only_named=all(profile.only_named for profile in profiles))
        for profile in profiles:
            past.tables.append({names_of(column.group) for column in profile.columns})
            past.lost_zeros |= bool(profile.lost_zeros)
            past.keys.add(profile.distinct_by)
            past.ignored |= set(profile.excluded)
            past.ambiguous |= {parts_of(each.column) for each in profile.columns if _is_quoted(each.column)}
            # Release 0.3 stored such a field under its namesake's name, and nothing tells the two apart.
            copies = Counter((each.column, names_of(each.group)) for each in profile.columns)
            for column in profile.columns:
                if copies[column.column, names_of(column.group)] == 1:
                    past.add(column.column, column.group, from_stored(column, profile.medium))
        return past

    @classmethod
    def of_table(cls, table: SummarisedTable, ambiguous: set[Path]) -> Past:
        past = cls(tables=[set(map(names_of, table.groups))], ambiguous=ambiguous)
        for path, by_group in table.columns:
            for group, each in zip(table.groups, by_group, strict=True):
                past.add(name_of(path, ambiguous), group, each)
        return past

    def add(self, name: str, group: Group, summarised: SummarisedColumn) -> None:
        self.from_cells |= summarised.origin.medium is Medium.CELLS
        if summarised.summary.folds.whole.rows:
            self.columns.setdefault(name, {}).setdefault(names_of(group), []).append(summarised)

    def of_column(self, name: str) -> dict[Names, list[SummarisedColumn]]:
        return self.columns.get(self.own_name(name) or "", {})

    def own_name(self, name: str) -> str | None:
        """For a column. Case matters only where it has to."""
        return (
            name if name in self.columns else next((own for own in self.columns if folded(own) == folded(name)), None)
        )

    def without_namesakes(self, ambiguous: set[Path]) -> Past:
        """Where two of today's columns share a name that it has once, nothing tells which of them that was."""
        unclear = set(map(name_of, ambiguous - self.ambiguous))
        return replace(self, columns={name: own for name, own in self.columns.items() if name not in unclear})

    def terms(self, name: str) -> Terms:
        return terms_of(each for days in self.of_column(name).values() for each in days)

    def with_names_of(self, today: Sequence[Group], rules: GroupRules) -> Past:
        """Each group that today's table has too, under today's name."""
        old = [table - {()} for table in self.tables]
        either = rules._replace(
            from_cells=rules.from_cells or self.from_cells, lost_zeros=rules.lost_zeros or self.lost_zeros
        )
        renamed = todays_names(old, list(map(names_of, today)), either)
        columns: dict[str, dict[Names, list[SummarisedColumn]]] = {name: {} for name in self.columns}
        for name, by_group in self.columns.items():
            for names, days in by_group.items():
                columns[name].setdefault(renamed.get(names, names), []).extend(days)
        return replace(self, columns=columns)


def _is_quoted(name: str) -> bool:
    return len(parts_of(name)) > 1 and quoted(parts_of(name)) == name


def names_of(group: Group) -> Names:
    return tuple((group or {}).values())


def terms_of(days: Iterable[SummarisedColumn]) -> Terms:
    every = list(days)
    filled = [each for each in every if each.summary.has_values]
    spelt = next((each.origin for each in reversed(filled) if each.origin.spelling), None)
    listed = [each.summary.folds.whole.exact.values for each in filled if each.type == TEXT]
    words = {label.strip().lower() for labels in listed for label in labels if len(label) < _LONGEST_WORD} & set(
        MISSING_WORDS
    )
    from_cells = any(each.origin.medium is Medium.CELLS for each in every)
    return Terms(
        types=[each.type for each in filled],
        spelling=spelt.spelling if spelt else None,
        unit=spelt.unit if spelt else None,
        may_spell_values=any(not len(labels) or any(map(_BEGINS_AS_A_NUMBER.match, labels)) for labels in listed),
        from_cells=from_cells,
        kept_words=tuple(words) if from_cells else MISSING_WORDS,
        held_words=tuple(words),
    )


def scope_for(profiles: Sequence[ProfileRecord], scope: Scope) -> Scope:
    """Today's table is grouped and read as the profiles' tables were, unless the user says otherwise."""
    groupings = {tuple(map(folded, profile.group_by)) for profile in profiles}
    if len(groupings) > 1 or (scope.group_by and groupings - {(), tuple(map(folded, scope.group_by))}):
        listed = " and ".join(sorted({json.dumps(profile.group_by) for profile in profiles}))
        raise ArgumentError(
            f"the baseline is grouped by {listed}; pool profiles of one grouping, and give the same group_by"
        )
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
        missing=tuple(dict.fromkeys([*(value for profile in profiles for value in profile.missing), *scope.missing])),
        parse=scope.parse or profiles[-1].parse,
        keep_na=scope.keep_na or bool(profiles[-1].keep_na),
    )

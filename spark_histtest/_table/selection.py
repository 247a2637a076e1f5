"""The arguments of a command that say which columns to read, and how. A struct's name stands for all its fields."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from spark_histtest._columns.names import Path, find_column, folded, quoted, with_structs
from spark_histtest._columns.text.spellings import is_code
from spark_histtest._errors import ArgumentError

_PANDAS_INDEX = re.compile(r"__index_level_\d+__")  # the column in which pandas stores an index without a name


@dataclass(frozen=True)
class Selection:
    """Which columns of a table to read, and how its rows are to be grouped, weighted, parsed and sampled."""

    columns: Sequence[Any] = ()  # empty for all columns
    exclude: Sequence[str] = ()
    group_by: Sequence[str] = ()
    distinct_by: str | None = None  # a key column: one row is kept for each of its values
    missing: tuple[str, ...] = ()  # the values that stand for "no value"
    parse: str | None = None  # how to read text
    seed: int = 0
    keep_na: bool = False  # whether words such as NA are labels in a column of labels
    sample_rows: int | None = None  # of each group, in a profile; None for the usual number
    weight: str | None = None  # the column that says how many rows each row stands for
    baseline_missing: Mapping[Any, tuple[str, ...]] = field(default_factory=dict)  # by column, as its baseline declared

    def __post_init__(self) -> None:
        if self.weight is not None and self.distinct_by is not None:
            raise ArgumentError("weight counts a row several times, and distinct_by once for its key; give only one")

    def missing_in(self, column: Any) -> tuple[str, ...]:
        """The values that count as missing in this column: those its baseline declared, and those of this run."""
        return tuple(dict.fromkeys((*self.baseline_missing.get(column, ()), *self.missing)))

    @property
    def tested_and_weight(self) -> list[Any]:
        return [*self.columns, *([] if self.weight is None else [self.weight])]

    @property
    def text_parse(self) -> str | None:
        """`parse`, unless it is `ipv4` or `hex`: in a whole table, addresses and hashes stay labels."""
        return None if is_code(self.parse) else self.parse

    def paths(self, known: Sequence[Path]) -> list[Path]:
        """Those of a table's `known` columns that are covered.

        Unless the user named the columns, those of `group_by` and `distinct_by` are left out, and so is pandas' index.
        """
        included = known
        if self.columns:
            included = [path for name in self.columns for path in paths_below(name, known)]
        left_out = {path for name in self.exclude for path in paths_below(name, known)}
        if not self.columns:
            left_out |= {find_column(name, known) for name in (*self.group_by, self.distinct_by) if name is not None}
            left_out |= {path for path in known if _PANDAS_INDEX.fullmatch(path[0])}
        return [path for path in dict.fromkeys(included) if path not in left_out]

    def names(self, known: Sequence[str]) -> list[str]:
        """Those of the `known` column names of stored profiles that are covered.

        Naming an unknown column is an error. Excluding one is not, as it may have been dropped from the table.
        """
        for name in self.columns:
            if not any(_covers([name], column) for column in known):
                find_column(name, [(column,) for column in known])  # raises, and suggests similar names
        return list(filter(self.covers, known))

    def covers(self, column: str) -> bool:
        """Whether the column of this name in a stored profile is covered."""
        return (not self.columns or _covers(self.columns, column)) and not _covers(self.exclude, column)


def _covers(names: Sequence[str], column: str) -> bool:
    """Whether one of the names, with or without backticks, is this column or a struct that contains it."""
    prefixes = tuple(f"{folded(form)}." for name in names for form in (name, quoted((name,))))
    return f"{folded(column)}.".startswith(prefixes)


def paths_below(name: str, paths: Sequence[Path]) -> list[Path]:
    """The path of the column of this name; or, if it names a struct, the paths of all its fields."""
    prefix = find_column(name, with_structs(paths))
    return [path for path in paths if path[: len(prefix)] == prefix]

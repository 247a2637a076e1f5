"""Which columns of a table the user asked about, and how they are to be read."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

from spark_histtest._columns.names import Path, find_column, folded, quoted, with_structs
from spark_histtest._columns.text.parse import is_code

_PANDAS_INDEX = re.compile(r"__index_level_\d+__")


@dataclass(frozen=True)
class Scope:
    columns: Sequence[str] = ()  # none for all
    exclude: Sequence[str] = ()
    group_by: Sequence[str] = ()
    distinct_by: str | None = None
    missing: tuple[str, ...] = ()
    parse: str | None = None
    seed: int = 0
    keep_na: bool = False  # whether words such as NA are labels in a column of labels
    sample_rows: int | None = None  # of each group, in a profile; None for the usual number

    @property
    def text_parse(self) -> str | None:
        """Addresses and hashes stay labels."""
        return None if is_code(self.parse) else self.parse

    def paths(self, known: Sequence[Path]) -> list[Path]:
        """Those of the `known` columns that it covers. Keys of groups and of rows are left out, unless named."""
        named = [path for name in self.columns for path in paths_below(name, known)] if self.columns else known
        left_out = {path for name in self.exclude for path in paths_below(name, known)}
        if not self.columns:
            left_out |= {find_column(name, known) for name in (*self.group_by, self.distinct_by) if name is not None}
            left_out |= {path for path in known if _PANDAS_INDEX.fullmatch(path[0])}
        return [path for path in dict.fromkeys(named) if path not in left_out]

    def names(self, known: Sequence[str]) -> list[str]:
        """The same among the columns of profiles. One that is excluded may have vanished since."""

        def covers(names: Sequence[str], column: str) -> bool:
            prefixes = (f"{folded(form)}." for name in names for form in (name, quoted((name,))))
            return f"{folded(column)}.".startswith(tuple(prefixes))

        for name in self.columns:
            if not any(covers([name], column) for column in known):
                find_column(name, [(column,) for column in known])  # which names the nearest
        return [
            each
            for each in known
            if (not self.columns or covers(self.columns, each)) and not covers(self.exclude, each)
        ]


def paths_below(name: str, paths: Sequence[Path]) -> list[Path]:
    """The column of this name, or every field of the struct."""
    found = find_column(name, with_structs(paths))
    return [path for path in paths if path[: len(found)] == found]

"""The inputs and the result of giving a sampled column its type.

The type depends on how the table stores the column, and on what the other side of a comparison holds in it. How it was
found is kept with the summary.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from spark_histtest._columns.column_type import ColumnType, Medium
from spark_histtest._columns.names import Path
from spark_histtest._columns.statistics import Cells
from spark_histtest._columns.text.spellings import MISSING_WORDS
from spark_histtest._table.table import Table


class ColumnStorage(NamedTuple):
    """How a table stores one column. Unlike the table, it can be sent to a worker process."""

    type: ColumnType | None  # None for text
    medium: Medium
    semicolons: bool  # whether the file separates its fields with them, which hints at a decimal comma
    padded: tuple[str, ...] = ()  # for a partition column: the values in its folder names that have leading zeros

    @classmethod
    def of(cls, table: Table, path: Path) -> ColumnStorage:
        return cls(table.types[path], table.medium, table.semicolons, table.padded.get(path, ()))


@dataclass(frozen=True)
class TypeHints:
    """What the other side of a comparison holds in a column, so that this side can be read in the same way.

    The defaults say that nothing is known of it.
    """

    types: Sequence[ColumnType] = ()  # one for each of its tables or profiles, the latest last
    spelling: str | None = None  # in which its text was parsed
    unit: str | None = None  # the currency or percent sign of its numbers
    may_spell_values: bool = False  # whether its labels could be numbers or dates
    has_huge_floats: bool = False  # whether it has floats so large that they may be long keys, rounded
    from_cells: bool = False  # whether it is CSV or the like, which loses empty labels and the spaces around labels
    kept_words: Sequence[str] = MISSING_WORDS  # the words such as NA that its format does not read as missing,
    held_words: Sequence[str] = ()  # and those of them that occur among its labels


@dataclass(frozen=True)
class Origin:
    """How a column came to have its type."""

    medium: Medium = Medium.TYPED
    spelling: str | None = None  # if it was parsed from text
    unit: str | None = None  # the currency or percent sign of most of its numbers
    stored_as: ColumnType | None = None  # the table's own type for it, if it was read as another
    doubt: str | None = None  # the error that kept text which looks like numbers or dates from being parsed
    notes: tuple[str, ...] = ()  # for the result
    has_hashed_spaces: bool = False  # whether the hash of a long label covers the spaces around it

    @property
    def all_notes(self) -> tuple[str, ...]:
        """The notes, and one more that gives the doubt if there is any."""
        return (*self.notes, f"It was read as text, because {self.doubt}.") if self.doubt else self.notes


@dataclass(frozen=True, eq=False)
class ReadColumn:
    """A sampled column with its type decided and its values parsed."""

    type: ColumnType
    cells: Cells  # the numeric form, or labels. Stray cells are null here.
    origin: Origin
    strays: pa.Array | None = None  # the text of the stray cells, with null in every other row
    extremes: Cells | None = None  # the extreme cells of the column statistics, parsed in the same way

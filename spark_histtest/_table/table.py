"""The interface through which a table is read, and the limits that both engines share."""

from __future__ import annotations

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import pyarrow as pa

from spark_histtest._columns.column_type import ColumnType, Medium
from spark_histtest._columns.group_names import GroupRules
from spark_histtest._columns.names import Path, ambiguous_among
from spark_histtest._columns.spans import Span
from spark_histtest._columns.sql import SqlGroupBy
from spark_histtest._errors import DataError
from spark_histtest._results.model import Group
from spark_histtest._stats.arrays import Indices
from spark_histtest._table.collector import CollectorOptions, ColumnStatistics
from spark_histtest._table.counts import Rows
from spark_histtest._table.selection import Selection

# The most rows that are sampled: the margins of error are then about 0.005, and more only cost time.
_ROWS_PER_GROUP = 200_000
COLUMN_BYTES = 128_000_000  # the most that one column's sample, over all groups, may take of the driver's memory
NUMBER_BYTES = 8  # of one sampled number
MAX_GROUPS = 20_000  # the driver holds the counts, the job and the result of each
# A label with more characters than `LONGEST_LABEL` is shortened: to its first `LABEL_HEAD` characters, an ellipsis, and
# `LABEL_HASH` hexadecimal digits of its SHA-256.
LONGEST_LABEL, LABEL_HEAD, LABEL_HASH = 64, 48, 12


def rows_wanted(groups: int, rules: CollectorOptions | None, row_bytes: float = NUMBER_BYTES) -> int:
    """How many rows to sample from each group, for a column whose values take `row_bytes` each."""
    requested = rules.sample_rows if rules and rules.sample_rows else _ROWS_PER_GROUP
    fit_in_memory = int(COLUMN_BYTES / row_bytes) // max(groups, 1)
    return min(requested, _ROWS_PER_GROUP, fit_in_memory)


def shortened_label(label: str) -> str:
    """A long label cut down to its first characters and a hash of the whole.

    White space around it is left out of the hash, because CSV loses it. One space on either side marks where there was
    any.
    """
    core = label.strip()
    if len(core) > LONGEST_LABEL:
        core = f"{core[:LABEL_HEAD]}…{hashlib.sha256(core.encode()).hexdigest()[:LABEL_HASH]}"
    before = " " if label[0].isspace() else ""
    after = " " if label[-1].isspace() else ""
    return f"{before}{core}{after}"


@dataclass(frozen=True, eq=False)
class SampledColumn:
    """The sampled rows of one column, from all groups together, with exact counts from the whole table."""

    path: Path
    values: pa.Array  # in numeric form, or text
    group: Indices | None  # each sampled row's group number; None for one group
    rows: Sequence[Rows]  # for each group, the counts of all its rows
    statistics: ColumnStatistics | None = None  # if they were asked for, and the sample is not the whole table


class SelectedRows(Protocol):
    """What is known of the rows that an engine has selected, whichever passes then read them."""

    selection: Selection
    notes: tuple[str, ...]  # on how the table was read
    group_rules: GroupRules
    sql_group_by: tuple[SqlGroupBy, ...]  # how a condition on the source names a group


class Table(ABC):
    """A table that an engine has opened: its columns, its format, and the ways to read it."""

    paths: Sequence[Path]  # of its columns; each field of a struct is a column
    medium: Medium
    notes: tuple[str, ...]  # on how it was read
    semicolons: bool  # whether the file separates its fields with them, which hints at a decimal comma
    padded: Mapping[Path, tuple[str, ...]]  # by partition column: the values in folder names that have leading zeros
    on_spark: bool
    group_rules = GroupRules()  # known once it has been sampled

    @abstractmethod
    def type_of(self, path: Path) -> ColumnType | None:
        """A column's type, or None for text. If it cannot be summarised, a `DataError` gives the reason."""

    @cached_property
    def _types_and_reasons(self) -> tuple[dict[Path, ColumnType | None], dict[Path, str]]:
        types, reasons = {}, {}
        for path in self.paths:
            try:
                types[path] = self.type_of(path)
            except DataError as error:
                reasons[path] = str(error)
        return types, reasons

    @property
    def types(self) -> dict[Path, ColumnType | None]:
        """The type of each column that can be summarised."""
        return self._types_and_reasons[0]

    @property
    def unusable(self) -> dict[Path, str]:
        """The other columns, each with the reason why it is skipped."""
        return self._types_and_reasons[1]

    @property
    def all_paths(self) -> list[Path]:
        """The `paths` in another order: the columns that can be summarised, and then the others."""
        return [*self.types, *self.unusable]

    @abstractmethod
    def tested_columns(self, selection: Selection) -> Any:
        """The selected columns as the histogram tester reads them."""

    @abstractmethod
    def sample(
        self, paths: Sequence[Path], selection: Selection, rules: CollectorOptions | None
    ) -> tuple[list[Group], Iterator[SampledColumn]]:
        """The groups, and one random sample of the rows, handed over a column at a time.

        A table that is not grouped has the one group None. With `distinct_by`, only one row for each value of that
        column is considered. With `rules`, column statistics are collected too.
        """


def ambiguous_paths(table: Table) -> set[Path]:
    """The table's nested fields whose names must be quoted, because another column has the same dotted name."""
    return ambiguous_among(table.all_paths)


class TooManyGroups(DataError):
    """The grouping columns make more than `MAX_GROUPS` groups."""


def too_many_groups(names: Sequence[str]) -> DataError:
    """The error to raise for these grouping columns."""
    return TooManyGroups(
        f"grouping by {', '.join(names)} makes more than {MAX_GROUPS:,} groups; group by something coarser"
    )


class RowsByTime(NamedTuple):
    """A table's row counts by the value of its column of times."""

    counts: dict[int, int]  # by the seconds since 1970, rounded down to a resolution
    without_time: int  # the rows whose time is missing


class TimedTable(Protocol):
    """An engine's view of the rows that lie in some spans of time, and of the rows without a time."""

    type: ColumnType  # of the column that `period_by` names

    def rows_by_time(self, resolution: int) -> RowsByTime:
        """Count the rows by their time, rounded down to a multiple of `resolution` seconds."""

    def in_periods(self, spans: Sequence[Span]) -> Any:
        """A source with the rows of these spans alone, and the number of each row's span in the column `PERIOD`."""

"""What the tester needs of an engine: columns whose rows can be counted, and sampled for jobs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import pyarrow as pa

from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.group_names import GroupRules
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.names import Path
from spark_histtest._columns.sql import SqlColumn
from spark_histtest._columns.statistics import Cells, Extent
from spark_histtest._columns.text.reading import Reading
from spark_histtest._results.model import Group, Record
from spark_histtest._stats.arrays import Integers
from spark_histtest._table.counts import Rows
from spark_histtest._table.table import SelectedRows
from spark_histtest._tester.run.job import Job


@dataclass(frozen=True)
class TestedColumn:
    """A column that is to be tested."""

    name: str | None  # None for a bare array of values
    type: ColumnType
    notes: Sequence[str] = ()  # for its results, such as how its text was read
    missing: tuple[str, ...] = ()  # the values that the user declared missing
    sql: SqlColumn | None = None  # how a condition on the source reads it


def tested_column(
    name: str, path: Path, column_type: ColumnType, reading: Reading | None, rows: SelectedRows
) -> TestedColumn:
    """One of the selected columns. `reading` says how it is converted, if it is text."""
    key, missing = rows.selection.distinct_by, rows.selection.missing_in(name)
    of_key = (
        [] if key is None else [f"One row of each {key} was chosen at random, and the rows are counted after that."]
    )
    notes = (*rows.notes, *of_key, *(reading.notes if reading else ()))
    return TestedColumn(
        name, column_type, notes, missing, SqlColumn.of(path, column_type, reading, missing, rows.sql_group_by)
    )


@dataclass(frozen=True)
class TableStatistics:
    """What one pass over the table tells of the tested columns: their exact row counts and their ranges."""

    groups: Sequence[Group]
    rows: Sequence[Sequence[Rows]]  # by column, then by group
    extents: Sequence[Extent | None]  # by column, over all groups; None for a column without values
    kept: Sequence[float] = ()  # by group: the share of its rows that the engine kept from the pass, if it kept any
    pilot: Sequence[pa.Array] = ()  # by column, in numeric form: a pilot sample, if there are no groups


# Takes estimated table statistics, and returns the share of each group's rows that the jobs would then sample.
Rates = Callable[[TableStatistics], list[float]]


class CollectedRows(NamedTuple):
    """All the rows of one column, on the driver."""

    cells: Cells
    group: Integers  # for each row, a number that stands for its group


class TestedColumns(Protocol):
    """The tested columns of a table, as an engine offers them."""

    columns: Sequence[TestedColumn]
    on_spark: bool
    group_rules: GroupRules

    def statistics(self, bounds: Sequence[Bounds | None], rates: Rates) -> TableStatistics:
        """Reads every value of the columns, and counts those beyond a column's `bounds` as outside.

        The engine may keep a sample from this pass, at the `rates` for its own estimate of the answer.
        """

    def decide(self, jobs: Sequence[Job], mappers: Mapping[int, Mapper]) -> list[Record | Job]:
        """For each job its result, or else the job for a larger sample. It reads the table at most once.

        `mappers` has, by the column's number, the function that turns its values into offsets.
        """


class CollectableColumns(TestedColumns, Protocol):
    """The tested columns of an engine's own table."""

    def collect(self) -> CollectedRows:
        """The first column's rows, for a table that is small."""

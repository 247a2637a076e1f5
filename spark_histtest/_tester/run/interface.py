"""The interface between the tester and an engine: a table whose rows can be counted, and sampled for jobs.

The local engine and the Spark engine each implement `Table` in their `for_tester.py`, and `scans.py` calls it.
It has two methods. `statistics` returns the row counts and the range of each column, and `decide` draws the jobs'
samples and returns their results.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import pyarrow as pa

from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.group_names import GroupRules
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.sql import SqlColumn
from spark_histtest._columns.statistics import Extent, Rows
from spark_histtest._errors import DataError
from spark_histtest._results.model import Group, Record
from spark_histtest._tester.run.job import Job

MAX_GROUPS = 20_000  # the driver holds the counts, the job and the result of each


class TooManyGroups(DataError):
    """The grouping columns make more than `MAX_GROUPS` groups."""


def too_many_groups(names: Sequence[str]) -> DataError:
    """The error to raise for these grouping columns."""
    return TooManyGroups(
        f"grouping by {', '.join(names)} makes more than {MAX_GROUPS:,} groups; group by something coarser"
    )


@dataclass(frozen=True)
class Column:
    """A column that is to be tested."""

    name: str | None  # None for a bare array of values
    type: ColumnType
    notes: Sequence[str] = ()  # for its results, such as how its text was read
    missing: tuple[str, ...] = ()  # the values that the user declared missing
    sql: SqlColumn | None = None  # how a condition on the source reads it


@dataclass(frozen=True)
class TableStatistics:
    """What one pass over the table tells of the tested columns: their exact row counts and their ranges."""

    groups: Sequence[Group]
    rows: Sequence[Sequence[Rows]]  # by column, then by group
    extents: Sequence[Extent | None]  # by column, over all groups; None for a column without values
    kept: Sequence[float] = ()  # by group: the share of its rows that the engine kept from the pass, if it kept any
    pilot: Sequence[pa.Array] = ()  # by column, in numeric form: a pilot sample, if there are no groups


Rates = Callable[[TableStatistics], list[float]]
"""Takes estimated table statistics, and returns the share of each group's rows that the jobs would then sample."""


class Table(Protocol):
    """The tested columns of a table, as an engine offers them."""

    columns: Sequence[Column]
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

"""The interface that an engine offers: a table that can be counted, and sampled for jobs."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import pyarrow as pa

from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.group_names import GroupRules
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.statistics import Extent, Rows
from spark_histtest._errors import DataError
from spark_histtest._results.model import Group, Record
from spark_histtest._tester.run.job import Job

MAX_GROUPS = 20_000


class TooManyGroups(DataError):
    pass


def too_many_groups(names: Sequence[str]) -> DataError:
    return TooManyGroups(
        f"grouping by {', '.join(names)} makes more than {MAX_GROUPS:,} groups; group by something coarser"
    )


@dataclass(frozen=True)
class Column:
    name: str | None
    type: ColumnType
    notes: Sequence[str] = ()
    missing: tuple[str, ...] = ()


@dataclass(frozen=True)
class TableStatistics:
    groups: Sequence[Group]
    rows: Sequence[Sequence[Rows]]  # by column, then by group
    extents: Sequence[Extent | None]  # by column, over all groups
    kept: Sequence[float] = ()  # by group: the share of its rows that the engine has kept, if it has
    pilot: Sequence[pa.Array] = ()  # by column, in numeric form: a few rows to go by, if there are no groups


Rates = Callable[[TableStatistics], list[float]]
"""The share of each group's rows that the jobs would want, if a guessed overview were true."""


class Table(Protocol):
    columns: Sequence[Column]
    on_spark: bool
    group_rules: GroupRules

    def statistics(self, bounds: Sequence[Bounds | None], rates: Rates) -> TableStatistics:
        """Reads every value of the columns. The engine may keep a sample from that pass."""

    def decide(self, jobs: Sequence[Job], mappers: Mapping[int, Mapper]) -> list[Record | Job]:
        """For each job its result, or the job for a larger sample. Reads the table at most once."""

"""The interface through which `profile`, `drift` and `monitor` read a table.

Each engine's `for_drift.py` implements `WholeTable`. Its method `sample` returns the groups, and a `SampledColumn` for
each column: exact row counts, and a random sample of bounded size. The functions here are the rules that both engines
must share.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import count_true, to_numeric, type_of
from spark_histtest._columns.column_type import ColumnType, Medium
from spark_histtest._columns.group_names import GroupRules
from spark_histtest._columns.names import Path, ambiguous_among
from spark_histtest._columns.statistics import Rows
from spark_histtest._drift.statistics.collector import CollectorOptions, ColumnStatistics
from spark_histtest._drift.summaries.label_patterns import LABEL_HASH, LABEL_HEAD, LONGEST_LABEL
from spark_histtest._results.model import Group
from spark_histtest._stats.arrays import Counts, Indices

# The most rows that are sampled: the margins of error are then about 0.005, and more only cost time.
_ROWS_PER_GROUP = 200_000
COLUMN_BYTES = 128_000_000  # the most that one column's sample, over all groups, may take of the driver's memory
NUMBER_BYTES = 8  # of one sampled number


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


def count_missing(column: pa.Array, group: Indices | None, groups: int) -> Counts:
    """A matrix of two rows, which count for each group the nulls, and the floats that are NaN or infinite.

    `group` has each row's group number, or is None for one group.
    """
    is_null = column.is_null() if column.null_count else None
    is_not_finite = None
    if pa.types.is_floating(column.type):
        doubles = to_numeric(column, type_of(column.type, ""))
        is_not_finite = pc.invert(pc.is_finite(doubles)).fill_null(False)
    counts = np.zeros((2, groups), np.int64)
    for index, mask in enumerate((is_null, is_not_finite)):
        if mask is not None and count_true(mask):
            rows = mask.to_numpy(zero_copy_only=False)
            counts[index] = count_true(mask) if group is None else np.bincount(group[rows], minlength=groups)
    return counts


@dataclass(frozen=True, eq=False)
class SampledColumn:
    """The sampled rows of one column, from all groups together, with exact counts from the whole table."""

    path: Path
    values: pa.Array  # in numeric form, or text
    group: Indices | None  # each sampled row's group number; None for one group
    rows: Sequence[Rows]  # for each group, the counts of all its rows
    statistics: ColumnStatistics | None = None  # if they were asked for, and the sample is not the whole table


class WholeTable(Protocol):
    """A table that an engine has opened: its schema, its format, and a way to sample it."""

    types: dict[Path, ColumnType | None]  # of the usable columns; None for text
    unusable: dict[Path, str]  # the other columns, each with the reason why it is skipped
    medium: Medium
    notes: tuple[str, ...]  # on how it was read
    semicolons: bool  # whether the file separates its fields with them, which hints at a decimal comma
    padded: Mapping[Path, tuple[str, ...]]  # by partition column: the values in folder names that have leading zeros
    on_spark: bool
    group_rules: GroupRules  # known once it has been sampled

    def sample(
        self,
        paths: Sequence[Path],
        group_by: Sequence[str],
        distinct_by: str | None,
        seed: int,
        rules: CollectorOptions | None,
    ) -> tuple[list[Group], Iterator[SampledColumn]]:
        """The groups, and one random sample of the rows, handed over a column at a time.

        A table that is not grouped has the one group None. With `distinct_by`, only one row for each value of that
        column is considered. With `rules`, column statistics are collected too.
        """


def ambiguous_paths(table: WholeTable) -> set[Path]:
    """The table's nested fields whose names must be quoted, because another column has the same dotted name."""
    return ambiguous_among([*table.types, *table.unusable])

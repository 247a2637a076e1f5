"""The interface that an engine offers for whole tables: exact counts, and a bounded sample of each group's rows."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import to_numeric, type_of
from spark_histtest._columns.column_type import ColumnType, Medium
from spark_histtest._columns.group_names import GroupRules
from spark_histtest._columns.names import Path, ambiguous_among
from spark_histtest._columns.statistics import Rows
from spark_histtest._drift.statistics.collector import ColumnStatistics, Rules
from spark_histtest._drift.summaries.forms import LABEL_HASH, LABEL_HEAD, LONGEST_LABEL
from spark_histtest._results.model import Group
from spark_histtest._stats.arrays import Counts, Indices

_ROWS_A_GROUP = 200_000  # then the margins are about 0.005, and more rows would only cost time
COLUMN_BYTES = 128_000_000  # of one column's sample, over all groups, in the driver's memory
NUMBER_BYTES = 8  # of one sampled number


def rows_wanted(groups: int, rules: Rules | None, row_bytes: float = NUMBER_BYTES) -> int:
    """Of each group, for a column whose values take so many bytes."""
    return min(
        (rules and rules.sample_rows) or _ROWS_A_GROUP, _ROWS_A_GROUP, int(COLUMN_BYTES / row_bytes) // max(groups, 1)
    )


def shortened(label: str) -> str:
    """Of a long label. The spaces around it stay outside the hash, as one each, because CSV loses them."""
    core = label.strip()
    if len(core) > LONGEST_LABEL:
        core = f"{core[:LABEL_HEAD]}…{hashlib.sha256(core.encode()).hexdigest()[:LABEL_HASH]}"
    return f"{' ' if label[0].isspace() else ''}{core}{' ' if label[-1].isspace() else ''}"


def without_value(column: pa.Array, group: Indices | None, groups: int) -> Counts:
    """For each group its null rows, and for each those that are not finite."""
    masks = [column.is_null() if column.null_count else None, None]
    if pa.types.is_floating(column.type):
        masks[1] = pc.invert(pc.is_finite(to_numeric(column, type_of(column.type, "")))).fill_null(False)
    counts = np.zeros((len(masks), groups), np.int64)
    for at, mask in enumerate(masks):
        if mask is not None and mask.true_count:
            rows = mask.to_numpy(zero_copy_only=False)
            counts[at] = mask.true_count if group is None else np.bincount(group[rows], minlength=groups)
    return counts


@dataclass(frozen=True, eq=False)
class SampledColumn:
    path: Path
    values: pa.Array  # in numeric form, or text
    group: Indices | None  # each row's number
    rows: Sequence[Rows]  # by group: of the whole table
    statistics: ColumnStatistics | None = None  # if they were asked for, and the sample is not the whole table


class WholeTable(Protocol):
    types: dict[Path, ColumnType | None]  # of the usable columns; None for text
    unusable: dict[Path, str]  # with the reason
    medium: Medium
    notes: tuple[str, ...]  # on how it was read
    semicolons: bool
    padded: Mapping[Path, tuple[str, ...]]  # of partition columns: the folders' names that have leading zeros
    on_spark: bool
    group_rules: GroupRules  # known once it has been sampled

    def sample(
        self, paths: Sequence[Path], group_by: Sequence[str], distinct_by: str | None, seed: int, rules: Rules | None
    ) -> tuple[list[Group], Iterator[SampledColumn]]:
        """One shared sample of the rows, handed over a column at a time. With `distinct_by`, of one row a key.

        With `rules`, each column's statistics are collected too.
        """


def ambiguous_in(table: WholeTable) -> set[Path]:
    """The fields whose names must be quoted."""
    return ambiguous_among([*table.types, *table.unusable])

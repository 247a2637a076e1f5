"""Exact counts of a column's rows by kind, and its range, as one state that batches and partitions merge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import count_true, to_numeric, type_of
from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.mapping import between, numeric_values
from spark_histtest._columns.statistics import Cells, Extent, extent_of, joined
from spark_histtest._stats.arrays import Counts, Indices, Mask


@dataclass(frozen=True)
class Rows:
    """The number of a column's rows, and how many of them are left out for each reason."""

    total: int = 0
    null: int = 0
    not_finite: int = 0  # NaN or infinite
    outside: int = 0  # of the bounds
    missing: int = 0  # declared to stand for no value

    @property
    def inside(self) -> int:
        """The number of rows with a usable value inside the bounds."""
        return self.total - self.null - self.not_finite - self.outside - self.missing


@dataclass(frozen=True, eq=False)
class ColumnCounts:
    """The counts and the extent of some rows of one column. `+` merges two, and the default is that of no rows."""

    by_group: Counts = field(default_factory=lambda: np.zeros((0, len(fields(Rows))), np.int64))  # the fields of `Rows`
    extent: Extent | None = None  # over all groups; None if no value is inside, or it was not sought

    def __add__(self, other: ColumnCounts) -> ColumnCounts:
        """One may have more groups than the other, since groups are numbered as they appear."""
        fewer, more = sorted((self.by_group, other.by_group), key=len)
        summed = more.copy()
        summed[: len(fewer)] += fewer
        return ColumnCounts(summed, joined(self.extent, other.extent))

    def rows(self, groups: Sequence[int]) -> list[Rows]:
        """The counts of the groups with these numbers."""
        counts = self.by_group.tolist()
        return [Rows(*counts[group]) if group < len(counts) else Rows() for group in groups]


def count_values(
    cells: Cells,
    column: ColumnType,
    bounds: Bounds | None,
    weights: Counts | None = None,
    group: Indices | None = None,
    groups: int = 1,
) -> ColumnCounts:
    """The counts and the extent of a batch in numeric form.

    `group` has each row's group number, or is None for one group. A row counts as many times as its weight.
    """
    numeric = cells.numeric
    no_rows = np.empty(0, np.intp)
    null_rows = np.flatnonzero(numeric.is_null().to_numpy(zero_copy_only=False)) if numeric.null_count else no_rows
    missing_rows = no_rows if cells.missing is None else np.flatnonzero(cells.missing)
    values = numeric_values(numeric.drop_null() if len(null_rows) else numeric)
    # These masks are over `values`. None means true everywhere, which saves a pass over the data.
    is_finite = np.isfinite(values) if column.is_float else None
    is_inside = is_finite if bounds is None else between(values, *column.limits(bounds))

    def rows_failing(condition: Mask | None) -> Indices:
        if condition is None or condition.all():
            return no_rows
        return np.delete(np.arange(len(numeric)), null_rows)[~condition]

    def count_by_group(rows: Indices | slice) -> Counts:
        if group is None:
            size = len(numeric) if isinstance(rows, slice) else len(rows)
            return np.array([size if weights is None else weights[rows].sum()])
        counts = np.zeros(groups, dtype=np.int64)
        np.add.at(counts, group[rows], 1 if weights is None else weights[rows])
        return counts

    total = count_by_group(slice(None))
    missing = count_by_group(missing_rows)
    null = count_by_group(null_rows) - missing
    not_finite = count_by_group(rows_failing(is_finite))
    outside = count_by_group(rows_failing(is_inside)) - not_finite

    if weights is not None:
        has_weight = np.delete(weights, null_rows) > 0
        is_inside = has_weight if is_inside is None else has_weight & is_inside
    inside_values = values if is_inside is None or is_inside.all() else values[is_inside]
    return ColumnCounts(np.column_stack([total, null, not_finite, outside, missing]), extent_of(inside_values, column))


def count_missing(column: pa.Array, group: Indices | None, groups: int) -> ColumnCounts:
    """The counts of a batch of any type: its rows, its nulls, and its floats that are NaN or infinite."""
    counts = np.zeros((groups, len(fields(Rows))), np.int64)
    counts[:, 0] = len(column) if group is None else np.bincount(group, minlength=groups)
    is_null = column.is_null() if column.null_count else None
    is_not_finite = None
    if pa.types.is_floating(column.type):
        is_not_finite = pc.invert(pc.is_finite(to_numeric(column, type_of(column.type, "")))).fill_null(False)
    for place, mask in enumerate((is_null, is_not_finite), start=1):
        if mask is not None and count_true(mask):
            rows = mask.to_numpy(zero_copy_only=False)
            counts[:, place] = count_true(mask) if group is None else np.bincount(group[rows], minlength=groups)
    return ColumnCounts(counts)

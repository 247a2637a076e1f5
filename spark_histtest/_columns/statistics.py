"""What one pass over a column tells: its counts, its range and some of its values. Overviews of parts add up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.mapping import between, numeric_values
from spark_histtest._stats.arrays import Counts, Floats, Indices, Mask, Values
from spark_histtest._stats.sampling.queries import unit_hash

EXAMPLES = 1 << 14  # distinct values: enough to see a grid, and to place quantiles within about 1%


@dataclass(frozen=True)
class Rows:
    total: int = 0
    null: int = 0
    not_finite: int = 0
    outside: int = 0
    missing: int = 0  # declared to stand for no value

    @property
    def inside(self) -> int:
        return self.total - self.null - self.not_finite - self.outside - self.missing


@dataclass(frozen=True, eq=False)
class Extent:
    """Of the values inside the bounds, in their numeric form.

    `examples` are the distinct values with the smallest hashes, in order. They depend neither on the seed nor
    on how the rows are divided. A column whose type fixes its grid has none.
    """

    low: float
    high: float
    examples: Values


def joined(a: Extent | None, b: Extent | None) -> Extent | None:
    if a is None or b is None:
        return a or b
    parts = [each.examples for each in (a, b) if len(each.examples)]
    return Extent(min(a.low, b.low), max(a.high, b.high), _examples(np.concatenate(parts)) if parts else a.examples)


@dataclass(frozen=True, eq=False)
class Cells:
    """Some rows of a column. Those that were declared `missing` are null in the numeric form."""

    numeric: pa.Array
    missing: Mask | None = None


def rows_and_extent(cells: Cells, column: ColumnType, bounds: Bounds | None) -> tuple[Rows, Extent | None]:
    counts, extent = rows_and_extent_by_group(cells, column, bounds, None, None, 1)
    return Rows(*counts[0].tolist()), extent


def rows_and_extent_by_group(
    cells: Cells, column: ColumnType, bounds: Bounds | None, weights: Counts | None, group: Indices | None, groups: int
) -> tuple[Counts, Extent | None]:
    """For each group the fields of `Rows`, and the extent of all. `group` has each row's number."""

    def count(rows: Indices | slice) -> Counts:
        if group is None:
            size = len(cells.numeric) if isinstance(rows, slice) else len(rows)
            return np.array([size if weights is None else weights[rows].sum()])
        found = np.zeros(groups, dtype=np.int64)
        np.add.at(found, group[rows], 1 if weights is None else weights[rows])
        return found

    numeric, nothing = cells.numeric, np.empty(0, np.intp)
    null = np.flatnonzero(numeric.is_null().to_numpy(zero_copy_only=False)) if numeric.null_count else nothing
    values = numeric_values(numeric.drop_null() if len(null) else numeric)
    finite = np.isfinite(values) if column.is_float else None
    inside = finite if bounds is None else between(values, *column.limits(bounds))

    def rows_without(holds: Mask | None) -> Indices:
        if holds is None or holds.all():
            return nothing
        return np.delete(np.arange(len(numeric)), null)[~holds]

    missing, not_finite = (
        count(nothing if cells.missing is None else np.flatnonzero(cells.missing)),
        count(rows_without(finite)),
    )
    counts = [count(slice(None)), count(null) - missing, not_finite, count(rows_without(inside)) - not_finite, missing]
    if weights is not None:
        inside = (np.delete(weights, null) > 0) & (True if inside is None else inside)
    return np.column_stack(counts), _extent(values if inside is None or inside.all() else values[inside], column)


def _extent(values: Values, column: ColumnType) -> Extent | None:
    if not len(values):
        return None
    number = float if column.is_float else int
    return Extent(number(values.min()), number(values.max()), _examples(values if column.has_open_grid else values[:0]))


def _examples(values: Values) -> Values:
    values = values + 0.0 if values.dtype.kind == "f" else values  # one zero, not two
    if len(values) > 4 * EXAMPLES:  # then there are likely enough among the lowest hashes, and sorting those is quick
        few = np.unique(values[_hashes(values) < 2 * EXAMPLES / len(values)])
        values = few if len(few) >= EXAMPLES else values
    values = np.unique(values)
    if len(values) <= EXAMPLES:
        return values
    return values[np.sort(np.argpartition(_hashes(values), EXAMPLES)[:EXAMPLES])]


def _hashes(values: Values) -> Floats:
    return unit_hash((values % 2**64).astype(np.uint64) if values.dtype == object else values.view(np.uint64))

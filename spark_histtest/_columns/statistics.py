"""Column statistics: exact counts of the rows by kind, the range, and a sample of the distinct values.

Both engines call `rows_and_extent` or `rows_and_extent_by_group` on each batch of a column in numeric form, and merge
the results. `domain_choice.py` then picks the column's domain from the merged `Extent`.
"""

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
class Extent:
    """The least and greatest of a column's values inside the bounds, and a sample of them, in numeric form.

    `examples` are the distinct values with the smallest hashes (a bottom-k sample), sorted by value. They depend
    neither on the seed nor on how the rows are partitioned. A column whose type fixes its grid has none.
    """

    low: float
    high: float
    examples: Values


def joined(a: Extent | None, b: Extent | None) -> Extent | None:
    """The extent of two parts of a column together. None stands for a part without values."""
    if a is None or b is None:
        return a or b
    samples = [part.examples for part in (a, b) if len(part.examples)]
    examples = _bottom_k_sample(np.concatenate(samples)) if samples else a.examples
    return Extent(min(a.low, b.low), max(a.high, b.high), examples)


@dataclass(frozen=True, eq=False)
class Cells:
    """Some rows of a column in numeric form. `missing` marks those that are null because they were declared so."""

    numeric: pa.Array
    missing: Mask | None = None


def rows_and_extent(cells: Cells, column: ColumnType, bounds: Bounds | None) -> tuple[Rows, Extent | None]:
    """The row counts and the extent of a batch without weights or groups. The extent is None if no value is inside."""
    counts, extent = rows_and_extent_by_group(cells, column, bounds, None, None, 1)
    return Rows(*counts[0].tolist()), extent


def rows_and_extent_by_group(
    cells: Cells, column: ColumnType, bounds: Bounds | None, weights: Counts | None, group: Indices | None, groups: int
) -> tuple[Counts, Extent | None]:
    """A matrix with the fields of `Rows` for each group, and the extent of all groups together.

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
    return np.column_stack([total, null, not_finite, outside, missing]), _extent(inside_values, column)


def _extent(values: Values, column: ColumnType) -> Extent | None:
    if not len(values):
        return None
    number = float if column.is_float else int
    examples = _bottom_k_sample(values if column.has_open_grid else values[:0])
    return Extent(number(values.min()), number(values.max()), examples)


def _bottom_k_sample(values: Values) -> Values:
    """The `EXAMPLES` distinct values with the smallest hashes, sorted by value."""
    if values.dtype.kind == "f":
        values = values + 0.0  # turns -0.0 into 0.0
    if len(values) > 4 * EXAMPLES:
        # A short cut: sort only the lowest hashes, about twice as many as needed. They suffice unless values repeat.
        candidates = np.unique(values[_hashes(values) < 2 * EXAMPLES / len(values)])
        if len(candidates) >= EXAMPLES:
            values = candidates
    values = np.unique(values)
    if len(values) <= EXAMPLES:
        return values
    lowest = np.argpartition(_hashes(values), EXAMPLES)[:EXAMPLES]
    return values[np.sort(lowest)]


def _hashes(values: Values) -> Floats:
    """A hash between 0 and 1 of each value's low 64 bits."""
    bits = (values % 2**64).astype(np.uint64) if values.dtype == object else values.view(np.uint64)
    return unit_hash(bits)

"""What one pass over a column tells: its counts, its range and some of its values. Overviews of parts add up."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np
import pyarrow as pa

from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.mapping import between, numeric_values
from spark_histtest._sampling.hashing import unit_hash
from spark_histtest._types.arrays import Counts, Floats, Values

EXAMPLES = 1 << 14  # distinct values: enough to see a grid, and to place quantiles within about 1%


@dataclass(frozen=True)
class Rows:
    total: int = 0
    null: int = 0
    not_finite: int = 0
    outside: int = 0

    @property
    def inside(self) -> int:
        return self.total - self.null - self.not_finite - self.outside

    def __add__(self, other: Rows) -> Rows:
        return Rows(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))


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


def overview_of(
    numeric: pa.Array, column: ColumnType, bounds: Bounds | None, weights: Counts | None = None
) -> tuple[Rows, Extent | None]:
    total = len(numeric) if weights is None else int(weights.sum())
    if weights is not None:
        numeric, weights = numeric.filter(weights > 0), weights[weights > 0]
        weights = weights[numeric.is_valid().to_numpy(zero_copy_only=False)]
    values = numeric_values(numeric.drop_null())
    counts = [len(values) if weights is None else int(weights.sum())]
    for keeps in (
        np.isfinite if column.is_float else None,
        None if bounds is None else lambda values: between(values, *column.limits(bounds)),
    ):
        if keeps is not None and not (kept := keeps(values)).all():
            values, weights = values[kept], None if weights is None else weights[kept]
        counts.append(len(values) if weights is None else int(weights.sum()))
    present, finite, inside = counts
    rows = Rows(total, total - present, present - finite, finite - inside)
    if not len(values):
        return rows, None
    number = float if column.is_float else int
    return rows, Extent(
        number(values.min()), number(values.max()), _examples(values[: len(values) * column.has_open_grid])
    )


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

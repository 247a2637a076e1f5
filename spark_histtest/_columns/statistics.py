"""What is known of a column's values before its domain is chosen: their range, and a sample of the distinct ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._stats.arrays import Floats, Mask, Values
from spark_histtest._stats.sampling.queries import unit_hash

EXAMPLES = 1 << 14  # distinct values: enough to see a grid, and to place quantiles within about 1%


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


def extent_of(values: Values, column: ColumnType) -> Extent | None:
    """The extent of some values in numeric form, or None if there are none."""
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

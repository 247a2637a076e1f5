"""Infers the grid that a column's values lie on, from their bulk, so that a few outliers have no say.

With buckets finer than the grid, most would be empty, and any column would look like a comb. A sample of the distinct
values is enough to find both the bulk and the grid.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._stats.arrays import Floats, Mask, Values

# The bulk. Tuned on normal, lognormal and Pareto columns, with `python -m benchmarks.accuracy outliers`.
# The shorth is the length of the shortest interval that holds half of the values.
_FAR_SHORTHS = 100  # a far value is more than this many shorths from the median,
_FAR_IQRS = 20  # and also more than this many interquartile ranges
_MAX_WIDTH_IN_SHORTHS = 20  # so that, however heavy the tail, the dense half keeps a twentieth of the buckets
_QUANTILE_CELLS = 80  # the sparsest one, whose share is about the default epsilon / 8, is left out of the width
_SHRINK = 4  # distances are divided by this, so that no difference between two floats overflows

# The grid.
_NEARLY_ALL = 0.999  # of the distinct values must be on a grid: one odd value must not turn the others into a comb
_MAX_DECIMALS = 9  # the finest decimal grid that is looked for in floats
_RESOLVED_SHARE = 0.9  # of the floats must be small enough to tell a decimal grid's points apart

# Floats count as widened from a narrower type only if there are enough to tell, and some use that type's last bit.
_FEWEST_FLOATS = 100
_LAST_BIT_SHARE = 0.02

# How far arithmetic may have left a float from its grid point.
_DOUBLE_RELATIVE_ERROR = 1e-14
_DOUBLE_MAX_ERROR = 0.02  # in steps of the grid
_ROOMY_GRID = 16  # a narrower float may be off by one gap, if a step of the grid is at least this many gaps

_FLOAT_TYPES: dict[int, Any] = {16: np.float16, 32: np.float32, 64: np.float64}


@dataclass(frozen=True, eq=False)
class Bulk:
    """The values of a column that are not far from the rest, and the width that they effectively cover."""

    values: Values  # the distinct examples without the far ones, in order
    width: Fraction  # that of a uniform distribution which is about as hard to test

    @property
    def centre(self) -> float:
        """The median of the distinct values."""
        return _python_number(self.values[len(self.values) // 2])

    def magnitude(self, share: float = 1.0) -> float:
        """The quantile of the absolute values at this share: by default, the largest."""
        return float(np.sort(np.abs(self.values))[int(share * (len(self.values) - 1))])


def bulk_of(examples: Values) -> Bulk:
    """The bulk of a column, from a sample of its values that is distinct and sorted."""
    count = len(examples)
    if count < 3:
        return Bulk(examples, Fraction(_python_number(examples[-1])) - Fraction(_python_number(examples[0])))
    deviations = _shrunk_deviations(examples)
    shorth = float((deviations[count // 2 :] - deviations[: count - count // 2]).min())
    iqr = float(deviations[3 * (count - 1) // 4] - deviations[(count - 1) // 4])
    is_near = np.abs(deviations) <= max(_FAR_SHORTHS * shorth, _FAR_IQRS * iqr)
    width = min(_effective_width(deviations[is_near]), _MAX_WIDTH_IN_SHORTHS * Fraction(shorth))
    return Bulk(examples[is_near], _SHRINK * width)


def _shrunk_deviations(examples: Values) -> Floats:
    """Each value minus the median, divided by `_SHRINK`. Keys are subtracted exactly, as Python's integers."""
    median = _python_number(examples[len(examples) // 2])
    if examples.dtype.kind == "f":
        return (examples / _SHRINK - median / _SHRINK).astype(float)
    return ((examples.astype(object) - median) / _SHRINK).astype(float)


def _effective_width(points: Floats) -> Fraction:
    """The width of a flat range that is as hard to test as these sorted points' density.

    That is the square of the density's 2/3-norm, as in `effective_size`. It is estimated on cells of equal shares.
    """
    cells = min(_QUANTILE_CELLS, len(points) - 1)
    edges = points[np.linspace(0, len(points) - 1, cells + 1).astype(int)]
    lengths = np.sort(np.diff(edges))[: _QUANTILE_CELLS - 1]
    if not len(lengths):
        return Fraction(0)
    return Fraction(float(np.cbrt(lengths).mean())) ** 3 * len(lengths)


def _python_number(value: float) -> float:
    return value.item() if isinstance(value, np.generic) else value


def grid_of_keys(values: Values, column: ColumnType, anchor: int) -> int:
    """The coarsest grid, in keys, that nearly all values lie on.

    For decimals it is a power of ten. For times it is a unit of the clock, counted from the key `anchor`.
    """
    keys = values.astype(object)
    if column.units.kind == "decimal":
        grids = [10**power for power in range(column.units.scale, 0, -1)]
    else:
        grids = column.time_grids
        keys = keys - anchor
    return next((grid for grid in grids if _nearly_all(keys % grid == 0)), 1)


def decimal_digits(values: Floats, bulk: Bulk, bits: int) -> int | None:
    """The fewest decimal places that nearly all of these floats can be written with; None if they are continuous."""
    gap = spacing(bulk.magnitude(_RESOLVED_SHARE), bits)
    with np.errstate(over="ignore", invalid="ignore"):
        for digits in range(_MAX_DECIMALS + 1):
            if gap * 10**digits > 1:  # this grid is finer than the floats themselves
                break
            if _nearly_all(_is_on_decimal_grid(values, digits, bits, gap)):
                return digits
    return None


def _is_on_decimal_grid(values: Floats, digits: int, bits: int, gap: float) -> Mask:
    """Which floats are the nearest to a number with `digits` decimal places, or off only by errors of arithmetic."""
    in_steps = values * 10.0**digits
    nearest = np.rint(in_steps)
    is_exact = (nearest / 10.0**digits).astype(_FLOAT_TYPES[bits]) == values
    if bits == 64:
        relative_error = _DOUBLE_RELATIVE_ERROR
        max_error = _DOUBLE_MAX_ERROR
    elif _ROOMY_GRID * gap * 10**digits <= 1:
        relative_error = float(np.finfo(_FLOAT_TYPES[bits]).eps)
        max_error = 2 / _ROOMY_GRID
    else:
        return is_exact
    tolerance = np.minimum(relative_error * np.abs(in_steps), max_error)
    return is_exact | (np.abs(in_steps - nearest) <= tolerance)


def float_bits(values: Floats, declared: int) -> int:
    """The true precision of these floats in bits: less than `declared` if they passed through a narrower type."""
    for bits in (16, 32):
        if bits < declared and len(values) >= _FEWEST_FLOATS:
            with np.errstate(over="ignore"):
                narrow = values.astype(_FLOAT_TYPES[bits])
            last_bit = narrow.view(f"u{bits // 8}") & 1  # small whole numbers fit any type, but leave this bit 0
            if _nearly_all(narrow == values) and np.mean(last_bit) >= _LAST_BIT_SHARE:
                return bits
    return declared


def spacing(magnitude: float, bits: int) -> float:
    """The gap between neighbouring floats of the size `bits` (one ulp), just below this magnitude."""
    limits = np.finfo(_FLOAT_TYPES[bits])
    exponent = math.frexp(math.nextafter(magnitude, 0))[1] - 1 if magnitude else limits.minexp
    return math.ldexp(1.0, max(exponent, limits.minexp) - limits.nmant)


def _nearly_all(holds: Mask) -> bool:
    return bool(np.mean(holds) >= _NEARLY_ALL)

"""Infers the grid that a column's values lie on, such as cents or whole minutes, and the precision of its floats.

With buckets finer than the grid, most would be empty, and any column would look like a comb. So `bucketing.py` first
calls `grid_of_keys` for decimals and times, or `float_bits` and `decimal_digits` for floats, on a sample of the
distinct values.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spark_histtest._columns.bulk import Bulk
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._stats.arrays import Floats, Mask, Values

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

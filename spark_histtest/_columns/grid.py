"""The grid that a column's values lie on, and the precision of its floats."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from spark_histtest._columns.bulk import Bulk
from spark_histtest._columns.column_type import FLOAT_DIGITS, ColumnType
from spark_histtest._stats.arrays import Floats, Mask, Values

_ON_GRID = 0.999  # of the distinct values: a stray one must not turn all the others into a comb
_RESOLVED = 0.9  # of the floats must be small enough to tell a decimal grid's points apart
_LAST_BIT_USED = 0.02  # of the values, for floats to count as widened from a narrower type
_FEWEST_FLOATS = 100  # from which that can be told
_DOUBLE_ERROR, _MOST_ERROR = 1e-14, 0.02  # that arithmetic may leave: relative, and in steps of the grid
_ROOMY_GRID = 16  # gaps between narrow floats in a step, from which they too may be off by a gap
_FLOAT_TYPES: dict[int, Any] = {16: np.float16, 32: np.float32, 64: np.float64}


def grid_of_keys(values: Values, column: ColumnType, anchor: int) -> int:
    """For decimals and times: the coarsest grid through `anchor`, in keys."""
    if column.units.kind == "decimal":
        grids, moved = [10**power for power in range(column.units.scale, 0, -1)], values.astype(object)
    else:
        grids, moved = column.time_grids, values.astype(object) - anchor
    return next((grid for grid in grids if _nearly_all(moved % grid == 0)), 1)


def decimal_digits(values: Floats, bulk: Bulk, bits: int) -> int | None:
    """For floats: the fewest digits after the point that they are written with, if there is such a number."""
    gap = spacing(bulk.magnitude(_RESOLVED), bits)
    with np.errstate(over="ignore", invalid="ignore"):
        for digits in range(FLOAT_DIGITS + 1):
            if gap * 10**digits > 1:
                break
            moved = values * 10.0**digits
            on_grid = (np.rint(moved) / 10.0**digits).astype(_FLOAT_TYPES[bits]) == values
            if bits == 64 or _ROOMY_GRID * gap * 10**digits <= 1:
                relative = _DOUBLE_ERROR if bits == 64 else float(np.finfo(_FLOAT_TYPES[bits]).eps)
                most = _MOST_ERROR if bits == 64 else 2 / _ROOMY_GRID
                on_grid |= np.abs(moved - np.rint(moved)) <= np.minimum(relative * np.abs(moved), most)
            if _nearly_all(on_grid):
                return digits
    return None


def float_bits(values: Floats, declared: int) -> int:
    """Floats keep the gaps of a narrower type that they have passed through."""
    for bits in (16, 32):
        if bits < declared and len(values) >= _FEWEST_FLOATS:
            with np.errstate(over="ignore"):
                narrow = values.astype(_FLOAT_TYPES[bits])
            if _nearly_all(narrow == values) and np.mean(narrow.view(f"u{bits // 8}") & 1) >= _LAST_BIT_USED:
                return bits
    return declared


def spacing(magnitude: float, bits: int) -> float:
    """The gap between the floats just below this size."""
    limits = np.finfo(_FLOAT_TYPES[bits])
    exponent = math.frexp(math.nextafter(magnitude, 0))[1] - 1 if magnitude else limits.minexp
    return math.ldexp(1.0, max(exponent, limits.minexp) - limits.nmant)


def _nearly_all(holds: Mask) -> bool:
    return bool(np.mean(holds) >= _ON_GRID)

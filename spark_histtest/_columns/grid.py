"""The grid that a column's values lie on."""

from __future__ import annotations

import numpy as np

from spark_histtest._columns.column_type import FLOAT_DIGITS, ColumnType
from spark_histtest._columns.overview import Extent


def grid_of(extent: Extent, column: ColumnType) -> int:
    """The coarsest grid that the values lie on: a number of keys or, for floats, of decimal digits."""
    if not len(extent.examples):
        return 1
    values = np.append(extent.examples, np.array([extent.low, extent.high], None if column.is_float else object))
    if column.is_float:
        relative, most = column.tolerance
        with np.errstate(over="ignore", invalid="ignore"):
            for digits in range(FLOAT_DIGITS + 1):
                moved = values * 10.0**digits
                values = values[~(np.abs(moved - np.rint(moved)) <= np.minimum(relative * np.abs(moved), most))]
                if not len(values):
                    return digits
        return FLOAT_DIGITS + 1
    if column.units.kind == "decimal":
        return next(10**power for power in range(column.units.scale, -1, -1) if not (values % 10**power).any())
    return next((grid for grid in column.time_grids if np.ptp(values % grid) == 0), 1)

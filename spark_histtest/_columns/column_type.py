"""What a column's type means for its values.

Both engines hold a column in its *numeric form*: int64 or uint64 keys, float64, or Arrow decimals.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from spark_histtest._types.units import Units

FLOAT_DIGITS = 9  # the finest decimal grid that is looked for in floats
_TIME_GRIDS = (86400 * 10**9, 3600 * 10**9, 60 * 10**9, 10**9, 10**6, 10**3)  # in nanoseconds

Bounds = tuple[Fraction, Fraction]  # inclusive, in keys; for floats, in the values themselves


@dataclass(frozen=True)
class ColumnType:
    units: Units  # for floats the scale is 0 until a domain is chosen
    single: bool = False  # float32

    @property
    def is_float(self) -> bool:
        return self.units.kind == "float"

    @property
    def has_open_grid(self) -> bool:
        """Whether the values may lie on a coarser grid than the type's own, so that they must be looked at."""
        return self.units.kind in ("float", "decimal", "timestamp", "timestamp_ntz")

    @property
    def tolerance(self) -> tuple[float, float]:
        """How far, relative to itself and at most, a scaled float may be from a whole number on a grid."""
        return (1.2e-7, 0.13) if self.single else (1e-14, 0.02)

    @property
    def time_grids(self) -> list[int]:
        """Candidate grids in keys, coarsest first."""
        if not self.units.kind.startswith("timestamp"):
            return []
        return [keys for grid in _TIME_GRIDS if (keys := grid // 10 ** (9 - self.units.scale)) > 1]

    def limits(self, bounds: Bounds) -> tuple[float, float]:
        """The least and greatest value in numeric form inside the bounds. Floats get room for their rounding."""
        if not self.is_float:
            return math.ceil(bounds[0]), math.floor(bounds[1])
        most = sys.float_info.max
        low, high = (float(min(max(end, Fraction(-most)), Fraction(most))) for end in bounds)
        room = 6e-8 if self.single else 4e-16
        return max(low - abs(low) * room, -most), min(high + abs(high) * room, most)

    def spacing(self, magnitude: float) -> float:
        """The gap between neighbouring floats of this size."""
        return float(np.spacing(np.float32(min(magnitude, 3e38)))) if self.single else math.ulp(magnitude)

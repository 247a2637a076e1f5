"""What a column's type means for its values.

Both engines hold a column in its *numeric form*: int64 or uint64 keys, float64, or Arrow decimals.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction

from spark_histtest._columns.units import Units
from spark_histtest._errors import DataError

FLOAT_DIGITS = 9  # the finest decimal grid that is looked for in floats
_TIME_GRIDS = (86400 * 10**9, 3600 * 10**9, 60 * 10**9, 10**9, 10**6, 10**3)  # in nanoseconds
_ROUNDING = {16: 4.9e-4, 32: 6e-8, 64: 4e-16}  # relative: half the gap between floats; for doubles, two gaps

Bounds = tuple[Fraction, Fraction]  # inclusive, in keys; for floats, in the values themselves
SAME_NAME = "two columns have this name; rename one"
NO_NAME = "the header gives this column no name"


@dataclass(frozen=True)
class ColumnType:
    units: Units  # for floats the scale is 0 until a domain is chosen
    float_bits: int = 64

    @property
    def is_float(self) -> bool:
        return self.units.kind == "float"

    @property
    def has_open_grid(self) -> bool:
        """Whether the values may lie on a coarser grid than the type's own, so that they must be looked at."""
        return self.units.kind in ("float", "decimal") or self.units.has_clock

    @property
    def time_grids(self) -> list[int]:
        """Candidate grids in keys, coarsest first."""
        if not self.units.has_clock:
            return []
        return [keys for grid in _TIME_GRIDS if (keys := grid // 10 ** (9 - self.units.scale)) > 1]

    def limits(self, bounds: Bounds) -> tuple[float, float]:
        """The least and greatest value in numeric form inside the bounds. Floats get room for their rounding."""
        if not self.is_float:
            return math.ceil(bounds[0]), math.floor(bounds[1])
        most = sys.float_info.max
        low, high = (float(min(max(end, Fraction(-most)), Fraction(most))) for end in bounds)
        room = _ROUNDING[self.float_bits]
        return max(low - abs(low) * room, -most), min(high + abs(high) * room, most)


TEXT = ColumnType(Units("text"))  # labels, which only `profile` and `drift` take


def unusable(kind: str) -> str:
    """Why a column of this type is skipped."""
    names = {"list": "arrays", "array": "arrays", "map": "maps", "binary": "binary values"}
    what = next((name for word, name in names.items() if word in kind.split("<")[0]), f"values of type {kind}")
    return f"{what} have neither an order nor labels"


def refuse_type(name: str, kind: str) -> DataError:
    hints = {
        "struct": f"name one of its fields, as in {name}.field",
        "list": "explode it first, or test its size",
        "array": "explode it first, or test its size",
        "map": "select one of its entries first",
        "binary": "turn it into hexadecimal text and use parse='hex' (--parse hex)",
    }
    hint = next(
        (hint for word, hint in hints.items() if word in kind.split("<")[0]), "cast it to a number, date or timestamp"
    )
    return DataError(f"column {name!r} has type {kind}, which cannot be tested; {hint}")


class Medium(Enum):
    """How a table holds its values."""

    TYPED = "typed"  # each column has a type, and text is text
    JSON = "json"  # numbers and truth values have types; a string may spell any value
    CELLS = "cells"  # as in CSV: every cell is text, without the spaces around it, and an empty one is missing

"""The type of a column, as both engines describe it.

An engine holds a column in its *numeric form*: int64 or uint64 keys, float64, or Arrow decimals. `ColumnType` says what
those numbers mean, and `Medium` how much of a type the table's format can keep. The messages for types that cannot be
used are here too.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction

from spark_histtest._columns.units import Units
from spark_histtest._errors import DataError

MAX_DECIMAL_DIGITS = 38  # of Spark's DecimalType and of Arrow's decimal128
# A day, an hour, a minute, a second, a millisecond and a microsecond, in nanoseconds.
_TIME_GRIDS = (86400 * 10**9, 3600 * 10**9, 60 * 10**9, 10**9, 10**6, 10**3)
# The relative rounding error to allow, by a float's bits: half the gap between floats; for doubles, two gaps.
_ROUNDING_ERROR = {16: 4.9e-4, 32: 6e-8, 64: 4e-16}

Bounds = tuple[Fraction, Fraction]  # inclusive, in keys; for floats, in the values themselves

# Reasons why a column is skipped.
SAME_NAME = "two columns have this name; rename one"
NO_NAME = "the header gives this column no name"


@dataclass(frozen=True)
class ColumnType:
    """What the numbers in a column's numeric form mean."""

    units: Units  # for floats, its scale (the decimals that a key keeps) is 0 until a domain is chosen
    float_bits: int = 64  # the precision of the original floats; the numeric form always has 64

    @property
    def is_float(self) -> bool:
        return self.units.kind == "float"

    @property
    def has_open_grid(self) -> bool:
        """Whether the grid must be inferred from the values, as it may be coarser than the type's smallest step."""
        return self.units.kind in ("float", "decimal") or self.units.has_clock

    @property
    def time_grids(self) -> list[int]:
        """The grids that times may lie on, from a day down, as numbers of keys. Other types have none."""
        if not self.units.has_clock:
            return []
        nanos_per_key = 10 ** (9 - self.units.scale)
        grids = [nanos // nanos_per_key for nanos in _TIME_GRIDS]
        return [grid for grid in grids if grid > 1]

    def limits(self, bounds: Bounds) -> tuple[float, float]:
        """The bounds as two numbers to compare the numeric form with. For floats they are widened for rounding."""
        if not self.is_float:
            return math.ceil(bounds[0]), math.floor(bounds[1])
        largest = sys.float_info.max
        low, high = (float(min(max(end, Fraction(-largest)), Fraction(largest))) for end in bounds)
        error = _ROUNDING_ERROR[self.float_bits]
        return max(low - abs(low) * error, -largest), min(high + abs(high) * error, largest)


TEXT = ColumnType(Units("text"))  # labels, which only `profile`, `drift` and `monitor` take


def unusable(type_name: str) -> str:
    """The reason why `profile`, `drift` and `monitor` skip a column of this Spark or Arrow type."""
    nouns = {"list": "arrays", "array": "arrays", "map": "maps"}
    noun = _for_outer_type(type_name, nouns, default=f"values of type {type_name}")
    return f"{noun} have neither an order nor labels"


def refuse_type(name: str, type_name: str) -> DataError:
    """The error for a column whose Spark or Arrow type cannot be tested, with a hint at what to do."""
    hints = {
        "struct": f"name one of its fields, as in {name}.field",
        "list": "explode it first, or test its size",
        "array": "explode it first, or test its size",
        "map": "select one of its entries first",
        "binary": "to test the digits of a hash or a UUID, use parse='hex' (--parse hex)",
    }
    hint = _for_outer_type(type_name, hints, default="cast it to a number, date or timestamp")
    return DataError(f"column {name!r} has type {type_name}, which cannot be tested as it is; {hint}")


def _for_outer_type(type_name: str, texts: dict[str, str], default: str) -> str:
    """The first of `texts` whose key occurs in the outer type, such as `array` in `array<binary>`."""
    outer_type = type_name.split("<")[0]
    return next((text for word, text in texts.items() if word in outer_type), default)


class Medium(Enum):
    """The family of a table's format, by how much it keeps of its values' types."""

    TYPED = "typed"  # each column has a type, and text is text
    JSON = "json"  # numbers and truth values have types; a string may spell any value
    CELLS = "cells"  # as in CSV: every cell is text, without the spaces around it, and an empty one is missing

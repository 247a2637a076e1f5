"""The type of a column, as both engines describe it, and the text of identifiers that are not stored as text.

An engine holds a column in its *numeric form*: int64 or uint64 keys, float64, or Arrow decimals. `ColumnType` says what
those numbers mean, and `Medium` how much of a type the table's format can keep.

A UUID gets its usual hyphens, and a whole number that is too long for a decimal its digits. Both become text as soon as
they are read. Other bytes, such as digests, stay binary in the source, and each engine turns them into hexadecimal
digits when it reads a column. From then on, all three are like any other text.
"""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from decimal import Decimal
from enum import Enum
from fractions import Fraction

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.units import Units
from spark_histtest._errors import DataError

MAX_DECIMAL_DIGITS = 38  # of Spark's DecimalType and of Arrow's decimal128
DOUBLE_DIGITS = 15  # the significant digits that a double always keeps
_DOUBLE_REPR_DIGITS = 17  # those that are enough to write any double

# A day, an hour, a minute, a second, a millisecond and a microsecond, in nanoseconds.
_TIME_GRIDS = (86400 * 10**9, 3600 * 10**9, 60 * 10**9, 10**9, 10**6, 10**3)
# The relative rounding error to allow, by a float's bits: half the gap between floats; for doubles, two gaps.
_ROUNDING_ERROR = {16: 4.9e-4, 32: 6e-8, 64: 4e-16}

Bounds = tuple[Fraction, Fraction]  # inclusive, in keys; for floats, in the values themselves

# Reasons why a column is skipped.
SAME_NAME = "two columns have this name; rename one"
NO_NAME = "the header gives this column no name"

UUID_GROUPS = ((0, 8), (8, 12), (12, 16), (16, 20), (20, 32))  # the start and stop of the digits between its hyphens

# A binary column holds blobs, such as images, if its first values have more than this many bytes on average.
# Reading those could cost many times the rest of the table, so `profile`, `drift` and `monitor` skip the column.
BLOB_PILOT_VALUES = 100
BLOB_BYTES = 1000
BLOBS_ARE_SKIPPED = f"binary values of over {BLOB_BYTES:,} bytes are not read; a column of their digests would be"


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


def is_binary(kind: pa.DataType) -> bool:
    return str(kind) in ("binary", "large_binary", "binary_view") or pa.types.is_fixed_size_binary(kind)


def is_uuid(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.BaseExtensionType) and kind.extension_name == "arrow.uuid"


def is_wide_integer(kind: pa.DataType) -> bool:
    """Whether this is a type of whole numbers that have more digits than the numeric form can hold."""
    return bool(pa.types.is_decimal(kind) and kind.scale == 0 and kind.precision > MAX_DECIMAL_DIGITS)


def hex_text(binary: pa.Array) -> pa.Array:
    """Each value as two hexadecimal digits for each byte, in lower case. Nulls stay null."""
    values = binary.cast(pa.large_binary())
    _, offset_buffer, byte_buffer = values.buffers()
    if values.null_count == len(values):
        return pa.nulls(len(values), pa.large_string())
    # The values lie end to end in one buffer, which is converted at once. Each then starts twice as far in.
    offsets = np.frombuffer(offset_buffer, np.int64)[values.offset :][: len(values) + 1]
    digits = memoryview(byte_buffer or b"")[offsets[0] : offsets[-1]].hex().encode()
    digit_offsets = 2 * (offsets - offsets[0])
    text = pa.LargeStringArray.from_buffers(len(values), pa.py_buffer(digit_offsets), pa.py_buffer(digits))
    return pc.if_else(values.is_valid(), text, pa.scalar(None, text.type)) if values.null_count else text


def uuid_text(binary: pa.Array) -> pa.Array:
    """Values of 16 bytes in the usual form of a UUID, such as 123e4567-e89b-12d3-a456-426614174000."""
    digits = hex_text(binary)
    groups = [pc.utf8_slice_codeunits(digits, start, stop) for start, stop in UUID_GROUPS]
    return pc.binary_join_element_wise(*groups, pa.scalar("-", digits.type))


def is_long_key(whole_number: int | str) -> bool:
    """Whether a whole number is too long to be held exactly: no decimal holds it, and it is no float written in full.

    Programs write a float in full in two ways: with its exact value, or with its first digits and then zeros.
    """
    number = Decimal(whole_number)
    digits = f"{number.copy_abs():.0f}"
    if len(digits) <= MAX_DECIMAL_DIGITS:
        return False
    nearest_double = Decimal(float(number))
    ends_in_zeros = len(digits.rstrip("0")) <= _DOUBLE_REPR_DIGITS
    is_a_float = number == nearest_double or (ends_in_zeros and nearest_double.is_finite())
    return not is_a_float

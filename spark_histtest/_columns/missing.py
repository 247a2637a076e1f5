"""The argument `missing`: values that the user declares to stand for "no value", such as -99 or 9999-12-31.

They are kept as text, which can be read in any column's type. A cell can match one in two ways: as a word, before text
is parsed (`is_word`), or as a value in the numeric form (`is_value`).
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.mapping import between, numeric_values
from spark_histtest._columns.units import SECONDS_PER_DAY
from spark_histtest._errors import ArgumentError
from spark_histtest._stats.arrays import Mask


def check_missing(missing: Any) -> tuple[str, ...]:
    """The argument `missing` as distinct texts. None, NaN and NaT are dropped: they are missing anyway."""
    if missing is None:
        return ()
    if isinstance(missing, (dict, bytes)):
        raise ArgumentError(f"missing must be a list of values, got {missing!r}")
    is_single = isinstance(missing, str) or not hasattr(missing, "__iter__")
    values = [missing] if is_single else [value for value in missing if value is not None]
    texts = (value.isoformat() if hasattr(value, "year") else str(value).strip() for value in values)
    return tuple(dict.fromkeys(text for text in texts if text.lower() not in ("nan", "nat")))


def as_words(missing: Sequence[str]) -> list[str]:
    """The declared values in lower case, to be compared with text that is trimmed and in lower case."""
    return [word.lower() for word in missing]


def as_ranges(missing: Sequence[str], column: ColumnType) -> list[Bounds]:
    """An inclusive range of keys for each declared value that this type can hold.

    A range is one point, except that among timestamps a date stands for its whole day.
    """
    units = column.units
    ranges = []
    for text in missing:
        with suppress(ArgumentError):
            first = units.key(text)
            is_whole_day = units.kind.startswith("timestamp") and re.fullmatch(r"[+-]?\d+-\d\d-\d\d", text)
            last = first + SECONDS_PER_DAY * units.per_unit - 1 if is_whole_day else first
            ranges.append((first, last))
    return ranges


def refuse_unusable(missing: Sequence[str], columns: Sequence[ColumnType]) -> None:
    """Raises `ArgumentError` for a declared value that no column can hold. Call it only if no column is text."""
    for text in missing:
        if not any(as_ranges([text], column) for column in columns):
            columns[0].units.key(text, "missing")  # raises, and shows how this column's values are written


def is_word(text: pa.Array, missing: Sequence[str]) -> Mask:
    """Which cells of text equal a declared value, ignoring case and the spaces around them."""
    lowered = pc.utf8_lower(pc.utf8_trim_whitespace(text))
    is_declared = pc.is_in(lowered, pa.array(as_words(missing), text.type))
    return np.asarray(is_declared.to_numpy(zero_copy_only=False))


def is_value(numeric: pa.Array, column: ColumnType, missing: Sequence[str]) -> Mask:
    """Which rows of a numeric form hold a declared value."""
    is_declared = np.zeros(len(numeric), dtype=bool)
    values = numeric_values(numeric.drop_null())
    for bounds in as_ranges(missing, column):
        is_valid = numeric.is_valid().to_numpy(zero_copy_only=False)
        is_declared[is_valid] |= between(values, *column.limits(bounds))
    return is_declared


def blanked(array: pa.Array, mask: Mask) -> pa.Array:
    """The array with null in the rows where the mask is true."""
    return pc.if_else(pa.array(mask), pa.scalar(None, array.type), array) if mask.any() else array

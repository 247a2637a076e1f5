"""Values that the user declares to stand for "no value", such as -99 or 9999-12-31."""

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
from spark_histtest._errors import ArgumentError
from spark_histtest._stats.arrays import Mask

_DAY = 86400


def check_missing(missing: Any) -> tuple[str, ...]:
    """As text, which every type can read."""
    if missing is None:
        return ()
    if isinstance(missing, (dict, bytes)):
        raise ArgumentError(f"missing must be a list of values, got {missing!r}")
    listed = [missing] if isinstance(missing, str) or not hasattr(missing, "__iter__") else missing
    texts = (each.isoformat() if hasattr(each, "year") else str(each).strip() for each in listed if each is not None)
    return tuple(dict.fromkeys(text for text in texts if text.lower() not in ("nan", "nat")))


def as_words(missing: Sequence[str]) -> list[str]:
    """What cells of text are compared with, once they are trimmed and in lower case."""
    return [word.lower() for word in missing]


def as_ranges(missing: Sequence[str], column: ColumnType) -> list[Bounds]:
    """The declared values that this type can hold. Among timestamps, a date stands for its whole day."""
    ranges, units = [], column.units
    for text in missing:
        with suppress(ArgumentError):
            key = units.key(text)
            whole_day = units.kind.startswith("timestamp") and re.fullmatch(r"[+-]?\d+-\d\d-\d\d", text)
            ranges.append((key, key + _DAY * units.per_unit - 1 if whole_day else key))
    return ranges


def refuse_unusable(missing: Sequence[str], columns: Sequence[ColumnType]) -> None:
    """For columns that are not text, where a value that fits none of them can only be a mistake."""
    for text in missing:
        if not any(as_ranges([text], column) for column in columns):
            columns[0].units.key(text, "missing")


def is_word(text: pa.Array, missing: Sequence[str]) -> Mask:
    found = pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(text)), pa.array(as_words(missing), text.type))
    return np.asarray(found.to_numpy(zero_copy_only=False))


def is_value(numeric: pa.Array, column: ColumnType, missing: Sequence[str]) -> Mask:
    found, values = np.zeros(len(numeric), dtype=bool), numeric_values(numeric.drop_null())
    for ends in as_ranges(missing, column):
        found[numeric.is_valid().to_numpy(zero_copy_only=False)] |= between(values, *column.limits(ends))
    return found


def blanked(array: pa.Array, mask: Mask) -> pa.Array:
    return pc.if_else(pa.array(mask), pa.scalar(None, array.type), array) if mask.any() else array

"""Converts columns of Python objects, as pandas holds them, that Arrow cannot give one type.

`entries_of` splits a column of dicts into a column for each key, as if it were a struct. `from_mixed` is the fallback
of `arrays.to_arrow` for very large integers and for values of mixed types.
"""

from __future__ import annotations

import datetime as dt
import enum
import numbers
import uuid
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from spark_histtest._columns.column_type import MAX_DECIMAL_DIGITS

_MOST_KEYS = 200  # dicts with more distinct keys are maps whose keys are data, not records with fields
_DECIMAL_LIMIT = 10**MAX_DECIMAL_DIGITS
_IDENTIFIERS = (int, np.integer, uuid.UUID)
_PRINTABLE = (str, numbers.Number, np.bool_, dt.date, dt.time, dt.timedelta, uuid.UUID, enum.Enum)


def _is_absent(item: object) -> bool:
    """Whether the item is None, NaN, or pandas' NA or NaT. Those two go by name, so that pandas is not imported."""
    return item is None or type(item).__name__ in ("NAType", "NaTType") or (isinstance(item, float) and item != item)


def entries_of(column: Any) -> list[tuple[str, Any]]:
    """For a column of dicts, each key with the array of its values. For any other column, an empty list."""
    if str(getattr(column, "dtype", None)) != "object":
        return []
    first_item = next((item for item in column if not _is_absent(item)), None)
    if not isinstance(first_item, Mapping):
        return []
    records: list[Any] = [{} if _is_absent(item) else item for item in column]
    if not all(isinstance(item, Mapping) for item in records):
        return []
    keys = dict.fromkeys(key for record in records for key in record)
    if len(keys) > _MOST_KEYS:
        return []
    return [(str(key), np.fromiter((record.get(key) for record in records), object, len(records))) for key in keys]


def from_mixed(column: Iterable[Any], as_text: bool) -> pa.Array | None:
    """An Arrow array for objects that Arrow itself refused, or None if they cannot be converted.

    Integers too wide for 64 bits become decimals. UUIDs, and integers that are wider still, become the text that they
    print as. With `as_text`, so do other scalars.
    """
    items = [None if _is_absent(item) else item for item in column]
    present = [item for item in items if item is not None]
    if all(map(_fits_a_decimal, present)):
        decimals = [None if item is None else Decimal(int(item)) for item in items]
        return pa.array(decimals, pa.decimal128(MAX_DECIMAL_DIGITS))
    text_types = _PRINTABLE if as_text else _IDENTIFIERS
    if all(isinstance(item, text_types) for item in present):
        return pa.array([None if item is None else _as_text(item) for item in items], pa.large_string())
    return None


def _fits_a_decimal(item: object) -> bool:
    return isinstance(item, (int, np.integer)) and not isinstance(item, bool) and abs(int(item)) < _DECIMAL_LIMIT


def _as_text(item: object) -> str:
    """The item as it prints, except that a whole float such as 3.0 prints as the integer."""
    return str(item).removesuffix(".0") if isinstance(item, (float, np.floating)) else str(item)

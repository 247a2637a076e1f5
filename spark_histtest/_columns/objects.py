"""Columns of Python objects, as pandas holds them, for which Arrow has no one type."""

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

_MOST_KEYS = 200  # dicts with more are maps from data to data, and no records
_PRINTABLE = (str, numbers.Number, np.bool_, dt.date, dt.time, dt.timedelta, uuid.UUID, enum.Enum)


def _is_absent(item: object) -> bool:
    return item is None or type(item).__name__ in ("NAType", "NaTType") or (isinstance(item, float) and item != item)


def entries_of(column: Any) -> list[tuple[str, Any]]:
    """For a column of dicts, a column for each key. For any other, none."""
    if str(getattr(column, "dtype", None)) != "object":
        return []
    if not isinstance(next((item for item in column if not _is_absent(item)), None), Mapping):
        return []
    records: list[Any] = [{} if _is_absent(item) else item for item in column]
    if not all(isinstance(item, Mapping) for item in records):
        return []
    keys = dict.fromkeys(key for record in records for key in record)
    if len(keys) > _MOST_KEYS:
        return []
    return [(str(key), np.fromiter((record.get(key) for record in records), object, len(records))) for key in keys]


def from_mixed(column: Iterable[Any], as_text: bool) -> pa.Array | None:
    """Integers too wide for 64 bits as decimals, and with `as_text` other plain values as they print."""
    items = [None if _is_absent(item) else item for item in column]
    present = [item for item in items if item is not None]
    if all(
        isinstance(item, (int, np.integer)) and not isinstance(item, bool) and abs(int(item)) < 10**38
        for item in present
    ):
        return pa.array([item if item is None else Decimal(int(item)) for item in items], pa.decimal128(38))
    if as_text and all(isinstance(item, _PRINTABLE) for item in present):
        return pa.array([item if item is None else _printed(item) for item in items], pa.large_string())
    return None


def _printed(item: object) -> str:
    """A whole float is that integer."""
    return str(item).removesuffix(".0") if isinstance(item, (float, np.floating)) else str(item)

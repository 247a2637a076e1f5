"""Setting columns of different types side by side, where their values mean the same."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.grid import spacing
from spark_histtest._columns.text.spellings import DATES, NUMBERS
from spark_histtest._columns.units import Units
from spark_histtest._drift.summaries.summary import Summary
from spark_histtest._stats.arrays import Values

_FAMILIES = {
    **dict.fromkeys(("integer", "decimal", "float"), "number"),
    **dict.fromkeys(("date", "timestamp", "timestamp_ntz"), "moment"),
    **dict.fromkeys(("duration", "time"), "clock"),
}
_LONGEST_FLOAT, _FLOAT_DIGITS = 14, 6  # a longer float is continuous, and is shown with so many digits
_EXACT_IN_A_DOUBLE, _EXACT_POWER_OF_TEN = 2**53, 22


def family(kind: ColumnType) -> str:
    """Types of one family are read from the same spellings."""
    return _FAMILIES.get(kind.units.kind, kind.units.kind)


def has_labels(kind: ColumnType) -> bool:
    return kind.units.kind in ("text", "boolean")


def are_comparable(a: ColumnType, b: ColumnType) -> bool:
    return family(a) == family(b) or (has_labels(a) and has_labels(b))


def spellings_of(kind: ColumnType) -> Sequence[str]:
    return {"number": list(NUMBERS), "moment": list(DATES)}.get(family(kind), [family(kind)])


def type_name(kind: ColumnType) -> str:
    return {"timestamp_ntz": "local timestamp", "time": "time of day"}.get(kind.units.kind, kind.units.kind)


class InOneType(NamedTuple):
    type: ColumnType
    summaries: list[Summary]
    rounding: float  # how far apart the types alone can put one value


def in_one_type(columns: Sequence[tuple[ColumnType, Summary]]) -> InOneType:
    """For ordered columns of one family, and columns without any value. At least one has values."""
    filled = [(kind, summary) for kind, summary in columns if summary.has_values]
    kinds, rounding = [kind for kind, _ in filled], 0.0
    dtype: np.dtype[Any]
    if floats := [kind.float_bits for kind in kinds if kind.is_float]:
        common, dtype = ColumnType(Units("float"), min(floats)), np.dtype(float)
        if any(kind != common for kind in kinds):
            ends = (abs(float(end / kind.units.per_unit)) for kind, each in filled for end in each.ends.tolist())
            rounding = spacing(max(ends), common.float_bits)
    else:
        common = _finest(kinds)
        keys = [end * _ratio(kind, common) for kind, each in filled for end in each.ends.tolist()]
        dtype = np.dtype(np.int64 if min(keys) >= -(2**63) and max(keys) < 2**63 else object)
    return InOneType(common, [_converted(summary, kind, common, dtype) for kind, summary in columns], rounding)


def _finest(kinds: Sequence[ColumnType]) -> ColumnType:
    """The last one of those whose keys are finest."""
    return max(reversed(kinds), key=lambda kind: (kind.units.per_unit, kind.units.kind == "duration"))


def _ratio(own: ColumnType, common: ColumnType) -> int:
    return int(common.units.per_unit / own.units.per_unit)


def _converted(summary: Summary, own: ColumnType, common: ColumnType, dtype: np.dtype[Any]) -> Summary:
    def convert(values: Values) -> Values:
        if not len(values):
            return values.astype(dtype)
        if not common.is_float:
            return values.astype(dtype) * _ratio(own, common)
        floats = values if own.is_float else _nearest_doubles(values, own.units.scale)
        with np.errstate(over="ignore"):
            narrow = floats.astype(f"float{common.float_bits}").astype(float)
        return np.where(np.isfinite(narrow), narrow, floats)

    arrays = (summary.folds.learning.exact.values, summary.folds.testing.exact.values, summary.ends)
    if own == common and all(each.dtype == dtype for each in arrays):
        return summary
    return summary.converted(convert, rounds=common.is_float and own != common)


def _nearest_doubles(keys: Values, scale: int) -> Values:
    if scale <= _EXACT_POWER_OF_TEN and max(abs(int(keys.min())), abs(int(keys.max()))) <= _EXACT_IN_A_DOUBLE:
        return keys.astype(float) / 10.0**scale
    return np.array([key / 10**scale for key in keys.tolist()])


def value_text(value: Any, kind: ColumnType) -> str:
    if kind.is_float:
        narrow = np.dtype(f"float{kind.float_bits}").type
        shortest = str(narrow(value) if abs(value) <= float(np.finfo(narrow).max) else value)
        return f"{float(shortest):.{_FLOAT_DIGITS}g}" if len(shortest) > _LONGEST_FLOAT else shortest.removesuffix(".0")
    return repr(value) if has_labels(kind) else kind.units.text(int(value))

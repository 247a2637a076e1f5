"""Setting columns of different types side by side, where their values mean the same."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.sketch import Summary
from spark_histtest._types.arrays import Values
from spark_histtest._types.units import Units
from spark_histtest._whole.columns import Observed

_FAMILIES = {
    "integer": "number",
    "decimal": "number",
    "float": "number",
    "timestamp_ntz": "timestamp",
    "boolean": "text",
}
_LONGEST_FLOAT, _FLOAT_DIGITS = 14, 6  # a longer float is continuous, and is shown with so many digits


def family(kind: ColumnType) -> str:
    """Types of one family can be compared."""
    return _FAMILIES.get(kind.units.kind, kind.units.kind)


def type_name(kind: ColumnType) -> str:
    return {"timestamp_ntz": "local timestamp", "time": "time of day"}.get(kind.units.kind, kind.units.kind)


def in_one_type(columns: Sequence[Observed]) -> tuple[ColumnType, list[Summary]]:
    """For columns of one family. The last one's type is kept where it can hold them all."""
    filled = [each for each in columns if each.summary.values]
    kinds = [each.type for each in filled or columns]
    if not filled or not filled[-1].summary.ordered:
        return kinds[-1], [each.summary for each in columns]
    dtype: np.dtype
    if floats := [kind.float_bits for kind in kinds if kind.is_float]:
        common, dtype = ColumnType(Units("float"), min(floats)), np.dtype(float)
    else:
        scale = max(kind.units.scale for kind in kinds)
        common = ColumnType(
            Units("decimal" if scale and family(kinds[-1]) == "number" else kinds[-1].units.kind, scale)
        )
        ends = [
            int(end) * 10 ** (scale - each.type.units.scale) for each in filled for end in each.summary.ends.tolist()
        ]
        dtype = np.dtype(np.int64 if min(ends) >= -(2**63) and max(ends) < 2**63 else object)
    return common, [_converted(each, common, dtype) for each in columns]


def _converted(column: Observed, common: ColumnType, dtype: np.dtype) -> Summary:
    own = column.type

    def convert(values: Values) -> Values:
        if not len(values):
            return values.astype(dtype)
        if not common.is_float:
            return values.astype(dtype) * 10 ** (common.units.scale - own.units.scale)
        floats = values.astype(float) / 10.0**own.units.scale
        with np.errstate(over="ignore"):
            narrow = floats.astype(f"float{common.float_bits}").astype(float)
        return np.where(np.isfinite(narrow), narrow, floats)

    sketches = (column.summary.learning, column.summary.testing)
    is_ready = own == common and all(each.exact.values.dtype == dtype for each in sketches)
    return column.summary if is_ready and column.summary.ends.dtype == dtype else column.summary.converted(convert)


def value_text(value: Any, kind: ColumnType) -> str:
    if kind.is_float:
        narrow = np.dtype(f"float{kind.float_bits}").type
        shortest = str(narrow(value) if abs(value) <= float(np.finfo(narrow).max) else value)
        return f"{float(shortest):.{_FLOAT_DIGITS}g}" if len(shortest) > _LONGEST_FLOAT else shortest.removesuffix(".0")
    return repr(value) if family(kind) == "text" else kind.units.text(int(value))

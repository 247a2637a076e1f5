"""Decides the type of a sampled column, and parses its values. docs/inputs.md states the rules.

A type inferred from one sample may differ from that of the next. So it is inferred on only one side of a comparison,
and the other side is read to match, by its `TypeHints`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import TEXT, ColumnType, Medium
from spark_histtest._columns.mapping import numeric_values
from spark_histtest._columns.missing import blanked, is_value
from spark_histtest._columns.statistics import Cells
from spark_histtest._profile.samples.column_records import ColumnStorage, Origin, ReadColumn, TypeHints
from spark_histtest._profile.samples.common_type import JSON_DECIMALS
from spark_histtest._profile.samples.text_columns import TextColumn
from spark_histtest._stats.arrays import Floats, Mask
from spark_histtest._table.selection import Selection
from spark_histtest._table.table import SampledColumn

# For recognising doubles that were widened from float32.
_PILOT_VALUES = 200  # enough to rule out most true doubles quickly, and to find one telltale value
_TEXT_ERROR = 1e-14  # the relative error of a double that was written with 15 digits
_JSON_ERROR = 0.6 * 10.0**-JSON_DECIMALS  # the absolute error in JSON: half its last decimal place, and a margin
_SHORT_DIGITS = 8  # a number with no more digits, such as 0.125, may be a float32 by chance


def read_column(storage: ColumnStorage, column: SampledColumn, selection: Selection, hints: TypeHints) -> ReadColumn:
    """The sampled column with its type and its parsed values.

    If it has column statistics, their extreme cells are read together with the sample, so that the type fits them too.
    """
    if column.statistics is None:
        return _read(storage, column, selection, hints)
    extremes = pa.array([cell.content for cell in column.statistics.extremes], column.values.type)
    with_extremes = replace(column, values=pa.concat_arrays([column.values, extremes]))
    parsed = _read(storage, with_extremes, selection, hints)

    def cells_in(rows: slice) -> Cells:
        missing = parsed.cells.missing
        return Cells(parsed.cells.numeric[rows], None if missing is None else missing[rows])

    sample_rows = slice(len(column.values))
    extreme_rows = slice(len(column.values), None)
    strays = None if parsed.strays is None else parsed.strays[sample_rows]
    return replace(parsed, cells=cells_in(sample_rows), strays=strays, extremes=cells_in(extreme_rows))


def _read(storage: ColumnStorage, column: SampledColumn, selection: Selection, hints: TypeHints) -> ReadColumn:
    """Reads text or typed values, and then marks doubles that have only the precision of float32."""
    if storage.type is None:
        parsed = TextColumn(storage, column, selection, hints).read()
    else:
        parsed = _read_typed(storage.type, storage, column.values, selection, hints)
    is_double = parsed.type.is_float and parsed.type.float_bits == 64
    if is_double and _are_widened_float32(parsed.cells.numeric, storage.medium):
        return replace(parsed, type=replace(parsed.type, float_bits=32))
    return parsed


def _read_typed(
    kind: ColumnType, storage: ColumnStorage, values: pa.Array, selection: Selection, hints: TypeHints
) -> ReadColumn:
    """A column in the table's own type; or as labels, if the other side holds labels that such values could match."""
    is_missing = None
    if selection.missing:
        is_missing = is_value(values, kind, selection.missing)
        values = blanked(values, is_missing)
    other_side_is_text = set(hints.types) == {TEXT}
    if other_side_is_text and (hints.may_spell_values or storage.padded):
        labels = _as_labels(values, kind, storage.padded)
        origin = Origin(storage.medium, stored_as=None if storage.padded else kind)
        return ReadColumn(TEXT, Cells(labels, is_missing), origin)
    if hints.types and _is_same_flag(values, kind, hints.types[-1]):
        kind = hints.types[-1]
    return ReadColumn(kind, Cells(values, is_missing), Origin(storage.medium))


def _is_same_flag(values: pa.Array, kind: ColumnType, other_side: ColumnType) -> bool:
    """Whether one side has truth values and the other integers, and these are 0 and 1, as MySQL stores truth values."""
    is_boolean_and_integer = {kind.units.kind, other_side.units.kind} == {"boolean", "integer"}
    return is_boolean_and_integer and set(pc.unique(values).to_pylist()) <= {0, 1, None}


def _as_labels(values: pa.Array, kind: ColumnType, padded: Sequence[str]) -> pa.Array:
    """A numeric form as text. A value from a folder such as `store=007` gets its leading zeros back."""
    distinct = pc.unique(values).drop_null()
    if kind.is_float:
        floats = numeric_values(distinct).astype(f"float{kind.float_bits}")
        texts = [str(value).removesuffix(".0") if np.isfinite(value) else None for value in floats]
    else:
        codes = {int(name): name for name in padded}
        texts = [codes.get(key) or kind.units.text(key) for key in numeric_values(distinct).tolist()]
    return pa.array(texts, pa.large_string()).take(pc.index_in(values, distinct))


def _are_widened_float32(doubles: pa.Array, medium: Medium) -> bool:
    """Whether these doubles came from float32 values, which turns 0.1 into 0.10000000149.

    Every value must be a float32, up to the digits that text may have cut off. And at least one must have such a tail
    of digits, since numbers like 3 or 0.125 are float32 values by chance.
    """
    absolute_error = _JSON_ERROR if medium is Medium.JSON else 0.0

    def are_near(a: Floats, b: Floats) -> Mask:
        return np.abs(a - b) <= np.maximum(_TEXT_ERROR * np.abs(a), absolute_error)

    for rows in (_PILOT_VALUES, len(doubles)):
        values = numeric_values(doubles[:rows].drop_null())
        values = values[np.isfinite(values)]
        with np.errstate(over="ignore"):
            if not are_near(values, values.astype(np.float32).astype(float)).all():
                return False
    fractions = np.unique(values[values % 1 != 0])
    subsample = fractions[:: len(fractions) // _PILOT_VALUES + 1]
    is_short = np.array([float(f"{value:.{_SHORT_DIGITS}g}") == value for value in subsample], bool)
    as_float32_prints = subsample.astype(np.float32).astype(str).astype(float)
    return bool(np.any(~is_short & ~are_near(subsample, as_float32_prints)))

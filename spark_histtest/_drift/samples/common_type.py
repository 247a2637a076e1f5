"""Setting columns of different types side by side, where their values mean the same."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spark_histtest._columns.column_type import ColumnType, Medium
from spark_histtest._columns.text.spellings import DATES, NUMBERS
from spark_histtest._columns.units import Units
from spark_histtest._drift.summaries.digits import DigitPattern
from spark_histtest._drift.summaries.summary import Summary
from spark_histtest._results.wording import float_texts
from spark_histtest._stats.arrays import Floats, Values, remainders

_FAMILIES = {
    **dict.fromkeys(("integer", "decimal", "float"), "number"),
    **dict.fromkeys(("date", "timestamp", "timestamp_ntz"), "moment"),
    **dict.fromkeys(("duration", "time"), "clock"),
}
_DOUBLE_DIGITS = 12  # in which two doubles must agree to be one value
JSON_DECIMALS = 10  # that pandas writes
_BLURRED_GAPS = 16  # between floats: within so many, `Digits` cannot tell decimals
_BLUR_PARTS = 200  # of the rows
_EXACT_IN_A_DOUBLE, _EXACT_POWER_OF_TEN = 2**53, 22


def family(kind: ColumnType) -> str:
    """Types of one family are read from the same spellings."""
    return _FAMILIES.get(kind.units.kind, kind.units.kind)


def has_labels(kind: ColumnType) -> bool:
    return kind.units.kind in ("text", "boolean")


def are_comparable(a: ColumnType, b: ColumnType) -> bool:
    return family(a) == family(b) or (has_labels(a) and has_labels(b))


def spellings_of(kind: ColumnType) -> Sequence[str]:
    return {"number": list(NUMBERS), "moment": list(DATES), "clock": ["clock", "duration"]}.get(
        family(kind), [family(kind)]
    )


def type_name(kind: ColumnType) -> str:
    return {"timestamp_ntz": "local timestamp", "time": "time of day"}.get(kind.units.kind, kind.units.kind)


class AsStored(NamedTuple):
    type: ColumnType
    summary: Summary
    medium: Medium


@dataclass(frozen=True, eq=False)
class InOneType:
    type: ColumnType
    summaries: list[Summary]
    blur: Floats  # for equal shares of the rows: how far apart the formats alone can put one value, or hide its digits
    note: str | None = None  # on what a format has lost

    def allowance(self, pattern: DigitPattern) -> float:
        """The part of a pattern's gap that the formats alone could make."""
        return float(np.minimum(self.blur / pattern.fineness, 1).mean())


def in_one_type(columns: Sequence[AsStored]) -> InOneType:
    """For ordered columns of one family, and columns without any value. At least one has values."""
    filled = [each for each in columns if each.summary.has_values]
    return _as_floats(columns, filled) if any(each.type.is_float for each in filled) else _as_keys(columns, filled)


def _as_floats(columns: Sequence[AsStored], filled: Sequence[AsStored]) -> InOneType:
    common = ColumnType(Units("float"), min(each.type.float_bits for each in filled if each.type.is_float))
    has_few_decimals = [each.type.is_float and _has_decimals(each.summary, JSON_DECIMALS) for each in filled]
    by_json = any(each.medium is Medium.JSON and few for each, few in zip(filled, has_few_decimals, strict=True))
    is_cut = by_json and any(each.type.is_float and not few for each, few in zip(filled, has_few_decimals, strict=True))

    def converted(own: AsStored) -> Summary:
        def convert(values: Values) -> Values:
            floats = (
                values.astype(float)
                if own.type.is_float or not len(values)
                else _nearest_doubles(values, own.type.units.scale)
            )
            return narrowed(_with_json_decimals(floats) if is_cut else floats, common.float_bits)

        # A sketch that was thinned before its values were narrowed no longer knows each one's rows.
        listed = own.summary.folds.whole.points.values
        return own.summary.converted(convert, rounds=own.type != common or bool(np.any(convert(listed) != listed)))

    summaries, blur = list(map(converted, columns)), np.zeros(1)
    if any(each.type != common for each in filled):
        sizes = [
            np.sort(np.abs(each.folds.whole.points.at_ranks(_BLUR_PARTS))) for each in summaries if each.has_values
        ]
        blur = _BLURRED_GAPS * float(np.finfo(f"float{common.float_bits}").eps) * np.max(sizes, axis=0)
    note = f"The JSON has only {JSON_DECIMALS} decimals, so both sides were read with so many." if is_cut else None
    merged = (
        len(a.folds.whole.points.values) < len(b.summary.folds.whole.points.values)
        for a, b in zip(summaries, columns, strict=True)
    )
    if common.float_bits < 64 and any(merged):
        note = f"One side holds only float{common.float_bits}, so both were read so, which made some values equal."
    return InOneType(common, summaries, blur + (10.0**-JSON_DECIMALS if is_cut else 0), note)


def _with_json_decimals(floats: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(np.abs(floats) < 10**_DOUBLE_DIGITS, floats.round(JSON_DECIMALS), floats)


def _has_decimals(summary: Summary, most: int) -> bool:
    values = summary.folds.whole.points.values
    values = values[np.abs(values) < 10 ** (_DOUBLE_DIGITS - most)]  # larger ones lose those decimals anyway
    return bool(np.allclose(values, values.round(most), rtol=1e-15, atol=0))


def narrowed(floats: Floats, bits: int) -> Floats:
    """To that width. Doubles lose their last digits, on which parsers and arithmetic do not agree."""
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        if bits < 64:
            narrow = floats.astype(f"float{bits}").astype(float)
            return np.where(np.isfinite(narrow), narrow, floats)
        places = np.clip(_DOUBLE_DIGITS - 1 - np.floor(np.log10(np.abs(floats))), 0, None)
        per_unit = 10.0 ** np.minimum(places, _EXACT_POWER_OF_TEN)
        return np.where((places > 0) & (places <= _EXACT_POWER_OF_TEN), np.rint(floats * per_unit) / per_unit, floats)


def _as_keys(columns: Sequence[AsStored], filled: Sequence[AsStored]) -> InOneType:
    common = _finest([each.type for each in filled])
    keys = [end * _ratio(each.type, common) for each in filled for end in each.summary.ends.tolist()]
    dtype = np.dtype(np.int64 if min(keys) >= -(2**63) and max(keys) < 2**63 else object)
    digits = _digits_kept(filled) if common.units.has_clock else None
    step = 1 if digits is None else 10 ** (common.units.scale - digits)

    def converted(own: AsStored) -> Summary:
        folds, ratio = own.summary.folds, _ratio(own.type, common)
        arrays = (folds.learning.exact.values, folds.testing.exact.values, own.summary.ends)
        if ratio == step == 1 and all(each.dtype == dtype for each in arrays):
            return own.summary
        return own.summary.converted(lambda values: values.astype(dtype) * ratio // step * step, rounds=step > 1)

    if digits is None:
        return InOneType(common, list(map(converted, columns)), np.zeros(1))
    note = f"One side has its times only to the {'milli' if digits == 3 else 'micro'}second, so both were read so."
    return InOneType(common, list(map(converted, columns)), np.full(1, 2 * 10.0**-digits), note)


def _digits_kept(columns: Sequence[AsStored]) -> int | None:
    """Of a second, by a format that has cut some off: text often keeps three, and Spark's types keep six."""

    def has_more(column: AsStored, digits: int) -> bool:
        spare = column.type.units.scale - digits
        return spare > 0 and bool(np.any(remainders(column.summary.folds.whole.points.values, 10**spare)))

    clocks = [each for each in columns if each.type.units.has_clock]
    cuts = {
        3: [each for each in clocks if each.medium is not Medium.TYPED],
        6: [each for each in clocks if each.type.units.scale == 6],
    }
    for digits, suspects in cuts.items():
        if any(not has_more(each, digits) for each in suspects) and any(has_more(each, digits) for each in clocks):
            return digits
    return None


def _finest(kinds: Sequence[ColumnType]) -> ColumnType:
    """The last one of those whose keys are finest."""
    return max(reversed(kinds), key=lambda kind: (kind.units.per_unit, kind.units.kind == "duration"))


def _ratio(own: ColumnType, common: ColumnType) -> int:
    return int(common.units.per_unit / own.units.per_unit)


def _nearest_doubles(keys: Values, scale: int) -> Values:
    if scale <= _EXACT_POWER_OF_TEN and max(abs(int(keys.min())), abs(int(keys.max()))) <= _EXACT_IN_A_DOUBLE:
        return keys.astype(float) / 10.0**scale
    return np.array([key / 10**scale for key in keys.tolist()])


def value_text(value: Any, kind: ColumnType) -> str:
    return value_texts([value], kind)[0]


def value_texts(values: Iterable[Any], kind: ColumnType) -> list[str]:
    """For values that stand side by side, and must be told apart."""
    if kind.is_float:
        narrow = np.dtype(f"float{kind.float_bits}").type
        largest = float(np.finfo(narrow).max)
        return float_texts([float(str(narrow(each) if abs(each) <= largest else each)) for each in values])
    return [repr(each) if has_labels(kind) else kind.units.text(int(each)) for each in values]

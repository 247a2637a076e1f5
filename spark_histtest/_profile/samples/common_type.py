"""Converts the summaries of one column to a common type, where its type differs from day to day.

Types of one *family* can be compared: integers with floats, say, or dates with timestamps. Where a format has lost
precision, every summary is rounded to match, so that the loss does not look like drift.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spark_histtest._columns.column_type import ColumnType, Medium
from spark_histtest._columns.text.spellings import DATES, NUMBERS
from spark_histtest._columns.units import Units
from spark_histtest._profile.summaries.digits import DigitPattern
from spark_histtest._profile.summaries.summary import Summary
from spark_histtest._results.wording import float_texts
from spark_histtest._stats.arrays import Floats, Values, remainders

_FAMILIES = {
    **dict.fromkeys(("integer", "decimal", "float"), "number"),
    **dict.fromkeys(("date", "timestamp", "timestamp_ntz"), "moment"),
    **dict.fromkeys(("duration", "time"), "clock"),
}
_SPELLINGS_BY_FAMILY = {"number": tuple(NUMBERS), "moment": tuple(DATES), "clock": ("clock", "duration")}
JSON_DECIMALS = 10  # the decimal places that pandas writes to JSON
_DOUBLE_DIGITS = 12  # the significant digits in which two doubles must agree to count as one value
_ROUNDING_TOLERANCE = 1e-15  # the relative error, of a few gaps between doubles, that rounding to decimals may leave
_UNRESOLVED_GAPS = 16  # within this many gaps between floats, `Digits` cannot tell decimals apart
_ERROR_QUANTILES = 200  # the rounding error of floats grows with their size, so it is taken at this many quantiles
_EXACT_IN_A_DOUBLE = 2**53  # a double holds every whole number up to this exactly,
_EXACT_POWER_OF_TEN = 22  # and every power of ten up to this exponent
_MILLIS, _MICROS = 3, 6  # as decimal places of a second


def family(kind: ColumnType) -> str:
    """The type's family: number, moment (dates and timestamps) or clock (durations and times of day).

    Any other type is a family of its own. Types of one family are parsed from the same spellings.
    """
    return _FAMILIES.get(kind.units.kind, kind.units.kind)


def has_labels(kind: ColumnType) -> bool:
    """Whether values of this type are compared as categories without an order."""
    return kind.units.kind in ("text", "boolean")


def are_comparable(a: ColumnType, b: ColumnType) -> bool:
    return family(a) == family(b) or (has_labels(a) and has_labels(b))


def spellings_of(kind: ColumnType) -> Sequence[str]:
    """The spellings in which text can hold a value of this type's family."""
    return _SPELLINGS_BY_FAMILY.get(family(kind), (family(kind),))


def type_name(kind: ColumnType) -> str:
    """The name of the type in messages."""
    return {"timestamp_ntz": "local timestamp", "time": "time of day"}.get(kind.units.kind, kind.units.kind)


class AsStored(NamedTuple):
    """One day's summary of a column, in the type and format that it came in."""

    type: ColumnType
    summary: Summary
    medium: Medium


@dataclass(frozen=True, eq=False)
class InOneType:
    """Several days' summaries of a column, converted to one type."""

    type: ColumnType
    summaries: list[Summary]
    rounding_error: Floats  # how far the formats alone can move a value: at evenly spaced quantiles, or one for all
    note: str | None = None  # on what a format has lost

    def allowance(self, pattern: DigitPattern) -> float:
        """How much of the difference in a digit pattern, as a share of the rows, rounding alone could explain."""
        return float(np.minimum(self.rounding_error / pattern.fineness, 1).mean())


def in_one_type(columns: Sequence[AsStored]) -> InOneType:
    """The summaries in a common type: floats if any column has them, and otherwise the finest of their keys.

    The columns that have values must be ordered and of one family, and there must be at least one.
    """
    filled = [column for column in columns if column.summary.has_values]
    if any(column.type.is_float for column in filled):
        return _as_floats(columns, filled)
    return _as_keys(columns, filled)


def _as_floats(columns: Sequence[AsStored], filled: Sequence[AsStored]) -> InOneType:
    """All columns as the narrowest floats among them. `filled` are those that have values."""
    floats = [column for column in filled if column.type.is_float]
    bits = min(column.type.float_bits for column in floats)
    common = ColumnType(Units("float"), bits)
    is_cut_by_json = _has_json_lost_decimals(floats)
    summaries = [_float_summary(column, common, is_cut_by_json) for column in columns]

    error = _float_error(summaries, bits) if any(column.type != common for column in filled) else np.zeros(1)
    note = None
    if is_cut_by_json:
        error = error + 10.0**-JSON_DECIMALS
        note = f"The JSON has only {JSON_DECIMALS} decimals, so both sides were read with so many."
    if bits < 64 and any(map(_has_merged_values, columns, summaries)):
        note = f"One side holds only float{bits}, so both were read so, which made some values equal."
    return InOneType(common, summaries, error, note)


def _has_json_lost_decimals(floats: Sequence[AsStored]) -> bool:
    """Whether a column from JSON has no more decimals than pandas writes, while another column has more."""
    short = [column for column in floats if _has_at_most_decimals(column.summary, JSON_DECIMALS)]
    return len(short) < len(floats) and any(column.medium is Medium.JSON for column in short)


def _has_at_most_decimals(summary: Summary, decimals: int) -> bool:
    values = summary.folds.whole.points.values
    values = values[np.abs(values) < 10 ** (_DOUBLE_DIGITS - decimals)]  # larger ones lose those decimals anyway
    return bool(np.allclose(values, values.round(decimals), rtol=_ROUNDING_TOLERANCE, atol=0))


def _float_summary(column: AsStored, common: ColumnType, is_cut_by_json: bool) -> Summary:
    """The column's summary with its values as floats of the common type."""

    def convert(values: Values) -> Values:
        if column.type.is_float or not len(values):
            floats = values.astype(float)
        else:
            floats = _nearest_doubles(values, column.type.units.scale)
        if is_cut_by_json:
            floats = _with_json_decimals(floats)
        return narrowed(floats, common.float_bits)

    # Rounding may merge values. A sketch that was thinned beforehand then no longer knows each value's rows.
    listed = column.summary.folds.whole.points.values
    rounds = column.type != common or bool(np.any(convert(listed) != listed))
    return column.summary.converted(convert, rounds=rounds)


def _float_error(summaries: Sequence[Summary], bits: int) -> Floats:
    """The rounding error of floats of the size `bits`, at evenly spaced quantiles of the values' magnitude."""
    sketches = [summary.folds.whole for summary in summaries if summary.has_values]
    magnitudes = [np.sort(np.abs(sketch.points.at_ranks(_ERROR_QUANTILES))) for sketch in sketches]
    return _UNRESOLVED_GAPS * float(np.finfo(f"float{bits}").eps) * np.max(magnitudes, axis=0)


def _has_merged_values(before: AsStored, after: Summary) -> bool:
    return len(after.folds.whole.points.values) < len(before.summary.folds.whole.points.values)


def _with_json_decimals(floats: Floats) -> Floats:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(np.abs(floats) < 10**_DOUBLE_DIGITS, floats.round(JSON_DECIMALS), floats)


def narrowed(floats: Floats, bits: int) -> Floats:
    """The floats rounded to the precision at which they are compared, and returned as doubles.

    That is the float type of the size `bits`. Doubles are rounded to 12 significant digits, because parsers and
    arithmetic do not agree on the last ones. Digits before the decimal point are always kept.
    """
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        if bits < 64:
            narrow = floats.astype(f"float{bits}").astype(float)
            return np.where(np.isfinite(narrow), narrow, floats)
        places = np.clip(_DOUBLE_DIGITS - 1 - np.floor(np.log10(np.abs(floats))), 0, None)
        per_unit = 10.0 ** np.minimum(places, _EXACT_POWER_OF_TEN)
        can_round = (places > 0) & (places <= _EXACT_POWER_OF_TEN)
        return np.where(can_round, np.rint(floats * per_unit) / per_unit, floats)


def _as_keys(columns: Sequence[AsStored], filled: Sequence[AsStored]) -> InOneType:
    """All columns in the finest keys among them. Times are cut to the precision that every format has kept."""
    common = _finest([column.type for column in filled])
    ends = [end * _key_ratio(column.type, common) for column in filled for end in column.summary.ends.tolist()]
    dtype = np.dtype(np.int64 if min(ends) >= -(2**63) and max(ends) < 2**63 else object)
    digits = _subsecond_digits_kept(filled) if common.units.has_clock else None
    step = 1 if digits is None else 10 ** (common.units.scale - digits)

    def converted(column: AsStored) -> Summary:
        summary = column.summary
        ratio = _key_ratio(column.type, common)
        arrays = (summary.folds.learning.exact.values, summary.folds.testing.exact.values, summary.ends)
        if ratio == step == 1 and all(array.dtype == dtype for array in arrays):
            return summary
        return summary.converted(lambda keys: keys.astype(dtype) * ratio // step * step, rounds=step > 1)

    summaries = list(map(converted, columns))
    if digits is None:
        return InOneType(common, summaries, np.zeros(1))
    unit = "millisecond" if digits == _MILLIS else "microsecond"
    note = f"One side has its times only to the {unit}, so both were read so."
    return InOneType(common, summaries, np.full(1, 2 * 10.0**-digits), note)


def _subsecond_digits_kept(columns: Sequence[AsStored]) -> int | None:
    """The decimal places of a second that one column's format has cut its times to, if another column has more.

    Text often keeps three, and Spark's types keep six. None means that nothing seems to have been cut.
    """

    def has_more(column: AsStored, digits: int) -> bool:
        spare = column.type.units.scale - digits
        return spare > 0 and bool(np.any(remainders(column.summary.folds.whole.points.values, 10**spare)))

    times = [column for column in columns if column.type.units.has_clock]
    suspects_by_digits = {
        _MILLIS: [column for column in times if column.medium is not Medium.TYPED],
        _MICROS: [column for column in times if column.type.units.scale == _MICROS],
    }
    for digits, suspects in suspects_by_digits.items():
        is_one_cut = any(not has_more(column, digits) for column in suspects)
        if is_one_cut and any(has_more(column, digits) for column in times):
            return digits
    return None


def _finest(kinds: Sequence[ColumnType]) -> ColumnType:
    """The type with the finest keys. In a tie, a duration wins over a time of day, and then the last type wins."""
    return max(reversed(kinds), key=lambda kind: (kind.units.per_unit, kind.units.kind == "duration"))


def _key_ratio(kind: ColumnType, common: ColumnType) -> int:
    """The number of the common type's keys in one key of this type."""
    return int(common.units.per_unit / kind.units.per_unit)


def _nearest_doubles(keys: Values, scale: int) -> Values:
    """keys / 10**scale, correctly rounded: by numpy where both operands are exact doubles, and else by Python."""
    if scale <= _EXACT_POWER_OF_TEN and max(abs(int(keys.min())), abs(int(keys.max()))) <= _EXACT_IN_A_DOUBLE:
        return keys.astype(float) / 10.0**scale
    return np.array([key / 10**scale for key in keys.tolist()])


def value_text(value: Any, kind: ColumnType) -> str:
    return value_texts([value], kind)[0]


def value_texts(values: Iterable[Any], kind: ColumnType) -> list[str]:
    """The values as text for a message. Labels are quoted, and floats get enough digits to be told apart."""
    if has_labels(kind):
        return [repr(label) for label in values]
    if not kind.is_float:
        return [kind.units.text(int(key)) for key in values]
    narrow = np.dtype(f"float{kind.float_bits}").type
    largest = float(np.finfo(narrow).max)
    # A float32 goes through its own shortest text, so that 0.1 is not written as 0.10000000149.
    narrowest = [narrow(value) if abs(value) <= largest else value for value in values]
    return float_texts([float(str(value)) for value in narrowest])

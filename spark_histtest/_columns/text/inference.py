"""Type inference for a column of text.

One spelling must fit every cell, and no other may fit them all with a different meaning, as `day-first` and
`month-first` both fit 01/02/2024. Otherwise the error quotes a cell, and names the option that would settle it.

`profile` and `drift` are more lenient, and take the spelling that fits the most rows. The other cells, such as `?`
among numbers, are the column's *strays*, and are counted.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import DOUBLE_DIGITS, MAX_DECIMAL_DIGITS, ColumnType
from spark_histtest._columns.text.reading import BAD_CELL_ADVICE, Reading
from spark_histtest._columns.text.spelling_counts import SIGNS, SPELLINGS, SpellingCounts, normalised
from spark_histtest._columns.text.spellings import (
    DATES,
    IPV4,
    NUMBERS,
    are_long_keys,
    has_two_digit_year,
    hex_pattern,
    hex_window,
    is_hex,
    is_impossible_time,
    parse_options,
)
from spark_histtest._columns.units import Units
from spark_histtest._errors import DataError
from spark_histtest._stats.arrays import Counts, Mask

_RIVALS = {  # for each spelling, the one that can read the same text as another value
    "decimal-point": "decimal-comma",
    "decimal-comma": "decimal-point",
    "day-first": "month-first",
    "month-first": "day-first",
}
_INT64_DIGITS = 18  # every whole number of this many digits fits an int64
_UINT64_DIGITS = 20  # of the largest uint64
_UINT64_HEX_DIGITS = 16
_MAX_DECIMAL_SCALE = 9  # numbers with more decimal places are read as floats
_MICROS, _NANOS = 6, 9  # as scales of `Units`
_SHORTEST_HASH = 8  # hexadecimal digits: shorter text, such as B2 or face, is more likely a label
_LABEL_ADVICE = "labels have no order, so describe them with profile, or compare them with drift or monitor"


def allowed_spellings(parse: str | None) -> list[str]:
    """The spellings to consider, in order of preference: all but the rivals of those that `parse` names."""
    ruled_out = [_RIVALS.get(option) for option in parse_options(parse)]
    return [spelling for spelling in SPELLINGS if spelling not in ruled_out]


def choose_reading(
    name: str, parse: str | None, spelling_counts: Callable[[], SpellingCounts], semicolons: bool = False
) -> Reading:
    """The parser for the text column of this name. Raises `DataError` if no spelling fits, or if two do.

    `spelling_counts` may scan the column, so it is called only if `parse` leaves the type open. `semicolons` says
    that the file separates its fields with them, which hints at a decimal comma.
    """
    if parse == "ipv4":
        return Reading(name, parse, ColumnType(Units("ipv4")), pa.int64())
    if parse and is_hex(parse):
        digits, start = hex_window(parse)
        numeric = pa.int64() if digits < _UINT64_HEX_DIGITS else pa.decimal128(_UINT64_DIGITS)
        return Reading(name, "hex", ColumnType(Units("hex", digits)), numeric, first_digit=start)

    counts = spelling_counts()
    spelling, notes = _choose_spelling(name, counts, allowed_spellings(parse), semicolons)
    if spelling in ("clock", "duration"):
        is_time_of_day = spelling == "clock" and not counts.cells["long"]
        return Reading(name, spelling, ColumnType(Units("time" if is_time_of_day else "duration", _MICROS)), pa.int64())
    if spelling == "boolean":
        return Reading(name, spelling, ColumnType(Units("boolean")), pa.int64())
    if spelling in DATES:
        column = ColumnType(_date_units(name, counts))
        return Reading(name, spelling, column, pa.int64(), notes, parse=parse, is_plain=counts.are_all_plain)
    if spelling in counts.long_keys:
        raise _long_key_error(name, counts.long_keys[spelling])
    notes += _unit_notes(name, counts.units)
    units, numeric = _number_type(counts, spelling)
    is_plain = counts.are_all_plain and spelling == "decimal-point"
    return Reading(name, spelling, ColumnType(units), numeric, notes, is_plain=is_plain)


def _choose_spelling(name: str, counts: SpellingCounts, allowed: list[str], semicolons: bool) -> tuple[str, list[str]]:
    """The first allowed spelling that fits every cell, and a note if it was preferred to a rival that fits too."""
    fitting = [spelling for spelling in allowed if spelling not in counts.misfits]
    if not fitting:
        raise _no_spelling_error(name, counts, allowed)
    spelling = fitting[0]
    if _RIVALS.get(spelling) not in fitting or not counts.cells["all"]:
        return spelling, []
    if spelling in DATES:
        # No such date fits `year-first`, so the misfit of that spelling serves as an example.
        raise _ambiguity_error(name, spelling, counts.misfits["year-first"])
    example = counts.examples.get("comma") or counts.examples.get("dot")
    if not example:  # whole numbers, which both spellings read alike
        return spelling, []
    if counts.cells["comma"] or counts.cells["unmarked"] or semicolons:
        raise _ambiguity_error(name, spelling, example)
    # Every cell is like 1.234, and nothing hints that the point separates thousands.
    note = f"The point in {example!r} was read as a decimal point; --parse decimal-comma reads it as thousands."
    return spelling, [note]


def _date_units(name: str, counts: SpellingCounts) -> Units:
    """Dates, or timestamps if any cell has a time of day. Raises `DataError` if only some cells have a zone."""
    cells = counts.cells
    if 0 < cells["zone"] < cells["all"]:
        raise DataError(
            f"column {name!r} mixes times with a zone, such as {counts.examples['zone']!r}, and times without; "
            "give all of them a zone, or none"
        )
    if not cells["colon"]:
        return Units("date")
    kind = "timestamp" if cells["zone"] else "timestamp_ntz"
    return Units(kind, _NANOS if cells["nanoseconds"] else _MICROS)


def _number_type(counts: SpellingCounts, spelling: str) -> tuple[Units, pa.DataType]:
    """The units and Arrow type of numbers: integers if possible, decimals if a double would lose digits, or floats."""
    whole_digits = counts.digits.get(f"{spelling} whole", 0)
    decimals = counts.digits.get(f"{spelling} part", 0)
    has_decimal_mark = counts.cells["dot" if spelling == "decimal-point" else "comma"]
    if not counts.cells["inexact"]:
        if not has_decimal_mark and whole_digits <= _INT64_DIGITS:
            return Units(), pa.int64()
        if decimals <= _MAX_DECIMAL_SCALE and DOUBLE_DIGITS < whole_digits + decimals <= MAX_DECIMAL_DIGITS:
            return Units("decimal", decimals), pa.decimal128(MAX_DECIMAL_DIGITS, decimals)
    return Units("float"), pa.float64()


def _unit_notes(name: str, examples: dict[str, str]) -> list[str]:
    """A note if the numbers have a currency or percent sign. Raises `DataError` if they have several.

    `examples` has a cell for each such unit, and under "" one without. A number may leave out its column's currency,
    but not a percent sign: 0.05 beside 5% may or may not mean the same.
    """
    with_unit = {unit: example for unit, example in examples.items() if unit}
    if len(with_unit) > 1 or ("%" in with_unit and "" in examples):
        conflicting = with_unit if len(with_unit) > 1 else examples
        first, second = list(conflicting.values())[:2]
        raise DataError(
            f"column {name!r} mixes units, as in {first!r} and {second!r}; convert them to one, or choose with --where"
        )
    return [f"Values such as {example!r} were read as the number that they show." for example in with_unit.values()]


def _no_spelling_error(name: str, counts: SpellingCounts, allowed: list[str]) -> DataError:
    """The error for a column that no spelling fits. It quotes a misfit of the spelling that fits the most cells."""
    nearest = max(allowed, key=lambda spelling: counts.cells[spelling])
    misfit = counts.misfits[nearest]
    if has_two_digit_year(misfit):
        problem = (
            "whose year has two digits; settle the century and the order, as in --parse years-from:1950,day-first"
            " (or month-first, or year-first)"
        )
    elif 2 * counts.cells[nearest] >= counts.cells["all"]:
        problem = f"which is not a {_noun_for(nearest)} like the others; {BAD_CELL_ADVICE}"
    else:
        problem = f"which is not a number, a date or a time; {_advice_for_text(misfit)}"
    return DataError(f"column {name!r} holds {misfit!r}, {problem}")


def _advice_for_text(cell: str) -> str:
    """What to do with a column of text like this cell, which may be an address, a hash or a label."""
    text = cell.strip().lower()
    if re.match(IPV4, text):
        return "to test addresses, use --parse ipv4"
    has_hex_letter = re.search("[a-fx]", text)  # digits and hyphens alone may be a phone number
    if has_hex_letter and re.match(hex_pattern(_SHORTEST_HASH), text):
        return "to test the digits of a hash or a UUID, use --parse hex"
    return f"{_LABEL_ADVICE}; to test another column for each label, give this one to --group-by"


def _long_key_error(name: str, example: str) -> DataError:
    return DataError(
        f"column {name!r} holds {example!r}, a whole number of over {MAX_DECIMAL_DIGITS} digits, which can be held"
        f" exactly only as a label; {_LABEL_ADVICE}; if it is a stray value, {BAD_CELL_ADVICE}"
    )


def _noun_for(spelling: str) -> str:
    if spelling in NUMBERS:
        return "number"
    if spelling in DATES:
        return "date"
    return "time" if spelling == "clock" else spelling


def _ambiguity_error(name: str, spelling: str, example: str) -> DataError:
    return DataError(
        f"column {name!r} is ambiguous: {example!r} and every other value can be read in two ways; "
        f"say which with --parse {spelling} or --parse {_RIVALS[spelling]}"
    )


class Strays(NamedTuple):
    """How well some distinct cells fit the spelling that suits the most rows."""

    spelling: str
    is_stray: Mask  # for each distinct cell
    fitting_rows: int
    fitting_cells: int
    padded_rows: int  # the fitting rows that have leading zeros, as codes do
    long_key_rows: int  # the stray rows that are whole numbers too long to be held exactly
    unit: str | None  # the currency or percent sign of most numbers that have one


def strays_among(
    cells: pa.Array, rows: Counts, spellings: Sequence[str], parse: str | None, usual_unit: str | None
) -> Strays:
    """Finds the best of the `spellings` for these distinct cells, and its strays. `rows` counts each cell.

    Besides the cells that do not match it, these are strays: numbers in another unit than `usual_unit`, or else than
    the commonest; timestamps that differ from the majority in having a zone; impossible dates and times; and whole
    numbers that are too long to be held exactly. The usual words for a missing value neither fit nor are strays.
    """
    text, units = normalised(cells, parse)
    is_filled = to_mask(text.is_valid())
    spelling, fits = _best_spelling(text, rows, spellings, is_filled)
    unit = None
    if spelling in NUMBERS and units is not None:
        units = units.fill_null("")
        unit = _commonest_unit(units, rows * fits)
        cell_units = np.asarray(units.to_numpy(zero_copy_only=False))
        may_omit_unit = unit != "%"  # a number may leave out its currency, but not a percent sign
        fits &= (cell_units == (usual_unit or unit)) | ((cell_units == "") & may_omit_unit)
    is_long_key = fits & are_long_keys(text, spelling) if spelling in NUMBERS else np.zeros(len(text), bool)
    fits &= ~is_long_key
    if spelling in DATES:
        has_zone = matches(text, SIGNS["zone"])
        most_have_zone = 2 * rows[fits & has_zone].sum() > rows[fits].sum()
        fits &= has_zone == most_have_zone
    if fits.any():
        fits[fits] = ~is_impossible_time(text.filter(pa.array(fits)), spelling)
    padded_rows = rows[fits & matches(text, SIGNS["padded"])].sum() if spelling in NUMBERS else 0
    return Strays(
        spelling,
        is_stray=is_filled & ~fits,
        fitting_rows=int(rows[fits].sum()),
        fitting_cells=int(fits.sum()),
        padded_rows=int(padded_rows),
        long_key_rows=int(rows[is_long_key].sum()),
        unit=unit,
    )


def _best_spelling(text: pa.Array, rows: Counts, spellings: Sequence[str], is_filled: Mask) -> tuple[str, Mask]:
    """The spelling that matches the most rows, and the cells that it matches. In a tie, the first wins."""
    best = spellings[0]
    best_matches = np.zeros(len(text), bool)
    for spelling in spellings:
        matched = matches(text, SPELLINGS[spelling])
        if rows[matched].sum() > rows[best_matches].sum():
            best, best_matches = spelling, matched
        if best_matches.any() and not np.any(is_filled & ~best_matches):  # no other can match more
            break
    return best, best_matches


def _commonest_unit(units: pa.Array, rows: Counts) -> str | None:
    """The currency or percent sign of the most rows, if any. A percent sign counts only if over half have it."""
    encoded = pc.dictionary_encode(units)
    rows_by_unit = dict(zip(encoded.dictionary.to_pylist(), np.bincount(encoded.indices.to_numpy(), rows), strict=True))

    def is_common_enough(unit: str) -> bool:
        return rows_by_unit[unit] > (rows.sum() / 2 if unit == "%" else 0)

    candidates = [unit for unit in rows_by_unit if unit and is_common_enough(unit)]
    return max(candidates, key=lambda unit: rows_by_unit[unit], default=None)


def matches(text: pa.Array, pattern: str) -> Mask:
    """Which cells the regular expression matches. A null does not."""
    return to_mask(pc.match_substring_regex(text, pattern))


def to_mask(flags: pa.Array) -> Mask:
    """Arrow's booleans as a writable numpy mask, in which null is false."""
    return np.array(flags.fill_null(False).to_numpy(zero_copy_only=False))

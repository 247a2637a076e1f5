"""Lenient type inference, for text that is nearly all numbers or dates.

The cells that are not of the column's type, such as `?` among numbers, are its *strays*. `profile` and `drift` count
them instead of failing on them. `strays_among` takes a column's distinct cells, and returns the spelling that fits the
most rows, with a mask of the strays.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.text.spelling_counts import SIGNS, SPELLINGS, normalised
from spark_histtest._columns.text.spellings import DATES, NUMBERS, are_long_keys, is_impossible_time
from spark_histtest._stats.arrays import Counts, Mask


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

"""Text that is nearly all numbers or dates. Its other cells are *strays*."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.text.inference import SIGNS, SPELLINGS, normalised, unreal
from spark_histtest._columns.text.spellings import DATES, NUMBERS
from spark_histtest._stats.arrays import Counts, Mask


class Strays(NamedTuple):
    """Of some distinct cells, under the spelling that fits the most rows."""

    spelling: str
    is_stray: Mask
    fitting_rows: int
    fitting_cells: int
    padded_rows: int  # of those that fit: with leading zeros, as codes have
    unit: str | None  # the currency or percent sign of most numbers that have one


def strays_among(
    cells: pa.Array, rows: Counts, spellings: Sequence[str], parse: str | None, usual_unit: str | None
) -> Strays:
    """`cells` are distinct. Words for a missing value neither fit nor stray. Of equal spellings, the first wins.

    Numbers with another sign than the `usual_unit`, or than most have, are strays.
    """
    text, units = normalised(cells, parse)
    is_filled = _mask(text.is_valid())
    best, fits = spellings[0], np.zeros(len(cells), bool)
    for spelling in spellings:
        found = _matches(text, SPELLINGS[spelling])
        if rows[found].sum() > rows[fits].sum():
            best, fits = spelling, found
        if fits.any() and not np.any(is_filled & ~fits):
            break
    unit = None
    if best in NUMBERS and units is not None:
        signs = np.asarray(units.fill_null("").to_numpy(zero_copy_only=False))
        unit = _commonest_unit(units.fill_null(""), rows * fits)
        due = usual_unit or unit
        fits &= (signs == due) | (
            (signs == "") & (unit != "%")
        )  # a number may leave out a currency, but no percent sign
    if best in DATES:
        has_zone = _matches(text, SIGNS["zone"])
        fits &= has_zone == (2 * rows[fits & has_zone].sum() > rows[fits].sum())
    if fits.any():
        fits[fits] = ~unreal(text.filter(pa.array(fits)), best)
    padded = rows[fits & _matches(text, SIGNS["padded"])].sum() if best in NUMBERS else 0
    return Strays(best, is_filled & ~fits, int(rows[fits].sum()), int(fits.sum()), int(padded), unit)


def _commonest_unit(units: pa.Array, rows: Counts) -> str | None:
    """A percent sign counts only if most rows have it."""
    coded = pc.dictionary_encode(units)
    by_unit = dict(zip(coded.dictionary.to_pylist(), np.bincount(coded.indices.to_numpy(), rows), strict=True))
    signs = [unit for unit, count in by_unit.items() if unit and count > (rows.sum() / 2 if unit == "%" else 0)]
    return max(signs, key=lambda unit: by_unit[unit], default=None)


def _matches(text: pa.Array, pattern: str) -> Mask:
    return _mask(pc.match_substring_regex(text, pattern))


def _mask(flags: pa.Array) -> Mask:
    return np.array(flags.fill_null(False).to_numpy(zero_copy_only=False))

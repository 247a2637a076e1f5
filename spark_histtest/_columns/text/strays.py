"""Text that is nearly all numbers or dates. Its other cells are *strays*."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.text.spellings import DATES, NUMBERS
from spark_histtest._columns.text.survey import SIGNS, SPELLINGS, normalised, unreal
from spark_histtest._stats.arrays import Counts, Mask


class Strays(NamedTuple):
    """Of some distinct cells, under the spelling that fits the most rows."""

    spelling: str
    is_stray: Mask
    fitting_rows: int
    fitting_cells: int
    padded_rows: int  # of those that fit: with leading zeros, as codes have


def strays_among(cells: pa.Array, rows: Counts, spellings: Sequence[str], parse: str | None) -> Strays:
    """`cells` are distinct. Words for a missing value neither fit nor stray. Of equal spellings, the first wins."""
    text, units = normalised(cells, parse)
    is_filled = _mask(text.is_valid())
    best, fits = spellings[0], np.zeros(len(cells), bool)
    for spelling in spellings:
        found = _matches(text, SPELLINGS[spelling])
        if rows[found].sum() > rows[fits].sum():
            best, fits = spelling, found
        if 2 * rows[fits].sum() > rows[is_filled].sum() and not np.any(is_filled & ~fits):
            break
    if best in NUMBERS and units is not None:
        fits &= _has_usual_unit(units, rows * fits)
    if best in DATES:
        has_zone = _matches(text, SIGNS["zone"])
        fits &= has_zone == (2 * rows[fits & has_zone].sum() > rows[fits].sum())
    if fits.any():
        fits[fits] = ~unreal(text.filter(pa.array(fits)), best)
    padded = rows[fits & _matches(text, SIGNS["padded"])].sum() if best in NUMBERS else 0
    return Strays(best, is_filled & ~fits, int(rows[fits].sum()), int(fits.sum()), int(padded))


def _has_usual_unit(units: pa.Array, rows: Counts) -> Mask:
    """A number may leave out its column's currency, but not its percent sign."""
    coded = pc.dictionary_encode(units.fill_null(""))
    names, codes = np.array(coded.dictionary.to_pylist(), object), coded.indices.to_numpy()
    by_unit = np.bincount(codes, rows, len(names))
    if names[by_unit.argmax()] == "%":
        return np.asarray(names == "%")[codes]
    currency = np.argmax(by_unit * (names != "") * (names != "%"))
    return np.asarray((names != "%") & ((names == "") | (names == names[currency])))[codes]


def _matches(text: pa.Array, pattern: str) -> Mask:
    return _mask(pc.match_substring_regex(text, pattern))


def _mask(flags: pa.Array) -> Mask:
    return np.array(flags.fill_null(False).to_numpy(zero_copy_only=False))

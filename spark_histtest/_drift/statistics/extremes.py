"""The cells that hold a column's least and greatest value, in each group.

How text is to be read is decided only later, on the sample. So for text, the extreme cells are kept for each
*notation* that could be chosen. They are then read together with the sample.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.converter import without_words
from spark_histtest._columns.mapping import numeric_values
from spark_histtest._columns.missing import is_value
from spark_histtest._columns.text.durations import microseconds
from spark_histtest._columns.text.inference import SIGNS, SPELLINGS, allowed_spellings, normalised
from spark_histtest._columns.text.spellings import DATES, NUMBERS, clock_readings, moments, plain_numbers
from spark_histtest._columns.units import Units
from spark_histtest._stats.arrays import Indices, Mask, Values
from spark_histtest._stats.sampling.tally import split_by_group

PILOT_CELLS = 200  # of a batch, which tell what spellings are worth trying on all of it
ORDERED_SPELLINGS = frozenset(SPELLINGS) - {"boolean"}
_FLOAT = ColumnType(Units("float"))


class Cell(NamedTuple):
    group: int
    content: Any  # text, or a value in numeric form


class _Notation(NamedTuple):
    """Cells that differ in any of these are not read as one column."""

    spelling: str | None = None  # None for a column that has a type
    mark: str = ""  # a number's currency or percent sign; for a time, whether it has a zone


class _End(NamedTuple):
    number: Any  # exact, and comparable with the others of its notation
    cell: Any  # as the column holds it


class _Numbers(NamedTuple):
    """What some cells stand for."""

    rough: Values  # floats, or exact whole numbers
    exact: Callable[[Indices], Sequence[Any]]  # of a few rows, whose rough numbers are equal
    is_usable: Mask  # finite, real, and not declared missing


class Extremes:
    def __init__(self) -> None:
        self._ends: dict[tuple[int, _Notation], tuple[_End, _End]] = {}  # by group
        self.untried: set[str] = set()  # spellings under which some cells were not read, so that their ends are unknown

    def add_values(self, values: pa.Array, group: Indices | None) -> None:
        """In numeric form, and all usable."""
        numbers = numeric_values(values)
        for number, rows in split_by_group(group) if len(values) else ():
            own = numbers[rows]
            places = [int(at if isinstance(rows, slice) else rows[at]) for at in (own.argmin(), own.argmax())]
            low, high = (values[at].as_py() for at in places)
            self._widen((number, _Notation()), _End(low, low), _End(high, high))

    def add_text(self, cells: pa.Array, group: Indices | None, parse: str | None, missing: Sequence[str]) -> None:
        """The cells have no nulls."""
        spellings = self._worth_trying(cells, parse)
        if not spellings:
            return
        text, units = normalised(without_words(cells, tuple(missing)), parse)
        for spelling in spellings:
            for mark, rows in _by_mark(text, units, spelling):
                own_group = None if group is None else group[rows]
                numbers = _numbers(_taken(text, rows), spelling, missing)
                self._add_numbers(_Notation(spelling, mark), _taken(cells, rows), numbers, own_group)

    def merge(self, other: Extremes) -> None:
        self.untried |= other.untried
        for key, (low, high) in other._ends.items():
            self._widen(key, low, high)

    def cells(self) -> list[Cell]:
        return sorted({Cell(number, end.cell) for (number, _), ends in self._ends.items() for end in ends})

    def _widen(self, key: tuple[int, _Notation], low: _End, high: _End) -> None:
        old_low, old_high = self._ends.get(key, (low, high))
        self._ends[key] = min(old_low, low), max(old_high, high)

    def _worth_trying(self, cells: pa.Array, parse: str | None) -> list[str]:
        """To read all the cells in every spelling would cost many times the scan, and most of all for free text."""
        fitting = fitting_cells(cells, parse)
        if len(cells) <= PILOT_CELLS:
            return [each for each in fitting if fitting[each]]
        best = [each for each in fitting if fitting[each] == max(fitting.values()) > 0]
        self.untried |= set(fitting) - set(best)
        return best

    def _add_numbers(self, notation: _Notation, cells: pa.Array, numbers: _Numbers, group: Indices | None) -> None:
        usable = np.flatnonzero(numbers.is_usable)
        for number, among in split_by_group(None if group is None else group[usable]) if len(usable) else ():
            rows = usable[among]
            rough, ends = numbers.rough[rows], []
            for choose, rough_end in ((min, rough.min()), (max, rough.max())):
                tied = rows[rough == rough_end]
                exact, row = choose(zip(numbers.exact(tied), tied.tolist(), strict=True))
                ends.append(_End(exact, cells[row].as_py()))
            self._widen((number, notation), *ends)


def fitting_cells(cells: pa.Array, parse: str | None) -> dict[str, int]:
    """For each spelling of ordered values, how many of a few evenly spread cells fit it."""
    places = np.linspace(0, len(cells) - 1, min(len(cells), PILOT_CELLS)).round().astype(np.intp)
    pilot = normalised(cells.take(places), parse)[0]
    spellings = (each for each in allowed_spellings(parse) if each in ORDERED_SPELLINGS)
    return {each: int(_matches(pilot, SPELLINGS[each]).sum()) for each in spellings}


def _by_mark(text: pa.Array, units: pa.Array | None, spelling: str) -> Iterator[tuple[str, Indices]]:
    """The rows that fit the spelling."""
    rows = np.flatnonzero(_matches(text, SPELLINGS[spelling]))
    if spelling in DATES:
        has_zone = _matches(text, SIGNS["zone"])[rows]
        yield from (("", rows[~has_zone]), ("zone", rows[has_zone]))
    elif spelling in NUMBERS and units is not None:
        coded = pc.dictionary_encode(units.take(rows).fill_null(""))
        for code, among in split_by_group(coded.indices.to_numpy()):
            yield coded.dictionary[code].as_py(), rows[among]
    else:
        yield "", rows


def _numbers(text: pa.Array, spelling: str, missing: Sequence[str]) -> _Numbers:
    """Of cells that all fit the spelling."""
    if spelling in NUMBERS:
        plain = plain_numbers(text, spelling)
        floats = plain.cast(pa.float64())
        is_usable = np.isfinite(floats.to_numpy()) & ~is_value(floats, _FLOAT, missing)
        return _Numbers(floats.to_numpy(), lambda rows: list(map(Decimal, plain.take(rows).to_pylist())), is_usable)
    nanos, is_unreal = np.zeros(len(text), np.int64), np.zeros(len(text), bool)  # beyond the whole microseconds
    if not len(text):
        micros = nanos
    elif spelling in DATES:
        seconds, in_second, is_unreal = moments(text, spelling)
        micros, nanos = seconds * 10**6 + in_second // 1000, in_second % 1000
    elif spelling == "clock":
        micros, is_unreal = clock_readings(text)
    else:
        micros = microseconds(text)
    kind = ColumnType(Units("timestamp" if spelling in DATES else "duration", 6))
    is_usable = ~is_unreal & ~is_value(pa.array(micros), kind, missing)
    return _Numbers(micros, lambda rows: list(zip(micros[rows].tolist(), nanos[rows].tolist(), strict=True)), is_usable)


def _taken(cells: pa.Array, rows: Indices) -> pa.Array:
    return cells if len(rows) == len(cells) else cells.take(rows)


def _matches(text: pa.Array, pattern: str) -> Mask:
    return np.asarray(pc.match_substring_regex(text, pattern).fill_null(False).to_numpy(zero_copy_only=False))

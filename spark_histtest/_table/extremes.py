"""Finds the cells that hold a column's least and greatest value in each group, from all the rows, batch by batch.

For a column with a type, those are the minimum and the maximum. How text is to be parsed is decided only later, on the
sample. So for text, the two extreme cells are kept for each *notation* that could be chosen, such as numbers with a
decimal comma. They are later parsed together with the sample.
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
from spark_histtest._columns.text.inference import allowed_spellings, matches
from spark_histtest._columns.text.spelling_counts import SIGNS, SPELLINGS, microseconds, normalised
from spark_histtest._columns.text.spellings import DATES, NUMBERS, are_long_keys, clock_readings, moments, plain_numbers
from spark_histtest._columns.units import Units
from spark_histtest._stats.arrays import Indices, Mask, Values
from spark_histtest._stats.sampling.tally import split_by_group

PILOT_CELLS = 200  # this many cells of a batch tell which spellings are worth trying on all of it
ORDERED_SPELLINGS = frozenset(SPELLINGS) - {"boolean"}
_FLOAT = ColumnType(Units("float"))
_MICROSECOND_SCALE = 6  # decimal places of a second


class Cell(NamedTuple):
    """A cell that may hold the least or the greatest value of its group."""

    group: int
    content: Any  # text, or a value in numeric form


class _Notation(NamedTuple):
    """One way to write values. Cells in different notations are never parsed as one column."""

    spelling: str | None = None  # None for a column that has a type
    mark: str = ""  # a number's currency or percent sign; for a time, whether it has a zone


class _CandidateEnd(NamedTuple):
    """An extreme cell so far. Candidates of one notation compare by their values."""

    value: Any  # exact
    cell: Any  # as the column holds it


class _ParsedCells(NamedTuple):
    """The values of some cells of text. Exact values are slow, and are computed only to break ties."""

    rough: Values  # floats, or whole microseconds
    exact: Callable[[Indices], Sequence[Any]]  # gives the exact values of a few rows
    is_usable: Mask  # finite, a time that exists, and not declared missing


class Extremes:
    """The least and the greatest cell so far, for each group and notation."""

    def __init__(self) -> None:
        self._ends: dict[tuple[int, _Notation], tuple[_CandidateEnd, _CandidateEnd]] = {}
        self.untried: set[str] = set()  # spellings under which some cells were not parsed, so their ends are unknown

    def add_values(self, values: pa.Array, group: Indices | None) -> None:
        """Takes in a batch of values in numeric form, none of which is missing."""
        numbers = numeric_values(values)
        if not len(values):
            return
        for group_number, rows in split_by_group(group):
            in_group = numbers[rows]
            places = [in_group.argmin(), in_group.argmax()]
            if not isinstance(rows, slice):
                places = [rows[place] for place in places]
            low, high = (values[int(place)].as_py() for place in places)
            self._widen((group_number, _Notation()), _CandidateEnd(low, low), _CandidateEnd(high, high))

    def add_text(self, cells: pa.Array, group: Indices | None, parse: str | None, missing: Sequence[str]) -> None:
        """Takes in a batch of text without nulls, and parses it in each spelling that is likely to be chosen."""
        spellings = self._choose_spellings(cells, parse)
        if not spellings:
            return
        text, units = normalised(without_words(cells, tuple(missing)), parse)
        for spelling in spellings:
            parsed_cells = _parsed_numbers if spelling in NUMBERS else _parsed_times
            for mark, rows in _rows_by_mark(text, units, spelling):
                parsed = parsed_cells(_take(text, rows), spelling, missing)
                group_of_rows = None if group is None else group[rows]
                self._add_parsed(_Notation(spelling, mark), _take(cells, rows), parsed, group_of_rows)

    def merge(self, other: Extremes) -> None:
        """Takes in the extremes of another part of the table."""
        self.untried |= other.untried
        for key, (low, high) in other._ends.items():
            self._widen(key, low, high)

    def cells(self) -> list[Cell]:
        """The extreme cells of all groups and notations, sorted, and each only once."""
        cells: set[Cell] = set()
        for (group_number, _), (low, high) in self._ends.items():
            cells |= {Cell(group_number, low.cell), Cell(group_number, high.cell)}
        return sorted(cells)

    def _widen(self, key: tuple[int, _Notation], low: _CandidateEnd, high: _CandidateEnd) -> None:
        old_low, old_high = self._ends.get(key, (low, high))
        self._ends[key] = min(old_low, low), max(old_high, high)

    def _choose_spellings(self, cells: pa.Array, parse: str | None) -> list[str]:
        """The spellings that fit most cells of a pilot sample. The others are recorded as `untried`.

        To parse all the cells in every spelling would cost many times the scan, and most of all for free text.
        """
        matches = fitting_cells(cells, parse)
        possible = [spelling for spelling, count in matches.items() if count]
        if len(cells) <= PILOT_CELLS:
            return possible
        best = [spelling for spelling in possible if matches[spelling] == max(matches.values())]
        self.untried |= set(matches) - set(best)
        return best

    def _add_parsed(self, notation: _Notation, cells: pa.Array, parsed: _ParsedCells, group: Indices | None) -> None:
        usable = np.flatnonzero(parsed.is_usable)
        if not len(usable):
            return
        for group_number, places in split_by_group(None if group is None else group[usable]):
            rows = usable[places]
            rough = parsed.rough[rows]
            low = _break_tie(min, rows[rough == rough.min()], parsed, cells)
            high = _break_tie(max, rows[rough == rough.max()], parsed, cells)
            self._widen((group_number, notation), low, high)


def _break_tie(choose: Callable[..., Any], tied_rows: Indices, parsed: _ParsedCells, cells: pa.Array) -> _CandidateEnd:
    """Of rows with the same rough value, the one whose exact value `choose` picks, which is `min` or `max`."""
    value, row = choose(zip(parsed.exact(tied_rows), tied_rows.tolist(), strict=True))
    return _CandidateEnd(value, cells[row].as_py())


def fitting_cells(cells: pa.Array, parse: str | None) -> dict[str, int]:
    """For each spelling of ordered values, how many cells of an evenly spread pilot sample fit it."""
    places = np.linspace(0, len(cells) - 1, min(len(cells), PILOT_CELLS)).round().astype(np.intp)
    pilot, _ = normalised(cells.take(places), parse)
    spellings = (spelling for spelling in allowed_spellings(parse) if spelling in ORDERED_SPELLINGS)
    return {spelling: int(matches(pilot, SPELLINGS[spelling]).sum()) for spelling in spellings}


def _rows_by_mark(text: pa.Array, units: pa.Array | None, spelling: str) -> Iterator[tuple[str, Indices]]:
    """The rows that fit the spelling, split by the `mark` of their notation."""
    rows = np.flatnonzero(matches(text, SPELLINGS[spelling]))
    if spelling in DATES:
        has_zone = matches(text, SIGNS["zone"])[rows]
        yield "", rows[~has_zone]
        yield "zone", rows[has_zone]
    elif spelling in NUMBERS and units is not None:
        encoded = pc.dictionary_encode(units.take(rows).fill_null(""))
        for code, places in split_by_group(encoded.indices.to_numpy()):
            yield encoded.dictionary[code].as_py(), rows[places]
    else:
        yield "", rows


def _parsed_numbers(text: pa.Array, spelling: str, missing: Sequence[str]) -> _ParsedCells:
    plain = plain_numbers(text, spelling)
    floats = plain.cast(pa.float64())
    is_usable = np.isfinite(floats.to_numpy()) & ~is_value(floats, _FLOAT, missing) & ~are_long_keys(text, spelling)

    def exact(rows: Indices) -> list[Decimal]:
        return list(map(Decimal, plain.take(rows).to_pylist()))

    return _ParsedCells(floats.to_numpy(), exact, is_usable)


def _parsed_times(text: pa.Array, spelling: str, missing: Sequence[str]) -> _ParsedCells:
    """Dates, timestamps, times of day or durations, in microseconds. Further nanoseconds break ties."""
    extra_nanos = np.zeros(len(text), np.int64)
    is_impossible = np.zeros(len(text), bool)  # such as 30 February
    if not len(text):
        micros = np.zeros(0, np.int64)
    elif spelling in DATES:
        seconds, nanos, is_impossible = moments(text, spelling)
        micros = seconds * 10**_MICROSECOND_SCALE + nanos // 1000
        extra_nanos = nanos % 1000
    elif spelling == "clock":
        micros, is_impossible = clock_readings(text)
    else:
        micros = microseconds(text)
    kind = ColumnType(Units("timestamp" if spelling in DATES else "duration", _MICROSECOND_SCALE))
    is_usable = ~is_impossible & ~is_value(pa.array(micros), kind, missing)

    def exact(rows: Indices) -> list[tuple[int, int]]:
        return list(zip(micros[rows].tolist(), extra_nanos[rows].tolist(), strict=True))

    return _ParsedCells(micros, exact, is_usable)


def _take(cells: pa.Array, rows: Indices) -> pa.Array:
    """The cells at these rising row numbers, without a copy if those are all."""
    return cells if len(rows) == len(cells) else cells.take(rows)

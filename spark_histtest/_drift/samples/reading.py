"""What a sampled column holds: its type, its values, and its stray cells. docs/inputs.md states the rule.

A type that is guessed from one sample may differ from the next one's. So text is guessed at on one side only, and the
other side is read in its terms.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import TEXT, ColumnType, Medium
from spark_histtest._columns.converter import Converter, without_words
from spark_histtest._columns.mapping import numeric_values
from spark_histtest._columns.missing import blanked, is_value, is_word
from spark_histtest._columns.names import Path, name_of
from spark_histtest._columns.statistics import Cells
from spark_histtest._columns.text.inference import SpellingCounts, allowed_spellings, choose_reading
from spark_histtest._columns.text.parse import parse_options
from spark_histtest._columns.text.spellings import MISSING_WORDS
from spark_histtest._columns.text.strays import Strays, strays_among
from spark_histtest._drift.samples.common_type import JSON_DECIMALS, family, spellings_of
from spark_histtest._drift.samples.scope import Scope
from spark_histtest._drift.samples.whole_table import SampledColumn, WholeTable
from spark_histtest._errors import DataError
from spark_histtest._stats.arrays import Floats, Mask

_NEARLY_ALL = 0.9  # of the filled rows must be of one type, for the column to be of it,
_MOST_CELLS = 0.5  # and this share of its distinct cells: "0", "A", "B" and "C" are labels, however frequent "0" is
_CODES = 0.005  # of the rows: with leading zeros in so many, digits are codes
_MANY_NUMBERS = 50  # distinct ones with decimals, among strings: fewer may be the names of versions
_PILOT_CELLS = 200  # rows that tell quickly if text is free text
_TEXT_ERROR = 1e-14  # relative, of a double that was written with 15 digits
_SHORT_DIGITS = 8  # a number with no more, such as 0.125, may be a float32 by chance
TRUTHS = {"True": "true", "TRUE": "true", "False": "false", "FALSE": "false"}


@dataclass(frozen=True)
class Terms:
    """What the other side of a comparison holds in a column."""

    types: Sequence[ColumnType] = ()  # the latest last; none if nothing is known
    spelling: str | None = None  # of its text
    unit: str | None = None  # the currency or percent sign of its numbers
    may_spell_values: bool = False  # whether its labels could be numbers or dates
    from_cells: bool = False  # whether it has lost empty labels, and the spaces around labels
    kept_words: Sequence[str] = MISSING_WORDS  # of those for no value, the ones that it may hold as labels
    held_words: Sequence[str] = ()  # and the ones that it does


class Holding(NamedTuple):
    """How a table holds one column."""

    type: ColumnType | None  # None for text
    medium: Medium
    semicolons: bool
    padded: tuple[str, ...] = ()  # the names of its folders that have leading zeros

    @classmethod
    def of(cls, table: WholeTable, path: Path) -> Holding:
        return cls(table.types[path], table.medium, table.semicolons, table.padded.get(path, ()))


@dataclass(frozen=True)
class Origin:
    """How a column came to have its type."""

    medium: Medium = Medium.TYPED
    spelling: str | None = None  # if it was read from text
    unit: str | None = None  # the currency or percent sign of most of its numbers
    stored_as: ColumnType | None = None  # if the table has a type for it, and that is another
    doubt: str | None = None  # why text that looks like values could not be read so
    notes: tuple[str, ...] = ()
    is_of_format_1: bool = False  # which hashed a long label with the spaces around it


@dataclass(frozen=True, eq=False)
class ReadColumn:
    type: ColumnType
    cells: Cells  # numeric, or labels. Stray cells are null here.
    origin: Origin
    strays: pa.Array | None = None  # their text, in the rows that have one
    extremes: Cells | None = None  # those of the column's statistics, read in the same way


def read_column(holding: Holding, column: SampledColumn, scope: Scope, terms: Terms) -> ReadColumn:
    """The column's extreme cells are read with the sample, so that its type holds them too."""
    if column.statistics is None:
        return _read(holding, column, scope, terms)
    extremes = pa.array([cell.content for cell in column.statistics.extremes], column.values.type)
    read = _read(holding, replace(column, values=pa.concat_arrays([column.values, extremes])), scope, terms)

    def cells(rows: slice) -> Cells:
        return Cells(read.cells.numeric[rows], None if read.cells.missing is None else read.cells.missing[rows])

    sampled = len(column.values)
    strays = None if read.strays is None else read.strays[:sampled]
    return replace(read, cells=cells(slice(sampled)), strays=strays, extremes=cells(slice(sampled, None)))


def _read(holding: Holding, column: SampledColumn, scope: Scope, terms: Terms) -> ReadColumn:
    read = _as_stored(holding, column, scope, terms)
    if read.type.is_float and read.type.float_bits == 64 and _were_float32(read.cells.numeric, holding.medium):
        return replace(read, type=replace(read.type, float_bits=32))
    return read


def _were_float32(doubles: pa.Array, medium: Medium) -> bool:
    """Whether they were widened, which turns 0.1 into 0.10000000149. Text may have cut the last digits off since."""

    def are_near(a: Floats, b: Floats) -> Mask:
        return np.abs(a - b) <= np.maximum(
            _TEXT_ERROR * np.abs(a), 0.6 * 10.0**-JSON_DECIMALS * (medium is Medium.JSON)
        )

    for rows in (_PILOT_CELLS, len(doubles)):
        values = numeric_values(doubles[:rows].drop_null())
        values = values[np.isfinite(values)]
        with np.errstate(over="ignore"):
            if not are_near(values, values.astype(np.float32).astype(float)).all():
                return False
    fractions = np.unique(values[values % 1 != 0])
    some = fractions[:: len(fractions) // _PILOT_CELLS + 1]
    is_short = np.array([float(f"{each:.{_SHORT_DIGITS}g}") == each for each in some], bool)
    return bool(np.any(~is_short & ~are_near(some, some.astype(np.float32).astype(str).astype(float))))


def _as_stored(holding: Holding, column: SampledColumn, scope: Scope, terms: Terms) -> ReadColumn:
    kind = holding.type
    if kind is None:
        return _Text(holding, column, scope, terms).read()
    declared = is_value(column.values, kind, scope.missing) if scope.missing else None
    values = column.values if declared is None else blanked(column.values, declared)
    if set(terms.types) == {TEXT} and (terms.may_spell_values or holding.padded):
        labels = _as_labels(values, kind, holding.padded)
        return ReadColumn(
            TEXT, Cells(labels, declared), Origin(holding.medium, stored_as=None if holding.padded else kind)
        )
    return ReadColumn(kind, Cells(values, declared), Origin(holding.medium))


def _as_labels(values: pa.Array, kind: ColumnType, padded: Sequence[str]) -> pa.Array:
    """Against codes, a folder such as `store=007` is the code that it spells."""
    distinct = pc.unique(values).drop_null()
    if kind.is_float:
        floats = numeric_values(distinct).astype(f"float{kind.float_bits}")
        texts = [str(each).removesuffix(".0") if np.isfinite(each) else None for each in floats]
    else:
        codes = {int(name): name for name in padded}
        texts = [codes.get(key) or kind.units.text(key) for key in numeric_values(distinct).tolist()]
    return pa.array(texts, pa.large_string()).take(pc.index_in(values, distinct))


class _Text:
    def __init__(self, holding: Holding, column: SampledColumn, scope: Scope, terms: Terms) -> None:
        self._holding, self._name, self._scope, self._terms = holding, name_of(column.path), scope, terms
        self._parse = scope.text_parse
        self._raw, self._filled = column.values, without_words(column.values, scope.missing)

    def read(self) -> ReadColumn:
        try:
            return self._as_values_if_any() or self._as_labels()
        except DataError as error:
            labels = self._as_labels()
            return replace(labels, origin=replace(labels.origin, doubt=str(error)))

    def _as_values_if_any(self) -> ReadColumn | None:
        families = set(map(family, self._terms.types))
        if families == {"text"}:
            return None
        if len(families) > 1:  # pooled profiles disagree, and today's own type chooses among them
            own = self._guessed()
            if family(own.type if own else TEXT) in families:
                return own
        typed = [kind for kind in self._terms.types if kind != TEXT]
        return (self._expected(typed[-1]) if typed else None) or self._guessed()

    def _expected(self, kind: ColumnType) -> ReadColumn | None:
        """As that kind of value, if any cell is one. The other side's spelling settles what the cells leave open."""
        allowed, usual = (
            [each for each in allowed_spellings(self._parse) if each in spellings_of(kind)],
            self._terms.spelling,
        )
        strays, is_stray = self._strays([usual] if usual in allowed else allowed, self._filled)
        if usual in allowed and is_stray.sum() > (1 - _NEARLY_ALL) * strays.fitting_rows:
            strays, is_stray = self._strays(sorted(allowed, key=lambda each: each != usual), self._filled)
        if not (strays.fitting_rows or strays.unit):
            return None
        is_settled = strays.spelling == usual and usual not in parse_options(self._parse)
        return self._as_values(
            strays, is_stray, ",".join(filter(None, [self._parse, usual])) if is_settled else self._parse
        )

    def _guessed(self) -> ReadColumn | None:
        allowed, filled = allowed_spellings(self._parse), self._filled.drop_null()
        pilot, _ = self._strays(allowed, filled.take(np.arange(0, len(filled), len(filled) // _PILOT_CELLS + 1)))
        if pilot.is_stray.sum() > 2 * pilot.fitting_cells + 2:
            return None
        strays, is_stray = self._strays(allowed, self._filled)
        stray_cells, filled_rows = strays.is_stray.sum(), strays.fitting_rows + is_stray.sum()
        is_nearly_all = strays.fitting_rows >= _NEARLY_ALL * filled_rows > 0
        if not is_nearly_all or stray_cells > _MOST_CELLS * (stray_cells + strays.fitting_cells) > 1:
            return None
        if strays.padded_rows > _CODES * filled_rows:
            return None
        found = self._as_values(strays, is_stray, self._parse)
        # Where a table has types of its own, digits were stored as text on purpose, unless some stray cell forced it.
        is_measured = found.type.is_float and (strays.fitting_cells >= _MANY_NUMBERS or strays.unit)
        is_on_purpose = self._holding.medium is Medium.TYPED and not (
            stray_cells or is_measured or found.type.units.is_time
        )
        return None if is_on_purpose else found

    def _strays(self, allowed: Sequence[str], cells: pa.Array) -> tuple[Strays, Mask]:
        """Also which rows are strays."""
        coded = pc.dictionary_encode(cells)
        codes = coded.indices.fill_null(len(coded.dictionary)).to_numpy()
        rows = np.bincount(codes, minlength=len(coded.dictionary) + 1)[:-1]
        strays = strays_among(coded.dictionary, rows, allowed, self._parse, self._terms.unit)
        return strays, np.append(strays.is_stray, False)[codes]

    def _as_values(self, strays: Strays, is_stray: Mask, parse: str | None) -> ReadColumn:
        spelling_counts, medium = SpellingCounts.of(blanked(self._filled, is_stray), parse), self._holding.medium
        reading = choose_reading(self._name, parse, lambda: spelling_counts, self._holding.semicolons)
        cells = Converter(reading.column, reading, self._scope.missing)(blanked(self._raw, is_stray))
        stored_as = TEXT if medium is Medium.TYPED else None
        origin = Origin(medium, reading.spelling, strays.unit, stored_as, notes=tuple(reading.notes))
        return ReadColumn(reading.column, cells, origin, blanked(self._raw, ~is_stray) if is_stray.any() else None)

    def _as_labels(self) -> ReadColumn:
        medium, terms, coded = self._holding.medium, self._terms, pc.dictionary_encode(self._filled)
        labels, notes = coded.dictionary, []
        if medium is not Medium.CELLS and terms.from_cells:
            labels = pc.utf8_trim_whitespace(labels)
            is_empty = _mask(pc.equal(labels, ""))
            notes = [LOST_IN_CELLS] if is_empty.any() or not labels.equals(coded.dictionary) else []
            labels = blanked(labels, is_empty)
        kept = terms.held_words if medium is Medium.CELLS else terms.kept_words
        words = [] if self._scope.keep_na else [word for word in MISSING_WORDS if word and word not in kept]
        if words and (is_blank := _mask(pc.is_in(pc.ascii_lower(labels), pa.array(words, labels.type)))).any():
            quoted = ", ".join(map(repr, sorted(labels.filter(pa.array(is_blank)).to_pylist())))
            notes.append(f"{quoted} was read as missing. If it is a label, pass --keep-na, to `profile` too.")
            labels = blanked(labels, is_blank)
        truths = pa.array(TRUTHS.values(), labels.type).take(pc.index_in(labels, pa.array(TRUTHS, labels.type)))
        declared = is_word(self._raw, self._scope.missing) if self._scope.missing else None
        cells = Cells(pc.coalesce(truths, labels).take(coded.indices), declared)
        return ReadColumn(TEXT, cells, Origin(medium, notes=tuple(notes)))


LOST_IN_CELLS = "CSV keeps neither empty labels nor the spaces around a label, so both sides were read without them."


def _mask(flags: pa.Array) -> Mask:
    return np.asarray(flags.fill_null(False).to_numpy(zero_copy_only=False))

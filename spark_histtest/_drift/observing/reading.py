"""What a sampled column holds: its type, its values, and its stray cells.

A type that is guessed from one sample may differ from the next one's. So only a baseline's text is guessed at, and
today's is read in the baseline's terms.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import TEXT, ColumnType
from spark_histtest._columns.converter import Converter, without_words
from spark_histtest._columns.mapping import numeric_values
from spark_histtest._columns.missing import blanked, is_value, is_word
from spark_histtest._columns.names import name_of
from spark_histtest._columns.overview import Cells
from spark_histtest._columns.text import spellings
from spark_histtest._columns.text.parse import choices, is_code
from spark_histtest._columns.text.strays import Strays, strays_among
from spark_histtest._columns.text.survey import Reading, Survey, allowed_spellings, choose_reading
from spark_histtest._drift.observing.common_type import family, spellings_of
from spark_histtest._drift.observing.whole_table import SampledColumn, WholeTable
from spark_histtest._errors import DataError
from spark_histtest._stats.arrays import Mask

_NEARLY_ALL = 0.9  # of the filled rows must be of one type, for the column to be of it,
_MOST_CELLS = 0.5  # and this share of its distinct cells: "0", "A", "B" and "C" are labels, however frequent "0" is
_CODES = 0.005  # of the rows: with leading zeros in so many, digits are codes
_GLANCE = 200  # rows that tell quickly if text is free text


@dataclass(frozen=True)
class Terms:
    """What the other side of a comparison holds in a column."""

    types: Sequence[ColumnType] = ()  # the latest last; none if nothing is known
    spelling: str | None = None  # of its text
    may_spell_values: bool = False  # whether its labels could be numbers or dates


@dataclass(frozen=True, eq=False)
class ReadColumn:
    type: ColumnType
    cells: Cells  # numeric, or labels. Stray cells are null here.
    strays: pa.Array | None = None  # their text, in the rows that have one
    spelling: str | None = None  # if it was read from text
    stored_as: ColumnType | None = None  # if the table has a type for it, and that is another
    doubt: str | None = None  # why text that looks like values could not be read so
    notes: Sequence[str] = field(default_factory=tuple)


def read_column(
    table: WholeTable, column: SampledColumn, missing: tuple[str, ...], parse: str | None, terms: Terms
) -> ReadColumn:
    kind = table.types[column.path]
    if kind is None:
        return _Text(table, column, missing, None if is_code(parse) else parse).read(terms)
    declared = is_value(column.values, kind, missing) if missing else None
    values = column.values if declared is None else blanked(column.values, declared)
    families = set(map(family, terms.types))
    if terms.may_spell_values and families == {"text"}:
        return ReadColumn(TEXT, Cells(_as_labels(values, kind), declared), stored_as=kind)
    return ReadColumn(kind, Cells(values, declared))


def _as_labels(values: pa.Array, kind: ColumnType) -> pa.Array:
    distinct = pc.unique(values).drop_null()
    if kind.is_float:
        floats = numeric_values(distinct).astype(f"float{kind.float_bits}")
        texts = [str(each).removesuffix(".0") if np.isfinite(each) else None for each in floats]
    else:
        texts = [kind.units.text(key) for key in numeric_values(distinct).tolist()]
    return pa.array(texts, pa.large_string()).take(pc.index_in(values, distinct))


class _Text:
    def __init__(self, table: WholeTable, column: SampledColumn, missing: tuple[str, ...], parse: str | None) -> None:
        self._table, self._name, self._missing, self._parse = table, name_of(column.path), missing, parse
        self._raw, self._filled = column.values, without_words(column.values, missing)

    def read(self, terms: Terms) -> ReadColumn:
        try:
            found = self._in_terms(terms)
        except DataError as error:
            return replace(self._as_text(), doubt=str(error))
        return found or self._as_text()

    def _in_terms(self, terms: Terms) -> ReadColumn | None:
        families = set(map(family, terms.types))
        if families == {"text"}:
            return None
        if len(families) > 1:  # pooled profiles disagree, and today's own type chooses among them
            own = self._guessed()
            if family(own.type if own else TEXT) in families:
                return own
        typed = [kind for kind in terms.types if kind != TEXT]
        return (self._expected(typed[-1], terms.spelling) if typed else None) or self._guessed()

    def _expected(self, kind: ColumnType, spelling: str | None) -> ReadColumn | None:
        """As that kind of value, if any cell is one."""
        allowed = [each for each in allowed_spellings(self._parse) if each in spellings_of(kind)]
        parse = self._parse
        if spelling in allowed:  # it settles what today's cells leave open
            allowed.sort(key=lambda each: each != spelling)
        strays, is_stray = self._strays(allowed, self._filled)
        if not strays.fitting_rows:
            return None
        if strays.spelling == spelling and spelling not in choices(parse):
            parse = ",".join(filter(None, [parse, spelling]))
        return self._as_values(is_stray, parse)

    def _guessed(self) -> ReadColumn | None:
        """Where a table has types of its own, plain digits and truth values are labels, as they were stored."""
        allowed, filled = allowed_spellings(self._parse), self._filled.drop_null()
        glance, _ = self._strays(allowed, filled.take(np.arange(0, len(filled), len(filled) // _GLANCE + 1)))
        if glance.is_stray.sum() > 2 * glance.fitting_cells + 2:
            return None
        strays, is_stray = self._strays(allowed, self._filled)
        stray_cells, filled_rows = strays.is_stray.sum(), strays.fitting_rows + is_stray.sum()
        is_nearly_all = strays.fitting_rows >= _NEARLY_ALL * filled_rows > 0
        if not is_nearly_all or stray_cells > _MOST_CELLS * (stray_cells + strays.fitting_cells) > 1:
            return None
        if strays.padded_rows > _CODES * filled_rows:
            return None
        found = self._as_values(is_stray, self._parse)
        is_plain = found.type.units.kind in ("integer", "boolean") or (
            found.type.units.kind,
            found.type.units.scale,
        ) == ("decimal", 0)
        return None if is_plain and not self._table.untyped and not stray_cells else found

    def _strays(self, allowed: Sequence[str], cells: pa.Array) -> tuple[Strays, Mask]:
        """Also which rows are strays."""
        coded = pc.dictionary_encode(cells)
        codes = coded.indices.fill_null(len(coded.dictionary)).to_numpy()
        rows = np.bincount(codes, minlength=len(coded.dictionary) + 1)[:-1]
        strays = strays_among(coded.dictionary, rows, allowed, self._parse)
        return strays, np.append(strays.is_stray, False)[codes]

    def _as_values(self, is_stray: Mask, parse: str | None) -> ReadColumn:
        survey = Survey.of(blanked(self._filled, is_stray), parse)
        reading: Reading = choose_reading(self._name, parse, lambda: survey, self._table.semicolons)
        cells = Converter(reading.column, reading, self._missing)(blanked(self._raw, is_stray))
        strays = blanked(self._raw, ~is_stray) if is_stray.any() else None
        stored_as = None if self._table.untyped else TEXT
        return ReadColumn(reading.column, cells, strays, reading.spelling, stored_as, notes=reading.notes)

    def _as_text(self) -> ReadColumn:
        declared = is_word(self._raw, self._missing) if self._missing else None
        labels = self._filled
        if self._table.untyped:
            labels = blanked(labels, spellings.cleaned(labels).is_null().to_numpy(zero_copy_only=False))
        return ReadColumn(TEXT, Cells(labels, declared))

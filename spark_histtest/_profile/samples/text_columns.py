"""Type inference for a sampled column of text: does it hold values, such as numbers or dates, or labels?

If the other side of the comparison has a type, the text is parsed as that type. Otherwise it gets the type that nearly
all of its rows fit, and the few other cells are strays. Text that fits no type is kept as labels.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import MAX_DECIMAL_DIGITS, TEXT, ColumnType, Medium
from spark_histtest._columns.converter import Converter, without_words
from spark_histtest._columns.missing import blanked, is_word
from spark_histtest._columns.names import name_of
from spark_histtest._columns.statistics import Cells
from spark_histtest._columns.text.inference import Strays, allowed_spellings, choose_reading, strays_among, to_mask
from spark_histtest._columns.text.spelling_counts import SpellingCounts
from spark_histtest._columns.text.spellings import MISSING_WORDS, parse_options
from spark_histtest._errors import DataError
from spark_histtest._profile.samples.column_records import ColumnStorage, Origin, ReadColumn, TypeHints
from spark_histtest._profile.samples.common_type import family, spellings_of
from spark_histtest._stats.arrays import Mask
from spark_histtest._table.selection import Selection
from spark_histtest._table.table import SampledColumn

_NEARLY_ALL = 0.9  # of the rows with text must fit a type, for the column to have that type
_MAX_STRAY_SHARE = 0.5  # of the distinct cells: "0", "A", "B" and "C" are labels, however frequent "0" is
_MAX_PADDED_SHARE = 0.005  # of the rows: if more have leading zeros, the digits are codes
_MANY_NUMBERS = 50  # distinct strings such as "1.2" are measurements; fewer may be the names of versions
_PILOT_CELLS = 200  # rows that show quickly whether a column is free text
_LONG_NUMBER = rf"^\W*\d[\d\W]{{{MAX_DECIMAL_DIGITS}}}"  # a quick test for cells that may be long keys
_FRACTION = r"\d[.,]\d*[1-9]"

CANONICAL_BOOLEANS = {"True": "true", "TRUE": "true", "False": "false", "FALSE": "false"}
LOST_IN_CELLS = "CSV keeps neither empty labels nor the spaces around a label, so both sides were read without them."
LONG_KEYS = f"Whole numbers of over {MAX_DECIMAL_DIGITS} digits were read as labels, which keep every digit."


class TextColumn:
    """A sampled column of text, with all that bears on how it is read."""

    def __init__(self, storage: ColumnStorage, column: SampledColumn, selection: Selection, hints: TypeHints) -> None:
        self._storage = storage
        self._name = name_of(column.path)
        self._selection = selection
        self._other_side = hints
        self._parse = selection.text_parse
        self._raw = column.values
        self._text = without_words(column.values, selection.missing)  # declared missing values are null here

    def read(self) -> ReadColumn:
        """The column as values if it can be parsed, and else as labels. An error in parsing is kept in its `Origin`."""
        if self._holds_long_keys():
            labels = self._as_labels()
            return replace(labels, origin=replace(labels.origin, notes=(LONG_KEYS, *labels.origin.notes)))
        try:
            return self._try_as_values() or self._as_labels()
        except DataError as error:
            labels = self._as_labels()
            return replace(labels, origin=replace(labels.origin, doubt=str(error)))

    def _holds_long_keys(self) -> bool:
        """Whether the column holds numbers without fractions, of which some are too long to be held exactly.

        If the other side has settled how the column is read, such numbers are strays or labels like any other.
        """
        other_side = self._other_side
        is_settled = len(set(map(family, other_side.types))) == 1 and not other_side.has_huge_floats
        if is_settled:
            return False
        has_long_number = pc.any(pc.match_substring_regex(self._text, _LONG_NUMBER)).as_py()
        if not has_long_number:
            return False
        strays, is_stray = self._find_strays(allowed_spellings(self._parse), self._text)
        number_rows = strays.fitting_rows + strays.long_key_rows
        nearly_all_are_numbers = number_rows >= _NEARLY_ALL * (strays.fitting_rows + is_stray.sum())
        has_fractions = pc.any(pc.match_substring_regex(blanked(self._text, is_stray), _FRACTION)).as_py()
        return bool(strays.long_key_rows and nearly_all_are_numbers and not has_fractions)

    def _try_as_values(self) -> ReadColumn | None:
        """The column in the other side's type, or failing that in an inferred one; None if it holds labels."""
        families = set(map(family, self._other_side.types))
        if families == {"text"}:
            return None
        if len(families) > 1:  # the baseline's profiles disagree, so this column's own type chooses among them
            inferred = self._as_inferred_type()
            if family(inferred.type if inferred else TEXT) in families:
                return inferred
        value_types = [kind for kind in self._other_side.types if kind != TEXT]
        as_expected = self._as_expected_type(value_types[-1]) if value_types else None
        return as_expected or self._as_inferred_type()

    def _as_expected_type(self, kind: ColumnType) -> ReadColumn | None:
        """The column parsed as values of this type's family; None if not one cell is such a value.

        The other side's spelling is tried first, and it settles what the cells leave open, such as day or month first.
        """
        allowed = [spelling for spelling in allowed_spellings(self._parse) if spelling in spellings_of(kind)]
        expected = self._other_side.spelling
        strays, is_stray = self._find_strays([expected] if expected in allowed else allowed, self._text)
        if expected in allowed and is_stray.sum() > (1 - _NEARLY_ALL) * strays.fitting_rows:
            expected_first = sorted(allowed, key=lambda spelling: spelling != expected)
            strays, is_stray = self._find_strays(expected_first, self._text)
        if not (strays.fitting_rows or strays.unit):
            return None
        parse = self._parse
        if strays.spelling == expected and expected not in parse_options(parse):
            parse = f"{parse},{expected}" if parse else expected
        return self._as_values(strays, is_stray, parse)

    def _as_inferred_type(self) -> ReadColumn | None:
        """The column parsed in the type that nearly all its rows fit; None if there is none, or if it holds codes."""
        allowed = allowed_spellings(self._parse)
        if self._is_plainly_free_text(allowed):
            return None
        strays, is_stray = self._find_strays(allowed, self._text)
        stray_cells = strays.is_stray.sum()
        filled_rows = strays.fitting_rows + is_stray.sum()
        nearly_all_fit = filled_rows > 0 and strays.fitting_rows >= _NEARLY_ALL * filled_rows
        most_stray_cells = _MAX_STRAY_SHARE * (stray_cells + strays.fitting_cells)
        has_too_many_strays = most_stray_cells > 1 and stray_cells > most_stray_cells
        are_codes = strays.padded_rows > _MAX_PADDED_SHARE * filled_rows
        if not nearly_all_fit or has_too_many_strays or are_codes:
            return None
        parsed = self._as_values(strays, is_stray, self._parse)
        if self._storage.medium is not Medium.TYPED:
            return parsed
        # A format with types of its own stores digits as text on purpose: they are labels. The exceptions are a column
        # that a stray cell forced to be text, measurements, and times.
        are_measurements = parsed.type.is_float and (strays.fitting_cells >= _MANY_NUMBERS or strays.unit)
        return parsed if stray_cells or are_measurements or parsed.type.units.is_time else None

    def _is_plainly_free_text(self, allowed: Sequence[str]) -> bool:
        """Whether, in a small pilot sample, strays outnumber the fitting cells by well over two to one."""
        filled = self._text.drop_null()
        evenly_spaced = np.arange(0, len(filled), len(filled) // _PILOT_CELLS + 1)
        pilot, _ = self._find_strays(allowed, filled.take(evenly_spaced))
        return bool(pilot.is_stray.sum() > 2 * pilot.fitting_cells + 2)

    def _find_strays(self, allowed: Sequence[str], cells: pa.Array) -> tuple[Strays, Mask]:
        """The result of `strays_among` for the distinct cells, and a mask of the rows that hold a stray."""
        encoded = pc.dictionary_encode(cells)
        null_code = len(encoded.dictionary)
        codes = encoded.indices.fill_null(null_code).to_numpy()
        rows = np.bincount(codes, minlength=null_code + 1)[:null_code]
        strays = strays_among(encoded.dictionary, rows, allowed, self._parse, self._other_side.unit)
        return strays, np.append(strays.is_stray, False)[codes]

    def _as_values(self, strays: Strays, is_stray: Mask, parse: str | None) -> ReadColumn:
        """Parses every row but the strays. Raises `DataError` if their spelling is ambiguous."""
        medium = self._storage.medium
        spelling_counts = SpellingCounts.of(blanked(self._text, is_stray), parse)
        reading = choose_reading(self._name, parse, lambda: spelling_counts, self._storage.semicolons)
        convert = Converter(reading.column, reading, self._selection.missing)
        cells = convert(blanked(self._raw, is_stray))
        stored_as = TEXT if medium is Medium.TYPED else None
        origin = Origin(medium, reading.spelling, strays.unit, stored_as, notes=tuple(reading.notes))
        stray_text = blanked(self._raw, ~is_stray) if is_stray.any() else None
        return ReadColumn(reading.column, cells, origin, stray_text)

    def _as_labels(self) -> ReadColumn:
        """The column as labels, cleaned so that a change of format alone does not look like drift."""
        encoded = pc.dictionary_encode(self._text)
        labels, trimming_notes = self._trimmed_like_other_side(encoded.dictionary)
        labels, word_notes = self._without_missing_words(labels)
        labels = _with_canonical_booleans(labels)
        is_missing = is_word(self._raw, self._selection.missing) if self._selection.missing else None
        origin = Origin(self._storage.medium, notes=(*trimming_notes, *word_notes))
        return ReadColumn(TEXT, Cells(labels.take(encoded.indices), is_missing), origin)

    def _trimmed_like_other_side(self, labels: pa.Array) -> tuple[pa.Array, list[str]]:
        """The labels trimmed, and null if empty, where only the other side is CSV; and a note if any changed."""
        if self._storage.medium is Medium.CELLS or not self._other_side.from_cells:
            return labels, []
        trimmed = pc.utf8_trim_whitespace(labels)
        is_empty = to_mask(pc.equal(trimmed, ""))
        has_changed = is_empty.any() or not trimmed.equals(labels)
        return blanked(trimmed, is_empty), [LOST_IN_CELLS] if has_changed else []

    def _without_missing_words(self, labels: pa.Array) -> tuple[pa.Array, list[str]]:
        """The labels with null in place of words such as NA, and a note if there were any.

        In CSV such a word stays a label only if the other side holds it as one. In other formats it stays a label
        unless the other side is CSV and lacks it. With `keep_na` it always stays.
        """
        other_side = self._other_side
        label_words = other_side.held_words if self._storage.medium is Medium.CELLS else other_side.kept_words
        null_words = [word for word in MISSING_WORDS if word and word not in label_words]
        if self._selection.keep_na or not null_words:
            return labels, []
        is_null_word = to_mask(pc.is_in(pc.ascii_lower(labels), pa.array(null_words, labels.type)))
        if not is_null_word.any():
            return labels, []
        quoted = ", ".join(map(repr, sorted(labels.filter(pa.array(is_null_word)).to_pylist())))
        note = f"{quoted} was read as missing. If it is a label, pass --keep-na, to `profile` too."
        return blanked(labels, is_null_word), [note]


def _with_canonical_booleans(labels: pa.Array) -> pa.Array:
    """The labels with True, TRUE, False and FALSE in lower case."""
    positions = pc.index_in(labels, pa.array(CANONICAL_BOOLEANS, labels.type))
    replacements = pa.array(CANONICAL_BOOLEANS.values(), labels.type).take(positions)
    return pc.coalesce(replacements, labels)

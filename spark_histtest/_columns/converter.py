"""Converts the Arrow batches of one column to its numeric form, once its type is known.

Text is parsed, and the values that the user declared missing become nulls.
"""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import to_numeric
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.missing import blanked, is_value, is_word
from spark_histtest._columns.statistics import Cells
from spark_histtest._columns.text.reading import Reading

# Text is dictionary-encoded before it is parsed, if at most this share of its first cells are distinct.
_PILOT_CELLS = 10_000
_MAX_DISTINCT_SHARE = 0.8


@dataclass(frozen=True)
class Converter:
    """A function from a batch of one column to its numeric form, which treats every batch the same way."""

    type: ColumnType
    reading: Reading | None = None  # how to parse the column, if it is text
    missing: tuple[str, ...] = ()  # the values that the user declared missing

    def __call__(self, array: pa.Array) -> Cells:
        if self.reading is None or not _has_many_repeats(array):
            return self._convert(array)
        encoded = pc.dictionary_encode(array, null_encoding="encode")  # so that each distinct text is parsed once
        distinct = self._convert(encoded.dictionary)
        is_missing = None if distinct.missing is None else distinct.missing[encoded.indices.to_numpy()]
        return Cells(distinct.numeric.take(encoded.indices), is_missing)

    def _convert(self, array: pa.Array) -> Cells:
        missing_as_text = None
        if self.reading is None:
            numeric = to_numeric(array, self.type)
        elif self.missing:
            missing_as_text = is_word(array, self.missing)
            numeric = self.reading.convert(blanked(array, missing_as_text))
        else:
            numeric = self.reading.convert(array)
        if not self.missing:
            return Cells(numeric)
        missing_as_value = is_value(numeric, self.type, self.missing)
        is_missing = missing_as_value if missing_as_text is None else missing_as_value | missing_as_text
        return Cells(blanked(numeric, missing_as_value), is_missing)


def _has_many_repeats(text: pa.Array) -> bool:
    if len(text) < _PILOT_CELLS:
        return False
    return pc.count_distinct(text[:_PILOT_CELLS]).as_py() <= _MAX_DISTINCT_SHARE * _PILOT_CELLS


def without_words(text: pa.Array, missing: tuple[str, ...]) -> pa.Array:
    """The text with null in place of the declared missing values, so that type inference ignores them."""
    return blanked(text, is_word(text, missing)) if missing else text

"""From a column's Arrow batches to its numeric form, the same way for every batch."""

from __future__ import annotations

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import to_numeric
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.missing import blanked, is_value, is_word
from spark_histtest._columns.statistics import Cells
from spark_histtest._columns.text.inference import Reading

_PILOT_CELLS, _REPEATS = 10_000, 0.8  # text repeats if, of so many cells, at most this share are distinct


@dataclass(frozen=True)
class Converter:
    type: ColumnType
    reading: Reading | None = None  # for text
    missing: tuple[str, ...] = ()

    def __call__(self, array: pa.Array) -> Cells:
        if (
            self.reading is None
            or len(array) < _PILOT_CELLS
            or pc.count_distinct(array[:_PILOT_CELLS]).as_py() > _REPEATS * _PILOT_CELLS
        ):
            return self._converted(array)
        coded = pc.dictionary_encode(array, null_encoding="encode")  # text that repeats is read only once
        cells = self._converted(coded.dictionary)
        missing = None if cells.missing is None else cells.missing[coded.indices.to_numpy()]
        return Cells(cells.numeric.take(coded.indices), missing)

    def _converted(self, array: pa.Array) -> Cells:
        words = is_word(array, self.missing) if self.reading and self.missing else None
        if self.reading is None:
            numeric = to_numeric(array, self.type)
        else:
            numeric = self.reading.convert(array if words is None else blanked(array, words))
        if not self.missing:
            return Cells(numeric)
        values = is_value(numeric, self.type, self.missing)
        return Cells(blanked(numeric, values), values if words is None else values | words)


def without_words(text: pa.Array, missing: tuple[str, ...]) -> pa.Array:
    """What a survey should see."""
    return blanked(text, is_word(text, missing)) if missing else text

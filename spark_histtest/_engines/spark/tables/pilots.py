"""What the executors' sample tells of each column, before it is fetched: its size, and how to scan all its rows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import plain_array
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.statistics.collector import Rules, are_whole_numbers
from spark_histtest._drift.statistics.extremes import PILOT_CELLS, fitting_cells
from spark_histtest._drift.statistics.hash_sample import HashSample
from spark_histtest._drift.statistics.hashing import hashes_in_groups
from spark_histtest._drift.summaries.forms import LONGEST_LABEL
from spark_histtest._engines.spark.sampling import optional_column
from spark_histtest._engines.spark.streams import Stream
from spark_histtest._engines.spark.tables.columns import OFFSET_BYTES, TableColumn
from spark_histtest._engines.spark.working import GROUP, VALUE
from spark_histtest._stats.arrays import Counts, Floats

_FEW_LABELS = 10  # Spark compares a row with so many in turn. For more it uses a set, which is slower.
_HASH_SAMPLE = 1 / 16  # of a full one: 512 values, which count a sample's distinct ones to within 9%
_CHANCE = 0.01  # room for the noise in a share of those values
_MANY_ROWS = np.array([2**62])  # so that the hash sample keeps no more than those


class _Text(NamedTuple):
    """What a sample's distinct cells look like."""

    labels: frozenset[str] | None  # if they are few and short
    tried: int  # cells, whose spelling was looked at
    fitting: int  # of those, that spell a number, a date or a time
    has_only_digits: bool

    def joined(self, other: _Text) -> _Text:
        labels = None if self.labels is None or other.labels is None else self.labels | other.labels
        return _Text(
            labels if labels is not None and len(labels) <= _FEW_LABELS else None,
            self.tried + other.tried,
            self.fitting + other.fitting,
            self.has_only_digits and other.has_only_digits,
        )


@dataclass
class Pilot:
    rows: Counts  # by group
    size: Floats  # by group, in bytes
    hash_sample: HashSample | None = None  # in which a value counts anew in each group
    text: _Text | None = None

    @property
    def row_bytes(self) -> float:
        """Of a value, in the group where that is most."""
        return float(np.max(self.size / np.maximum(self.rows, 1), initial=OFFSET_BYTES))

    @property
    def few_labels(self) -> Sequence[str]:
        """All the sample's labels, if it has only a few."""
        return sorted(self.text.labels) if self.text and self.text.labels else ()

    def may_be_a_key(self, table_rows: int) -> bool:
        """Whether it has text or whole numbers, and no more repeats than a key that was loaded twice.

        In a sample at rate p, a share of at most p of such a key's values occur more than once.
        """
        if self.hash_sample is None:
            return False
        values, singletons = self._values_and_singletons
        return values - singletons <= (self.rows.sum() / table_rows + _CHANCE) * values

    def may_spell_values(self, are_digits_codes: bool) -> bool:
        text = self.text
        return text is not None and 2 * text.fitting >= text.tried and not (are_digits_codes and text.has_only_digits)

    def distinct_among(self, table_rows: int) -> float:
        """A guess, by the guaranteed-error estimator of Charikar, Chaudhuri, Motwani and Narasayya (2000)."""
        values, singletons = self._values_and_singletons
        return max(values + (math.sqrt(table_rows / max(self.rows.sum(), 1)) - 1) * singletons, 1)

    @property
    def _values_and_singletons(self) -> tuple[float, float]:
        assert self.hash_sample is not None
        ((rate, (copies, how_many), _),) = self.hash_sample.frequencies(_MANY_ROWS)
        return how_many.sum() / rate, how_many[copies == 1].sum() / rate


def pilots_of(tables: Stream, columns: Sequence[TableColumn], groups: int, rules: Rules | None) -> Mapping[int, Pilot]:
    """By column. Without `rules` only the size of text is measured."""
    kinds = {each.number: each.type for each in columns if rules or each.type is None}
    found = tables.aggregate(partial(_of_table, kinds, groups, rules), _joined) if kinds else None
    return found or {}


def _of_table(
    kinds: Mapping[int, ColumnType | None], groups: int, rules: Rules | None, table: pa.Table
) -> dict[int, Pilot]:
    group = optional_column(table, GROUP)
    group = np.zeros(len(table), np.intp) if group is None else group
    rows, found = np.bincount(group, minlength=groups), {}
    for number, kind in kinds.items():
        values = plain_array(table[VALUE.at(number)])
        if kind is None:
            size = OFFSET_BYTES * rows + np.bincount(group, pc.binary_length(values).fill_null(0), groups)
        else:
            size = values.type.bit_width // 8 * rows
        found[number] = pilot = Pilot(rows, size.astype(float))
        if rules is not None and (kind is None or are_whole_numbers(values, kind)):
            filled, is_filled = values.drop_null(), values.is_valid().to_numpy(zero_copy_only=False)
            pilot.hash_sample = HashSample(_HASH_SAMPLE)
            pilot.hash_sample.add(hashes_in_groups(filled, group[is_filled], rules.seed), None, None, _MANY_ROWS)
            pilot.text = _of_text(pc.unique(filled), rules) if kind is None else None
    return found


def _of_text(cells: pa.Array, rules: Rules) -> _Text:
    labels = cells.to_pylist() if len(cells) <= _FEW_LABELS else None
    are_few = labels is not None and all(len(label) < LONGEST_LABEL and "…" not in label for label in labels)
    return _Text(
        labels=frozenset(labels or ()) if are_few else None,
        tried=min(len(cells), PILOT_CELLS),
        fitting=max(fitting_cells(cells, rules.parse).values()),
        has_only_digits=pc.all(pc.ascii_is_decimal(cells), min_count=0).as_py(),
    )


def _joined(first: dict[int, Pilot], second: dict[int, Pilot]) -> dict[int, Pilot]:
    for number, pilot in first.items():
        other = second[number]
        pilot.rows, pilot.size = pilot.rows + other.rows, pilot.size + other.size
        if pilot.hash_sample is not None and other.hash_sample is not None:
            pilot.hash_sample.merge(other.hash_sample, _MANY_ROWS)
        else:
            pilot.hash_sample = None
        if pilot.text is not None and other.text is not None:
            pilot.text = pilot.text.joined(other.text)
    return first

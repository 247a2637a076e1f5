"""Collecting one column's statistics batch by batch."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.missing import is_value, is_word
from spark_histtest._drift.statistics.extremes import Cell, Extremes
from spark_histtest._drift.statistics.hash_sample import Frequencies, HashSample
from spark_histtest._drift.statistics.hashing import hashes_in_groups, hashes_of
from spark_histtest._stats.arrays import Counts, Indices, Mask

# Values repeat often if, among so many rows of a batch, fewer than this share are distinct.
_PILOT_ROWS, _FEW_DISTINCT = 10_000, 0.8


class Rules(NamedTuple):
    """The user's arguments that bear on the statistics."""

    seed: int
    parse: str | None
    missing: tuple[str, ...]  # the values that are declared so
    words: tuple[str, ...]  # the cells of text that stand for no value: those, and in CSV the usual words such as NA
    sample_rows: int | None = None  # of each group, if fewer than usual


@dataclass(frozen=True, eq=False)
class ColumnStatistics:
    """Of all the rows, as the table holds them."""

    extremes: list[Cell]  # they are still to be read, in the same way as the sample
    untried: frozenset[str]  # spellings for which those may not be the extremes
    frequencies: list[Frequencies] | None  # by group; None for a column that was not worth a hash sample
    words: tuple[str, ...] = ()  # cells of text that the hash sample left out

    def in_order(self, order: list[int]) -> ColumnStatistics:
        """With the groups numbered anew: `order` lists their old numbers."""
        number = {old: new for new, old in enumerate(order)}
        extremes = [Cell(number[old], content) for old, content in self.extremes]
        frequencies = self.frequencies and [self.frequencies[old] for old in order]
        return replace(self, extremes=extremes, frequencies=frequencies)


class _Rows(NamedTuple):
    values: pa.Array
    group: Indices | None
    counts: Counts | None = None  # None where each entry is one row

    def where(self, is_kept: Mask) -> _Rows:
        if is_kept.all():
            return self
        group, counts = (None if each is None else each[is_kept] for each in (self.group, self.counts))
        return _Rows(self.values.filter(pa.array(is_kept)), group, counts)


class Collector:
    def __init__(self, kind: ColumnType | None, rules: Rules) -> None:
        """`kind` is None for text."""
        self._kind, self._rules, self._extremes = kind, rules, Extremes()
        self._hash_sample: HashSample | None = HashSample()  # of text, and of numbers that may be keys
        self._has_had_values = False

    def add(self, values: pa.Array, group: Indices | None, totals: Counts) -> None:
        """`values` are text or in numeric form. `totals` has each group's rows, as far as they are known."""
        rows = _Rows(values, group)
        if values.null_count:
            rows = rows.where(values.is_valid().to_numpy(zero_copy_only=False))
        if self._kind is None:
            rows = _gathered(rows, len(totals)) if _repeat_often(_Rows(rows.values, None)) else rows
            rows = rows.where(are_values(rows.values, None, self._rules))
            self._extremes.add_text(rows.values, rows.group, self._rules.parse, self._rules.missing)
        else:
            rows = rows.where(are_values(rows.values, self._kind, self._rules))
            self._extremes.add_values(rows.values, rows.group)
            self._stop_hashing_unless_a_key(rows, self._kind)
        if self._hash_sample is not None:
            self._hash_sample.add(hashes_of(rows.values, self._rules.seed), rows.counts, rows.group, totals)

    def statistics(self, totals: Counts) -> ColumnStatistics:
        frequencies = self._hash_sample.frequencies(totals) if self._hash_sample else None
        return ColumnStatistics(
            self._extremes.cells(), frozenset(self._extremes.untried), frequencies, self._rules.words
        )

    def _stop_hashing_unless_a_key(self, rows: _Rows, kind: ColumnType) -> None:
        """The first values decide."""
        if len(rows.values) and not self._has_had_values:
            self._has_had_values = True
            if not are_whole_numbers(rows.values, kind) or _repeat_often(rows):
                self._hash_sample = None


def are_values(cells: pa.Array, kind: ColumnType | None, rules: Rules) -> Mask:
    """Which cells do not stand for a missing value. They are text or in numeric form, and have no nulls."""
    if kind is None:
        return ~is_word(cells, rules.words) if rules.words else np.ones(len(cells), bool)
    is_finite = np.isfinite(cells.to_numpy()) if kind.is_float else np.ones(len(cells), bool)
    return is_finite & ~is_value(cells, kind, rules.missing) if rules.missing else is_finite


def are_whole_numbers(values: pa.Array, kind: ColumnType) -> bool:
    """As keys are. pandas turns integers into floats as soon as one is missing."""
    if kind.is_float:
        return bool(pc.all(pc.or_(pc.equal(pc.floor(values), values), pc.is_nan(values)), min_count=0).as_py())
    return kind.units.kind in ("integer", "decimal") and not kind.units.scale


def _repeat_often(rows: _Rows) -> bool:
    """Within their groups."""
    pilot = np.arange(0, len(rows.values), len(rows.values) // _PILOT_ROWS + 1)
    hashes = hashes_in_groups(rows.values.take(pilot), None if rows.group is None else rows.group[pilot], 0)
    return len(pc.unique(pa.array(hashes))) < _FEW_DISTINCT * len(pilot)


def _gathered(rows: _Rows, groups: int) -> _Rows:
    """One entry for each value and group."""
    if rows.group is None:
        counted = pc.value_counts(rows.values)
        return _Rows(counted.field("values"), None, counted.field("counts").to_numpy())
    coded = pc.dictionary_encode(rows.values)
    counted = pc.value_counts(pa.array(coded.indices.to_numpy().astype(np.int64) * groups + rows.group))
    codes, group = np.divmod(counted.field("values").to_numpy(), groups)
    return _Rows(coded.dictionary.take(codes), group, counted.field("counts").to_numpy())

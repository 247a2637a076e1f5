"""Collects the statistics of one column from all its rows, batch by batch: its extreme cells and a hash sample."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.mapping import numeric_values
from spark_histtest._columns.missing import is_value, is_word
from spark_histtest._stats.arrays import Counts, Indices, Mask
from spark_histtest._table.extremes import Cell, Extremes
from spark_histtest._table.hash_sample import Frequencies, HashSample, hashes_in_groups, hashes_of

# Values repeat often if, among this many rows of a batch, fewer than this share are distinct.
_PILOT_ROWS, _FEW_DISTINCT = 10_000, 0.8


class CollectorOptions(NamedTuple):
    """The user's arguments that bear on the statistics."""

    seed: int
    parse: str | None
    missing: tuple[str, ...]  # the values that the user declared missing
    words: tuple[str, ...]  # the cells of text that stand for no value: `missing`, and in CSV the usual ones such as NA
    sample_rows: int | None = None  # the size of each group's sample, if it is smaller than usual


@dataclass(frozen=True, eq=False)
class ColumnStatistics:
    """The statistics of all the rows of one column. They are of the cells as the table holds them, before parsing."""

    extremes: list[Cell]  # candidates for the least and the greatest value, to be parsed in the same way as the sample
    untried: frozenset[str]  # spellings under which some cells were not parsed, so that those may not be the extremes
    frequencies: list[Frequencies] | None  # by group; None for a column that was not worth a hash sample
    words: tuple[str, ...] = ()  # cells of text that the hash sample left out

    def in_order(self, order: list[int]) -> ColumnStatistics:
        """The same statistics with the groups renumbered. `order` lists their old numbers in the new order."""
        new_number = {old: new for new, old in enumerate(order)}
        extremes = [Cell(new_number[old], content) for old, content in self.extremes]
        frequencies = self.frequencies and [self.frequencies[old] for old in order]
        return replace(self, extremes=extremes, frequencies=frequencies)


class _GroupedValues(NamedTuple):
    """Rows of one column of a batch."""

    values: pa.Array
    group: Indices | None  # each entry's group; None without groups
    counts: Counts | None = None  # each entry's number of rows; None if each is one row

    def where(self, is_kept: Mask) -> _GroupedValues:
        if is_kept.all():
            return self
        group = None if self.group is None else self.group[is_kept]
        counts = None if self.counts is None else self.counts[is_kept]
        return _GroupedValues(self.values.filter(pa.array(is_kept)), group, counts)


class Collector:
    """Accumulates one column's extremes and its hash sample. Only text and possible keys get a hash sample."""

    def __init__(self, kind: ColumnType | None, rules: CollectorOptions) -> None:
        """`kind` is None for text."""
        self._kind = kind
        self._rules = rules
        self._extremes = Extremes()
        self._hash_sample: HashSample | None = HashSample()
        self._has_had_values = False

    def add(self, values: pa.Array, group: Indices | None, totals: Counts) -> None:
        """Takes in one batch of text, or of values in numeric form. `totals` has each group's rows, as far as known."""
        rows = _GroupedValues(values, group)
        if values.null_count:
            rows = rows.where(values.is_valid().to_numpy(zero_copy_only=False))
        if self._kind is None:
            if _repeat_often(rows.values, group=None):  # then each distinct text is parsed and hashed only once
                rows = _aggregated(rows, len(totals))
            rows = rows.where(are_values(rows.values, None, self._rules))
            self._extremes.add_text(rows.values, rows.group, self._rules.parse, self._rules.missing)
        else:
            rows = rows.where(are_values(rows.values, self._kind, self._rules))
            self._extremes.add_values(rows.values, rows.group)
            self._stop_hashing_unless_a_key(rows, self._kind)
        if self._hash_sample is not None:
            self._hash_sample.add(hashes_of(rows.values, self._rules.seed), rows.counts, rows.group, totals)

    def statistics(self, totals: Counts) -> ColumnStatistics:
        """The statistics of all the batches. `totals` has each group's final number of rows."""
        frequencies = self._hash_sample.frequencies(totals) if self._hash_sample else None
        return ColumnStatistics(
            self._extremes.cells(), frozenset(self._extremes.untried), frequencies, self._rules.words
        )

    def _stop_hashing_unless_a_key(self, rows: _GroupedValues, kind: ColumnType) -> None:
        """Drops the hash sample, unless the first batch that has values has whole numbers that seldom repeat."""
        if len(rows.values) and not self._has_had_values:
            self._has_had_values = True
            if not are_whole_numbers(rows.values, kind) or _repeat_often(rows.values, rows.group):
                self._hash_sample = None


def are_values(cells: pa.Array, kind: ColumnType | None, rules: CollectorOptions) -> Mask:
    """Which cells hold a value, and do not stand for a missing one. They are text or in numeric form, without nulls."""
    if kind is None:
        return ~is_word(cells, rules.words) if rules.words else np.ones(len(cells), bool)
    is_finite = np.isfinite(cells.to_numpy()) if kind.is_float else np.ones(len(cells), bool)
    if not rules.missing:
        return is_finite
    return is_finite & ~is_value(cells, kind, rules.missing)


def are_whole_numbers(values: pa.Array, kind: ColumnType) -> bool:
    """Whether all values are whole, as IDs are. Floats may be: pandas makes floats of integers if one is missing."""
    if kind.is_float:
        is_whole_or_nan = pc.or_(pc.equal(pc.floor(values), values), pc.is_nan(values))
        return bool(pc.all(is_whole_or_nan, min_count=0).as_py())
    if kind.units.kind == "decimal" and kind.units.scale:  # as an ID from Oracle, which Spark reads as decimal(38, 10)
        pilot = numeric_values(values.slice(0, _PILOT_ROWS).drop_null())
        return not any(int(key) % 10**kind.units.scale for key in pilot)
    return kind.units.kind in ("integer", "decimal")


def _repeat_often(values: pa.Array, group: Indices | None) -> bool:
    """Whether the values repeat often within their groups, judged on an evenly spread pilot sample."""
    pilot = np.arange(0, len(values), len(values) // _PILOT_ROWS + 1)
    hashes = hashes_in_groups(values.take(pilot), None if group is None else group[pilot], seed=0)
    return len(pc.unique(pa.array(hashes))) < _FEW_DISTINCT * len(pilot)


def _aggregated(rows: _GroupedValues, groups: int) -> _GroupedValues:
    """The rows as one entry for each value and group, with its count."""
    if rows.group is None:
        counted = pc.value_counts(rows.values)
        return _GroupedValues(counted.field("values"), None, counted.field("counts").to_numpy())
    encoded = pc.dictionary_encode(rows.values)
    pair_codes = encoded.indices.to_numpy().astype(np.int64) * groups + rows.group
    counted = pc.value_counts(pa.array(pair_codes))
    value_codes, group = np.divmod(counted.field("values").to_numpy(), groups)
    return _GroupedValues(encoded.dictionary.take(value_codes), group, counted.field("counts").to_numpy())

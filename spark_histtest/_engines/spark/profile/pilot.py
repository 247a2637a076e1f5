"""Summarising the sample while it is still on the executors, as a pilot sample for the steps that follow.

One Spark job finds, for each column, how many bytes a value takes, how many distinct values to expect, whether it may
be a key, and whether its text spells numbers or dates.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import plain_array
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._engines.spark.aliases import GROUP, VALUE
from spark_histtest._engines.spark.sampling import optional_column
from spark_histtest._engines.spark.selected import OFFSET_BYTES, TableColumn
from spark_histtest._engines.spark.streams import Stream
from spark_histtest._stats.arrays import Counts, Floats, Indices
from spark_histtest._table.collector import CollectorOptions, are_whole_numbers
from spark_histtest._table.extremes import PILOT_CELLS, fitting_cells
from spark_histtest._table.hash_sample import HashSample, hashes_in_groups
from spark_histtest._table.table import LONGEST_LABEL

_FEW_LABELS = 10  # Spark's IN compares a row with this many in turn. For more it uses a set, which is slower.
_HASH_SAMPLE_SHARE = 1 / 16  # of a full hash sample: 512 values, which count a sample's distinct ones to within 9%
_NOISE_ALLOWANCE = 0.01  # for the sampling error in a share of those values
_HUGE_TABLE = np.array([2**62])  # the total of rows that a hash sample is told, so that it keeps no more than those


class _TextSummary(NamedTuple):
    """What the distinct cells of a sampled column of text look like."""

    labels: frozenset[tuple[int, str]] | None  # each group's number with each of its labels, if they are few and short
    cells_tested: int  # for their spelling
    cells_fitting: int  # of those, that spell a number, a date or a time
    has_only_digits: bool

    @classmethod
    def of(cls, cells: pa.Array, group: Indices, rules: CollectorOptions) -> _TextSummary:
        distinct_cells = pc.unique(cells)
        labels = None
        if len(distinct_cells) <= _FEW_LABELS:
            names = distinct_cells.to_pylist()
            # A label that may have been shortened would not equal its cells in the table.
            if all(len(cell) < LONGEST_LABEL and "…" not in cell for cell in names):
                name_index = pc.index_in(cells, distinct_cells).to_numpy()
                pair_codes = np.unique(group.astype(np.int64) * len(names) + name_index)
                labels = frozenset((code // len(names), names[code % len(names)]) for code in pair_codes.tolist())
        return cls(
            labels=labels,
            cells_tested=min(len(distinct_cells), PILOT_CELLS),
            cells_fitting=max(fitting_cells(distinct_cells, rules.parse).values()),
            has_only_digits=pc.all(pc.ascii_is_decimal(distinct_cells), min_count=0).as_py(),
        )

    def merged_with(self, other: _TextSummary) -> _TextSummary:
        labels = None if self.labels is None or other.labels is None else self.labels | other.labels
        if labels is not None and len({label for _, label in labels}) > _FEW_LABELS:
            labels = None
        return _TextSummary(
            labels,
            self.cells_tested + other.cells_tested,
            self.cells_fitting + other.cells_fitting,
            self.has_only_digits and other.has_only_digits,
        )


@dataclass
class PilotSummary:
    """A summary of one column's sample."""

    rows: Counts  # by group: the sampled rows
    total_bytes: Floats  # by group: of their values
    hash_sample: HashSample | None = None  # of text or whole numbers. A value counts anew in each group.
    text: _TextSummary | None = None

    @property
    def value_bytes(self) -> float:
        """The mean size of a value, in the group where that is greatest."""
        return float(np.max(self.total_bytes / np.maximum(self.rows, 1), initial=OFFSET_BYTES))

    @property
    def few_labels(self) -> Sequence[str]:
        """The labels that every group's sample has, if the column has only a few labels; and otherwise none."""
        if self.text is None or self.text.labels is None:
            return ()
        groups_by_label = Counter(label for _, label in self.text.labels)
        return sorted(label for label, groups in groups_by_label.items() if groups == len(self.rows))

    def may_be_a_key(self, table_rows: int) -> bool:
        """Whether the column has text or whole numbers, and no more repeats than a key that was loaded twice.

        In a sample at rate p, a share of at most p of such a key's values occur more than once.
        """
        if self.hash_sample is None:
            return False
        distinct, singletons = self._distinct_and_singletons()
        sampling_rate = self.rows.sum() / table_rows
        return distinct - singletons <= (sampling_rate + _NOISE_ALLOWANCE) * distinct

    def may_spell_values(self, are_digits_codes: bool) -> bool:
        """Whether at least half of the tested cells spell numbers, dates or times.

        With `are_digits_codes`, text of digits alone is taken for codes, such as postcodes, and not for numbers.
        """
        if self.text is None or (are_digits_codes and self.text.has_only_digits):
            return False
        return 2 * self.text.cells_fitting >= self.text.cells_tested

    def estimate_distinct(self, table_rows: int) -> float:
        """The number of distinct values in the whole table, summed over the groups.

        This is the guaranteed-error estimator of Charikar, Chaudhuri, Motwani and Narasayya (2000): a value that occurs
        once in a sample at rate p stands for 1/√p values, and any other for itself.
        """
        distinct, singletons = self._distinct_and_singletons()
        singleton_weight = math.sqrt(table_rows / max(self.rows.sum(), 1))
        return max(distinct + (singleton_weight - 1) * singletons, 1)

    def _distinct_and_singletons(self) -> tuple[float, float]:
        """Estimates of the number of distinct values in the sample, and of those among them that occur once."""
        assert self.hash_sample is not None
        (frequencies,) = self.hash_sample.frequencies(_HUGE_TABLE)
        rate, (occurrences, value_counts), _ = frequencies
        return value_counts.sum() / rate, value_counts[occurrences == 1].sum() / rate

    def merge(self, other: PilotSummary) -> None:
        """Add the summary of other rows of the same column to this one."""
        self.rows = self.rows + other.rows
        self.total_bytes = self.total_bytes + other.total_bytes
        if self.hash_sample is not None and other.hash_sample is not None:
            self.hash_sample.merge(other.hash_sample, _HUGE_TABLE)
        else:  # some of the numbers are not whole
            self.hash_sample = None
        if self.text is not None and other.text is not None:
            self.text = self.text.merged_with(other.text)


def summarise_pilot(
    tables: Stream, columns: Sequence[TableColumn], group_count: int, rules: CollectorOptions | None
) -> Mapping[int, PilotSummary]:
    """The summary of each column's sample, by its number. Without `rules`, only the size of text is measured."""
    types = {column.number: column.type for column in columns if rules is not None or column.is_text}
    if not types:
        return {}
    return tables.aggregate(partial(_summarise_table, types, group_count, rules), _merge_summaries) or {}


def _summarise_table(
    types: Mapping[int, ColumnType | None], group_count: int, rules: CollectorOptions | None, table: pa.Table
) -> dict[int, PilotSummary]:
    """On an executor: the summaries of one Arrow table of sampled rows. In `types`, None stands for text."""
    group = optional_column(table, GROUP)
    if group is None:
        group = np.zeros(len(table), np.intp)
    rows = np.bincount(group, minlength=group_count)
    summaries = {}
    for number, column_type in types.items():
        values = plain_array(table[VALUE.at(number)])
        if column_type is None:
            character_bytes = np.bincount(group, pc.binary_length(values).fill_null(0), group_count)
            total_bytes = OFFSET_BYTES * rows + character_bytes
        else:
            total_bytes = values.type.bit_width // 8 * rows
        summary = PilotSummary(rows, total_bytes.astype(float))
        if rules is not None and (column_type is None or are_whole_numbers(values, column_type)):
            present = values.drop_null()
            is_present = values.is_valid().to_numpy(zero_copy_only=False)
            summary.hash_sample = _small_hash_sample(present, group[is_present], rules.seed)
            if column_type is None:
                summary.text = _TextSummary.of(present, group[is_present], rules)
        summaries[number] = summary
    return summaries


def _small_hash_sample(values: pa.Array, group: Indices, seed: int) -> HashSample:
    """One hash sample of the (group, value) pairs of all groups."""
    hash_sample = HashSample(_HASH_SAMPLE_SHARE)
    hash_sample.add(hashes_in_groups(values, group, seed), None, None, _HUGE_TABLE)
    return hash_sample


def _merge_summaries(first: dict[int, PilotSummary], second: dict[int, PilotSummary]) -> dict[int, PilotSummary]:
    for number, summary in first.items():
        summary.merge(second[number])
    return first

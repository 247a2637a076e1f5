"""Adds to a sample's summary two facts about all the rows: the exact ends, and the number of distinct values.

`summarise.py` calls `as_whole_table` where the sample has every row. Otherwise `AllRows` takes the facts from the
column statistics, which the engine collected from every row. Both return the summary with those fields filled in.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import is_text
from spark_histtest._columns.converter import without_words
from spark_histtest._columns.mapping import numeric_values
from spark_histtest._drift.samples.column_records import ReadColumn
from spark_histtest._drift.samples.whole_table import SampledColumn
from spark_histtest._drift.statistics.distinct import RowSample, estimated_distinct, exact_distinct
from spark_histtest._drift.statistics.extremes import Cell
from spark_histtest._drift.summaries.summary import Summary
from spark_histtest._stats.arrays import Counts, Indices, Values


def as_whole_table(summary: Summary) -> Summary:
    """The summary of a sample that has every row, with its ends marked exact and its distinct values counted."""
    rows = int(summary.folds.whole.present)
    distinct = None if summary.repeats is None else exact_distinct(rows, summary.repeats)
    sketch = (summary.fingerprints.folds if summary.fingerprints else summary.folds).whole
    if distinct is not None and not sketch.unlisted:
        counts = sketch.exact.counts
        distinct = replace(distinct, counted=len(counts), gcd=int(np.gcd.reduce(counts)))
    return replace(summary, has_exact_ends=True, distinct=distinct)


class AllRows:
    """The statistics of all the rows of one column, with their extreme cells parsed, ready to add to summaries."""

    def __init__(self, column: SampledColumn, read: ReadColumn) -> None:
        statistics = column.statistics
        assert statistics is not None
        assert read.extremes is not None
        self._raw = column.values
        self._parsed = read.cells.numeric
        self._type = read.type
        self._missing_words = statistics.words
        self._hash_samples = statistics.frequencies
        self._extremes = _extremes_by_group(statistics.extremes, read.extremes.numeric)
        # An extreme that turns out to be declared missing has hidden the true one.
        is_end_hidden = read.extremes.missing is not None and read.extremes.missing.any()
        self._has_exact_ends = read.origin.spelling not in statistics.untried and not is_end_hidden

    def added_to(self, summary: Summary, group: int, sampled: Indices, rows_with_value: int) -> Summary:
        """The group's summary, with an estimate of its distinct values, and the ends of all its rows.

        `sampled` are the group's rows in the sample. `rows_with_value` is an estimate for the group in the whole table.
        """
        if self._hash_samples is not None:
            row_sample = self._row_sample(sampled, summary.table_rows)
            distinct = estimated_distinct(self._hash_samples[group], row_sample, rows_with_value)
            if self._type.units.kind == "boolean" and distinct.high > 2:  # TRUE and true are two cells, but one value
                distinct = replace(distinct, values=2, low=max(len(row_sample.value_counts), 1), high=2)
            summary = replace(summary, distinct=distinct)
        if not summary.ordered:
            return summary
        return replace(summary, ends=self._ends(summary.ends, group), has_exact_ends=self._has_exact_ends)

    def _row_sample(self, sampled: Indices, table_rows: int) -> RowSample:
        """How often each value, and each stray cell, occurs in these rows of a group that has `table_rows` in all."""
        rate = max(len(sampled), 1) / table_rows
        parsed = self._parsed.take(sampled) if len(sampled) < len(self._parsed) else self._parsed
        value_counts = _counts(parsed.filter(pc.is_finite(parsed)) if self._type.is_float else parsed)
        if not is_text(self._raw.type):
            return RowSample(rate, value_counts, stray_counts=value_counts[:0], other_cells=0)
        cells = self._raw.take(sampled)
        stray_counts = _counts(without_words(cells.filter(parsed.is_null()), self._missing_words))
        distinct_cells = without_words(pc.unique(cells), self._missing_words).drop_null()
        return RowSample(rate, value_counts, stray_counts, other_cells=len(distinct_cells) - len(value_counts))

    def _ends(self, sample_ends: Values, group: int) -> Values:
        """The least and the greatest of the sample's ends and the group's extreme values."""
        if group not in self._extremes:
            return sample_ends
        extremes = numeric_values(self._extremes[group])
        if self._type.is_float:
            extremes = extremes[np.isfinite(extremes)] + 0.0  # adding 0.0 turns -0.0 into 0.0
        candidates = np.sort(np.append(sample_ends, extremes) if len(sample_ends) else extremes)
        return candidates[[0, -1]] if len(candidates) else candidates


def _counts(values: pa.Array) -> Counts:
    """How often each value but null occurs."""
    return pc.value_counts(values.drop_null()).field("counts").to_numpy()


def _extremes_by_group(cells: Sequence[Cell], parsed: pa.Array) -> dict[int, pa.Array]:
    """The parsed values of the extreme cells, without nulls, for each group that has any."""
    indices_by_group = defaultdict(list)
    for index in np.flatnonzero(parsed.is_valid().to_numpy(zero_copy_only=False)).tolist():
        indices_by_group[cells[index].group].append(index)
    return {group: parsed.take(indices) for group, indices in indices_by_group.items()}

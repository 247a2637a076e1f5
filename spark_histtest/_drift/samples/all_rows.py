"""Adding to a sample's summary what is known of all the rows: the exact ends, and the distinct values."""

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
from spark_histtest._drift.samples.reading import ReadColumn
from spark_histtest._drift.samples.whole_table import SampledColumn
from spark_histtest._drift.statistics.distinct import counted_exactly, estimated
from spark_histtest._drift.statistics.extremes import Cell
from spark_histtest._drift.summaries.summary import Summary
from spark_histtest._stats.arrays import Counts, Indices, Values


def as_whole_table(summary: Summary) -> Summary:
    """Where the sample has every row."""
    rows, repeats = int(summary.folds.whole.present), summary.repeats
    distinct = None if repeats is None else counted_exactly(rows, repeats)
    listed = (summary.fingerprints.folds if summary.fingerprints else summary.folds).whole
    if distinct is not None and not listed.unlisted:
        odd = int(np.count_nonzero(listed.exact.counts % 2))
        distinct = replace(distinct, odd=odd, even=len(listed.exact.counts) - odd)
    return replace(summary, has_exact_ends=True, distinct=distinct)


class AllRows:
    """A column's statistics, once its extreme cells have been read."""

    def __init__(self, column: SampledColumn, read: ReadColumn) -> None:
        statistics = column.statistics
        assert statistics is not None
        assert read.extremes is not None
        self._cells, self._values, self._words = column.values, read.cells.numeric, statistics.words
        self._is_boolean = read.type.units.kind == "boolean"
        self._frequencies, self._is_float = statistics.frequencies, read.type.is_float
        self._extremes = _by_group(statistics.extremes, read.extremes.numeric)
        # An extreme that turns out to be declared missing has hidden the true one.
        has_hidden = read.extremes.missing is not None and read.extremes.missing.any()
        self._has_exact_ends = read.origin.spelling not in statistics.untried and not has_hidden

    def added_to(self, summary: Summary, group: int, sampled: Indices, with_value: int) -> Summary:
        """`sampled` are the group's rows in the sample. Of all its rows, about `with_value` have a value."""
        if self._frequencies is not None:
            row_rate = max(len(sampled), 1) / summary.table_rows
            counts, other_cells = self._counts(sampled)
            strays = summary.folds.whole.stray / row_rate
            distinct = estimated(self._frequencies[group], counts, row_rate, with_value, other_cells, strays)
            if self._is_boolean and distinct.high > 2:  # TRUE and true are two cells
                distinct = replace(distinct, values=2, low=max(len(counts), 1), high=2)
            summary = replace(summary, distinct=distinct)
        if not summary.ordered:
            return summary
        return replace(summary, ends=self._ends(summary.ends, group), has_exact_ends=self._has_exact_ends)

    def _counts(self, sampled: Indices) -> tuple[Counts, int]:
        """The rows of each value; and by how many the distinct cells outnumber the values."""
        values = self._values.take(sampled) if len(sampled) < len(self._values) else self._values
        values = values.filter(pc.is_finite(values)) if self._is_float else values.drop_null()
        counts = pc.value_counts(values).field("counts").to_numpy()
        if not is_text(self._cells.type):
            return counts, 0
        cells = pc.unique(self._cells.take(sampled))
        return counts, len(without_words(cells, self._words).drop_null()) - len(counts)

    def _ends(self, sampled: Values, group: int) -> Values:
        if group not in self._extremes:
            return sampled
        extremes = numeric_values(self._extremes[group])
        if self._is_float:
            extremes = extremes[np.isfinite(extremes)] + 0.0
        both = np.sort(np.append(sampled, extremes) if len(sampled) else extremes)
        return both[[0, -1]] if len(both) else both


def _by_group(cells: Sequence[Cell], read: pa.Array) -> dict[int, pa.Array]:
    """The values that were read from the cells, in each group that has any."""
    places = defaultdict(list)
    for at in np.flatnonzero(read.is_valid().to_numpy(zero_copy_only=False)).tolist():
        places[cells[at].group].append(at)
    return {group: read.take(own) for group, own in places.items()}

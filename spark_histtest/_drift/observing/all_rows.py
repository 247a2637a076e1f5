"""Adding to a sample's summary what is known of all the rows: the exact ends, and the distinct values."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.mapping import numeric_values
from spark_histtest._drift.observing.reading import ReadColumn
from spark_histtest._drift.observing.whole_table import SampledColumn
from spark_histtest._drift.statistics.distinct import counted_exactly, estimated
from spark_histtest._drift.statistics.extremes import Cell
from spark_histtest._drift.summaries.summary import Summary
from spark_histtest._stats.arrays import Counts, Indices, Values


def as_whole_table(summary: Summary) -> Summary:
    """Where the sample has every row."""
    rows, repeats = int(summary.folds.whole.present), summary.repeats
    return replace(summary, has_exact_ends=True, distinct=None if repeats is None else counted_exactly(rows, repeats))


class AllRows:
    """A column's statistics, once its extreme cells have been read."""

    def __init__(self, column: SampledColumn, read: ReadColumn) -> None:
        statistics = column.statistics
        assert statistics is not None
        assert read.extremes is not None
        self._cells, self._values = column.values, read.cells.numeric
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
            distinct = estimated(self._frequencies[group], counts, row_rate, with_value, other_cells)
            summary = replace(summary, distinct=distinct)
        if not summary.ordered:
            return summary
        return replace(summary, ends=self._ends(summary.ends, group), has_exact_ends=self._has_exact_ends)

    def _counts(self, sampled: Indices) -> tuple[Counts, int]:
        """The rows of each value; and by how many the distinct cells outnumber the values."""
        cells, values = (
            each.take(sampled) if len(sampled) < len(each) else each for each in (self._cells, self._values)
        )
        is_as_held = values.equals(cells)
        values = values.filter(pc.is_finite(values)) if self._is_float else values.drop_null()
        counts = pc.value_counts(values).field("counts").to_numpy()
        return counts, 0 if is_as_held and not self._is_float else pc.count_distinct(cells).as_py() - len(counts)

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

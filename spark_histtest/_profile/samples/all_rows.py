"""Adds to a sample's summary two facts about all the rows: the exact ends, and the number of distinct values.

Where the sample has every row, it tells both. Otherwise they come from the column statistics, which the engine
collected from every row. The distinct values and the repeats are then estimated from a hash sample and the sample of
rows together, with a 95% interval for the distinct values.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import is_text
from spark_histtest._columns.converter import without_words
from spark_histtest._columns.mapping import numeric_values
from spark_histtest._profile.samples.column_records import ReadColumn
from spark_histtest._profile.summaries.summary import Summary
from spark_histtest._results.profile_model import Distinct
from spark_histtest._stats.arrays import Counts, Floats, Indices, Values
from spark_histtest._table.extremes import Cell
from spark_histtest._table.hash_sample import Frequencies
from spark_histtest._table.table import SampledColumn

_STANDARD_ERRORS = 1.96  # for an interval of 95%
_COMMON = 3  # a value with this many rows in the row sample has its repeats estimated from that sample
_PAIR_SIGMAS = 4  # the margin on a count of pairs. It is wide, since any repeat of a key can raise an alarm.
_MANY_STRAYS = 20  # so many stray cells without a pair are keys too, such as C548460, and their repeats count


def as_whole_table(summary: Summary) -> Summary:
    """The summary of a sample that has every row, with its ends marked exact and its distinct values counted."""
    if summary.repeats is None:
        return replace(summary, has_exact_ends=True, distinct=None)
    values = int(summary.folds.whole.present) - summary.repeats
    distinct = Distinct(values=values, low=values, high=values, repeats=summary.repeats, rate=1.0)
    sketch = (summary.fingerprints.folds if summary.fingerprints else summary.folds).whole
    if not sketch.unlisted:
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
            distinct = _estimated_distinct(self._hash_samples[group], row_sample, rows_with_value)
            if self._type.units.kind == "boolean" and distinct.high > 2:  # TRUE and true are two cells, but one value
                distinct = replace(distinct, values=2, low=max(len(row_sample.value_counts), 1), high=2)
            summary = replace(summary, distinct=distinct)
        if not summary.ordered:
            return summary
        return replace(summary, ends=self._ends(summary.ends, group), has_exact_ends=self._has_exact_ends)

    def _row_sample(self, sampled: Indices, table_rows: int) -> _SampledRows:
        """How often each value, and each stray cell, occurs in these rows of a group that has `table_rows` in all."""
        rate = max(len(sampled), 1) / table_rows
        parsed = self._parsed.take(sampled) if len(sampled) < len(self._parsed) else self._parsed
        value_counts = _counts(parsed.filter(pc.is_finite(parsed)) if self._type.is_float else parsed)
        if not is_text(self._raw.type):
            return _SampledRows(rate, value_counts, stray_counts=value_counts[:0], other_cells=0)
        cells = self._raw.take(sampled)
        stray_counts = _counts(without_words(cells.filter(parsed.is_null()), self._missing_words))
        distinct_cells = without_words(pc.unique(cells), self._missing_words).drop_null()
        return _SampledRows(rate, value_counts, stray_counts, other_cells=len(distinct_cells) - len(value_counts))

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


class _SampledRows(NamedTuple):
    """What the sample of rows shows of a column's repeats."""

    rate: float  # the probability with which it took each row
    value_counts: Counts  # the sampled rows of each value
    stray_counts: Counts  # those of each stray cell
    other_cells: int  # the distinct cells that are no further value: strays, and second spellings, as 1.50 beside 1.5


def _estimated_distinct(hash_sample: Frequencies, row_sample: _SampledRows, rows: int) -> Distinct:
    """The estimated distinct count: the values in the hash sample, divided by its rate.

    About `rows` rows of the table have a value. The hash sample is of unparsed cells, so what the row sample shows of
    cells that are no further value is taken off.
    """
    other_cells = row_sample.other_cells
    rate = hash_sample.rate
    copies, values_with_copies = hash_sample.values_by_rows
    sampled_values = int(values_with_copies.sum()) + hash_sample.uncounted
    values = sampled_values / rate - other_cells
    error = _STANDARD_ERRORS * math.sqrt(max(sampled_values, 1) * (1 - rate)) / rate

    if rate != 1 or other_cells:
        repeats = _estimated_repeats(hash_sample, row_sample)
    elif hash_sample.uncounted:
        repeats = rows - values
    else:
        repeats = float((copies - 1) @ values_with_copies)

    def clamped(count: float) -> float:
        """At least the distinct values of the row sample; and at most the rows, if only sampling can have erred."""
        if rate != 1 and not other_cells:
            count = min(count, rows)
        return max(count, len(row_sample.value_counts))

    return Distinct(
        values=round(clamped(values)),
        low=math.floor(clamped(values - error)),
        high=math.ceil(clamped(values + error)),
        repeats=max(round(repeats), 0),
        rate=rate,
        counted=int(values_with_copies.sum()),
        gcd=math.gcd(*copies[values_with_copies > 0].tolist()),
    )


def _estimated_repeats(hash_sample: Frequencies, row_sample: _SampledRows) -> float:
    """The number of rows that repeat an earlier row's value, estimated from both samples.

    The hash sample is good for many values with a few rows each, and the row sample for a few values with many rows.
    So the row sample counts the values that are common in it, and the hash sample counts all repeats but those that
    the row sample is expected to count. Both are Horvitz-Thompson estimates, and their sum is unbiased.
    """
    counts = row_sample.value_counts
    of_common_values = float(counts[counts >= _COMMON].sum() / row_sample.rate)
    copies, values_with_copies = hash_sample.values_by_rows
    left_to_the_hash_sample = copies - 1 - copies * _chance_to_be_common(copies, row_sample.rate)
    of_rare_values = float(left_to_the_hash_sample @ values_with_copies / hash_sample.rate)
    of_strays = min(_most_repeats_of_rare_strays(row_sample), max(of_rare_values, 0))
    return of_common_values + of_rare_values - of_strays


def _most_repeats_of_rare_strays(row_sample: _SampledRows) -> float:
    """An upper estimate of the repeats in the hash sample's count that are of stray cells, and not of values.

    A common stray, such as "unknown", adds none, since the count leaves out what is common in the row sample. The rare
    ones add no more than their rows, and no more than their pairs of equal cells. A sample at rate p has p² of those.
    """
    rare = row_sample.stray_counts[row_sample.stray_counts < _COMMON]
    sampled_pairs = np.count_nonzero(rare == 2)
    if len(rare) >= _MANY_STRAYS and not sampled_pairs:
        return 0.0
    most_sampled_pairs = (math.sqrt(sampled_pairs) + _PAIR_SIGMAS / 2) ** 2  # a Poisson count's root has the SD 1/2
    most_pairs = most_sampled_pairs / row_sample.rate**2
    return float(min(rare.sum() / row_sample.rate, most_pairs))


def _chance_to_be_common(copies: Values, row_rate: float) -> Floats:
    """For a value with `copies` rows, one of which is sampled: the probability that at least two others are too."""
    others = (copies - 1).astype(float)
    miss_rate = 1 - row_rate
    none = miss_rate**others
    just_one = others * row_rate * miss_rate ** np.maximum(others - 1, 0)
    return 1 - none - just_one

"""Finds two kinds of unevenness that a histogram at `epsilon` 0.1 can hide: a heavy value, and the repeats of a key.

`making.py` calls `unevenness_of`, which returns a phrase for the table that `profile` prints. Neither is judged by a
fixed share. A value is held against its neighbours, and repeats against those that independent draws would have.
"""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.profiles.remarks import commonest_remark, sampled_values
from spark_histtest._drift.summaries.sketch import WeightedValues
from spark_histtest._drift.summaries.summary import Summary
from spark_histtest._results.profile_model import NEARLY_UNIQUE, Distinct
from spark_histtest._results.wording import counted, percent, to_significant_digits
from spark_histtest._stats.outliers import without_outliers

# These thresholds are choices of what is worth saying. No error bound rests on them.
_SIGMAS = 4  # a difference of fewer standard errors may be chance

_NEIGHBOURS = 50  # sampled values on each side of the commonest
_BUSY_QUANTILE = 0.9  # of their rows. So a tooth of a comb, such as a round price, is held against the other teeth.
_HEAVY_FACTOR = 3  # a heavy value has this many times the rows of such a busy neighbour

_MOST_REPEATED_SHARE = 0.55  # of a key's rows: half, if it was loaded twice, and a margin for the estimate
_FEWEST_VALUES = 50  # of a key
_MOST_COPIES = 10  # of one value of a key, in the sample
_NEGLIGIBLE_SHARE = 0.02  # of the rows
_MOST_RANGES = 100  # in each of which the density of the values is taken to be even
_FEWEST_ROWS_IN_A_RANGE = 50
_LEAST_SURPRISE = 0.03  # the share of the rows by which the repeats must differ from chance


def unevenness_of(summary: Summary, kind: ColumnType, remark: str | None) -> str | None:
    """A phrase on an ordered column's heavy value or on its repeats; None if it has neither, or `remark` says it."""
    sample = sampled_values(summary, kind)
    if len(sample.values) < 2:
        return None
    if _has_heavy_value(sample):
        phrase = commonest_remark(sample, kind)
        return None if phrase in (remark or "") else phrase
    distinct = summary.distinct
    if distinct is None or not _is_key_with_repeats(sample, kind, distinct):
        return None
    share = percent(distinct.repeats / (distinct.values + distinct.repeats), digits=2)
    if distinct.rate == 1:
        return f"{counted(distinct.repeats, 'repeat')} ({share})"
    return f"about {round(to_significant_digits(distinct.repeats, 2)):,} repeats ({share})"


def _has_heavy_value(sample: WeightedValues) -> bool:
    """Whether the commonest value has far more rows than the values around it. An outlier has a remark of its own."""
    place = int(sample.counts.argmax())
    inliers = sample.subset(without_outliers(sample.values, sample.counts))
    if not inliers.values[0] <= sample.values[place] <= inliers.values[-1]:
        return False
    below = sample.counts[:place][-_NEIGHBOURS:]
    above = sample.counts[place + 1 :][:_NEIGHBOURS]
    rows = sample.counts[place]
    busy_rows = np.quantile(np.append(below, above), _BUSY_QUANTILE)
    standard_error = math.sqrt(rows + busy_rows)  # of the difference between two Poisson counts
    return bool(rows >= _HEAVY_FACTOR * busy_rows and rows - busy_rows >= _SIGMAS * standard_error)


def _is_key_with_repeats(sample: WeightedValues, kind: ColumnType, distinct: Distinct) -> bool:
    """Whether these are whole numbers with a few rows each, whose repeats independent draws do not explain.

    Serial keys with repeats have fewer of them than draws from their range would, and scattered keys have more. But so
    has any column in which some values are more popular than others, and a key must look different from that.
    """
    rows = distinct.values + distinct.repeats
    is_nearly_unique = distinct.repeats <= (1 - NEARLY_UNIQUE) * rows  # a column's description says that by itself
    has_many_copies = distinct.repeats > _MOST_REPEATED_SHARE * rows or sample.counts.max() > _MOST_COPIES
    if is_nearly_unique or has_many_copies or len(sample.values) < _FEWEST_VALUES:
        return False
    if not _are_whole_numbers(sample, kind):
        return False
    by_chance = _repeats_by_chance(sample, rows)
    margin = _LEAST_SURPRISE * rows + _SIGMAS * math.sqrt(by_chance + 1)
    if distinct.repeats < by_chance - margin:
        return True
    are_pairs = sample.counts[sample.counts > 2].sum() <= _NEGLIGIBLE_SHARE * sample.total
    is_range_vast = by_chance <= _NEGLIGIBLE_SHARE * rows
    return bool(distinct.repeats > by_chance + margin and (are_pairs or is_range_vast))


def _are_whole_numbers(sample: WeightedValues, kind: ColumnType) -> bool:
    is_numeric = kind.units.kind in ("integer", "decimal", "float")
    keys_per_unit = 10**kind.units.scale
    return is_numeric and not any(key % keys_per_unit for key in sample.values.tolist())


def _repeats_by_chance(sample: WeightedValues, rows: int) -> float:
    """The repeats to expect among this many independent draws from the shape that the sample has."""
    numbers = [int(value) for value in sample.values.tolist()]  # in Python, where differences cannot overflow
    step = math.gcd(*(number - numbers[0] for number in numbers))
    ranges = min(_MOST_RANGES, 1 + len(numbers) // _FEWEST_ROWS_IN_A_RANGE)
    repeats = 0.0
    for places in np.array_split(np.arange(len(numbers)), ranges):
        possible_values = (numbers[places[-1]] - numbers[places[0]]) // step + 1
        draws = rows * sample.counts[places].sum() / sample.total
        values_drawn = possible_values * -math.expm1(-draws / possible_values)
        repeats += draws - values_drawn
    return max(repeats, 0.0)

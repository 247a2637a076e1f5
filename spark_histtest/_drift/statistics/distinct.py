"""A column's number of distinct values, and of rows that repeat an earlier row's value.

`estimated_distinct` takes the counts of a hash sample and of the sample of rows, and returns both numbers as
`Distinct`, with a 95% interval for the first. `exact_distinct` makes the same record where the sample is the whole
table. Both are called from `_drift/samples/`, when a column is summarised for a profile.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spark_histtest._drift.statistics.hash_sample import Frequencies
from spark_histtest._results.profile_model import Distinct
from spark_histtest._stats.arrays import Counts, Floats, Values

_STANDARD_ERRORS = 1.96  # for an interval of 95%
_COMMON = 3  # a value with this many rows in the row sample has its repeats estimated from that sample
_PAIR_SIGMAS = 4  # the margin on a count of pairs. It is wide, since any repeat of a key can raise an alarm.
_MANY_STRAYS = 20  # so many stray cells without a pair are keys too, such as C548460, and their repeats count


class RowSample(NamedTuple):
    """What the sample of rows shows of a column's repeats."""

    rate: float  # the probability with which it took each row
    value_counts: Counts  # the sampled rows of each value
    stray_counts: Counts  # those of each stray cell
    other_cells: int  # the distinct cells that are no further value: strays, and second spellings, as 1.50 beside 1.5


def exact_distinct(rows: int, repeats: int) -> Distinct:
    """The distinct count of a table whose rows were all counted."""
    values = rows - repeats
    return Distinct(values=values, low=values, high=values, repeats=repeats, rate=1.0)


def estimated_distinct(hash_sample: Frequencies, row_sample: RowSample, rows: int) -> Distinct:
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


def _estimated_repeats(hash_sample: Frequencies, row_sample: RowSample) -> float:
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


def _most_repeats_of_rare_strays(row_sample: RowSample) -> float:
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

"""A column's number of distinct values, and of rows that repeat an earlier row's value.

`estimated_distinct` takes the counts of a hash sample and of the sample of rows, and returns both numbers as
`Distinct`, with a 95% interval for the first. `exact_distinct` makes the same record where the sample is the whole
table. Both are called from `_drift/samples/`, when a column is summarised for a profile.
"""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._drift.statistics.hash_sample import Frequencies
from spark_histtest._results.profile_model import Distinct
from spark_histtest._stats.arrays import Counts, Floats, Values

_STANDARD_ERRORS = 1.96  # for an interval of 95%
_COMMON = 3  # a value with this many rows in the row sample has its repeats estimated from that sample


def exact_distinct(rows: int, repeats: int) -> Distinct:
    """The distinct count of a table whose rows were all counted."""
    values = rows - repeats
    return Distinct(values=values, low=values, high=values, repeats=repeats, rate=1.0)


def estimated_distinct(
    hash_sample: Frequencies, sample_counts: Counts, row_rate: float, rows: int, other_cells: int, stray_rows: float
) -> Distinct:
    """The estimated distinct count: the values in the hash sample, divided by its rate.

    `sample_counts` has the rows of each value in the row sample, which took each row with probability `row_rate`.
    About `rows` rows of the table have a value. The hash sample is of unparsed cells, and the row sample has shown
    `other_cells` distinct cells that are no further value, such as stray ones. Repeats that the table's `stray_rows`
    could explain are not counted.
    """
    rate = hash_sample.rate
    copies, values_with_copies = hash_sample.values_by_rows
    sampled_values = int(values_with_copies.sum()) + hash_sample.uncounted
    values = sampled_values / rate - other_cells
    error = _STANDARD_ERRORS * math.sqrt(max(sampled_values, 1) * (1 - rate)) / rate

    if rate != 1 or other_cells:
        repeats = _estimated_repeats(hash_sample, sample_counts, row_rate, stray_rows)
    elif hash_sample.uncounted:
        repeats = rows - values
    else:
        repeats = float((copies - 1) @ values_with_copies)

    def clamped(count: float) -> float:
        """At least the distinct values of the row sample; and at most the rows, if only sampling can have erred."""
        if rate != 1 and not other_cells:
            count = min(count, rows)
        return max(count, len(sample_counts))

    return Distinct(
        values=round(clamped(values)),
        low=math.floor(clamped(values - error)),
        high=math.ceil(clamped(values + error)),
        repeats=max(round(repeats), 0),
        rate=rate,
        odd=int(values_with_copies[copies % 2 == 1].sum()),
        even=int(values_with_copies[copies % 2 == 0].sum()),
    )


def _estimated_repeats(hash_sample: Frequencies, sample_counts: Counts, row_rate: float, stray_rows: float) -> float:
    """The number of rows that repeat an earlier row's value, estimated from both samples.

    The hash sample is good for many values with a few rows each, and the row sample for a few values with many rows.
    So the row sample counts the values that are common in it, and the hash sample counts all repeats but those that
    the row sample is expected to count. Both are Horvitz-Thompson estimates, and their sum is unbiased.
    """
    of_common_values = float(sample_counts[sample_counts >= _COMMON].sum() / row_rate)
    copies, values_with_copies = hash_sample.values_by_rows
    left_to_the_hash_sample = copies - 1 - copies * _chance_to_be_common(copies, row_rate)
    of_rare_values = float(left_to_the_hash_sample @ values_with_copies / hash_sample.rate)
    of_strays = min(stray_rows, max(of_rare_values, 0))
    return of_common_values + of_rare_values - of_strays


def _chance_to_be_common(copies: Values, row_rate: float) -> Floats:
    """For a value with `copies` rows, one of which is sampled: the probability that at least two others are too."""
    others = (copies - 1).astype(float)
    miss_rate = 1 - row_rate
    none = miss_rate**others
    just_one = others * row_rate * miss_rate ** np.maximum(others - 1, 0)
    return 1 - none - just_one

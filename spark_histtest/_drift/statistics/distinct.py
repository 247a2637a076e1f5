"""A column's distinct values and repeated rows, estimated from its hash sample and its sample of rows."""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._drift.statistics.hash_sample import Frequencies
from spark_histtest._results.profile_model import Distinct
from spark_histtest._stats.arrays import Counts, Floats, Values

_STANDARD_ERRORS = 1.96  # for an interval of 95%
_COMMON = 3  # rows of the row sample, from which a value's repeats are estimated on that sample


def counted_exactly(rows: int, repeats: int) -> Distinct:
    """Where the sample is the whole table."""
    return Distinct(values=rows - repeats, low=rows - repeats, high=rows - repeats, repeats=repeats, rate=1.0)


def estimated(
    hashed: Frequencies, sampled: Counts, row_rate: float, rows: int, other_cells: int, stray_rows: float
) -> Distinct:
    """`sampled` has the rows of each value in the row sample, which took each row with probability `row_rate`.

    About `rows` rows have a value. The hash sample is of cells, and the row sample has shown `other_cells` distinct
    ones that are no further value, such as stray ones. Repeats that `stray_rows` could explain are not counted.
    """
    copies, how_many = hashed.values_by_rows
    kept = int(how_many.sum()) + hashed.uncounted
    values = kept / hashed.rate - other_cells
    error = _STANDARD_ERRORS * math.sqrt(max(kept, 1) * (1 - hashed.rate)) / hashed.rate
    if hashed.rate == 1 and not other_cells:
        repeats = rows - values if hashed.uncounted else float((copies - 1) @ how_many)
    else:
        repeats = _repeats(hashed, sampled, row_rate, stray_rows)

    def possible(number: float) -> float:
        return max(number if other_cells or hashed.rate == 1 else min(number, rows), len(sampled))

    return Distinct(
        values=round(possible(values)),
        low=math.floor(possible(values - error)),
        high=math.ceil(possible(values + error)),
        repeats=max(round(repeats), 0),
        rate=hashed.rate,
        odd=int(how_many[copies % 2 == 1].sum()),
        even=int(how_many[copies % 2 == 0].sum()),
    )


def _repeats(hashed: Frequencies, sampled: Counts, row_rate: float, stray_rows: float) -> float:
    """The hash sample sees many values with a few rows each, and the row sample a few values with many rows.

    So the row sample counts the values that are common in it, and the hash sample counts all repeats but those that
    the row sample is expected to count. Both are Horvitz-Thompson estimates, and their sum is unbiased.
    """
    common = sampled[sampled >= _COMMON]
    copies, how_many = hashed.values_by_rows
    left_to_the_hash_sample = copies - 1 - copies * _chance_to_be_common(copies, row_rate)
    of_rare_values = float(left_to_the_hash_sample @ how_many / hashed.rate)
    return float(common.sum() / row_rate) + of_rare_values - min(stray_rows, max(of_rare_values, 0))


def _chance_to_be_common(copies: Values, row_rate: float) -> Floats:
    """Given that one of a value's rows is sampled: that at least two of the others are."""
    others, miss = (copies - 1).astype(float), 1 - row_rate
    none, just_one = miss**others, others * row_rate * miss ** np.maximum(others - 1, 0)
    return 1 - none - just_one

"""Finds outliers: a few values that a wide gap separates from all the others.

This only describes a column; no verdict rests on it.
"""

from __future__ import annotations

import itertools

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices, Values

# These define what is worth calling an outlier. They are choices, not derived.
_MOST_OUTLIERS = 0.2  # as a share of the rows
_LEAST_GAP = 5  # as a multiple of the range of the values that are left
_GAPS_TRIED = 4  # the widest gaps at each end that are tried as the boundary


def without_outliers(values: Values, counts: Values) -> slice:
    """The shortest slice of the distinct, sorted `values` that has a wide gap, or no more values, on each side.

    `counts` has the number of rows of each value. The slice holds most of the rows, and at least half of the values.
    If there are no outliers, it holds every value.
    """
    positions = _positions(values)
    gaps = np.diff(positions, prepend=-np.inf, append=np.inf)  # below each value, and above the last
    rows = counts.sum()
    rows_below = np.append(0, np.cumsum(counts))
    most_outlying_rows = _MOST_OUTLIERS * rows

    def leaves_out_only_outliers(start: int, stop: int) -> bool:
        return (
            stop - start >= max(len(values) / 2, 2)
            and rows - rows_below[stop] + rows_below[start] <= most_outlying_rows
            and min(gaps[start], gaps[stop]) / _LEAST_GAP > positions[stop - 1] - positions[start]
        )

    starts = _widest_gaps(gaps, np.flatnonzero(rows_below <= most_outlying_rows))
    stops = _widest_gaps(gaps, np.flatnonzero(rows_below >= rows - most_outlying_rows))
    candidates = itertools.product(starts.tolist(), stops.tolist())
    slices = [slice(start, stop) for start, stop in candidates if leaves_out_only_outliers(start, stop)]
    return min(slices, key=lambda kept: kept.stop - kept.start, default=slice(0, len(values)))


def _positions(values: Values) -> Floats:
    """The values as floats, shifted and scaled where needed so that their differences can be computed."""
    middle = values[len(values) // 2]
    if values.dtype.kind == "f":
        return values / 4 - middle / 4  # no difference of quarters overflows
    if max(-int(values[0]), int(values[-1])) < 2**53:  # a float holds such integers exactly
        return values.astype(float)
    return (values.astype(object) - int(middle)).astype(float)


def _widest_gaps(gaps: Floats, among: Indices) -> Indices:
    """The indices of the widest gaps. One more is taken for the infinite gap beyond the end of the values."""
    return among[np.argsort(-gaps[among], kind="stable")[: _GAPS_TRIED + 1]]

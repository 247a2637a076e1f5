"""Histograms whose masses are shares of some rows: a fitted one, or the equi-depth histogram of a sample.

A histogram of few pieces cannot give quantiles: its last piece is wide, and the 99th percentile lies somewhere in it.
The equi-depth histogram has a cut at each percentile, as a query optimiser's has, and finer cuts towards both ends, as
in Dunning's t-digest. A heavy value is a piece of its own. Last, a piece that is far from flat is split, as in Douglas
and Peucker's simplification of a line.
"""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._stats.arrays import Floats, Masses, Offsets, sums_by
from spark_histtest._stats.fitting.nearest import in_buckets
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import Axis, Steps, locate, refine

HEAVY_SHARE = 0.005  # a value with this share of the rows is a piece of its own
_PERCENTILES = np.arange(1, 100) / 100
_MOST_PIECES = 400  # no piece is split beyond this
_CDF_TOLERANCE = 0.001  # a piece is split if the distribution function is off by more than this inside it


def with_shares(histogram: Steps, counts: Steps, sigmas: float = 0.0) -> Steps:
    """The histogram with the same cuts, and each mass within `sigmas` standard errors of its piece's share of `counts`.

    A mass is moved no further than that takes, so that the new histogram stays as near to the old one as it can.
    """
    rows = counts.mass.sum()
    if not rows:
        return histogram
    pieces = histogram.sharp or histogram
    shares = _rows_by_piece(histogram, counts) / rows
    smaller = np.minimum(pieces.mass, shares)  # so that a piece is empty only if it has no rows
    allowed = sigmas * np.sqrt(smaller * np.maximum(1 - smaller, 0) / rows)
    errors = np.clip(pieces.mass - shares, -allowed, allowed)

    # The masses must still add up to 1, so the errors of the sign that is in excess shrink until they balance.
    too_much, too_little = errors[errors > 0].sum(), -errors[errors < 0].sum()
    if too_much > too_little:
        errors[errors > 0] *= too_little / too_much
    elif too_little > too_much:
        errors[errors < 0] *= too_much / too_little
    moved = Steps(pieces.axis, pieces.starts, shares + errors)
    return moved if histogram.sharp is None else in_buckets(moved, histogram.axis)


def _rows_by_piece(histogram: Steps, counts: Steps) -> Masses:
    """The rows in each piece. Those of a bucket that holds a cut are divided as the histogram divides its mass."""
    rows_by_cell = counts.on(histogram.starts)
    pieces = histogram.sharp
    if pieces is None:
        return rows_by_cell
    cell_starts = histogram.starts * np.uint64(histogram.axis.parts)
    parts = refine(cell_starts, pieces.starts)  # each lies in one cell and in one piece
    cell = locate(cell_starts, parts)
    weights = np.where(histogram.mass[cell] > 0, pieces.on(parts), pieces.axis.widths(parts))
    rows_by_part = rows_by_cell[cell] * weights / sums_by(cell, weights)[cell]
    return sums_by(locate(pieces.starts, parts), rows_by_part, len(pieces))


def equi_depth(tally: Tally, axis: Axis) -> Steps:
    """The histogram of a tally that is not empty. Each piece's mass is its share of the tally."""
    values, counts = tally
    rows = int(counts.sum())
    rows_up_to = np.cumsum(counts)

    # Each piece in a tail has half the rows of the one before, down to a single row.
    tail = _PERCENTILES[0] * 0.5 ** np.arange(1, max(math.ceil(math.log2(_PERCENTILES[0] * rows)), 0) + 1)
    lower_quantiles = values[np.searchsorted(rows_up_to, rows * np.r_[0, tail, _PERCENTILES], side="right")]
    upper_quantiles = values[np.searchsorted(rows_up_to, rows * (1 - np.r_[tail, 0]), side="left")]
    heavy_values = values[(counts >= HEAVY_SHARE * rows) & (counts > 1)]
    starts = refine(lower_quantiles, axis.after(upper_quantiles), axis.isolating(heavy_values))

    corners = axis.isolating(values)  # where the sample's distribution function bends
    cdf_at_corners = tally.below(corners)[:-1] / rows
    while True:
        histogram = Steps(axis, starts, np.diff(tally.below(starts)) / rows)
        more_cuts = _worst_corners(histogram, corners, cdf_at_corners)[: max(_MOST_PIECES - len(starts), 0)]
        if not len(more_cuts):
            return histogram
        starts = refine(starts, more_cuts)


def _worst_corners(histogram: Steps, corners: Offsets, cdf_at_corners: Floats) -> Offsets:
    """For each piece that is too far from flat, the corner at which it is furthest. The worst comes first."""
    piece = locate(histogram.starts, corners)
    mass_below = np.cumsum(histogram.mass) - histogram.mass
    interpolated = mass_below[piece] + histogram.density[piece] * (corners - histogram.starts[piece])
    errors = np.abs(interpolated - cdf_at_corners)
    too_far = np.flatnonzero(errors > _CDF_TOLERANCE)
    worst_first = too_far[np.argsort(-errors[too_far], kind="stable")]
    _, first_of_each_piece = np.unique(piece[worst_first], return_index=True)
    return corners[worst_first[np.sort(first_of_each_piece)]]

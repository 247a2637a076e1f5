"""Sets the masses of a histogram to its pieces' shares of some rows, which is what a reader takes them for."""

from __future__ import annotations

import numpy as np

from spark_histtest._stats.arrays import Masses, sums_by
from spark_histtest._stats.fitting.inside_buckets import in_buckets
from spark_histtest._stats.steps import Steps, locate, refine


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

"""Lets a fitted histogram have a cut inside a bucket.

Where the package chose the buckets, the column's pieces need not end where the buckets do. A cut inside a bucket gives
that bucket a density between its neighbours'. Counted in whole buckets, it would be a piece of its own. So
`nearest.py` moves the data to a finer axis with `split_mixed_buckets`, where that is one cut again, fits there, and
moves the fit back with `in_buckets`. On the finer axis, each bucket is divided into `Axis.parts` equal *parts*.
"""

from __future__ import annotations

import numpy as np

from spark_histtest._stats.arrays import Mask, sums_by
from spark_histtest._stats.steps import MAX_SIZE, ONE, Axis, Steps, refine


def split_mixed_buckets(steps: Steps) -> Steps | None:
    """`steps` on the axis of the buckets' parts, with each mixed bucket divided between its two neighbours.

    A mixed bucket is one that seems to hold a cut. Every bucket keeps its mass. The result is None if no bucket is
    mixed, or if buckets may not be divided.
    """
    axis, density, parts = steps.axis, steps.density, steps.axis.parts
    if parts == 1 or axis.size * parts > MAX_SIZE:
        return None
    is_mixed = _is_mixed_bucket(steps)
    mixed = np.flatnonzero(is_mixed)
    if not len(mixed):
        return None

    # The cut goes where the two neighbours' densities average to the bucket's own.
    left_density, right_density = density[mixed - 1], density[mixed + 1]
    left_parts = np.rint(parts * (right_density - density[mixed]) / (right_density - left_density))
    left_weight = left_density * left_parts
    right_weight = right_density * (parts - left_parts)
    left_share = np.divide(left_weight, left_weight + right_weight, where=left_weight > 0, out=np.zeros(len(mixed)))
    left_mass = steps.mass[mixed] * left_share

    mass = steps.mass + sums_by(mixed - 1, left_mass, len(steps))
    mass[mixed + 1] += steps.mass[mixed] - left_mass
    starts = steps.starts * np.uint64(parts)
    starts[mixed + 1] = starts[mixed] + left_parts.astype(np.uint64)
    return Steps(axis.of_parts(), starts[~is_mixed], mass[~is_mixed])


def _is_mixed_bucket(steps: Steps) -> Mask:
    """Whether each cell is a single bucket whose density lies strictly between its neighbours'."""
    direction = np.sign(np.diff(steps.density))
    is_mixed = np.zeros(len(steps), bool)
    is_mixed[1:-1] = (steps.axis.lengths(steps.starts)[1:-1] == 1) & (direction[:-1] * direction[1:] > 0)
    # Of two such neighbours only the first is divided: the second must stay, to take a part of its mass.
    for cell in np.flatnonzero(is_mixed):
        is_mixed[cell] = not is_mixed[cell - 1]
    return is_mixed


def in_buckets(fine: Steps, axis: Axis) -> Steps:
    """A histogram on the axis of the parts, moved back to whole buckets.

    A bucket that holds a cut becomes a cell of its own. If there is such a bucket, the result also keeps `fine`.
    """
    bucket, part = np.divmod(fine.starts, np.uint64(axis.parts))
    starts = refine(bucket, bucket[part > 0] + ONE)
    return Steps(axis, starts, fine.on(starts * np.uint64(axis.parts)), fine if part.any() else None)

"""Cuts inside buckets. Where we chose the buckets, the column's pieces need not end where they do.

A cut inside a bucket gives that bucket a density between its neighbours'. Counted in whole buckets that is a piece of
its own, so a fit is made on the finer axis of the buckets' parts, where it is one cut again.
"""

from __future__ import annotations

import numpy as np

from spark_histtest._stats.arrays import sums_by
from spark_histtest._stats.steps import MAX_SIZE, ONE, Axis, Steps, refine


def sharpened(steps: Steps) -> Steps | None:
    """The same mass in each bucket, on the axis of their parts. None if no bucket looks as if it held a cut."""
    axis, density, parts = steps.axis, steps.density, steps.axis.parts
    if parts == 1 or axis.size * parts > MAX_SIZE:
        return None
    rises = np.sign(np.diff(density))
    is_blend = np.zeros(len(steps), bool)
    is_blend[1:-1] = (axis.lengths(steps.starts)[1:-1] == 1) & (rises[:-1] * rises[1:] > 0)
    for cell in np.flatnonzero(is_blend):  # of two neighbours, the second stays to take the first one's rest
        is_blend[cell] = not is_blend[cell - 1]
    blends = np.flatnonzero(is_blend)
    if not len(blends):
        return None
    left, right = density[blends - 1], density[blends + 1]
    left_parts = np.rint(parts * (right - density[blends]) / (right - left))
    to_left, to_right = left * left_parts, right * (parts - left_parts)
    left_mass = steps.mass[blends] * np.divide(to_left, to_left + to_right, where=to_left > 0, out=np.zeros(len(left)))
    mass = steps.mass + sums_by(blends - 1, left_mass, len(steps))
    mass[blends + 1] += steps.mass[blends] - left_mass
    starts = steps.starts * np.uint64(parts)
    starts[blends + 1] = starts[blends] + left_parts.astype(np.uint64)
    return Steps(axis.of_parts(), starts[~is_blend], mass[~is_blend])


def in_buckets(sharp: Steps, axis: Axis) -> Steps:
    """What a histogram on the axis of the parts puts in each bucket. It remembers that histogram."""
    bucket, part = np.divmod(sharp.starts, np.uint64(axis.parts))
    starts = refine(bucket, bucket[part > 0] + ONE)
    return Steps(axis, starts, sharp.on(starts * np.uint64(axis.parts)), sharp if part.any() else None)

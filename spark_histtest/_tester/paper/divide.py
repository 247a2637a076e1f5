"""Approx-Divide and Approx-Sub-Divide: intervals of about equal mass, with heavy values on their own."""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._stats.arrays import Mask, Offsets
from spark_histtest._stats.sampling.queries import CutPoints
from spark_histtest._stats.steps import Steps, locate, offsets, refine
from spark_histtest._tester.paper.constants import Constants
from spark_histtest._tester.paper.mixing import Routine, UniformMixture


def approx_divide(empirical: Steps, limit: float, keep: Offsets, chosen: Mask) -> Offsets:
    """Cuts for the `chosen` cells of the partition `keep`, given a measure with mass 1/B = `limit` in mind.

    A value with more than limit / 2 is a singleton; other intervals grow while they hold less than
    3 limit / 2. Unlike the paper's listing, this keeps the element that closes an interval, the last open
    interval, and the stretches before the first heavy value and after the last.
    """
    axis, starts = empirical.axis, refine(empirical.starts, keep)
    home = locate(keep, starts)
    inside = chosen[home]
    fresh = np.isin(starts, keep)
    columns = (starts, axis.ends(starts), empirical.on(starts), fresh)
    cuts, held, full = [], 0.0, 1.5 * limit
    for first, last, mass, new in zip(*(column[inside].tolist() for column in columns), strict=True):
        held = 0.0 if new else held
        each = mass / (last - first + 1)
        while first <= last:
            if each > limit / 2:
                cuts += [first, first + 1]
                first, held = first + 1, 0.0
            elif held + each * (last - first + 1) < full:
                first, held = last + 1, held + each * (last - first + 1)
            else:  # a flat stretch is crossed by arithmetic, so its length costs nothing
                first, held = min(first + max(math.ceil((full - held) / each) - 1, 0), last), 0.0
                cuts.append(first)
    return refine(keep, offsets(cut for cut in cuts if cut < axis.size))


def approx_sub_divide(
    mixture: UniformMixture, partition: Offsets, chosen: Mask, mass: float, parts: int, constants: Constants
) -> Routine[Offsets]:
    """Divide the `chosen` intervals, which hold about `mass`, into about B = `parts` lighter ones."""
    mean = constants.divide * parts * math.log(parts + 1) / mass
    # Only the draws in the chosen intervals matter; a sixteenth of an interval is precise enough.
    share = 16 * parts / (mass * mean / 2)
    heavy = (refine(), np.array([max(mass * mean / (4 * parts), 1)]))
    (seen,) = yield [(CutPoints(mixture.axis, share, heavy), (mixture.draw(mean),))]
    # The uniform half of the mixture is known, and enters with its exact mass.
    starts = refine(seen.starts, mixture.axis.ragged)
    empirical = Steps(seen.axis, starts, seen.on(starts) / mean + mixture.floor(starts))
    return approx_divide(empirical, empirical.on(partition)[chosen].sum() / parts, partition, chosen)

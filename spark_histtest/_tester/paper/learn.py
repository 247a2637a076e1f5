"""Interval-Mass-Estimate and Empirical-Learning."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices, Masses, Offsets
from spark_histtest._stats.steps import Steps
from spark_histtest._tester.paper.mixing import Routine, UniformMixture

IntervalMap = Callable[[Indices, Indices], Masses]


def interval_mass_estimate(mixture: UniformMixture, starts: Offsets, batches: int, size: float) -> Routine[IntervalMap]:
    """The map phi, from runs first..stop - 1 of cells to the median over batches of their share.

    Prefix sums serve every run from one set of counts. The floor |I| / 2n holds because of the mixing.
    """
    counts = yield from mixture.counts(starts, batches, size)
    below = np.pad(np.cumsum(counts, axis=1), ((0, 0), (1, 0)))
    axis, ends = mixture.axis, mixture.axis.ends(starts)
    whole = axis.widths(starts[:1])[0]

    def phi(first: Indices, stop: Indices) -> Floats:
        median = np.median(below[:, stop] - below[:, first], axis=0)
        return np.maximum(median / size, axis.span(starts[first], ends[stop - 1]) / (2 * whole))

    return phi


def empirical_learning(mixture: UniformMixture, partition: Offsets, batches: int, size: float) -> Routine[Steps]:
    """A positive measure that is flat on each interval. It need not sum to 1."""
    phi = yield from interval_mass_estimate(mixture, partition, batches, size)
    index = np.arange(len(partition))
    return Steps(mixture.axis, partition, phi(index, index + 1))

"""Interval-Mass-Estimate and Empirical-Learning: the paper's Algorithms 1 and 2, and Lemmas 3 and 4.

`interval_mass_estimate` returns a function phi that estimates the mass of any interval, by the median over T batches of
b draws. `empirical_learning` uses it to return p_hat, a measure that is flat on each interval of a partition.
`sieve.py` calls both, and compares the two.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices, Masses, Offsets
from spark_histtest._stats.steps import Steps
from spark_histtest._tester.paper.mixing import Routine, UniformMixture

IntervalMap = Callable[[Indices, Indices], Masses]


def interval_mass_estimate(mixture: UniformMixture, starts: Offsets, T: int, b: float) -> Routine[IntervalMap]:
    """Interval-Mass-Estimate (Algorithm 1): the map phi(I) = max(X / b, |I| / 2n).

    X is the median, over T batches of b draws, of the number of draws in I. The floor |I| / 2n is valid because of the
    mixing. `phi(first, stop)` takes arrays, and each I is made of the cells `first` to `stop` - 1 of `starts`.

    Departure: the paper lists all n^2 intervals. Here phi is computed on demand from prefix sums of the cells' counts.
    """
    counts = yield from mixture.counts(starts, T, b)
    draws_below = np.pad(np.cumsum(counts, axis=1), ((0, 0), (1, 0)))  # each cell, in each batch
    axis = mixture.axis
    ends = axis.ends(starts)
    n = axis.widths(starts[:1])[0]  # the width of the whole axis

    def phi(first: Indices, stop: Indices) -> Floats:
        median_count = np.median(draws_below[:, stop] - draws_below[:, first], axis=0)
        width = axis.span(starts[first], ends[stop - 1])
        return np.maximum(median_count / b, width / (2 * n))

    return phi


def empirical_learning(mixture: UniformMixture, partition: Offsets, T: int, b: float) -> Routine[Steps]:
    """Empirical-Learning (Algorithm 2): p_hat, which spreads phi(I) evenly over each interval I of the partition.

    It is a positive measure, and need not sum to 1.
    """
    phi = yield from interval_mass_estimate(mixture, partition, T, b)
    interval = np.arange(len(partition))
    return Steps(mixture.axis, partition, phi(interval, interval + 1))

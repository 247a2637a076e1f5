"""Learn-And-Sieve: learn a flat measure on each interval, and flag the intervals where it is wrong."""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._stats.arrays import Mask, Offsets
from spark_histtest._stats.sampling.queries import CutPoints
from spark_histtest._stats.steps import Steps, locate, refine
from spark_histtest._tester.paper.constants import Constants
from spark_histtest._tester.paper.learn import empirical_learning, interval_mass_estimate
from spark_histtest._tester.paper.mixing import Routine, UniformMixture

_PARTS = 8
_SPIKES = 8  # suspect values examined in each interval; one that is confirmed is enough


def learn_and_sieve(
    mixture: UniformMixture, partition: Offsets, epsilon: float, constants: Constants
) -> Routine[tuple[Steps, Mask]]:
    """The learned measure, and which intervals are bad.

    The paper visits all O(n^2) sub-intervals. This visits a multiscale family that depends on the sample
    alone: each interval is cut in eighths and around values that a separate batch drew too often, and
    runs of 1, 2, 4, ... of those cells are examined.
    """
    axis, count = mixture.axis, len(partition)
    batches, size = constants.batch_count(axis.size), constants.batch_draws(axis.size, count, epsilon)
    learned = yield from empirical_learning(mixture, partition, batches, size)

    due = 2 * size * learned.density
    scout = CutPoints(axis, 0.0, (partition, np.ceil(due + 4 * np.sqrt(due) + 1.5)))
    (seen,) = yield [(scout, (mixture.draw(2 * size),))]
    cells = refine(axis.split(partition, _PARTS), _heaviest(seen, partition))
    phi = yield from interval_mass_estimate(mixture, cells, batches, size)

    home, ends, bad = locate(partition, cells), axis.ends(cells), np.zeros(count, dtype=bool)
    for run in 2 ** np.arange(int(np.bincount(home).max()).bit_length()):
        first = np.flatnonzero(home[: len(cells) - run + 1] == home[run - 1 :])
        estimate = phi(first, first + run)
        flat = learned.density[home[first]] * axis.span(cells[first], ends[first + run - 1])
        too_heavy = estimate > constants.ratio * max(1, epsilon * math.sqrt(axis.size / count)) * flat
        # The paper's large constant hides the median's own noise; with a small one it must be added.
        noise = 4 * np.sqrt(flat / (size * batches)) + 1 / size
        too_far = np.abs(estimate - flat) > constants.deviation * np.sqrt(flat * epsilon**2 / count) + noise
        bad[home[first[(too_heavy & (estimate > 1 / size)) | too_far]]] = True
    return learned, bad


def _heaviest(seen: Steps, partition: Offsets) -> Offsets:
    """Cuts around the most drawn single values of each interval."""
    single = np.flatnonzero((seen.axis.lengths(seen.starts) == 1) & (seen.mass > 1))
    home = locate(partition, seen.starts[single])
    order = np.lexsort((-seen.mass[single], home))
    kept = single[order][np.arange(len(order)) - np.searchsorted(home[order], home[order]) < _SPIKES]
    return seen.starts[np.minimum(np.append(kept, kept + 1), len(seen) - 1)]

"""Learn-And-Sieve and the estimates that it learns by: the paper's Algorithms 1 to 3, and Lemma 5.

A function phi estimates the mass of any interval, by the median over T batches of b draws. It gives p_hat, a measure
that is flat on each of the K intervals of a partition. The sieve then checks p_hat against fresh estimates phi(Q) of
sub-intervals Q, and marks as bad the intervals where the two disagree.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices, Mask, Masses, Offsets, ranks_in_groups
from spark_histtest._stats.sampling.queries import CutPoints
from spark_histtest._stats.steps import Steps, locate, refine
from spark_histtest._tester.paper.constants import Constants
from spark_histtest._tester.paper.mixing import Routine, UniformMixture

_IntervalMap = Callable[[Indices, Indices], Masses]  # phi: from the first cell and the stop of each interval

_PARTS = 8  # equal cells into which each interval is cut
_SPIKES = 8  # suspect values in each interval that get a cell of their own; one that is confirmed is enough
# A value is suspect if its count is this many standard deviations, plus this many draws, above its mean.
_SPIKE_SIGMAS, _SPIKE_EXTRA = 4, 1.5
_NOISE_SIGMAS = 4  # standard deviations of phi's own noise, which are added to the threshold


def interval_mass_estimate(mixture: UniformMixture, starts: Offsets, T: int, b: float) -> Routine[_IntervalMap]:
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


def learn_and_sieve(
    mixture: UniformMixture, partition: Offsets, epsilon: float, constants: Constants
) -> Routine[tuple[Steps, Mask]]:
    """Learn-And-Sieve (Algorithm 3): the measure p_hat, and whether each interval of the partition is bad.

    The paper's last line, which rejects if more than k intervals are bad, is left to the caller.

    Departures: the paper visits all O(n^2) sub-intervals Q. This cuts each interval into a few cells that depend on the
    sample alone, and visits the runs of 1, 2, 4, ... of those cells. And the paper's large constant hides the noise of
    phi itself; with a small constant, that noise must be added to the threshold.
    """
    axis = mixture.axis
    n, K = axis.size, len(partition)
    T = constants.batch_count(n)
    b = constants.batch_draws(n, K, epsilon)
    p_hat = yield from empirical_learning(mixture, partition, T, b)
    cells = yield from _cells_to_check(mixture, p_hat, b)
    phi = yield from interval_mass_estimate(mixture, cells, T, b)

    def disagree(phi_of_q: Floats, p_hat_of_q: Floats) -> Mask:
        """The paper's two conditions on Q. A single draw is never taken as too heavy."""
        largest_ratio = constants.ratio * max(1, epsilon * math.sqrt(n / K))
        is_too_heavy = (phi_of_q > largest_ratio * p_hat_of_q) & (phi_of_q > 1 / b)
        noise = _NOISE_SIGMAS * np.sqrt(p_hat_of_q / (b * T)) + 1 / b
        largest_deviation = constants.deviation * np.sqrt(p_hat_of_q * epsilon**2 / K) + noise
        return is_too_heavy | (np.abs(phi_of_q - p_hat_of_q) > largest_deviation)

    interval = locate(partition, cells)  # of each cell
    ends = axis.ends(cells)
    most_cells = int(np.bincount(interval).max())
    is_bad = np.zeros(K, dtype=bool)
    for length in 2 ** np.arange(most_cells.bit_length()):
        # Each Q is a run of `length` cells that begins at `first`, and ends in the same interval.
        first = np.flatnonzero(interval[: len(cells) - length + 1] == interval[length - 1 :])
        p_hat_of_q = p_hat.density[interval[first]] * axis.span(cells[first], ends[first + length - 1])
        is_wrong = disagree(phi(first, first + length), p_hat_of_q)
        is_bad[interval[first[is_wrong]]] = True
    return p_hat, is_bad


def _cells_to_check(mixture: UniformMixture, p_hat: Steps, b: float) -> Routine[Offsets]:
    """The intervals of p_hat, cut into equal parts and around the values that a separate batch drew too often."""
    partition = p_hat.starts
    draws = 2 * b
    expected = draws * p_hat.density
    suspect_count = np.ceil(expected + _SPIKE_SIGMAS * np.sqrt(expected) + _SPIKE_EXTRA)
    query = CutPoints(mixture.axis, share=0.0, heavy=(partition, suspect_count))
    (counts,) = yield [(query, (mixture.draw(draws),))]
    return refine(mixture.axis.split(partition, _PARTS), _cuts_around_spikes(counts, partition))


def _cuts_around_spikes(counts: Steps, partition: Offsets) -> Offsets:
    """The cuts before and after the few most drawn single values in each interval of the partition."""
    spikes = np.flatnonzero((counts.axis.lengths(counts.starts) == 1) & (counts.mass > 1))
    interval = locate(partition, counts.starts[spikes])
    order = np.lexsort((-counts.mass[spikes], interval))
    heaviest = spikes[order][ranks_in_groups(interval[order]) < _SPIKES]
    return counts.starts[np.minimum(np.append(heaviest, heaviest + 1), len(counts) - 1)]

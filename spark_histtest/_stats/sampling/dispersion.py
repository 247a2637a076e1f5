"""A test for underdispersion: do the rows repeat values less often than independent draws must? IDs and calendars do.

If so, the target `auto` becomes `table`. The test counts collisions, which are pairs and triples of draws of one value,
in ranges of 2**bits values (*windows*) of several sizes. Given the number of draws in a window, collisions are rarest
if the source is flat there. A clear shortfall against that least mean shows that the rows are not independent draws
from any source.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_histtest._stats.arrays import Floats, Integers, Offsets
from spark_histtest._stats.sampling.sample import Query
from spark_histtest._stats.sampling.tally import Tally, run_starts
from spark_histtest._stats.steps import Axis

_WINDOW_BITS = (3, 6, 12, 18, 24, 32, 40)  # log2 of the window sizes
_SURPRISE = 11.0  # nats; independent rows exceed this less than once in ten thousand tables
# A window's collisions are capped at their least mean + SIGMAS * standard deviation + EXTRA. That keeps one heavy
# value, such as a sentinel among IDs, from hiding the shortfall.
_CAP_SIGMAS, _CAP_EXTRA = 6, 10
_LEAST_SHORTFALL = 0.03  # as a share of the least mean: it covers what the cap takes from the mean
_TINY = 1e-300  # keeps log(0) out


@dataclass(frozen=True)
class Dispersion(Query):
    """The query that answers whether the values collide clearly less often than independent draws would."""

    axis: Axis

    def local(self, tally: Tally) -> Floats:
        """An array by window size, then by pairs and triples, of three sums: collisions, least mean and variance."""
        sums = np.zeros((len(_WINDOW_BITS), 2, 3))
        if not len(tally.values):
            return sums
        is_repeated = tally.counts > 1
        repeated_values = tally.values[is_repeated]
        counts = tally.counts[is_repeated].astype(float)
        pairs_and_triples = (counts * (counts - 1) / 2, counts * (counts - 1) * (counts - 2) / 6)
        windows = tally
        previous_bits = 0
        for row, bits in enumerate(_WINDOW_BITS):
            windows = windows.shifted(bits - previous_bits)
            previous_bits = bits
            if windows.counts.max() < 2:
                continue
            sums[row, :, 0] = self._capped_collisions(windows, bits, repeated_values, pairs_and_triples)
            sums[row, :, 1:] = self._total_moments(windows, bits)
            if self.axis.size <= 1 << bits:
                break
        return sums

    def _total_moments(self, windows: Tally, bits: int) -> Floats:
        """`_flat_moments`, summed over all the windows."""
        numbers, draws = windows
        # Only the last window can be cut short, so the others differ in their draws alone.
        distinct_draws, times = Tally.of(draws[:-1][draws[:-1] > 1])
        of_last = _flat_moments(draws[-1:], self._lengths(numbers[-1:], bits))
        return _flat_moments(distinct_draws, 2.0**bits) @ times + of_last.sum(axis=-1)

    def _capped_collisions(
        self, windows: Tally, bits: int, repeated_values: Offsets, pairs_and_triples: tuple[Floats, Floats]
    ) -> list[float]:
        """The total numbers of pairs and of triples, from those of each repeated value, with each window's capped."""
        window_of_value = repeated_values >> np.uint64(bits)
        starts = run_starts(window_of_value)
        with_repeats = np.searchsorted(windows.values, window_of_value[starts])
        moments = _flat_moments(windows.counts[with_repeats], self._lengths(windows.values[with_repeats], bits))
        totals = []
        for by_value, (mean, variance) in zip(pairs_and_triples, moments, strict=True):
            cap = mean + _CAP_SIGMAS * np.sqrt(variance) + _CAP_EXTRA
            totals.append(np.minimum(np.add.reduceat(by_value, starts), cap).sum())
        return totals

    def _lengths(self, numbers: Offsets, bits: int) -> Floats:
        """The number of values in each of these windows: 2**bits, or fewer where the axis ends."""
        to_end_of_axis = (self.axis.top - (numbers << np.uint64(bits))).astype(float) + 1
        return np.minimum(to_end_of_axis, 2.0**bits)

    def finish(self, merged: Floats) -> bool:
        observed, expected, variance = merged.reshape(-1, 3).T
        is_of_pairs = np.tile([True, False], len(_WINDOW_BITS))
        falls_short = expected - observed > 0
        observed, expected, variance = observed[falls_short], expected[falls_short], variance[falls_short]
        shortfall = expected - observed
        # Chernoff's exponent for a Poisson count, scaled to the variance.
        surprise = (shortfall + observed * np.log(np.maximum(observed, _TINY) / expected)) * expected / variance
        # The cap alone can cause a slight shortfall of triples, whose tail is long, but not one of pairs.
        is_not_due_to_cap = is_of_pairs[falls_short] | (shortfall > _LEAST_SHORTFALL * expected)
        return bool(np.any((surprise > _SURPRISE) & is_not_due_to_cap))


def _flat_moments(draws: Integers, lengths: Floats | float) -> Floats:
    """The moments of the collision count in flat windows: by pairs and triples, by mean and variance, by window."""
    draws_per_value = draws / lengths
    pairs = draws_per_value * (draws - 1) / 2
    triples = pairs * (draws - 2) / (3 * lengths)
    # For a Poisson count of mean m, the triples have the mean m^3 / 6, and the variance m^3 / 6 + m^4 / 2 + m^5 / 4.
    # The last term is taken twice here, which errs on the safe side.
    variance_of_triples = triples * (1 + 3 * draws_per_value * (1 + draws_per_value))
    return np.array([(pairs, pairs), (triples, variance_of_triples)])

"""Do the rows repeat values less often than independent draws must? Keys and calendars do.

Among the draws in any window, pairs and triples on one value are rarest when the source is flat there.
A clear shortfall against that least number shows that the rows are not independent draws from any source.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_histtest._stats.arrays import Floats, Integers, Offsets
from spark_histtest._stats.sampling.sample import Query
from spark_histtest._stats.sampling.tally import Tally, heads
from spark_histtest._stats.steps import Axis

_WINDOW_BITS = (3, 6, 12, 18, 24, 32, 40)
_SURPRISE = 11.0  # nats; independent rows pass this less than once in ten thousand tables
_SHORTFALL = 0.03  # covers what capping each window's count takes from the mean


@dataclass(frozen=True)
class Dispersion(Query):
    axis: Axis

    def local(self, tally: Tally) -> Floats:
        """Per window size and for pairs and triples: the count, its least mean and its variance."""
        sums = np.zeros((len(_WINDOW_BITS), 2, 3))
        repeated = tally.counts > 1
        values, counts = tally.values[repeated], tally.counts[repeated].astype(float)
        ties = (counts * (counts - 1) / 2, counts * (counts - 1) * (counts - 2) / 6)
        windows, done = tally, 0
        for row, bits in enumerate(_WINDOW_BITS if len(tally.values) else ()):
            windows, done = windows.shifted(bits - done), bits
            numbers, draws = windows
            if draws.max() < 2:
                continue
            # Only the last window can be cut short, so the others differ in their draws alone.
            sizes, times = Tally.of(draws[:-1][draws[:-1] > 1])
            last = _moments(draws[-1:], self._lengths(numbers[-1:], bits))
            sums[row, :, 1:] = _moments(sizes, 2.0**bits) @ times + last.sum(axis=-1)
            tied = values >> np.uint64(bits)
            starts = heads(tied)
            at = np.searchsorted(numbers, tied[starts])
            for order, (least, variance) in enumerate(_moments(draws[at], self._lengths(numbers[at], bits))):
                # The cap keeps one heavy value, such as a sentinel among keys, from hiding the shortfall.
                seen = np.add.reduceat(ties[order], starts)
                sums[row, order, 0] = np.minimum(seen, least + 6 * np.sqrt(variance) + 10).sum()
            if self.axis.size <= 1 << bits:
                break
        return sums

    def _lengths(self, numbers: Offsets, bits: int) -> Floats:
        return np.minimum((self.axis.top - (numbers << np.uint64(bits))).astype(float) + 1, 2.0**bits)

    def finish(self, merged: Floats) -> bool:
        seen, least, variance = merged.reshape(-1, 3).T
        short = least - seen
        clear = short > 0
        seen, least, variance, short = seen[clear], least[clear], variance[clear], short[clear]
        # Chernoff's exponent for a Poisson count, scaled to the variance.
        surprise = (short + seen * np.log(np.maximum(seen, 1e-300) / least)) * least / variance
        # Where windows are crowded, the shortfall is a small part of the count, and the cap is never reached.
        crowded = np.repeat([[True, False]], len(_WINDOW_BITS), axis=0).ravel()[clear] & (seen > least / 2)
        return bool(np.any((surprise > _SURPRISE) & (crowded | (short > _SHORTFALL * least))))


def _moments(draws: Integers, lengths: Floats | float) -> Floats:
    """For pairs and for triples on one value, in flat windows: the mean and the variance of their number."""
    load = draws / lengths
    pairs = load * (draws - 1) / 2
    triples = pairs * (draws - 2) / (3 * lengths)
    return np.array([(pairs, pairs), (triples, triples * (1 + 3 * load * (1 + load)))])

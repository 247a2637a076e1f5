"""Do the rows repeat values less often than independent draws must? Keys and calendars do.

Among the draws in any window, pairs and triples on one value are rarest when the source is flat there.
A clear shortfall against that least number shows that the rows are not independent draws from any source.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_histtest._sampling.sample import Query
from spark_histtest._sampling.tally import Tally
from spark_histtest._types.arrays import Floats
from spark_histtest._types.steps import Axis, locate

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
        for row, bits in enumerate(_WINDOW_BITS):
            windows, done = windows.shifted(bits - done), bits
            shared = np.flatnonzero(windows.counts > 1)
            if not len(shared):
                continue
            first = windows.values[shared] << np.uint64(bits)
            length = np.minimum((self.axis.top - first).astype(float) + 1, 2.0**bits)
            draws = windows.counts[shared].astype(float)
            pairs = draws * (draws - 1) / (2 * length)
            triples = pairs * (draws - 2) / (3 * length)
            load = draws / length
            home = locate(first, values)
            for order, (least, variance) in enumerate(
                [(pairs, pairs), (triples, triples * (1 + 3 * load * (1 + load)))]
            ):
                # The cap keeps one heavy value, such as a sentinel among keys, from hiding the shortfall.
                seen = np.minimum(np.bincount(home, ties[order], len(first)), least + 6 * np.sqrt(variance) + 10)
                sums[row, order] = seen.sum(), least.sum(), variance.sum()
            if self.axis.size <= 1 << bits:
                break
        return sums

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

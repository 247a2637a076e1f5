"""Where most of a column's values lie, so that a few far ones decide nothing."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from spark_histtest._stats.arrays import Values

# Tuned on normal, lognormal and Pareto columns; `python -m benchmarks.accuracy outliers` shows the effect.
_FAR_HALVES, _FAR_QUARTILES = 100, 20  # a far value is this many densest halves, and interquartile ranges, away
_WIDEST = 20  # densest halves: however heavy the tail, the dense part keeps this share of the buckets
_CELLS = 80  # of equal shares; the thinnest one, about the default epsilon / 8, is left out of the width


@dataclass(frozen=True, eq=False)
class Bulk:
    values: Values  # the distinct examples without the far ones, in order
    width: Fraction  # of a flat column that is about as hard to test

    @property
    def centre(self) -> float:
        return _plain(self.values[len(self.values) // 2])

    def magnitude(self, share: float = 1.0) -> float:
        """The size that this share of the values do not exceed."""
        return float(np.sort(np.abs(self.values))[int(share * (len(self.values) - 1))])


def bulk_of(examples: Values) -> Bulk:
    """`examples` are distinct and in order."""
    count, centre = len(examples), _plain(examples[len(examples) // 2])
    if count < 3:
        return Bulk(examples, Fraction(_plain(examples[-1])) - Fraction(_plain(examples[0])))
    # Quarters of the distances from the centre, which no float overflows.
    exact = examples / 4 - centre / 4 if examples.dtype.kind == "f" else (examples.astype(object) - centre) / 4
    at = exact.astype(float)
    densest_half = float((at[count // 2 :] - at[: count - count // 2]).min())
    quartiles = float(at[3 * (count - 1) // 4] - at[(count - 1) // 4])
    near = np.abs(at) <= max(_FAR_HALVES * densest_half, _FAR_QUARTILES * quartiles)
    edges = at[near][np.linspace(0, near.sum() - 1, min(_CELLS, near.sum() - 1) + 1).astype(int)]
    lengths = np.sort(np.diff(edges))[: _CELLS - 1]
    # The 2/3-norm of the density, as in `effective_size`.
    width = Fraction(float(np.cbrt(lengths).mean()) if len(lengths) else 0) ** 3 * len(lengths)
    return Bulk(examples[near], 4 * min(width, _WIDEST * Fraction(densest_half)))


def _plain(value: float) -> float:
    return value.item() if isinstance(value, np.generic) else value

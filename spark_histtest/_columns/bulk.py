"""A robust estimate of where most of a column's values lie, so that a few outliers do not decide its resolution.

`domain_choice.py` calls `bulk_of` on a sample of the distinct values. It returns that sample without the outliers, and
an effective width of their distribution.
"""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from spark_histtest._stats.arrays import Floats, Values

# Tuned on normal, lognormal and Pareto columns; `python -m benchmarks.accuracy outliers` shows the effect.
# The shorth is the length of the shortest interval that holds half of the values.
_FAR_SHORTHS = 100  # a far value is more than this many shorths from the median,
_FAR_IQRS = 20  # and also more than this many interquartile ranges
_MAX_WIDTH_IN_SHORTHS = 20  # so that, however heavy the tail, the dense half keeps a twentieth of the buckets
_QUANTILE_CELLS = 80  # the sparsest one, whose share is about the default epsilon / 8, is left out of the width
_SHRINK = 4  # distances are divided by this, so that no difference between two floats overflows


@dataclass(frozen=True, eq=False)
class Bulk:
    """The values of a column that are not far from the rest, and the width that they effectively cover."""

    values: Values  # the distinct examples without the far ones, in order
    width: Fraction  # that of a uniform distribution which is about as hard to test

    @property
    def centre(self) -> float:
        """The median of the distinct values."""
        return _python_number(self.values[len(self.values) // 2])

    def magnitude(self, share: float = 1.0) -> float:
        """The quantile of the absolute values at this share: by default, the largest."""
        return float(np.sort(np.abs(self.values))[int(share * (len(self.values) - 1))])


def bulk_of(examples: Values) -> Bulk:
    """The bulk of a column, from a sample of its values that is distinct and sorted."""
    count = len(examples)
    if count < 3:
        return Bulk(examples, Fraction(_python_number(examples[-1])) - Fraction(_python_number(examples[0])))
    deviations = _shrunk_deviations(examples)
    shorth = float((deviations[count // 2 :] - deviations[: count - count // 2]).min())
    iqr = float(deviations[3 * (count - 1) // 4] - deviations[(count - 1) // 4])
    is_near = np.abs(deviations) <= max(_FAR_SHORTHS * shorth, _FAR_IQRS * iqr)
    width = min(_effective_width(deviations[is_near]), _MAX_WIDTH_IN_SHORTHS * Fraction(shorth))
    return Bulk(examples[is_near], _SHRINK * width)


def _shrunk_deviations(examples: Values) -> Floats:
    """Each value minus the median, divided by `_SHRINK`. Keys are subtracted exactly, as Python's integers."""
    median = _python_number(examples[len(examples) // 2])
    if examples.dtype.kind == "f":
        return (examples / _SHRINK - median / _SHRINK).astype(float)
    return ((examples.astype(object) - median) / _SHRINK).astype(float)


def _effective_width(points: Floats) -> Fraction:
    """The width of a flat range that is as hard to test as these sorted points' density.

    That is the square of the density's 2/3-norm, as in `effective_size`. It is estimated on cells of equal shares.
    """
    cells = min(_QUANTILE_CELLS, len(points) - 1)
    edges = points[np.linspace(0, len(points) - 1, cells + 1).astype(int)]
    lengths = np.sort(np.diff(edges))[: _QUANTILE_CELLS - 1]
    if not len(lengths):
        return Fraction(0)
    return Fraction(float(np.cbrt(lengths).mean())) ** 3 * len(lengths)


def _python_number(value: float) -> float:
    return value.item() if isinstance(value, np.generic) else value

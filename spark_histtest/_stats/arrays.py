"""Type aliases that name a numpy array by what it holds, and a few small array functions.

The whole package uses the aliases in its signatures. They are for readers: several stand for the same numpy type.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Offsets = NDArray[np.uint64]  # positions on the axis. They stay integers: a float cannot tell 2^53 from 2^53 + 1.
Counts = NDArray[np.int64]  # of rows, draws or values
Indices = NDArray[np.intp]  # into another array
Masses = NDArray[np.float64]  # probabilities, or counts that are about to become them
Floats = NDArray[np.float64]
Mask = NDArray[np.bool_]
Integers = NDArray[np.integer[Any]]  # of any width and sign
Numbers = NDArray[np.number[Any]]
Values = NDArray[Any]  # a column's values: 64-bit integers or floats, or Python's integers where those are too narrow


def sums_by(index: Indices, weights: Numbers, length: int = 0) -> Floats:
    """A grouped sum: entry i is the total of the weights whose index is i. There are at least `length` entries."""
    return np.asarray(np.bincount(index, weights, length), dtype=np.float64)


def remainders(values: Values, modulus: int | np.integer[Any]) -> Values:
    """`values % modulus`, computed by division: numpy has a fast division by one number, but no fast remainder."""
    divisor = modulus if values.dtype == object else values.dtype.type(modulus)
    return values - values // divisor * divisor


def positions_of_smallest(values: Floats, count: int) -> Indices:
    """The positions of the `count` smallest values, in linear time. Among equal values the first ones are taken.

    `np.argpartition` breaks ties by the processor's instruction set, so a seed would not repeat on another machine.
    """
    largest_taken = np.partition(values, count - 1)[count - 1]
    smaller = np.flatnonzero(values < largest_taken)
    tied = np.flatnonzero(values == largest_taken)
    return np.concatenate([smaller, tied[: count - len(smaller)]])


def ranks_in_groups(sorted_groups: Integers) -> Indices:
    """Each item's position among the items of its group, from 0: [4, 4, 4, 7, 7] gives [0, 1, 2, 0, 1]."""
    return np.arange(len(sorted_groups)) - np.searchsorted(sorted_groups, sorted_groups)

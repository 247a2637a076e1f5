"""Choices that look random but depend on a value alone, so that every executor makes the same."""

from __future__ import annotations

import numpy as np

from spark_histtest._stats.arrays import Floats, Offsets
from spark_histtest._stats.steps import ONE


def unit_hash(values: Offsets) -> Floats:
    """A well-mixed number in [0, 1) for each value. The multipliers are odd, with well-spread bits."""
    mixed = values + ONE
    mixed *= np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(32)
    mixed *= np.uint64(0xD6E8FEB86659FD93)
    mixed >>= np.uint64(11)
    return np.multiply(mixed.view(np.int64), 2.0**-53, dtype=np.float64)

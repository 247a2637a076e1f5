"""Widths of buckets that read well. Each is at most twice the one before."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

from spark_histtest._columns.units import Units

_DAY = 86400
_CLOCK_WIDTHS = [1, 2, 3, 5, 10, 15, 30, 60, 120, 180, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200]  # seconds


def round_width(units: Units, least: Fraction | float, grain: int = 1) -> int:
    """The smallest width of at least `least` keys that reads well and is a multiple of the grain."""
    widths: Iterator[int] = _decimal_widths(1)
    if units.kind in ("hex", "ipv4"):
        widths = (2**power for power in itertools.count())
    elif units.has_clock:
        second = 10**units.scale
        clock = (second * size for size in _CLOCK_WIDTHS)
        widths = itertools.chain(_decimal_widths(1, below=second), clock, _decimal_widths(_DAY * second))
    return next(width for width in widths if width >= least and width % grain == 0)


def _decimal_widths(unit: int, below: float = math.inf) -> Iterator[int]:
    """1, 2, 4, 5, 10, 20, ... times the unit."""
    widths = (unit * digit * 10**power for power in itertools.count() for digit in (1, 2, 4, 5))
    return itertools.takewhile(lambda width: width < below, widths)

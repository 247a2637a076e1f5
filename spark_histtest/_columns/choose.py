"""Choosing a column's domain: its ends, its grid and its resolution."""

from __future__ import annotations

import itertools
import math
from fractions import Fraction
from typing import Any

from spark_histtest._columns.column_type import FLOAT_DIGITS, Bounds, ColumnType
from spark_histtest._columns.grid import grid_of
from spark_histtest._columns.overview import Extent
from spark_histtest._types.domain import MAX_SIZE, Domain
from spark_histtest._types.errors import ArgumentError
from spark_histtest._types.units import Units

_TIME_WIDTHS = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 21600, 43200]  # seconds; days follow


def read_bounds(column: ColumnType, domain: tuple[Any, Any] | None) -> Bounds | None:
    if domain is None:
        return None
    low, high = (column.units.key(end, "domain's end") for end in domain)
    if low > high:
        raise ArgumentError(f"domain must be (low, high) with low <= high, got {domain!r}; swap the ends")
    return low, high


def round_width(units: Units, least: Fraction | float, grain: int = 1) -> int:
    """The smallest width of at least `least` keys that reads well and is a multiple of the grain."""

    def tens(unit: int, below: float = math.inf) -> Any:
        widths = (unit * digit * 10**power for power in itertools.count() for digit in (1, 2, 5))
        return itertools.takewhile(lambda width: width < below, widths)

    if units.kind in ("hex", "ipv4"):
        widths = (2**power for power in itertools.count())
    elif units.kind.startswith("timestamp"):
        second = 10**units.scale
        widths = itertools.chain(tens(1, second), (second * size for size in _TIME_WIDTHS), tens(86400 * second))  # type: ignore[assignment]
    else:
        widths = tens(1)
    return next(width for width in widths if width >= least and width % grain == 0)


def choose_domain(
    column: ColumnType, extent: Extent, bounds: Bounds | None, resolution: Any, buckets: int
) -> tuple[Domain, list[str]]:
    """The domain, and notes on what was chosen. `buckets` is about the most that the rows can support."""
    width = None if resolution is None else column.units.width(resolution)
    ends = bounds or (Fraction(extent.low), Fraction(extent.high))
    units, grain, anchor, finest = column.units, grid_of(extent, column), int(extent.low), 1
    if column.is_float:
        units, grain, finest = _float_keys(column, extent, grain, ends, width)
        if bounds is None:
            ends = (_nearest(ends[0], units, grain), _nearest(ends[1], units, grain))
        ends, anchor = (ends[0] * units.per_unit, ends[1] * units.per_unit), 0
        width = width and width * units.per_unit
    if width is not None and width.denominator != 1:
        raise ArgumentError(
            f"resolution {resolution!r} is not a multiple of this column's smallest step, {units.width_text(1)}; use"
            " one that is"
        )
    notes, found = [], grain
    if width is not None and grain:
        grain = math.gcd(grain, int(width))
    unit = max(grain, 1)
    low, high = anchor + math.ceil((ends[0] - anchor) / unit) * unit, anchor + (ends[1] - anchor) // unit * unit
    high = max(high, low)
    span = high - low + unit
    too_fine = units.kind.startswith("timestamp") and grain < 10**units.scale
    too_many = units.kind == "decimal" and grain < 10**units.scale and span > grain * MAX_SIZE
    if width is not None:
        step = int(width)
        if found != grain:
            notes.append(
                f"The values lie on a grid of {units.width_text(found)}, which does not divide the resolution; "
                "that alone makes the buckets uneven."
            )
    elif not grain or too_fine or too_many:
        step = round_width(units, max(Fraction(span, buckets), Fraction(finest)), unit)
        if step > grain and high > low:
            notes.append(
                f"Resolution {units.width_text(step)} was chosen to suit the rows; finer structure is not tested."
            )
    else:
        step = grain
        if units.kind in ("float", "timestamp", "timestamp_ntz") or grain > 1:
            notes.append(f"Resolution {units.width_text(step)} was chosen: all values lie on that grid.")
    domain = Domain(units, low, high, step, grain)
    if domain.size > MAX_SIZE:
        raise ArgumentError(
            f"the domain {units.text(low)}..{units.text(high)} holds more than 2^64 values; narrow `domain`, "
            f"or pass a resolution of at least {units.width_text(round_width(units, Fraction(span, MAX_SIZE), unit))}"
        )
    if domain.size > 1 and domain.axis.last != 1 and resolution is not None:
        notes.append(f"The last bucket has {domain.axis.last:.3g} of the others' width, and is judged by that width.")
    return domain, notes


def _nearest(value: Fraction, units: Units, grain: int) -> Fraction:
    unit = max(grain, 1) / units.per_unit
    return round(value / unit) * unit


def _float_keys(
    column: ColumnType, extent: Extent, digits: int, ends: Bounds, width: Fraction | None
) -> tuple[Units, int, int]:
    """Units whose keys fit 62 bits, the grid in those keys (0 if there is none), and the finest sensible width."""
    magnitude = max(abs(ends[0]), abs(ends[1]))
    spacing = column.spacing(max(abs(extent.low), abs(extent.high)))
    if digits <= FLOAT_DIGITS and spacing * 10**digits <= 1:
        scale = digits
        while width is not None and (width * 10**scale).denominator != 1 and scale < 18:
            scale += 1
        if magnitude * 10**scale < 2**62:
            return Units("float", scale), 10 ** (scale - digits), 1
    units = Units("float", 14 - len(str(int(magnitude * 10**340))) + 341)
    # Narrower buckets would hold visibly unequal numbers of floats.
    return units, 0, math.ceil(256 * Fraction(spacing) * units.per_unit)

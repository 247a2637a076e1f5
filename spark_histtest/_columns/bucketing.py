"""Chooses how a column's values are cut into buckets: the units, the grid and the resolution.

`domain_choice.py` calls a `BucketingChoice`, and then adds the ends to make a domain. The user's resolution wins if
there is one. Otherwise values on a grid get a bucket for each grid point. Continuous floats, and times finer than a
second, get a round width that suits the number of rows.
"""

from __future__ import annotations

import itertools
import math
import sys
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

from spark_histtest._columns.bulk import Bulk
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.domain import round_width
from spark_histtest._columns.grid import decimal_digits, float_bits, grid_of_keys, spacing
from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError
from spark_histtest._stats.arrays import Floats, Values
from spark_histtest._stats.steps import MAX_SIZE

MAX_FLOAT_SPAN = 2**62  # keys or buckets of a float column: floats become offsets through int64
_DOUBLE_DIGITS = 15  # the significant digits that a double always keeps
_FLOATS_PER_EVEN_BUCKET = 256  # with this many representable floats in a bucket, one more or less does not show
_SUITS_THE_ROWS = "Resolution {} was chosen to suit the rows; finer structure is not tested."


@dataclass(frozen=True)
class Bucketing:
    """A domain without its ends."""

    units: Units
    grain: int  # the grid, in keys; 0 for continuous values
    step: int  # keys in a bucket
    anchor: int = 0  # a key on the grid
    notes: tuple[str, ...] = ()  # for the result: what was chosen, and why
    # The floats' precision in bits. It is set only if a bucket holds few floats, so that buckets may look uneven.
    coarse_bits: int | None = None


@dataclass(frozen=True)
class BucketingChoice:
    """The rules that choose a `Bucketing`. Their `values` are a sorted sample of the column's distinct values."""

    column: ColumnType
    resolution: Any  # the user's, or None
    buckets: int  # about the most that the rows can support

    def for_keys(self, values: Values, bulk: Bulk) -> Bucketing:
        """The bucketing of any column but one of floats. Without `values`, the grid is one key."""
        units = self.column.units
        anchor = int(bulk.centre) if units.has_clock else 0
        grain = grid_of_keys(values, self.column, anchor) if len(values) else 1
        has_too_many_points = units.kind == "decimal" and int(bulk.values[-1]) - int(bulk.values[0]) >= grain * MAX_SIZE
        has_fractions = grain < 10**units.scale
        if self.resolution is None and has_fractions and (units.has_clock or has_too_many_points):
            step = round_width(units, bulk.width / self.buckets, grain)
            notes = (_SUITS_THE_ROWS.format(units.width_text(step)),) if step > grain else ()
            return Bucketing(units, grain, step, anchor, notes)
        return self._on_grid(units, grain, anchor)

    def for_floats(self, values: Floats, bulk: Bulk) -> Bucketing:
        """The bucketing of floats: on their decimal grid if they have one and its keys fit, and else continuous."""
        bits = float_bits(values, self.column.float_bits)
        digits = decimal_digits(values, bulk, bits)
        if digits is not None:
            scale = max(digits, self._requested_decimals())
            if Fraction(bulk.magnitude()) * 10**scale < MAX_FLOAT_SPAN:
                return self._on_grid(Units("float", scale), 10 ** (scale - digits))
        return self.continuous(bulk, bits)

    def continuous(self, bulk: Bulk, bits: int) -> Bucketing:
        """The bucketing of floats that lie on no grid, and have a precision of `bits`.

        One key is one unit in the last significant digit that a double keeps for values of the bulk's size.
        """
        size = max(bulk.magnitude(), float(min(bulk.width, Fraction(sys.float_info.max))))
        units = Units("float", _DOUBLE_DIGITS - 1 - Decimal(size).adjusted())
        gap = Fraction(spacing(bulk.magnitude(), bits))
        if self.resolution is not None:
            return self._continuous_as_requested(units, gap, bits)
        ideal_width = bulk.width / self.buckets
        least_even_width = _FLOATS_PER_EVEN_BUCKET * gap
        if bits < 64 and ideal_width < least_even_width:
            return _in_whole_gaps(units, ideal_width, gap, bits)
        step = round_width(units, max(ideal_width, least_even_width) * units.per_unit)
        return Bucketing(units, grain=0, step=step, notes=(_SUITS_THE_ROWS.format(units.width_text(step)),))

    def _continuous_as_requested(self, units: Units, gap: Fraction, bits: int) -> Bucketing:
        """Buckets of the user's resolution, with a warning if they hold unequal numbers of representable floats."""
        decimals = self._requested_decimals()
        if decimals:
            units = Units("float", max(units.scale, decimals))
        step = self._requested_step(units)
        width = self.column.units.width(self.resolution)
        if width >= _FLOATS_PER_EVEN_BUCKET * gap:
            return Bucketing(units, grain=0, step=step)
        warning = f"{_precision_note(bits, gap)}; that alone can make buckets of this resolution uneven."
        return Bucketing(units, grain=0, step=step, notes=(warning,) if width % gap else (), coarse_bits=bits)

    def _on_grid(self, units: Units, grain: int, anchor: int = 0) -> Bucketing:
        """A bucket for each grid point; or buckets of the user's resolution, with a warning if they are uneven."""
        grid = units.width_text(grain)
        if self.resolution is None:
            is_worth_a_note = units.kind == "float" or units.has_clock or grain > 1
            note = f"Resolution {grid} was chosen: the values lie on that grid."
            return Bucketing(units, grain, grain, anchor, (note,) if is_worth_a_note else ())
        step = self._requested_step(units)
        warning = (
            f"The values lie on a grid of {grid}, which does not divide the resolution;"
            " that alone makes the buckets uneven."
        )
        return Bucketing(units, math.gcd(grain, step), step, anchor, (warning,) if step % grain else ())

    def _requested_step(self, units: Units) -> int:
        """The user's resolution as a whole number of keys."""
        width = units.width(self.resolution)
        if width.denominator != 1:
            raise ArgumentError(
                f"resolution {self.resolution!r} is not a multiple of this column's smallest step,"
                f" {units.width_text(1)}; use one that is"
            )
        return int(width)

    def _requested_decimals(self) -> int:
        """The number of decimal places in the user's resolution; 0 without one."""
        width = Fraction(1) if self.resolution is None else self.column.units.width(self.resolution)
        return next(digits for digits in itertools.count() if (width * 10**digits).denominator == 1)


def _in_whole_gaps(units: Units, least_width: Fraction, gap: Fraction, bits: int) -> Bucketing:
    """Buckets for coarse floats. Their width is a power of two, as no other holds equally many floats everywhere."""
    doublings = max(math.ceil(least_width / gap) - 1, 0).bit_length()
    width = gap * 2**doublings
    decimals = width.denominator.bit_length() - 1  # 2**-k has k decimal places
    units = Units("float", max(units.scale, decimals))
    step = int(width * units.per_unit)
    note = f"{_SUITS_THE_ROWS.format(units.width_text(step))} {_precision_note(bits, gap)}."
    return Bucketing(units, grain=0, step=step, notes=(note,), coarse_bits=bits)


def _precision_note(bits: int, gap: Fraction) -> str:
    return f"The values have the precision of float{bits}, whose gaps here are up to {float(gap):.3g}"

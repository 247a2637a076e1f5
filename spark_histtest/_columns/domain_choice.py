"""Chooses a column's domain from its statistics and the user's `domain` and `resolution`.

First come the grid and the resolution. The user's resolution wins if there is one. Otherwise values on a grid get a
bucket for each grid point. Continuous floats, and times finer than a second, get a round width that suits the number of
rows. Then come the ends, without any outliers so far away that the offsets would not fit 64 bits.
"""

from __future__ import annotations

import functools
import itertools
import math
import sys
from dataclasses import dataclass, replace
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from spark_histtest._columns.column_type import DOUBLE_DIGITS, Bounds, ColumnType
from spark_histtest._columns.domain import Domain, round_width
from spark_histtest._columns.grid import Bulk, bulk_of, decimal_digits, float_bits, grid_of_keys, spacing
from spark_histtest._columns.statistics import Extent
from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError
from spark_histtest._stats.arrays import Floats, Values
from spark_histtest._stats.steps import MAX_SIZE

# When far values are left out, this many buckets are kept on either side of the median. That is well below the limit of
# 2**62, which leaves room for a finer resolution to be chosen afterwards.
_KEPT_BUCKETS = 2**56
_FEWEST_ROWS_FOR_OUTLIERS = 100  # in a smaller column, even the far values take part in inferring the grid

MAX_FLOAT_SPAN = 2**62  # keys or buckets of a float column: floats become offsets through int64
_FLOATS_PER_EVEN_BUCKET = 256  # with this many representable floats in a bucket, one more or less does not show
_SUITS_THE_ROWS = "Resolution {} was chosen to suit the rows; finer structure is not tested."


def read_bounds(column: ColumnType, domain: tuple[Any, Any] | None) -> Bounds | None:
    """The user's argument `domain`, a pair (low, high), in the column's keys; None if it was not given."""
    if domain is None:
        return None
    low, high = (column.units.key(end, "domain's end") for end in domain)
    if low > high:
        raise ArgumentError(f"domain must be (low, high) with low <= high, got {domain!r}; swap the ends")
    return low, high


@dataclass(frozen=True)
class _Bucketing:
    """A domain without its ends."""

    units: Units
    grain: int  # the grid, in keys; 0 for continuous values
    step: int  # keys in a bucket
    anchor: int = 0  # a key on the grid
    notes: tuple[str, ...] = ()  # for the result: what was chosen, and why
    # The floats' precision in bits. It is set only if a bucket holds few floats, so that buckets may look uneven.
    coarse_bits: int | None = None


@dataclass(frozen=True)
class DomainChoice:
    """What is known of a column when its domain is chosen. Where `bounds` is None, the column's own ends are used."""

    column: ColumnType
    extent: Extent
    resolution: Any  # the user's, or None
    buckets: int  # about the most that the rows can support
    rows: int

    def domain(self, bounds: Bounds | None) -> tuple[Domain, list[str]]:
        """The domain, and notes on what was chosen. Raises `ArgumentError` if it would have too many buckets."""
        ends = bounds or self._ends
        bucketing = self._bucketing(bounds)
        if self.column.is_float and not self._can_span(bucketing, ends):
            bucketing = self._bucketing_for_whole_range(ends)
        domain = self._with_ends(bucketing, ends, are_data_ends=bounds is None)
        self._check_size(domain)
        notes = list(bucketing.notes) if domain.size > 1 or domain.has_single_values else []
        if domain.size > 1 and domain.axis.last != 1 and self.resolution is not None:
            notes.append(
                f"The last bucket has {domain.axis.last:.3g} of the others' width, and is judged by that width."
            )
        return domain, notes

    def without_far_values(self) -> Bounds | None:
        """Bounds around the bulk, if no domain at the bulk's resolution could span the far values too; else None."""
        if not len(self.extent.examples) or self.column.units.has_clock:
            return None
        bucketing = self._bucketing(None)
        reach = Fraction(_KEPT_BUCKETS * bucketing.step)
        if self.column.is_float:
            # On a grid it is the keys that must fit an int64, and not only the buckets.
            reach_in_keys = Fraction(_KEPT_BUCKETS) if bucketing.grain else reach
            reach = reach_in_keys / bucketing.units.per_unit
        centre = Fraction(self._bulk.centre)
        low, high = centre - reach, centre + reach
        bulk_low, bulk_high = self._bulk.values[[0, -1]].tolist()
        keeps_the_bulk = low <= bulk_low and bulk_high <= high
        return (low, high) if keeps_the_bulk and not self._can_span(bucketing, self._ends) else None

    def occupied(self, bounds: Bounds | None) -> float:
        """An estimate of the share of the domain that holds the mass. The fewer buckets do, the fewer draws suffice."""
        low, high = bounds or self._ends
        width = self._bulk.width if len(self.extent.examples) else self._ends[1] - self._ends[0]
        return float(min(width, high - low) / (high - low)) if high > low else 1.0

    @property
    def _ends(self) -> Bounds:
        """The column's least and greatest value. A float means the decimal that it prints as."""
        return Fraction(str(self.extent.low)), Fraction(str(self.extent.high))

    @functools.cached_property
    def _bulk(self) -> Bulk:
        if len(self.extent.examples):
            return bulk_of(self.extent.examples)
        return bulk_of(np.unique(np.array([self.extent.low, self.extent.high], object)))

    def _bucketing(self, bounds: Bounds | None) -> _Bucketing:
        """The grid and resolution that suit the bulk of the values."""
        bulk = self._bulk
        examples = self.extent.examples
        values = bulk.values if self.rows >= _FEWEST_ROWS_FOR_OUTLIERS or not len(examples) else examples
        if not bulk.width:
            low, high = bounds or self._ends
            bulk = replace(bulk, width=high - low)
        if self.column.is_float:
            return self._for_floats(values.astype(float), bulk)
        return self._for_keys(values if len(examples) else examples, bulk)  # without examples, the type fixes the grid

    def _bucketing_for_whole_range(self, ends: Bounds) -> _Bucketing:
        """The fallback for floats whose ends are too far apart: continuous buckets, as if the bulk filled the range."""
        low, high = ends
        magnitude = float(max(high, -low))
        return self._continuous(Bulk(values=np.array([magnitude]), width=high - low), bits=64)

    def _can_span(self, bucketing: _Bucketing, ends: Bounds) -> bool:
        """Whether every value between the ends can be given an offset without overflow."""
        if not self.column.is_float:
            return ends[1] - ends[0] < MAX_SIZE * bucketing.step
        low, high = (end * bucketing.units.per_unit for end in ends)
        if bucketing.grain:
            return max(-low, high) < MAX_FLOAT_SPAN
        return high - low < MAX_FLOAT_SPAN * bucketing.step

    def _with_ends(self, bucketing: _Bucketing, ends: Bounds, are_data_ends: bool) -> Domain:
        """The domain with this bucketing, whose ends are rounded to the grid.

        The data's own ends go to the grid points that their values are mapped to. A user's ends are moved inwards.
        """
        grain = max(bucketing.grain, 1)
        to_keys = bucketing.units.per_unit if self.column.is_float else 1
        low, high = ((end * to_keys - bucketing.anchor) / grain for end in ends)
        if not are_data_ends:
            first, last = math.ceil(low), math.floor(high)
        elif self.column.is_float:
            first, last = round(low), round(high)
        else:
            first, last = math.floor(low), math.floor(high)
        low_key = bucketing.anchor + grain * first
        high_key = bucketing.anchor + grain * max(first, last)
        domain = Domain(bucketing.units, low_key, high_key, bucketing.step, bucketing.grain)
        if bucketing.coarse_bits is None or low_key == high_key:
            return domain
        just_above = math.nextafter(float(ends[1]), math.inf)
        to_next_float = Fraction(spacing(abs(just_above), bucketing.coarse_bits)) * to_keys
        return replace(domain, spacing=min(round(to_next_float), bucketing.step))

    def _check_size(self, domain: Domain) -> None:
        """Raises `ArgumentError`, and suggests a resolution, if the domain has more buckets than offsets can number."""
        most_buckets = MAX_FLOAT_SPAN if self.column.is_float else MAX_SIZE
        if domain.size > most_buckets:
            units = domain.units
            least = round_width(units, Fraction(domain.high - domain.low + 1, MAX_FLOAT_SPAN), domain.value_width)
            raise ArgumentError(
                f"the domain {domain.text(domain.low)}..{domain.text(domain.high)} holds more than 2^64 values; narrow"
                f" `domain`, or pass a resolution of at least {units.width_text(least)}"
            )

    def _for_keys(self, values: Values, bulk: Bulk) -> _Bucketing:
        """The bucketing of any column but one of floats. Without distinct `values` to go by, the grid is one key."""
        units = self.column.units
        anchor = int(bulk.centre) if units.has_clock else 0
        grain = grid_of_keys(values, self.column, anchor) if len(values) else 1
        has_too_many_points = units.kind == "decimal" and int(bulk.values[-1]) - int(bulk.values[0]) >= grain * MAX_SIZE
        has_fractions = grain < 10**units.scale
        if self.resolution is None and has_fractions and (units.has_clock or has_too_many_points):
            step = round_width(units, bulk.width / self.buckets, grain)
            notes = (_SUITS_THE_ROWS.format(units.width_text(step)),) if step > grain else ()
            return _Bucketing(units, grain, step, anchor, notes)
        return self._on_grid(units, grain, anchor)

    def _for_floats(self, values: Floats, bulk: Bulk) -> _Bucketing:
        """The bucketing of floats: on their decimal grid if they have one and its keys fit, and else continuous."""
        bits = float_bits(values, self.column.float_bits)
        digits = decimal_digits(values, bulk, bits)
        if digits is not None:
            scale = max(digits, self._requested_decimals())
            if Fraction(bulk.magnitude()) * 10**scale < MAX_FLOAT_SPAN:
                return self._on_grid(Units("float", scale), 10 ** (scale - digits))
        return self._continuous(bulk, bits)

    def _continuous(self, bulk: Bulk, bits: int) -> _Bucketing:
        """The bucketing of floats that lie on no grid, and have a precision of `bits`.

        One key is one unit in the last significant digit that a double keeps for values of the bulk's size.
        """
        size = max(bulk.magnitude(), float(min(bulk.width, Fraction(sys.float_info.max))))
        units = Units("float", DOUBLE_DIGITS - 1 - Decimal(size).adjusted())
        gap = Fraction(spacing(bulk.magnitude(), bits))
        if self.resolution is not None:
            return self._continuous_as_requested(units, gap, bits)
        ideal_width = bulk.width / self.buckets
        least_even_width = _FLOATS_PER_EVEN_BUCKET * gap
        if bits < 64 and ideal_width < least_even_width:
            return _in_whole_gaps(units, ideal_width, gap, bits)
        step = round_width(units, max(ideal_width, least_even_width) * units.per_unit)
        return _Bucketing(units, grain=0, step=step, notes=(_SUITS_THE_ROWS.format(units.width_text(step)),))

    def _continuous_as_requested(self, units: Units, gap: Fraction, bits: int) -> _Bucketing:
        """Buckets of the user's resolution, with a warning if they hold unequal numbers of representable floats."""
        decimals = self._requested_decimals()
        if decimals:
            units = Units("float", max(units.scale, decimals))
        step = self._requested_step(units)
        width = self.column.units.width(self.resolution)
        if width >= _FLOATS_PER_EVEN_BUCKET * gap:
            return _Bucketing(units, grain=0, step=step)
        warning = f"{_precision_note(bits, gap)}; that alone can make buckets of this resolution uneven."
        return _Bucketing(units, grain=0, step=step, notes=(warning,) if width % gap else (), coarse_bits=bits)

    def _on_grid(self, units: Units, grain: int, anchor: int = 0) -> _Bucketing:
        """A bucket for each grid point; or buckets of the user's resolution, with a warning if they are uneven."""
        grid = units.width_text(grain)
        if self.resolution is None:
            is_worth_a_note = units.kind == "float" or units.has_clock or grain > 1
            note = f"Resolution {grid} was chosen: the values lie on that grid."
            return _Bucketing(units, grain, grain, anchor, (note,) if is_worth_a_note else ())
        step = self._requested_step(units)
        warning = (
            f"The values lie on a grid of {grid}, which does not divide the resolution;"
            " that alone makes the buckets uneven."
        )
        return _Bucketing(units, math.gcd(grain, step), step, anchor, (warning,) if step % grain else ())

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


def _in_whole_gaps(units: Units, least_width: Fraction, gap: Fraction, bits: int) -> _Bucketing:
    """Buckets for coarse floats. Their width is a power of two, as no other holds equally many floats everywhere."""
    doublings = max(math.ceil(least_width / gap) - 1, 0).bit_length()
    width = gap * 2**doublings
    decimals = width.denominator.bit_length() - 1  # 2**-k has k decimal places
    units = Units("float", max(units.scale, decimals))
    step = int(width * units.per_unit)
    note = f"{_SUITS_THE_ROWS.format(units.width_text(step))} {_precision_note(bits, gap)}."
    return _Bucketing(units, grain=0, step=step, notes=(note,), coarse_bits=bits)


def _precision_note(bits: int, gap: Fraction) -> str:
    return f"The values have the precision of float{bits}, whose gaps here are up to {float(gap):.3g}"

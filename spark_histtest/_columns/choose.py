"""Choosing a column's domain: its ends, its grid and its resolution."""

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

from spark_histtest._columns.bulk import Bulk, bulk_of
from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.domain import Domain, round_width
from spark_histtest._columns.grid import decimal_digits, float_bits, grid_of_keys, spacing
from spark_histtest._columns.statistics import Extent
from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError
from spark_histtest._stats.steps import MAX_SIZE

_FLOAT_SPAN = 2**62  # floats become offsets through int64
_KEPT_SPAN = 2**56  # buckets to either side of the centre when far values are left out: room for a finer choice
_FLOAT_DIGITS = 15  # that a double keeps
_EVEN_BUCKET = 256  # floats in a bucket, from which one more or less does not show
_ROWS_FOR_STRAYS = 100  # in a smaller column, no value is too rare to have its say in the grid
_ROWS_SUIT = "Resolution {} was chosen to suit the rows; finer structure is not tested."


@dataclass(frozen=True)
class _Lattice:
    """A domain without its ends."""

    units: Units
    grain: int
    step: int
    anchor: int = 0  # a key on the grid
    notes: tuple[str, ...] = ()
    coarse_bits: int | None = None  # of floats so coarse that one more or less in a bucket shows


def read_bounds(column: ColumnType, domain: tuple[Any, Any] | None) -> Bounds | None:
    if domain is None:
        return None
    low, high = (column.units.key(end, "domain's end") for end in domain)
    if low > high:
        raise ArgumentError(f"domain must be (low, high) with low <= high, got {domain!r}; swap the ends")
    return low, high


@dataclass(frozen=True)
class DomainChoice:
    """`buckets` is about the most that the `rows` can support. `resolution` is the user's, or None."""

    column: ColumnType
    extent: Extent
    resolution: Any
    buckets: int
    rows: int

    def domain(self, bounds: Bounds | None) -> tuple[Domain, list[str]]:
        """The domain, and notes on what was chosen."""
        ends, lattice = bounds or self._ends, self._lattice(bounds)
        if self.column.is_float and not self._spans(lattice, ends):
            size = float(-ends[0] if -ends[0] > ends[1] else ends[1])
            everything = replace(self._bulk, values=np.array([size]), width=ends[1] - ends[0])
            lattice = self._continuous(everything, 64)
        domain, units = self._between(lattice, ends, own=bounds is None), lattice.units
        if domain.size > (_FLOAT_SPAN if self.column.is_float else MAX_SIZE):
            least = round_width(units, Fraction(domain.high - domain.low + 1, _FLOAT_SPAN), max(domain.grain, 1))
            raise ArgumentError(
                f"the domain {domain.text(domain.low)}..{domain.text(domain.high)} holds more than 2^64 values; narrow"
                f" `domain`, or pass a resolution of at least {units.width_text(least)}"
            )
        notes = list(lattice.notes) if domain.size > 1 or domain.grain == domain.step else []
        if domain.size > 1 and domain.axis.last != 1 and self.resolution is not None:
            notes.append(
                f"The last bucket has {domain.axis.last:.3g} of the others' width, and is judged by that width."
            )
        return domain, notes

    def without_far_values(self) -> Bounds | None:
        """Bounds around the bulk, if no domain at its resolution could span the far values too."""
        if not len(self.extent.examples) or self.column.units.has_clock:
            return None
        lattice, bulk = self._lattice(None), self._bulk
        reach = Fraction(_KEPT_SPAN * lattice.step)
        if self.column.is_float:
            reach = Fraction(_KEPT_SPAN * (1 if lattice.grain else lattice.step)) / lattice.units.per_unit
        low, high = Fraction(bulk.centre) - reach, Fraction(bulk.centre) + reach
        keeps_the_bulk = low <= bulk.values[:1].tolist()[0] and bulk.values[-1:].tolist()[0] <= high
        return (low, high) if keeps_the_bulk and not self._spans(lattice, self._ends) else None

    def occupied(self, bounds: Bounds | None) -> float:
        """About the share of the domain that holds the mass."""
        low, high = bounds or self._ends
        used = self._bulk.width if len(self.extent.examples) else self._ends[1] - self._ends[0]
        return float(min(used, high - low) / (high - low)) if high > low else 1.0

    @property
    def _ends(self) -> Bounds:
        return Fraction(str(self.extent.low)), Fraction(str(self.extent.high))

    @functools.cached_property
    def _bulk(self) -> Bulk:
        examples = self.extent.examples
        return bulk_of(examples if len(examples) else np.unique(np.array([self.extent.low, self.extent.high], object)))

    def _spans(self, lattice: _Lattice, ends: Bounds) -> bool:
        if not self.column.is_float:
            return ends[1] - ends[0] < MAX_SIZE * lattice.step
        low, high = (end * lattice.units.per_unit for end in ends)
        return max(-low, high) < _FLOAT_SPAN if lattice.grain else high - low < _FLOAT_SPAN * lattice.step

    def _between(self, lattice: _Lattice, ends: Bounds, own: bool) -> Domain:
        """The column's `own` ends go to the grid points that their values do. A user's are moved inwards."""
        unit, per_value = max(lattice.grain, 1), lattice.units.per_unit if self.column.is_float else 1
        low, high = ((end * per_value - lattice.anchor) / unit for end in ends)
        if own and self.column.is_float:
            first, last = round(low), round(high)
        else:
            first, last = math.floor(low) if own else math.ceil(low), math.floor(high)
        low_key, high_key = (lattice.anchor + unit * point for point in (first, max(first, last)))
        domain = Domain(lattice.units, low_key, high_key, lattice.step, lattice.grain)
        if lattice.coarse_bits is None or low_key == high_key:
            return domain
        to_next = Fraction(spacing(abs(math.nextafter(float(ends[1]), math.inf)), lattice.coarse_bits)) * per_value
        return replace(domain, spacing=min(round(to_next), lattice.step))

    def _lattice(self, bounds: Bounds | None) -> _Lattice:
        column, bulk, examples = self.column, self._bulk, self.extent.examples
        values = bulk.values if self.rows >= _ROWS_FOR_STRAYS or not len(examples) else examples
        if not bulk.width:
            low, high = bounds or self._ends
            bulk = replace(bulk, width=high - low)
        if column.is_float:
            return self._of_floats(values.astype(float), bulk)
        anchor, units = int(bulk.centre) if column.units.has_clock else 0, column.units
        grain = grid_of_keys(values, column, anchor) if len(examples) else 1
        too_many = units.kind == "decimal" and int(bulk.values[-1]) - int(bulk.values[0]) >= grain * MAX_SIZE
        if self.resolution is None and grain < 10**units.scale and (units.has_clock or too_many):
            step = round_width(units, bulk.width / self.buckets, grain)
            notes = (_ROWS_SUIT.format(units.width_text(step)),) if step > grain else ()
            return _Lattice(units, grain, step, anchor, notes)
        return self._on_grid(units, grain, anchor)

    def _on_grid(self, units: Units, grain: int, anchor: int = 0) -> _Lattice:
        grid = units.width_text(grain)
        if self.resolution is None:
            told = units.kind == "float" or units.has_clock or grain > 1
            note = f"Resolution {grid} was chosen: the values lie on that grid."
            return _Lattice(units, grain, grain, anchor, (note,) if told else ())
        step = self._asked_step(units)
        uneven = (
            f"The values lie on a grid of {grid}, which does not divide the resolution;"
            " that alone makes the buckets uneven."
        )
        return _Lattice(units, math.gcd(grain, step), step, anchor, (uneven,) if step % grain else ())

    def _asked_step(self, units: Units) -> int:
        width = units.width(self.resolution)
        if width.denominator != 1:
            raise ArgumentError(
                f"resolution {self.resolution!r} is not a multiple of this column's smallest step,"
                f" {units.width_text(1)}; use one that is"
            )
        return int(width)

    def _of_floats(self, values: Any, bulk: Bulk) -> _Lattice:
        bits = float_bits(values, self.column.float_bits)
        digits = decimal_digits(values, bulk, bits)
        if digits is not None:
            scale = max(digits, self._asked_digits)
            if Fraction(bulk.magnitude()) * 10**scale < _FLOAT_SPAN:
                return self._on_grid(Units("float", scale), 10 ** (scale - digits))
        return self._continuous(bulk, bits)

    @property
    def _asked_digits(self) -> int:
        """After the point, in the user's resolution."""
        width = Fraction(1) if self.resolution is None else self.column.units.width(self.resolution)
        return next(digits for digits in itertools.count() if (width * 10**digits).denominator == 1)

    def _continuous(self, bulk: Bulk, bits: int) -> _Lattice:
        size = max(bulk.magnitude(), float(min(bulk.width, Fraction(sys.float_info.max))))
        units = Units("float", _FLOAT_DIGITS - 1 - Decimal(size).adjusted())
        gap, wanted = Fraction(spacing(bulk.magnitude(), bits)), bulk.width / self.buckets
        precision = f"The values have the precision of float{bits}, whose gaps here are up to {float(gap):.3g}"
        if self.resolution is not None:
            units = Units("float", max(units.scale, self._asked_digits)) if self._asked_digits else units
            width = self.column.units.width(self.resolution)
            uneven = width < _EVEN_BUCKET * gap and width % gap != 0
            notes = (f"{precision}; that alone can make buckets of this resolution uneven.",) if uneven else ()
            coarse_bits = bits if width < _EVEN_BUCKET * gap else None
            return _Lattice(units, 0, self._asked_step(units), notes=notes, coarse_bits=coarse_bits)
        if bits < 64 and wanted < _EVEN_BUCKET * gap:  # only a power of two holds equally many floats everywhere
            width = gap * 2 ** max(math.ceil(wanted / gap) - 1, 0).bit_length()
            units = Units("float", max(units.scale, width.denominator.bit_length() - 1))
            step = int(width * units.per_unit)
            notes = (f"{_ROWS_SUIT.format(units.width_text(step))} {precision}.",)
            return _Lattice(units, 0, step, notes=notes, coarse_bits=bits)
        step = round_width(units, max(wanted, _EVEN_BUCKET * gap) * units.per_unit)
        return _Lattice(units, 0, step, notes=(_ROWS_SUIT.format(units.width_text(step)),))

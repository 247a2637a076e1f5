"""From the numeric form to offsets, exactly."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import pyarrow as pa

from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.domain import Domain
from spark_histtest._stats.arrays import Floats, Mask, Offsets, Values

_WORD = 2**64
_NEAR_OVERFLOW = 10**307


def numeric_values(array: pa.Array) -> Values:
    """A numeric form without nulls, in numpy. Decimals become their unscaled integers: Python's, if over 64 bits."""
    if not pa.types.is_decimal(array.type):
        return array.to_numpy(zero_copy_only=False)
    if not len(array):
        return np.empty(0, dtype=np.int64)
    low, high = np.frombuffer(array.buffers()[1], np.int64)[2 * array.offset :][: 2 * len(array)].reshape(-1, 2).T
    if np.array_equal(high, low >> 63):
        return np.ascontiguousarray(low)
    return high.astype(object) * _WORD + low.view(np.uint64).astype(object)


def between(values: Values, low: float, high: float) -> Mask:
    if values.dtype.kind in "iu":  # numpy 1 would compare through floats
        kind = np.iinfo(values.dtype)
        if low > kind.max or high < kind.min:
            return np.zeros(len(values), dtype=bool)
        low, high = (values.dtype.type(end) for end in (max(low, kind.min), min(high, kind.max)))
    return np.asarray((values >= low) & (values <= high), dtype=bool)


def scaled(values: Floats, digits: int) -> Floats:
    """values * 10**digits, in two steps where one would overflow."""
    first = max(min(digits, 300), -300)
    values = values * 10.0**first if first >= 0 else values / 10.0**-first
    return values if first == digits else values * 10.0 ** (digits - first)


def domain_bounds(column: ColumnType, domain: Domain) -> Bounds:
    ratio = column.units.per_unit / domain.units.per_unit
    return domain.low * ratio, domain.high * ratio


@dataclass(frozen=True)
class Mapper:
    """With `keep_outside`, offset 0 stands for every value outside the domain, and the rest move up by one."""

    column: ColumnType
    domain: Domain
    bounds: Bounds
    keep_outside: bool = False

    def __call__(self, array: pa.Array) -> tuple[Offsets, Mask]:
        """The offsets of the rows that count, and which rows those are."""
        counted = np.ones(len(array), dtype=bool)
        if array.null_count:
            counted, array = array.is_valid().to_numpy(zero_copy_only=False).copy(), array.drop_null()
        values = numeric_values(array)
        inside = between(values, *self.column.limits(self.bounds))
        found = self._offsets(values if inside.all() else values[inside])
        if not self.keep_outside:
            if len(found) < len(values):
                counted[counted] = inside
            return found, counted
        every = np.zeros(len(values), dtype=np.uint64)
        every[inside] = found + np.uint64(1)
        finite = np.isfinite(values) if self.column.is_float else np.ones(len(values), dtype=bool)
        counted[counted] = finite
        return every[finite], counted

    def _offsets(self, values: Values) -> Offsets:
        domain = self.domain
        low, step = Fraction(domain.low), Fraction(domain.step)
        if self.column.is_float and not domain.grain:
            return self._continuous_offsets(values)
        if self.column.is_float:
            # Round to the grid first: a float32 is too coarse to be rounded at a finer scale.
            spare = len(str(domain.grain)) - 1 if str(domain.grain).rstrip("0") == "1" else 0
            keys = np.rint(scaled(values, domain.units.scale - spare)).astype(np.int64) * 10**spare
            values = np.clip(keys, max(domain.low, -(2**63)), min(domain.high, 2**63 - 1))
        else:
            ratio = self.column.units.per_unit / domain.units.per_unit
            low, step = low * ratio, step * ratio
        common = math.lcm(low.denominator, step.denominator)
        if common == 1 and values.dtype != object and step * domain.size <= _WORD and step < _WORD:
            found = values.view(np.uint64) - np.uint64(int(low) % _WORD)  # wraps round to the true difference
            if step == 1 and domain.grain:
                return found
            found //= np.uint64(int(step))
        else:
            found = ((values.astype(object) * common - int(low * common)) // int(step * common)).astype(np.uint64)
        return np.minimum(found, np.uint64(domain.size - 1))  # a continuous domain's last bucket is closed

    def _continuous_offsets(self, values: Floats) -> Offsets:
        """Measured from the bucket nearest to 0, where floats are finest: a far end then costs no precision."""
        domain, per_unit = self.domain, self.domain.units.per_unit
        origin = min(max(-domain.low // domain.step, 0), domain.size - 1)
        shrink = 4 if max(-domain.low, domain.high) > _NEAR_OVERFLOW * per_unit else 1
        from_origin = values / shrink - float(domain.first_key(origin) / per_unit / shrink)
        width = domain.step / per_unit / shrink
        if width > sys.float_info.min:
            buckets = from_origin / float(min(width, Fraction(sys.float_info.max)))
        else:
            buckets = scaled(from_origin, domain.units.scale) / domain.step
        return np.clip(np.floor(buckets).astype(np.int64) + origin, 0, domain.size - 1).astype(np.uint64)

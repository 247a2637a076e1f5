"""Maps a column's values to their offsets, the numbers of their buckets.

Keys and decimals are mapped exactly, even where they need more than 64 bits.
"""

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

_WORD = 2**64  # the number of values that a uint64 can hold
_NEAR_OVERFLOW = 10**307  # the difference of two doubles beyond this may overflow,
_SHRINK = 4  # so they are divided by this first, which is exact
_DIVISION_ERROR = 4e-16  # relative: two gaps between doubles
_MOST_DIVISION_ERROR = 1e-3  # of a bucket: a far value's own gap may be wider than one
_SAFE_EXPONENT = 300  # ten to this power, and to its negative, are well within the range of doubles


def numeric_values(array: pa.Array) -> Values:
    """A numeric form without nulls as a numpy array.

    Decimals become their unscaled integers: int64 if all fit, and Python's integers otherwise.
    """
    if not pa.types.is_decimal(array.type):
        return array.to_numpy(zero_copy_only=False)
    if not len(array):
        return np.empty(0, dtype=np.int64)
    # A decimal128 is stored as two 64-bit words, the low one first.
    words = np.frombuffer(array.buffers()[1], np.int64)[2 * array.offset :][: 2 * len(array)]
    low, high = words.reshape(-1, 2).T
    if np.array_equal(high, low >> 63):  # the high words only repeat the sign
        return np.ascontiguousarray(low)
    return high.astype(object) * _WORD + low.view(np.uint64).astype(object)


def between(values: Values, low: float, high: float) -> Mask:
    """Which values lie from `low` to `high`, both included. Integers are compared exactly."""
    if values.dtype.kind in "iu":  # numpy 1 would compare through floats
        limits = np.iinfo(values.dtype)
        if low > limits.max or high < limits.min:
            return np.zeros(len(values), dtype=bool)
        low, high = (values.dtype.type(end) for end in (max(low, limits.min), min(high, limits.max)))
    return np.asarray((values >= low) & (values <= high), dtype=bool)


def _times_power_of_ten(values: Floats, exponent: int) -> Floats:
    """values * 10**exponent, in two steps where the power alone would overflow."""
    first = max(min(exponent, _SAFE_EXPONENT), -_SAFE_EXPONENT)
    values = values * 10.0**first if first >= 0 else values / 10.0**-first
    return values if first == exponent else values * 10.0 ** (exponent - first)


def domain_bounds(column: ColumnType, domain: Domain) -> Bounds:
    """The domain's ends in this column's units, which may differ from the domain's own."""
    ratio = column.units.per_unit / domain.units.per_unit
    return domain.low * ratio, domain.high * ratio


@dataclass(frozen=True)
class Mapper:
    """A function from a batch in numeric form to offsets in the domain.

    Values outside `bounds` are dropped. With `keep_outside` they get offset 0 instead, and the rest move up by one.
    Nulls, NaN and infinities are always dropped.
    """

    column: ColumnType
    domain: Domain
    bounds: Bounds
    keep_outside: bool = False

    def __call__(self, array: pa.Array) -> tuple[Offsets, Mask]:
        """The offsets of the rows that are kept, and a mask of those rows."""
        is_kept = np.ones(len(array), dtype=bool)
        if array.null_count:
            is_kept = array.is_valid().to_numpy(zero_copy_only=False).copy()
            array = array.drop_null()
        values = numeric_values(array)
        is_inside = between(values, *self.column.limits(self.bounds))
        offsets = self._offsets(values if is_inside.all() else values[is_inside])
        if not self.keep_outside:
            if len(offsets) < len(values):
                is_kept[is_kept] = is_inside
            return offsets, is_kept
        shifted = np.zeros(len(values), dtype=np.uint64)
        shifted[is_inside] = offsets + np.uint64(1)
        is_finite = np.isfinite(values) if self.column.is_float else np.ones(len(values), dtype=bool)
        is_kept[is_kept] = is_finite
        return shifted[is_finite], is_kept

    def _offsets(self, values: Values) -> Offsets:
        """The offsets of values that are all inside the bounds."""
        domain = self.domain
        if not self.column.is_float:
            ratio = self.column.units.per_unit / domain.units.per_unit
            return self._key_offsets(values, domain.low * ratio, domain.step * ratio)
        if not domain.grain:
            return self._continuous_offsets(values)
        return self._key_offsets(self._rounded_to_keys(values), Fraction(domain.low), Fraction(domain.step))

    def _rounded_to_keys(self, values: Floats) -> Values:
        """Floats on a decimal grid as the domain's keys.

        They are rounded to the grid first, because a float32 is too coarse to be rounded at a finer scale.
        """
        domain = self.domain
        grain_digits = str(domain.grain)
        is_power_of_ten = grain_digits.rstrip("0") == "1"
        zeros = len(grain_digits) - 1 if is_power_of_ten else 0
        keys = np.rint(_times_power_of_ten(values, domain.units.scale - zeros)).astype(np.int64) * 10**zeros
        return np.clip(keys, max(domain.low, -(2**63)), min(domain.high, 2**63 - 1))

    def _key_offsets(self, keys: Values, low: Fraction, step: Fraction) -> Offsets:
        """floor((key - low) / step) for each key: in uint64 where that is exact, and else in Python's integers."""
        domain = self.domain
        denominator = math.lcm(low.denominator, step.denominator)
        fits_uint64 = denominator == 1 and keys.dtype != object and step * domain.size <= _WORD and step < _WORD
        if fits_uint64:
            offsets = keys.view(np.uint64) - np.uint64(int(low) % _WORD)  # wraps round to the true difference
            if step == 1 and domain.grain:
                return offsets
            offsets //= np.uint64(int(step))
        else:
            distances = keys.astype(object) * denominator - int(low * denominator)
            offsets = (distances // int(step * denominator)).astype(np.uint64)
        return np.minimum(offsets, np.uint64(domain.size - 1))  # a continuous domain's last bucket is closed

    def _continuous_offsets(self, values: Floats) -> Offsets:
        """The offsets of floats that lie on no grid.

        They are measured from the bucket nearest to 0, where floats are finest, so that a far end costs no precision.
        """
        domain = self.domain
        per_unit = domain.units.per_unit
        origin = min(max(-domain.low // domain.step, 0), domain.size - 1)
        shrink = _SHRINK if max(-domain.low, domain.high) > _NEAR_OVERFLOW * per_unit else 1
        from_origin = values / shrink - float(domain.first_key(origin) / per_unit / shrink)
        width = domain.step / per_unit / shrink
        if width > sys.float_info.min:
            buckets = from_origin / float(min(width, Fraction(sys.float_info.max)))
        else:  # the width would be a subnormal float, which has few digits
            buckets = _times_power_of_ten(from_origin, domain.units.scale) / domain.step
        # A value such as 0.3 begins a bucket of width 0.1, although the division gives a little less than 3.
        buckets += np.minimum(np.abs(buckets) * _DIVISION_ERROR, _MOST_DIVISION_ERROR) + 1 / (2 * domain.step)
        return np.clip(np.floor(buckets).astype(np.int64) + origin, 0, domain.size - 1).astype(np.uint64)

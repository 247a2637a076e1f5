"""Patterns in the low bits, the residues and the last digits of numbers and times.

They look at a value itself, in seconds for a time, so they agree between the types that can hold it.
"""

from __future__ import annotations

import calendar
import functools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.units import Units
from spark_histtest._drift.summaries.patterns import Pattern, listed
from spark_histtest._drift.summaries.sketch import Weighted
from spark_histtest._stats.arrays import Counts, Indices, Mask, Values, remainders

_DECIMALS = 9  # that are looked at
_UNIT = 10**_DECIMALS
_MINUTE, _HOUR, _DAY = 60, 3600, 86400
_ARITHMETIC_ERROR = 2  # gaps between doubles: one this near a decimal is that decimal
_COMMON_MULTIPLES = (6400, 1260, _HOUR)  # of the cycles
_BITS_OF_BYTES = np.arange(256)[:, None] >> np.arange(8) & 1
_LARGEST_FLOAT = 2.0**62  # beyond, a float has no digits worth a look


class Digits:
    """Distinct values without their signs, split at the decimal point, with their rows."""

    def __init__(self, whole: Values, decimals: Counts, ends_there: Mask, counted: Weighted) -> None:
        """`decimals` has the first nine. `ends_there` tells the values that have no more."""
        self.whole, self.decimals, self.rows = whole, decimals, counted.counts
        self.is_negative: Mask = np.asarray(counted.values < 0, bool)
        self.largest = int(whole.max()) if len(whole) else 0
        is_whole = ends_there & (decimals == 0)
        self._fractions = Weighted.of(decimals[ends_there], self.rows[ends_there])
        self._residues: dict[tuple[int, bool], Values] = {}
        self._multiples = {1: Weighted(whole[is_whole], self.rows[is_whole])}
        self._zeros = self._multiples[1].subset(self._multiples[1].values == 0)

    @classmethod
    def of(cls, counted: Weighted, kind: ColumnType) -> Digits:
        if kind.is_float:
            return cls._of_floats(counted.subset(np.abs(counted.values) < _LARGEST_FLOAT), kind.float_bits)
        scale, sizes = kind.units.scale, np.abs(counted.values)
        if sizes.dtype == object or 10**scale >= 2**64:
            whole, rest = sizes.astype(object) // 10**scale, sizes.astype(object) % 10**scale
            whole = whole.astype(np.uint64) if whole.max(initial=0) < 2**64 else whole
        else:
            whole, rest = np.divmod(sizes.astype(np.uint64), np.uint64(10**scale))
        if kind.units.kind == "date":
            whole = whole * np.uint64(_DAY)
        beyond = 10 ** max(scale - _DECIMALS, 0)
        ends_there = np.asarray(remainders(rest, beyond) == 0, bool)
        first = rest // (beyond if rest.dtype == object else np.uint64(beyond))
        return cls(whole, first.astype(np.int64) * 10 ** max(_DECIMALS - scale, 0), ends_there, counted)

    @classmethod
    def _of_floats(cls, counted: Weighted, bits: int) -> Digits:
        """A float is the shortest decimal that it can stand for."""
        sizes = np.abs(counted.values.astype(float))
        error = sizes * float(np.finfo(f"float{bits}").eps) * (_ARITHMETIC_ERROR if bits == 64 else 0.5)
        places = np.clip(np.floor(-np.log10(4 * error + 1e-300)), 0, _DECIMALS).astype(np.int64)  # that it can tell
        whole, per_unit = np.floor(sizes), 10**places
        scaled = (sizes - whole) * per_unit
        ends_there = np.abs(scaled - np.rint(scaled)) <= np.minimum(error * per_unit, 0.25)
        decimals = np.where(ends_there, np.rint(scaled) * (_UNIT // per_unit), (sizes - whole) * _UNIT).astype(np.int64)
        return cls(
            (whole.astype(np.int64) + decimals // _UNIT).astype(np.uint64), decimals % _UNIT, ends_there, counted
        )

    def by_residue(self, modulus: int, signed: bool) -> Values:
        """The rows, by the residues of their whole parts. Many moduli are served from one pass."""
        wide = next((each for each in _COMMON_MULTIPLES if each % modulus == 0), modulus)
        signed = signed and bool(self.is_negative.any())
        if (wide, signed) not in self._residues:
            found = remainders(self.whole, wide).astype(np.intp)
            found = np.where(self.is_negative, -found % wide, found) if signed else found
            self._residues[wide, signed] = np.bincount(found, self.rows, wide)
        return self._residues[wide, signed].reshape(-1, modulus).sum(axis=0)

    def multiples_of(self, step: Fraction) -> float:
        """The rows. A step below 1 divides 1."""
        if step.denominator > 1:
            return self._fractions.counts[
                _divides(step.numerator * _UNIT // step.denominator, self._fractions.values)
            ].sum()
        return self._whole_multiples(step.numerator).counts.sum()

    def _whole_multiples(self, step: int) -> Weighted:
        """Each is sought among the multiples of a divisor, which are soon few."""
        if step > max(self.largest, 1):
            return self._zeros
        if step not in self._multiples:
            among = self._whole_multiples(next((step // prime for prime in (2, 5, 3) if step % prime == 0), 1))
            self._multiples[step] = among.subset(_divides(step, among.values))
        return self._multiples[step]

    @functools.cached_property
    def by_bit(self) -> Values:
        """The rows in which each of the low 64 bits is 1."""
        words = (self.whole % 2**64 if self.whole.dtype == object else self.whole).astype("<u8")
        used, rows = (
            words.view(np.uint8).reshape(-1, 8).T[: -(-self.largest.bit_length() // 8)],
            self.rows.astype(float),
        )
        return np.concatenate([*(np.bincount(byte, rows, 256) @ _BITS_OF_BYTES for byte in used), np.zeros(64)])


def _divides(step: int, values: Values) -> Mask:
    return np.asarray(remainders(values, step) == 0, bool)


class DigitPattern(Pattern[Digits]):
    @property
    def fineness(self) -> float:
        """The last decimal place that it looks at."""
        return 1.0


@dataclass(frozen=True)
class MultipleOf(DigitPattern):
    step: Fraction
    in_seconds: bool = False

    @functools.cached_property
    def name(self) -> str:
        return f"multiple of {self.step_text}"

    @property
    def step_text(self) -> str:
        return Units("duration" if self.in_seconds else "decimal", _DECIMALS).width_text(int(self.step * _UNIT))

    @property
    def fineness(self) -> float:
        return next(10.0**-places for places in range(_DECIMALS + 1) if (self.step * 10**places).denominator == 1)

    @property
    def what(self) -> str:
        """As in "values are now ..."."""
        if not self.in_seconds and self.step in (1, 2):
            return "whole numbers" if self.step == 1 else "even (multiples of 2)"
        return f"multiples of {self.step_text}"

    def count(self, data: Digits) -> Values:
        return np.array([data.multiples_of(self.step)])

    def phrase(self, classes: Indices) -> str:
        return f"Values that are {self.what}"


@dataclass(frozen=True)
class Bit(DigitPattern):
    bit: int

    @property
    def name(self) -> str:
        return f"bit {self.bit}"

    def count(self, data: Digits) -> Values:
        return data.by_bit[[self.bit]]

    def phrase(self, classes: Indices) -> str:
        return f"Values in which bit {self.bit} is 1"


@dataclass(frozen=True)
class Cycle(DigitPattern):
    """Blocks of so many units, numbered modulo `modulus`."""

    modulus: int
    block: int = 1
    signed: bool = True  # false for digits as they are written, which are the same with a minus sign

    @property
    def classes(self) -> int:  # type: ignore[override]
        return self.modulus

    @property
    def name(self) -> str:
        return f"mod {self.modulus}" if self.block == 1 else f"div {self.block} mod {self.modulus}"

    def count(self, data: Digits) -> Values:
        return data.by_residue(self.modulus * self.block, self.signed).reshape(self.modulus, -1).sum(axis=1)

    def phrase(self, classes: Indices) -> str:
        if not self.signed:
            return f"Values that end in {listed([f'{each:0{len(str(self.modulus)) - 1}d}' for each in classes])}"
        return f"Values that leave {listed(classes.tolist())} when divided by {self.modulus}"


class ClockCycle(Cycle):
    def phrase(self, classes: Indices) -> str:
        if self.block == _DAY:  # day 0 was a Thursday
            return f"Values on a {listed([calendar.day_name[(each + 3) % 7] for each in classes])}"
        return f"Times in {({1: 'second', _MINUTE: 'minute', _HOUR: 'hour'})[self.block]} {listed(classes.tolist())}"


class FirstDecimals(DigitPattern):
    classes, name = 100, "first two decimals"

    @property
    def fineness(self) -> float:
        return 0.01

    def count(self, data: Digits) -> Values:
        return np.bincount(data.decimals // (_UNIT // 100), data.rows, self.classes)

    def phrase(self, classes: Indices) -> str:
        return f"Values with the decimals {listed([f'.{each:02d}' for each in classes])}"


class DayOfMonth(DigitPattern):
    classes, name = 31, "day of the month"

    def count(self, data: Digits) -> Values:
        seconds = data.whole.astype(np.int64)
        days = (np.where(data.is_negative, -seconds, seconds) // _DAY).astype("datetime64[D]")
        return np.bincount((days - days.astype("datetime64[M]")).astype(np.intp), data.rows, self.classes)

    def phrase(self, classes: Indices) -> str:
        return f"Values on day {listed((classes + 1).tolist())} of a month"


def _number_steps() -> list[Fraction]:
    round_numbers = {Fraction(10) ** power * digits for power in range(-10, 18) for digits in (10, 20, 25, 50)}
    binary = {Fraction(2) ** power for power in range(-4, 41)}
    primes = {number for number in range(3, 100) if all(number % each for each in range(2, number))}
    customary = {6, 9, 12, 15, 24, 30, _MINUTE, _HOUR, _DAY, 1000 * _MINUTE, 1000 * _HOUR, 1000 * _DAY}
    steps = round_numbers | binary | set(map(Fraction, primes | customary))
    return sorted(step for step in steps if (step * _UNIT).denominator == 1 and (step < 1 or step.denominator == 1))


_CLOCK_STEPS = [
    *(Fraction(1, 10**digits) for digits in (6, 3, 2, 1)),
    *map(Fraction, (1, 2, 5, 10, 15, 30, _MINUTE, 300, 600, 900, 1800, _HOUR, 3 * _HOUR, 6 * _HOUR, _DAY)),
]
_OF_NUMBERS: tuple[DigitPattern, ...] = (
    *map(MultipleOf, _number_steps()),
    *(Cycle(modulus, signed=modulus not in (10, 100)) for modulus in (10, 3, 4, 5, 7, 8, 9, 16, 100, 60, 256)),
    *map(Bit, range(64)),
    FirstDecimals(),
)
_CLOCK_MULTIPLES = tuple(MultipleOf(step, in_seconds=True) for step in _CLOCK_STEPS)
_OF_DURATIONS = (*_CLOCK_MULTIPLES, ClockCycle(60, signed=False), ClockCycle(60, _MINUTE, signed=False))
_OF_MOMENTS = (*_CLOCK_MULTIPLES, *map(ClockCycle, (60, 60, 24, 7), (1, _MINUTE, _HOUR, _DAY)), DayOfMonth())


def digit_patterns(kind: ColumnType) -> tuple[DigitPattern, ...]:
    if not kind.units.is_time:
        return _OF_NUMBERS
    return _OF_DURATIONS if kind.units.kind in ("duration", "time") else _OF_MOMENTS

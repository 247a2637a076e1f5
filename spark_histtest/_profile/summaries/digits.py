"""The patterns for numbers and times: multiples, residues, bits, first decimals, and positions in the calendar.

They show changes that no range of values does, such as rounding or a stuck bit. The patterns look at a value itself, in
seconds for a time, so they agree between all the types that can hold it.
"""

from __future__ import annotations

import calendar
import functools
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.units import Units
from spark_histtest._profile.summaries.patterns import Pattern, alternatives_text
from spark_histtest._profile.summaries.sketch import WeightedValues
from spark_histtest._stats.arrays import Counts, Indices, Mask, Values, remainders

_DECIMALS = 9  # decimal places are looked at
_UNIT = 10**_DECIMALS  # 1, in units of the last of those places
_MINUTE, _HOUR, _DAY = 60, 3600, 86400  # in seconds
_CLOCK_UNITS = {1: "second", _MINUTE: "minute", _HOUR: "hour"}
_ARITHMETIC_ERROR = 2  # a double within this many gaps between doubles of a decimal is taken for that decimal
_LARGEST_FLOAT = 2.0**62  # a larger float has no meaningful low digits
_TINY = 1e-300  # keeps a logarithm finite at 0
_COMMON_MODULI = (6400, 1260, _HOUR)  # most cycles divide one of these, and are counted from its residues
_BITS_OF_BYTES = np.arange(256)[:, None] >> np.arange(8) & 1  # a row of 8 bits for each byte


class Digits:
    """A sample's distinct values, each split into its sign, its whole part and its decimals, with its rows."""

    def __init__(self, whole: Values, decimals: Counts, is_complete: Mask, counted: WeightedValues) -> None:
        """`decimals` has the first nine as one integer. `is_complete` marks the values that have no further ones."""
        self.whole = whole
        self.decimals = decimals
        self.rows = counted.counts
        self.is_negative: Mask = np.asarray(counted.values < 0, bool)
        self.largest = int(whole.max()) if len(whole) else 0
        self._fractions = WeightedValues.of(decimals[is_complete], self.rows[is_complete])
        is_whole = is_complete & (decimals == 0)
        whole_numbers = WeightedValues(whole[is_whole], self.rows[is_whole])
        self._zeros = whole_numbers.subset(whole_numbers.values == 0)
        self._multiples = {1: whole_numbers}  # a cache, by step
        self._residues: dict[tuple[int, bool], Values] = {}  # a cache, by modulus and whether signs count

    @classmethod
    def of(cls, counted: WeightedValues, kind: ColumnType) -> Digits:
        """Splits values that are in the numeric form of a column of this type."""
        if kind.is_float:
            return cls._of_floats(counted.subset(np.abs(counted.values) < _LARGEST_FLOAT), kind.float_bits)
        scale = kind.units.scale
        magnitudes = np.abs(counted.values)
        if magnitudes.dtype == object or 10**scale >= 2**64:
            whole, fraction = magnitudes.astype(object) // 10**scale, magnitudes.astype(object) % 10**scale
            if whole.max(initial=0) < 2**64:
                whole = whole.astype(np.uint64)
        else:
            whole, fraction = np.divmod(magnitudes.astype(np.uint64), np.uint64(10**scale))
        if kind.units.kind == "date":
            whole = whole * np.uint64(_DAY)

        # The fraction has `scale` places. It is cut or padded to nine.
        cut = 10 ** max(scale - _DECIMALS, 0)
        padding = 10 ** max(_DECIMALS - scale, 0)
        is_complete = _divides(cut, fraction)
        leading = fraction // (cut if fraction.dtype == object else np.uint64(cut))
        return cls(whole, leading.astype(np.int64) * padding, is_complete, counted)

    @classmethod
    def _of_floats(cls, counted: WeightedValues, bits: int) -> Digits:
        """Splits floats. Each is taken for the shortest decimal that it can stand for, given its precision."""
        magnitudes = np.abs(counted.values.astype(float))
        gaps_of_error = _ARITHMETIC_ERROR if bits == 64 else 0.5  # a narrower float is only rounded
        error = magnitudes * float(np.finfo(f"float{bits}").eps) * gaps_of_error
        # A decimal place is reliable if the error is at most a quarter of its unit.
        reliable_places = np.clip(np.floor(-np.log10(4 * error + _TINY)), 0, _DECIMALS).astype(np.int64)
        per_unit = 10**reliable_places
        whole = np.floor(magnitudes)
        fraction = magnitudes - whole
        scaled = fraction * per_unit
        nearest = np.rint(scaled)
        is_complete = np.abs(scaled - nearest) <= np.minimum(error * per_unit, 0.25)
        decimals = np.where(is_complete, nearest * (_UNIT // per_unit), fraction * _UNIT).astype(np.int64)
        carry = decimals // _UNIT  # 1 where a fraction such as 0.9999999999 was rounded up
        return cls((whole.astype(np.int64) + carry).astype(np.uint64), decimals % _UNIT, is_complete, counted)

    def rows_by_residue(self, modulus: int, signed: bool) -> Values:
        """The number of rows for each residue of the whole part. Unless `signed`, minus signs are ignored.

        One pass over the values, with a common multiple, serves many moduli.
        """
        multiple = next((common for common in _COMMON_MODULI if common % modulus == 0), modulus)
        signed = signed and bool(self.is_negative.any())
        if (multiple, signed) not in self._residues:
            residues = remainders(self.whole, multiple).astype(np.intp)
            if signed:
                residues = np.where(self.is_negative, -residues % multiple, residues)
            self._residues[multiple, signed] = np.bincount(residues, self.rows, multiple)
        return self._residues[multiple, signed].reshape(-1, modulus).sum(axis=0)

    def multiples_of(self, step: Fraction) -> float:
        """The number of rows whose value is a multiple of `step`, which is a whole number or divides 1."""
        if step.denominator > 1:
            step_in_decimals = step.numerator * _UNIT // step.denominator
            return self._fractions.counts[_divides(step_in_decimals, self._fractions.values)].sum()
        return self._whole_multiples(step.numerator).counts.sum()

    def _whole_multiples(self, step: int) -> WeightedValues:
        """The values that are multiples of `step`. They are sought among those of a divisor, which are soon few."""
        if step > max(self.largest, 1):
            return self._zeros
        if step not in self._multiples:
            divisor = next((step // prime for prime in (2, 5, 3) if step % prime == 0), 1)
            candidates = self._whole_multiples(divisor)
            self._multiples[step] = candidates.subset(_divides(step, candidates.values))
        return self._multiples[step]

    @functools.cached_property
    def rows_by_bit(self) -> Values:
        """For each of the low 64 bits of the whole part, the number of rows in which it is 1."""
        low_words = (self.whole % 2**64 if self.whole.dtype == object else self.whole).astype("<u8")
        bytes_in_use = -(-self.largest.bit_length() // 8)  # rounded up
        byte_columns = low_words.view(np.uint8).reshape(-1, 8).T[:bytes_in_use]
        rows = self.rows.astype(float)
        counts = [np.bincount(column, rows, 256) @ _BITS_OF_BYTES for column in byte_columns]
        return np.concatenate([*counts, np.zeros(64)])


def _divides(step: int, values: Values) -> Mask:
    return np.asarray(remainders(values, step) == 0, bool)


class DigitPattern(Pattern[Digits]):
    """A pattern for numbers or times."""

    @property
    def fineness(self) -> float:
        """The unit of the last decimal place that the pattern looks at, such as 0.01."""
        return 1.0


@dataclass(frozen=True)
class MultipleOf(DigitPattern):
    """The set of the multiples of `step`."""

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
        """The words that complete "Values are ...", such as "whole numbers" or "multiples of 5"."""
        if not self.in_seconds and self.step in (1, 2):
            return "whole numbers" if self.step == 1 else "even (multiples of 2)"
        return f"multiples of {self.step_text}"

    def count(self, data: Digits) -> Values:
        return np.array([data.multiples_of(self.step)])

    def phrase(self, classes: Indices) -> str:
        return f"Values that are {self.what}"


@dataclass(frozen=True)
class Bit(DigitPattern):
    """The set of the values whose whole part has this bit set. Bit 0 is the lowest."""

    bit: int

    @property
    def name(self) -> str:
        return f"bit {self.bit}"

    def count(self, data: Digits) -> Values:
        return data.rows_by_bit[[self.bit]]

    def phrase(self, classes: Indices) -> str:
        return f"Values in which bit {self.bit} is 1"


@dataclass(frozen=True)
class Cycle(DigitPattern):
    """Residue classes: a value's class is (whole part // `block`) mod `modulus`."""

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
        return data.rows_by_residue(self.modulus * self.block, self.signed).reshape(self.modulus, -1).sum(axis=1)

    def phrase(self, classes: Indices) -> str:
        if self.signed:
            return f"Values that leave {alternatives_text(classes.tolist())} when divided by {self.modulus}"
        digits = len(str(self.modulus)) - 1
        endings = [f"{residue:0{digits}d}" for residue in classes]
        return f"Values that end in {alternatives_text(endings)}"


class ClockCycle(Cycle):
    """A cycle of times: the second of the minute, the minute of the hour, the hour of the day, or the weekday."""

    def phrase(self, classes: Indices) -> str:
        if self.block == _DAY:
            weekdays = [calendar.day_name[(day + calendar.THURSDAY) % 7] for day in classes]  # day 0 is a Thursday
            return f"Values on a {alternatives_text(weekdays)}"
        return f"Times in {_CLOCK_UNITS[self.block]} {alternatives_text(classes.tolist())}"


class _FirstDecimals(DigitPattern):
    """The first two decimals of a value, such as the cents of a price."""

    name = "first two decimals"
    classes = 100

    @property
    def fineness(self) -> float:
        return 0.01

    def count(self, data: Digits) -> Values:
        return np.bincount(data.decimals // (_UNIT // self.classes), data.rows, self.classes)

    def phrase(self, classes: Indices) -> str:
        return f"Values with the decimals {alternatives_text([f'.{hundredths:02d}' for hundredths in classes])}"


class DayOfMonth(DigitPattern):
    """The day of the month of a date or a timestamp. Class 0 is the first day."""

    name = "day of the month"
    classes = 31

    def count(self, data: Digits) -> Values:
        seconds = data.whole.astype(np.int64)
        days = (np.where(data.is_negative, -seconds, seconds) // _DAY).astype("datetime64[D]")
        days_into_month = (days - days.astype("datetime64[M]")).astype(np.intp)
        return np.bincount(days_into_month, data.rows, self.classes)

    def phrase(self, classes: Indices) -> str:
        return f"Values on day {alternatives_text((classes + 1).tolist())} of a month"


def _number_steps() -> list[Fraction]:
    """The steps whose multiples are counted in a column of numbers, in rising order."""
    round_numbers = {Fraction(10) ** power * digits for power in range(-10, 18) for digits in (10, 20, 25, 50)}
    powers_of_two = {Fraction(2) ** power for power in range(-4, 41)}
    odd_primes = {number for number in range(3, 100) if all(number % divisor for divisor in range(2, number))}
    # Dozens and the like, and units of time in seconds and in milliseconds.
    customary = {6, 9, 12, 15, 24, 30, _MINUTE, _HOUR, _DAY, 1000 * _MINUTE, 1000 * _HOUR, 1000 * _DAY}
    steps = round_numbers | powers_of_two | set(map(Fraction, odd_primes | customary))
    return sorted(filter(_can_be_counted, steps))


def _can_be_counted(step: Fraction) -> bool:
    """Whether a step has at most nine decimals, and is either whole or below 1, as `Digits.multiples_of` needs."""
    return (step * _UNIT).denominator == 1 and (step < 1 or step.denominator == 1)


_NUMBER_PATTERNS: tuple[DigitPattern, ...] = (
    *map(MultipleOf, _number_steps()),
    *(Cycle(modulus, signed=modulus not in (10, 100)) for modulus in (10, 3, 4, 5, 7, 8, 9, 16, 100, 60, 256)),
    *map(Bit, range(64)),
    _FirstDecimals(),
)
_CLOCK_STEPS = [  # in seconds
    *(Fraction(1, 10**digits) for digits in (6, 3, 2, 1)),
    *map(Fraction, (1, 2, 5, 10, 15, 30, _MINUTE, 300, 600, 900, 1800, _HOUR, 3 * _HOUR, 6 * _HOUR, _DAY)),
]
_CLOCK_MULTIPLES = tuple(MultipleOf(step, in_seconds=True) for step in _CLOCK_STEPS)
_DURATION_PATTERNS = (*_CLOCK_MULTIPLES, ClockCycle(60, signed=False), ClockCycle(60, _MINUTE, signed=False))
_MOMENT_PATTERNS = (
    *_CLOCK_MULTIPLES,
    ClockCycle(60),
    ClockCycle(60, _MINUTE),
    ClockCycle(24, _HOUR),
    ClockCycle(7, _DAY),
    DayOfMonth(),
)


def digit_patterns(kind: ColumnType) -> tuple[DigitPattern, ...]:
    """The patterns that are counted in an ordered column of this type, the simplest first."""
    if not kind.units.is_time:
        return _NUMBER_PATTERNS
    return _DURATION_PATTERNS if kind.units.kind in ("duration", "time") else _MOMENT_PATTERNS

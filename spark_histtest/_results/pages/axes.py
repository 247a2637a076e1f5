"""An axis: where a value lies on it, and its round ticks in the column's units."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple

from spark_histtest._columns.units import Units

Number = Fraction | float
_TICKS = 7  # at most
_DAY = 86_400
_CLOCK_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)  # seconds
_DAY_STEPS = (_DAY, 2 * _DAY, 7 * _DAY, 14 * _DAY)
_MONTH = 2_629_800  # seconds, on average
_EPOCH = dt.datetime(1970, 1, 1)
_YEARS = (-62_135_596_800, 253_402_300_799)  # the seconds that `datetime` can hold
_SUFFIXES = {10**12: "T", 10**9: "G", 10**6: "M"}


class Tick(NamedTuple):
    value: Number
    text: str


@dataclass(frozen=True)
class Axis:
    """Times are in seconds. Fractions keep a narrow range of huge keys apart."""

    low: Number
    high: Number
    ticks: Sequence[Tick]
    knee: float | None = None  # of a log scale: it is linear where values are smaller, so that it can pass through 0

    def place(self, value: Number) -> float:
        """From 0 to 1."""
        low, own, high = (
            each if self.knee is None else math.asinh(each / self.knee) for each in (self.low, value, self.high)
        )
        return min(max(float((own - low) / (high - low)), 0.0), 1.0) if high > low else 0.5


def round_step(span: Number, most: int) -> Fraction:
    """1, 2 or 5 times a power of ten: the smallest that cuts the span into at most so many parts."""
    least = Fraction(span or 1) / most
    power = Fraction(10) ** (len(str(least.numerator)) - len(str(least.denominator)) - 1)
    return next(power * digits for digits in (1, 2, 5, 10, 20, 50, 100) if power * digits >= least)


def clock_step(span: Number, most: int) -> Fraction:
    """The same for seconds."""
    if span < most:
        return round_step(span, most)
    steps = (Fraction(each) for each in (*_CLOCK_STEPS, *_DAY_STEPS) if span <= each * most)
    return next(steps, round_step(Fraction(span) / _DAY, most) * _DAY)


def _multiples(low: Number, high: Number, step: Fraction) -> list[Fraction]:
    return [step * each for each in range(math.ceil(Fraction(low) / step), math.floor(Fraction(high) / step) + 1)]


def number_text(value: Number) -> str:
    """Of a round number."""
    exact = Decimal(Fraction(value).numerator) / Fraction(value).denominator
    short = exact.normalize()
    if len(short.as_tuple().digits) <= 4 and (abs(exact) >= 10**15 or 0 < abs(exact) < Decimal("1e-4")):
        return f"{short:e}".replace("+", "")
    for size, suffix in _SUFFIXES.items():
        if abs(exact) >= size and len(short.as_tuple().digits) <= 4:
            return f"{(exact / size).normalize():f}{suffix}"
    return f"{short:,f}" if abs(exact) >= 10_000 else f"{short:f}"


def linear(low: Number, high: Number, most: int = _TICKS, least_step: Number = 0, suffix: str = "") -> Axis:
    """With the suffix %, for shares."""
    values = _multiples(low, high, max(round_step(high - low, most), Fraction(least_step)))
    factor = 100 if suffix == "%" else 1
    return Axis(low, high, _fitting([Tick(each, number_text(factor * each) + suffix) for each in values]))


def logarithmic(low: Number, high: Number, knee: float, most: int = _TICKS, suffix: str = "") -> Axis:
    powers = range(math.floor(math.log10(knee)), math.ceil(math.log10(max(-float(low), float(high), knee))) + 1)

    def ticks(digits: Sequence[int], every: int) -> list[Fraction]:
        sizes = [Fraction(10) ** power * digit for power in powers if power % every == 0 for digit in digits]
        sizes = [size for size in sizes if size >= knee]
        return [each for each in (*(-size for size in reversed(sizes)), Fraction(0), *sizes) if low <= each <= high]

    choices = (ticks((1, 2, 5), 1), *(ticks((1,), every) for every in range(1, len(powers) + 2)))
    values = next(each for each in choices if len(each) <= most)
    return Axis(low, high, [Tick(each, number_text(each) + suffix) for each in values], knee)


def in_units(low: Number, high: Number, units: Units, knee: float | None = None, most: int = _TICKS) -> Axis:
    """For a column's values."""
    if units.kind in ("ipv4", "hex", "boolean"):
        step = Fraction(2) ** math.ceil(math.log2(max((high - low) / 4, 1)))
        last = 2**32 - 1 if units.kind == "ipv4" else 1 if units.kind == "boolean" else 16**units.scale - 1
        return Axis(
            low, high, _fitting([Tick(at, units.text(int(at))) for at in _multiples(low, min(high, last), step)])
        )
    if units.kind in ("duration", "time"):
        step, clock = clock_step(high - low, most), Units("duration", 9)
        texts = {at: clock.text(int(at * 10**9)) for at in _multiples(low, high, step)}
        return Axis(low, high, _fitting([Tick(at, text if step % 60 else text[:-3]) for at, text in texts.items()]))
    if units.is_time:
        return Axis(low, high, _fitting(_calendar(low, high, most, _DAY if units.kind == "date" else 0)))
    return logarithmic(low, high, knee, most) if knee else linear(low, high, most, int(units.kind == "integer"))


def _calendar(low: Number, high: Number, most: int, least_step: int) -> list[Tick]:
    """The first tick says all that the others leave out."""
    low, high = (min(max(end, _YEARS[0]), _YEARS[1]) for end in (low, high))

    if high - low > most * _DAY_STEPS[-1]:
        return _months(low, high, most)
    step = max(clock_step(high - low, most), Fraction(least_step))
    values = _multiples(low, high, step)

    def text(at: Fraction) -> str:
        day, clock = _moment(at).date(), _moment(at).time().isoformat("auto" if step % 60 else "minutes")
        if step >= _DAY:
            return day.isoformat() if at == values[0] else f"{day:%b} {day.day}"
        return f"{day:%b} {day.day} {clock}" if at == values[0] else clock if at % _DAY else f"{day:%b} {day.day}"

    return [Tick(at, text(at)) for at in values]


def _moment(seconds: Number) -> dt.datetime:
    return _EPOCH + dt.timedelta(microseconds=int(seconds * 10**6))


def _months(low: Number, high: Number, most: int) -> list[Tick]:
    months = (high - low) / _MONTH
    years = max(int(round_step(months / 12, most)), 1)
    step = next((each for each in (1, 2, 3, 6) if months <= each * most), 12 * years)
    first, last = (12 * each.year + each.month - 1 for each in (_moment(low), _moment(high)))
    starts = [dt.datetime(at // 12, at % 12 + 1, 1) for at in range(first + -first % step, last + 1, step)]
    ticks = [Tick((each - _EPOCH).days * _DAY, each.isoformat()[: 7 if step < 12 else 4]) for each in starts]
    return [tick for tick in ticks if tick.value >= low]


def _fitting(ticks: list[Tick]) -> list[Tick]:
    """Fewer, where they are long."""
    every = 1 + sum(len(tick.text) + 2 for tick in ticks) // 75
    return ticks[::every]

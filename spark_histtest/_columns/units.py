"""Exact conversion between a column's values and integer keys, such as cents or days since 1970.

That includes the values and widths that a user types (`domain`, `resolution`, `missing`). The arithmetic is in
fractions, so nothing is rounded.
"""

from __future__ import annotations

import datetime as dt
import ipaddress
import math
import re
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from spark_histtest._errors import ArgumentError

SECONDS_PER_DAY = 86400
_SECONDS_PER_UNIT = {  # the units in which a duration may be written, longest first
    "w": Fraction(7 * SECONDS_PER_DAY),
    "d": Fraction(SECONDS_PER_DAY),
    "h": Fraction(3600),
    "min": Fraction(60),
    "s": Fraction(1),
    "ms": Fraction(1, 10**3),
    "us": Fraction(1, 10**6),
    "ns": Fraction(1, 10**9),
}
_ISO_TIMESTAMP = re.compile(
    r"([+-]?\d{4,})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d(?:\.\d+)?))?)? ?(Z|UTC|([+-])(\d\d):?(\d\d)?)?"
)
# The Gregorian calendar repeats every 400 years. That lets `datetime` serve for years outside 1 to 9999.
_CYCLE_YEARS = 400
_CYCLE_DAYS = 146097
_EPOCH_ORDINAL = dt.date(1970, 1, 1).toordinal()
_MAX_WRITTEN_SCALE = 40  # a number with more places than this is written with an exponent
_MAX_EXPONENT = 400  # beyond every double; a number such as 1e999999999 would take too long to make exact
_EXAMPLE_ADDRESS = int(ipaddress.IPv4Address("10.0.0.1"))


@dataclass(frozen=True)
class Units:
    """The meaning of a column's keys.

    `kind` is integer, boolean, decimal, float, date, timestamp, timestamp_ntz (without a zone), duration, time (of
    day), ipv4, hex or text. A key counts steps of 10**-scale: of the number itself, or of a second. A date's key counts
    days since 1970. For hex, `scale` is the number of digits.
    """

    kind: str = "integer"
    scale: int = 0

    @property
    def is_time(self) -> bool:
        return self.kind == "date" or self.has_clock

    @property
    def has_clock(self) -> bool:
        """Whether a key counts seconds or parts of a second. That holds for every kind of time but dates."""
        return self.kind in ("timestamp", "timestamp_ntz", "duration", "time")

    @property
    def per_unit(self) -> Fraction:
        """The number of keys in one unit. The unit is the number 1, or one second for dates and times."""
        if self.kind == "date":
            return Fraction(1, SECONDS_PER_DAY)
        return Fraction(1) if self.kind == "hex" else Fraction(10) ** self.scale

    def text(self, key: int) -> str:
        """The value of a key as text. Dates and timestamps follow ISO 8601."""
        if self.kind == "boolean":
            return "true" if key else "false"
        if self.kind == "ipv4":
            return str(ipaddress.IPv4Address(key))
        if self.kind == "hex":
            return f"{key:0{self.scale}x}"
        if self.kind == "date":
            return _date_text(key)
        if not self.is_time:
            return _number_text(key, self.scale)
        if self.kind == "duration" and key < 0:
            return f"-{self.text(-key)}"
        seconds, subsecond = divmod(key, 10**self.scale)
        if not self.kind.startswith("timestamp"):
            return _clock_text(seconds, subsecond, self.scale)
        day, second_of_day = divmod(seconds, SECONDS_PER_DAY)
        zone = "Z" if self.kind == "timestamp" else ""
        return f"{_date_text(day)}T{_clock_text(second_of_day, subsecond, self.scale)}{zone}"

    def value(self, key: int) -> Any:
        """The Python object for a key. Dates and times that `datetime` cannot hold are numpy's."""
        if self.kind == "integer":
            return key
        if self.kind == "boolean":
            return bool(key)
        if self.kind == "decimal":
            return Decimal(self.text(key))
        if self.kind == "float":
            return float(self.text(key))
        return self._time_value(key) if self.is_time else self.text(key)

    def _time_value(self, key: int) -> Any:
        micros = key / self.per_unit * 10**6
        if micros.denominator != 1:
            return np.datetime64(key, "ns") if self.kind.startswith("timestamp") else np.timedelta64(key, "ns")
        if self.kind == "duration":
            return dt.timedelta(microseconds=int(micros))
        try:
            moment = dt.datetime(1970, 1, 1) + dt.timedelta(microseconds=int(micros))
        except OverflowError:
            return np.datetime64(key, "D") if self.kind == "date" else np.datetime64(int(micros), "us")
        if self.kind == "date":
            return moment.date()
        if self.kind == "time":
            return moment.time()
        return moment.replace(tzinfo=dt.timezone.utc) if self.kind == "timestamp" else moment

    def key(self, value: Any, name: str = "value") -> Fraction:
        """The key of a Python value or its text: a fraction, if it lies between two keys.

        A time without a zone is read as UTC. A value that does not fit raises `ArgumentError`, whose message calls it
        `name`.
        """
        try:
            if self.kind in ("duration", "time"):
                return _elapsed_seconds(value) * self.per_unit
            if self.is_time:
                return _epoch_seconds(value) * self.per_unit
            if self.kind == "ipv4" and not isinstance(value, (int, np.integer)):
                return Fraction(int(ipaddress.IPv4Address(value)))
            if self.kind == "hex" and isinstance(value, str):
                digits = value.lower().removeprefix("0x").replace("-", "")
                return Fraction(int(digits[: self.scale].ljust(self.scale, "0"), 16))
            if self.kind == "boolean" and str(value).lower() in ("true", "false"):
                return Fraction(str(value).lower() == "true")
            return _number(value) * self.per_unit
        except (ValueError, TypeError, ArithmeticError, KeyError):
            example = self.text(_EXAMPLE_ADDRESS if self.kind == "ipv4" else 0)
            raise ArgumentError(
                f"{name} {value!r} is not a value of this {self.kind} column; write it like {example}"
            ) from None

    def width(self, value: Any) -> Fraction:
        """The number of keys in a width. The width is a positive number, or for times a duration such as "1d"."""
        try:
            amount = _duration_seconds(value, bare_days=self.kind == "date") if self.is_time else _number(value)
            width = amount * self.per_unit
        except (ValueError, TypeError, ArithmeticError, KeyError):
            width = Fraction(0)
        if width <= 0:
            time_units = ", ".join(_SECONDS_PER_UNIT)
            form = f"a duration in {time_units}, such as '1d'" if self.is_time else "a positive number"
            raise ArgumentError(f"resolution must be {form} for this {self.kind} column, got {value!r}")
        return width

    def width_text(self, keys: int) -> str:
        """The inverse of `width`. A duration is written in the longest unit that divides it, but never in weeks."""
        if self.is_time:
            seconds = keys / self.per_unit
            unit = next(unit for unit, size in _SECONDS_PER_UNIT.items() if unit != "w" and seconds % size == 0)
            return f"{seconds / _SECONDS_PER_UNIT[unit]}{unit}"
        text = _number_text(keys, self.scale if self.kind in ("decimal", "float") else 0)
        return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def _clock_text(seconds: int, subsecond: int, scale: int) -> str:
    """HH:MM:SS, and then any part of a second in as few groups of three digits as it needs."""
    clock = f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"
    if not subsecond:
        return clock
    digits = f"{subsecond:0{scale}d}"
    while digits.endswith("000"):
        digits = digits[:-3]
    return f"{clock}.{digits}"


def _number_text(key: int, scale: int) -> str:
    if not scale:
        return str(key)
    if abs(scale) > _MAX_WRITTEN_SCALE:
        return f"{key}e{-scale}"
    return f"{Decimal(f'{key}e{-scale}'):f}"


def _number(value: Any) -> Fraction:
    """The exact value of a number or its text.

    A float means the decimal that it prints as. Text may be a power of two, as in 2^40, -2^63 or 2^63-1.
    """
    if isinstance(value, (int, np.integer, np.bool_)):
        return Fraction(int(value))
    text = str(value).strip()
    if power := re.fullmatch(r"(-?)2\^(\d{1,3})([+-]\d+)?", text):
        minus, exponent, addend = power.groups()
        sign = -1 if minus else 1
        return Fraction(sign * 2 ** int(exponent) + int(addend or 0))
    number = Decimal(text)
    if number.is_finite() and abs(number.adjusted()) > _MAX_EXPONENT:
        raise ValueError(value)
    return Fraction(number)


def _date_text(day: int) -> str:
    """The ISO 8601 date of a day since 1970. Years before 0 or after 9999 have a sign."""
    cycles, day_of_cycle = divmod(day + _EPOCH_ORDINAL - 1, _CYCLE_DAYS)
    date = dt.date.fromordinal(day_of_cycle + 1)
    year = date.year + _CYCLE_YEARS * cycles
    year_text = f"{year:04d}" if 0 <= year <= dt.MAXYEAR else f"{year:+05d}"
    return f"{year_text}-{date.month:02d}-{date.day:02d}"


def _epoch_seconds(value: Any) -> Fraction:
    """The seconds since 1970 in UTC of a date, a datetime, or their ISO 8601 text."""
    text = value.isoformat() if isinstance(value, dt.date) else str(value).strip()
    match = _ISO_TIMESTAMP.fullmatch(text)
    if not match:
        raise ValueError(value)
    year, month, day, hour, minute, second, _, zone_sign, zone_hours, zone_minutes = match.groups("0")
    cycles, year_of_cycle = divmod(int(year) - 1, _CYCLE_YEARS)
    days = dt.date(year_of_cycle + 1, int(month), int(day)).toordinal() - _EPOCH_ORDINAL + cycles * _CYCLE_DAYS
    dt.time(int(hour), int(minute), math.floor(Fraction(second)))  # raises ValueError for a time such as 25:00
    sign = -1 if zone_sign == "-" else 1
    utc_offset = sign * (int(zone_hours) * 3600 + int(zone_minutes) * 60)
    return days * SECONDS_PER_DAY + int(hour) * 3600 + int(minute) * 60 + Fraction(second) - utc_offset


def _elapsed_seconds(value: Any) -> Fraction:
    """The seconds, of either sign, in a clock reading such as -26:30:00 or in a duration such as 90s."""
    clock = re.fullmatch(r"(-?)(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", str(value).strip())
    if clock and not isinstance(value, dt.timedelta):
        minus, hours, minutes, seconds = clock.groups()
        total = int(hours) * 3600 + int(minutes) * 60 + Fraction(seconds or 0)
        return -total if minus else total
    if isinstance(value, str) and value.startswith("-"):
        return -_elapsed_seconds(value[1:])
    return Fraction(0) if str(value) == "0" else _duration_seconds(value, bare_days=False)


def _duration_seconds(value: Any, bare_days: bool) -> Fraction:
    """The seconds in a timedelta, or in text such as 1.5h. With `bare_days`, a number without a unit counts days."""
    if isinstance(value, np.timedelta64):
        return Fraction(int(value.astype("timedelta64[ns]").astype(np.int64)), 10**9)
    if isinstance(value, dt.timedelta):
        micros = value // dt.timedelta(microseconds=1)
        nanos = getattr(value, "nanoseconds", 0)  # pandas' Timedelta has them
        return Fraction(micros, 10**6) + Fraction(nanos, 10**9)
    match = re.fullmatch(r"\s*([\d.]+)\s*([a-zA-Z]*)\s*", str(value))
    if not match or match[2] == "M":  # months have no fixed length
        raise ValueError(value)
    amount, unit = match[1], match[2].lower()
    if unit == "m":
        unit = "min"
    elif not unit and bare_days:
        unit = "d"
    return Fraction(amount) * _SECONDS_PER_UNIT[unit]

"""A column's own units: how its values map to integer keys, to text and to Python objects, exactly."""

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

_DAY = 86400
_SECONDS = {"w": 7 * _DAY, "d": _DAY, "h": 3600, "min": 60, "s": 1}
_DURATIONS = {name: Fraction(size) for name, size in _SECONDS.items()} | {
    "ms": Fraction(1, 10**3),
    "us": Fraction(1, 10**6),
    "ns": Fraction(1, 10**9),
}
_MOMENT = re.compile(
    r"([+-]?\d{4,})-(\d\d)-(\d\d)(?:[T ](\d\d):(\d\d)(?::(\d\d(?:\.\d+)?))?)? ?(Z|UTC|([+-])(\d\d):?(\d\d)?)?"
)
_CYCLE_DAYS, _EPOCH = 146097, dt.date(1970, 1, 1).toordinal()  # the calendar repeats every 400 years


@dataclass(frozen=True)
class Units:
    """A key counts steps of 10**-scale: of the number itself, or of a second. For hex, `scale` is the digits."""

    kind: str = "integer"
    scale: int = 0

    @property
    def is_time(self) -> bool:
        return self.kind == "date" or self.has_clock

    @property
    def has_clock(self) -> bool:
        """Whether a key is a part of a second."""
        return self.kind in ("timestamp", "timestamp_ntz", "duration", "time")

    @property
    def per_unit(self) -> Fraction:
        """Keys in one unit: one second for dates and timestamps."""
        if self.kind == "date":
            return Fraction(1, _DAY)
        return Fraction(1) if self.kind == "hex" else Fraction(10) ** self.scale

    def text(self, key: int) -> str:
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
        seconds, part = divmod(key, 10**self.scale)
        day, second = divmod(seconds, _DAY) if self.kind.startswith("timestamp") else (0, seconds)
        digits = f"{part:0{self.scale}d}"
        while digits.endswith("000"):
            digits = digits[:-3]
        clock = f"{second // 3600:02d}:{second // 60 % 60:02d}:{second % 60:02d}" + (f".{digits}" if part else "")
        if not self.kind.startswith("timestamp"):
            return clock
        return f"{_date_text(day)}T{clock}{'Z' if self.kind == 'timestamp' else ''}"

    def value(self, key: int) -> Any:
        """The Python object for a key. Dates and times that `datetime` cannot hold are numpy's."""
        if self.kind in ("integer", "boolean"):
            return bool(key) if self.kind == "boolean" else key
        if self.kind in ("decimal", "float"):
            return (Decimal if self.kind == "decimal" else float)(self.text(key))
        if not self.is_time:
            return self.text(key)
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
        """The exact position of a value, or of its text, among the keys. A time without a zone is UTC."""
        try:
            if self.kind in ("duration", "time"):
                return _elapsed(value) * self.per_unit
            if self.is_time:
                return _seconds(value) * self.per_unit
            if self.kind == "ipv4" and not isinstance(value, (int, np.integer)):
                return Fraction(int(ipaddress.IPv4Address(value)))
            if self.kind == "hex" and isinstance(value, str):
                digits = value.lower().removeprefix("0x").replace("-", "")
                return Fraction(int(digits[: self.scale].ljust(self.scale, "0"), 16))
            if self.kind == "boolean" and str(value).lower() in ("true", "false"):
                return Fraction(str(value).lower() == "true")
            return _number(value) * self.per_unit
        except (ValueError, TypeError, ArithmeticError, KeyError):
            example = self.text(0 if self.kind != "ipv4" else 167772161)
            raise ArgumentError(
                f"{name} {value!r} is not a value of this {self.kind} column; write it like {example}"
            ) from None

    def width(self, value: Any, name: str = "resolution") -> Fraction:
        """A width, in keys: a positive number, or for dates and times a duration such as "1d"."""
        try:
            width = (_duration(value, self.kind == "date") if self.is_time else _number(value)) * self.per_unit
        except (ValueError, TypeError, ArithmeticError, KeyError):
            width = Fraction(0)
        if width <= 0:
            form = f"a duration in {', '.join(_DURATIONS)}, such as '1d'" if self.is_time else "a positive number"
            raise ArgumentError(f"{name} must be {form} for this {self.kind} column, got {value!r}")
        return width

    def width_text(self, keys: int) -> str:
        if self.is_time:
            seconds = keys / self.per_unit
            return next(
                f"{seconds / size}{name}" for name, size in _DURATIONS.items() if name != "w" and seconds % size == 0
            )
        text = _number_text(keys, self.scale if self.kind in ("decimal", "float") else 0)
        return text.rstrip("0").rstrip(".") if "." in text and "e" not in text else text


def _number_text(key: int, scale: int) -> str:
    if not scale:
        return str(key)
    if abs(scale) > 40:
        return f"{key}e{-scale}"
    return f"{Decimal(f'{key}e{-scale}'):f}"


def _number(value: Any) -> Fraction:
    """Floats mean the decimal that they print as. Text may be a power of two, as in 2^40, -2^63 or 2^63-1."""
    if isinstance(value, (int, np.integer, np.bool_)):
        return Fraction(int(value))
    if power := re.fullmatch(r"(-?)2\^(\d{1,3})([+-]\d+)?", str(value).strip()):
        return Fraction((-1 if power[1] else 1) * 2 ** int(power[2]) + int(power[3] or 0))
    number = Decimal(str(value).strip())
    if number.is_finite() and abs(number.adjusted()) > 400:
        raise ValueError(value)
    return Fraction(number)


def _date_text(day: int) -> str:
    cycles, rest = divmod(day + _EPOCH - 1, _CYCLE_DAYS)
    date = dt.date.fromordinal(rest + 1)
    year = date.year + 400 * cycles
    return f"{'-' if year < 0 else '+' if year > 9999 else ''}{abs(year):04d}-{date.month:02d}-{date.day:02d}"


def _seconds(value: Any) -> Fraction:
    text = value.isoformat() if isinstance(value, dt.date) else str(value).strip()
    found = _MOMENT.fullmatch(text)
    if not found:
        raise ValueError(value)
    year, month, day, hour, minute, second, _, sign, zone_hours, zone_minutes = found.groups("0")
    cycles, rest = divmod(int(year) - 1, 400)
    days = dt.date(rest + 1, int(month), int(day)).toordinal() - _EPOCH + cycles * _CYCLE_DAYS
    dt.time(int(hour), int(minute), math.floor(Fraction(second)))
    zone = (-1 if sign == "-" else 1) * (int(zone_hours) * 3600 + int(zone_minutes) * 60)
    return days * _DAY + int(hour) * 3600 + int(minute) * 60 + Fraction(second) - zone


def _elapsed(value: Any) -> Fraction:
    """Seconds, of a clock's reading such as -26:30:00 or of a duration such as 90s."""
    found = re.fullmatch(r"(-?)(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?", str(value).strip())
    if found and not isinstance(value, dt.timedelta):
        return (-1 if found[1] else 1) * (int(found[2]) * 3600 + int(found[3]) * 60 + Fraction(found[4] or 0))
    if isinstance(value, str) and value.startswith("-"):
        return -_elapsed(value[1:])
    return Fraction(0) if str(value) == "0" else _duration(value, bare_days=False)


def _duration(value: Any, bare_days: bool) -> Fraction:
    if isinstance(value, np.timedelta64):
        return Fraction(int(value.astype("timedelta64[ns]").astype(np.int64)), 10**9)
    if isinstance(value, dt.timedelta):
        return Fraction(value // dt.timedelta(microseconds=1), 10**6) + Fraction(
            getattr(value, "nanoseconds", 0), 10**9
        )
    found = re.fullmatch(r"\s*([\d.]+)\s*([a-zA-Z]*)\s*", str(value))
    if not found or found[2] == "M":  # months have no fixed length
        raise ValueError(value)
    unit = {"m": "min", "": "d" if bare_days else ""}.get(found[2].lower(), found[2].lower())
    return Fraction(found[1]) * _DURATIONS[unit]

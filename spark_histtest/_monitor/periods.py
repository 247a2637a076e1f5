"""Periods, and the window of them that today is judged against."""

from __future__ import annotations

import calendar
import datetime as dt
import functools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError
from spark_histtest._stats.arrays import Indices

WINDOW = 35  # earlier periods with rows: five of each weekday
HOUR, DAY = 3600, 86_400
UTC = dt.timezone.utc
LONGEST = 8  # times its usual length, that a window may have where most periods are empty
_MONTH = 30.44 * DAY  # on average
_FEWEST = 12  # earlier periods, whatever delta is: fewer show no usual variation
_CYCLES = 2  # whole weeks or days that a window must span, for their cycle to be allowed for
_NOUNS = {HOUR: "hour", DAY: "day", 7 * DAY: "week", 30 * DAY: "month"}
_JITTER = 0.05  # of a step: periods that a scheduler names by its clock come a little late
_EPOCH = dt.datetime(1970, 1, 1)
_FILE_STEM = re.compile(r"(\d{4}-\d\d-\d\d)(?:T(\d\d)(\d\d)(\d\d(?:\.\d+)?))?")
_OFFSET = re.compile(r":\d\d(?:\.\d+)? ?([+-])(\d\d):?(\d\d)?$")


@dataclass(frozen=True, order=True)
class Period:
    start: dt.datetime  # in UTC, without a zone. A date is its midnight.
    zone: dt.tzinfo | None = field(default=None, compare=False)  # in which the user named it
    is_date: bool = field(default=False, compare=False)  # whether it was named without a time

    @classmethod
    def of(cls, value: Any, name: str = "period") -> Period:
        with suppress(ArgumentError, OverflowError, ValueError):
            start = _EPOCH + dt.timedelta(microseconds=int(Units("timestamp", 6).key(value)))
            return cls(start, _zone_of(value), is_date=":" not in str(value))
        raise ArgumentError(
            f"{name} must be a date, a datetime or the ISO text of one, got {value!r}; write it like 2026-03-01"
        )

    @classmethod
    def of_file(cls, name: str, suffix: str) -> Period | None:
        with suppress(ArgumentError):
            if name.endswith(suffix) and (found := _FILE_STEM.fullmatch(name.removesuffix(suffix))):
                return cls.of("{}T{}:{}:{}".format(*found.groups("00")))
        return None

    def file_name(self, suffix: str) -> str:
        """Hadoop allows no colon in one."""
        return f"{str(self).replace(':', '')}{suffix}"

    @property
    def seconds(self) -> int:
        return (self.start - _EPOCH) // dt.timedelta(seconds=1)

    @property
    def local(self) -> dt.datetime:
        """Its start, in its zone."""
        return self.start.replace(tzinfo=UTC).astimezone(self.zone or UTC)

    def __str__(self) -> str:
        return self.start.isoformat().removesuffix("T00:00:00")


def _zone_of(value: Any) -> dt.tzinfo | None:
    if isinstance(value, str) and value.strip().endswith(("Z", "UTC")):
        return UTC
    if isinstance(value, str) and (found := _OFFSET.search(value.strip())):
        sign, hours, minutes = found.groups("0")
        return dt.timezone(int(f"{sign}1") * dt.timedelta(hours=int(hours), minutes=int(minutes)))
    return getattr(value, "tzinfo", None)


def periods_needed(delta: float) -> int:
    """With so many before it, an ordinary period outranks them all with probability at most delta."""
    return max(math.ceil(1 / delta - 1e-9) - 1, _FEWEST)


def window_size(delta: float) -> int:
    return max(WINDOW, periods_needed(delta))


def window_before(
    today: Period, known: Iterable[Period], delta: float, count_empty: Callable[[Sequence[Period]], int]
) -> list[Period]:
    """The oldest first. It reaches back by one more period for each that has no rows, as `count_empty` tells.

    As many periods may be missing as it holds. Beyond that, a period is too old.
    """
    size, earlier = window_size(delta), sorted(period for period in known if period < today)
    step = Window([*earlier[-size:], today]).step
    if step < DAY / 1.5:
        earlier, step = _near_the_same_time(today, earlier, step, delta), DAY

    def latest(length: int) -> list[Period]:
        return [period for period in earlier[-length:] if today.seconds - period.seconds <= (length + size) * step]

    length = size
    while (wanted := min(size + count_empty(latest(length)), LONGEST * size)) > length:
        length = wanted
    return latest(length)


def _near_the_same_time(today: Period, earlier: list[Period], step: int, delta: float) -> list[Period]:
    """For periods shorter than a day: those at today's time of day, and as few of their neighbours as make enough."""
    recent = [period for period in earlier if today.seconds - period.seconds <= 2 * window_size(delta) * DAY]
    seconds_apart = [abs((period.seconds - today.seconds + DAY // 2) % DAY - DAY // 2) for period in recent]
    steps_apart = [round(seconds / step) for seconds in seconds_apart]
    farthest = max(sorted(steps_apart)[: periods_needed(delta)], default=0)
    return [period for period, steps in zip(recent, steps_apart, strict=True) if steps <= farthest]


@dataclass(frozen=True, eq=False)
class Window:
    periods: Sequence[Period]  # today's is the last

    @functools.cached_property
    def seconds(self) -> Indices:
        return np.array([period.seconds for period in self.periods])

    @functools.cached_property
    def step(self) -> int:
        """The usual seconds from one period to the next."""
        gaps = np.sort(np.diff(self.seconds))
        median = max(int(gaps[(len(gaps) - 1) // 2]), 1) if len(gaps) else DAY
        return next((step for step in _NOUNS if abs(median - step) <= _JITTER * step), median)

    @property
    def is_unbroken(self) -> bool:
        """Whether no period is missing."""
        return bool(np.all(np.diff(self.seconds) < 1.5 * self.step))

    @property
    def changes_clocks(self) -> bool:
        """Whether today is a day that is an hour longer or shorter than usual, in its zone."""
        start = self.periods[-1].local
        return self.step == DAY and start.utcoffset() != (start + dt.timedelta(1)).utcoffset()

    @property
    def has_weekdays(self) -> bool:
        return DAY / 1.5 <= self.step <= 4 * DAY

    @functools.cached_property
    def phases(self) -> Indices | None:
        """Each period's place in its cycle: the day, the week or, for months, the year. Today's is 0.

        None where no cycle could show.
        """
        if self.noun == "month":
            unit, length, shortest = _MONTH, 12, 12 * _MONTH
        elif self.has_weekdays:
            unit, length, shortest = DAY, 7, _CYCLES * 7 * DAY
        elif self.step < DAY:
            unit, length, shortest = self.step, round(DAY / self.step), _CYCLES * DAY
        else:
            return None
        since = self.seconds - self.seconds[-1]
        return np.rint(since / unit).astype(np.intp) % length if -since[0] >= shortest else None

    @functools.cached_property
    def a_month_before(self) -> list[int]:
        """The days that are to the month before what today is to its own, such as its last working day."""
        if not self.has_weekdays:
            return []
        today = self.periods[-1].local.date()
        days = [today + dt.timedelta(round(since / DAY)) for since in (self.seconds - self.seconds[-1]).tolist()]
        return [
            at
            for at, day in enumerate(days)
            if (today.month - day.month) % 12 == 1 and _places_in_the_month(day) & _places_in_the_month(today)
        ]

    @property
    def noun(self) -> str:
        return _NOUNS.get(self.step, "period")

    @property
    def noun_in_cycle(self) -> str:
        """For the periods that have today's place in the cycle."""
        return f"{self.periods[-1].local:%A}" if self.has_weekdays else f"like {self.noun}"


def _places_in_the_month(day: dt.date) -> set[int | str]:
    last = calendar.monthrange(day.year, day.month)[1]
    working = [each for each in range(1, last + 1) if day.replace(day=each).weekday() < calendar.SATURDAY]
    named = {"last day": last, "first working day": working[0], "last working day": working[-1]}
    return {day.day, *(name for name, each in named.items() if each == day.day)}

"""Periods, and the window of them that today is judged against."""

from __future__ import annotations

import datetime as dt
import functools
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError
from spark_histtest._stats.arrays import Floats, Indices

WINDOW = 35  # earlier periods: five of each weekday
DAY = 86_400
_FEWEST = 12  # earlier periods, whatever delta is: fewer show no usual variation
_OLDEST = 2  # times the window's length: a period that is older is left out, however many nights are missing
_CYCLES = 2  # whole ones that a window must span, for a cycle to be allowed for
_NOUNS = {3600: "hour", DAY: "day", 7 * DAY: "week", 30 * DAY: "month", 31 * DAY: "month"}
_EPOCH = dt.datetime(1970, 1, 1)
_FILE_NAME = re.compile(r"(\d{4}-\d\d-\d\d)(?:T(\d\d)(\d\d)(\d\d(?:\.\d+)?))?\.json")


@dataclass(frozen=True, order=True)
class Period:
    start: dt.datetime  # in UTC, without a zone. A date is its midnight.

    @classmethod
    def of(cls, value: Any, name: str = "period") -> Period:
        with suppress(ArgumentError, OverflowError):
            return cls(_EPOCH + dt.timedelta(microseconds=int(Units("timestamp", 6).key(value))))
        raise ArgumentError(
            f"{name} must be a date, a datetime or the ISO text of one, got {value!r}; write it like 2026-03-01"
        )

    @classmethod
    def of_file(cls, name: str) -> Period | None:
        with suppress(ArgumentError):
            if found := _FILE_NAME.fullmatch(name):
                return cls.of("{}T{}:{}:{}".format(*found.groups("00")))
        return None

    @property
    def file_name(self) -> str:
        """Hadoop allows no colon in one."""
        return f"{str(self).replace(':', '')}.json"

    @property
    def seconds(self) -> int:
        return (self.start - _EPOCH) // dt.timedelta(seconds=1)

    def __str__(self) -> str:
        return self.start.isoformat().removesuffix("T00:00:00")


def periods_needed(delta: float) -> int:
    """With so many before it, an ordinary period outranks them all with probability at most delta."""
    return max(math.ceil(1 / delta - 1e-9) - 1, _FEWEST)


def window_before(today: Period, known: Iterable[Period], delta: float) -> list[Period]:
    """The oldest first. Periods shorter than a day go by the same time on other days, once there are enough."""
    needed = periods_needed(delta)
    size, earlier = max(WINDOW, needed), sorted(period for period in known if period < today)
    same_time = [period for period in earlier if period.start.time() == today.start.time()]
    if len(same_time) >= needed and Window([*earlier[-size:], today]).step < DAY / 1.5:
        earlier = same_time
    latest = earlier[-size:]
    oldest = today.seconds - _OLDEST * size * Window([*latest, today]).step
    return [period for period in latest if period.seconds >= oldest]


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
        return max(int(gaps[(len(gaps) - 1) // 2]), 1) if len(gaps) else DAY

    @property
    def steps(self) -> Floats:
        return (self.seconds - self.seconds[-1]) / self.step

    @property
    def is_unbroken(self) -> bool:
        """Whether no period is missing."""
        return bool(np.all(np.diff(self.seconds) < 1.5 * self.step))

    @property
    def has_weekdays(self) -> bool:
        return DAY / 1.5 <= self.step <= 3 * DAY

    @functools.cached_property
    def phases(self) -> Indices | None:
        """Each period's place in the week or, for short ones, in the day. None where no cycle could show."""
        span = self.seconds[-1] - self.seconds[0]
        if self.has_weekdays:
            return (self.seconds - self.seconds[-1] + DAY // 2) // DAY % 7 if span >= _CYCLES * 7 * DAY else None
        return self.seconds % DAY // self.step if self.step < DAY and span >= _CYCLES * DAY else None

    @property
    def noun(self) -> str:
        return _NOUNS.get(self.step, "period")

    @property
    def noun_in_cycle(self) -> str:
        """For the periods that have today's place in the cycle."""
        return f"{self.periods[-1].start:%A}" if self.has_weekdays else "like period"

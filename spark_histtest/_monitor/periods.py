"""The periods that `monitor` judges, and the window of earlier periods that today is compared with.

A period is known by its start alone. So the calendar is inferred from the window: the spacing of its periods, and each
one's place in the seasonal cycle.
"""

from __future__ import annotations

import calendar
import datetime as dt
import functools
import math
import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError
from spark_histtest._stats.arrays import Indices

UTC = dt.timezone.utc
EPOCH = dt.datetime(1970, 1, 1)  # in UTC, without a zone, like `Period.start`
HOUR, DAY = 3600, 86_400  # in seconds
HOURS_PER_DAY = DAY // HOUR
DAYS_PER_WEEK = len(calendar.day_name)
YEAR = 365 * DAY
SHORTEST_DAILY_STEP = DAY / 1.5  # periods that are closer together than this count as parts of a day

WINDOW = 35  # the earlier periods with rows that a window usually has: five of each weekday
MAX_WINDOW_GROWTH = 8  # where most periods are empty, a window may grow to this multiple of its usual length
MIN_EARLIER_PERIODS = 12  # whatever delta is: fewer periods do not show the usual variation

_MEAN_MONTH = 30.44 * DAY
_LONGEST_DAILY_STEP = 4 * DAY  # periods that are further apart than this show no weekly cycle
MIN_CYCLES = 2  # the whole weeks or days that a window must span, for their seasonality to be estimated
_STEP_NOUNS = {HOUR: "hour", DAY: "day", 7 * DAY: "week", 30 * DAY: "month"}
_STEP_TOLERANCE = 0.05  # as a share of the step: periods that a scheduler names by its clock come a little late
_SMALLEST_GAP = 1.5  # in steps: if two neighbouring periods are this far apart, one is missing between them

_FILE_STEM = re.compile(r"(\d{4}-\d\d-\d\d)(?:T(\d\d)(\d\d)(\d\d(?:\.\d+)?))?")  # 2026-03-01 or 2026-03-01T120000
_UTC_OFFSET = re.compile(r":\d\d(?:\.\d+)? ?([+-])(\d\d):?(\d\d)?$")  # the +10:00 that ends a time


@dataclass(frozen=True, order=True)
class Period:
    """An hour, day, week or month of a table's rows. Periods are compared and ordered by their start alone."""

    start: dt.datetime  # in UTC, without a zone. A date starts at its midnight.
    zone: dt.tzinfo | None = field(default=None, compare=False)  # the time zone in which the user named it
    is_date: bool = field(default=False, compare=False)  # whether the user named it without a time of day
    is_named_locally: bool = field(default=False, compare=False)  # by the clock of `zone`, and not in UTC

    @classmethod
    def of(cls, value: Any, name: str = "period") -> Period:
        """Parse a date, a datetime or ISO text. `name` is what an error message calls the argument."""
        with suppress(ArgumentError, OverflowError, ValueError):
            microseconds = int(Units("timestamp", 6).key(value))
            start = EPOCH + dt.timedelta(microseconds=microseconds)
            return cls(start, _zone_of(value), is_date=":" not in str(value))
        raise ArgumentError(
            f"{name} must be a date, a datetime or the ISO text of one, got {value!r}; write it like 2026-03-01"
        )

    @classmethod
    def of_file(cls, name: str, suffix: str) -> Period | None:
        """The inverse of `file_name`: the period that a file is named after, or None for any other file."""
        if not name.endswith(suffix):
            return None
        match = _FILE_STEM.fullmatch(name.removesuffix(suffix))
        if match is None:
            return None
        date, hour, minute, second = match.groups(default="00")
        with suppress(ArgumentError):
            return replace(cls.of(f"{date}T{hour}:{minute}:{second}Z"), is_date=match[2] is None)
        return None

    def file_name(self, suffix: str) -> str:
        """The name of this period's file in a history folder. It has no colon, because Hadoop allows none.

        A time of day is always in UTC, where no hour occurs twice.
        """
        name = self.start.isoformat() if self.is_named_locally and not self.is_date else str(self)
        return f"{name.replace(':', '')}{suffix}"

    @property
    def seconds(self) -> int:
        """The period's start, in seconds since 1970."""
        return (self.start - EPOCH) // dt.timedelta(seconds=1)

    @property
    def local(self) -> dt.datetime:
        """The period's start, in the time zone in which it was named."""
        return self.start.replace(tzinfo=UTC).astimezone(self.zone or UTC)

    @property
    def clock_seconds(self) -> int:
        """The period's start on the clock of its time zone, in seconds since 1970."""
        if not self.is_named_locally:
            return self.seconds
        return (self.local.replace(tzinfo=None) - EPOCH) // dt.timedelta(seconds=1)

    def __str__(self) -> str:
        if not self.is_named_locally:
            return self.start.isoformat().removesuffix("T00:00:00")
        return self.local.date().isoformat() if self.is_date else self.local.isoformat()

    def named_like(self, other: Period) -> Period:
        """The same period, with a name of the same form as the other's."""
        return replace(other, start=self.start)


def _zone_of(value: Any) -> dt.tzinfo | None:
    """The time zone of a datetime or of its ISO text, or None if it has none."""
    if not isinstance(value, str):
        return getattr(value, "tzinfo", None)
    text = value.strip()
    if text.endswith(("Z", "UTC")):
        return UTC
    match = _UTC_OFFSET.search(text)
    if match is None:
        return None
    sign, hours, minutes = match.groups(default="0")
    offset = dt.timedelta(hours=int(hours), minutes=int(minutes))
    return dt.timezone(-offset if sign == "-" else offset)


def periods_needed(delta: float) -> int:
    """The number of earlier periods that a verdict needs.

    With 1 / delta - 1 of them, an ordinary period scores higher than them all with probability at most delta.
    """
    periods_with_today = math.ceil(1 / delta - 1e-9)  # a rounding error must not add a period
    return max(periods_with_today - 1, MIN_EARLIER_PERIODS)


def window_size(delta: float) -> int:
    """The number of earlier periods with rows in a full window."""
    return max(WINDOW, periods_needed(delta))


def window_before(
    today: Period, known: Iterable[Period], delta: float, count_empty: Callable[[Sequence[Period]], int]
) -> list[Period]:
    """The earlier periods that today is compared with, the oldest first. They are the latest of the `known` ones.

    The window reaches back by one more period for each that has no rows, which `count_empty` counts. It may also have
    gaps, of as many periods in all as its usual size. A period that lies further back than that is too old.
    """
    size = window_size(delta)
    earlier = sorted(period for period in known if period < today)
    step = Window([*earlier[-size:], today]).step
    if step < SHORTEST_DAILY_STEP:
        earlier = _near_todays_time_of_day(today, earlier, step, delta)
        step = DAY

    def latest(length: int) -> list[Period]:
        max_age = (length + size) * step
        return [period for period in earlier[-length:] if today.seconds - period.seconds <= max_age]

    length = size
    while True:
        needed_length = min(size + count_empty(latest(length)), MAX_WINDOW_GROWTH * size)
        if needed_length <= length:
            return latest(length)
        length = needed_length


def _near_todays_time_of_day(today: Period, earlier: list[Period], step: int, delta: float) -> list[Period]:
    """Of periods shorter than a day, those that start at the same time of day as today's.

    If they are too few for a verdict, as few of the neighbouring times of day are added as make enough.
    """
    max_age = 2 * window_size(delta) * DAY  # a full window, and as many days of gaps
    recent = [period for period in earlier if today.seconds - period.seconds <= max_age]
    half_day = DAY // 2
    seconds_apart = [abs((period.clock_seconds - today.clock_seconds + half_day) % DAY - half_day) for period in recent]
    steps_apart = [round(seconds / step) for seconds in seconds_apart]
    farthest = max(sorted(steps_apart)[: periods_needed(delta)], default=0)
    return [period for period, steps in zip(recent, steps_apart, strict=True) if steps <= farthest]


@dataclass(frozen=True, eq=False)
class Window:
    """The periods of one run, and the calendar that their spacing implies. A position is an index into `periods`."""

    periods: Sequence[Period]  # the oldest first; today is the last

    @functools.cached_property
    def seconds(self) -> Indices:
        """The start of each period, in seconds since 1970."""
        return np.array([period.seconds for period in self.periods])

    @functools.cached_property
    def utc_offsets(self) -> Indices:
        """The seconds by which the clock of today's zone is ahead of UTC, at the start of each period."""
        zone = self.periods[-1].zone or UTC
        starts = (period.start.replace(tzinfo=UTC).astimezone(zone) for period in self.periods)
        return np.array([(start.utcoffset() or dt.timedelta()).total_seconds() for start in starts], np.intp)

    @functools.cached_property
    def step(self) -> int:
        """The median seconds from one period to the next, snapped to an hour, day, week or month if it is near one."""
        gaps = np.sort(np.diff(self.seconds))
        median = max(int(gaps[(len(gaps) - 1) // 2]), 1) if len(gaps) else DAY
        return next((step for step in _STEP_NOUNS if abs(median - step) <= _STEP_TOLERANCE * step), median)

    @property
    def is_unbroken(self) -> bool:
        """Whether no period is missing between the first and today."""
        return bool(np.all(np.diff(self.seconds) < _SMALLEST_GAP * self.step))

    @property
    def clocks_change_today(self) -> bool:
        """Whether today is a day on which daylight saving time begins or ends, in its time zone."""
        start = self.periods[-1].local
        return self.step == DAY and start.utcoffset() != (start + dt.timedelta(days=1)).utcoffset()

    @property
    def has_weekdays(self) -> bool:
        """Whether the periods are about a day apart, so that their seasonal cycle is the week."""
        return SHORTEST_DAILY_STEP <= self.step <= _LONGEST_DAILY_STEP

    @functools.cached_property
    def phases(self) -> Indices | None:
        """Each period's place in the seasonal cycle, counted from today's, which is 0.

        The cycle is the year for months, the week for days, and the day for shorter periods. The result is None for
        other periods, and for a window that is too short to show its cycle.
        """
        if self.noun == "month":
            phase_seconds, cycle_length = _MEAN_MONTH, 12
            shortest_window = 12 * _MEAN_MONTH
        elif self.has_weekdays:
            phase_seconds, cycle_length = DAY, DAYS_PER_WEEK
            shortest_window = MIN_CYCLES * DAYS_PER_WEEK * DAY
        elif self.step < DAY:
            phase_seconds, cycle_length = self.step, round(DAY / self.step)
            shortest_window = MIN_CYCLES * DAY
        else:
            return None
        on_the_clock = self.seconds + self.utc_offsets
        seconds_from_today = on_the_clock - on_the_clock[-1]
        if -seconds_from_today[0] < shortest_window:
            return None
        return np.rint(seconds_from_today / phase_seconds).astype(np.intp) % cycle_length

    def place_in_cycle(self, period: Period) -> int:
        """Any period's weekday or, among months, its month. Other periods have no such place, and get 0."""
        if self.noun == "month":
            return period.local.month
        return period.local.weekday() if self.has_weekdays else 0

    def a_cycle_ago(self, positions: Indices) -> list[int]:
        """Where in `positions` the latest period with today's phase is, and last month's days that match today."""
        earlier = positions[:-1]
        same_phase = [] if self.phases is None else np.flatnonzero(self.phases[earlier] == 0)[-1:].tolist()
        return [*same_phase, *np.flatnonzero(np.isin(earlier, self._same_day_last_month)).tolist()]

    @functools.cached_property
    def _same_day_last_month(self) -> list[int]:
        """The positions of last month's days that match today: by their number, or as the last working day, say."""
        if not self.has_weekdays:
            return []
        today = self.periods[-1].local.date()
        positions = []
        for position, seconds_from_today in enumerate((self.seconds - self.seconds[-1]).tolist()):
            day = today + dt.timedelta(days=round(seconds_from_today / DAY))
            is_last_month = (today.month - day.month) % 12 == 1
            if is_last_month and roles_in_month(day) & roles_in_month(today):
                positions.append(position)
        return positions

    @property
    def noun(self) -> str:
        """What a message calls one period: "hour", "day", "week", "month", or else "period"."""
        return _STEP_NOUNS.get(self.step, "period")

    @property
    def noun_in_cycle(self) -> str:
        """What a message calls a period that has today's phase, such as "Monday" or "like hour"."""
        return f"{self.periods[-1].local:%A}" if self.has_weekdays else f"like {self.noun}"


def roles_in_month(day: dt.date) -> set[int | str]:
    """The day's number, and each of "last day", "first working day" and "last working day" that it is."""
    _, last = calendar.monthrange(day.year, day.month)
    working = [number for number in range(1, last + 1) if day.replace(day=number).weekday() < calendar.SATURDAY]
    special_days = {"last day": last, "first working day": working[0], "last working day": working[-1]}
    return {day.day, *(role for role, number in special_days.items() if number == day.day)}

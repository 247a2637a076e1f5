"""Calendar arithmetic for `period_by`: hours, days, weeks or months in a time zone, with its daylight saving time."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

from spark_histtest._columns.spans import Span
from spark_histtest._monitor.periods import DAY, EPOCH, HOUR, HOURS_PER_DAY, UTC, Period

PERIOD_LENGTHS = ("hour", "day", "week", "month")  # the choices for `every`, the shortest first
# This many hours after a period's start lies a moment of the next period, however the clocks change.
_HOURS_INTO_NEXT_PERIOD = {"hour": 1, "day": 36, "week": 8 * HOURS_PER_DAY, "month": 32 * HOURS_PER_DAY}
FIRST_YEAR, LAST_YEAR = 1000, 9000  # well inside Python's dates
_MOST_PERIODS = 50_000  # that a run looks back, however small delta is
_QUARTER_HOUR = 900  # in seconds: all time zones differ by multiples of it


@dataclass(frozen=True)
class Schedule:
    """A division of time into consecutive periods, which begin by the clock of `zone`. Weeks begin on Monday."""

    every: str  # one of `PERIOD_LENGTHS`
    zone: dt.tzinfo = UTC
    is_named_locally: bool = False  # whether the user named the zone. Otherwise periods are named in UTC.

    @classmethod
    def of(cls, every: str, named: Period | None, zone: ZoneInfo | None) -> Schedule:
        """The schedule in `zone`, or else in the time zone of the period that the user named, or else in UTC.

        An hourly schedule keeps that period's fixed offset from UTC.
        """
        if zone is not None:
            return cls(every, zone, is_named_locally=True)
        if named is None or named.zone is None:
            return cls(every)
        offset = named.local.utcoffset() or dt.timedelta()
        return cls(every, dt.timezone(offset) if every == "hour" else named.zone)

    def periods_in(self, named: Period) -> list[Period]:
        """The periods that the user means by `named`: the one that holds it or, if hourly, all hours of a date."""
        first = self.period_of(named)
        if self.every != "hour" or not named.is_date:
            return [first]
        hours = (replace(first, start=first.start + dt.timedelta(hours=hour)) for hour in range(HOURS_PER_DAY + 1))
        return [hour for hour in hours if hour.local.date() == first.local.date()]

    def on_its_clock(self, named: Period) -> Period:
        """The same moment as this schedule names it. A date, or a time without a zone, is read on the zone's clock."""
        if not self.is_named_locally:
            return named
        is_date = named.is_date and self.every != "hour"
        moment = named.start.replace(tzinfo=self.zone) if is_date or named.zone is None else named.local
        return Period(moment.astimezone(UTC).replace(tzinfo=None), self.zone, is_date, is_named_locally=True)

    def nearest(self, stored: Period) -> Period:
        """This schedule's period that starts within an hour of a stored one, or else the stored one unchanged.

        The hour allows for a change of the clocks since the profile was stored. An hourly schedule allows none.
        """
        stored = self.on_its_clock(stored)
        tolerance = dt.timedelta(hours=0 if self.every == "hour" else 1)
        scheduled = self.period_at(stored.start.replace(tzinfo=UTC) + tolerance)
        return scheduled if abs(scheduled.start - stored.start) <= tolerance else stored

    def period_at(self, moment: dt.datetime) -> Period:
        """The period that holds this moment, which must have a time zone."""
        start = moment.astimezone(self.zone).replace(minute=0, second=0, microsecond=0)
        if self.every != "hour":
            days_into_period = {"day": 0, "week": start.weekday(), "month": start.day - 1}[self.every]
            start = start.replace(hour=0, fold=0) - dt.timedelta(days=days_into_period)
        is_date = self.is_named_locally and self.every != "hour"
        return Period(start.astimezone(UTC).replace(tzinfo=None), self.zone, is_date, self.is_named_locally)

    def period_of(self, named: Period) -> Period:
        """The period that holds the start of `named`. If that has no time zone, it is read on this schedule's clock."""
        return self.period_at(named.start.replace(tzinfo=self.zone) if named.zone is None else named.local)

    def period_of_seconds(self, seconds: int, has_zone: bool) -> Period:
        """The period that holds a column's value, given in seconds since 1970.

        The values of a column without a time zone are read on this schedule's clock.
        """
        moment = EPOCH + dt.timedelta(seconds=seconds)
        return self.period_at(moment.replace(tzinfo=UTC if has_zone else self.zone, fold=1))

    def resolution(self, has_zone: bool) -> int:
        """The coarsest unit, in seconds, to which a column's times can be rounded down and stay in their period."""
        if has_zone and self.zone is not UTC:
            return _QUARTER_HOUR
        return HOUR if self.every == "hour" else DAY

    def after(self, period: Period) -> Period:
        """The period that follows this one."""
        into_next = dt.timedelta(hours=_HOURS_INTO_NEXT_PERIOD[self.every])
        return self.period_at(period.start.replace(tzinfo=UTC) + into_next)

    def before(self, period: Period, count: int) -> list[Period]:
        """The `count` periods that precede this one, the oldest first; or as many as are ever looked at."""
        newest_first: list[Period] = []
        while len(newest_first) < min(count, _MOST_PERIODS) and period.start.year >= FIRST_YEAR:
            period = self.period_at(period.start.replace(tzinfo=UTC) - dt.timedelta(seconds=1))
            newest_first.append(period)
        return newest_first[::-1]

    def span(self, period: Period) -> Span:
        """The time from the period's start to that of the next, on this schedule's clock."""
        return Span(period.start.replace(tzinfo=UTC).astimezone(self.zone), self.after(period).local)

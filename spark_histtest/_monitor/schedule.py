"""The periods into which `period_by` divides a table: hours, days, weeks or months."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable
from dataclasses import dataclass, replace

from spark_histtest._columns.spans import Span, joined
from spark_histtest._monitor.periods import DAY, HOUR, UTC, Period

STEPS = ("hour", "day", "week", "month")
_INSIDE_THE_NEXT = {"hour": 1, "day": 36, "week": 8 * 24, "month": 32 * 24}  # hours from a start, however clocks change
_QUARTER_HOUR = 900  # seconds, by multiples of which all zones differ
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Schedule:
    every: str
    zone: dt.tzinfo = UTC

    @classmethod
    def of(cls, every: str, named: Period | None) -> Schedule:
        """In the zone of the period that was named. Hours keep its offset, so that none of them is there twice."""
        if named is None or named.zone is None:
            return cls(every)
        offset = named.local.utcoffset() or dt.timedelta()
        return cls(every, dt.timezone(offset) if every == "hour" else named.zone)

    def periods_in(self, named: Period) -> list[Period]:
        """The one that holds it; or, for a date, each of its hours."""
        first = self.period_of(named)
        hours = range(DAY // HOUR) if self.every == "hour" and named.is_date else [0]
        return [replace(first, start=first.start + dt.timedelta(hours=hour)) for hour in hours]

    def nearest(self, stored: Period) -> Period:
        """The period that a stored one stands for, though clocks have changed since; or else that one itself."""
        slack = dt.timedelta(hours=0 if self.every == "hour" else 1)
        own = self.period_at(stored.start.replace(tzinfo=UTC) + slack)
        return own if abs(own.start - stored.start) <= slack else stored

    def period_at(self, moment: dt.datetime) -> Period:
        """The one that holds this moment, which has a zone."""
        start = moment.astimezone(self.zone).replace(minute=0, second=0, microsecond=0)
        if self.every != "hour":
            days_into_it = {"day": 0, "week": start.weekday(), "month": start.day - 1}[self.every]
            start = start.replace(hour=0, fold=0) - dt.timedelta(days_into_it)
        return Period(start.astimezone(UTC).replace(tzinfo=None), self.zone)

    def period_of(self, named: Period) -> Period:
        """A period that was named without a zone is read on this schedule's clock."""
        return self.period_at(named.start.replace(tzinfo=self.zone) if named.zone is None else named.local)

    def period_of_seconds(self, seconds: int, has_zone: bool) -> Period:
        """Of a column's value, in seconds since 1970."""
        moment = _EPOCH + dt.timedelta(seconds=seconds)
        return self.period_at(moment if has_zone else moment.replace(tzinfo=self.zone))

    def resolution(self, has_zone: bool) -> int:
        """Seconds: the coarsest unit of a column's values in which every period is whole."""
        if has_zone and self.zone is not UTC:
            return _QUARTER_HOUR
        return HOUR if self.every == "hour" else DAY

    def after(self, period: Period) -> Period:
        return self.period_at(period.start.replace(tzinfo=UTC) + dt.timedelta(hours=_INSIDE_THE_NEXT[self.every]))

    def before(self, period: Period, count: int) -> list[Period]:
        """The oldest first."""
        found = [period]
        for _ in range(count):
            found.append(self.period_at(found[-1].start.replace(tzinfo=UTC) - dt.timedelta(seconds=1)))
        return found[:0:-1]

    def span(self, period: Period) -> Span:
        return Span(period.start.replace(tzinfo=UTC).astimezone(self.zone), self.after(period).local)

    def joined_spans(self, periods: Iterable[Period]) -> list[Span]:
        return joined(map(self.span, sorted(periods)))

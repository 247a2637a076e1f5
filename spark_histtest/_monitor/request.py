"""What the user asks of `monitor`: the period, how the table is divided into periods, and how readily it alarms.

Which moments a period stands for depends on the time zone, which the history may remember. So a request is checked at
once, but *settled* only when the history is open.
"""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any
from zoneinfo import ZoneInfo

from spark_histtest._arguments import one_of
from spark_histtest._columns.names import folded
from spark_histtest._columns.spans import MOST_COLUMNS
from spark_histtest._errors import ArgumentError
from spark_histtest._monitor.past import StoredProfiles
from spark_histtest._monitor.periods import Period, Window
from spark_histtest._monitor.schedule import FIRST_YEAR, LAST_YEAR, PERIOD_LENGTHS, Schedule
from spark_histtest._monitor.series import Series

_SHARES = ("missing", "stray", "spelling", "value", "gone", "new", "repeats", "mass", "period", "bits", "form")
_RELATIVE = ("rows", "distinct", "size")  # 0.02 is a change of 2%
_METRICS = (*_RELATIVE, *_SHARES, "delay", "end")


@dataclass(frozen=True)
class SmallestChanges:
    """The changes by column and metric. A column of None stands for all."""

    given: Mapping[tuple[str | None, str], float] = field(default_factory=dict)

    @classmethod
    def of(cls, changes: Mapping[str, Any]) -> SmallestChanges:
        """Parse and check entries such as "rows": 0.02 and "customer_id:missing": 0."""
        if not isinstance(changes, Mapping):
            raise ArgumentError(f"smallest_changes must map metrics to numbers, got {changes!r}; pass {{'rows': 0.02}}")
        given = {}
        for name, value in changes.items():
            column, _, metric = str(name).rpartition(":")
            if metric not in _METRICS:
                raise ArgumentError(
                    f"smallest_changes names the metric {metric!r}; choose one of {', '.join(_METRICS)}"
                )
            if column and metric == "rows":
                raise ArgumentError(f"smallest_changes has {name!r}, but rows belong to no column; write 'rows'")
            given[folded(column) or None, metric] = _checked(name, value, is_share=metric in _SHARES)
        return cls(given)

    def refuse_unknown_columns(self, known: Iterable[str]) -> None:
        """Raise an error if a column is named that is none of these. A period without rows knows none."""
        names = set(map(folded, known))
        for column, _ in self.given:
            if column and names and column not in names:
                raise ArgumentError(f"smallest_changes names the column {column!r}, which is not judged; check it")

    def of_metric(self, column: str | None, metric: str) -> float | None:
        return self.given.get((column and folded(column), metric), self.given.get((None, metric)))

    def applied_to(self, series: Series, column: str | None) -> Series:
        """The series with any smallest change of the user's. No variation is then assumed that is not seen."""
        change = self.of_metric(column, series.kind)
        if change is None:
            return series
        min_change = math.log1p(change) if series.kind in _RELATIVE else change
        return replace(series, min_change=min_change, may_be_constant=True)


def _checked(name: str, value: Any, is_share: bool) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 <= number <= (1 if is_share else math.inf) or math.isinf(number):
        wanted = "a share from 0 to 1" if is_share else "a number of at least 0"
        raise ArgumentError(f"the smallest change of {name!r} must be {wanted}, got {value!r}; write 2% as 0.02")
    return number


@dataclass(frozen=True, kw_only=True)
class MonitorRequest:
    """Which period the user wants judged, how the table is divided into periods, and how readily it alarms."""

    period: Period | None  # None for the latest that has rows and is over or, without `period_by`, for today's date
    period_by: Sequence[str]  # the columns that have or spell the time; none if the source holds only today's rows
    every: str | None  # the length of a period; None for the default, a day
    time_zone: str | None
    skipped: Collection[Period]  # holidays and known bad loads, which are kept out of the window
    accepted: Collection[Period]  # what is unusual in these is no fault
    delta: float  # the rate of false alarms to aim at
    smallest_changes: SmallestChanges
    schedule: Schedule = field(default=Schedule("day"))  # known once the request is settled

    def checked(self) -> MonitorRequest:
        """The same request, or an error for arguments that no history could make right."""
        if not self.period_by and self.every not in (None, "day"):
            raise ArgumentError(f"every is {self.every!r}, which needs period_by; name the column of dates or times")
        if len(self.period_by) > MOST_COLUMNS:
            raise ArgumentError(f"period_by names {len(self.period_by)} columns; name the year, month, day and hour")
        self.settled(None)
        return self

    def settled(self, stored_zone: str | None) -> MonitorRequest:
        """The request with its schedule. With `period_by`, any moment now stands for the period that holds it."""
        if stored_zone and self.time_zone not in (None, stored_zone):
            raise ArgumentError(
                f"time_zone is {self.time_zone!r}, but the history's is {stored_zone!r}; leave it out, or name another"
                " history"
            )
        time_zone = self.time_zone or stored_zone
        schedule = Schedule.of(one_of("every", self.every or "day", PERIOD_LENGTHS), self.period, _zone(time_zone))

        def placed(named: Period) -> list[Period]:
            if self.period_by and not FIRST_YEAR <= named.start.year <= LAST_YEAR:
                raise ArgumentError(f"with period_by, periods must lie in the years {FIRST_YEAR} to {LAST_YEAR}")
            return schedule.periods_in(named) if self.period_by else [schedule.on_its_clock(named)]

        period = self.period or (None if self.period_by else Period.of(dt.datetime.now(schedule.zone).date()))
        return replace(
            self,
            period=period and placed(period)[0],
            time_zone=time_zone,
            skipped={scheduled for named in self.skipped for scheduled in placed(named)},
            accepted={scheduled for named in self.accepted for scheduled in placed(named)},
            schedule=schedule,
        )

    def stored_as(self, stored: Period) -> Period:
        """The period of this run that a stored one stands for."""
        return self.schedule.nearest(stored) if self.period_by else self.schedule.on_its_clock(stored)


def _zone(name: str | None) -> ZoneInfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (KeyError, OSError, TypeError, ValueError):
        raise ArgumentError(
            f"time_zone must name a zone that this machine knows, got {name!r}; write it like Europe/Berlin"
        ) from None


def refuse_other_periods(request: MonitorRequest, stored: StoredProfiles) -> None:
    """Raise an `ArgumentError` if the stored profiles are of another length of period, or of another time zone.

    A day's profile must not pass for that of a week. Only one profile is opened: the latest up to today, or else the
    earliest.
    """
    every = request.schedule.every
    periods = sorted(stored.periods)
    up_to_today = [period for period in periods if request.period is None or period <= request.period]
    nearest = stored.get(up_to_today[-1:] or periods[:1])
    stored_every = next((profile.every for profile in nearest.values()), None)
    if stored_every == every and request.schedule.period_at(max(nearest).local) not in nearest:
        raise ArgumentError(
            f"the history's periods begin in another zone, as {max(nearest)} in UTC does; give a period in that zone"
        )
    if stored_every is None and len(periods) > 1:
        stored_every = _length_from_spacing(periods, request)
    if stored_every not in (None, every):
        raise ArgumentError(
            f"every is {every!r}, but the history has a profile for each {stored_every}; give every, or another history"
        )


def _length_from_spacing(periods: list[Period], request: MonitorRequest) -> str | None:
    """The length of period that the spacing implies, for profiles that do not record theirs. None if it is unclear.

    A weekly load may well be named by its day. So if the user gave `every`, only a closer spacing contradicts it.
    """
    spacing = Window(periods).noun
    shorter_lengths = PERIOD_LENGTHS[: PERIOD_LENGTHS.index(request.schedule.every)]
    conclusive = shorter_lengths if request.every else PERIOD_LENGTHS
    return spacing if spacing in conclusive else None

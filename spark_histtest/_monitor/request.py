"""The arguments of `monitor` that concern periods, checked and gathered in one record.

The command line and the Python function each build a `MonitorRequest`, and `_engines/nightly.py` carries it out.
`refuse_other_periods` raises an error if the stored history has periods of another length or time zone.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from spark_histtest._checks import one_of
from spark_histtest._errors import ArgumentError
from spark_histtest._monitor.periods import Period, Window
from spark_histtest._monitor.schedule import PERIOD_LENGTHS, Schedule
from spark_histtest._monitor.stored import StoredProfiles

_FIRST_YEAR, _LAST_YEAR = 1000, 9000  # well inside Python's dates, with a window of any length


@dataclass(frozen=True)
class MonitorRequest:
    """Which period the user wants judged, and how the table is divided into periods."""

    period: Period | None  # None for the latest period that has rows
    period_by: str | None  # the column of times; None if the source holds only today's rows
    schedule: Schedule
    skipped: Collection[Period]  # holidays and known bad loads, which are kept out of the window
    delta: float  # the rate of false alarms to aim at
    is_every_given: bool  # False if the schedule has the default length of a day

    @classmethod
    def of(
        cls, period: Period | None, period_by: str | None, every: str | None, skipped: Collection[Period], delta: float
    ) -> MonitorRequest:
        """Check the user's arguments. With `period_by`, any moment stands for the period that holds it."""
        if period_by is None and every not in (None, "day"):
            raise ArgumentError(f"every is {every!r}, which needs period_by; name the column of dates or times")
        try:
            schedule = Schedule.of(one_of("every", every or "day", PERIOD_LENGTHS), period)
            if period_by is not None:
                skipped = [scheduled for named in skipped for scheduled in schedule.periods_in(named)]
            if period_by is not None and period is not None:
                period = schedule.period_of(period)
                if not _FIRST_YEAR <= period.start.year <= _LAST_YEAR:
                    raise OverflowError
        except OverflowError:
            raise ArgumentError(
                f"with period_by, periods must lie in the years {_FIRST_YEAR} to {_LAST_YEAR}"
            ) from None
        return cls(period, period_by, schedule, frozenset(skipped), delta, is_every_given=every is not None)


def refuse_other_periods(request: MonitorRequest, stored: StoredProfiles) -> None:
    """Raise an `ArgumentError` if the stored profiles are of another length of period, or of another time zone.

    A day's profile must not pass for that of a week. Only one profile is opened: the latest up to today, or else the
    earliest.
    """
    every = request.schedule.every
    periods = sorted(stored.periods)
    up_to_today = [period for period in periods if request.period is None or period <= request.period]
    nearest = stored.profiles(up_to_today[-1:] or periods[:1])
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
    conclusive = shorter_lengths if request.is_every_given else PERIOD_LENGTHS
    return spacing if spacing in conclusive else None

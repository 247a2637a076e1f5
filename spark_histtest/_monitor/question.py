"""Which period the user asks about, and whether a history is of such periods."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from spark_histtest._checks import one_of
from spark_histtest._errors import ArgumentError
from spark_histtest._monitor.periods import Period, Window
from spark_histtest._monitor.schedule import STEPS, Schedule
from spark_histtest._monitor.stored import Stored

_YEARS = (1000, 9000)  # well inside those that Python has, with any window


@dataclass(frozen=True)
class Question:
    period: Period | None  # None for the latest that has rows
    period_by: str | None
    schedule: Schedule
    skipped: Collection[Period]
    delta: float
    names_its_step: bool  # whether `every` was given

    @classmethod
    def of(
        cls, period: Period | None, period_by: str | None, every: str | None, skipped: Collection[Period], delta: float
    ) -> Question:
        """With `period_by`, any moment names the period that holds it."""
        if period_by is None and every not in (None, "day"):
            raise ArgumentError(f"every is {every!r}, which needs period_by; name the column of dates or times")
        try:
            schedule = Schedule.of(one_of("every", every or "day", STEPS), period)
            if period_by is not None:
                skipped = [each for named in skipped for each in schedule.periods_in(named)]
                period = period and schedule.period_of(period)
                if period and not _YEARS[0] <= period.start.year <= _YEARS[1]:
                    raise OverflowError
        except OverflowError:
            raise ArgumentError(f"with period_by, periods must lie in the years {_YEARS[0]} to {_YEARS[1]}") from None
        return cls(period, period_by, schedule, frozenset(skipped), delta, names_its_step=every is not None)


def refuse_other_periods(question: Question, stored: Stored) -> None:
    """A day's profile must not pass for that of a week, nor for that of a day in another zone."""
    every, periods = question.schedule.every, sorted(stored.periods)
    up_to_today = [period for period in periods if question.period is None or period <= question.period]
    nearest = stored.profiles(up_to_today[-1:] or periods[:1])
    held = next((profile.every for profile in nearest.values()), None)
    if held == every and question.schedule.period_at(max(nearest).local) not in nearest:
        raise ArgumentError(
            f"the history's periods begin in another zone, as {max(nearest)} in UTC does; give a period in that zone"
        )
    if held is None and len(periods) > 1:  # only their spacing tells. A weekly load may well be named by its day.
        spacing = Window(periods).noun
        held = spacing if spacing in (STEPS[: STEPS.index(every)] if question.names_its_step else STEPS) else None
    if held not in (None, every):
        raise ArgumentError(
            f"every is {every!r}, but the history has a profile for each {held}; give every, or another history"
        )

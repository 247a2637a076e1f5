"""What all checks of one run of `monitor` share: their inputs, and the form of their output.

The alarm threshold depends on the scores of all checks. So a check either has its verdict already, or has scores and
waits for that threshold.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from spark_histtest._arguments import Target, Task
from spark_histtest._monitor.alarms import CheckScores
from spark_histtest._monitor.history import History, PeriodProfile
from spark_histtest._monitor.metrics.column import MIN_PERIODS
from spark_histtest._monitor.periods import MAX_WINDOW_GROWTH, Period, Window, periods_needed
from spark_histtest._monitor.request import SmallestChanges
from spark_histtest._monitor.verdicts import CheckSubject, Verdicts
from spark_histtest._profile.making import skipped_notes
from spark_histtest._results.model import INCONCLUSIVE, REJECT, Bracket, Evidence, Needs, Record, RowCounts
from spark_histtest._results.wording import counted


@dataclass(frozen=True)
class Sensitivity:
    """How readily a run alarms."""

    delta: float  # the rate of false alarms to aim at
    smallest_changes: SmallestChanges = field(default_factory=SmallestChanges)


@dataclass(frozen=True, eq=False)
class Check:
    """One result, before the run's alarm threshold is known."""

    record: Record
    scores: CheckScores | None = None  # None if `record` has its verdict already
    is_reported: bool = True  # False for an optional column that today lacks


@dataclass(frozen=True, eq=False)
class RunContext:
    """The inputs of one run."""

    today: PeriodProfile
    earlier: Sequence[PeriodProfile]  # the oldest first, with their groups spelt as today's are
    window: Window  # the periods of `earlier`, and then today's
    stand_ins: Mapping[CheckSubject, Collection[Period]]  # see `History`
    verdicts: Verdicts
    previous: Period | None  # the period just before today, which the window of an hour lacks
    sensitivity: Sensitivity
    periods_needed: int  # the earlier periods that a check needs, to be scored
    blank_record: Record  # a result with only the fields that all results of the run share

    @classmethod
    def of(cls, today: PeriodProfile, history: History, sensitivity: Sensitivity, engine: str | None) -> RunContext:
        earlier = [old.with_group_names_of(today) for old in history.earlier]
        window = Window([*(old.period for old in earlier), today.period])
        profile = today.profile
        blank_record = Record(
            verdict="",
            task=Task.MONITOR.value,
            k=0,
            epsilon=0.0,
            delta=sensitivity.delta,
            method="history",
            target=Target.TABLE.value,
            seed=profile.seed,
            samples=0,
            distance=Bracket(0.0, 1.0),
            domain=None,
            rows=RowCounts(0),
            engine=engine,
            notes=(*history.notes, *(profile.notes or ()), *skipped_notes(profile.skipped)),
            missing=profile.missing or None,
            skipped=profile.skipped or None,
            period=str(today.period),
        )
        needed = periods_needed(sensitivity.delta)
        return cls(
            today,
            earlier,
            window,
            history.stand_ins,
            history.verdicts,
            history.previous,
            sensitivity,
            needed,
            blank_record,
        )

    def back_at(self, position: int, periods_needed: int) -> RunContext:
        """The run in which an earlier period is today."""
        today, window = self.earlier[position], Window(self.window.periods[: position + 1])
        return replace(self, today=today, earlier=self.earlier[:position], window=window, periods_needed=periods_needed)

    def sound(self, subject: CheckSubject) -> list[int]:
        """The positions of the earlier periods that the subject is judged by."""
        own = set(self.stand_ins.get(subject, self.stand_ins.get(CheckSubject(None, subject.group), ())))
        of_others = {period for periods in self.stand_ins.values() for period in periods} - own
        periods = enumerate(self.window.periods[:-1])
        return [
            at for at, period in periods if period not in of_others and not self.verdicts.is_left_out(period, subject)
        ]

    def faulty(self, subject: CheckSubject) -> int:
        """The number of earlier periods that a fault keeps from serving the subject."""
        return sum(self.verdicts.is_left_out(period, subject) for period in self.window.periods[:-1])

    def accepted(self, subject: CheckSubject) -> list[int]:
        """The positions of the earlier periods in which the subject had a change that the owner accepted."""
        periods = enumerate(self.window.periods[:-1])
        return [position for position, period in periods if self.verdicts.is_accepted_change(period, subject)]

    def periods_lacking(self, subject: CheckSubject, sound_periods: int) -> int:
        """How many more periods a subject needs. Its faulty ones count too, or a fault would silence its check."""
        return max(self.periods_needed - sound_periods - self.faulty(subject), MIN_PERIODS - sound_periods, 0)


def too_little_history(run: RunContext, record: Record, subject: str, periods: int) -> Record:
    """The inconclusive result for a `subject`, such as "group" or "column", that has too few earlier `periods`.

    If the table itself has no more periods with rows, the reason speaks of the table.
    """
    if periods >= sum(bool(old.rows) for old in run.earlier):
        subject = "table"
    lacking = run.periods_lacking(CheckSubject.of(record), periods)
    reason = f"The {subject} has {counted(periods, 'earlier period')}, and needs {counted(lacking, 'more period')}."
    # A window that is this long and this empty will not grow much further, so waiting is no remedy.
    is_mostly_empty = len(run.earlier) > MAX_WINDOW_GROWTH * max(periods, run.periods_needed)
    if subject == "table" and is_mostly_empty:
        reason += " Those without rows do not count, and most have none; take longer periods."
    return replace(record, verdict=INCONCLUSIVE, reason=reason, needs=Needs("history", 0, periods=lacking))


def rejected(record: Record, *evidence: Evidence) -> Record:
    """The result as an alarm. The first piece of evidence gives the reason."""
    return replace(record, verdict=REJECT, reason=evidence[0].text, evidence=evidence)

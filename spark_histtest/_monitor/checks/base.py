"""What all checks of one run of `monitor` share.

`RunContext` holds their inputs: today's profile, the earlier ones, and a blank result to fill in. A `Check` is their
output: a result that either has its verdict already, or has scores and waits for the run's alarm threshold. The
functions below write a verdict into a result.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from spark_histtest._choices import Target, Task
from spark_histtest._drift.run import skipped_notes
from spark_histtest._monitor.alarms import CheckScores
from spark_histtest._monitor.history import History, PeriodProfile
from spark_histtest._monitor.periods import MAX_WINDOW_GROWTH, Window, periods_needed
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, Bracket, Evidence, Needs, Record, RowCounts
from spark_histtest._results.wording import counted


@dataclass(frozen=True, eq=False)
class Check:
    """One result, before the run's alarm threshold is known."""

    record: Record
    scores: CheckScores | None = None  # None if `record` has its verdict already


@dataclass(frozen=True, eq=False)
class RunContext:
    """The inputs of one run."""

    today: PeriodProfile
    earlier: Sequence[PeriodProfile]  # the oldest first, with their groups spelt as today's are
    window: Window  # the periods of `earlier`, and then today's
    delta: float  # the rate of false alarms to aim at
    blank_record: Record  # a result with only the fields that all results of the run share

    @classmethod
    def of(cls, today: PeriodProfile, history: History, delta: float, engine: str | None) -> RunContext:
        earlier = [old.with_group_names_of(today) for old in history.earlier]
        window = Window([*(old.period for old in earlier), today.period])
        profile = today.profile
        blank_record = Record(
            verdict="",
            task=Task.MONITOR.value,
            k=0,
            epsilon=0.0,
            delta=delta,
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
        return cls(today, earlier, window, delta, blank_record)

    @property
    def periods_needed(self) -> int:
        """The number of earlier periods that a check needs, to be scored."""
        return periods_needed(self.delta)


def too_little_history(run: RunContext, record: Record, subject: str, periods: int) -> Record:
    """The inconclusive result for a `subject`, such as "group" or "column", that has too few earlier `periods`.

    If the table itself has no more periods with rows, the reason speaks of the table.
    """
    if periods >= sum(bool(old.rows) for old in run.earlier):
        subject = "table"
    lacking = run.periods_needed - periods
    reason = f"The {subject} has {counted(periods, 'earlier period')}, and needs {counted(lacking, 'more period')}."
    # A window that is this long and this empty will not grow much further, so waiting is no remedy.
    is_mostly_empty = len(run.earlier) > MAX_WINDOW_GROWTH * max(periods, run.periods_needed)
    if subject == "table" and is_mostly_empty:
        reason += " Those without rows do not count, and most have none; take longer periods."
    return replace(record, verdict=INCONCLUSIVE, reason=reason, needs=Needs("history", 0, periods=lacking))


def rejected(record: Record, *evidence: Evidence) -> Record:
    """The result as an alarm. The first piece of evidence gives the reason."""
    return replace(record, verdict=REJECT, reason=evidence[0].text, evidence=evidence)


def accepted_with_ongoing(record: Record, change: Evidence) -> Record:
    """The result as accepted, with a reminder of a change that has alarmed before and still goes on."""
    reason = f"Nothing is new, but a change goes on. {change.text}"
    return replace(record, verdict=ACCEPT, reason=reason, evidence=(change,))

"""Replays a table through `monitor`, period by period, with and without faults."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa

from spark_histtest._api.inputs import open_table, table_source
from spark_histtest._monitor.checks.base import RunContext, Sensitivity
from spark_histtest._monitor.history import PeriodProfile
from spark_histtest._monitor.past import ByPeriod, Past
from spark_histtest._monitor.periods import WINDOW, Period, periods_needed
from spark_histtest._monitor.run import judge_period
from spark_histtest._monitor.schedule import Schedule
from spark_histtest._monitor.verdicts import Verdicts
from spark_histtest._results.model import Record
from spark_histtest._table.selection import Selection

from .nights import FAULTS, Targets, faults_for, without_a_label

DELTA = 0.05
WARM_UP = periods_needed(DELTA)
LOST_LABEL = "a label gone, and named"
_NIGHTS_TO_ACCEPT = 3  # the owner accepts a change that has alarmed on this many nights in a row
_LABELS_PER_DAY = 2


@dataclass
class Replay:
    judged: int = 0
    accepted: int = 0  # the changes that the owner accepted
    alarms: dict[dt.date, list[Record]] = field(default_factory=dict)
    planted: Counter[str] = field(default_factory=Counter)
    caught: Counter[str] = field(default_factory=Counter)


class Nights:
    """What the command does with a history, but for reading the window from its files again."""

    def __init__(self, zone: str | None = None) -> None:
        self._schedule = Schedule.of("day", None, ZoneInfo(zone) if zone else None)
        self._verdicts = Verdicts()
        self._past = Past(ByPeriod(), self._verdicts, (), Selection(), DELTA)

    def rejects(self, day: dt.date, rows: pd.DataFrame | pa.Table, is_stored: bool = True) -> list[Record]:
        """One night's rejects. Unless it `is_stored`, it leaves the history as it was."""
        period, scope = self._schedule.on_its_clock(Period.of(day)), Selection(seed=day.toordinal())
        history = self._past.history_before(period)
        with open_table(table_source(rows)) as table:
            today = PeriodProfile.of(period, history.profile_of(table, scope))
        run = RunContext.of(today, history, Sensitivity(DELTA), "local")
        results = judge_period(run, scope)
        if is_stored:
            self._past.add(period, today.profile)
        else:
            self._verdicts.forget(period)
        return [each for each in results if each.verdict == "reject"]

    def accept(self, day: dt.date) -> None:
        self._verdicts.accepted |= {self._schedule.on_its_clock(Period.of(day))}


def replay(periods: Iterable[tuple[dt.date, pd.DataFrame]], targets: Targets, every: int) -> Replay:
    """Every kind of fault is planted in one period of `every`. The history stays as it really was."""
    found, nights, rng = Replay(), Nights(targets.zone), np.random.default_rng(1)
    window: list[pd.DataFrame] = []
    nights_in_a_row: dict[str | None, int] = {}
    for number, (day, frame) in enumerate(periods):
        if number >= WARM_UP and number % every == 0:
            _plant(found, nights, day, frame, pd.concat(window), targets, rng)
        rejects = nights.rejects(day, frame)
        if number >= WARM_UP:
            found.judged += 1
            found.alarms |= {day: rejects} if rejects else {}
        nights_in_a_row = {each.column: nights_in_a_row.get(each.column, 0) + 1 for each in rejects}
        if _NIGHTS_TO_ACCEPT in nights_in_a_row.values():
            nights.accept(day)
            found.accepted += 1
            nights_in_a_row = {}
        window = [*window, frame][-WINDOW:]
    return found


def _plant(
    found: Replay,
    nights: Nights,
    day: dt.date,
    frame: pd.DataFrame,
    usual: pd.DataFrame,
    targets: Targets,
    rng: np.random.Generator,
) -> None:
    for name in faults_for(targets):
        faulty, due = FAULTS[name](frame, targets, rng)
        found.planted[name] += 1
        found.caught[name] += any(each.column in due for each in nights.rejects(day, faulty, is_stored=False))
    for _ in range(_LABELS_PER_DAY):
        if planted := without_a_label(frame, usual, rng):
            faulty, column, label = planted
            rejects = nights.rejects(day, faulty, is_stored=False)
            found.planted[LOST_LABEL] += 1
            found.caught[LOST_LABEL] += any(each.column == column and repr(label) in each.reason for each in rejects)

"""Replays a table through `monitor`, period by period, with and without faults."""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from spark_histtest._drift.samples.scope import Scope
from spark_histtest._engines.choice import table_source, whole_table
from spark_histtest._monitor.history import History, PeriodProfile
from spark_histtest._monitor.periods import Period, periods_needed, window_before
from spark_histtest._monitor.run import judge_period
from spark_histtest._results.model import Record

from .nights import FAULTS, Targets

DELTA = 0.05
WARM_UP = periods_needed(DELTA)
_EARLIER = 3  # periods, by which another fault came first


@dataclass
class Replay:
    judged: int = 0
    alarms: dict[dt.date, list[Record]] = field(default_factory=dict)
    planted: Counter[str] = field(default_factory=Counter)
    caught: Counter[str] = field(default_factory=Counter)
    caught_after: Counter[str] = field(default_factory=Counter)  # three periods after another fault


def night(day: dt.date, frame: pd.DataFrame, nights: dict[Period, PeriodProfile]) -> tuple[PeriodProfile, list[Record]]:
    """What the command does, but for reading the window from its files again."""
    period, scope = Period.of(day), Scope(seed=day.toordinal())
    history = History(
        [
            nights[each]
            for each in window_before(period, nights, DELTA, lambda some: sum(not nights[each].rows for each in some))
        ]
    )
    with whole_table(table_source(frame)) as table:
        today = PeriodProfile.of(period, history.profile_of(table, scope))
    return today, [each for each in judge_period(today, history, scope, DELTA, "local") if each.verdict == "reject"]


def replay(
    periods: Iterable[tuple[dt.date, pd.DataFrame]], targets: Targets, every: int, after_another: bool = False
) -> Replay:
    """Every kind of fault is planted in one period of `every`. The history stays as it really was."""
    found, nights, rng = Replay(), dict[Period, PeriodProfile](), np.random.default_rng(1)
    recent: list[tuple[dt.date, pd.DataFrame]] = []
    for number, (day, frame) in enumerate(periods):
        today, rejects = night(day, frame, nights)
        if number >= WARM_UP:
            found.judged += 1
            found.alarms |= {day: rejects} if rejects else {}
        for name, plant in FAULTS.items() if number >= WARM_UP and number % every == 0 else ():
            faulty, due = plant(frame, targets, rng)
            found.planted[name] += 1
            found.caught[name] += bool(due & {each.column for each in night(day, faulty, nights)[1]})
            if after_another:
                bad = _profiled(recent[0][0], FAULTS[str(rng.choice(list(FAULTS)))](recent[0][1], targets, rng)[0])
                rejects = night(day, faulty, nights | {bad.period: bad})[1]
                found.caught_after[name] += bool(due & {each.column for each in rejects})
        nights[today.period], recent = today, [*recent, (day, frame)][-_EARLIER:]
    return found


def _profiled(day: dt.date, frame: pd.DataFrame) -> PeriodProfile:
    with whole_table(table_source(frame)) as table:
        return PeriodProfile.of(Period.of(day), History([]).profile_of(table, Scope(seed=0)))

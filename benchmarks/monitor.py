"""`monitor` on replayed tables, beside other tools. Writes its tables to docs/accuracy/monitor.md.

python -m benchmarks.monitor [real] [simulated] [peers]
"""

from __future__ import annotations

import datetime as dt
import json
import subprocess
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from spark_histtest import drift

from . import nights, real_tables
from .real_tables import Periods
from .replay import LOST_LABEL, WARM_UP, Replay, replay
from .support import in_parallel, peer_python, publish, table

_PEERS = ("popmon", "Evidently", "drift")
_SAMPLED = 30  # periods on which `drift` and Evidently are run, evenly spread: they are slow, and nearly always alarm
_NEARLY = 0.75  # of a halving, or of an hour: a rule must alarm from about here, to catch most such faults
_POPMON = """
import json, sys, pandas, popmon
rows = pandas.read_parquet(sys.argv[1])
settings = popmon.Settings(time_axis="period", reference_type="rolling")
settings.comparison.window = 28
found = popmon.df_stability_metrics(rows, settings=settings, time_width=sys.argv[2], time_offset=str(rows.period.min()))
print(json.dumps((found["alerts"]["_AGGREGATE_"]["n_red"] > 0).tolist()))
"""


class Real(NamedTuple):
    periods: Callable[[], Periods]
    targets: nights.Targets
    is_tuned_on: bool


_REAL = {  # the slowest first
    "flights": Real(lambda: nights.flights(1), nights.FLIGHTS, True),
    "weather": Real(nights.weather, nights.WEATHER, True),
    "air sensors": Real(real_tables.air, nights.AIR, True),
    "bikes": Real(real_tables.bikes, nights.BIKES, True),
    "shop": Real(real_tables.shop, nights.SHOP, True),
    "COVID counts": Real(real_tables.covid, nights.COVID, True),
    "taxis": Real(real_tables.taxis, nights.TAXIS, False),
    "earthquakes": Real(real_tables.earthquakes_by_day, nights.EARTHQUAKES, False),
    "complaints": Real(real_tables.complaints, nights.COMPLAINTS, False),
}
_FAULTY_DAYS = 10  # of each real table, evenly spread
# Each has the periods from one set of faults to the next.
_OTHERS: dict[str, Callable[[], Replay]] = {
    "100 columns, 1,000 rows": lambda: replay(nights.simulated(1000, 10, 4, 41), nights.ORDERS, 40),
    "flights by week": lambda: replay(nights.flights(7).items(), nights.FLIGHTS, 16),
    "10^4 rows": lambda: replay(nights.simulated(10**4, 1, 2, 100), nights.ORDERS, 22),
    "100 rows": lambda: replay(nights.simulated(100, 1, 5, 200), nights.ORDERS, 27),
}


def _real(name: str) -> tuple[Replay, str, str]:
    """Also how often an ordinary day has half the rows, or is an hour off, against the median of its weekday."""
    periods, targets = _REAL[name].periods(), _REAL[name].targets
    found = replay(periods.items(), targets, (len(periods) - WARM_UP) // _FAULTY_DAYS)
    rows = pd.Series({day: len(frame) for day, frame in periods.items()})

    def mean_hour(day: dt.date) -> float:
        if targets.clock is None:
            return 0.0
        times = periods[day][targets.clock]
        on_the_clock = times.dt.tz_convert(targets.zone or "UTC").dt.tz_localize(None) if times.dt.tz else times
        return (on_the_clock.mean() - pd.Timestamp(day)) / pd.Timedelta(hours=1)

    hours = pd.Series({day: mean_hour(day) for day in periods})

    def due(figure: pd.Series) -> pd.Series:
        by_weekday = figure.groupby([day.weekday() for day in figure.index])
        return by_weekday.transform(lambda own: own.shift().rolling(5, min_periods=2).median())

    halved = (np.log2(rows / due(rows)).abs() >= _NEARLY)[WARM_UP:].mean()
    shifted = ((hours - due(hours)).abs() >= _NEARLY)[WARM_UP:].mean()
    return found, f"{halved:.0%}", f"{shifted:.0%}"


def _other(name: str) -> Replay:
    return _OTHERS[name]()


def _by_drift(today: pd.DataFrame, before: pd.DataFrame) -> bool:
    return any(each.verdict == "reject" for each in drift(today, baseline=before, delta_scope="all", seed=0))


def _by_evidently(today: pd.DataFrame, before: pd.DataFrame) -> bool:
    from evidently import Report
    from evidently.metrics import DriftedColumnsCount

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return bool(Report([DriftedColumnsCount()]).run(today, before).dict()["metrics"][0]["value"]["count"])


def _of_peer(name: str, days: int) -> str:
    """Without the dates, which move by design and which these tools would flag each time."""
    periods = nights.flights(days)
    frames = [frame.drop(columns=["year", "month", "day", "time_hour"]) for frame in periods.values()]
    if name == "popmon":
        with tempfile.TemporaryDirectory() as folder:
            dated = (frame.assign(period=pd.Timestamp(day)) for day, frame in zip(periods, frames, strict=True))
            pd.concat(dated, ignore_index=True).to_parquet(path := Path(folder) / "rows.parquet")
            said = subprocess.check_output(
                [peer_python("popmon"), "-c", _POPMON, path, f"{days}d"], stderr=subprocess.DEVNULL
            )
        alarms = json.loads(said.splitlines()[-1])[WARM_UP:]
    else:
        judge, every = _by_drift if name == "drift" else _by_evidently, max((len(frames) - WARM_UP) // _SAMPLED, 1)
        alarms = [
            judge(frames[at], pd.concat(frames[at - 7 : at]))
            for at in range(WARM_UP, len(frames), every * (1 + 2 * (days > 1)))
        ]
    return f"{sum(alarms)}/{len(alarms)}"


def _dates(alarms: list[dt.date]) -> str:
    return ", ".join(f"{day:%b} {day.day}" for day in alarms) or "none"


def _alarms(found: Replay) -> str:
    return f"{len(found.alarms)}/{found.judged}"


def _missed(found: Replay) -> str:
    missed = (found.planted - found.caught).most_common()
    return ", ".join(f"{fault} ({count}/{found.planted[fault]})" for fault, count in missed if count > 1)


def _totals(name: str, replays: Sequence[Replay]) -> list[str]:
    alarms, judged = sum(len(each.alarms) for each in replays), sum(each.judged for each in replays)
    caught, planted = (sum((getattr(each, part) for each in replays), Counter()) for part in ("caught", "planted"))
    return [
        name,
        f"{alarms}/{judged} ({alarms / judged:.1%})",
        str(sum(each.accepted for each in replays)),
        f"{caught.total()}/{planted.total()} ({caught.total() / planted.total():.0%})",
    ]


def _share_caught(replays: Sequence[Replay], fault: str) -> str:
    return f"{sum(each.caught[fault] for each in replays)}/{sum(each.planted[fault] for each in replays)}"


def real() -> None:
    found = dict(zip(_REAL, in_parallel(_real, [(name,) for name in _REAL]), strict=True))
    rows = []
    for is_tuned_on, title in ((True, "**tuned on**"), (False, "**held back**")):
        own = {name: found[name][0] for name in _REAL if _REAL[name].is_tuned_on == is_tuned_on}
        rows += [_totals(name, [each]) for name, each in own.items()]
        rows.append(_totals(title, list(own.values())))
    rows.append(_totals("**all**", [each for each, *_ in found.values()]))
    header = ["table", "days with an alarm", "changes accepted", "faults caught"]
    days = _dates(list(found["flights"][0].alarms))
    publish("accuracy/monitor.md", "monitor-real", f"{table(header, rows)}\n\nThe flights alarm on {days}.")
    parts = [[each for name, (each, *_) in found.items() if _REAL[name].is_tuned_on == kind] for kind in (True, False)]
    by_kind = [[fault, *(_share_caught(part, fault) for part in parts)] for fault in (*nights.FAULTS, LOST_LABEL)]
    publish("accuracy/monitor.md", "monitor-kinds", table(["fault", "tuned on", "held back"], by_kind))
    header = [
        "ordinary days that differ from their weekday's median",
        "by 1.7 times in rows",
        "by 45 minutes in mean time",
    ]
    publish("accuracy/monitor.md", "monitor-swings", table(header, ([name, *each[1:]] for name, each in found.items())))
    for name, (each, *_) in found.items():
        for day, rejects in each.alarms.items():
            print(name, day, rejects[0].column, rejects[0].reason)


def simulated() -> None:
    rows = []
    for name, each in zip(_OTHERS, in_parallel(_other, [(name,) for name in _OTHERS]), strict=True):
        planted = each.planted.total()
        caught = f"{each.caught.total() / planted:.0%}"
        rows.append([f"{name}: {planted} faults", _alarms(each), caught, _missed(each)])
    header = ["table", "alarms without one", "caught", "missed more than once"]
    publish("accuracy/monitor.md", "monitor-faults", table(header, reversed(rows)))


def peers() -> None:
    cases = [(name, days) for name in _PEERS for days in (1, 7)]
    said = dict(zip(cases, in_parallel(_of_peer, cases), strict=True))
    rows = [[f"flights by {step}", *(said[peer, days] for peer in _PEERS)] for step, days in (("day", 1), ("week", 7))]
    publish("accuracy/monitor.md", "monitor-alarms", table(["periods with an alarm", *_PEERS], rows))


if __name__ == "__main__":
    for part in (real, simulated, peers):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()

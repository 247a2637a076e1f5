"""`monitor` on replayed tables, beside other tools. Writes its tables to docs/accuracy.md.

python -m benchmarks.monitor
"""

from __future__ import annotations

import datetime as dt
import json
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from spark_histtest import drift

from . import nights
from .replay import WARM_UP, Replay, replay
from .support import in_parallel, peer_python, publish, table

_PEERS = ("popmon", "Evidently", "drift")
_SAMPLED = 30  # periods on which `drift` and Evidently are run, evenly spread: they are slow, and nearly always alarm
_POPMON = """
import json, sys, pandas, popmon
rows = pandas.read_parquet(sys.argv[1])
settings = popmon.Settings(time_axis="period", reference_type="rolling")
settings.comparison.window = 28
found = popmon.df_stability_metrics(rows, settings=settings, time_width=sys.argv[2], time_offset=str(rows.period.min()))
print(json.dumps((found["alerts"]["_AGGREGATE_"]["n_red"] > 0).tolist()))
"""
# The slowest first. Each has the periods from one set of faults to the next.
_REPLAYS: dict[str, Callable[[], Replay]] = {
    "200 columns, 1,000 rows": lambda: replay(nights.simulated(1000, 20, 4, 51), nights.ORDERS, 25),
    "10^6 rows": lambda: replay(nights.simulated(10**6, 1, 3, 51), nights.ORDERS, 25),
    "flights by day": lambda: replay(nights.flights(1).items(), nights.FLIGHTS, 16),
    "flights by week": lambda: replay(nights.flights(7).items(), nights.FLIGHTS, 4),
    "weather by day": lambda: replay(nights.weather().items(), None, 1),
    "10^4 rows": lambda: replay(nights.simulated(10**4, 1, 2, 100), nights.ORDERS, 11),
    "100 rows": lambda: replay(nights.simulated(100, 1, 5, 200), nights.ORDERS, 9),
}


def _replayed(name: str) -> Replay:
    return _REPLAYS[name]()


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


def _faults(name: str, found: Replay) -> list[str]:
    planted = found.planted.total()
    missed = [f"{fault} ({n}/{found.planted[fault]})" for fault, n in (found.planted - found.caught).items() if n > 1]
    caught = (f"{each.total() / planted:.0%}" for each in (found.caught, found.caught_after))
    return [f"{name}: {planted} faults", _alarms(found), *caught, ", ".join(missed)]


def main() -> None:
    peers = [(name, days) for name in _PEERS for days in (1, 7)]
    said = dict(zip(peers, in_parallel(_of_peer, peers), strict=True))
    found = dict(zip(_REPLAYS, in_parallel(_replayed, [(name,) for name in _REPLAYS]), strict=True))
    rows = [
        [name, _alarms(found[name]), *(said[peer, days] for peer in _PEERS)]
        for name, days in (("flights by day", 1), ("flights by week", 7))
    ]
    alarms = table(["periods with an alarm", "`monitor`", *_PEERS], rows)
    days = _dates(list(found["flights by day"].alarms))
    weather = _alarms(found["weather by day"])
    publish("accuracy.md", "monitor-alarms", f"{alarms}\n\nThe days are {days}. The weather alarms on {weather} days.")
    faults = [_faults(name, each) for name, each in reversed(found.items()) if each.planted]
    header = ["table", "alarms without one", "caught", "after another fault", "faults missed more than once"]
    publish("accuracy.md", "monitor-faults", table(header, faults))


if __name__ == "__main__":
    main()

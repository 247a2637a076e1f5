"""A table that is loaded night by night, and random stories of its faults, which `histtest monitor` must get right."""

import datetime as dt
import json
import shutil

import numpy as np
import pandas as pd

FAULTS = {
    "blank": lambda rows: rows.assign(amount=np.nan),
    "cents": lambda rows: rows.assign(amount=100 * rows.amount),
    "tenth": lambda rows: rows[: len(rows) // 10],
    "twice": lambda rows: pd.concat([rows, rows]),
    "empty": lambda rows: rows[:0],
    "upper case": lambda rows: rows.assign(shop=rows.shop.str.upper()),
    "lost shop": lambda rows: rows.assign(shop=rows.shop.replace("East", "North")),
}


def day(number):
    return dt.date(2026, 1, 5) + dt.timedelta(number)


def load(number):
    """A day's sound rows. Weekends are quieter, and the table grows by 0.3% a day."""
    rng = np.random.default_rng(number)
    size = rng.poisson(400 * 1.003**number * (0.7 if number % 7 > 4 else 1))
    times = np.datetime64(day(number), "us") + rng.integers(0, 86_400, size).astype("m8[s]")
    shops = rng.choice(["North", "South", "East"], size)
    return pd.DataFrame({"at": times, "amount": rng.lognormal(3, 0.5, size).round(2), "shop": shops})


class Lake:
    """The table, with a file for each day, and its history."""

    def __init__(self, command, folder, days, is_partitioned=True):
        self.days = days
        self.history = folder / "past"
        self._command, self._table, self._is_partitioned = command, folder / "orders", is_partitioned
        for number in range(days):
            self.put(number, load(number))

    def put(self, number, rows):
        folder = self._table / f"day={day(number)}" if self._is_partitioned else self._table
        if self._is_partitioned:
            shutil.rmtree(folder, ignore_errors=True)
        (folder / f"{number}.parquet").unlink(missing_ok=True)
        if len(rows):
            folder.mkdir(parents=True, exist_ok=True)
            rows.to_parquet(folder / f"{number}.parquet", index=False)

    def night(self, number, *words):
        period = "--period-by", "day" if self._is_partitioned else "at", "--period", day(number)
        return self._command("monitor", self._table, *period, "--history", self.history, "--fail-on", "reject", *words)

    def rejects(self, number, *words):
        """The reason of each reject, by its period and column."""
        said = self.night(number, "--json", *words)
        results = map(json.loads, said.out.splitlines())
        found = {(each["period"], each["column"]): each["reason"] for each in results if each["verdict"] == "reject"}
        assert said.status == (3 if found else 0)
        return found


def play(lake, rng, episodes, longest):
    """Play random episodes. Each period with a fault that was not accepted must be rejected once, and no other."""
    unreported = set()  # the faulty periods that no run has judged yet
    today = lake.days - 1

    def night(fault=None, *words, may_not_run=False):
        nonlocal today
        today += 1
        lake.put(today, FAULTS[fault](load(today)) if fault else load(today))
        if may_not_run and rng.random() < 0.25:
            return
        rejects = lake.rejects(today, *words)
        assert {period for period, _ in rejects} == {str(day(number)) for number in unreported}, (
            day(today),
            fault,
            rejects,
        )
        unreported.clear()

    def faulty_night(fault, may_not_run=True):
        unreported.add(today + 1)
        night(fault, may_not_run=may_not_run)

    def outage(fault):
        for _ in range(rng.integers(1, longest + 1)):
            faulty_night(fault)

    def relapse(fault):
        outage(fault)
        for _ in range(rng.integers(1, 4)):
            night(may_not_run=True)
        faulty_night(fault)

    def weekly(fault):
        for _ in range(max(longest // 10, 2)):
            faulty_night(fault)
            for _ in range(6):
                night(may_not_run=True)

    def late_load(fault):
        faulty_night("empty", may_not_run=False)
        lake.put(today, FAULTS[fault](load(today)))
        if fault != "empty":
            unreported.add(today)

    def rewritten_load(fault):
        night()
        lake.put(today, FAULTS[fault](load(today))[1:] if fault != "twice" else FAULTS[fault](load(today)))
        unreported.add(today)

    def accepted_change(fault):
        for _ in range(3):
            faulty_night(fault, may_not_run=False)
        night(fault, "--accept-period", day(today - int(rng.integers(3))))
        for _ in range(rng.integers(1, 6)):
            night(fault, may_not_run=True)

    night()
    kinds = [outage, relapse, weekly, late_load, rewritten_load]
    for _ in range(episodes):
        kinds[rng.integers(len(kinds))](str(rng.choice(list(FAULTS))))
        night()  # the repair
    accepted_change(str(rng.choice(list(FAULTS))))
    night(may_not_run=False)

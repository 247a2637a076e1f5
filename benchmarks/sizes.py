"""What `monitor` catches in small and in large tables, and how it bears heavy tails.

Writes its tables to docs/accuracy/monitor.md.

python -m benchmarks.sizes
"""

from __future__ import annotations

import datetime as dt
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from .nights import START
from .replay import WARM_UP, Nights
from .support import in_parallel, publish, table

Rng = np.random.Generator
_SIZES = {"10^3 rows": 10**3, "10^5 rows": 10**5, "10^7 rows": 10**7}
_TRIALS = 3
_SHARES = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.7)
_ONE_ROW = (0.0,)
_LABELS = pa.array([*(f"Shop {number}" for number in range(10)), "SHOP 0", "Depot"])
_RESPELT, _NEW = 10, 11  # among those

_COLUMNS: dict[str, Callable[[Rng, int, dt.date], np.ndarray]] = {
    "amount": lambda rng, rows, day: rng.lognormal(3, 1, rows).round(2),
    "key": lambda rng, rows, day: rng.integers(0, 2**62, rows),
    "label": lambda rng, rows, day: rng.integers(0, 10, rows),
    "time": lambda rng, rows, day: np.datetime64(day, "s") + rng.integers(8 * 3600, 18 * 3600, rows).astype("m8[s]"),
}


class Fault(NamedTuple):
    column: str
    plant: Callable[[np.ndarray, float], np.ndarray]  # at a size
    sizes: Sequence[float] = _SHARES


def _in_first_rows(change: Callable[[np.ndarray], object]) -> Callable[[np.ndarray, float], np.ndarray]:
    """In that share of the rows, or in one."""

    def plant(values: np.ndarray, share: float) -> np.ndarray:
        rows = max(round(share * len(values)), 1)
        values[:rows] = change(values[-rows:])
        return values

    return plant


_FAULTS = {
    "a first negative amount": Fault("amount", _in_first_rows(lambda _: -5), _ONE_ROW),
    "an amount of 2^31 - 1": Fault("amount", _in_first_rows(lambda _: 2**31 - 1), _ONE_ROW),
    "a time in 1970": Fault("time", _in_first_rows(lambda _: np.datetime64(0, "s")), _ONE_ROW),
    "repeats of a key": Fault("key", _in_first_rows(lambda others: others)),
    "missing values": Fault("amount", _in_first_rows(lambda _: np.nan)),
    "a label in another case": Fault("label", _in_first_rows(lambda _: _RESPELT)),
    "a new label": Fault("label", _in_first_rows(lambda _: _NEW)),
    "a default value": Fault("amount", _in_first_rows(lambda _: 20)),
    "values beyond the usual ends": Fault("time", _in_first_rows(lambda others: others + np.timedelta64(10, "h"))),
    "values moved past a quantile": Fault("amount", _in_first_rows(lambda others: (20 + others / 2).round(2))),
    "rounded values": Fault("amount", _in_first_rows(np.ceil)),
    "larger values": Fault("amount", lambda values, share: (values * (1 + share)).round(2)),
    "rows lost": Fault("amount", lambda values, share: values[round(share * len(values)) :]),
}


def _as_table(column: str, values: np.ndarray) -> pa.Table:
    return pa.table({column: _LABELS.take(values) if column == "label" else values})


def _least_caught(column: str, rows: int) -> dict[str, float | None]:
    """For each fault of the column, the least size at which every trial alarms. Larger ones are taken to alarm too."""
    rng, nights, today = np.random.default_rng(rows), Nights(), START + dt.timedelta(WARM_UP + 1)
    for number in range(WARM_UP + 1):
        day = START + dt.timedelta(number)
        nights.rejects(day, _as_table(column, _COLUMNS[column](rng, rows, day)))
    trials = [_COLUMNS[column](rng, rows, today) for _ in range(_TRIALS)]

    def least(fault: Fault) -> float | None:
        low, high = 0, len(fault.sizes)
        while low < high:
            middle = (low + high) // 2
            tables = (_as_table(column, fault.plant(each.copy(), fault.sizes[middle])) for each in trials)
            is_caught = all(nights.rejects(today, each, is_stored=False) for each in tables)
            low, high = (low, middle) if is_caught else (middle + 1, high)
        return fault.sizes[low] if low < len(fault.sizes) else None

    return {name: least(fault) for name, fault in _FAULTS.items() if fault.column == column}


_DAYS = 200
_HEAVY_TAILS: dict[str, Callable[[Rng, int], np.ndarray]] = {
    "log-normal, σ = 2": lambda rng, rows: rng.lognormal(3, 2, rows).round(2),
    "Pareto, α = 1.5": lambda rng, rows: (10 * rng.pareto(1.5, rows)).round(2),
    "Pareto, α = 0.7": lambda rng, rows: (10 * rng.pareto(0.7, rows)).round(2),
    "Cauchy": lambda rng, rows: rng.standard_cauchy(rows),
    "Zipf": lambda rng, rows: rng.zipf(2, rows),
    "0 in all but 1 row of 2,000": lambda rng, rows: (rng.random(rows) < 0.0005) * rng.lognormal(4, 2, rows).round(),
}


def _false_alarms(rows: int) -> tuple[Counter[str], Counter[str]]:
    """By column: without its ends, and by those alone."""
    rng, nights = np.random.default_rng(rows), Nights()
    without_ends, by_ends = Counter[str](), Counter[str]()
    for number in range(WARM_UP + _DAYS):
        frame = pa.table({name: draw(rng, rows) for name, draw in _HEAVY_TAILS.items()})
        for each in nights.rejects(START + dt.timedelta(number), frame):
            (by_ends if {item.kind for item in each.evidence} == {"end"} else without_ends)[each.column] += 1
    return without_ends, by_ends


def _size_text(size: float | None) -> str:
    return "missed" if size is None else f"{100 * size:g}%" if size else "one row"


def main() -> None:
    cases = [(column, rows) for rows in reversed(_SIZES.values()) for column in _COLUMNS]
    found = dict(zip(cases, in_parallel(_least_caught, cases), strict=True))
    lines = [
        [name, *(_size_text(found[fault.column, rows][name]) for rows in _SIZES.values())]
        for name, fault in _FAULTS.items()
    ]
    publish("accuracy/monitor.md", "monitor-sizes", table(["the least that was caught", *_SIZES], lines))

    counts = in_parallel(_false_alarms, [(100,), (10_000,)])
    lines = [[name, *(sum(each[name] for each in kind) for kind in zip(*counts, strict=True))] for name in _HEAVY_TAILS]
    header = [f"false alarms in {2 * _DAYS} days", "by the other metrics", "by an end alone"]
    publish("accuracy/monitor.md", "monitor-tails", table(header, lines))


if __name__ == "__main__":
    main()

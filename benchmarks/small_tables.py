"""`drift` on few rows and on dependent ones: its power beside the classical tests', and its false alarms on bursts."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from scipy import stats

from spark_histtest import drift, profile
from spark_histtest._stats.arrays import Counts, Values

from .support import in_parallel, publish, table

DELTA, POWER = 0.05, 0.9
_FEWEST_ROWS, _GROWTH = 20, 1.04  # the sizes that are tried


class Move(NamedTuple):
    old: Callable[[np.random.Generator, int], Values]
    new: Callable[[np.random.Generator, int], Values]
    is_flag: bool


def _flag(old: float, new: float, kind: type) -> Move:
    def draw(share: float, rng: np.random.Generator, rows: int) -> Values:
        return (rng.random(rows) < share).astype(kind)

    return Move(functools.partial(draw, old), functools.partial(draw, new), True)


def _shift(by: float) -> Move:
    return Move(lambda rng, rows: rng.normal(0, 1, rows), lambda rng, rows: rng.normal(by, 1, rows), False)


MOVES = {
    "a flag of 0 and 1, from 5% to 20%": _flag(0.05, 0.2, int),
    "the same, from 50% to 65%": _flag(0.5, 0.65, int),
    "a boolean, from 1% to 15%": _flag(0.01, 0.15, bool),
    "the same, from 60% to 30%": _flag(0.6, 0.3, bool),
    "a normal column, shifted by 0.3 standard deviations": _shift(0.3),
    "the same, by 0.5": _shift(0.5),
    "the same, by 1": _shift(1),
}


def alarms(name: str, rows: int, seed: int, ours: bool) -> bool:
    """`drift`, or else Fisher's exact test or Kolmogorov and Smirnov's."""
    move, rng = MOVES[name], np.random.default_rng([rows, seed])
    old, new = move.old(rng, rows), move.new(rng, rows)
    if ours:
        return drift(pa.table({"v": new}), baseline=pa.table({"v": old}), seed=seed)[0].verdict == "reject"
    if move.is_flag:
        return bool(stats.fisher_exact([[each.sum(), rows - each.sum()] for each in (old, new)]).pvalue <= DELTA)
    return bool(stats.ks_2samp(old, new).pvalue <= DELTA)


def _rows_needed(name: str, ours: bool, runs: int) -> int:
    def size(step: int) -> int:
        return round(_FEWEST_ROWS * _GROWTH**step)

    too_few, enough = 0, 96
    while enough - too_few > 1:
        step = (too_few + enough) // 2
        has_power = sum(alarms(name, size(step), seed, ours) for seed in range(runs)) >= POWER * runs
        too_few, enough = (too_few, step) if has_power else (step, enough)
    return size(enough)


def power(scale: float) -> None:
    cases = [(name, ours, math.ceil(300 * scale)) for name in MOVES for ours in (True, False)]
    needed = np.reshape(in_parallel(_rows_needed, cases), (-1, 2)).tolist()
    rows = [
        [name, f"{ours:,}", f"{theirs:,}", f"{ours / theirs:.2f}"]
        for name, (ours, theirs) in zip(MOVES, needed, strict=True)
    ]
    publish("accuracy/drift.md", "drift-power", table(["move", "`drift`", "Fisher's test, or KS", "ratio"], rows))


LINES: dict[str, Callable[[np.random.Generator, float, int], Counts]] = {  # of each order, by their mean
    "geometric": lambda rng, mean, orders: rng.geometric(1 / mean, orders),
    "Poisson": lambda rng, mean, orders: 1 + rng.poisson(mean - 1, orders),
    "nearly fixed": lambda rng, mean, orders: (mean + rng.random(orders)).astype(int),
}
MEAN_LINES = (1, 1.05, 1.1, 1.2, 1.35, 1.5, 2, 3, 4, 6, 8, 11, 15, 20, 25)
ORDERS = (200, 500, 1000, 2000, 5000, 10_000, 20_000)


def order_lines(rng: np.random.Generator, orders: int, mean: float, law: str, is_shuffled: bool) -> pa.Table:
    """What is the same on all lines of an order. Shuffled, only the totals can show their bursts."""
    order = np.repeat(np.arange(orders), LINES[law](rng, mean, orders))
    totals = rng.lognormal(4, 0.7, orders)
    columns = {"total": totals.round(2), "exact total": totals}
    if is_shuffled:
        return pa.table(columns).take(rng.permutation(order))
    customers = pa.array(rng.integers(0, 10**5, orders)).cast(pa.string())
    others = {"cents": (100 * totals).astype(int), "customer": customers, "is gift": rng.random(orders) < 0.2}
    return pa.table(columns | others).take(order)


def rejected_columns(orders: int, mean: float, seed: int) -> dict[str, bool]:
    """The seed also chooses the law of the lines, their order and the kind of baseline."""
    rng, law = np.random.default_rng([orders, round(100 * mean), seed]), list(LINES)[seed % len(LINES)]
    old, new = (order_lines(rng, orders, mean, law, is_shuffled=seed % 2 == 1) for _ in range(2))
    results = drift(new, baseline=profile(old, seed=seed) if seed % 5 == 0 else old, seed=seed)
    return {each.column or "": each.verdict == "reject" for each in results}


def bursts(scale: float) -> None:
    runs = math.ceil(12 * scale)
    cases = [(orders, mean, seed) for orders in ORDERS for mean in MEAN_LINES for seed in range(runs)]
    found = dict(zip(cases, in_parallel(rejected_columns, cases), strict=True))

    def cell(orders: int, mean: float) -> list[bool]:
        return [each for seed in range(runs) for each in found[orders, mean, seed].values()]

    rows = []
    for orders in ORDERS:
        worst = max(MEAN_LINES, key=lambda mean, orders=orders: sum(cell(orders, mean)))  # type: ignore[misc]
        every, most = [each for mean in MEAN_LINES for each in cell(orders, mean)], cell(orders, worst)
        at_worst = f"{sum(most)}/{len(most)}, at {worst:g} lines" if any(most) else ""
        rows.append([f"{orders:,}", f"{sum(every)}/{len(every):,}", at_worst])
    publish("accuracy/drift.md", "drift-bursts", table(["orders a side", "columns rejected", "the worst mean"], rows))

"""`drift` on planted moves, beside scipy's two-sample test and Evidently's default choice of test."""

from __future__ import annotations

import functools
import statistics
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import optimize, stats

from spark_histtest import Result, drift
from spark_histtest._stats.arrays import Values

from .support import in_parallel, publish, table

Source = Callable[[np.random.Generator, int], Values]
_NAMES = np.array([f"label {number}" for number in range(1000)], object)
_ZIPF = np.cumsum(1 / np.arange(1, 1001) ** 1.2) / np.sum(1 / np.arange(1, 1001) ** 1.2)
_PEER_RUNS = 40  # Evidently's checks cost far more than the draws


def _normal(rng: np.random.Generator, rows: int) -> Values:
    return rng.standard_normal(rows)


def _labels(rng: np.random.Generator, rows: int) -> Values:
    return _NAMES[np.searchsorted(_ZIPF, rng.random(rows))]


SOURCES: dict[str, Source] = {
    "normal": _normal,
    "lognormal": lambda rng, rows: rng.lognormal(0, 1, rows),
    "counts": lambda rng, rows: rng.poisson(3, rows),
    "90% zeros": lambda rng, rows: rng.random(rows) * (rng.random(rows) < 0.1),
    "Zipf labels": _labels,
}


def _scale_for(distance: float) -> float:
    def moved(scale: float) -> float:
        crossing = np.sqrt(2 * np.log(scale) / (1 - scale**-2))
        return 2 * (stats.norm.cdf(crossing) - stats.norm.cdf(crossing / scale))

    return float(optimize.brentq(lambda scale: moved(scale) - distance, 1.0001, 50))


def _in_share(source: Source, change: Callable[[Values], Any]) -> Callable[[float], tuple[Source, Source]]:
    def changed(share: float, rng: np.random.Generator, rows: int) -> Values:
        values = source(rng, rows)
        return np.where(rng.random(rows) < share, change(values), values)

    return lambda share: (source, functools.partial(changed, share))


MOVES: dict[str, Callable[[float], tuple[Source, Source]]] = {  # the old source and the new, at a distance
    "shift": lambda d: (_normal, lambda rng, rows: _normal(rng, rows) + 2 * stats.norm.ppf(0.5 + d / 2)),
    "scale": lambda d: (_normal, lambda rng, rows: _normal(rng, rows) * _scale_for(d)),
    "new spike": _in_share(_normal, lambda _: 0.3),
    "rounding": _in_share(_normal, np.rint),
    "nulls": _in_share(_normal, lambda _: np.nan),
    "relabelling": _in_share(_labels, lambda labels: labels + " (new)"),
}


def _evidently(old: Values, new: Values) -> bool:
    from evidently.legacy.calculations.stattests import get_stattest
    from evidently.legacy.core import ColumnType

    kind = ColumnType.Categorical if old.dtype == object else ColumnType.Numerical
    reference, current = pd.Series(old).dropna(), pd.Series(new).dropna()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return bool(get_stattest(reference, current, kind, None)(reference, current, kind, None).drifted)


def one_run(name: str, distance: float, rows: int, seed: int, peers: bool) -> tuple[Result, bool | None, bool | None]:
    """Our result, and whether each peer raises an alarm."""
    rng = np.random.default_rng([rows, seed])
    old, new = (source(rng, rows) for source in (MOVES[name](distance) if distance else [SOURCES[name]] * 2))
    (result,) = drift(pa.table({"v": new}), baseline=pa.table({"v": old}), seed=seed)
    if not peers:
        return result, None, None
    ks = None if old.dtype == object else stats.ks_2samp(old, new, nan_policy="omit", method="asymp").pvalue < 0.05
    return result, ks, _evidently(old, new)


def _runs(names: list[str], distance: float, rows: int, runs: int) -> tuple[list[Result], list[str]]:
    most = _PEER_RUNS if rows <= 10**5 else 2
    cases = [(name, distance, rows, seed, seed < most) for name in names for seed in range(max(runs, 1))]
    results, *peers = zip(*in_parallel(one_run, cases), strict=True)
    alarms = ([each for each in said if each is not None] for said in peers)
    return list(results), [f"{sum(each)}/{len(each)}" if each else "-" for each in alarms]


def _count(results: list[Result], verdict: str) -> str:
    return f"{sum(result.verdict == verdict for result in results)}/{len(results)}"


def run(scale: float) -> None:
    _evidently(np.arange(9.0), np.arange(9.0))  # imported once, before the workers fork
    header, rows = ["rejected", "accepted", "`ks_2samp` alarms", "Evidently alarms"], []
    for size, runs in ((100, 200), (1000, 200), (10**4, 200), (10**5, 200), (10**6, 20), (10**7, 2)):
        results, peers = _runs(list(SOURCES), 0, size, int(runs * scale))
        rows.append([f"{size:,}", _count(results, "reject"), _count(results, "accept"), *peers])
    publish("accuracy/drift.md", "drift-unchanged", table(["rows a side", *header], rows))
    rows = []
    each_alone = [(name, [name], 0.2, 1000, 200) for name in MOVES]
    for label, names, distance, size, runs in (*each_alone, ("each of these", list(MOVES), 0.02, 10**6, 4)):
        results, peers = _runs(names, distance, size, int(runs * scale))
        rows.append([f"{label}, by {distance}", _count(results, "reject"), _count(results, "accept"), *peers])
    publish("accuracy/drift.md", "drift-moves", table(["move", *header], rows))
    rows = []
    for distance in (0.05, 0.1, 0.3):
        brackets = [result.distance for result in _runs(["shift", "scale"], distance, 10**5, int(20 * scale))[0]]
        held = f"{sum(lower <= distance <= upper for lower, upper in brackets)}/{len(brackets)}"
        ends = (f"{statistics.median(each):.3f}" for each in zip(*brackets, strict=True))
        rows.append([distance, " to ".join(ends), f"{max(upper - lower for lower, upper in brackets):.3f}", held])
    publish(
        "accuracy/drift.md",
        "drift-brackets",
        table(["distance", "median bracket", "widest", "holds the truth"], rows),
    )

"""Continuous k-histograms with their cuts anywhere, and continuous columns that are far from them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spark_histtest import histogram_test, select_histogram
from spark_histtest._stats.arrays import Floats, Values

from .support import in_parallel, publish, rate, table

_ROWS = (2000, 20_000, 200_000)
FORMS: dict[str, Callable[[Floats], Values]] = {  # from numbers between 0 and 1
    "double": lambda shares: 1000 * shares,
    "float32": lambda shares: (1000 * shares).astype(np.float32),
    "timestamp": lambda shares: (1.7e15 + 3e13 * shares).astype("datetime64[us]"),
}


class Planted(NamedTuple):
    values: Values
    k: int


def planted(seed: int, form: str, rows: int) -> Planted:
    """Two to eight pieces, whose widths differ by up to five powers of ten."""
    rng = np.random.default_rng(seed)
    k = int(rng.integers(2, 9))
    widths = 10 ** rng.uniform(-5, 0, k)
    widths /= widths.sum()
    piece = rng.choice(k, rows, p=rng.dirichlet(np.ones(k)))
    return Planted(FORMS[form]((np.cumsum(widths) - widths)[piece] + widths[piece] * rng.random(rows)), k)


def _narrow_peaks(rng: np.random.Generator, rows: int, peaks: int) -> Floats:
    in_peak = rng.uniform(0.1, 0.9, peaks)[rng.integers(0, peaks, rows)] + 0.001 * rng.random(rows)
    return np.where(rng.random(rows) < 0.5, in_peak, rng.random(rows))


FAR: dict[str, tuple[Callable[[np.random.Generator, int], Floats], int]] = {  # each with the k that it is far from
    "one narrow peak, k = 2": (lambda rng, rows: _narrow_peaks(rng, rows, 1), 2),
    "three narrow peaks, k = 3": (lambda rng, rows: _narrow_peaks(rng, rows, 3), 3),
    "normal, k = 2": (lambda rng, rows: rng.normal(size=rows), 2),
    "lognormal, k = 2": (lambda rng, rows: rng.lognormal(0, 1.5, rows), 2),
    "50 teeth, k = 8": (lambda rng, rows: rng.integers(0, 50, rows) + rng.random(rows) / 2, 8),
}


def _true_run(seed: int, form: str) -> tuple[str, bool]:
    """The verdict at the true k, and whether `select` accepts no k but a larger one."""
    values, k = planted(seed, form, _ROWS[seed % len(_ROWS)])
    chosen = select_histogram(values, seed=seed)
    return histogram_test(values, k=k, seed=seed).verdict, chosen.verdict == "accept" and chosen.k > k


def _far_run(name: str, seed: int) -> str:
    draw, k = FAR[name]
    return histogram_test(draw(np.random.default_rng(seed), 20_000), k=k, seed=seed).verdict


def run(scale: float) -> None:
    rows = []
    for form, runs in zip(FORMS, (1000, 300, 300), strict=True):
        runs = int(runs * scale)
        verdicts, too_many = zip(*in_parallel(_true_run, [(seed, form) for seed in range(runs)]), strict=True)
        rejected, accepted = rate(verdicts.count("reject"), runs), f"{verdicts.count('accept')}/{runs}"
        rows.append([f"true, {form}", rejected, accepted, f"{sum(too_many)}/{runs}"])
    verdicts = in_parallel(_far_run, [(name, seed) for name in FAR for seed in range(int(100 * scale))])
    rows.append(["far", *(f"{verdicts.count(each)}/{len(verdicts)}" for each in ("reject", "accept")), ""])
    publish("accuracy/tester.md", "continuous", table(["column", "rejected", "accepted", "`select` above k"], rows))

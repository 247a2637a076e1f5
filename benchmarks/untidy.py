"""Outliers, the size of a reject, and small samples."""

from __future__ import annotations

import statistics

import numpy as np
from scipy import stats

from spark_histtest import histogram_test
from spark_histtest.generators import Distribution, gaps, planted_histogram, spikes
from spark_histtest.generators._families import from_pieces

from .families import FAMILIES
from .support import in_parallel, publish, table

N, EPSILON = 10**6, 0.1
_CONTINUOUS = {
    "uniform": lambda rng, size: rng.random(size),
    "normal": lambda rng, size: rng.normal(size=size),
    "lognormal": lambda rng, size: rng.lognormal(0, 1.5, size),
    "Pareto": lambda rng, size: rng.pareto(1, size),
    "cents": lambda rng, size: np.round(rng.lognormal(3, 0.5, size), 2),
    "float32": lambda rng, size: rng.uniform(1e6, 1e6 + 100, size).astype(np.float32),
}
_PLANTED = ("uneven steps", "slight ripple", "pairs of values", "gaps")
_OUTLIERS = (1e9 + 0.123, -1e15, 1e30)


def with_and_without(name: str, seed: int) -> tuple[float, str, str]:
    """The ratio of the two resolutions, and the two verdicts. The outlier's own range gets a piece more."""
    rng, k = np.random.default_rng(seed), 4 if name in _PLANTED else 24
    values = (
        FAMILIES[name](10**4, k, EPSILON, seed)(100_000, rng) if name in _PLANTED else _CONTINUOUS[name](rng, 100_000)
    )
    outlier = 10**15 if name in _PLANTED else _OUTLIERS[seed % len(_OUTLIERS)]
    plain = histogram_test(values, k=k, seed=seed)
    spoilt = histogram_test(np.append(values, values.dtype.type(outlier)), k=k + 1, seed=seed)
    ratio = float(spoilt.domain["resolution"]) / float(plain.domain["resolution"])
    return max(ratio, 1 / ratio), plain.verdict, spoilt.verdict


def outliers(scale: float) -> None:
    cases = [(name, seed) for name in (*_CONTINUOUS, *_PLANTED) for seed in range(max(int(30 * scale), 3))]
    found = in_parallel(with_and_without, cases)
    same, widest = sum(plain == spoilt for _, plain, spoilt in found), max(ratio for ratio, _, _ in found)
    text = f"The verdict stayed in {same} of {len(found)} runs. The worst ratio of resolutions was {widest:.2g}."
    publish("accuracy/tester.md", "outliers", text)


def _faulty(shape: str, distance: float, k: int, seed: int) -> Distribution:
    """At about this distance from flat, laid over a k-histogram where the shape allows."""
    base = planted_histogram(N, k, seed=seed)
    if shape == "comb":
        return gaps(N, 20, round(20 * distance), base=base)
    if shape == "heavy spikes":
        return spikes(N, 6 * k + 4, distance, base=base)
    width = N // (4 * k - 3)  # the shape is repeated, so that k pieces cannot follow it
    low = 1 - distance if shape == "wide hole" else 0.5 - distance / 2
    first = int(width * (low / 2 if shape == "wide hole" else low))
    starts, masses = [], []
    for at in range(0, width * (4 * k - 3), width):
        if shape == "step":
            starts += [at, at + first]
            masses += [low + distance, 1 - low - distance]
        else:
            starts += [at, at + first, at + width - first]
            masses += [0.5, 0, 0.5]
    return from_pieces(starts, masses, N)


def sized(shape: str, distance: float, k: int, seed: int) -> tuple[bool, bool, bool, float]:
    """Whether it was rejected; whether `lower` is half the distance; whether it exceeds it; and its share of it."""
    source = _faulty(shape, distance, k, seed)
    data = source if seed % 2 else source(300_000, np.random.default_rng(seed))
    result = histogram_test(data, k=k, domain=source.domain, seed=seed)
    # The distance to the nearest k-histogram is at most that to the fit, and at k = 1 they are the same.
    true, lower = source.distance(result.histogram), result.distance.lower
    return result.verdict == "reject", lower >= true / 2, lower > true + 1e-9, lower / true


def sizes(scale: float) -> None:
    runs, rows = max(int(20 * scale), 2), []
    for shape in ("comb", "step", "wide hole", "heavy spikes"):
        cases = [(d, seed) for d in (0.2, 0.35, 0.5, 0.75) for seed in range(runs)]
        by_k = [in_parallel(sized, [(shape, d, k, seed) for d, seed in cases]) for k in (1, 5)]
        rejected, half, above, _ = map(sum, zip(*by_k[0], *by_k[1], strict=True))
        medians = ", ".join(f"{statistics.median(each[3] for each in found):.2f}" for found in by_k)
        rows.append([shape, f"{rejected}/{2 * len(cases)}", half, above, medians])
    header = ["fault", "rejected", "`lower` at least d/2", "above d", "median `lower` / d, at k = 1 and 5"]
    publish("accuracy/tester.md", "sizes", table(header, rows))


_DEPARTURES = {
    "65% in the lower half": lambda rng, size: rng.random(size) / 2 + (rng.random(size) > 0.65) / 2,
    "a slope": lambda rng, size: rng.random(size) ** 1.4,
    "a hole of 20% in the middle": lambda rng, size: (lambda x: x + 0.2 * (x > 0.4))(0.8 * rng.random(size)),
    "15% more in the top tenth": lambda rng, size: np.where(
        rng.random(size) < 1 / 6, 0.9 + rng.random(size) / 10, rng.random(size)
    ),
}


def rows_for_power(name: str, ours: bool, runs: int) -> int:
    """The fewest rows, on a grid with steps of 10%, at which 90% of the runs reject."""
    rows = 40
    while True:
        misses = 0
        for seed in range(runs):
            shares = _DEPARTURES[name](np.random.default_rng([rows, seed]), rows)
            if ours:
                result = histogram_test((shares * 10**9).astype(np.int64), k=1, domain=(0, 10**9 - 1), seed=seed)
                misses += result.verdict != "reject"
            else:
                misses += stats.kstest(shares, "uniform").pvalue >= 0.05
            if misses > 0.1 * runs:
                break
        else:
            return rows
        rows = round(1.1 * rows)


def small_samples(scale: float) -> None:
    found = in_parallel(
        rows_for_power, [(name, ours, max(int(200 * scale), 20)) for name in _DEPARTURES for ours in (True, False)]
    )
    rows = list(zip(_DEPARTURES, found[::2], found[1::2], strict=True))
    publish("accuracy/tester.md", "power", table(["departure", "histtest", "Kolmogorov-Smirnov"], rows))

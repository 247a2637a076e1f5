"""Other tools on the very samples that the adaptive tester drew."""

from __future__ import annotations

import logging
import statistics
import time
from collections.abc import Callable

import numpy as np
from astropy.stats import bayesian_blocks
from scipy import stats

from spark_histtest import Histogram, histogram_test, select_histogram
from spark_histtest._stats.arrays import Values
from spark_histtest.generators import Distribution, planted_histogram

from .families import FAMILIES, FAR
from .support import in_parallel, publish, table

logging.disable(logging.INFO)  # khisto turns every logger on

N, EPSILON, DELTA = 10**6, 0.2, 0.05
_BLOCKS_ROWS = 5000  # Bayesian blocks takes time in proportion to the square of this
_CASES = [
    ("uniform", 1), ("coarse blocks", 1), ("middle blocks", 1), ("pairs of values", 1), ("gaps", 1), ("many spikes", 1),
    ("uneven steps", 10), ("H", 10), ("coarse blocks", 10), ("pairs over steps", 10), ("H'", 10),
]  # fmt: skip


def khisto_fit(values: Values) -> tuple[Values, Values]:
    import khisto

    return khisto.histogram(values.astype(float), density=False)


def _recorded(source: Distribution, drawn: list[Values]) -> Callable[[int, np.random.Generator], Values]:
    def draw(size: int, rng: np.random.Generator) -> Values:
        drawn.append(source(size, rng))
        return drawn[-1]

    return draw


def flagged(name: str, k: int, seed: int, rows: int | None = None) -> list[bool | None]:
    """Whether each tool says "not a k-histogram". A fitter says so by using more than k pieces."""
    source, drawn = FAMILIES[name](N, k, EPSILON, seed), list[Values]()
    result = histogram_test(
        _recorded(source, drawn), k=k, epsilon=EPSILON, domain=(0, N - 1), max_samples=rows, seed=seed
    )
    values = np.concatenate(drawn)
    said = [result.verdict == "reject", len(khisto_fit(values)[0]) > k]
    said.append(len(bayesian_blocks(values[:_BLOCKS_ROWS], p0=DELTA)) - 1 > k)
    if k > 1:  # these two test one stated distribution
        return [*said, None, None]
    binned = np.bincount(values * 100 // N, minlength=100)
    return [*said, stats.kstest((values + 0.5) / N, "uniform").pvalue < DELTA, stats.chisquare(binned).pvalue < DELTA]


def _as_histogram(counts: Values, edges: Values) -> Histogram:
    starts = np.ceil(edges).astype(int)
    pieces = [(a, b - 1, count) for a, b, count in zip(starts[:-1], starts[1:], counts, strict=True) if a < b]
    total = sum(count for _, _, count in pieces)
    return Histogram((a, b, count / total) for a, b, count in pieces)


def fits(k: int, size: int, seed: int) -> list[float]:
    source = planted_histogram(N, k, seed=seed)
    values, options = source(size, np.random.default_rng(seed)), {"domain": source.domain, "seed": seed}
    chosen, given = select_histogram(values, **options), histogram_test(values, k=k, **options)
    found = [chosen.histogram, given.histogram, _as_histogram(*khisto_fit(values))]
    return [number for each in found if each for number in (len(each), source.distance(each))]


def run(scale: float) -> None:
    runs, rows = max(int(20 * scale), 2), []
    for name, k, limit in [*((name, k, None) for name, k in _CASES), ("coarse blocks", 1, 150)]:
        said = zip(*in_parallel(flagged, [(name, k, seed, limit) for seed in range(runs)]), strict=True)
        label = name + ("" if name in FAR else " (true)") + (f", {limit} samples" if limit else "")
        rows.append([label, k, *("" if each[0] is None else sum(each) for each in said)])
    header = [
        "family",
        "k",
        "histtest",
        "khisto",
        "Bayesian blocks",
        "Kolmogorov-Smirnov",
        "100-bin chi-square",
    ]
    publish(
        "accuracy/tester.md",
        "peers",
        f"Runs of {runs} in which each tool says that the column is no k-histogram:\n\n{table(header, rows)}",
    )


def closeness(scale: float) -> None:
    rows = []
    for k in (3, 10, 40):
        runs = in_parallel(fits, [(k, 250_000, seed) for seed in range(max(int(8 * scale), 2))])
        found = [statistics.median(each) for each in zip(*runs, strict=True)]
        cells = (f"{pieces:g} pieces, {distance:.4f}" for pieces, distance in zip(found[::2], found[1::2], strict=True))
        rows.append([k, *cells])
    header = ["planted k", "`select`", "`test` at the planted k", "khisto"]
    publish("accuracy/select.md", "fits", table(header, rows))


def timing() -> tuple[float, float]:
    """Seconds for `select` and for khisto on the same million values: the median of three."""
    values, seconds = planted_histogram(10**7, 20, seed=1)(10**6, np.random.default_rng(0)), []
    for action in (lambda: select_histogram(values, seed=0), lambda: khisto_fit(values)) * 3:
        start = time.perf_counter()
        action()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds[::2]), statistics.median(seconds[1::2])

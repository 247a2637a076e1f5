"""Calibrates the paper's method: how often is one run wrong, at the constants in use and around them?

    python -m benchmarks.calibrate [--runs 15] [--vary]

A setting is usable if no family's error rate is above 1/3; the rest is margin, bought with samples.
"""

from __future__ import annotations

import argparse
import dataclasses
import itertools
import statistics

import numpy as np

from spark_histtest._stats.sampling.sample import StreamSample
from spark_histtest._stats.steps import Axis
from spark_histtest._tester.adaptive.forecast import sample_complexity
from spark_histtest._tester.paper.amplify import amplify
from spark_histtest._tester.paper.constants import CALIBRATED, Constants

from .families import FAR, HISTOGRAMS
from .support import in_parallel, publish, table

SETTINGS = [(10**5, 5, 0.25), (10**3, 1, 0.1), (10**4, 30, 0.1), (10**6, 5, 0.25), (50, 3, 0.2)]
VARIED = ["batch_size", "deviation", "fit", "identity", "chi_square"]


def measure(constants: Constants, setting: tuple[int, int, float], name: str, runs: int) -> tuple[float, float] | None:
    """The runs that were wrong, and the median samples over m*."""
    n, k, epsilon = setting
    wrong, samples = 0, []
    for seed in range(runs):
        try:
            source = (HISTOGRAMS | FAR)[name](n, k, epsilon, seed)
        except ValueError:
            return None
        rng = np.random.default_rng(seed)
        sample = StreamSample(Axis(n), lambda size: source(size, rng).view(np.uint64), 10**9, rng)  # noqa: B023
        wrong += (amplify(sample, k, epsilon, 1 / 3, rng, constants).verdict == "reject") != (name in FAR)
        samples.append(sample.used / sample_complexity(n, k, epsilon))
    return wrong, statistics.median(samples)


def row(label: str, constants: Constants, setting: tuple[int, int, float], runs: int) -> list[object]:
    names = [*HISTOGRAMS, *FAR]
    results = in_parallel(measure, [(constants, setting, name, runs) for name in names])
    found = {name: result for name, result in zip(names, results, strict=True) if result}
    worst = max(found, key=lambda name: found[name][0])
    wrong = f"{found[worst][0]}/{runs}" + (f" ({worst})" if found[worst][0] else "")
    return [label, setting, wrong, f"{max(multiple for _, multiple in found.values()):.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=15)
    parser.add_argument("--vary", action="store_true", help="also halve and double each constant")
    arguments = parser.parse_args()
    rows = [row("in use", CALIBRATED, setting, arguments.runs) for setting in SETTINGS]
    for name, factor in itertools.product(VARIED if arguments.vary else [], (0.5, 2)):
        changed = dataclasses.replace(CALIBRATED, **{name: factor * getattr(CALIBRATED, name)})
        rows.append(row(f"`{name}` × {factor}", changed, SETTINGS[0], arguments.runs))
    header = ["constants", "n, k, ε", "wrong runs on the worst family", "highest median of samples / m*"]
    publish("paper.md", "calibration", table(header, rows))


if __name__ == "__main__":
    main()

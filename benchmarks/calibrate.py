"""Calibrates the paper's method: how often is one run wrong, at the constants in use and around them?

    python -m benchmarks.calibrate [--runs 40] [--vary]

A setting is usable if no family's error rate is above 1/3; the rest is margin, bought with samples.
"""

from __future__ import annotations

import argparse
import dataclasses
import itertools
import statistics

import numpy as np

from spark_histtest._adaptive.forecast import yardstick
from spark_histtest._paper.amplify import amplify
from spark_histtest._paper.constants import CALIBRATED, Constants
from spark_histtest._sampling.stream import StreamSample
from spark_histtest._types.steps import Axis

from .families import FAR, HISTOGRAMS
from .support import in_parallel

SETTINGS = [(10**5, 5, 0.25), (10**3, 1, 0.1), (10**4, 30, 0.1), (10**7, 5, 0.25), (50, 3, 0.2)]
VARIED = ["batch_size", "deviation", "fit", "identity", "chi_square"]


def measure(constants: Constants, setting: tuple[int, int, float], name: str, runs: int) -> tuple[float, float] | None:
    """The error rate of one run, and its median samples over m*."""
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
        samples.append(sample.used / yardstick(n, k, epsilon))
    return wrong / runs, statistics.median(samples)


def report(label: str, constants: Constants, settings: list[tuple[int, int, float]], runs: int) -> None:
    names = [*HISTOGRAMS, *FAR]
    for setting in settings:
        results = in_parallel(measure, [(constants, setting, name, runs) for name in names])
        found = {name: result for name, result in zip(names, results, strict=True) if result}
        worst = max(found, key=lambda name: found[name][0])
        samples = max(multiple for _, multiple in found.values())
        print(f"| {label} | {setting} | {found[worst][0]:.2f} ({worst}) | {samples:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--vary", action="store_true", help="also halve and double each constant")
    arguments = parser.parse_args()
    print("| constants | n, k, epsilon | highest error rate (family) | most samples / m* |\n| --- | --- | --- | --- |")
    report("in use", CALIBRATED, SETTINGS, arguments.runs)
    for name, factor in itertools.product(VARIED if arguments.vary else [], (0.5, 2)):
        changed = dataclasses.replace(CALIBRATED, **{name: factor * getattr(CALIBRATED, name)})
        report(f"{name} x {factor}", changed, SETTINGS[:1], arguments.runs)


if __name__ == "__main__":
    main()

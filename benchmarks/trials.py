"""Seeded runs of the public tester on a family, each judged against the family's truth."""

from __future__ import annotations

import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from spark_histtest import Result, histogram_test, plan
from spark_histtest.generators import Distribution

from .families import FAMILIES, FAR, HISTOGRAMS

_INSTANCES = 10  # members of a family; runs beyond that many differ in their draws


@dataclass(frozen=True)
class Cell:
    family: str
    n: int
    k: int
    epsilon: float
    delta: float = 0.05
    method: str = "adaptive"
    cap: float | None = None  # max_samples, as a multiple of m*

    @property
    def yardstick(self) -> int:
        return plan(self.n, self.k, self.epsilon)["yardstick"]


@dataclass(frozen=True)
class Run:
    verdict: str
    wanted: bool  # reject for a far family, accept for the others
    wrong_accept: bool  # the histogram returned is more than epsilon from the truth
    wrong_reject: bool  # the truth is a k-histogram
    covered: bool  # both ends of the distance agree with what is known of the truth
    samples: float  # as a multiple of m*


def judge(result: Result, source: Distribution, is_histogram: bool, is_far: bool, yardstick: float) -> Run:
    assert result.histogram is not None
    true, (lower, upper) = source.distance(result.histogram), result.distance
    return Run(
        result.verdict,
        result.verdict == ("reject" if is_far else "accept"),
        result.verdict == "accept" and true > result.epsilon,
        result.verdict == "reject" and is_histogram,
        lower <= (0 if is_histogram else true) + 1e-9 and true <= upper + 1e-9,
        result.samples / yardstick,
    )


def run_cell(cell: Cell, runs: int) -> list[Run]:
    """No runs, if the family has no member at these parameters."""
    try:
        sources = [FAMILIES[cell.family](cell.n, cell.k, cell.epsilon, seed) for seed in range(min(runs, _INSTANCES))]
    except ValueError:
        return []
    limit, found = 4 * 10**9 if cell.cap is None else max(int(cell.cap * cell.yardstick), 1), []
    for seed in range(runs):
        source = sources[seed % len(sources)]
        result = histogram_test(
            source, k=cell.k, epsilon=cell.epsilon, delta=cell.delta, domain=source.domain, method=cell.method,
            max_samples=limit, seed=seed,
        )  # fmt: skip
        found.append(judge(result, source, cell.family in HISTOGRAMS, cell.family in FAR, cell.yardstick))
    return found


def median_samples(runs: Sequence[Run]) -> float:
    return statistics.median(run.samples for run in runs)

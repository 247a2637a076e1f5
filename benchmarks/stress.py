"""Searches for the cases in which the adaptive tester errs most: small domains, few samples, edge parameters.

Random cases are screened, the worst are varied, and the worst of those are measured on fresh seeds.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import numpy as np

from spark_histtest import Histogram, compare, histogram_test, select_histogram
from spark_histtest._stats.arrays import Values

from .support import in_parallel, publish, rate

SHAPES = ("none", "pairs", "holes", "one value", "spikes", "ramp", "one step")


@dataclass(frozen=True)
class Case:
    task: str
    n: int
    k: int
    epsilon: float
    delta: float
    samples: int  # max_samples, or the rows of an array
    data: str  # "sampler", or an array's target
    shape: str  # of the departure, which is just over epsilon
    seed: int

    def truth(self) -> tuple[Values, Values]:
        """A k-histogram, and the distribution that departs from it."""
        n, rng = self.n, np.random.default_rng(self.seed)
        cuts = np.sort(rng.choice(np.arange(1, n), self.k - 1, replace=False))
        levels = rng.lognormal(0, rng.choice([0.2, 1, 4]), self.k) * (rng.random(self.k) > 0.2) + 1e-300
        base = np.repeat(levels, np.diff([0, *cuts, n]))
        base, at = base / base.sum(), np.arange(n)
        tilt = {
            "none": np.ones(n),
            "pairs": at // rng.integers(1, max(n // 8, 2)) % 2,
            "holes": rng.random(n) > min(self.epsilon * rng.uniform(1.05, 2), 0.99),
            "one value": at == base.argmax(),
            "spikes": rng.random(n) < 10 ** rng.uniform(-2, -0.5),
            "ramp": at / n,
            "one step": at > rng.integers(n - 1),
        }[self.shape] * base
        other = tilt / tilt.sum() if tilt.sum() > 1e-12 else base
        share = min(1.01 * self.epsilon / max(np.abs(other - base).sum() / 2, 1e-9), 1)
        return base, base + share * (other - base)


def random_case(rng: np.random.Generator) -> Case:
    n = int(rng.choice([2, 3, 5, 16, 17, 100, 1000, 5000]))
    k = min(int(rng.choice([1, 1, 2, 5, 20, max(n - 1, 1), n])), n, 100)
    epsilon, delta = float(rng.choice([0.05, 0.2, 0.45, 0.7, 0.95])), float(rng.choice([0.05, 0.3, 0.6]))
    samples = int((n**0.5 + k) / epsilon**2 * 10 ** rng.uniform(-0.7, 1.5)) + 2
    task, data = rng.choice(["test", "test", "select", "compare"]), rng.choice(["sampler", "source", "table"])
    return Case(str(task), n, k, epsilon, delta, samples, str(data), str(rng.choice(SHAPES)), int(rng.integers(10**6)))


def _dense(histogram: Histogram) -> Values:
    return np.concatenate([np.full(high - low + 1, mass / (high - low + 1)) for low, high, mass in histogram.pieces])


def errs(case: Case, seed: int) -> tuple[bool, float]:
    """Whether a run claims anything false (verdict, k, an end of the distance), and the truth over its bound."""
    base, p = case.truth()
    data = lambda size, rng: rng.choice(case.n, size, p=p)  # noqa: E731
    options = {"epsilon": case.epsilon, "delta": case.delta, "domain": (0, case.n - 1), "seed": seed}
    if case.data == "sampler":
        options["max_samples"] = case.samples
    else:
        data = data(case.samples, np.random.default_rng([seed, 1]))
        options |= {"target": case.data, "method": "adaptive", "max_samples": 20 * case.samples}
        p = np.bincount(data, minlength=case.n) / len(data) if case.data == "table" else p
    pieces = 1 + np.count_nonzero(np.diff(p))
    if case.task == "compare":
        runs = itertools.pairwise([0, *(np.flatnonzero(np.diff(base)) + 1).tolist(), case.n])
        result = compare(data, baseline=Histogram((a, b - 1, base[a:b].sum()) for a, b in runs), **options)
    elif case.task == "select":
        result = select_histogram(data, max_k=case.k, **options)
    else:
        result = histogram_test(data, k=case.k, **options)
    assert result.histogram is not None
    true = np.abs(_dense(result.histogram) - p).sum() / 2
    fits = true < 1e-9 if case.task == "compare" else pieces <= result.k
    too_many = case.task == "select" and result.verdict == "accept" and result.k > pieces and not result.notes
    lower, upper = result.distance
    missed = true > upper + 1e-9 or lower > (0 if fits else true) + 1e-9
    return bool(missed or (fits and result.verdict == "reject") or too_many), true / upper if 0 < upper < 1 else 0.0


def errors(case: Case, first: int, runs: int) -> tuple[int, float]:
    wrong, nearness = zip(*(errs(case, seed) for seed in range(first, first + runs)), strict=True)
    return sum(wrong), float(np.mean(nearness) + 2 * np.std(nearness))


def _worst(cases: list[Case], first: int, runs: int, most: int) -> list[tuple[Case, int]]:
    """By errors against delta and then, as most cases have none, by how near the bound came to failing."""
    found = zip(cases, in_parallel(errors, [(case, first, runs) for case in cases]), strict=True)
    ranked = sorted(found, key=lambda pair: (pair[1][0] / pair[0].delta, pair[1][1]), reverse=True)
    return [(case, count) for case, (count, _) in ranked[:most]]


def run(scale: float) -> None:
    rng = np.random.default_rng(0)
    screened = [random_case(rng) for _ in range(int(1000 * scale))]
    suspects = [case for case, _ in _worst(screened, 0, 6, max(int(30 * scale), 4))]
    varied = [replace(case, samples=int(case.samples * factor) + 1) for case in suspects for factor in (0.4, 1, 2.5)]
    runs = int(1000 * scale)
    worst = _worst([case for case, _ in _worst(varied, 100, 30, 6)], 1000, runs, 6)
    case, count = max(worst, key=lambda each: each[1] / each[0].delta)
    text = (
        f"The worst of {len(screened):,} cases is `{case.task}` on {case.samples} samples, at n = {case.n},"
        f" k = {case.k}, ε = {case.epsilon} and `delta` = {case.delta}. A claim was false in {rate(count, runs)} runs."
    )
    publish("accuracy/tester.md", "stress", text)

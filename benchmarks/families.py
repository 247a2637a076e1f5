"""Named families of distributions at given n, k and epsilon, each with what the verdict should be."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from spark_histtest.generators import Distribution, gaps, hard_instance, paired_perturbation, planted_histogram, spikes
from spark_histtest.generators._distribution import Tile
from spark_histtest.generators._families import from_pieces

Family = Callable[[int, int, float, int], Distribution]


def _just_over(make: Callable[[float], Distribution], k: int, epsilon: float, most: float) -> Distribution:
    """The member whose proved distance is between 1 and about 1.05 times epsilon."""
    size = 1.02 * epsilon
    while (bound := (made := make(min(size, most))).distance_lower_bound(k)) <= epsilon:
        if size >= most:
            raise ValueError("no member of this family is proved that far")
        size *= min(max(1.02 * epsilon / max(bound, 1e-9), 1.02), 1.5)
    return made


def _pairs(scale: Callable[[int, int], int], planted: bool = False) -> Family:
    def family(n: int, k: int, epsilon: float, seed: int) -> Distribution:
        base, width = planted_histogram(n, k, seed=seed) if planted else None, max(scale(n, k), 1)
        return _just_over(lambda d: paired_perturbation(n, d, scale=width, seed=seed, base=base), k, epsilon, 0.5)

    return family


def _alternating(pieces: int) -> Family:
    """`pieces` times k steps that go up and down in turn: as few as can be far from every k-histogram."""

    def family(n: int, k: int, epsilon: float, seed: int) -> Distribution:
        width = max(n // (pieces * k + 1), 1)
        shape = lambda d: Distribution([Tile(0, n // width // 2, (width, width), np.array([[1 + 2 * d, 1 - 2 * d]]))])  # noqa: E731
        return _just_over(shape, k, epsilon, 0.5)

    return family


def _gaps(n: int, k: int, epsilon: float, seed: int) -> Distribution:
    return _just_over(lambda d: gaps(n, max(int(1 / d), 2), 1), k, epsilon, 0.5)


def _spikes(count: Callable[[int, int, float], float]) -> Family:
    def family(n: int, k: int, epsilon: float, seed: int) -> Distribution:
        number = min(max(int(count(n, k, epsilon)), 4 * k), n // 4)
        return _just_over(lambda d: spikes(n, number, d), k, epsilon, 0.99)

    return family


def _faint(width: int) -> Family:
    """(k - 1) / 2 narrow pieces whose values are drawn about once each by m* draws."""

    def family(n: int, k: int, epsilon: float, seed: int) -> Distribution:
        count, rng = (k - 1) // 2, np.random.default_rng(seed)
        wide = min(width, max(n // (4 * k), 1))
        places = np.sort(rng.choice(n // (2 * wide) - 1, count, replace=False)) * 2 * wide + wide
        starts = [0, *itertools.chain(*((int(at), int(at) + wide) for at in places))]
        masses = np.diff([*starts, n]) / n
        masses[1::2] += wide * rng.uniform(0.5, 3, count) / (math.sqrt(n) / epsilon**2 + math.sqrt(n * k) / epsilon)
        return from_pieces(starts, list(masses), n)

    return family


def _steps(n: int, k: int, rise: float, seed: int) -> Distribution:
    starts = [n * i // k for i in range(k)]
    return from_pieces(starts, [1 + rise * (-1) ** (i + seed) for i in range(k)], n)


HISTOGRAMS: dict[str, Family] = {
    "uniform": lambda n, k, epsilon, seed: planted_histogram(n, 1),
    "uneven steps": lambda n, k, epsilon, seed: planted_histogram(n, k, seed=seed),
    "empty and single pieces": lambda n, k, epsilon, seed: planted_histogram(n, k, seed=seed, empty=0.3, single=0.2),
    "weak steps": lambda n, k, epsilon, seed: _steps(n, k, 1.7 * epsilon, seed),
    "faint spikes": _faint(1),
    "faint bumps": _faint(8),
    "H": lambda n, k, epsilon, seed: hard_instance(n, k, epsilon, far=False, seed=seed),
}
NEAR: dict[str, Family] = {  # within epsilon / 4 of a k-histogram
    "slight ripple": lambda n, k, epsilon, seed: paired_perturbation(
        n, epsilon / 4, seed=seed, base=planted_histogram(n, k, seed=seed)
    ),
    "slight steps": lambda n, k, epsilon, seed: paired_perturbation(
        n, epsilon / 4, scale=max(n // (6 * k), 1), seed=seed, base=planted_histogram(n, k, seed=seed)
    ),
    "a few heavy values": lambda n, k, epsilon, seed: spikes(
        n, 5 * k, epsilon / 4, base=planted_histogram(n, k, seed=seed)
    ),
}
FAR: dict[str, Family] = {  # proved just over epsilon from every k-histogram
    "pairs of values": _pairs(lambda n, k: 1),
    "pairs over steps": _pairs(lambda n, k: 1, planted=True),
    "middle blocks": _pairs(lambda n, k: int(math.sqrt(n / k))),
    "coarse blocks": _pairs(lambda n, k: n // (5 * k)),
    "alternating steps": _alternating(4),
    "gaps": _gaps,
    "heavy spikes": _spikes(lambda n, k, epsilon: 4 * k),
    "many spikes": _spikes(lambda n, k, epsilon: math.sqrt(n) / epsilon),
    "H'": lambda n, k, epsilon, seed: hard_instance(n, k, epsilon, far=True, seed=seed),
}
FAMILIES = HISTOGRAMS | NEAR | FAR

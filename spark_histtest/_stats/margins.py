"""Confidence bounds for one sample of independent draws: how far its shares can be from those of its source.

The bounds use no normal approximation, so they hold at every sample size. Each takes a `surprise`, log(1 / alpha), and
fails with probability at most alpha. The tester and `drift` subtract these margins from the distances that they
measure.
"""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._stats.arrays import Floats

_BISECTIONS = 40  # these find a bound to within 1e-12, and always on the safe side


def sampling_error(cells: float, draws: float, surprise: float) -> float:
    """A bound on the distance between the sample's shares of some cells, fixed in advance, and their true masses.

    It is (sqrt(C - 1) / 2 + sqrt(log(1 / alpha) / 2)) / sqrt(T) for C cells and T draws. The first term bounds the
    distance's mean, and the second is the tail from McDiarmid's inequality.
    """
    if not draws:
        return 1.0
    return (math.sqrt(cells - 1) / 2 + math.sqrt(surprise / 2)) / math.sqrt(draws)


def sampling_error_of_any_cells(cells: int, draws: float, surprise: float) -> float:
    """Like `sampling_error`, but valid even if the cells were chosen from these same draws.

    The worst cells end at draws. Given the draws at the ends, the others are independent, so Hoeffding's inequality
    applies to them. A union bound covers all the choices of ends.
    """
    if draws <= 2 * cells:
        return 1.0
    log_choices = cells * math.log(2 * math.e * draws / cells)
    return math.sqrt((log_choices + surprise) / (2 * (draws - cells))) + cells / draws


def cdf_error(draws: float, surprise: float) -> float:
    """A bound on the largest gap between the sample's distribution function and its source's.

    This is the Dvoretzky-Kiefer-Wolfowitz (DKW) inequality, with Massart's constant of 2.
    """
    if not draws:
        return 1.0
    return math.sqrt((surprise + math.log(2)) / (2 * draws))


def least_mean(sample_mean: float, draws: float, surprise: float) -> float:
    """A lower confidence bound on the mean of a variable in [0, 1], such as a share.

    By Hoeffding's inequality in its relative-entropy form, a mean m is ruled out if
    draws * KL(sample_mean || m) > surprise. Bisection finds where that stops being so.
    """
    if not draws or sample_mean <= 0:
        return 0.0
    sample_mean = min(sample_mean, 1.0)
    low, high = 0.0, sample_mean
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if draws * _relative_entropy(sample_mean, middle) > surprise:
            low = middle
        else:
            high = middle
    return low


def greatest_mean(sample_mean: float, draws: float, surprise: float) -> float:
    """The upper confidence bound that mirrors `least_mean`."""
    return 1 - least_mean(1 - sample_mean, draws, surprise)


def least_means(sample_mean: float, relative_entropies: Floats) -> Floats:
    """`least_mean` for many surprises at once. Each of the `relative_entropies` is a surprise divided by the draws."""
    if sample_mean <= 0:
        return np.zeros(len(relative_entropies))
    sample_mean = min(sample_mean, 1.0)
    entropy = -sum(p * math.log(p) for p in (sample_mean, 1 - sample_mean) if p > 0)
    largest_cross_entropies = relative_entropies + entropy
    low = np.zeros(len(relative_entropies))
    step = sample_mean
    for _ in range(_BISECTIONS):
        step /= 2
        middle = low + step
        cross_entropies = -sample_mean * np.log(middle) - (1 - sample_mean) * np.log1p(-middle)
        low = np.where(cross_entropies > largest_cross_entropies, middle, low)
    return low


def _relative_entropy(p: float, q: float) -> float:
    """KL(p || q), the Kullback-Leibler divergence between two coins."""
    return sum(a * math.log(a / b) for a, b in ((p, q), (1 - p, 1 - q)) if a > 0)

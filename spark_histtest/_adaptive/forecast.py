"""How many draws the adaptive tester expects to need. Only its stopping time depends on these figures."""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._types.steps import Array


def yardstick(n: float, k: int, epsilon: float) -> float:
    """m*: the paper's bound with constant 1 and no logarithms."""
    return math.sqrt(n) / epsilon**2 + math.sqrt(n * k) / epsilon + k / epsilon**2


def effective_size(lengths: Array, mass: Array, epsilon: float) -> float:
    """The size of the flat domain that is as hard to test: the 2/3-norm, without the thinnest epsilon / 8."""
    order = np.argsort(mass / lengths)
    lengths, mass = lengths[order], mass[order]
    kept = np.cumsum(mass) > epsilon / 8
    return max(float((lengths[kept] ** (1 / 3) @ mass[kept] ** (2 / 3)) ** 3), 1.0)


def testing_draws(n: float, k: int, epsilon: float, delta: float) -> float:
    surprise = math.log(6 / delta)
    collisions = 0.56 * math.sqrt(surprise * n) * (1 + 3 * epsilon**2) / epsilon**2
    return collisions + 0.2 * math.sqrt(n * (k - 1)) / epsilon + (1.5 * surprise + 0.3 * (k - 1)) / epsilon**2


def learning_draws(n: float, k: int, epsilon: float) -> float:
    return (0.02 / epsilon + 0.3 * math.sqrt(k - 1)) * math.sqrt(n) / epsilon + pilot_draws(k, epsilon)


def pilot_draws(k: int, epsilon: float) -> float:
    return (1.5 * k + 4) / epsilon**2 + 8 * k / epsilon


def expected_draws(n: float, k: int, epsilon: float, delta: float) -> float:
    """The typical total on a flat column: between the first look that can accept and the second."""
    return 1.15 * (testing_draws(n, k, epsilon, delta) + learning_draws(n, k, epsilon))

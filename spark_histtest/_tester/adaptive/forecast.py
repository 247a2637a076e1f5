"""How many draws the adaptive tester expects to need. Only its stopping time depends on these figures."""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._stats.arrays import Floats, Masses
from spark_histtest._tester.adaptive import tuning


def yardstick(n: float, k: int, epsilon: float) -> float:
    """m*: the paper's bound with constant 1 and no logarithms."""
    return math.sqrt(n) / epsilon**2 + math.sqrt(n * k) / epsilon + k / epsilon**2


def effective_size(lengths: Floats, mass: Masses, epsilon: float) -> float:
    """The size of the flat domain that is as hard to test: the 2/3-norm, without its thinnest mass."""
    order = np.argsort(mass / lengths)
    lengths, mass = lengths[order], mass[order]
    kept = np.cumsum(mass) > tuning.NEGLIGIBLE_MASS * epsilon
    return max(float((lengths[kept] ** (1 / 3) @ mass[kept] ** (2 / 3)) ** 3), 1.0)


def testing_draws(n: float, k: int, epsilon: float, delta: float) -> float:
    """The yardstick's three terms, each with its constant."""
    surprise, cost = math.log(tuning.FIRST_BOUND_PARTS / delta), tuning.TESTING
    collisions = cost.collisions * math.sqrt(surprise * n) * (1 + cost.large_epsilon * epsilon**2) / epsilon**2
    cuts = cost.cuts * math.sqrt(n * (k - 1)) / epsilon
    return collisions + cuts + (cost.confidence * surprise + cost.pieces * (k - 1)) / epsilon**2


def learning_draws(n: float, k: int, epsilon: float) -> float:
    per_root = tuning.LEARNING_FLAT / epsilon + tuning.LEARNING_CUTS * math.sqrt(k - 1)
    return per_root * math.sqrt(n) / epsilon + pilot_draws(k, epsilon)


def pilot_draws(k: int, epsilon: float) -> float:
    return (tuning.PILOT_MASSES * k + tuning.PILOT_BASE) / epsilon**2 + tuning.PILOT_CUTS * k / epsilon


def expected_draws(n: float, k: int, epsilon: float, delta: float) -> float:
    """The typical total on a flat column: between the first round that can accept and the second."""
    return tuning.TYPICAL_TOTAL * (testing_draws(n, k, epsilon, delta) + learning_draws(n, k, epsilon))

"""Forecasts of the number of draws that the adaptive tester needs.

They size the folds, and the sample of a table. In these formulas n is the domain's size, or its `effective_size` once a
histogram has been learned. Only the tester's stopping time depends on them, not its error probability.
"""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._stats.arrays import Floats, Masses
from spark_histtest._stats.steps import Steps
from spark_histtest._tester.adaptive import tuning


def sample_complexity(n: float, k: int, epsilon: float) -> float:
    """m*: the sample complexity of the paper's Theorem 1, with a constant of 1 and no logarithms."""
    return math.sqrt(n) / epsilon**2 + math.sqrt(n * k) / epsilon + k / epsilon**2


def effective_size(lengths: Floats, mass: Masses, epsilon: float) -> float:
    """The size of a flat domain that is as hard to test as the histogram with these pieces.

    It is the square of the histogram's 2/3-norm, without its thinnest mass, as in Valiant and Valiant's identity test.
    """
    thinnest_first = np.argsort(mass / lengths, kind="stable")
    lengths, mass = lengths[thinnest_first], mass[thinnest_first]
    is_kept = np.cumsum(mass) > tuning.NEGLIGIBLE_MASS * epsilon
    sum_of_powers = lengths[is_kept] ** (1 / 3) @ mass[is_kept] ** (2 / 3)  # of p^(2/3), over the values
    return max(float(sum_of_powers**3), 1.0)


def effective_size_of(histogram: Steps, epsilon: float) -> float:
    return effective_size(histogram.axis.lengths(histogram.starts), histogram.mass, epsilon)


def testing_draws(n: float, k: int, epsilon: float, delta: float) -> float:
    """The planned sample: the testing fold that an accept should need. It has m*'s three terms, with tuned factors."""
    surprise = math.log(tuning.FIRST_BOUND_PARTS / delta)
    correction = 1 + tuning.LARGE_EPSILON * epsilon**2
    for_collisions = tuning.TESTING_COLLISIONS * math.sqrt(surprise * n) * correction / epsilon**2
    for_cuts = tuning.TESTING_CUTS * math.sqrt(n * (k - 1)) / epsilon
    for_masses = (tuning.TESTING_CONFIDENCE * surprise + tuning.TESTING_PIECES * (k - 1)) / epsilon**2
    return for_collisions + for_cuts + for_masses


def learning_draws(n: float, k: int, epsilon: float) -> float:
    """The planned size of the learning fold, including the pilot sample."""
    factor = tuning.LEARNING_FLAT / epsilon + tuning.LEARNING_CUTS * math.sqrt(k - 1)
    return factor * math.sqrt(n) / epsilon + pilot_draws(k, epsilon)


def pilot_draws(k: int, epsilon: float) -> float:
    """The size of the pilot sample, which is drawn first to estimate the effective size. It does not depend on n."""
    return (tuning.PILOT_MASSES * k + tuning.PILOT_BASE) / epsilon**2 + tuning.PILOT_CUTS * k / epsilon


def expected_draws(n: float, k: int, epsilon: float, delta: float) -> float:
    """The typical total for a flat column, which lies between those of the first round that can accept and the next."""
    return tuning.TYPICAL_TOTAL * (testing_draws(n, k, epsilon, delta) + learning_draws(n, k, epsilon))

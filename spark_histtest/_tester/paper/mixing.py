"""Uniform mixing: sample access to p' = (p + uniform) / 2, so that no value has less than 1/2n.

A Poisson batch from p' is a Poisson batch from p and another, of the same mean, from the uniform
distribution. The second is never listed: the driver draws its counts.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import Any, TypeVar

import numpy as np

from spark_histtest._stats.arrays import Counts, Floats, Offsets
from spark_histtest._stats.sampling.queries import IntervalCounts
from spark_histtest._stats.sampling.sample import Question, Sample
from spark_histtest._stats.steps import Steps

T = TypeVar("T")
Routine = Generator[list[Question], list[Any], T]


class UniformMixture:
    def __init__(self, sample: Sample, rng: np.random.Generator) -> None:
        self.sample, self.axis, self.rng = sample, sample.axis, rng
        self.uniform = Steps.uniform(sample.axis)

    def draw(self, mean: float) -> int:
        """The half of a batch that comes from p."""
        return self.sample.draw(mean / 2)

    def floor(self, starts: Offsets) -> Floats:
        """|I| / 2n, the least mass of each cell."""
        return self.uniform.on(starts) / 2

    def counts(self, starts: Offsets, batches: int, mean: float) -> Routine[Counts]:
        """The counts of each cell in each of some new batches, one batch a row."""
        query = IntervalCounts(starts)
        counts = yield [(query, (self.draw(mean),)) for _ in range(batches)]
        return np.array(counts) + self.rng.poisson(mean * self.floor(starts), (batches, len(starts)))


def unmix(mixed: Steps) -> Steps:
    """The histogram of p from a histogram of p'."""
    mass = 2 * mixed.mass - Steps.uniform(mixed.axis).on(mixed.starts)
    return Steps(mixed.axis, mixed.starts, np.maximum(mass, 0)).normalised()

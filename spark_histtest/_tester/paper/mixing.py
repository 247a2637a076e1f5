"""Uniform mixing: the "preliminary simplification" of the paper's Section 2, and Fact 6.

The paper tests p' = (p + u) / 2 in place of p, where u is uniform, so that every value has a mass of at least 1 / 2n.
`UniformMixture` gives the routines sample access to p', and `unmix` turns a histogram of p' back into one of p.

Departure: the paper tosses a coin for each draw. A Poisson batch from p' is the same as a Poisson batch from p and
another from u, each with half the mean. So the uniform draws are never listed: the driver just draws their counts.
"""

from __future__ import annotations

from collections.abc import Generator
from typing import Any, TypeVar

import numpy as np

from spark_histtest._stats.arrays import Counts, Floats, Offsets
from spark_histtest._stats.sampling.queries import IntervalCounts
from spark_histtest._stats.sampling.sample import Question, Sample
from spark_histtest._stats.steps import Steps

Returned = TypeVar("Returned")
# One of the paper's routines: it yields lists of questions, is sent their answers, and at last returns its result.
Routine = Generator[list[Question], list[Any], Returned]


class UniformMixture:
    """Sample access to p' = (p + u) / 2, given a sample of p."""

    def __init__(self, sample: Sample, rng: np.random.Generator) -> None:
        self.sample, self.axis, self.rng = sample, sample.axis, rng
        self.uniform = Steps.uniform(sample.axis)

    def draw(self, mean: float) -> int:
        """Reserve the half that comes from p of a batch of `mean` draws from p', and return its batch number."""
        return self.sample.draw(mean / 2)

    def uniform_mass(self, starts: Offsets) -> Floats:
        """|I| / 2n for each cell I: the mass that the uniform half puts there, and so the least that p' can have."""
        return self.uniform.on(starts) / 2

    def counts(self, starts: Offsets, batches: int, mean: float) -> Routine[Counts]:
        """The counts of new batches from p', with a row for each batch and a column for each cell."""
        query = IntervalCounts(starts)
        from_p = yield [(query, (self.draw(mean),)) for _ in range(batches)]
        from_uniform = self.rng.poisson(mean * self.uniform_mass(starts), (batches, len(starts)))
        return np.array(from_p) + from_uniform


def unmix(mixed: Steps) -> Steps:
    """The histogram of p = 2 p' - u from a histogram of p'. A mass that noise has made negative becomes 0."""
    mass = 2 * mixed.mass - Steps.uniform(mixed.axis).on(mixed.starts)
    return Steps(mixed.axis, mixed.starts, np.maximum(mass, 0)).normalised()

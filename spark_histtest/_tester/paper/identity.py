"""The tolerant identity test of Acharya, Daskalakis and Kamath, which the paper only cites."""

from __future__ import annotations

import numpy as np

from spark_histtest._stats.arrays import Floats, Mask
from spark_histtest._stats.sampling.queries import ChiSquareTerms
from spark_histtest._stats.steps import Steps
from spark_histtest._tester.paper.constants import Constants
from spark_histtest._tester.paper.mixing import Routine, UniformMixture


def chi_square_estimate(mixture: UniformMixture, measure: Steps, draws: float) -> Routine[Floats]:
    """Z / m for each interval, where Z = sum ((N - m q)^2 - N) / (m q) has mean m * chi-square(p' || q).

    The uniform half of each N is averaged out, which keeps the mean and lowers the variance. Values that
    were not drawn all have the same term, so they are added in closed form.
    """
    (terms,) = yield [(ChiSquareTerms(measure.starts), (mixture.draw(draws),))]
    lengths = measure.axis.lengths(measure.starts)
    due = draws * measure.mass / lengths
    from_p = due - draws * mixture.floor(measure.starts) / lengths
    count = terms.count.astype(float)
    drawn = terms.sum(count * (count - 1 - 2 * from_p[terms.cell]))
    return (drawn + lengths * from_p**2) / due / draws


def tolerant_identity_test(
    mixture: UniformMixture, measure: Steps, good: Mask, epsilon: float, constants: Constants
) -> Routine[tuple[bool, Floats]]:
    """Whether p' is near the measure on the `good` intervals, and each interval's part of the statistic."""
    parts = yield from chi_square_estimate(mixture, measure, constants.identity_draws(measure.axis.size, epsilon))
    parts = np.where(good, parts, 0)
    return bool(parts.sum() <= constants.chi_square * epsilon**2), parts

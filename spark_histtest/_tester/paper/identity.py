"""Tolerant-Identity-Test: the paper's Lemma 1, which it cites from Acharya, Daskalakis and Kamath.

`tolerant_identity_test` decides whether the mixture p' is close to a given measure q in chi-square divergence, or far
from it in total variation. It is the last step of `main.py`. The paper gives no listing, so the statistic is that of
the cited work, and its threshold is calibrated.
"""

from __future__ import annotations

import numpy as np

from spark_histtest._stats.arrays import Floats, Mask
from spark_histtest._stats.sampling.queries import ChiSquareTerms
from spark_histtest._stats.steps import Steps
from spark_histtest._tester.paper.constants import Constants
from spark_histtest._tester.paper.mixing import Routine, UniformMixture


def chi_square_estimate(mixture: UniformMixture, q: Steps, m: float) -> Routine[Floats]:
    """An unbiased estimate of each interval's part of chi-square(p' || q), from Poisson(m) draws.

    It is Z / m, where Z = sum ((N - m q)^2 - N) / (m q) over the interval's values, and N is a value's count. The
    uniform half of each N is averaged out, which keeps the mean and lowers the variance. That leaves the numerator
    (X - e)^2 - X, where X is the count from p, and e is what q expects of X. Values that were not drawn all have the
    numerator e^2, so they are added in closed form.
    """
    (terms,) = yield [(ChiSquareTerms(q.starts), (mixture.draw(m),))]
    lengths = q.axis.lengths(q.starts)
    expected = m * q.mass / lengths  # m q, for one value of each interval
    expected_from_p = expected - m * mixture.uniform_mass(q.starts) / lengths  # e
    count = terms.count.astype(float)
    if_none_were_drawn = lengths * expected_from_p**2
    added_by_draws = terms.sum(count * (count - 1 - 2 * expected_from_p[terms.cell]))
    return (added_by_draws + if_none_were_drawn) / expected / m


def tolerant_identity_test(
    mixture: UniformMixture, q: Steps, is_good: Mask, epsilon: float, constants: Constants
) -> Routine[tuple[bool, Floats]]:
    """Whether p' is close to q on the good intervals (the lemma's set A), and each interval's part of the statistic."""
    m = constants.identity_draws(q.axis.size, epsilon)
    by_interval = yield from chi_square_estimate(mixture, q, m)
    by_interval = np.where(is_good, by_interval, 0)
    accepts = bool(by_interval.sum() <= constants.chi_square * epsilon**2)
    return accepts, by_interval

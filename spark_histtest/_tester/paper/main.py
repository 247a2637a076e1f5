"""Divide-And-Learn-And-Sieve and its identity test: the paper's Algorithm 4, Theorem 3 and Lemma 1.

One run of the paper's tester accepts or rejects, and is wrong with probability at most 1/3. It learns a measure p_bar,
and keeps dividing the intervals where that measure is wrong until they hold little mass. It accepts if p_bar is near a
k-histogram, and the data are near p_bar.

The last step, the tolerant identity test, decides whether the mixture p' is close to a given measure q in chi-square
divergence, or far from it in total variation. The paper gives no listing, so the statistic is that of the cited work,
and its threshold is calibrated.
"""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._results.model import ACCEPT, REJECT
from spark_histtest._stats.arrays import Floats, Mask, Offsets
from spark_histtest._stats.fitting.nearest import NearestHistograms
from spark_histtest._stats.sampling.queries import ChiSquareTerms
from spark_histtest._stats.steps import Steps, locate, refine
from spark_histtest._tester.findings.finding import Fault
from spark_histtest._tester.findings.of_ranges import Suspect
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.paper.constants import Constants
from spark_histtest._tester.paper.divide import approx_sub_divide
from spark_histtest._tester.paper.mixing import Routine, UniformMixture, unmix
from spark_histtest._tester.paper.sieve import learn_and_sieve

_MOST_SUSPECTS = 5  # intervals that a reject names


def divide_and_learn_and_sieve(
    mixture: UniformMixture, k: int, epsilon: float, constants: Constants
) -> Routine[Outcome]:
    """Divide-And-Learn-And-Sieve (Algorithm 4): one verdict on whether p is a k-histogram or `epsilon`-far from all.

    The paper's partition I is `p_bar.starts`. Its sets of intervals are masks: S is `is_divided`, Q is `is_flagged`,
    and the bad intervals B are `is_bad`. The comments below mark the departures.
    """
    axis = mixture.axis
    epsilon /= 2  # Departure: mixing halves every distance, which the paper's listing leaves out.
    T = math.ceil(3 * math.log(1 / epsilon))  # the most rounds
    B = constants.intervals * k
    p_bar = Steps.uniform(axis)
    is_bad = np.ones(1, dtype=bool)
    r = 1.0  # the estimated mass of the bad intervals

    for _ in range(T):
        partition = yield from approx_sub_divide(mixture, p_bar.starts, is_bad, r, B, constants)
        partition = refine(partition, axis.ragged)
        is_divided = is_bad[locate(p_bar.starts, partition)]
        # Departure: the paper sieves at the accuracy eps / (4 sqrt(T)). This sieves at eps, with calibrated constants.
        p_hat, is_flagged = yield from learn_and_sieve(mixture, partition, epsilon, constants)
        # Each interval keeps the estimate of the round in which it passed the sieve.
        p_bar = Steps(axis, partition, np.where(is_divided, p_hat.mass, p_bar.on(partition)))
        is_bad = is_flagged & is_divided
        if is_flagged.sum() > k:
            why = f"The sieve found {is_flagged.sum()} intervals that are not flat, more than k."
            return _reject(p_bar, k, why, is_flagged * p_bar.mass)
        r = yield from _bad_mass(mixture, partition, is_bad, constants.mass_draws / epsilon)
        if r <= constants.bad_mass * epsilon:
            break
    else:  # Departure: the paper's loop has no limit, and its proof shows that T rounds are likely to be enough.
        why = "Dividing the intervals that are not flat did not shrink their mass."
        return _reject(p_bar, k, why, is_bad * p_bar.mass)

    # Departure: the paper sets p_bar to 0 on the bad intervals. Leaving their estimates there changes the distance by
    # at most their mass, and gives a histogram that can be reported.
    learned = p_bar.normalised()
    nearest = NearestHistograms(learned, k).fit(k)
    if nearest.distance(learned) > constants.fit * epsilon:
        misfit = np.abs(nearest.on(partition) - learned.mass)
        return _reject(p_bar, k, "The learned shape is far from every k-histogram.", misfit)

    # Departure: the listing passes p_hat here, but the proof needs p_bar on the good intervals.
    accepts, chi_square = yield from tolerant_identity_test(mixture, p_bar, ~is_bad, epsilon, constants)
    if not accepts:
        return _reject(p_bar, k, "Values collide more often than the learned shape allows.", chi_square)
    return Outcome(ACCEPT, k, unmix(nearest), upper=2 * epsilon)


def _bad_mass(mixture: UniformMixture, partition: Offsets, is_bad: Mask, draws: float) -> Routine[float]:
    """The paper's r = X / l: the share of l fresh draws that fall in the bad intervals."""
    if not is_bad.any():
        return 0.0
    counts = yield from mixture.counts(partition, 1, draws)
    return counts[0, is_bad].sum() / draws


def _reject(p_bar: Steps, k: int, why: str, blame: Floats) -> Outcome:
    """A reject that names the intervals with the most `blame`, which is each one's part of the check that failed."""
    fit = unmix(NearestHistograms(p_bar.normalised(), k).fit(k))
    firsts, lasts = p_bar.starts.tolist(), p_bar.axis.ends(p_bar.starts).tolist()
    worst = np.argsort(-blame, kind="stable")[:_MOST_SUSPECTS]
    suspects = tuple(
        Suspect(firsts[i], lasts[i], scale=lasts[i] - firsts[i] + 1, observed=blame[i], expected=0.0, draws=0)
        for i in worst
        if blame[i] > 0
    )
    return Outcome(REJECT, k, fit, why=why, fault=Fault(suspects))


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

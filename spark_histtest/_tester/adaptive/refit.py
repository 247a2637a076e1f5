"""Refits the histogram to every sampled row, after the verdict.

The histogram that was tested came from the learning fold alone. `refitted` returns the outcome with a better one, as
long as an accept stays true of it. The post-hoc analysis calls it.

The upper bound is about the tested histogram. By the triangle inequality it holds for any other, plus the distance
between the two. If that sum exceeds epsilon, a histogram from many more rows is tested afresh on the rest. If that does
not help either, the tested cuts are kept, and their masses go as near to the shares of all the rows as the bound
allows. Other verdicts always get the new histogram, with the larger upper bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from spark_histtest._results.model import ACCEPT
from spark_histtest._stats.fitting.cells import cut_point_budget, most_learned_pieces
from spark_histtest._stats.fitting.nearest import NearestHistograms
from spark_histtest._stats.fitting.segment import segment
from spark_histtest._stats.fitting.shares import with_shares
from spark_histtest._stats.sampling.queries import ChiSquareTerms, CutPoints
from spark_histtest._stats.sampling.sample import OutOfDraws, Query, Sample
from spark_histtest._stats.steps import Steps
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.model import Model
from spark_histtest._tester.adaptive.upper_bound import upper_bound
from spark_histtest._tester.outcome import Outcome


class BoundedFit(NamedTuple):
    """A histogram with an upper bound on its distance from the target."""

    fit: Steps
    upper: float


def refitted(
    outcome: Outcome, count: Callable[[Query], Steps], rows: int, fresh: Sample | None, epsilon: float, alpha: float
) -> Outcome:
    """The outcome with the best histogram that its verdict allows, and the upper bound for that histogram.

    `count` answers a query on all the `rows` that were sampled. `fresh`, if given, deals the same rows into new folds
    for a second upper bound, whose error probability is `alpha`.
    """
    k = outcome.k
    if k == 1 or not rows:
        return outcome
    fine_counts = count(CutPoints(outcome.fit.axis, cut_point_budget(k, epsilon) / rows))
    learned = segment(fine_counts, most_learned_pieces(k)).normalised()
    best = NearestHistograms(learned, k).fit(k)
    upper_of_best = outcome.upper + best.distance(outcome.fit)
    if outcome.verdict != ACCEPT:
        return replace(outcome, fit=best, upper=min(upper_of_best, 1.0), fitted_on=rows)

    tested = [BoundedFit(outcome.fit, outcome.upper)]
    if fresh is not None and upper_of_best > epsilon:
        second_test = _test_afresh(outcome, fresh, epsilon, alpha)
        if second_test is not None:
            tested.insert(0, second_test)
    accepted = _first_within([best], tested, epsilon) or nearest_to_shares(tested, fine_counts, epsilon)
    return outcome if accepted is None else replace(outcome, fit=accepted.fit, upper=accepted.upper, fitted_on=rows)


def nearest_to_shares(tested: Sequence[BoundedFit], counts: Steps, epsilon: float) -> BoundedFit | None:
    """A tested histogram's cuts, with masses as near to the shares of `counts` as an upper bound of epsilon allows.

    None if that is not within sampling error of those shares.
    """
    candidates = (with_shares(fit, counts, sigmas) for sigmas in tuning.REFIT_SIGMAS for fit, _ in tested)
    return _first_within(candidates, tested, epsilon)


def _first_within(candidates: Iterable[Steps], tested: Sequence[BoundedFit], epsilon: float) -> BoundedFit | None:
    """The first of the histograms that the triangle inequality puts within epsilon of the target, or None."""
    for candidate in candidates:
        upper = min(test.upper + candidate.distance(test.fit) for test in tested)
        if upper <= epsilon:
            return BoundedFit(candidate, upper)
    return None


def _test_afresh(accept: Outcome, sample: Sample, epsilon: float, alpha: float) -> BoundedFit | None:
    """Learn and test a histogram on new, larger folds. The result is None if the draws run out."""
    assert accept.last_round is not None
    first_testing_draws = accept.last_round.testing_draws
    testing = min(tuning.RETEST_GROWTH * first_testing_draws, tuning.RETEST_SHARE * sample.capacity)
    learning = min(sample.capacity - testing, tuning.MOST_RELEARNING * first_testing_draws)
    try:
        model = Model.learn(sample, (sample.draw(learning),), learning, accept.k, epsilon)
        fit = model.fit(accept.k)
        terms = sample.ask(ChiSquareTerms(model.partition(fit)), (sample.draw(testing),))
    except OutOfDraws:
        return None
    return BoundedFit(fit, upper_bound(model.regions(fit, testing), terms, epsilon, -math.log(alpha)).bound)

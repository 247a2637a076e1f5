"""After the verdict: the histogram that every sampled row supports, as long as an accept stays true of it.

The upper bound is about the histogram that was tested. By the triangle inequality it holds for any other, plus the
distance between the two. If that is too much, a histogram from most of the rows is tested afresh on the rest.
If that fails too, the tested cuts are kept. Other verdicts always get the new histogram, with the larger upper bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

from spark_histtest._results.model import ACCEPT
from spark_histtest._stats.fitting.cells import cut_point_budget, most_learned_pieces
from spark_histtest._stats.fitting.nearest import NearestHistograms
from spark_histtest._stats.fitting.segment import segment
from spark_histtest._stats.sampling.queries import ChiSquareTerms, CutPoints
from spark_histtest._stats.sampling.sample import OutOfDraws, Query, Sample
from spark_histtest._stats.steps import Steps
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.model import Model
from spark_histtest._tester.adaptive.upper_bound import upper_bound
from spark_histtest._tester.outcome import Outcome

Count = Callable[[Query], Steps]  # answers on every sampled row


def refitted(outcome: Outcome, count: Count, rows: int, fresh: Sample | None, epsilon: float, alpha: float) -> Outcome:
    """`fresh` deals the same rows anew. `alpha` is the error probability of a second upper bound."""
    if outcome.k == 1 or not rows:
        return outcome
    fine = count(CutPoints(outcome.fit.axis, cut_point_budget(outcome.k, epsilon) / rows))
    best = NearestHistograms(segment(fine, most_learned_pieces(outcome.k)).normalised(), outcome.k).fit(outcome.k)
    if outcome.verdict != ACCEPT:
        return replace(outcome, fit=best, upper=min(outcome.upper + best.distance(outcome.fit), 1.0), fitted_on=rows)
    data, tested = fine.normalised(), [(outcome.fit, outcome.upper)]
    if fresh is not None and outcome.upper + best.distance(outcome.fit) > epsilon:
        tested[:0] = _tested_afresh(outcome, fresh, epsilon, alpha)
    # Failing the best fit: the cuts that were tested, with every row's masses.
    whole_buckets = (fit for fit, _ in tested if fit.sharp is None)
    for candidate in (best, *(Steps(fit.axis, fit.starts, data.on(fit.starts)) for fit in whole_buckets)):
        upper = min(bound + candidate.distance(fit) for fit, bound in tested)
        if upper <= epsilon:
            return replace(outcome, fit=candidate, upper=upper, fitted_on=rows)
    fit, upper = next(each for each in tested if each[1] <= epsilon)
    return replace(outcome, fit=fit, upper=upper)


def _tested_afresh(accept: Outcome, sample: Sample, epsilon: float, alpha: float) -> Iterator[tuple[Steps, float]]:
    assert accept.last_round is not None
    used = accept.last_round.testing_draws
    testing = min(tuning.RETEST_GROWTH * used, tuning.RETEST_SHARE * sample.capacity)
    learning = min(sample.capacity - testing, tuning.MOST_RELEARNING * used)
    try:
        model = Model.learn(sample, (sample.draw(learning),), learning, accept.k, epsilon)
        fit = model.fit(accept.k)
        terms = sample.ask(ChiSquareTerms(model.partition(fit)), (sample.draw(testing),))
    except OutOfDraws:
        return
    yield fit, upper_bound(model.regions(fit, testing), terms, epsilon, -math.log(alpha)).bound

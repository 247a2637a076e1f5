"""What the adaptive tester learns from the learning fold, and the better fit that it may report after its verdict.

A `Model` has steps that are fitted to the fold's counts, and more than k of them if the data support more. The
histogram to be tested is the nearest k-histogram to those steps.

A learned cut is known only to within a few draws of its denser side. If dense mass strays into the thin side, its
values collide far more often than the fit expects, and a chi-square term would overrate that. So `sieve` marks a margin
on the thin side, where the upper bound charges only the histogram's mass.

A refit to all the rows is reported as long as an accept stays true of it. The upper bound is about the tested
histogram. By the triangle inequality it holds for any other, plus the distance between the two. If that sum exceeds
epsilon, a histogram from many more rows is tested afresh on the rest. If that does not help either, the tested cuts are
kept, and their masses go as near to the shares of all the rows as the bound allows. Other verdicts always get the new
histogram, with the larger upper bound.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_histtest._results.model import ACCEPT
from spark_histtest._stats.arrays import Mask, Offsets
from spark_histtest._stats.fitting.nearest import NearestHistograms, cut_point_budget, most_learned_pieces
from spark_histtest._stats.fitting.segment import segment
from spark_histtest._stats.fitting.shares import with_shares
from spark_histtest._stats.sampling.queries import ChiSquareTerms, CutPoints, Terms
from spark_histtest._stats.sampling.sample import Fold, OutOfDraws, Query, Sample
from spark_histtest._stats.steps import Steps, locate, offsets, refine
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.scores import Regions
from spark_histtest._tester.adaptive.upper_bound import upper_bound
from spark_histtest._tester.outcome import Outcome

_TINY = 1e-30  # keeps the density of an empty piece from being a divisor of 0


class Model:
    """The steps learned from a fold, with their best fits of up to k pieces."""

    def __init__(self, counts: Steps, spacing: float, k: int, fold: Fold = (), draws: float = 0.0) -> None:
        self.counts = counts  # the draws in each learned step
        self.learned = counts.normalised()
        self.spacing = spacing  # the number of draws between two candidate cuts
        self.fold = fold
        self.draws = draws  # the fold's mean size
        self.cells, self._is_set_aside = sieve(counts, spacing)
        self._nearest = NearestHistograms(self.learned, k)
        self._fits: dict[int, Steps] = {}

    @classmethod
    def learn(cls, sample: Sample, fold: Fold, draws: float, k: int, epsilon: float) -> Model:
        """The model of a fold whose mean size is `draws`. This takes one pass over the sample."""
        share = cut_point_budget(k, epsilon) / max(draws, 1)  # of the draws, which become candidate cuts
        fine_counts = sample.ask(CutPoints(sample.axis, share), fold)
        return cls(segment(fine_counts, most_learned_pieces(k)), max(1, 1 / share), k, fold, draws)

    def fit(self, k: int) -> Steps:
        """The k-histogram nearest to the learned steps."""
        if k not in self._fits:
            self._fits[k] = self._nearest.fit(k)
        return self._fits[k]

    def with_testing_fold(self, terms: Terms, starts: Offsets) -> Steps:
        """The draws of both folds in each cell of a partition, whose cuts are among those of the learned steps."""
        return Steps(self.counts.axis, starts, self.counts.on(starts) + terms.counts(starts))

    def partition(self, histogram: Steps) -> Offsets:
        """The starts of the regions: the ranges on which the histogram, the steps and the sieve are all constant."""
        return refine(self.cells, histogram.starts, histogram.axis.ragged)

    def regions(self, histogram: Steps, draws: float) -> Regions:
        """What the histogram and the learned steps each expect of a testing fold of `draws`, region by region."""
        starts = self.partition(histogram)
        lengths = histogram.axis.lengths(starts)
        return Regions(
            draws=draws,
            lengths=lengths,
            expected=draws * histogram.on(starts) / lengths,
            learned=draws * self.learned.on(starts) / lengths,
            learning_draws=self.counts.mass[locate(self.counts.starts, starts)],
            is_set_aside=self._is_set_aside[locate(self.cells, starts)],
        )


def sieve(counts: Steps, spacing: float) -> tuple[Offsets, Mask]:
    """A partition with the cuts of the learned `counts` and of the margins, and whether each cell is in a margin.

    `spacing` is the number of draws between two candidate cuts.
    """
    margins = _margins(counts, spacing)
    firsts = offsets(first for first, _ in margins)
    stops = offsets(last + 1 for _, last in margins if last + 1 < counts.axis.size)
    cells = refine(counts.starts, firsts, stops)
    # Margins may overlap, so count those that have begun and not yet ended.
    beginning = np.bincount(locate(cells, firsts), minlength=len(cells))
    ending = np.bincount(locate(cells, stops), minlength=len(cells))
    return cells, np.cumsum(beginning - ending) > 0


def _margins(counts: Steps, spacing: float) -> list[tuple[int, int]]:
    """The first and last offset of the margin on the thin side of each sharp cut. It stays within its piece."""
    density = counts.density
    left, right = density[:-1], density[1:]
    is_sharp = np.maximum(left, right) > tuning.SHARP_CUT * np.minimum(left, right)
    starts, ends = counts.starts.tolist(), counts.axis.ends(counts.starts).tolist()
    margins = []
    for piece in np.flatnonzero(is_sharp) + 1:  # the piece on the right of the cut
        thin, dense = sorted(density[piece - 1 : piece + 1])
        log_ratio = math.log(max(dense / max(thin, _TINY), 1))
        draws = tuning.MARGIN_DRAWS + min(log_ratio, tuning.MOST_MARGIN_GROWTH)
        width = int(draws * spacing / dense + 0.5)
        if not width:
            continue
        cut = starts[piece]
        if density[piece] == thin:
            margins.append((cut, min(cut + width - 1, ends[piece])))
        else:
            margins.append((max(cut - width, starts[piece - 1]), cut - 1))
    return margins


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

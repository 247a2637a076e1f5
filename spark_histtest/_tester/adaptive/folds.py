"""The statistics of one round of the adaptive tester.

The model from the learning fold and the counts of the testing fold give all that a verdict needs: the upper bound for
an accept, the lower bound and the bets for a reject, and a description of the fault.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.fitting.lower_bound import lower_bound_on_cells
from spark_histtest._stats.fitting.nearest import coarse_cells
from spark_histtest._stats.fitting.shares import with_shares
from spark_histtest._stats.margins import sampling_error
from spark_histtest._stats.sampling.halves import Halves, Splits
from spark_histtest._stats.sampling.queries import ChiSquareTerms, Terms
from spark_histtest._stats.sampling.sample import Fold, Query, Sample
from spark_histtest._stats.steps import Steps, refine
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.bets import BetOutcome, Bets
from spark_histtest._tester.adaptive.model import Model
from spark_histtest._tester.adaptive.scores import Regions
from spark_histtest._tester.adaptive.upper_bound import UpperBound, upper_bound
from spark_histtest._tester.findings.explain import CloseUp, explain_windows
from spark_histtest._tester.findings.finding import Fault
from spark_histtest._tester.outcome import FoldPair

_MOST_STEPS = 5  # that a reject names
_BARS_PER_SIDE = 16  # the close-up of a step divides the shorter side of its range into this many bars
_TINY = 1e-300  # keeps log(0) out


class Folds:
    """A model, and the testing fold that it is tested on. Making one takes a pass over the testing fold.

    `draws` is that fold's mean size. It is counted on the model's cells, and also at `extra_cuts`. `delta` is the
    error probability of all the rounds together, and `alpha` this round's part of it.
    """

    def __init__(
        self,
        sample: Sample,
        model: Model,
        testing: Fold,
        draws: float,
        delta: float,
        alpha: float,
        epsilon: float,
        extra_cuts: Offsets,
    ) -> None:
        self.sample, self.model, self.draws, self.epsilon = sample, model, draws, epsilon
        self._testing = testing
        self._both_folds = model.fold + testing
        self._delta, self._alpha = delta, alpha
        axis = sample.axis
        self._quarters = axis.split(axis.split(model.learned.starts, 2), 2)  # of each learned step
        self._coarse = coarse_cells(model.learned)
        cells = refine(self._quarters, model.cells, self._coarse, axis.ragged, extra_cuts)
        self.terms: Terms = sample.ask(ChiSquareTerms(cells), testing)

    @property
    def pair(self) -> FoldPair:
        """The two folds without their counts, for the post-hoc analysis."""
        return FoldPair(self.model.fold, self.model.draws, self._testing, self.draws, self._alpha / self._delta)

    def counts(self, starts: Offsets) -> Steps:
        """The testing fold's counts on a partition. Its cuts must be among those at which the fold was counted."""
        return Steps(self.sample.axis, starts, self.terms.counts(starts))

    @property
    def coarse_counts(self) -> Steps:
        return self.counts(self._coarse)

    def regions(self, histogram: Steps) -> tuple[Regions, Terms]:
        """What is expected of the testing fold in each region of the histogram, and what it really holds there."""
        starts = self.model.partition(histogram)
        return self.model.regions(histogram, self.draws), self.terms.on(starts)

    def upper_bound(self, histogram: Steps, share: float = 1.0) -> UpperBound:
        """The upper bound on the distance from a histogram, which must have been chosen without the testing fold.

        It uses `share` of the error probability that this round has for upper bounds.
        """
        regions, terms = self.regions(histogram)
        return upper_bound(regions, terms, self.epsilon, -math.log(self._alpha * shares.UPPER_BOUND * share))

    def tested_fit(self, k: int, share: float) -> tuple[Steps, UpperBound]:
        """The model's k-histogram with its masses brought near the shares of both folds, and its upper bound.

        The bound is about the model's own masses, which come from the smaller fold. By the triangle inequality it holds
        for the new ones too, once the distance between the two is added. `share` is as in `upper_bound`.
        """
        fit = self.model.fit(k)
        upper = self.upper_bound(fit, share)
        moved = with_shares(fit, self.model.with_testing_fold(self.terms, fit.starts), tuning.MASS_SIGMAS)
        return moved, replace(upper, bound=min(upper.bound + moved.distance(fit), 1.0))

    def lower_surprise(self, share: float = 1.0) -> float:
        """The surprise of a bound that uses `share` of the error probability that this round has for lower bounds."""
        return -math.log(self._alpha * shares.LOWER_BOUND * share)

    def lower_bound(self, k: int) -> float:
        """A lower bound on the distance from every k-histogram. It is valid for all k at once.

        It is the distance of the counts in the quarters of the learned steps, less their sampling error.
        """
        counts = self.counts(self._quarters)
        error = sampling_error(len(counts), counts.mass.sum(), self.lower_surprise())
        if self.model.fit(k).distance(counts.normalised()) <= error:  # the dynamic programme could not find more
            return 0.0
        return max(lower_bound_on_cells(counts, k) - error, 0.0)

    def direct_distance(self, histogram: Steps) -> float:
        """A direct estimate of the distance from a histogram, whose mean is never too high.

        It is the sum of (lam - N)+ over the values, less its mean under the histogram, as a share of the draws. Here N
        is a value's count, and lam is the count that the histogram expects.
        """
        regions, terms = self.regions(histogram)
        lam = regions.expected
        # Under Poisson(lam), the mean of (lam - N)+ is lam times the probability of the mode.
        mode = np.floor(lam)
        log_pmf_of_mode = mode * np.log(np.maximum(lam, _TINY)) - lam - [math.lgamma(count + 1) for count in mode]
        # (lam - N)+ is lam - min(lam, N), and only the values that were drawn add to the second part.
        expected_overlap = regions.lengths @ (lam * -np.expm1(log_pmf_of_mode))
        observed_overlap = terms.times @ np.minimum(lam[terms.cell], terms.count)
        return float(expected_overlap - observed_overlap) / self.draws

    @cached_property
    def _splits(self) -> Splits:
        return self.sample.ask(Halves(self.sample.axis), self._both_folds)

    @cached_property
    def _bets(self) -> Bets:
        return Bets(self._splits, self.model.counts, self.terms, Halves(self.sample.axis).levels)

    def evidence(self, k: int) -> BetOutcome | None:
        """The bets' evidence against every k-histogram, or None if it is not significant. Valid for all k at once."""
        evidence = self._bets.against(k, self._alpha / self._delta)
        is_significant = evidence.log_e >= -math.log(self._delta * shares.BETS)
        return evidence if is_significant else None

    def explain(self, level: int | None) -> Fault:
        """A description of the fault: from the windows of `level`, or from the learned steps if that is None."""
        steps = self._bets.strongest_steps(_MOST_STEPS)
        if level is not None:
            draws = self.terms.total + int(self.model.counts.mass.sum())
            fault = explain_windows(self._ask_both_folds, self._splits, level, self.model.learned, draws)
            return fault if fault.findings else fault.led_by(*steps)
        if not steps:
            return Fault()
        close_up = CloseUp(self.sample.axis, steps[0].split, max(steps[0].scale // _BARS_PER_SIDE, 1))
        return Fault(tuple(steps), close_up.zoom(self.sample.ask(close_up.query, self._both_folds)))

    def _ask_both_folds(self, queries: Sequence[Query]) -> list[Any]:
        return self.sample.ask_all([(query, self._both_folds) for query in queries])

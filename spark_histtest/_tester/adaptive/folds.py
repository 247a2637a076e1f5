"""The two folds in one round: what was learned from the first, and what the second says of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.fitting.cells import coarse_cells
from spark_histtest._stats.fitting.lower_bound import lower_bound_on_cells
from spark_histtest._stats.margins import sampling_error
from spark_histtest._stats.sampling.halves import Halves, Splits
from spark_histtest._stats.sampling.queries import ChiSquareTerms, Terms
from spark_histtest._stats.sampling.sample import Fold, Query, Sample
from spark_histtest._stats.steps import Steps, refine
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive.bets import BetOutcome, Bets
from spark_histtest._tester.adaptive.model import Model
from spark_histtest._tester.adaptive.scores import Regions
from spark_histtest._tester.adaptive.upper_bound import UpperBound, upper_bound
from spark_histtest._tester.findings.explain import Window, explain_windows
from spark_histtest._tester.findings.finding import Fault
from spark_histtest._tester.outcome import FoldPair


class Risk(NamedTuple):
    delta: float  # of the whole run
    alpha: float  # this round's part of it


class Folds:
    """The testing fold against a model."""

    def __init__(
        self, sample: Sample, model: Model, fold: Fold, draws: float, risk: Risk, epsilon: float, extra: Offsets
    ) -> None:
        self.sample, self.model, self.draws, self.epsilon = sample, model, draws, epsilon
        self._fold = fold
        self._both, self._alpha, self._delta = model.fold + fold, risk.alpha, risk.delta
        axis, pieces = sample.axis, model.learned.starts
        self._quarters = axis.split(axis.split(pieces, 2), 2)
        self._coarse = coarse_cells(model.learned)
        cells = refine(self._quarters, model.cells, self._coarse, axis.ragged, extra)
        self.terms: Terms = sample.ask(ChiSquareTerms(cells), fold)

    @property
    def pair(self) -> FoldPair:
        return FoldPair(self.model.fold, self.model.draws, self._fold, self.draws, self._alpha / self._delta)

    def counts(self, starts: Offsets) -> Steps:
        return Steps(self.sample.axis, starts, self.terms.counts(starts))

    @property
    def coarse_counts(self) -> Steps:
        return self.counts(self._coarse)

    def regions(self, histogram: Steps) -> tuple[Regions, Terms]:
        starts = self.model.partition(histogram)
        return self.model.regions(histogram, self.draws), self.terms.on(starts)

    def upper_bound(self, histogram: Steps, share: float = 1.0) -> UpperBound:
        """The upper bound on the distance from a histogram that the testing fold did not choose."""
        return upper_bound(*self.regions(histogram), self.epsilon, -math.log(self._alpha * shares.UPPER_BOUND * share))

    def lower_surprise(self, share: float = 1.0) -> float:
        return -math.log(self._alpha * shares.LOWER_BOUND * share)

    def lower_bound(self, k: int) -> float:
        """The lower bound on the distance to every k-histogram, for all k at once, from coarse counts."""
        counts = self.counts(self._quarters)
        error = sampling_error(len(counts), counts.mass.sum(), self.lower_surprise())
        if self.model.fit(k).distance(counts.normalised()) <= error:
            return 0.0
        return max(lower_bound_on_cells(counts, k) - error, 0.0)

    def shortfall(self, histogram: Steps) -> float:
        """An estimate of the distance from a histogram whose mean is never too high.

        It is the mass that single values lack, less what chance alone would make them lack.
        """
        regions, terms = self.regions(histogram)
        lam = regions.expected
        mode = np.floor(lam)
        log_pmf = mode * np.log(np.maximum(lam, 1e-300)) - lam - [math.lgamma(count + 1) for count in mode]
        unseen = regions.lengths @ (lam * -np.expm1(log_pmf))
        return float(unseen - terms.times @ np.minimum(lam[terms.cell], terms.count)) / self.draws

    @cached_property
    def _splits(self) -> Splits:
        return self.sample.ask(Halves(self.sample.axis), self._both)

    @cached_property
    def _bets(self) -> Bets:
        return Bets(self._splits, self.model.counts, self.terms, Halves(self.sample.axis).levels)

    def evidence(self, k: int) -> BetOutcome | None:
        """Evidence against every k-histogram, if it is significant; for all k at once."""
        found = self._bets.against(k, self._alpha / self._delta)
        return found if found.log_e >= -math.log(self._delta * shares.BETS) else None

    def explain(self, level: int | None) -> Fault:
        steps = self._bets.strongest_steps(5)
        if level is not None:
            fault = explain_windows(self._ask, self._splits, level, self.model.learned)
            return fault if fault.findings else fault.led_by(*steps)
        if not steps:
            return Fault()
        view = Window(self.sample.axis, steps[0].split, max(steps[0].scale // 16, 1))
        return view.read(self._ask(view.queries()), then=steps)

    def _ask(self, queries: Sequence[Query]) -> list[Any]:
        return self.sample.ask_all([(query, self._both) for query in queries])

"""What the adaptive tester learns from the learning fold.

`Model.learn` fits steps to the fold's counts, and keeps more than k of them if the data support more. `Model.fit(k)` is
the nearest k-histogram to those steps, which is the histogram to be tested. `Model.regions` says what that histogram
and the steps each expect of the testing fold, for `upper_bound.py`.
"""

from __future__ import annotations

from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.fitting.cells import cut_point_budget, most_learned_pieces
from spark_histtest._stats.fitting.nearest import NearestHistograms
from spark_histtest._stats.fitting.segment import segment
from spark_histtest._stats.sampling.queries import CutPoints, Terms
from spark_histtest._stats.sampling.sample import Fold, Sample
from spark_histtest._stats.steps import Steps, locate, refine
from spark_histtest._tester.adaptive.scores import Regions
from spark_histtest._tester.adaptive.sieve import sieve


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

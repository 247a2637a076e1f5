"""What a learning fold shows: more steps than k, if it has them, and the best k of those."""

from __future__ import annotations

from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.fitting.cells import cut_point_budget, most_learned_pieces
from spark_histtest._stats.fitting.nearest import NearestHistograms
from spark_histtest._stats.fitting.segment import segment
from spark_histtest._stats.sampling.queries import CutPoints
from spark_histtest._stats.sampling.sample import Fold, Sample
from spark_histtest._stats.steps import Steps, locate, refine
from spark_histtest._tester.adaptive.scores import Regions
from spark_histtest._tester.adaptive.sieve import sieve


class Model:
    def __init__(self, counts: Steps, spacing: float, k: int, fold: Fold = (), draws: float = 0.0) -> None:
        """`spacing` is the number of draws between two candidate cuts."""
        self.counts, self.learned, self.spacing, self.fold, self.draws = (
            counts,
            counts.normalised(),
            spacing,
            fold,
            draws,
        )
        self.cells, self._aside = sieve(counts, spacing)
        self._nearest, self._fits = NearestHistograms(self.learned, k), dict[int, Steps]()

    @classmethod
    def learn(cls, sample: Sample, fold: Fold, draws: float, k: int, epsilon: float) -> Model:
        share = cut_point_budget(k, epsilon) / max(draws, 1)
        counts = segment(sample.ask(CutPoints(sample.axis, share), fold), most_learned_pieces(k))
        return cls(counts, max(1, 1 / share), k, fold, draws)

    def fit(self, k: int) -> Steps:
        if k not in self._fits:
            self._fits[k] = self._nearest.fit(k)
        return self._fits[k]

    def with_fit(self, k: int, histogram: Steps) -> Model:
        self._fits[k] = histogram
        return self

    def partition(self, histogram: Steps) -> Offsets:
        """Of the regions."""
        return refine(self.cells, histogram.starts, histogram.axis.ragged)

    def regions(self, histogram: Steps, draws: float) -> Regions:
        """What the histogram and this model expect of a testing fold."""
        starts = self.partition(histogram)
        lengths = histogram.axis.lengths(starts)
        expected, learned = (draws * steps.on(starts) / lengths for steps in (histogram, self.learned))
        support = self.counts.mass[locate(self.counts.starts, starts)]
        return Regions(draws, lengths, expected, learned, support, self._aside[locate(self.cells, starts)])

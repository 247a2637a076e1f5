"""A table's counts, summarised by cells, and the distances that follow from them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spark_histtest._stats.arrays import Floats, Offsets
from spark_histtest._stats.fitting.cells import coarse_cells, cut_point_budget, most_learned_pieces
from spark_histtest._stats.fitting.lower_bound import Atoms, lower_bound
from spark_histtest._stats.fitting.nearest import NearestHistograms
from spark_histtest._stats.fitting.segment import segment
from spark_histtest._stats.sampling.pool import Pool
from spark_histtest._stats.sampling.queries import CutPoints
from spark_histtest._stats.steps import Steps, locate, refine
from spark_histtest._tester.exact.queries import CountClasses, Runs
from spark_histtest._tester.findings.explain import Window
from spark_histtest._tester.findings.finding import Fault
from spark_histtest._tester.findings.of_ranges import Misfit

_CELLS = 1000  # of the lower bound: striking one out for each cut then loses about a thousandth of the mass


class ExactCounts:
    def __init__(self, pool: Pool, k: int, epsilon: float, extra: Offsets) -> None:
        self.pool, self.axis = pool, pool.axis
        axis, budget = pool.axis, cut_point_budget(k, epsilon)
        # Heavy values would use up a budget that is counted in rows, so small tables are listed whole.
        share = 1.0 if min(pool.distinct, pool.rows) <= budget else budget / pool.rows
        self.runs, fine = pool.count(Runs(axis, max(_CELLS, 2 * k)), CutPoints(axis, share))
        learned = segment(fine, most_learned_pieces(k))
        self._coarse = coarse_cells(learned)
        if self.runs is None:
            # Cells must be short in mass and in length: a cut inside one strikes it from the lower bound.
            rank = np.floor((np.cumsum(fine.mass) - fine.mass / 2) / pool.rows * (_CELLS + 4 * k))
            self._cells = refine(learned.starts, fine.starts[np.unique(rank, return_index=True)[1]], axis.ragged)
        else:
            self._cells = refine(self.runs, axis.ragged)
        self._starts = refine(self._cells, learned.starts, self._coarse, extra)
        (classes,) = pool.count(CountClasses(self._starts))
        cell, least, greatest, values, rows = classes.T
        occupied = np.zeros(len(self._starts), dtype=np.uint64)
        np.add.at(occupied, cell, values.astype(np.uint64))
        reach = axis.ends(self._starts) - self._starts
        unseen = np.where(occupied > reach, 0, (reach - np.minimum(occupied, reach)).astype(float) + 1)
        empty = np.flatnonzero(unseen)
        self._cell, self._values = np.append(cell, empty), np.append(values, unseen[empty])
        self._least, self._greatest, self._mass = (
            np.append(x, np.zeros(len(empty))) / pool.rows for x in (least, greatest, rows)
        )
        shapes = [learned.starts] if self.runs is None else [self.runs, learned.starts]
        self._nearest = [NearestHistograms(self.counts(starts).normalised(), k) for starts in shapes]

    def counts(self, starts: Offsets) -> Steps:
        mass = np.bincount(locate(starts, self._starts)[self._cell], self._mass, len(starts))
        return Steps(self.axis, starts, np.rint(mass * self.pool.rows))

    @property
    def coarse_counts(self) -> Steps:
        return self.counts(self._coarse)

    def fit(self, k: int) -> Steps:
        return min((nearest.fit(k) for nearest in self._nearest), key=lambda fit: self.bracket(fit)[1])

    def _misfit(self, histogram: Steps) -> tuple[Floats, Floats]:
        """Least and greatest half L1 distance of each class; equal unless the level falls inside the class."""
        level = (histogram.on(self._starts) / self.axis.lengths(self._starts))[self._cell]
        least = np.abs(self._mass - level * self._values) / 2
        inside = (self._least < level) & (level < self._greatest)
        # The worst case puts each value at one end of its class.
        high = (self._mass - self._least * self._values) / np.where(inside, self._greatest - self._least, 1)
        chord = (high * (self._greatest - level) + (self._values - high) * (level - self._least)) / 2
        return least, np.where(inside, chord, least)

    def bracket(self, histogram: Steps) -> tuple[float, float]:
        """The table's distance from a histogram whose cuts are among the cells'."""
        least, greatest = (round(min(float(part.sum()), 1.0), 14) for part in self._misfit(histogram))
        return least, greatest

    @cached_property
    def _atoms(self) -> Atoms:
        width = self._values * (self.axis.widths(self._starts) / self.axis.lengths(self._starts))[self._cell]
        return Atoms(locate(self._cells, self._starts)[self._cell], width, self._mass)

    def lower_bound(self, k: int) -> float:
        """A lower bound on the distance to every k-histogram. No cut inside one of the table's own runs helps."""
        if self.is_histogram(k):
            return 0.0
        divisible = (self.axis.lengths(self._cells) > 1) & (self.runs is None)
        rounds = 3 if k <= 4 or len(self._cells) < 200 else 1
        return lower_bound(self._atoms, divisible, k, cuts_in_buckets=self.axis.parts > 1, rounds=rounds)

    def is_histogram(self, k: int) -> bool:
        return self.runs is not None and len(self.runs) <= k

    def explain(self, histogram: Steps) -> Fault:
        """The ranges that hold most of the distance, a period if there is one, and a close view."""
        zones = self._coarse
        misfit = np.bincount(locate(zones, self._starts)[self._cell], self._misfit(histogram)[0], len(zones))
        between = np.abs(self.counts(self._starts).normalised().mass - histogram.on(self._starts)).sum() / 2
        ends, worst = self.axis.ends(zones), np.argsort(-misfit, kind="stable")[:3]
        lengths = [int(ends[i] - zones[i]) + 1 for i in worst]
        scales = [1 if between < misfit.sum() / 2 else length for length in lengths]
        view = Window(self.axis, int(zones[worst[0]]) + lengths[0] // 2, max(scales[0] // 16, 1))
        found = [
            Misfit(int(zones[i]), int(ends[i]), scale, misfit[i], 0.0, self.pool.rows)
            for i, scale in zip(worst, scales, strict=True)
            if misfit[i] > 0
        ]
        return view.read(self.pool.count(*view.queries()), then=found)

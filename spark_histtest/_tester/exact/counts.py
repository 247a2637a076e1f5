"""A summary of the counts of a whole table, from which the exact method computes its distances.

The rows are read twice. The first pass finds a partition of the axis into cells. The second groups each cell's values
into classes of about equal count. Both are computed on one range of values at a time and then merged, and neither
answer grows with the number of distinct values.

The classes give the best k-histogram that can be found, the table's distance from any histogram, and a lower bound on
the distance to all k-histograms.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spark_histtest._results.model import Bracket
from spark_histtest._stats.arrays import Counts, Floats, Indices, Offsets
from spark_histtest._stats.fitting.lower_bound import Atoms, lower_bound
from spark_histtest._stats.fitting.nearest import NearestHistograms, coarse_cells, cut_point_budget, most_learned_pieces
from spark_histtest._stats.fitting.segment import segment
from spark_histtest._stats.sampling.pool import Pool
from spark_histtest._stats.sampling.queries import CutPoints
from spark_histtest._stats.sampling.sample import Query
from spark_histtest._stats.sampling.tally import Tally, group_rows
from spark_histtest._stats.steps import ONE, Axis, Steps, locate, offsets, refine
from spark_histtest._tester.findings.explain import CloseUp
from spark_histtest._tester.findings.finding import Fault
from spark_histtest._tester.findings.of_ranges import Misfit

_CLASS_BITS = 7  # counts that agree in this many leading bits share a class, so they differ by less than 1 in 64
_UNJOINED_RUNS = 64  # times `most`. A run may go on in the next range, so only far too many are surely too many.
_SAME_DENSITY = 1e-9  # the relative difference that is put down to rounding

# The lower bound ignores a cell that holds a cut. With this many cells, a cut costs about a thousandth of the mass.
_CELLS, _MORE_CELLS_PER_PIECE = 1000, 4
# The search for the lower bound is refined in several rounds where that is quick: with few pieces, or with few cells.
_REFINING_ROUNDS, _FEW_PIECES, _FEW_CELLS = 3, 4, 200
_DECIMALS = 14  # of a distance: what lies beyond is the rounding error of its sum
_MOST_MISFITS = 3  # the ranges that a fault lists
_BARS_PER_RANGE = 16  # in the close-up of a range that is uneven on a large scale


@dataclass(frozen=True)
class Runs(Query):
    """The starts of the table's own pieces, which are the longest runs of values that all have the same count.

    The answer is None if there are more than `most` pieces.
    """

    axis: Axis
    most: int

    def local(self, tally: Tally) -> Offsets | None:
        """A row for each run of values that occur: its first value, its last value and its count."""
        values, counts = tally
        starts_run = np.ones(len(values), dtype=bool)
        starts_run[1:] = (values[1:] - values[:-1] != ONE) | (counts[1:] != counts[:-1])
        first = np.flatnonzero(starts_run)
        if len(first) > self.most + 1:
            return None
        stops = np.append(first[1:], len(values))[: len(first)]  # the slice empties it for an empty tally
        return np.column_stack([values[first], values[stops - 1], counts[first].astype(np.uint64)])

    def merge(self, a: Offsets | None, b: Offsets | None) -> Offsets | None:
        if a is None or b is None or len(a) + len(b) > _UNJOINED_RUNS * self.most:
            return None
        return np.vstack([a, b])

    def finish(self, merged: Offsets | None) -> Offsets | None:
        """Adds the gaps between the runs as pieces with the count 0, and joins neighbours with equal counts."""
        if merged is None:
            return None
        first, last, run_count = merged[np.argsort(merged[:, 0])].T
        starts = refine(first, self.axis.after(last), self.axis.ragged)
        run = np.maximum(locate(first, starts), 0)
        is_in_run = (starts >= first[run]) & (starts <= last[run])
        count = np.where(is_in_run, run_count[run], 0)
        starts_piece = np.r_[True, count[1:] != count[:-1]]
        if self.axis.last != 1 and len(starts) > 1:  # a last bucket of another width is judged by its density
            last_count = float(count[-1])
            count_if_flat = float(count[-2]) * self.axis.last
            starts_piece[-1] = abs(last_count - count_if_flat) > _SAME_DENSITY * last_count
        return offsets(starts[starts_piece]) if starts_piece.sum() <= self.most else None


@dataclass(frozen=True, eq=False)
class CountClasses(Query):
    """The frequencies of frequencies in each cell. A class is the values of one cell that have about the same count.

    The answer has a row for each class: its cell, its least count, its greatest count, its number of values, and its
    number of table rows. Values that never occur are in no class.
    """

    starts: Offsets

    def local(self, tally: Tally) -> Counts:
        values, counts = tally
        values_by_cell = np.diff(np.searchsorted(values, self.starts), append=len(values))
        cell = np.repeat(np.arange(len(self.starts)), values_by_cell)
        if counts.max(initial=0) >= 1 << _CLASS_BITS:
            one_class_per_value = np.column_stack([cell, counts, counts, np.ones_like(counts), counts])
            return _merged_classes(one_class_per_value)
        # A fast path: each small count is a class of its own, and fits into one number with its cell.
        packed, class_values = np.unique((cell << _CLASS_BITS) | counts, return_counts=True)
        count = packed & ((1 << _CLASS_BITS) - 1)
        return np.column_stack([packed >> _CLASS_BITS, count, count, class_values, class_values * count])

    def merge(self, a: Counts, b: Counts) -> Counts:
        return _merged_classes(np.vstack([a, b]))


def _merged_classes(classes: Counts) -> Counts:
    """Rows of `CountClasses`, with those merged whose cells are equal and whose counts agree in their leading bits."""
    if not len(classes):
        return classes
    cell, least = classes[:, 0], classes[:, 1]
    _, bit_lengths = np.frexp(least.astype(float))
    dropped_bits = np.maximum(bit_lengths - _CLASS_BITS, 0).astype(np.int64)
    rounded_count = (least >> dropped_bits) << dropped_bits
    order, first = group_rows(np.column_stack([cell, rounded_count]))
    classes = classes[order]
    least = np.minimum.reduceat(classes[:, 1], first)
    greatest = np.maximum.reduceat(classes[:, 2], first)
    values_and_rows = np.add.reduceat(classes[:, 3:], first)
    return np.column_stack([classes[first, 0], least, greatest, values_and_rows])


class _Classes(NamedTuple):
    """Sets of values that lie in one cell and have about the same count. Each array has one entry for each class."""

    cell: Indices
    values: Floats  # how many values the class has
    least: Floats  # the least share of the table's rows that one of its values holds
    greatest: Floats  # the greatest such share
    mass: Floats  # the share that they hold together


class ExactCounts:
    """A summary of the counts of every value in the pool, which must hold the whole table.

    It can fit up to `k` pieces. `extra_cuts` are the cuts of any other histogram that it will be set against.
    """

    def __init__(self, pool: Pool, k: int, epsilon: float, extra_cuts: Offsets) -> None:
        self._pool, self._axis = pool, pool.axis
        axis, budget = pool.axis, cut_point_budget(k, epsilon)
        # Candidate cuts are sampled by row, which could miss rare values. If all the values fit the budget, take all.
        cut_point_rate = 1.0 if min(pool.distinct, pool.rows) <= budget else budget / pool.rows
        self._runs, fine_counts = pool.count(Runs(axis, max(_CELLS, 2 * k)), CutPoints(axis, cut_point_rate))
        learned = segment(fine_counts, most_learned_pieces(k))

        # Three partitions: a coarse one for plots, one for the lower bound, and the finest, on which classes are kept.
        self._coarse_starts = coarse_cells(learned)
        # `_runs` has the starts of the table's own flat pieces, and is None if there are too many to list.
        if self._runs is None:
            # Cells must be short in mass and in length, since the lower bound ignores one that holds a cut.
            quantiles = _quantile_cuts(fine_counts, pool.rows, _CELLS + _MORE_CELLS_PER_PIECE * k)
            self._bound_starts = refine(learned.starts, quantiles, axis.ragged)
        else:
            self._bound_starts = refine(self._runs, axis.ragged)
        self._starts = refine(self._bound_starts, learned.starts, self._coarse_starts, extra_cuts)

        class_rows = pool.ask(CountClasses(self._starts))
        self._classes = _with_absent_values(class_rows, axis, self._starts, pool.rows)
        candidate_cuts = [learned.starts] if self._runs is None else [self._runs, learned.starts]
        self._fitters = [NearestHistograms(self.counts(starts).normalised(), k) for starts in candidate_cuts]

    def counts(self, starts: Offsets) -> Steps:
        """The number of rows in each cell of a partition whose cuts are among the summary's own."""
        mass = np.bincount(self._cell_of_class(starts), self._classes.mass, len(starts))
        return Steps(self._axis, starts, np.rint(mass * self._pool.rows))

    @property
    def coarse_counts(self) -> Steps:
        return self.counts(self._coarse_starts)

    def is_histogram(self, k: int) -> bool:
        """Whether the table's own frequencies are exactly a k-histogram."""
        return self._runs is not None and len(self._runs) <= k

    def fit(self, k: int) -> Steps:
        """The nearest k-histogram that was found. A nearer one may exist."""
        fits = (fitter.fit(k) for fitter in self._fitters)
        return min(fits, key=lambda fit: self.bracket(fit).upper)

    def bracket(self, histogram: Steps) -> Bracket:
        """Bounds on the table's distance from a histogram whose cuts are among the summary's own."""
        least, greatest = self._distance_by_class(histogram)
        return Bracket(_total_distance(least), _total_distance(greatest))

    def lower_bound(self, k: int) -> float:
        """A lower bound on the table's distance to every k-histogram."""
        if self.is_histogram(k):
            return 0.0
        # If the cells are the table's own runs, no histogram gains by a cut inside one.
        divisible = (self._axis.lengths(self._bound_starts) > 1) & (self._runs is None)
        is_quick = k <= _FEW_PIECES or len(self._bound_starts) < _FEW_CELLS
        rounds = _REFINING_ROUNDS if is_quick else 1
        return lower_bound(self._atoms, divisible, k, cuts_in_buckets=self._axis.parts > 1, rounds=rounds)

    def explain(self, histogram: Steps) -> Fault:
        """The fault against a histogram: the ranges with most of the distance, the whole domain, and a close-up."""
        starts = self._coarse_starts
        ends = self._axis.ends(starts)
        least, _ = self._distance_by_class(histogram)
        distance_by_range = np.bincount(self._cell_of_class(starts), least, len(starts))
        worst = np.argsort(-distance_by_range, kind="stable")[:_MOST_MISFITS]
        lengths = [int(ends[i] - starts[i]) + 1 for i in worst]

        # If the cells' totals show less than half of the distance, the unevenness is from value to value.
        cell_shares = self.counts(self._starts).normalised().mass
        distance_of_totals = np.abs(cell_shares - histogram.on(self._starts)).sum() / 2
        is_fine_grained = distance_of_totals < distance_by_range.sum() / 2
        scales = [1 if is_fine_grained else length for length in lengths]

        misfits = [
            Misfit(int(starts[i]), int(ends[i]), scale, distance_by_range[i], 0.0, self._pool.rows)
            for i, scale in zip(worst, scales, strict=True)
            if distance_by_range[i] > 0
        ]
        if is_fine_grained:
            misfits.append(Misfit(0, self._axis.size - 1, 1, distance_by_range.sum(), 0.0, self._pool.rows))
        centre = int(starts[worst[0]]) + lengths[0] // 2
        close_up = CloseUp(self._axis, centre, max(scales[0] // _BARS_PER_RANGE, 1))
        return Fault(tuple(misfits), close_up.zoom(self._pool.ask(close_up.query)))

    def _cell_of_class(self, starts: Offsets) -> Indices:
        """For each class, the cell of a coarser partition in which it lies."""
        return locate(starts, self._starts)[self._classes.cell]

    def _distance_by_class(self, histogram: Steps) -> tuple[Floats, Floats]:
        """The least and the greatest that each class can add to the table's distance from the histogram.

        The two are equal, unless the histogram's level lies between the least and the greatest share in the class.
        """
        classes = self._classes
        level = (histogram.on(self._starts) / self._axis.lengths(self._starts))[classes.cell]  # the mass of one value
        best_case = np.abs(classes.mass - level * classes.values) / 2
        straddles = (classes.least < level) & (level < classes.greatest)
        # In the worst case, each value has either the least or the greatest share of its class.
        spread = np.where(straddles, classes.greatest - classes.least, 1)
        values_at_greatest = (classes.mass - classes.least * classes.values) / spread
        values_at_least = classes.values - values_at_greatest
        worst_case = (values_at_greatest * (classes.greatest - level) + values_at_least * (level - classes.least)) / 2
        return best_case, np.where(straddles, worst_case, best_case)

    @cached_property
    def _atoms(self) -> Atoms:
        """The classes in the form that the lower bound takes."""
        width_of_value = self._axis.widths(self._starts) / self._axis.lengths(self._starts)
        width = self._classes.values * width_of_value[self._classes.cell]
        return Atoms(self._cell_of_class(self._bound_starts), width, self._classes.mass)


def _total_distance(by_class: Floats) -> float:
    return round(min(float(by_class.sum()), 1.0), _DECIMALS)


def _quantile_cuts(counts: Steps, rows: int, cells: int) -> Offsets:
    """Those of the counts' cuts that divide the rows into about `cells` equal parts."""
    middle_rank = np.cumsum(counts.mass) - counts.mass / 2
    quantile = np.floor(middle_rank / rows * cells)
    _, first = np.unique(quantile, return_index=True)
    return counts.starts[first]


def _with_absent_values(class_rows: Counts, axis: Axis, starts: Offsets, table_rows: int) -> _Classes:
    """The answer of `CountClasses` in shares of the table, and a class for each cell's values that never occur."""
    cell, least, greatest, values, rows = class_rows.T
    present = np.zeros(len(starts), dtype=np.uint64)
    np.add.at(present, cell, values.astype(np.uint64))
    length_less_one = axis.ends(starts) - starts  # the length itself may be 2^64, which uint64 cannot hold
    absent_less_one = length_less_one - np.minimum(present, length_less_one)
    absent = np.where(present > length_less_one, 0, absent_less_one.astype(float) + 1)
    incomplete_cells = np.flatnonzero(absent)

    def as_shares(counts: Counts) -> Floats:
        return np.append(counts.astype(float), np.zeros(len(incomplete_cells))) / table_rows

    return _Classes(
        cell=np.append(cell, incomplete_cells),
        values=np.append(values, absent[incomplete_cells]),
        least=as_shares(least),
        greatest=as_shares(greatest),
        mass=as_shares(rows),
    )

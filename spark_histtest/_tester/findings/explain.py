"""Makes findings from the counts of a sample, once a reject is decided. They describe the fault, and prove nothing.

The adaptive and the exact tester call three things here. `explain_windows` returns the `Fault` for draws that split
unevenly between the halves of aligned windows. `Window` returns one with a close-up around an offset, and with a short
period if there is one. `moved_mass` returns the ranges that gained or lost most against a histogram.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Floats, Offsets
from spark_histtest._stats.sampling.halves import Clumping, Residues, Splits
from spark_histtest._stats.sampling.queries import IntervalCounts
from spark_histtest._stats.sampling.sample import Query
from spark_histtest._stats.steps import Axis, Steps, offsets, refine
from spark_histtest._tester.findings.finding import Fault, Finding, Zoom
from spark_histtest._tester.findings.of_patterns import Comb
from spark_histtest._tester.findings.of_ranges import Clumps, Mass, Step

Ask = Callable[[Sequence[Query]], list[Any]]
"""Answers each of some queries on the sample, in one pass."""

# All these numbers choose what is worth saying. No error bound rests on them.

# Windows.
_LOPSIDED_SIGMAS = 4  # a window is listed if its halves differ by this many standard deviations
_ZONES = 16  # the ranges of equal mass among which clumping is located
_HEAVY_FACTOR, _HEAVY_QUANTILE = 4, 0.95  # a window is heavy with this many times the draws of that quantile
_MOST_ALIKE = 50  # windows with the same split count at most this often towards the quantile

# The close-up.
_BARS = 96
FEWEST_DRAWS_PER_BAR = 4  # on average; a sparser close-up shows a period only if it is folded
_SUBDIVISION_BITS = 6  # periods are sought in blocks of about 1/2^6 to 1/2^5 of a bar

# Periods.
_MODULUS = 64 * 9 * 25 * 7  # a multiple of most short periods that people make
_PERIODS = [period for period in range(2, 129) if _MODULUS % period == 0]
_FEWEST_CYCLES = 4  # a period must fit into the domain this many times
_PERIOD_SIGMAS, _PERIOD_MARGIN = 8, 10  # its chi-square must exceed the mean by this many deviations, plus the margin
_WEAKEST_PERIOD = 0.002  # the least excess of chi-square for each draw
_NEARLY_AS_STRONG = 0.75  # the shortest period with this share of the greatest excess is the one reported

# Moved mass.
_SINGLE_MOVE = 0.15  # a single value is listed by itself if it has this share of all gains and losses
_SMALLEST_MOVE = 0.05  # a range is listed if it moved by this share of the largest move


def explain_windows(ask: Ask, splits: Splits, level: int, learned: Steps) -> Fault:
    """The fault that the aligned windows of one level show, whose halves are 2**level offsets wide.

    Its findings are, where there are any: a period, the range in which draws clump, and the most lopsided windows.
    """
    axis, half_width = learned.axis, 1 << level
    examples = [_ExampleWindow(*map(int, row[1:])) for row in splits.examples if row[0] == level]
    steps = [example.as_step(half_width) for example in examples if example.is_lopsided]
    centre = examples[0].middle(half_width) if examples else axis.size // 2
    close_up = Window(axis, centre, half_width)
    zones = _equal_mass_zones(learned)
    clumping = Clumping(level, zones, _heavy_window_limit(splits, level))
    (pairs, pairs_in_one_half), *close_up_answers = ask([clumping, *close_up.queries()])
    clumps = _clumps(axis, zones, pairs, pairs_in_one_half, half_width)
    return close_up.read(close_up_answers, then=[*clumps, *steps])


class _ExampleWindow(NamedTuple):
    """An aligned window, by its number along the axis, with the draws in its left and its right half."""

    number: int
    left: int
    right: int

    @property
    def is_lopsided(self) -> bool:
        return (self.left - self.right) ** 2 >= _LOPSIDED_SIGMAS**2 * (self.left + self.right)

    def middle(self, half_width: int) -> int:
        """The first offset of the right half."""
        return (2 * self.number + 1) * half_width

    def as_step(self, half_width: int) -> Step:
        middle, draws = self.middle(half_width), self.left + self.right
        return Step(middle - half_width, middle + half_width - 1, half_width, self.left / draws, 0.5, draws, middle)


def _heavy_window_limit(splits: Splits, level: int) -> float:
    """The number of draws above which a window is taken to hold a heavy value, whose pairs would drown all others."""
    at_level = splits.level == level
    totals = (splits.left + splits.right)[at_level]
    draws = np.sort(np.repeat(totals, np.minimum(splits.times[at_level], _MOST_ALIKE)))
    if not len(draws):
        return 2  # one pair
    return _HEAVY_FACTOR * draws[int(_HEAVY_QUANTILE * len(draws))]


def _equal_mass_zones(learned: Steps) -> Offsets:
    """The starts of about `_ZONES` ranges that have about equal mass under the histogram."""
    cells = learned.axis.split(learned.starts, _ZONES)
    mass = learned.normalised().on(cells)
    mass_below = np.cumsum(mass) - mass
    zone_of_cell = np.floor(mass_below * _ZONES + 1e-6)  # the small term absorbs rounding at a border
    _, first_cells = np.unique(zone_of_cell, return_index=True)
    return refine(cells[first_cells])


def _clumps(axis: Axis, zones: Offsets, pairs: Floats, pairs_in_one_half: Floats, half_width: int) -> list[Finding]:
    """A finding for the run of zones in which draws clump most clearly, or no finding if they do not clump.

    Both arrays count, by zone, the pairs of draws that share a window. If the column is flat, half of those pairs
    also share a half of it.
    """
    runs = [slice(start, stop) for start in range(len(zones)) for stop in range(start + 1, len(zones) + 1)]
    runs = [run for run in runs if pairs[run].sum()]
    if not runs:
        return []
    excess = 2 * pairs_in_one_half - pairs

    def z_score(run: slice) -> float:
        return excess[run].sum() / math.sqrt(pairs[run].sum())

    best = max(runs, key=z_score)
    total, in_one_half = pairs[best].sum(), pairs_in_one_half[best].sum()
    if in_one_half <= total / 2:
        return []
    first, last = int(zones[best.start]), int(axis.ends(zones)[best.stop - 1])
    return [Clumps(first, last, half_width, in_one_half / total, 0.5, int(total))]


class Window:
    """A close-up of the counts around the offset `centre`, in bars `scale` wide, with a search for a short period.

    It takes two steps, so that its queries can share a pass over the sample with others: have the `queries` answered,
    and then `read` the answers.
    """

    def __init__(self, axis: Axis, centre: int, scale: int) -> None:
        self._axis, self._scale = axis, scale
        bars_in_domain = axis.size // scale
        self._bars = max(min(_BARS, bars_in_domain), 1)
        first_bar = min(centre // scale - _BARS // 2, bars_in_domain - self._bars)
        self._low = max(first_bar, 0) * scale
        edges = (self._low + bar * scale for bar in range(self._bars + 1))
        self._starts = refine(offsets(edge for edge in edges if edge < axis.size))
        self._level = max(scale.bit_length() - _SUBDIVISION_BITS, 0)  # periods are in blocks of 2**level offsets

    def queries(self) -> list[Query]:
        return [IntervalCounts(self._starts), Residues(self._level, _MODULUS)]

    def read(self, answers: Sequence[Any], then: Sequence[Finding]) -> Fault:
        """The fault with this close-up. Its findings are the period, if there is one, and `then` those given."""
        counts, residue_counts = answers
        first_bar = 1 if self._low > 0 else 0  # the cell before it holds all the offsets below the close-up
        bars = counts[first_bar : first_bar + self._bars]
        zoom = Zoom(self._low, self._scale, tuple(int(count) for count in bars))
        folded = self._folded_counts(residue_counts)
        if folded is None:
            return Fault(tuple(then), zoom)
        if bars.mean() < FEWEST_DRAWS_PER_BAR:
            zoom = Zoom(0, 1 << self._level, tuple(int(count) for count in folded), folded=True)
        return Fault((self._comb(folded), *then), zoom)

    def _comb(self, folded: Floats) -> Comb:
        """The finding for the place in the period whose count is furthest from the mean."""
        total, block, blocks = folded.sum(), 1 << self._level, len(folded)
        tooth = int(np.abs(folded - folded.mean()).argmax())
        return Comb(
            low=0,
            high=self._axis.size - 1,
            scale=block,
            observed=folded[tooth] / total,
            expected=1 / blocks,
            draws=int(total),
            period=blocks * block,
            first=tooth * block,
        )

    def _folded_counts(self, residue_counts: Floats) -> Floats | None:
        """The counts added up modulo the shortest period that explains most of their unevenness, by chi-square.

        None if no period is clear.
        """
        total, blocks = residue_counts.sum(), self._axis.size >> self._level
        periods = [period for period in _PERIODS if _FEWEST_CYCLES * period <= blocks]
        if not (total and periods):
            return None
        heaviest = residue_counts.max()
        foldings = [residue_counts.reshape(-1, period).sum(axis=0) for period in periods]
        excesses = [_excess_chi_square(folded, total, heaviest) for folded in foldings]
        best = max(excesses)
        if best <= _WEAKEST_PERIOD * total:
            return None
        candidates = zip(foldings, excesses, strict=True)
        return next(folded for folded, excess in candidates if excess >= _NEARLY_AS_STRONG * best)


def _excess_chi_square(folded: Floats, total: float, heaviest: float) -> float:
    """How far the chi-square of the counts over one period lies above what chance could give.

    The part that the `heaviest` count alone would add is taken off, because one heavy value is uneven modulo anything.
    """
    period = len(folded)
    chi_square = ((folded - total / period) ** 2).sum() * period / total
    without_heaviest = chi_square - heaviest**2 * period / total
    return without_heaviest - period - _PERIOD_SIGMAS * math.sqrt(2 * period) - _PERIOD_MARGIN


def moved_mass(counts: Steps, histogram: Steps, most: int = 5) -> list[Finding]:
    """Up to `most` findings for the ranges whose share of the draws differs most clearly from the histogram's.

    A range is a run of neighbouring cells that all gained or all lost. A single value that moved much is a range of
    its own, and so is the offset that stands for the values outside the domain.
    """
    total, expected_by_cell = counts.mass.sum(), histogram.on(counts.starts)
    if not total:
        return []
    observed_by_cell = counts.mass / total
    change = observed_by_cell - expected_by_cell

    is_single_value = counts.axis.lengths(counts.starts) == 1
    stands_alone = is_single_value & (np.abs(change) > _SINGLE_MOVE * np.abs(change).sum())
    stands_alone[0] |= histogram.axis.first_is_outside
    changes_sign = (change[1:] > 0) != (change[:-1] > 0)
    first_cells = np.flatnonzero(np.r_[True, changes_sign | stands_alone[1:] | stands_alone[:-1]])

    observed = np.add.reduceat(observed_by_cell, first_cells)
    expected = np.add.reduceat(expected_by_cell, first_cells)
    starts = counts.starts[first_cells]
    ends = counts.axis.ends(starts)
    move = np.abs(observed - expected)
    listed = np.flatnonzero(move > _SMALLEST_MOVE * move.max())

    # Ranking by their terms of the relative entropy puts a spike above the wide ranges that only lost what it took.
    one_draw = 1 / total
    ratio = np.maximum(observed, one_draw) / np.maximum(expected, one_draw)
    entropy_terms = observed * np.log(ratio) - observed + expected
    ranked = listed[np.argsort(-entropy_terms[listed], kind="stable")]
    return [
        Mass(int(starts[i]), int(ends[i]), int(ends[i] - starts[i]) + 1, observed[i], expected[i], int(total))
        for i in ranked[:most]
    ]

"""Makes findings from the counts of a sample, once a reject is decided. They describe the fault, and prove nothing."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Counts, Floats, Mask, Offsets
from spark_histtest._stats.sampling.halves import Clumping, Splits
from spark_histtest._stats.sampling.queries import IntervalCounts
from spark_histtest._stats.sampling.sample import Query
from spark_histtest._stats.steps import Axis, Steps, offsets, refine
from spark_histtest._tester.findings.finding import Fault, Finding, Zoom
from spark_histtest._tester.findings.of_ranges import Clumps, Mass, SeveralRanges, Step

_Ask = Callable[[Sequence[Query]], list[Any]]  # answers each of some queries on the sample, in one pass

# All these numbers choose what is worth saying. No error bound rests on them.

# Windows.
_LOPSIDED_SIGMAS = 4  # a window is listed if its halves differ by this many standard deviations
_ZONES = 16  # the ranges of equal mass among which clumping is located
_HEAVY_FACTOR, _HEAVY_QUANTILE = 4, 0.95  # a window is heavy with this many times the draws of that quantile
_MOST_ALIKE = 50  # windows with the same split count at most this often towards the quantile

# The close-up.
_BARS = 96

# Moved mass.
_MOST_MOVES = 5  # ranges that are listed one by one
_SINGLE_MOVE = 0.15  # a single value is listed by itself if it has this share of all gains and losses
_SMALLEST_MOVE = 0.05  # a range is listed if it moved by this share of the largest move
_CLEAR_SIGMAS = 3.5  # a cell joins the ranges that gained, or those that lost, if it differs by this much
_EXAMPLE_VALUES, _EXAMPLE_RANGES = 5, 2  # that a sentence names; a range takes more room


def explain_windows(ask: _Ask, splits: Splits, level: int, learned: Steps, draws: int) -> Fault:
    """The fault that the aligned windows of one level show, whose halves are 2**level offsets wide.

    Its findings are, where there are any: the range in which the `draws` clump, and the most lopsided windows.
    """
    axis, half_width = learned.axis, 1 << level
    examples = [_ExampleWindow(*map(int, row[1:])) for row in splits.examples if row[0] == level]
    steps = [example.as_step(half_width, draws) for example in examples if example.is_lopsided]
    centre = examples[0].middle(half_width) if examples else axis.size // 2
    close_up = CloseUp(axis, centre, half_width)
    zones = _equal_mass_zones(learned)
    clumping = Clumping(level, zones, _heavy_window_limit(splits, level))
    (pairs, pairs_in_one_half), close_up_counts = ask([clumping, close_up.query])
    clumps = _clumps(axis, zones, pairs, pairs_in_one_half, half_width)
    return Fault((*clumps, *steps), close_up.zoom(close_up_counts))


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

    def as_step(self, half_width: int, all_draws: int) -> Step:
        middle, draws = self.middle(half_width), self.left + self.right
        first, last = middle - half_width, middle + half_width - 1
        return Step(first, last, half_width, self.left / draws, 0.5, draws, middle, all_draws=all_draws)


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


class CloseUp:
    """A close-up of the counts around the offset `centre`, in bars `scale` wide.

    It takes two steps, so that it can share a pass over the sample: have the `query` answered, and then call `zoom`.
    """

    def __init__(self, axis: Axis, centre: int, scale: int) -> None:
        self._scale = scale
        bars_in_domain = axis.size // scale
        self._bars = max(min(_BARS, bars_in_domain), 1)
        first_bar = min(centre // scale - _BARS // 2, bars_in_domain - self._bars)
        self._low = max(first_bar, 0) * scale
        edges = (self._low + bar * scale for bar in range(self._bars + 1))
        self.query = IntervalCounts(refine(offsets(edge for edge in edges if edge < axis.size)))

    def zoom(self, counts: Counts) -> Zoom:
        first_bar = 1 if self._low > 0 else 0  # the cell before it holds all the offsets below the close-up
        return Zoom(self._low, self._scale, tuple(counts[first_bar : first_bar + self._bars].tolist()))


def moved_mass(counts: Steps, histogram: Steps) -> list[Finding]:
    """A few findings for the ranges whose share of the draws differs most clearly from the histogram's.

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
        for i in ranked[:_MOST_MOVES]
    ]


def moved_ranges_against(counts: Steps, histogram: Steps) -> list[Finding]:
    """The range that moved most clearly, then all the ranges together, and then the other ones."""
    one_by_one = moved_mass(counts, histogram)
    return [*one_by_one[:1], *_all_moved_mass(counts, histogram), *one_by_one[1:]]


def _all_moved_mass(counts: Steps, histogram: Steps) -> list[Finding]:
    """One finding for all the cells that clearly gained against the histogram, or for all that clearly lost.

    It is about the more striking side, by relative entropy. There is none if that side is a single range.
    """
    total = counts.mass.sum()
    expected = total * histogram.on(counts.starts)
    margin = _CLEAR_SIGMAS * np.sqrt(np.maximum(expected, 1))
    gained, lost = counts.mass > expected + margin, counts.mass < expected - margin
    gained[0] &= not counts.axis.first_is_outside  # that offset has a finding of its own
    lost[0] &= not counts.axis.first_is_outside

    def relative_entropy(cells: Mask) -> float:
        observed_draws, expected_draws = max(counts.mass[cells].sum(), 1), max(expected[cells].sum(), 1)
        return observed_draws * math.log(observed_draws / expected_draws) - observed_draws + expected_draws

    chosen = max(gained, lost, key=relative_entropy)
    first_cells = np.flatnonzero(chosen & ~np.r_[False, chosen[:-1]])
    last_cells = np.flatnonzero(chosen & ~np.r_[chosen[1:], False])
    if len(first_cells) < 2:
        return []
    firsts, lasts = counts.starts[first_cells], counts.axis.ends(counts.starts)[last_cells]
    moves = np.abs(np.add.reduceat((counts.mass - expected) * chosen, first_cells))
    most_examples = _EXAMPLE_VALUES if np.array_equal(firsts, lasts) else _EXAMPLE_RANGES
    examples = np.argsort(-moves, kind="stable")[:most_examples]
    finding = SeveralRanges(
        low=int(firsts[0]),
        high=int(lasts[-1]),
        scale=int((lasts - firsts).min()) + 1,
        observed=counts.mass[chosen].sum() / total,
        expected=expected[chosen].sum() / total,
        draws=int(total),
        ranges=tuple(zip(firsts.tolist(), lasts.tolist(), strict=True)),
        examples=tuple(sorted(examples.tolist())),
    )
    return [finding]

"""Queries that compare the two halves of aligned windows, at every scale, as a Haar wavelet transform does.

Window number w of level l holds the values w * 2^(l+1) to (w + 1) * 2^(l+1) - 1. Where a distribution is flat, each
draw in a window is as likely to fall in its left half as in its right. `Halves` returns how the draws really split, and
the adaptive tester bets on that. `Clumping` helps to describe the fault after a reject.

A window may straddle two ranges of values. So each range passes on the raw counts of its first and last window, its
borders, and those are added up in `finish`.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Counts, Floats, Indices, Numbers, Offsets, ranks_in_groups, sums_by
from spark_histtest._stats.sampling.sample import Query
from spark_histtest._stats.sampling.tally import Tally, run_starts, sum_by_key
from spark_histtest._stats.steps import ONE, Axis, locate

_LEVELS_AT_ONCE = 5  # handled together, on just the few values that have a neighbour so near
_EXAMPLES = 3  # the most lopsided windows that are kept for each level
_COUNT_BITS = np.uint64(32)  # a window's two counts are packed into one integer, to be tallied
_COUNT_MASK = np.uint64(2**32 - 1)


def _window_counts(tally: Tally) -> tuple[Offsets, Counts, Counts]:
    """The number, the left count and the right count of each window of two values that has a draw."""
    window = tally.values >> ONE
    first = run_starts(window)  # the index of each window's first drawn value
    counts = tally.counts[first]
    is_right_half = (tally.values[first] & ONE).view(np.int64)
    right = counts * is_right_half
    left = counts - right
    second = np.flatnonzero(window[1:] == window[:-1]) + 1  # where both of a window's values were drawn
    window_of_second = second - np.arange(1, len(second) + 1)
    right[window_of_second] = tally.counts[second]
    return window[first], left, right


def _rows(*columns: Numbers | int) -> Offsets:
    """A 2-D uint64 array with these columns. A single number is repeated down its column."""
    return np.column_stack([column.astype(np.uint64) for column in np.broadcast_arrays(*columns)])


def _lopsidedness(left: Numbers, right: Numbers) -> Floats:
    """The chi-square statistic of each split against an even one."""
    a, b = left.astype(np.float64), right.astype(np.float64)
    return (a - b) ** 2 / (a + b)


@dataclass(frozen=True, eq=False)
class Splits:
    """How the windows split their draws: `times[i]` windows of `level[i]` had `left[i]` and `right[i]` in their halves.

    Whole windows are listed if they have two draws or more. Their halves are alike, so the smaller count is given as
    `left`. A window that the end of the domain cuts short is listed as it is, even with one draw.
    """

    level: Indices
    left: Counts
    right: Counts
    share: Floats  # the left half's part of the window's width: 1/2, unless the window is cut short
    times: Counts
    examples: Offsets  # rows of (level, number, left, right) for the most lopsided whole windows of each level


class _PartialSplits(NamedTuple):
    """The partial result of `Halves`."""

    inner: Offsets  # rows of (level, smaller count, larger count, times), for windows that lie inside one range
    borders: Offsets  # rows of (level, number, left, right)
    examples: Offsets  # as in `Splits`


@dataclass(frozen=True)
class Halves(Query):
    """The query whose answer is the `Splits` of the windows of every level."""

    axis: Axis

    @property
    def levels(self) -> int:
        """The number of levels. The last has one window, which covers the whole axis."""
        return (self.axis.size - 1).bit_length()

    def local(self, tally: Tally) -> _PartialSplits:
        no_rows = np.empty((0, 4), np.uint64)
        inner, borders, examples = [no_rows], [no_rows], [no_rows]
        levels = self.levels if len(tally.values) else 0
        for first_level in range(0, levels, _LEVELS_AT_ONCE):
            wide_window = tally.values >> np.uint64(_LEVELS_AT_ONCE)
            halves = _without_isolated_draws(tally, wide_window)
            for level in range(first_level, min(first_level + _LEVELS_AT_ONCE, levels)):
                number, left, right = _window_counts(halves)
                halves = Tally(number, left + right)  # these windows are the halves of the next level
                ends = np.unique([0, len(number) - 1])
                borders.append(_rows(level, number[ends], left[ends], right[ends]))
                listed = np.flatnonzero(halves.counts[1:-1] > 1) + 1
                number, left, right = number[listed], left[listed], right[listed]
                inner.append(_tally_of_splits(level, left, right))
                examples += _examples_of_level(level, number, left, right)
            tally = Tally(wide_window, tally.counts).merged()
        return _PartialSplits(np.vstack(inner), np.vstack(borders), np.vstack(examples))

    def merge(self, a: _PartialSplits, b: _PartialSplits) -> _PartialSplits:
        return _PartialSplits(
            sum_by_key(np.vstack([a.inner, b.inner]), keys=3),
            np.vstack([a.borders, b.borders]),
            _most_lopsided(np.vstack([a.examples, b.examples])),
        )

    def finish(self, merged: _PartialSplits) -> Splits:
        borders = sum_by_key(merged.borders, keys=2)
        level, _, left, right = borders.T
        share = np.array([self._left_share(int(row[0]), int(row[1])) for row in borders])
        is_whole = (share == 0.5) & (left + right > 1)
        is_short = (share != 0.5) & (share < 1)

        of_whole_borders = _rows(level, np.minimum(left, right), np.maximum(left, right), 1)[is_whole]
        whole = sum_by_key(np.vstack([merged.inner, of_whole_borders]), keys=3)
        short = _rows(level, left, right, 1)[is_short]
        rows = np.vstack([whole, short]).astype(np.int64)
        return Splits(
            level=rows[:, 0],
            left=rows[:, 1],
            right=rows[:, 2],
            share=np.append(np.full(len(whole), 0.5), share[is_short]),
            times=rows[:, 3],
            examples=_most_lopsided(np.vstack([merged.examples, borders[is_whole]])),
        )

    def _left_share(self, level: int, number: int) -> float:
        """The left half's part of a window's width: 1/2 for a whole window, and 1 if the axis ends in the left half."""
        half = 1 << level
        right_start = (2 * number + 1) * half
        values_before_last = self.axis.size - 1 - right_start  # from there to the last offset of the axis
        if values_before_last < 0:
            return 1.0
        if values_before_last >= half:
            return 0.5
        return half / (half + values_before_last + self.axis.last)


def _without_isolated_draws(tally: Tally, wide_window: Offsets) -> Tally:
    """The tally without the draws that are alone in their wide window, and so in every narrower one.

    The first and the last value stay, because they lie in the borders.
    """
    shares_window = wide_window[1:] == wide_window[:-1]
    is_kept = np.append(shares_window, True) | np.append(True, shares_window) | (tally.counts > 1)
    return Tally(tally.values[is_kept], tally.counts[is_kept])


def _tally_of_splits(level: int, left: Counts, right: Counts) -> Offsets:
    """Rows of (level, smaller count, larger count, times), one for each distinct split among these windows."""
    smaller = np.minimum(left, right).astype(np.uint64)
    larger = np.maximum(left, right).astype(np.uint64)
    keys, times = Tally.of(smaller << _COUNT_BITS | larger)
    return _rows(level, keys >> _COUNT_BITS, keys & _COUNT_MASK, times)


def _examples_of_level(level: int, number: Offsets, left: Counts, right: Counts) -> list[Offsets]:
    """Rows of (level, number, left, right) for the most lopsided of these windows, found without sorting them all."""
    examples = []
    score = _lopsidedness(left, right)
    for _ in range(min(_EXAMPLES, len(score))):
        best = [int(score.argmax())]
        examples.append(_rows(level, number[best], left[best], right[best]))
        score[best] = -1
    return examples


def _most_lopsided(examples: Offsets) -> Offsets:
    """The most lopsided few examples of each level. Of equal ones, the lower window numbers win."""
    level, number, left, right = examples.T
    order = np.lexsort((number, -_lopsidedness(left, right), level))
    return examples[order[ranks_in_groups(level[order]) < _EXAMPLES]]


class _PartialPairs(NamedTuple):
    """The partial result of `Clumping`."""

    inner: Floats  # the answer, for the windows that lie inside one range
    borders: Offsets  # rows of (number, left, right)


@dataclass(frozen=True, eq=False)
class Clumping(Query):
    """Counts the pairs of draws that share a window of one level, and those of them that also share its half.

    The answer has these two counts as its rows, and a column for each cell of the partition `zones`. In a flat zone,
    half of the pairs share a half. Windows with more than `most_draws` are left out, so that a few heavy values do not
    drown the rest.
    """

    level: int
    zones: Offsets
    most_draws: float

    def local(self, tally: Tally) -> _PartialPairs:
        if not len(tally.values):
            return _PartialPairs(np.zeros((2, len(self.zones))), np.empty((0, 3), np.uint64))
        number, left, right = _window_counts(tally.shifted(self.level))
        ends = np.unique([0, len(number) - 1])
        inner = np.flatnonzero((left + right)[1:-1] > 1) + 1
        return _PartialPairs(
            self._pairs(number[inner], left[inner], right[inner]), _rows(number[ends], left[ends], right[ends])
        )

    def merge(self, a: _PartialPairs, b: _PartialPairs) -> _PartialPairs:
        return _PartialPairs(a.inner + b.inner, np.vstack([a.borders, b.borders]))

    def finish(self, merged: _PartialPairs) -> Floats:
        number, left, right = sum_by_key(merged.borders, keys=1).T
        return merged.inner + self._pairs(number, left, right)

    def _pairs(self, number: Offsets, left: Numbers, right: Numbers) -> Floats:
        """The answer for these windows alone."""
        window_start = number << np.uint64(self.level) << ONE
        zone = locate(self.zones, window_start)
        left, right = left.astype(float), right.astype(float)
        is_counted = left + right <= self.most_draws
        in_one_half = (left * (left - 1) + right * (right - 1)) / 2
        in_one_window = in_one_half + left * right
        return np.array([sums_by(zone, pairs * is_counted, len(self.zones)) for pairs in (in_one_window, in_one_half)])

"""The kernels that compare the two halves of aligned windows, at every scale.

The window number w of level l holds the values w * 2^(l+1) to (w + 1) * 2^(l+1) - 1.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_histtest._stats.arrays import Counts, Floats, Indices, Numbers, Offsets, sums_by
from spark_histtest._stats.sampling.sample import Query
from spark_histtest._stats.sampling.tally import Tally, collapse, heads
from spark_histtest._stats.steps import ONE, Axis, locate

_JUMP = 5  # levels handled together, on the few values that have a neighbour so near
_EXAMPLES = 3


def windows(tally: Tally) -> tuple[Offsets, Counts, Counts]:
    """Number, left count and right count of each occupied window of two values."""
    parent = tally.values >> ONE
    first = heads(parent)
    second = np.flatnonzero(parent[1:] == parent[:-1]) + 1
    counts = tally.counts[first]
    right = counts * (tally.values[first] & ONE).view(np.int64)
    left = counts - right
    right[second - np.arange(1, len(second) + 1)] = tally.counts[second]
    return parent[first], left, right


def _rows(*columns: Numbers | int) -> Offsets:
    return np.column_stack([column.astype(np.uint64) for column in np.broadcast_arrays(*columns)])


def _lopsided(left: Numbers, right: Numbers) -> Floats:
    a, b = left.astype(np.float64), right.astype(np.float64)
    return (a - b) ** 2 / (a + b)


@dataclass(frozen=True, eq=False)
class Splits:
    """Windows with two draws or more: `times` of them at `level` split their draws `left` to `right`.

    `share` is the left half's part of the window's width: 1/2, but for a window that the domain cuts short,
    which is listed even with one draw.
    `examples` lists level, number, left and right for the most lopsided whole windows of each level.
    """

    level: Indices
    left: Counts
    right: Counts
    share: Floats
    times: Counts
    examples: Offsets


@dataclass(frozen=True)
class Halves(Query):
    axis: Axis

    @property
    def levels(self) -> int:
        return (self.axis.size - 1).bit_length()

    def local(self, tally: Tally) -> tuple[Offsets, Offsets, Offsets]:
        """Shapes of the inner windows; the outermost windows, which other ranges may share; examples."""
        shapes, borders, examples = ([np.empty((0, 4), np.uint64)] for _ in range(3))
        for base in range(0, self.levels if len(tally.values) else 0, _JUMP):
            wide = tally.values >> np.uint64(_JUMP)
            near = wide[1:] == wide[:-1]
            matters = np.append(near, True) | np.append(True, near) | (tally.counts > 1)
            part = Tally(tally.values[matters], tally.counts[matters])
            for level in range(base, min(base + _JUMP, self.levels)):
                number, left, right = windows(part)
                part = Tally(number, left + right)
                ends = np.unique([0, len(number) - 1])
                borders.append(_rows(level, number[ends], left[ends], right[ends]))
                inner = np.flatnonzero(part.counts[1:-1] > 1) + 1
                number, left, right = number[inner], left[inner], right[inner]
                low, high = np.minimum(left, right).astype(np.uint64), np.maximum(left, right).astype(np.uint64)
                keys, times = Tally.of(low << np.uint64(32) | high)
                shapes.append(_rows(level, keys >> np.uint64(32), keys & np.uint64(2**32 - 1), times))
                score = _lopsided(left, right)
                for _ in range(min(_EXAMPLES, len(score))):
                    best = [int(score.argmax())]
                    examples.append(_rows(level, number[best], left[best], right[best]))
                    score[best] = -1
            tally = Tally(wide, tally.counts).merged()
        return np.vstack(shapes), np.vstack(borders), np.vstack(examples)

    def merge(
        self, a: tuple[Offsets, Offsets, Offsets], b: tuple[Offsets, Offsets, Offsets]
    ) -> tuple[Offsets, Offsets, Offsets]:
        return collapse(np.vstack([a[0], b[0]]), keys=3), np.vstack([a[1], b[1]]), _best(np.vstack([a[2], b[2]]))

    def finish(self, merged: tuple[Offsets, Offsets, Offsets]) -> Splits:
        borders = collapse(merged[1], keys=2)
        share = np.array([self._share(int(level), int(number)) for level, number, _, _ in borders])
        whole, short = borders[(share == 0.5) & (borders[:, 2] + borders[:, 3] > 1)], (share != 0.5) & (share < 1)
        shapes = _rows(whole[:, 0], whole[:, 2:].min(axis=1), whole[:, 2:].max(axis=1), 1)
        shapes = collapse(np.vstack([merged[0], shapes]), keys=3)
        rows = np.vstack([shapes, _rows(*borders[short][:, [0, 2, 3]].T, 1)]).astype(np.int64)
        shares = np.append(np.full(len(shapes), 0.5), share[short])
        return Splits(rows[:, 0], rows[:, 1], rows[:, 2], shares, rows[:, 3], _best(np.vstack([merged[2], whole])))

    def _share(self, level: int, number: int) -> float:
        half = 1 << level
        beyond = self.axis.size - 1 - (2 * number + 1) * half  # whole values in the right half
        if beyond < 0:
            return 1.0
        return 0.5 if beyond >= half else half / (half + beyond + self.axis.last)


def _best(examples: Offsets) -> Offsets:
    examples = examples[np.lexsort((examples[:, 1], -_lopsided(examples[:, 2], examples[:, 3]), examples[:, 0]))]
    return examples[np.arange(len(examples)) - np.searchsorted(examples[:, 0], examples[:, 0]) < _EXAMPLES]


@dataclass(frozen=True, eq=False)
class Clumping(Query):
    """Per zone, at one level: the pairs of draws that share a window, and those that share its half.

    Windows with more than `crowd` draws are left out, so that a few heavy values do not drown the rest.
    """

    level: int
    zones: Offsets
    crowd: float

    def local(self, tally: Tally) -> tuple[Floats, Offsets]:
        if not len(tally.values):
            return np.zeros((2, len(self.zones))), np.empty((0, 3), np.uint64)
        number, left, right = windows(tally.shifted(self.level))
        ends = np.unique([0, len(number) - 1])
        inner = np.flatnonzero((left + right)[1:-1] > 1) + 1
        return self._pairs(number[inner], left[inner], right[inner]), _rows(number[ends], left[ends], right[ends])

    def merge(self, a: tuple[Floats, Offsets], b: tuple[Floats, Offsets]) -> tuple[Floats, Offsets]:
        return a[0] + b[0], np.vstack([a[1], b[1]])

    def finish(self, merged: tuple[Floats, Offsets]) -> Floats:
        return merged[0] + self._pairs(*collapse(merged[1], keys=1).T)

    def _pairs(self, number: Offsets, left: Numbers, right: Numbers) -> Floats:
        zone = locate(self.zones, number << np.uint64(self.level) << ONE)
        left, right = left.astype(float), right.astype(float)
        kept = left + right <= self.crowd
        same = (left * (left - 1) + right * (right - 1)) / 2
        return np.array([sums_by(zone, pairs * kept, len(self.zones)) for pairs in (same + left * right, same)])


@dataclass(frozen=True)
class Residues(Query):
    """The number of draws in each residue class of the blocks of 2**level values."""

    level: int
    modulus: int

    def local(self, tally: Tally) -> Floats:
        residue = (tally.values >> np.uint64(self.level)) % np.uint64(self.modulus)
        return sums_by(residue.view(np.int64), tally.counts, self.modulus)

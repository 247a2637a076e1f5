"""Partitions of a column's values, chosen from the learning folds. Two more cells hold stray and missing rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spark_histtest._drift.summaries.sketch import Sketch, Weighted
from spark_histtest._stats.arrays import Floats, Mask, Values

WITH_VALUE = slice(-2)  # of a partition's cells: all but those two


@dataclass(frozen=True, eq=False)
class Ranges:
    """Cut below each point, and above those that stand `alone`."""

    points: Values
    alone: Mask

    @classmethod
    def of(cls, old: Sketch, new: Sketch, count: int) -> Ranges:
        """About equal shares of either sample. A value that is heavy in one is a cell of its own."""
        sides = [side.points for side in (old, new) if side.points.total]
        if not sides:
            return cls(np.empty(0), np.empty(0, bool))
        heavy = np.concatenate([side.values[side.counts >= max(side.total / count, 2)] for side in sides])
        # Both samples weigh the same, whatever their sizes.
        mixed = Weighted.pooled(
            [Weighted(a.values, a.counts * b.total) for a, b in zip(sides, sides[::-1], strict=True)]
        )
        points = np.unique(np.concatenate([mixed.quantiles(count), heavy]))
        return cls(points, np.isin(points, heavy))

    def shares(self, sketch: Sketch) -> Floats:
        every = sketch.points
        edges = np.column_stack([every.below(self.points), every.below(self.points, "right")]).ravel()[self._is_edge]
        return np.append(np.diff(edges, prepend=0, append=every.total), [sketch.stray, sketch.missing]) / sketch.rows

    def error(self, sketch: Sketch, chosen: Mask | None = None) -> float:
        """How far the sketch can be off: on the chosen cells together, or in the distance over all."""
        edges = self._is_edge.sum() if chosen is None else np.count_nonzero(np.diff(chosen[WITH_VALUE]))
        return sketch.share(edges * sketch.slack)

    @property
    def edges(self) -> list[tuple[int, bool]]:
        """Between each two cells: the number of a point, and whether the edge is just above it."""
        return [(int(at) // 2, bool(at % 2)) for at in np.flatnonzero(self._is_edge)]

    @property
    def _is_edge(self) -> Mask:
        return np.column_stack([np.ones_like(self.alone), self.alone]).ravel()


@dataclass(frozen=True, eq=False)
class CommonLabels:
    """A cell for each of the `points`, and one for all the other labels."""

    points: Values

    @classmethod
    def of(cls, old: Sketch, new: Sketch, count: int) -> CommonLabels:
        """The labels that are most frequent in either sample."""
        seen = np.unique(np.concatenate([side.exact.values.astype(object) for side in (old, new)]))
        counts = [side.exact.at(seen) for side in (old, new)]
        share = np.maximum(counts[0] / old.rows, counts[1] / new.rows) * (counts[0] + counts[1] > 1)
        top = np.argsort(-share, kind="stable")[:count]
        return cls(seen[np.sort(top[share[top] > 0])])

    def shares(self, sketch: Sketch) -> Floats:
        counts = sketch.exact.at(self.points)
        return np.append(counts, [max(sketch.present - counts.sum(), 0), sketch.stray, sketch.missing]) / sketch.rows

    def error(self, sketch: Sketch, chosen: Mask | None = None) -> float:
        """A label that a sample dropped has its rows among the others."""
        others = len(self.points)
        unsure = np.ones(others, bool) if chosen is None else chosen[:others] != chosen[others]
        return sketch.share(min(sketch.unsure(self.points)[unsure].sum(), sketch.unlisted))


Partition = Ranges | CommonLabels

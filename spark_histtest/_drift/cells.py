"""Partitions of a column's values into cells: `OrderedCells` for ordered values, and `CommonLabels` for text.

The bounds choose a partition on the learning folds, and the scores and descriptions on the whole samples. Every
partition ends with two more cells, for the stray rows and for the missing rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spark_histtest._profile.summaries.sketch import Sketch, WeightedValues
from spark_histtest._stats.arrays import Floats, Mask, Values

WITH_VALUE = slice(-2)  # selects all cells but those of the stray and the missing rows
# Tuned with `python -m benchmarks.accuracy drift truths`. The bounds hold for any cells.
FEWEST_CELLS, MOST_CELLS = 8, 256


def cell_count(ideal: float) -> int:
    """The ideal number of cells for a bound, kept between `FEWEST_CELLS` and `MOST_CELLS`."""
    return int(min(max(ideal, FEWEST_CELLS), MOST_CELLS))


class Edge(NamedTuple):
    """The boundary between two neighbouring ranges."""

    point: int  # an index into `OrderedCells.points`
    is_above: bool  # whether the edge lies just above that point, and not just below it


@dataclass(frozen=True, eq=False)
class OrderedCells:
    """Ranges of ordered values. There is an edge just below each point, and another just above each heavy one."""

    points: Values
    is_heavy: Mask  # for each point, whether it has so many rows that it is a cell of its own

    @classmethod
    def of(cls, old: Sketch, new: Sketch, count: int) -> OrderedCells:
        """About `count` ranges, cut at the quantiles of both samples. A value that is heavy in either stands alone."""
        samples = [sketch.points for sketch in (old, new) if sketch.points.total]
        if not samples:
            return cls(np.empty(0), np.empty(0, bool))
        heavy = np.concatenate([sample.values[sample.counts >= max(sample.total / count, 2)] for sample in samples])
        # Each sample is scaled by the other's size, so that both weigh the same.
        scaled = [
            WeightedValues(sample.values, sample.counts * other.total)
            for sample, other in zip(samples, reversed(samples), strict=True)
        ]
        points = np.unique(np.concatenate([WeightedValues.pooled(scaled).quantiles(count), heavy]))
        return cls(points, np.isin(points, heavy))

    def shares(self, sketch: Sketch) -> Floats:
        """The sample's share of rows in each cell."""
        sample = sketch.points
        below_and_up_to = np.column_stack([sample.below(self.points), sample.below(self.points, "right")]).ravel()
        rows_below_edges = below_and_up_to[self._is_edge]
        rows_in_ranges = np.diff(rows_below_edges, prepend=0, append=sample.total)
        return np.append(rows_in_ranges, [sketch.stray, sketch.missing]) / sketch.rows

    def error(self, sketch: Sketch, chosen: Mask | None = None) -> float:
        """How far the sketch can be off in its share of the `chosen` cells, or else in a distance over all cells.

        Each edge that matters adds the sketch's slack.
        """
        edges = self._is_edge.sum() if chosen is None else np.count_nonzero(np.diff(chosen[WITH_VALUE]))
        return sketch.share(edges * sketch.slack)

    @property
    def edges(self) -> list[Edge]:
        """The boundaries between the ranges, in order."""
        return [Edge(int(at) // 2, bool(at % 2)) for at in np.flatnonzero(self._is_edge)]

    @property
    def _is_edge(self) -> Mask:
        """Two flags for each point in turn: whether there is an edge below it, and whether there is one above it."""
        return np.column_stack([np.ones_like(self.is_heavy), self.is_heavy]).ravel()


@dataclass(frozen=True, eq=False)
class CommonLabels:
    """A cell for each of the labels in `points`, and one for all the other labels."""

    points: Values

    @classmethod
    def of(cls, old: Sketch, new: Sketch, count: int) -> CommonLabels:
        """The `count` labels with the largest share of either sample, leaving out any that occurs only once."""
        labels = np.unique(np.concatenate([sketch.exact.values.astype(object) for sketch in (old, new)]))
        old_counts, new_counts = old.exact.at(labels), new.exact.at(labels)
        recurs = old_counts + new_counts > 1
        shares = np.maximum(old_counts / old.rows, new_counts / new.rows) * recurs
        top = np.argsort(-shares, kind="stable")[:count]
        top = top[shares[top] > 0]
        return cls(labels[np.sort(top)])

    def shares(self, sketch: Sketch) -> Floats:
        """The sample's share of rows in each cell."""
        counts = sketch.exact.at(self.points)
        other_labels = max(sketch.present - counts.sum(), 0)
        return np.append(counts, [other_labels, sketch.stray, sketch.missing]) / sketch.rows

    def error(self, sketch: Sketch, chosen: Mask | None = None) -> float:
        """How far the sketch can be off in its share of the `chosen` cells, or else in a distance over all cells.

        The rows of a label that the sketch dropped are counted in the cell of the other labels. That is an error only
        if just one of those two cells is chosen.
        """
        others_cell = len(self.points)
        matters = np.ones(others_cell, bool) if chosen is None else chosen[:others_cell] != chosen[others_cell]
        return sketch.share(min(sketch.unsure(self.points)[matters].sum(), sketch.unlisted))


Partition = OrderedCells | CommonLabels

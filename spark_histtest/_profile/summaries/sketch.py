"""A sample of one column in a bounded size, with known errors.

A sketch is a frequency table that may be thinned for storage, and then knows how far its counts can be off. Sketches of
several samples are pooled by adding them up.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from spark_histtest._stats.arrays import Floats, Values
from spark_histtest._stats.margins import Share, Size


@dataclass(frozen=True, eq=False)
class WeightedValues:
    """Distinct values in order, each with a number of rows. In a mixture, those numbers need not be whole."""

    values: Values
    counts: Values

    @classmethod
    def of(cls, values: Values, counts: Values) -> WeightedValues:
        """Sorts the values, and adds up the counts of equal ones."""
        if np.all(values[1:] > values[:-1]):
            return cls(values, counts)
        distinct, place = np.unique(values, return_inverse=True)
        return cls(distinct, np.bincount(place, counts, len(distinct)).astype(counts.dtype))

    @classmethod
    def pooled(cls, parts: Sequence[WeightedValues]) -> WeightedValues:
        """The sum of several frequency tables."""
        filled = [part for part in parts if len(part.values)] or parts[:1]
        if len(filled) == 1:
            return filled[0]
        values = np.concatenate([part.values for part in filled])
        counts = np.concatenate([part.counts for part in filled])
        return cls.of(values, counts)

    @property
    def total(self) -> float:
        return self.counts.sum().item()

    def subset(self, which: Values | slice) -> WeightedValues:
        return WeightedValues(self.values[which], self.counts[which])

    def below(self, points: Values, side: Literal["left", "right"] = "left") -> Values:
        """The number of rows below each point. With `side="right"`, those at the point are included."""
        if not len(self.values):
            return np.zeros(len(points), np.int64)
        cumulative = np.append(0, np.cumsum(self.counts))
        return cumulative[np.searchsorted(self.values, points, side)]

    def at(self, points: Values) -> Values:
        """The number of rows at each point, which is 0 for a value that is not listed."""
        if not len(self.values):
            return np.zeros(len(points), np.int64)
        place = np.minimum(np.searchsorted(self.values, points), len(self.values) - 1)
        return np.where(self.values[place] == points, self.counts[place], 0)

    def quantiles(self, parts: int) -> Values:
        """The values that cut the rows into `parts` parts of about equal size, each value only once."""
        if not self.total:
            return self.values
        ranks = np.arange(1, parts) * self.total / parts
        return np.unique(self.values[np.searchsorted(np.cumsum(self.counts), ranks, "right")])

    def at_ranks(self, parts: int) -> Values:
        """The quantiles at the levels 0, 1 / parts, ..., 1, from the least value to the greatest."""
        return self._values_reaching(np.arange(parts + 1) * self.total / parts)

    def at_shares(self, shares: Floats) -> Values:
        """The quantiles at these levels."""
        return self._values_reaching(shares * self.total)

    def _values_reaching(self, ranks: Floats) -> Values:
        """For each rank, the first value at which the cumulative count reaches it."""
        return self.values[np.minimum(np.searchsorted(np.cumsum(self.counts), ranks), len(self.values) - 1)]

    def commonest(self, most: int) -> WeightedValues:
        """The `most` values with the largest counts, still in the order of the values."""
        return self.subset(np.sort(np.argsort(-self.counts, kind="stable")[:most]))


@dataclass(frozen=True, eq=False)
class Sketch:
    """A sample of one column, in which the frequent values are counted exactly.

    A fresh sample lists all its values in `exact`, and has no error. When it is thinned for storage, rare ordered
    values are replaced by evenly spaced `marks`, as in a quantile sketch. Of rare labels only the total remains.
    """

    rows: float  # including the missing and the stray ones
    missing: float
    stray: float  # rows whose text is not of the column's type
    exact: WeightedValues
    marks: WeightedValues  # each stands for the neighbouring rows that `exact` leaves out
    slack: float = 0  # the rank error: by how many rows a count below any point can be off
    tie: float = 0  # the most rows that a value can have if it is not in `exact`
    rounded: bool = False  # whether neighbouring values were merged after thinning, so that `tie` no longer holds
    parts: tuple[Sketch, ...] = ()  # the sketches that were pooled into this one
    is_weighted: bool = False  # whether it is a weighted mixture of several samples

    @classmethod
    def of(cls, counted: WeightedValues, missing: float, stray: float = 0) -> Sketch:
        """The sketch that lists every value of a sample."""
        no_marks = counted.subset(slice(0))
        return cls(counted.total + missing + stray, missing, stray, counted, no_marks)

    @classmethod
    def pooled(cls, parts: Sequence[Sketch]) -> Sketch:
        """The sketch of all the parts' rows together. Their errors add up too."""
        if len(parts) == 1:
            return parts[0]
        return cls(
            rows=sum(part.rows for part in parts),
            missing=sum(part.missing for part in parts),
            stray=sum(part.stray for part in parts),
            exact=WeightedValues.pooled([part.exact for part in parts]),
            marks=WeightedValues.pooled([part.marks for part in parts]),
            slack=sum(part.slack for part in parts),
            tie=sum(part.tie for part in parts),
            parts=tuple(parts),
        )

    @property
    def present(self) -> float:
        """The number of rows that have a value of the column's type."""
        return max(self.rows - self.missing - self.stray, 0)

    @property
    def unlisted(self) -> float:
        """The number of rows that have a value, but are not counted in `exact`."""
        return max(self.present - self.exact.total, 0)

    @functools.cached_property
    def points(self) -> WeightedValues:
        """The exact values and the marks together: the sketch's approximation of the sample's distribution."""
        return WeightedValues.pooled([self.exact, self.marks])

    def share(self, rows: float) -> float:
        """A number of rows as a share of all the sample's rows."""
        return float(rows / self.rows) if self.rows else 0.0

    @property
    def size(self) -> Size:
        return Size(self.rows, self.is_weighted)

    @property
    def commonest_share(self) -> Share:
        """A lower bound on the share of the commonest value. Missing rows are one value, and so are stray ones."""
        most_rows = max(self.exact.counts.max(initial=0), self.missing, self.stray)
        return Share(self.share(most_rows), self.size)

    def unsure(self, points: Values) -> Floats:
        """For each value, the most rows that it can have beyond those that `exact` lists."""
        if self.parts:
            return np.sum([part.unsure(points) for part in self.parts], axis=0)
        if self.rounded:
            return self.marks.at(points) + 2.0 * self.slack  # the rank can be off on either side of the value
        return np.where(self.exact.at(points) > 0, 0.0, self.tie)

    def scaled(self, factor: float) -> Sketch:
        """The sketch in which each row has the weight `factor`."""
        if factor == 1:
            return self
        if self.parts:
            return Sketch.pooled([part.scaled(factor) for part in self.parts])
        return Sketch(
            rows=factor * self.rows,
            missing=factor * self.missing,
            stray=factor * self.stray,
            exact=WeightedValues(self.exact.values, factor * self.exact.counts),
            marks=WeightedValues(self.marks.values, factor * self.marks.counts),
            slack=factor * self.slack,
            tie=factor * self.tie,
            rounded=self.rounded,
        )

    def converted(self, convert: Callable[[Values], Values], rounds: bool) -> Sketch:
        """The sketch after a conversion of its values that keeps their order. One that `rounds` may merge values."""
        exact, marks = (WeightedValues.of(convert(part.values), part.counts) for part in (self.exact, self.marks))
        return replace(self, exact=exact, marks=marks, rounded=rounds or self.rounded)

    def thinned(self, most: int) -> Sketch:
        """A sketch of ordered values with at most about `most` points.

        Values with at least 1 / `most` of the rows stay exact. The other rows are cut, in order, into blocks of that
        size, and each block is replaced by a mark at its median.
        """
        values, counts = self.exact.values, self.exact.counts
        if len(values) <= most:
            return self
        block_rows = -(-int(self.exact.total) // most)  # rounded up
        is_frequent = counts >= block_rows
        rare = self.exact.subset(~is_frequent)
        cumulative = np.cumsum(rare.counts)
        block_starts = np.arange(0, cumulative[-1] if len(cumulative) else 0, block_rows)
        block_sizes = np.minimum(block_rows, cumulative[-1:] - block_starts)
        medians = rare.values[np.searchsorted(cumulative, block_starts + block_sizes // 2, "right")]
        return replace(
            self,
            exact=self.exact.subset(is_frequent),
            marks=WeightedValues.of(medians, block_sizes),
            slack=block_rows // 2,
            tie=int(rare.counts.max(initial=0)),
        )

    def most_frequent(self, most: int) -> Sketch:
        """A sketch of labels that lists only the `most` commonest. Labels have no order, so there are no marks."""
        dropped_counts = np.sort(self.exact.counts)[::-1][most:]
        return replace(self, exact=self.exact.commonest(most), tie=max(self.tie, int(dropped_counts.max(initial=0))))


@dataclass(frozen=True, eq=False)
class SketchFolds:
    """A sample in two parts, and as a whole. A set of values that is chosen on one fold is measured on the other."""

    learning: Sketch
    testing: Sketch
    whole: Sketch

    @classmethod
    def of(cls, learning: Sketch, testing: Sketch) -> SketchFolds:
        return cls(learning, testing, Sketch.pooled([learning, testing]))

    @classmethod
    def mixed(cls, parts: Sequence[SketchFolds], weights: Floats, design_effect: float = 1.0) -> SketchFolds:
        """The mixture of several samples with these weights, in which `design_effect` rows count as one.

        Each part has the same weight in both folds and in the whole, however its own rows were divided.
        """

        def mixture(sketches: Sequence[Sketch]) -> Sketch:
            # A part of one row has an empty fold. That fold counts as one row of unknown value.
            sketches = [sketch if sketch.rows else replace(sketch, rows=1) for sketch in sketches]
            factors = row_weights([sketch.rows for sketch in sketches], weights) / design_effect
            scaled = [sketch.scaled(factor) for sketch, factor in zip(sketches, factors.tolist(), strict=True)]
            return replace(Sketch.pooled(scaled), is_weighted=True) if len(scaled) > 1 else scaled[0]

        return cls(
            learning=mixture([part.learning for part in parts]),
            testing=mixture([part.testing for part in parts]),
            whole=mixture([part.whole for part in parts]),
        )

    def each(self, change: Callable[[Sketch], Sketch]) -> SketchFolds:
        """Applies `change` to both folds, and pools the results into a new whole."""
        return SketchFolds.of(change(self.learning), change(self.testing))


def row_weights(rows: Sequence[float], weights: Floats) -> Floats:
    """The weight of one row of each sample, such that the samples have the given `weights` in their mixture.

    No row weighs more than 1. So a sum over the mixture deviates no further than one over as many whole rows, and every
    bound of Hoeffding's or McDiarmid's holds with the mixture's number of rows.
    """
    per_row = weights / np.asarray(rows)
    return per_row / per_row.max()

"""A sample of one column in a bounded size, with known errors. Sketches of several samples pool by adding up."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from spark_histtest._types.arrays import Counts, Values


@dataclass(frozen=True, eq=False)
class Weighted:
    """Distinct values in order, each with a number of rows."""

    values: Values
    counts: Counts

    @classmethod
    def of(cls, values: Values, counts: Counts) -> Weighted:
        """From values in any order, that may repeat."""
        distinct, place = np.unique(values, return_inverse=True)
        return cls(distinct, np.bincount(place, counts, len(distinct)).astype(np.int64))

    @classmethod
    def pooled(cls, parts: Sequence[Weighted]) -> Weighted:
        filled = [part for part in parts if len(part.values)] or parts[:1]
        if len(filled) == 1:
            return filled[0]
        return cls.of(
            np.concatenate([part.values for part in filled]), np.concatenate([part.counts for part in filled])
        )

    @property
    def total(self) -> int:
        return int(self.counts.sum())

    def below(self, points: Values, side: Literal["left", "right"] = "left") -> Counts:
        """The rows below each point; on the `right`, up to and including it."""
        if not len(self.values):
            return np.zeros(len(points), np.int64)
        return np.append(0, np.cumsum(self.counts))[np.searchsorted(self.values, points, side)]

    def at(self, points: Values) -> Counts:
        return self.below(points, "right") - self.below(points)

    def quantiles(self, parts: int) -> Values:
        """The distinct cuts between parts of about equal size."""
        ranks = np.arange(1, parts) * self.total / parts
        return np.unique(
            self.values[np.searchsorted(np.cumsum(self.counts), ranks, "right")] if self.total else self.values
        )


@dataclass(frozen=True, eq=False)
class Sketch:
    """Frequent values are counted exactly. Of the others, ordered ones leave marks, and labels only their number."""

    rows: int
    missing: int
    exact: Weighted
    marks: Weighted  # each stands for the neighbouring rows that `exact` leaves out
    slack: int = 0  # by how many rows a count below any point can be off
    tie: int = 0  # the most rows that one value can have that is not in `exact`
    parts: tuple[Sketch, ...] = ()  # that were pooled

    @classmethod
    def of(cls, counted: Weighted, missing: int) -> Sketch:
        return cls(counted.total + missing, missing, counted, Weighted(counted.values[:0], counted.counts[:0]))

    @classmethod
    def pooled(cls, parts: Sequence[Sketch]) -> Sketch:
        exact, marks = Weighted.pooled([part.exact for part in parts]), Weighted.pooled([part.marks for part in parts])
        rows, missing, slack, tie = (
            sum(getattr(part, name) for part in parts) for name in ("rows", "missing", "slack", "tie")
        )
        return cls(rows, missing, exact, marks, slack, tie, tuple(parts))

    @property
    def points(self) -> Weighted:
        return Weighted.pooled([self.exact, self.marks])

    def unsure(self, points: Values) -> Counts:
        """How many rows each value can have beyond `exact.at`."""
        if self.parts:
            return np.sum([part.unsure(points) for part in self.parts], axis=0, dtype=np.int64)
        return np.where(self.exact.at(points) > 0, 0, self.tie)

    def converted(self, convert: Callable[[Values], Values]) -> Sketch:
        """By a function that keeps the order."""
        exact, marks = (Weighted.of(convert(part.values), part.counts) for part in (self.exact, self.marks))
        return replace(self, exact=exact, marks=marks, parts=tuple(part.converted(convert) for part in self.parts))

    def thinned(self, most: int) -> Sketch:
        """At most about `most` points: every so-manyth of the ordered values, and those more frequent than that."""
        values, counts = self.exact.values, self.exact.counts
        if len(values) <= most:
            return self
        step = -(-self.exact.total // most)
        frequent = counts >= step
        rest = np.cumsum(counts[~frequent])
        firsts = np.arange(0, rest[-1] if len(rest) else 0, step)
        sizes = np.minimum(step, rest[-1:] - firsts)
        marks = Weighted.of(values[~frequent][np.searchsorted(rest, firsts + sizes // 2, "right")], sizes)
        tie = int(counts[~frequent].max(initial=0))
        return replace(self, exact=Weighted(values[frequent], counts[frequent]), marks=marks, slack=step // 2, tie=tie)

    def most_frequent(self, most: int) -> Sketch:
        """For labels, which have no order."""
        order = np.argsort(-self.exact.counts, kind="stable")
        kept, tie = np.sort(order[:most]), int(self.exact.counts[order[most:]].max(initial=0))
        return replace(self, exact=Weighted(self.exact.values[kept], self.exact.counts[kept]), tie=self.tie + tie)


@dataclass(frozen=True, eq=False)
class Summary:
    """A column's sample in two folds. Cells are chosen on the first and counted on the second."""

    learning: Sketch
    testing: Sketch
    ordered: bool
    ends: Values  # the least and the greatest ordered value, if there are any
    singletons: int  # labels that occur once in the sample
    samples: int = 1  # that were pooled

    @classmethod
    def pooled(cls, parts: Sequence[Summary]) -> Summary:
        learning, testing = (
            Sketch.pooled([each.learning for each in parts]),
            Sketch.pooled([each.testing for each in parts]),
        )
        filled = [each for each in parts if each.values] or parts[:1]
        ends = np.sort(np.concatenate([each.ends for each in filled]))
        singletons = sum(each.singletons for each in parts)
        return cls(learning, testing, filled[0].ordered, ends[[0, -1]] if len(ends) else ends, singletons, len(parts))

    @functools.cached_property
    def whole(self) -> Sketch:
        return Sketch.pooled([self.learning, self.testing])

    @property
    def values(self) -> int:
        """The rows that have one."""
        return sum(fold.rows - fold.missing for fold in (self.learning, self.testing))

    def converted(self, convert: Callable[[Values], Values]) -> Summary:
        learning, testing = self.learning.converted(convert), self.testing.converted(convert)
        return replace(self, learning=learning, testing=testing, ends=convert(self.ends))

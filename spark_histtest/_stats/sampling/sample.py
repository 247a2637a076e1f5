"""The interface between the testers and a sample, which may be in this process or on Spark's executors.

A tester never gets the draws themselves. It reserves batches with `Sample.draw`, groups them into folds, and calls
`Sample.ask` with a `Query` to get a statistic of a fold.

The sample of a sampler function keeps its draws in this process, as sorted arrays. It answers a query one range of
values at a time, just as Spark's executors would.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import Axis, offsets, refine

Fold = tuple[int, ...]  # the numbers of some batches, whose draws are taken together

_SAFETY_SIGMAS = 5  # between a Poisson mean and the draws that are there: running out is then very rare
_ROUNDING = 1e-9  # relative: means that add up to just the capacity must not fail by floating-point error

_CHUNK = 1 << 21  # draws handled at once, so that temporary arrays stay small


class Query(ABC):
    """A statistic of a fold, in map-reduce form: it is computed on disjoint ranges of values, and the parts merged."""

    @abstractmethod
    def local(self, tally: Tally) -> Any:
        """The partial result for the draws in one range of values."""

    def merge(self, a: Any, b: Any) -> Any:
        """Two partial results as one. They may come in any order."""
        return a + b

    def finish(self, merged: Any) -> Any:
        """The statistic itself, from the merged result of all the ranges."""
        return merged


Question = tuple[Query, Fold]


class OutOfDraws(Exception):
    """A batch needs more draws than the sample has left. Of a sample's methods, only `draw` raises it."""


def poisson_room(draws: float) -> float:
    """The largest mean whose Poisson count stays safely below `draws`: the m with m + 5 sqrt(m) = draws."""
    half = _SAFETY_SIGMAS / 2
    return (math.sqrt(draws + half**2) - half) ** 2


class Sample(ABC):
    """A supply of independent batches. Each is a Poisson number of independent draws from the target."""

    def __init__(self, axis: Axis, capacity: float) -> None:
        self.axis = axis
        self.capacity = capacity  # the most that the batches' mean sizes may add up to
        self.spent = 0.0  # what they add up to so far
        self._sizes: dict[int, int] = {}  # the actual size of each batch, once it is known

    @property
    def used(self) -> int:
        """The actual number of draws in the batches that have been read."""
        return sum(self._sizes.values())

    def draw(self, mean: float) -> int:
        """Reserve a new batch of Poisson(`mean`) draws, and return its number."""
        if self.spent + mean > self.capacity * (1 + _ROUNDING):
            raise OutOfDraws
        batch = self._draw(mean)
        self.spent += mean
        return batch

    def ask(self, query: Query, fold: Fold) -> Any:
        """The query's statistic of the draws in the fold."""
        return self.ask_all([(query, fold)])[0]

    @abstractmethod
    def _draw(self, mean: float) -> int:
        """`draw`, once the capacity has been checked."""

    @abstractmethod
    def ask_all(self, questions: Sequence[Question]) -> list[Any]:
        """Answer several questions in one pass over the sample, which on Spark is one job."""


class StreamSample(Sample):
    """A sample of at most `limit` draws, which come from `draw(size)`."""

    def __init__(self, axis: Axis, draw: Callable[[int], Offsets], limit: int, rng: np.random.Generator) -> None:
        super().__init__(axis, poisson_room(limit))
        self._source, self._limit, self._rng = draw, limit, rng
        self._batches: list[list[Offsets]] = []  # each is a list of sorted chunks

    def _draw(self, mean: float) -> int:
        size = int(self._rng.poisson(mean))
        if self.used + size > self._limit:
            raise OutOfDraws
        batch = len(self._batches)
        self._batches.append([np.sort(self._source(min(_CHUNK, size - start))) for start in range(0, size, _CHUNK)])
        self._sizes[batch] = size
        return batch

    @property
    def every_batch(self) -> Fold:
        """The fold that holds all the draws so far."""
        return tuple(range(len(self._batches)))

    def ask_all(self, questions: Sequence[Question]) -> list[Any]:
        return [self._answer(query, fold) for query, fold in questions]

    def _answer(self, query: Query, fold: Fold) -> Any:
        partial_results = map(query.local, self._tallies(fold))
        return query.finish(reduce(query.merge, partial_results))

    def _tallies(self, fold: Fold) -> Iterator[Tally]:
        """The fold's draws, as one tally for each range of values. A range has about `_CHUNK` draws at most."""
        chunks = [chunk for batch in fold for chunk in self._batches[batch]] or [offsets([])]
        ranges = sum(map(len, chunks)) // _CHUNK + 1
        longest = max(chunks, key=len)
        range_starts = refine(longest[np.arange(1, ranges) * len(longest) // ranges])  # its quantiles
        edges_by_chunk = [np.append(np.searchsorted(chunk, range_starts), len(chunk)) for chunk in chunks]
        for i in range(len(range_starts)):
            parts = [chunk[edges[i] : edges[i + 1]] for chunk, edges in zip(chunks, edges_by_chunk, strict=True)]
            values = np.concatenate(parts)
            if len(chunks) > 1:
                values.sort()
            yield Tally.of_sorted(values)

"""The `Sample` for a sampler: a function that returns as many independent draws as it is asked for.

`StreamSample` calls the function whenever a tester reserves a batch, and keeps the draws in this process as sorted
arrays. It answers a query one range of values at a time, just as Spark's executors would.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.sample import Fold, OutOfDraws, Query, Question, Sample, poisson_room
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import Axis, offsets, refine

_CHUNK = 1 << 21  # draws handled at once, so that temporary arrays stay small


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

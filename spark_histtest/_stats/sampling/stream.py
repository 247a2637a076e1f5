"""The sample of a sampler: drawn on demand and held in this process."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.sample import Fold, OutOfDraws, Question, Sample, poisson_room
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import Axis, offsets, refine

CHUNK = 1 << 21  # draws handled at once, so that temporaries stay small


class StreamSample(Sample):
    def __init__(self, axis: Axis, draw: Callable[[int], Offsets], limit: int, rng: np.random.Generator) -> None:
        super().__init__(axis, poisson_room(limit))
        self._source, self._limit, self._rng = draw, limit, rng
        self._batches: list[list[Offsets]] = []

    def _draw(self, mean: float) -> int:
        size = int(self._rng.poisson(mean))
        if self.used + size > self._limit:
            raise OutOfDraws
        self._batches.append([np.sort(self._source(min(CHUNK, size - at))) for at in range(0, size, CHUNK)])
        self._sizes[len(self._batches) - 1] = size
        return len(self._batches) - 1

    @property
    def every_batch(self) -> Fold:
        return tuple(range(len(self._batches)))

    def ask_all(self, questions: Sequence[Question]) -> list[Any]:
        return [query.finish(reduce(query.merge, map(query.local, self._tallies(fold)))) for query, fold in questions]

    def _tallies(self, fold: Fold) -> Iterator[Tally]:
        """The fold, one range of values at a time."""
        runs = [run for batch in fold for run in self._batches[batch]] or [offsets([])]
        longest, ranges = max(runs, key=len), sum(map(len, runs)) // CHUNK + 1
        starts = refine(longest[np.arange(1, ranges) * len(longest) // ranges])
        bounds = [np.append(np.searchsorted(run, starts), len(run)) for run in runs]
        for i in range(len(starts)):
            values = np.concatenate([run[at[i] : at[i + 1]] for run, at in zip(runs, bounds, strict=True)])
            if len(runs) > 1:
                values.sort()
            yield Tally.of_sorted(values)

"""A distribution that can be sampled at any size and knows its own truth."""

from __future__ import annotations

import bisect
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from spark_histtest._checks import whole_number
from spark_histtest._results.histogram import Histogram
from spark_histtest._stats.arrays import Counts
from spark_histtest.generators._tile import Tile

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession


class Distribution:
    """A distribution on 0..n - 1, made by the functions of this package. Call it as a sampler."""

    def __init__(self, tiles: Sequence[Tile], k: int | None = None, extra: Mapping[int, float] | None = None) -> None:
        """Private. The tiles follow each other from 0; `extra` adds weight to single values."""
        self._tiles, self._extra = list(tiles), dict(extra or {})
        self._weights = np.array([tile.slot_weights.sum() for tile in tiles] + list(self._extra.values()))
        self._total = float(self._weights.sum())
        self.n: int = tiles[-1].stop
        self.k = k  #: at most this many pieces, or None for a distribution that is meant to be far

    @property
    def domain(self) -> tuple[int, int]:
        return 0, self.n - 1

    def __call__(self, size: int, rng: np.random.Generator) -> Counts:
        """`size` independent draws, as int64."""
        counts = rng.multinomial(size, self._weights / self._total)
        parts = [tile.draw(count, rng) for tile, count in zip(self._tiles, counts, strict=False) if count]
        parts.append(np.repeat(np.array(list(self._extra), dtype=np.uint64), counts[len(self._tiles) :]))
        values = np.concatenate(parts).view(np.int64)
        rng.shuffle(values)
        return values

    def dataframe(self, spark: SparkSession, rows: int, *, seed: int = 0, column: str = "value") -> DataFrame:
        """`rows` independent draws. The same seed gives the same rows on any cluster, and on every retry."""
        from spark_histtest._engines.spark.generate import generate

        return generate(spark, self, whole_number("rows", rows, 1), whole_number("seed", seed, 0), column)

    def distance_lower_bound(self, k: int) -> float:
        """A proved lower bound on the distance to every k-histogram.

        The domain is cut into short units. A k-histogram is flat on all but k - 1 of them, and on each of
        those it must pay at least what the best single level pays. Units with an extra weight count as free.
        """
        kinds = [tile.unit_floors() for tile in self._tiles]
        cost, number = (np.concatenate(part) for part in zip(*kinds, strict=True))
        order = np.argsort(-cost, axis=0)
        cost, number = np.take_along_axis(cost, order, axis=0), number[order]
        free = np.clip(k - 1 + len(self._extra) - (np.cumsum(number, axis=0) - number), 0, number)
        return float((cost * (number - free)).sum(axis=0).max() / self._total)

    def distance(self, histogram: Histogram) -> float:
        """The exact total variation distance from a histogram over integers."""
        starts, extra, lack = [tile.start for tile in self._tiles], sorted(self._extra), 0.0
        for low, high, mass in histogram.pieces:
            stop, level = high + 1, self._total * mass / (high - low + 1)
            lack += level * (max(min(stop, 0) - low, 0) + max(stop - max(low, self.n), 0))
            for tile in self._tiles[max(bisect.bisect(starts, low) - 1, 0) : bisect.bisect(starts, high)]:
                lack += tile.lack(low, stop, level)
            for value in extra[bisect.bisect_left(extra, low) : bisect.bisect(extra, high)]:
                below = self._tiles[bisect.bisect(starts, value) - 1].weight(value)
                lack -= min(max(level - below, 0), self._extra[value])
        return lack / self._total

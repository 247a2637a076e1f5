"""The class that every generator returns: a distribution on 0..n - 1 that can be sampled and knows its own truth.

A `Distribution` is stored as tiles of repeating weights, so n may be as large as 2^63. Called as a function, it returns
independent draws. It also gives its exact distance from a histogram, and a proved lower bound on its distance to every
k-histogram, against which tests and benchmarks check the tester's answers.
"""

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
        """The constructor is private. The tiles follow each other from 0, and `extra` adds weight to single values."""
        self._tiles = list(tiles)
        self._extra = dict(extra or {})
        # The weight of each tile, and then that of each extra.
        self._weights = np.array([tile.slot_weights.sum() for tile in tiles] + list(self._extra.values()))
        self._total_weight = float(self._weights.sum())
        self.n: int = tiles[-1].stop
        self.k = k  #: at most this many pieces, or None for a distribution that is meant to be far

    @property
    def domain(self) -> tuple[int, int]:
        """The least and the greatest possible value, as the tester's argument `domain` takes them."""
        return 0, self.n - 1

    def __call__(self, size: int, rng: np.random.Generator) -> Counts:
        """`size` independent draws, as int64."""
        counts = rng.multinomial(size, self._weights / self._total_weight)
        tile_counts, extra_counts = counts[: len(self._tiles)], counts[len(self._tiles) :]
        parts = [tile.draw(count, rng) for tile, count in zip(self._tiles, tile_counts, strict=True) if count]
        parts.append(np.repeat(np.array(list(self._extra), dtype=np.uint64), extra_counts))
        values = np.concatenate(parts).view(np.int64)
        rng.shuffle(values)
        return values

    def dataframe(self, spark: SparkSession, rows: int, *, seed: int = 0, column: str = "value") -> DataFrame:
        """A DataFrame of `rows` independent draws. A seed gives the same rows on any cluster, and on every retry."""
        from spark_histtest._engines.spark.generate import generate

        return generate(spark, self, whole_number("rows", rows, 1), whole_number("seed", seed, 0), column)

    def distance_lower_bound(self, k: int) -> float:
        """A proved lower bound on the distance to every k-histogram.

        The domain is cut into short units. A k-histogram is flat on all but k - 1 of them, and on each of
        those it must pay at least what the best single level pays. Units with an extra weight count as free.
        """
        costs_by_tile, units_by_tile = zip(*(tile.unit_costs() for tile in self._tiles), strict=True)
        cost = np.concatenate(costs_by_tile)  # a row for each kind of unit, and a column for each tilt
        units = np.concatenate(units_by_tile)

        # At worst, the free units are the dearest ones.
        dearest_first = np.argsort(-cost, axis=0, kind="stable")
        cost = np.take_along_axis(cost, dearest_first, axis=0)
        units = units[dearest_first]
        dearer_units = np.cumsum(units, axis=0) - units
        free_units = np.clip(k - 1 + len(self._extra) - dearer_units, 0, units)

        bound_by_tilt = (cost * (units - free_units)).sum(axis=0)
        return float(bound_by_tilt.max() / self._total_weight)

    def distance(self, histogram: Histogram) -> float:
        """The exact total variation distance from a histogram over integers."""
        tile_starts = [tile.start for tile in self._tiles]
        extra_values = sorted(self._extra)

        def tile_index(value: int) -> int:
            return bisect.bisect(tile_starts, value) - 1

        shortfall = 0.0  # the weight that this distribution lacks, wherever the histogram has more
        for low, high, mass in histogram.pieces:
            stop = high + 1
            level = self._total_weight * mass / (high - low + 1)
            values_below_domain = max(min(stop, 0) - low, 0)
            values_above_domain = max(stop - max(low, self.n), 0)
            shortfall += level * (values_below_domain + values_above_domain)
            for tile in self._tiles[max(tile_index(low), 0) : tile_index(high) + 1]:
                shortfall += tile.shortfall(low, stop, level)
            # An extra weight makes up for some of its value's shortfall.
            for value in extra_values[bisect.bisect_left(extra_values, low) : bisect.bisect(extra_values, high)]:
                tile_weight = self._tiles[tile_index(value)].weight(value)
                shortfall -= min(max(level - tile_weight, 0), self._extra[value])
        return shortfall / self._total_weight

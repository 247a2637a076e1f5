"""A distribution that can be sampled, and that knows its distance from histograms, against which answers are checked.

It is a row of *tiles*: patterns of weights that repeat along a range of values. So no value has to be listed, and n may
be as large as 2^63. A tile is divided into *units* of equal length, and each unit into *slots*, in which all values
have the same weight. Weights are relative: the distribution divides them by their total.
"""

from __future__ import annotations

import bisect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from spark_histtest._arguments import whole_number
from spark_histtest._results.histogram import Histogram
from spark_histtest._stats.arrays import Counts, Floats, Offsets, sums_by

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

# The tilts v in [-1, 1] that `unit_costs` tries. Each gives a lower bound on the distance to k-histograms, as a
# Lagrange multiplier does. They crowd at the ends, where the best one lies for a pattern with rare, heavy values.
_NEAR_END = np.geomspace(1e-12, 0.1, 45)
_TILTS = np.concatenate([np.linspace(-1, 1, 201), _NEAR_END - 1, 1 - _NEAR_END])


@dataclass(frozen=True, eq=False)
class Tile:
    """A range of values that is made of `units` consecutive units. The units take the rows of `pattern` in turn."""

    start: int  # the first value
    units: int
    widths: tuple[int, ...]  # the number of values in each slot of a unit
    pattern: Floats  # by row and slot: the weight of each value of the slot

    @classmethod
    def flat(cls, start: int, length: int, weight: float) -> Tile:
        """The tile in which each of `length` values has the same weight."""
        return cls(start, 1, (length,), np.array([[weight]]))

    @property
    def is_flat(self) -> bool:
        return self.pattern.size == 1

    @property
    def period(self) -> int:
        """The number of values in a unit."""
        return sum(self.widths)

    @property
    def stop(self) -> int:
        """The value after the last."""
        return self.start + self.units * self.period

    @cached_property
    def units_by_row(self) -> Offsets:
        """How many units have each row of the pattern."""
        whole_cycles, further_rows = divmod(self.units, len(self.pattern))
        return (np.arange(len(self.pattern)) < further_rows) + np.uint64(whole_cycles)

    @cached_property
    def slot_weights(self) -> Floats:
        """The total weight of each slot of each row over the whole tile, row after row."""
        return (self.pattern * np.array(self.widths, dtype=float) * self.units_by_row[:, None]).ravel()

    def draw(self, size: int, rng: np.random.Generator) -> Offsets:
        """`size` independent draws from the tile. They come grouped by slot, so the caller must shuffle them."""
        if self.is_flat:
            return rng.integers(self.start, self.stop, size, dtype=np.uint64)
        counts = rng.multinomial(size, self.slot_weights / self.slot_weights.sum())
        row, slot = np.divmod(np.repeat(np.arange(self.pattern.size), counts), len(self.widths))
        cycle = rng.integers(0, self.units_by_row[row], dtype=np.uint64)
        unit = cycle * np.uint64(len(self.pattern)) + row.astype(np.uint64)
        widths = np.array(self.widths, dtype=np.uint64)
        slot_starts = np.cumsum(widths) - widths
        place_in_unit = slot_starts[slot] + rng.integers(0, widths[slot], dtype=np.uint64)
        return np.uint64(self.start) + unit * np.uint64(self.period) + place_in_unit

    def weight(self, value: int) -> float:
        """The weight of one of the tile's values."""
        unit, place_in_unit = divmod(value - self.start, self.period)
        slot_stops = np.cumsum(np.array(self.widths, dtype=np.uint64))
        slot = np.searchsorted(slot_stops, np.uint64(place_in_unit), side="right")
        return float(self.pattern[unit % len(self.pattern), slot])

    def shortfall(self, low: int, stop: int, level: float) -> float:
        """The sum of max(level - weight, 0) over those of the values low..stop - 1 that lie in the tile."""
        low = max(low, self.start) - self.start
        stop = min(stop, self.stop) - self.start
        if low >= stop:
            return 0.0
        shortfall_per_value = np.maximum(level - self.pattern, 0)
        widths = np.array(self.widths, dtype=float)
        slot_starts = np.cumsum(widths) - widths
        before_row = np.append(0, np.cumsum(shortfall_per_value @ widths))  # its last entry is that of a whole cycle

        def of_first(values: int) -> float:
            unit, place_in_unit = divmod(values, self.period)
            whole_cycles, row = divmod(unit, len(self.pattern))
            values_by_slot = np.clip(place_in_unit - slot_starts, 0, widths)
            return whole_cycles * before_row[-1] + before_row[row] + shortfall_per_value[row] @ values_by_slot

        return float(of_first(stop) - of_first(low))

    def unit_costs(self) -> tuple[Floats, Floats]:
        """The least cost of fitting a unit by one constant level, and the number of units of each kind.

        The costs are a matrix with a row for each kind of unit, and a column for each tilt.

        Units are of one kind if their weights agree but for the order. With the tilt v, a level costs
        ((1 + v) * its excess over the weights + (1 - v) * their excess over it) / 2. Over the whole domain, that adds
        up to the distance between two distributions for any v, since their two excesses are equal.
        """
        order = np.argsort(self.pattern, axis=1, kind="stable")
        sorted_weights = np.take_along_axis(self.pattern, order, axis=1)
        sorted_widths = np.array(self.widths, dtype=float)[order]
        kinds, kind_of_row = np.unique(np.hstack([sorted_weights, sorted_widths]), axis=0, return_inverse=True)
        weights, widths = np.hsplit(kinds, 2)
        least_cost = np.full((len(kinds), len(_TILTS)), np.inf)
        for level in weights.T:  # the best level is one of the weights, as a weighted quantile is
            over = (np.maximum(level[:, None] - weights, 0) * widths).sum(axis=1, keepdims=True)
            under = (np.maximum(weights - level[:, None], 0) * widths).sum(axis=1, keepdims=True)
            least_cost = np.minimum(least_cost, ((1 + _TILTS) * over + (1 - _TILTS) * under) / 2)
        return least_cost, sums_by(kind_of_row.ravel(), self.units_by_row.astype(float))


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

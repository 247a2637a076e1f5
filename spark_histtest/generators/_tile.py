"""A pattern that repeats along a range of values, so that a vast domain needs no list."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spark_histtest._stats.arrays import Floats, Offsets, sums_by

_TILTS = np.concatenate([np.linspace(-1, 1, 201), np.geomspace(1e-12, 0.1, 45) - 1, 1 - np.geomspace(1e-12, 0.1, 45)])


@dataclass(frozen=True, eq=False)
class Tile:
    """`units` consecutive units from `start`. Unit i has slots of `widths`, with weights `pattern[i % rows]`."""

    start: int
    units: int
    widths: tuple[int, ...]
    pattern: Floats  # the weight of each value of a slot

    @classmethod
    def flat(cls, start: int, length: int, weight: float) -> Tile:
        return cls(start, 1, (length,), np.array([[weight]]))

    @property
    def period(self) -> int:
        return sum(self.widths)

    @property
    def stop(self) -> int:
        return self.start + self.units * self.period

    @cached_property
    def repeats(self) -> Offsets:
        """How often each row of the pattern occurs."""
        whole, rest = divmod(self.units, len(self.pattern))
        return (np.arange(len(self.pattern)) < rest) + np.uint64(whole)

    @cached_property
    def slot_weights(self) -> Floats:
        return (self.pattern * np.array(self.widths, dtype=float) * self.repeats[:, None]).ravel()

    def draw(self, size: int, rng: np.random.Generator) -> Offsets:
        """Draws, grouped by slot."""
        if self.pattern.size == 1:
            return rng.integers(self.start, self.stop, size, dtype=np.uint64)
        counts = rng.multinomial(size, self.slot_weights / self.slot_weights.sum())
        row, slot = np.divmod(np.repeat(np.arange(self.pattern.size), counts), len(self.widths))
        widths = np.array(self.widths, dtype=np.uint64)
        unit = rng.integers(0, self.repeats[row], dtype=np.uint64) * np.uint64(len(self.pattern)) + row.astype(
            np.uint64
        )
        within = (np.cumsum(widths) - widths)[slot] + rng.integers(0, widths[slot], dtype=np.uint64)
        return np.uint64(self.start) + unit * np.uint64(self.period) + within

    def weight(self, value: int) -> float:
        unit, within = divmod(value - self.start, self.period)
        slot = np.searchsorted(np.cumsum(np.array(self.widths, dtype=np.uint64)), np.uint64(within), side="right")
        return float(self.pattern[unit % len(self.pattern), slot])

    def lack(self, low: int, stop: int, level: float) -> float:
        """The sum of (level - weight)+ over the values low..stop - 1."""
        low, stop = max(low, self.start) - self.start, min(stop, self.stop) - self.start
        if low >= stop:
            return 0.0
        short = np.maximum(level - self.pattern, 0)
        widths = np.array(self.widths, dtype=float)
        rows = np.append(0, np.cumsum(short @ widths))

        def upto(value: int) -> float:
            unit, within = divmod(value, self.period)
            cycles, row = divmod(unit, len(self.pattern))
            return (
                cycles * rows[-1] + rows[row] + short[row] @ np.clip(within - (np.cumsum(widths) - widths), 0, widths)
            )

        return float(upto(stop) - upto(low))

    def unit_floors(self) -> tuple[Floats, Floats]:
        """For each kind of unit and each tilt v, the least that one level can cost on it; and their numbers.

        The cost is ((1 + v) * the level's excess + (1 - v) * the weights' excess) / 2.
        """
        order = np.argsort(self.pattern, axis=1)
        shapes = np.hstack([np.take_along_axis(self.pattern, order, axis=1), np.array(self.widths, dtype=float)[order]])
        shapes, kind = np.unique(shapes, axis=0, return_inverse=True)
        weights, widths = np.hsplit(shapes, 2)
        best = np.full((len(shapes), len(_TILTS)), np.inf)
        for level in weights.T:
            over = (np.maximum(level[:, None] - weights, 0) * widths).sum(axis=1, keepdims=True)
            under = (np.maximum(weights - level[:, None], 0) * widths).sum(axis=1, keepdims=True)
            best = np.minimum(best, ((1 + _TILTS) * over + (1 - _TILTS) * under) / 2)
        return best, sums_by(kind.ravel(), self.repeats.astype(float))

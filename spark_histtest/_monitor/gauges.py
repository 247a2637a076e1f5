"""How chance alone spreads a figure. Each gauge has a scale on which that spread is about even."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from spark_histtest._stats.arrays import Floats, Mask

_TINY = 1e-300
_FEWEST_ROWS = 3  # that a figure must usually count, for chance to move it in most periods


class Gauge(ABC):
    """Arrays have a row for each figure and a column for each period. Only `even` and `plain` see the plain figures."""

    name: str

    @abstractmethod
    def even(self, plain: Floats) -> Floats: ...

    @abstractmethod
    def plain(self, even: Floats) -> Floats: ...

    @abstractmethod
    def noise(self, expected: Floats) -> Floats:
        """The standard deviation by chance alone."""

    def sigmas(self, observed: Floats, expected: Floats) -> Floats:
        return np.abs(observed - expected) / self.noise(expected)

    def change(self, observed: Floats, expected: Floats) -> Floats:
        """As the table's owner would size it."""
        return np.abs(observed - expected)

    def stepped(self, even: Floats, change: float) -> Floats:
        """After a change of that size."""
        return even + change

    def rare_level(self, observed: Floats) -> Floats | None:
        """A level for figures that are mostly 0, whose median says too little."""
        return None

    def shows_its_noise(self, figures: Floats) -> Mask:
        """By figure: whether its noise can be measured, where rows are not independent."""
        return np.zeros(len(figures), bool)


def _log_ratio_term(count: Floats, due: Floats) -> Floats:
    return count * np.log(np.maximum(count, _TINY) / np.maximum(due, _TINY))


@dataclass(frozen=True, eq=False)
class Shares(Gauge):
    """Of so many rows in each period. The arcsine of the root evens them out."""

    rows: Floats
    name = "share"

    def even(self, plain: Floats) -> Floats:
        return np.arcsin(np.sqrt(np.clip(plain, 0, 1)))

    def plain(self, even: Floats) -> Floats:
        return np.sin(np.clip(even, 0, np.pi / 2)) ** 2

    def noise(self, expected: Floats) -> Floats:
        return 0.5 / np.sqrt(self.rows)

    def sigmas(self, observed: Floats, expected: Floats) -> Floats:
        """The root of the G statistic, between a period and all the others. It holds up where counts are small."""
        own, others = self.plain(observed), self.plain(expected)
        weight = self.rows / self.rows.sum()
        pooled = weight * own + (1 - weight) * others

        def divergence(share: Floats) -> Floats:
            return _log_ratio_term(share, pooled) + _log_ratio_term(1 - share, 1 - pooled)

        statistic = 2 * self.rows.sum() * (weight * divergence(own) + (1 - weight) * divergence(others))
        return np.sqrt(np.maximum(statistic, 0))

    def change(self, observed: Floats, expected: Floats) -> Floats:
        return np.abs(self.plain(observed) - self.plain(expected))

    def stepped(self, even: Floats, change: float) -> Floats:
        return self.even(self.plain(even) + change)

    def shows_its_noise(self, figures: Floats) -> Mask:
        return np.median(np.minimum(figures, 1 - figures) * self.rows, axis=1) >= _FEWEST_ROWS

    def rare_level(self, observed: Floats) -> Floats:
        """The mean, with the two farthest periods on each side pulled in: today's, and one bad night's."""
        shares = self.plain(observed)
        ranked = np.sort(shares, axis=1)
        pulled = np.clip(shares, ranked[:, [2]], ranked[:, [-3]])
        return self.even(pulled @ self.rows / self.rows.sum())[:, None]


class RowCounts(Gauge):
    """Poisson counts, by their logarithm."""

    name = "rows"

    def even(self, plain: Floats) -> Floats:
        return np.log1p(plain)

    def plain(self, even: Floats) -> Floats:
        return np.expm1(np.maximum(even, 0))

    def noise(self, expected: Floats) -> Floats:
        return np.exp(-np.maximum(expected, 0) / 2)

    def sigmas(self, observed: Floats, expected: Floats) -> Floats:
        count, due = self.plain(observed), np.maximum(self.plain(expected), 0.5)
        return np.sqrt(np.maximum(2 * (_log_ratio_term(count, due) - count + due), 0))


@dataclass(frozen=True, eq=False)
class Sizes(Gauge):
    """Geometric means, with the standard error of each one's logarithm."""

    errors: Floats
    name = "size"

    def even(self, plain: Floats) -> Floats:
        return np.log(plain)

    def plain(self, even: Floats) -> Floats:
        return np.exp(np.minimum(even, np.log(np.finfo(float).max) - 1))

    def noise(self, expected: Floats) -> Floats:
        return np.maximum(self.errors, 1e-9)


class Hours(Gauge):
    """Delays. All their spread is measured, as the swing between periods."""

    name = "hours"

    def even(self, plain: Floats) -> Floats:
        return plain

    def plain(self, even: Floats) -> Floats:
        return even

    def noise(self, expected: Floats) -> Floats:
        return np.full_like(expected, 1e-9)

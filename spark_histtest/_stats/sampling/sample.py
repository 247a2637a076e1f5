"""The interface between the statistics and a sample, wherever that sample lives."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import Axis

Fold = tuple[int, ...]  # batches, pooled


class Query(ABC):
    """A statistic of a fold, computed on disjoint ranges of values and merged in any order."""

    @abstractmethod
    def local(self, tally: Tally) -> Any: ...

    def merge(self, a: Any, b: Any) -> Any:
        return a + b

    def finish(self, merged: Any) -> Any:
        return merged


Question = tuple[Query, Fold]


class OutOfDraws(Exception):
    """A batch needs more draws than are left. Only `Sample.draw` raises it."""


def poisson_room(draws: float) -> float:
    """The largest mean whose Poisson count stays five standard deviations below `draws`."""
    return (math.sqrt(draws + 6.25) - 2.5) ** 2


class Sample(ABC):
    """A supply of independent batches. Each is a Poisson number of independent draws."""

    def __init__(self, axis: Axis, capacity: float) -> None:
        self.axis = axis
        self.capacity = capacity  # the most that the batches' mean sizes may add up to
        self.spent = 0.0
        self._sizes: dict[int, int] = {}

    @property
    def used(self) -> int:
        """The number of draws that the statistics have seen."""
        return sum(self._sizes.values())

    def draw(self, mean: float) -> int:
        """Set a new batch aside and return its number."""
        if self.spent + mean > self.capacity * (1 + 1e-9):
            raise OutOfDraws
        batch = self._draw(mean)
        self.spent += mean
        return batch

    def ask(self, query: Query, fold: Fold) -> Any:
        return self.ask_all([(query, fold)])[0]

    @abstractmethod
    def _draw(self, mean: float) -> int: ...

    @abstractmethod
    def ask_all(self, questions: Sequence[Question]) -> list[Any]:
        """Answer several questions in one pass over the sample: one job, on Spark."""

"""Patterns: ways to sort values into a few classes, fixed in advance, that see what ranges and common labels hide.

Their counts are small, and mix by adding up. A pattern's `name` is its key in a stored profile, and must never change.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices, Values

Data = TypeVar("Data")


class Pattern(ABC, Generic[Data]):
    classes = 1  # that are counted. All other rows form one more, so a pattern of one class is a set of values.

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def count(self, data: Data) -> Values:
        """The rows in each class."""

    @abstractmethod
    def phrase(self, classes: Indices) -> str:
        """The subject of a sentence on the values in these classes."""


class PatternCounts:
    """By name. A pattern that no row has is left out."""

    def __init__(self, counts: Mapping[str, Values], unlisted: float = 0) -> None:
        """`unlisted` rows have no known value, because an earlier release stored no patterns."""
        self._counts, self.unlisted = counts, unlisted

    @property
    def counts(self) -> Mapping[str, Values]:
        return self._counts

    @classmethod
    def mixed(cls, parts: Sequence[PatternCounts], factors: Floats) -> PatternCounts:
        counts: dict[str, Values] = {}
        for part, factor in zip(parts, factors, strict=True):
            for name, own in part.counts.items():
                counts[name] = counts.get(name, 0) + factor * own
        return cls(counts, float(factors @ [part.unlisted for part in parts]))

    def of_pattern(self, pattern: Pattern[Data]) -> Values:
        return self.counts[pattern.name] if pattern.name in self.counts else np.zeros(pattern.classes)


class CountedOnDemand(PatternCounts, Generic[Data]):
    """There are hundreds of patterns, and many a column is asked for few, or none."""

    def __init__(self, patterns: Sequence[Pattern[Data]], data: Callable[[], Data], unlisted: float = 0) -> None:
        super().__init__({}, unlisted)
        self._patterns, self._so_far = patterns, dict[str, Values]()
        self._data: Callable[[], Data] | None = functools.cache(data)  # None once all are counted

    @property
    def counts(self) -> Mapping[str, Values]:
        if self._data is not None:
            found = ((pattern.name, self.of_pattern(pattern)) for pattern in self._patterns)
            self._counts, self._data = {name: counts for name, counts in found if counts.any()}, None
        return self._counts

    def of_pattern(self, pattern: Pattern[Any]) -> Values:
        if self._data is None:
            return super().of_pattern(pattern)
        if pattern.name not in self._so_far:
            self._so_far[pattern.name] = pattern.count(self._data()).astype(np.int64)
        return self._so_far[pattern.name]


def listed(items: Sequence[object], most: int = 4) -> str:
    """Such as "1, 3 or 5"."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} or one of {len(words) - most:,} more"
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} or {words[-1]}"

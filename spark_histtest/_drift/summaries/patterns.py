"""Patterns: ways to sort values into a few classes, fixed in advance, that see what ranges and common labels hide.

Their counts are small, and mix by adding up. A pattern's `name` is its key in a stored profile, and must never change.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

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


@dataclass(frozen=True, eq=False)
class PatternCounts:
    """By name. A pattern that no row has is left out."""

    counts: Mapping[str, Values]
    unlisted: float = 0  # rows whose value is not known, because an earlier release stored no patterns

    @classmethod
    def of(cls, patterns: Iterable[Pattern[Data]], data: Data, unlisted: float = 0) -> PatternCounts:
        found = ((pattern.name, pattern.count(data)) for pattern in patterns)
        return cls({name: counts.astype(np.int64) for name, counts in found if counts.any()}, unlisted)

    @classmethod
    def mixed(cls, parts: Sequence[PatternCounts], factors: Floats) -> PatternCounts:
        counts: dict[str, Values] = {}
        for part, factor in zip(parts, factors, strict=True):
            for name, own in part.counts.items():
                counts[name] = counts.get(name, 0) + factor * own
        return cls(counts, float(factors @ [part.unlisted for part in parts]))

    def of_pattern(self, pattern: Pattern[Data]) -> Values:
        return self.counts[pattern.name] if pattern.name in self.counts else np.zeros(pattern.classes)


def listed(items: Sequence[object], most: int = 4) -> str:
    """Such as "1, 3 or 5"."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} or one of {len(words) - most:,} more"
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} or {words[-1]}"

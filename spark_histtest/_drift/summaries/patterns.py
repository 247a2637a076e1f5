"""Patterns: rules, fixed in advance, that sort values into a few classes, such as by last digit or by length.

They show changes that ranges and common labels hide. This file has the base class `Pattern`, and `PatternCounts`, which
holds a sample's rows in each class of each pattern. The patterns themselves are in `digits.py` and `label_patterns.py`.
Their counts are small, and are pooled by adding them up. A pattern's `name` is its key in a stored profile, and must
never change.
"""

from __future__ import annotations

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from spark_histtest._stats.arrays import Floats, Indices, Values

Data = TypeVar("Data")  # the form in which a pattern takes a sample


class Pattern(ABC, Generic[Data]):
    """A rule that puts each value into one of a few classes, or into none."""

    classes = 1  # how many are counted. All other rows form one more, so a pattern of one class is a set of values.

    @property
    @abstractmethod
    def name(self) -> str: ...

    @abstractmethod
    def count(self, data: Data) -> Values:
        """The number of rows in each class."""

    @abstractmethod
    def phrase(self, classes: Indices) -> str:
        """The values in these classes as the subject of a sentence, such as "Values that end in 0 or 5"."""


class PatternCounts:
    """A sample's number of rows in each class, by the pattern's name. A pattern that no row has is left out."""

    def __init__(self, counts: Mapping[str, Values], unlisted: float = 0) -> None:
        """`unlisted` rows are of unknown class, because an earlier release stored no patterns."""
        self._counts = counts
        self.unlisted = unlisted

    @property
    def counts(self) -> Mapping[str, Values]:
        return self._counts

    @classmethod
    def mixed(cls, parts: Sequence[PatternCounts], factors: Floats) -> PatternCounts:
        """The sum of several samples' counts, each multiplied by its factor."""
        totals: dict[str, Values] = {}
        for part, factor in zip(parts, factors, strict=True):
            for name, counts in part.counts.items():
                totals[name] = totals.get(name, 0) + factor * counts
        return cls(totals, float(factors @ [part.unlisted for part in parts]))

    def of_pattern(self, pattern: Pattern[Data]) -> Values:
        """The number of rows in each class of one pattern."""
        return self.counts[pattern.name] if pattern.name in self.counts else np.zeros(pattern.classes)


class CountedOnDemand(PatternCounts, Generic[Data]):
    """Pattern counts that are computed only when asked for: there are hundreds, and many columns need few or none."""

    def __init__(self, patterns: Sequence[Pattern[Data]], data: Callable[[], Data], unlisted: float = 0) -> None:
        super().__init__({}, unlisted)
        self._patterns = patterns
        self._cache: dict[str, Values] = {}
        self._data: Callable[[], Data] | None = functools.cache(data)  # None once all patterns are counted

    @property
    def counts(self) -> Mapping[str, Values]:
        if self._data is not None:
            by_name = ((pattern.name, self.of_pattern(pattern)) for pattern in self._patterns)
            self._counts = {name: counts for name, counts in by_name if counts.any()}
            self._data = None
        return self._counts

    def of_pattern(self, pattern: Pattern[Any]) -> Values:
        if self._data is None:
            return super().of_pattern(pattern)
        if pattern.name not in self._cache:
            self._cache[pattern.name] = pattern.count(self._data()).astype(np.int64)
        return self._cache[pattern.name]


def alternatives_text(items: Sequence[object], most: int = 4) -> str:
    """The items as alternatives, such as "1, 3 or 5". Those beyond the first `most` are only counted."""
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} or one of {len(words) - most:,} more"
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} or {words[-1]}"

"""Patterns, which are rules, fixed in advance, that sort values into a few classes; and the patterns for labels.

Patterns show changes that ranges and common labels hide. Those for labels, such as their length, show that the form of
a text has changed, even if every label is unique. Their counts are small, and are pooled by adding them up. A pattern's
`name` is its key in a stored profile, and must never change.
"""

from __future__ import annotations

import functools
import string
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.text.inference import to_mask
from spark_histtest._stats.arrays import Counts, Floats, Indices, Mask, Values
from spark_histtest._table.table import LABEL_HASH, LABEL_HEAD, LONGEST_LABEL

Data = TypeVar("Data")  # the form in which a pattern takes a sample

_MOST_NAMED = 4  # classes, in a phrase
_ASCII = 128  # characters
_CASES = ("lower", "upper", "mixed")
_CHARACTERS_BY_KIND = {
    "a digit": string.digits,
    "a small letter": string.ascii_lowercase,
    "a capital letter": string.ascii_uppercase,
    "a space or a line break": string.whitespace,
    "a punctuation mark": string.punctuation,
}
_KIND_NAMES = [*_CHARACTERS_BY_KIND, "an unusual character"]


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
        """`unlisted` rows are of unknown class, because their profile has no patterns."""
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


def alternatives_text(items: Sequence[object]) -> str:
    """The items as alternatives, such as "1, 3 or 5". Those beyond the first few are only counted."""
    words = [str(item) for item in items]
    if len(words) > _MOST_NAMED:
        return f"{', '.join(words[:_MOST_NAMED])} or one of {len(words) - _MOST_NAMED:,} more"
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} or {words[-1]}"


def _kind_of(character: str) -> int:
    """The character's class in `KindOfCharacter`, which is an index into `_KIND_NAMES`."""
    for kind, characters in enumerate(_CHARACTERS_BY_KIND.values()):
        if character in characters:
            return kind
    return len(_CHARACTERS_BY_KIND)


SPACE = _kind_of(" ")
_KIND_OF_BYTE = np.array([_kind_of(chr(byte)) for byte in range(256)])


class Labels(NamedTuple):
    """A sample's distinct labels, each with its number of rows."""

    text: pa.LargeStringArray
    rows: Values

    @property
    def is_shortened(self) -> Mask:
        """Which labels were too long to be kept whole, so that only their beginning is known."""
        has_length = to_mask(pc.equal(pc.utf8_length(self.text), LABEL_HEAD + 1 + LABEL_HASH))
        if not has_length.any():
            return has_length
        return has_length & to_mask(pc.match_substring_regex(self.text, f"…[0-9a-f]{{{LABEL_HASH}}}$"))

    def known_rows(self, last: bool) -> Values:
        """Each label's rows, or 0 if its `last` character is asked for, and was lost by shortening."""
        return np.where(self.is_shortened, 0, self.rows) if last else self.rows

    def byte_at(self, last: bool) -> Counts:
        """The first or the last byte of each label in UTF-8, and 0 for an empty label."""
        _, offset_buffer, byte_buffer = self.text.buffers()
        offsets = np.frombuffer(offset_buffer or bytes(8), np.int64)[self.text.offset :][: len(self.text) + 1]
        starts, stops = offsets[:-1], offsets[1:]
        padded_bytes = np.append(np.frombuffer(byte_buffer or b"", np.uint8), 0)
        places = stops - 1 if last else starts
        return np.where(stops > starts, padded_bytes[places], 0).astype(np.int64)


class Case(Pattern[Labels]):
    """Whether a label's beginning is in lower, upper or mixed case. A label without letters is in no class."""

    name = "case"
    classes = len(_CASES)

    def count(self, data: Labels) -> Values:
        heads = pc.utf8_slice_codeunits(data.text, 0, LABEL_HEAD)
        is_lower = to_mask(pc.utf8_is_lower(heads))
        is_upper = to_mask(pc.utf8_is_upper(heads))
        has_capitals = to_mask(pc.not_equal(pc.utf8_lower(heads), heads))
        is_mixed = ~is_lower & ~is_upper & has_capitals
        return np.array([data.rows[in_class].sum() for in_class in (is_lower, is_upper, is_mixed)])

    def phrase(self, classes: Indices) -> str:
        return f"Labels in {alternatives_text([_CASES[case] for case in classes])} case"


class Length(Pattern[Labels]):
    """A label's number of characters, from 0 to `LONGEST_LABEL`. The last class holds all longer labels."""

    name = "length"
    classes = LONGEST_LABEL + 2

    def count(self, data: Labels) -> Values:
        lengths = np.where(data.is_shortened, LONGEST_LABEL + 1, pc.utf8_length(data.text).to_numpy())
        return np.bincount(np.minimum(lengths, LONGEST_LABEL + 1), data.rows, self.classes)

    def phrase(self, classes: Indices) -> str:
        lengths = [length if length <= LONGEST_LABEL else f"over {LONGEST_LABEL}" for length in classes.tolist()]
        return f"Labels of length {alternatives_text(lengths)}"


@dataclass(frozen=True)
class KindOfCharacter(Pattern[Labels]):
    """The kind of a label's first or `last` character, such as a digit or a capital letter."""

    last: bool
    classes = len(_KIND_NAMES)

    @property
    def name(self) -> str:
        return f"kind of {'last' if self.last else 'first'} character"

    def count(self, data: Labels) -> Values:
        return np.bincount(_KIND_OF_BYTE[data.byte_at(self.last)], data.known_rows(self.last), self.classes)

    def phrase(self, classes: Indices) -> str:
        kinds = [_KIND_NAMES[kind] for kind in classes]
        return f"Labels that {'end' if self.last else 'begin'} with {alternatives_text(kinds)}"


@dataclass(frozen=True)
class Character(Pattern[Labels]):
    """A label's first or `last` character, by its ASCII code. Any other character is in no class."""

    last: bool
    classes = _ASCII

    @property
    def name(self) -> str:
        return f"{'last' if self.last else 'first'} character"

    def count(self, data: Labels) -> Values:
        return np.bincount(data.byte_at(self.last), data.known_rows(self.last), _ASCII)[:_ASCII]

    def phrase(self, classes: Indices) -> str:
        characters = [repr(chr(code)) if code else "nothing" for code in classes]
        return f"Labels that {'end' if self.last else 'begin'} with {alternatives_text(characters)}"


# The order matters: of several patterns that explain a move, the first is reported, so the simplest come first.
FORM_PATTERNS: tuple[Pattern[Labels], ...] = (
    Case(),
    KindOfCharacter(last=False),
    KindOfCharacter(last=True),
    Character(last=False),
    Character(last=True),
    Length(),
)

"""Patterns in the form of labels: their case, their length, and how they begin and end."""

from __future__ import annotations

import string
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._drift.summaries.patterns import Pattern, listed
from spark_histtest._stats.arrays import Counts, Indices, Mask, Values

LONGEST_LABEL, LABEL_HEAD, LABEL_HASH = 64, 48, 12  # a longer one is cut to its head and so many digits of its SHA-256
_ASCII = 128
_KINDS = {
    "a digit": string.digits,
    "a small letter": string.ascii_lowercase,
    "a capital letter": string.ascii_uppercase,
    "a space or a line break": string.whitespace,
    "a punctuation mark": string.punctuation,
}
_KIND_NAMES = [*_KINDS, "an unusual character"]
SPACE = list(_KINDS.values()).index(string.whitespace)
_KIND_OF_BYTE = np.array(
    [next((at for at, some in enumerate(_KINDS.values()) if chr(byte) in some), len(_KINDS)) for byte in range(256)]
)


class Labels(NamedTuple):
    """Distinct labels, with their rows."""

    text: pa.LargeStringArray
    rows: Values

    @property
    def is_shortened(self) -> Mask:
        """Such a label shows only how it begins."""
        has_length = _flags(pc.equal(pc.utf8_length(self.text), LABEL_HEAD + 1 + LABEL_HASH))
        return (
            has_length & _flags(pc.match_substring_regex(self.text, f"…[0-9a-f]{{{LABEL_HASH}}}$"))
            if has_length.any()
            else has_length
        )

    def known_rows(self, last: bool) -> Values:
        return np.where(self.is_shortened, 0, self.rows) if last else self.rows

    def byte_at(self, last: bool) -> Counts:
        """The first or the last byte of each label, and 0 of an empty one."""
        _, offsets, content = self.text.buffers()
        edges = np.frombuffer(offsets or bytes(8), np.int64)[self.text.offset :][: len(self.text) + 1]
        letters = np.append(np.frombuffer(content or b"", np.uint8), 0)
        return np.where(edges[1:] > edges[:-1], letters[edges[1:] - 1 if last else edges[:-1]], 0).astype(np.int64)


def _flags(array: pa.Array) -> Mask:
    return np.asarray(array.to_numpy(zero_copy_only=False))


class Case(Pattern[Labels]):
    classes, name = 3, "case"

    def count(self, data: Labels) -> Values:
        heads = pc.utf8_slice_codeunits(data.text, 0, LABEL_HEAD)
        lower, upper = _flags(pc.utf8_is_lower(heads)), _flags(pc.utf8_is_upper(heads))
        mixed = ~lower & ~upper & _flags(pc.not_equal(pc.utf8_lower(heads), heads))
        return np.array([data.rows[each].sum() for each in (lower, upper, mixed)])

    def phrase(self, classes: Indices) -> str:
        return f"Labels in {listed([('lower', 'upper', 'mixed')[each] for each in classes])} case"


class Length(Pattern[Labels]):
    classes, name = LONGEST_LABEL + 2, "length"

    def count(self, data: Labels) -> Values:
        lengths = np.where(data.is_shortened, LONGEST_LABEL + 1, pc.utf8_length(data.text).to_numpy())
        return np.bincount(np.minimum(lengths, LONGEST_LABEL + 1), data.rows, self.classes)

    def phrase(self, classes: Indices) -> str:
        lengths = [each if each <= LONGEST_LABEL else f"over {LONGEST_LABEL}" for each in classes.tolist()]
        return f"Labels of length {listed(lengths)}"


@dataclass(frozen=True)
class KindOfCharacter(Pattern[Labels]):
    last: bool
    classes = len(_KIND_NAMES)

    @property
    def name(self) -> str:
        return f"kind of {'last' if self.last else 'first'} character"

    def count(self, data: Labels) -> Values:
        return np.bincount(_KIND_OF_BYTE[data.byte_at(self.last)], data.known_rows(self.last), self.classes)

    def phrase(self, classes: Indices) -> str:
        return f"Labels that {'end' if self.last else 'begin'} with {listed([_KIND_NAMES[each] for each in classes])}"


@dataclass(frozen=True)
class Character(Pattern[Labels]):
    """Those beyond ASCII are among the other rows."""

    last: bool
    classes = _ASCII

    @property
    def name(self) -> str:
        return f"{'last' if self.last else 'first'} character"

    def count(self, data: Labels) -> Values:
        return np.bincount(data.byte_at(self.last), data.known_rows(self.last), _ASCII)[:_ASCII]

    def phrase(self, classes: Indices) -> str:
        characters = [repr(chr(each)) if each else "nothing" for each in classes]
        return f"Labels that {'end' if self.last else 'begin'} with {listed(characters)}"


# The simplest to say comes first.
FORM_PATTERNS: tuple[Pattern[Labels], ...] = (
    Case(),
    *map(KindOfCharacter, (False, True)),
    *map(Character, (False, True)),
    Length(),
)

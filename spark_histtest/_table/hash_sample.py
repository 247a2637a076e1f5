"""A sample of a column's distinct values, each with all its rows: those whose hash lies below a limit.

A sample of rows at rate p holds both rows of a pair with probability p², so it misses the repeats of a large table.
This one, known as a bottom-k or theta sample, holds them with probability p. Each group's limit is lowered as its rows
grow, and samples of parts of a table can be merged. The hashes are never stored, so a release may change them.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spark_histtest._stats.arrays import Counts, Indices
from spark_histtest._stats.sampling.tally import Tally, split_by_group

# Of each group, the sample holds the values of about this many rows. If 0.05% of a key's rows are repeats, it has 33.
ROWS_KEPT = 1 << 16
# It also holds at least this many values. Up to here they are counted exactly, and beyond it to within 2.2%.
VALUES_KEPT = 1 << 13
_GROUPS_IN_FULL = 64  # this many groups get a sample of full size; more share the same memory
_POSSIBLE_HASHES = 2.0**64
_NO_LIMIT = np.iinfo(np.uint64).max

Hashes = NDArray[np.uint64]

_WORD = 8  # bytes
_ROWS_AT_ONCE = 1 << 14  # so that the intermediate arrays stay in the processor's cache
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment, whose multiples spread evenly
_LOW_BYTES = np.array([2 ** (8 * size) - 1 for size in range(_WORD + 1)], np.uint64)  # masks that keep 0 to 8 bytes


class Frequencies(NamedTuple):
    """One group's hash sample, reduced to its frequencies of frequencies."""

    rate: float  # the probability with which a value is in the sample
    values_by_rows: Tally  # for each number of rows that a value has, how many values have it
    uncounted: int = 0  # further values that the sample holds, whose rows were not counted


@dataclass
class _GroupSample:
    """The hashes that one group keeps, each with a number of rows."""

    limit: int = _NO_LIMIT  # the greatest hash that is kept
    hashes: Hashes = field(default_factory=lambda: np.empty(0, np.uint64))
    counts: Counts = field(default_factory=lambda: np.empty(0, np.int64))

    def up_to(self, limit: int) -> _GroupSample:
        """The sample with its limit lowered to this one. A limit never rises."""
        if limit >= self.limit:
            return self
        kept = np.flatnonzero(self.hashes <= np.uint64(limit))
        return _GroupSample(limit, self.hashes[kept], self.counts[kept])

    def aggregated(self) -> _GroupSample:
        """The sample with each hash listed once, and its rows added up."""
        encoded = pc.dictionary_encode(pa.array(self.hashes))
        counts = np.bincount(encoded.indices.to_numpy(), self.counts, len(encoded.dictionary))
        return _GroupSample(self.limit, encoded.dictionary.to_numpy(), counts.astype(np.int64))


def room_for(groups: int) -> float:
    """The share of a full-sized hash sample that each group gets, given the number of `groups`."""
    return min(_GROUPS_IN_FULL / groups, 1.0)


class HashSample:
    """The hash samples of all the groups of one column.

    Its methods take `totals`, which has each group's number of rows as far as it is known.
    """

    def __init__(self, share: float = 1.0) -> None:
        """The sample has this `share` of the usual size."""
        self._share = share
        self._groups: dict[int, _GroupSample] = {}

    def add(self, hashes: Hashes, counts: Counts | None, group: Indices | None, totals: Counts) -> None:
        """Takes in a batch. Each hash stands for `counts` rows, or for one if there are no counts."""
        limits = np.full(len(totals), _NO_LIMIT, np.uint64)
        limits[list(self._groups)] = [sample.limit for sample in self._groups.values()]
        kept = np.flatnonzero(hashes <= limits[0 if group is None else group])
        hashes = hashes[kept]
        counts = np.ones(len(kept), np.int64) if counts is None else counts[kept]
        for number, rows in split_by_group(None if group is None else group[kept]):
            self._add_to_group(number, _GroupSample(_NO_LIMIT, hashes[rows], counts[rows]), totals)

    def merge(self, other: HashSample, totals: Counts) -> None:
        """Takes in the sample of another part of the table."""
        for number, sample in other._groups.items():
            self._add_to_group(number, sample, totals)

    def frequencies(self, totals: Counts) -> list[Frequencies]:
        """The final counts of each group's sample."""
        for number in range(len(totals)):
            self._add_to_group(number, _GroupSample(), totals)  # its limit may have fallen since it last had rows
        samples = (self._groups[number] for number in range(len(totals)))
        return [Frequencies((sample.limit + 1) / _POSSIBLE_HASHES, Tally.of(sample.counts)) for sample in samples]

    def _add_to_group(self, number: int, new: _GroupSample, totals: Counts) -> None:
        """Adds to a group's sample, and lowers its limit as far as `ROWS_KEPT` and `VALUES_KEPT` allow."""
        old = self._groups.get(number, _GroupSample())
        union = _GroupSample(_NO_LIMIT, np.append(old.hashes, new.hashes), np.append(old.counts, new.counts))
        union = union.up_to(min(old.limit, new.limit))
        share = self._share * room_for(len(totals))
        fewest_values = int(share * VALUES_KEPT)

        limit_for_rows = int(_POSSIBLE_HASHES * share * ROWS_KEPT / max(totals[number], 1))
        sample = union.up_to(limit_for_rows).aggregated()
        if len(sample.hashes) < fewest_values and sample.limit < union.limit:
            # That limit leaves too few values, so the smallest `fewest_values` hashes are kept instead.
            sample = union.aggregated()
            if len(sample.hashes) > fewest_values:
                first_dropped = int(np.partition(sample.hashes, fewest_values)[fewest_values])
                sample = sample.up_to(first_dropped - 1)
        self._groups[number] = sample


def hashes_of(values: pa.Array, seed: int) -> Hashes:
    """The hash of each value. `values` are text or in numeric form, and have no nulls."""
    key = _mix(np.array([seed], np.uint64))
    starts = range(0, len(values), _ROWS_AT_ONCE)
    parts = [_mix(_as_words(values.slice(start, _ROWS_AT_ONCE)) + key) for start in starts]
    return np.concatenate([np.empty(0, np.uint64), *parts])


def hashes_in_groups(values: pa.Array, group: Indices | None, seed: int) -> Hashes:
    """The hash of each pair of a value and its group."""
    hashes = hashes_of(values, seed)
    return hashes if group is None else hashes + group.astype(np.uint64) * _GOLDEN_RATIO


def _mix(words: Hashes) -> Hashes:
    """Applies the finaliser of SplitMix64 in place, so that each bit of a word comes to depend on all the others."""
    words ^= words >> np.uint64(30)
    words *= np.uint64(0xBF58476D1CE4E5B9)
    words ^= words >> np.uint64(27)
    words *= np.uint64(0x94D049BB133111EB)
    words ^= words >> np.uint64(31)
    return words


def _as_words(values: pa.Array) -> Hashes:
    """One 64-bit word for each value, the same for equal values. Text and 128-bit decimals are condensed into one."""
    if pa.types.is_large_string(values.type):
        return _text_as_words(values)
    if pa.types.is_decimal(values.type):
        words = np.frombuffer(values.buffers()[1], np.uint64)
        low, high = words[2 * values.offset :][: 2 * len(values)].reshape(-1, 2).T
        return low + _mix(high.copy())
    numbers = values.to_numpy()
    without_negative_zero = numbers + 0.0 if pa.types.is_floating(values.type) else numbers
    return without_negative_zero.view(np.uint64)


def _text_as_words(text: pa.Array) -> Hashes:
    """One word for each text: its length plus the sum of its 8-byte words, each salted with its place and mixed."""
    _, offset_buffer, byte_buffer = text.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64)[text.offset :][: len(text) + 1]
    text_bytes = np.frombuffer(byte_buffer or b"", np.uint8)[offsets[0] : offsets[-1]]
    padded = np.append(text_bytes, np.zeros(_WORD, np.uint8))
    word_from_each_byte = np.ndarray(len(text_bytes) + 1, "<u8", padded.data, strides=(1,))  # an overlapping view

    lengths = np.diff(offsets)
    word_counts = lengths // _WORD + 1  # the last word of each text has 0 to 7 of its bytes
    first_words = np.cumsum(word_counts) - word_counts
    last_words = first_words + word_counts - 1
    place_in_text = np.arange(word_counts.sum()) - np.repeat(first_words, word_counts)
    text_starts = np.repeat(offsets[:-1] - offsets[0], word_counts)

    words = word_from_each_byte[text_starts + _WORD * place_in_text]
    words[last_words] &= _LOW_BYTES[lengths % _WORD]
    words += place_in_text.view(np.uint64) * _GOLDEN_RATIO
    return np.add.reduceat(_mix(words), first_words) + lengths.view(np.uint64)

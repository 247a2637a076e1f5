"""A fast, seeded 64-bit hash of each value of an Arrow array, computed with NumPy.

`hashes_of` gives the hashes by which the hash sample chooses its values. They are never stored, so a release may
change them.
"""

from __future__ import annotations

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spark_histtest._stats.arrays import Indices

Hashes = NDArray[np.uint64]

_WORD = 8  # bytes
_ROWS_AT_ONCE = 1 << 14  # so that the intermediate arrays stay in the processor's cache
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment, whose multiples spread evenly
_LOW_BYTES = np.array([2 ** (8 * size) - 1 for size in range(_WORD + 1)], np.uint64)  # masks that keep 0 to 8 bytes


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

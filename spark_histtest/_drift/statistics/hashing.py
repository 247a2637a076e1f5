"""A 64-bit hash of each value of an Arrow array. It is never stored, so a release may change it."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spark_histtest._stats.arrays import Indices

Hashes = NDArray[np.uint64]

_WORD = 8  # bytes
_ROWS_AT_ONCE = 1 << 14  # so that the intermediate arrays stay in the processor's cache
_GOLDEN_RATIO = np.uint64(0x9E3779B97F4A7C15)
_LOW_BYTES = np.array([2 ** (8 * size) - 1 for size in range(_WORD + 1)], np.uint64)  # masks, by their bytes


def hashes_of(values: pa.Array, seed: int) -> Hashes:
    """`values` are text or in numeric form, and have no nulls. Equal values get equal hashes."""
    key = _mixed(np.array([seed], np.uint64))
    starts = range(0, len(values), _ROWS_AT_ONCE)
    parts = [_mixed(_as_words(values.slice(start, _ROWS_AT_ONCE)) + key) for start in starts]
    return np.concatenate([np.empty(0, np.uint64), *parts])


def hashes_in_groups(values: pa.Array, group: Indices | None, seed: int) -> Hashes:
    """Equal only where the value and the group both are."""
    hashes = hashes_of(values, seed)
    return hashes if group is None else hashes + group.astype(np.uint64) * _GOLDEN_RATIO


def _mixed(words: Hashes) -> Hashes:
    """The finaliser of SplitMix64, in place: each bit of a word comes to depend on all the others."""
    words ^= words >> np.uint64(30)
    words *= np.uint64(0xBF58476D1CE4E5B9)
    words ^= words >> np.uint64(27)
    words *= np.uint64(0x94D049BB133111EB)
    words ^= words >> np.uint64(31)
    return words


def _as_words(values: pa.Array) -> Hashes:
    """One word for each value. A longer value is folded into one."""
    if pa.types.is_large_string(values.type):
        return _folded_text(values)
    if pa.types.is_decimal(values.type):
        words = np.frombuffer(values.buffers()[1], np.uint64)
        low, high = words[2 * values.offset :][: 2 * len(values)].reshape(-1, 2).T
        return low + _mixed(high.copy())
    numbers = values.to_numpy()
    without_negative_zero = numbers + 0.0 if pa.types.is_floating(values.type) else numbers
    return without_negative_zero.view(np.uint64)


def _folded_text(text: pa.Array) -> Hashes:
    """The sum of a text's mixed words, each marked with its place, and the text's length."""
    _, offset_buffer, byte_buffer = text.buffers()
    offsets = np.frombuffer(offset_buffer, np.int64)[text.offset :][: len(text) + 1]
    own_bytes = np.frombuffer(byte_buffer or b"", np.uint8)[offsets[0] : offsets[-1]]
    padded = np.append(own_bytes, np.zeros(_WORD, np.uint8))
    word_from_each_byte = np.ndarray(len(own_bytes) + 1, "<u8", padded.data, strides=(1,))

    lengths = np.diff(offsets)
    sizes = lengths // _WORD + 1  # in words, of which the last is cut short
    firsts = np.cumsum(sizes) - sizes
    places = np.arange(sizes.sum()) - np.repeat(firsts, sizes)
    words = word_from_each_byte[np.repeat(offsets[:-1] - offsets[0], sizes) + _WORD * places]
    words[firsts + sizes - 1] &= _LOW_BYTES[lengths % _WORD]
    words += places.view(np.uint64) * _GOLDEN_RATIO
    return np.add.reduceat(_mixed(words), firsts) + lengths.view(np.uint64)

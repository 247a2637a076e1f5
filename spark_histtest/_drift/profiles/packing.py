"""Fingerprints as text of a bounded length.

A fingerprint is the leading `bits` of a label's CRC-32 times 0x9E3779B1, modulo 2^32. `packed` has three arrays of
`count` 32-bit numbers: the gaps between the sorted fingerprints, and their rows in each fold. Each array is stored as
four planes of bytes, lowest first; then all is compressed by zlib, and written in Base64.
"""

from __future__ import annotations

import base64
import math
import zlib
from dataclasses import replace

import numpy as np

from spark_histtest._drift.summaries.fingerprints import FULL_BITS, Fingerprints
from spark_histtest._drift.summaries.sketch import Folds, Sketch, Weighted
from spark_histtest._results.profile_model import StoredFingerprints

_MOST_BYTES = 75_000  # 100 KB in Base64: about 20,000 labels with all their bits
_FEWEST_BITS = 16  # so many fingerprints always fit
_NEARLY_UNIQUE_BITS = 22  # enough for a lower bound, and too few to tell one person's address among millions
_WORD = np.dtype("<u4")
_ARRAYS = 3  # the gaps between the fingerprints, and their rows in each fold


def packed(fingerprints: Fingerprints, is_nearly_unique: bool) -> StoredFingerprints:
    """With as many bits as fit."""
    if is_nearly_unique:
        fingerprints = fingerprints.shortened(_NEARLY_UNIQUE_BITS)
    while True:
        folds, values = fingerprints.folds, fingerprints.folds.whole.exact.values
        arrays = np.array([np.diff(values, prepend=0), folds.learning.exact.at(values), folds.testing.exact.at(values)])
        planes = arrays.astype(_WORD).view(np.uint8).reshape(_ARRAYS, len(values), _WORD.itemsize).transpose(0, 2, 1)
        packer = zlib.compressobj(strategy=zlib.Z_RLE)
        content = packer.compress(planes.tobytes()) + packer.flush()
        if len(content) <= _MOST_BYTES or fingerprints.bits <= _FEWEST_BITS:
            return StoredFingerprints(fingerprints.bits, len(values), base64.b64encode(content).decode())
        bits_too_many = math.ceil(8 * (len(content) - _MOST_BYTES) / len(values))
        fingerprints = fingerprints.shortened(max(fingerprints.bits - bits_too_many, _FEWEST_BITS))


def unpacked(stored: StoredFingerprints, labels: Folds) -> Fingerprints:
    """Raises ValueError for a damaged one."""
    if not (0 < stored.count <= labels.whole.present and 0 < stored.bits <= FULL_BITS):
        raise ValueError("its fingerprints do not fit its rows")
    try:
        size, unpacker = _ARRAYS * _WORD.itemsize * stored.count, zlib.decompressobj()
        content = unpacker.decompress(base64.b64decode(stored.packed), size + 1)
    except zlib.error:
        raise ValueError("its fingerprints cannot be unpacked") from None
    if len(content) != size or not unpacker.eof:
        raise ValueError("its fingerprints are cut short")
    planes = np.frombuffer(content, np.uint8).reshape(_ARRAYS, _WORD.itemsize, stored.count)
    gaps, learning, testing = planes.transpose(0, 2, 1).copy().view(_WORD)[:, :, 0].astype(np.int64)

    def fold(named: Sketch, counts: np.ndarray) -> Sketch:
        exact = Weighted(np.cumsum(gaps), counts).subset(counts > 0)
        if exact.total != named.present:
            raise ValueError("its fingerprints do not add up")
        return replace(named, exact=exact, marks=exact.subset(slice(0)), tie=0)

    return Fingerprints(stored.bits, Folds.of(fold(labels.learning, learning), fold(labels.testing, testing)))

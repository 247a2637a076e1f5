"""Fingerprints: 32-bit hashes of labels, which let a profile count all of a sample's labels in a bounded size.

A profile keeps the text of the commonest labels only, so rare labels are compared by fingerprint. If there are too many
even for that, the fingerprints are shortened to their leading bits. The hash is part of the stored profile, and must
never change.

A fingerprint is a hash of a label: the leading `bits` of its CRC-32 times 0x9E3779B1, modulo 2^32. The stored field
`packed` has three arrays of `count` 32-bit numbers: the gaps between the sorted fingerprints, and their rows in each of
the two folds. Each array is stored as four planes of bytes, lowest first; then all is compressed by zlib, and written
in Base64.
"""

from __future__ import annotations

import base64
import math
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from spark_histtest._profile.summaries.sketch import Sketch, SketchFolds, WeightedValues
from spark_histtest._results.profile_model import StoredFingerprints
from spark_histtest._stats.arrays import Counts

FULL_BITS = 32
_MIXER = 0x9E3779B1  # odd, so no two checksums merge; the leading bits then depend on all the others

_MOST_BYTES = 75_000  # 100 KB in Base64: about 20,000 labels with all their bits
_FEWEST_BITS = 16  # with this few bits, every possible fingerprint fits
_NEARLY_UNIQUE_BITS = 22  # enough for a lower bound, and too few to tell one person's address among millions
_WORD = np.dtype("<u4")
_ARRAYS = 3  # the gaps between the fingerprints, and their rows in each fold


def fingerprints_of(labels: Iterable[bytes]) -> Counts:
    """The full fingerprint of each label, which is given in UTF-8."""
    checksums = np.fromiter(map(zlib.crc32, labels), np.uint32)
    return (checksums * np.uint32(_MIXER)).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Fingerprints:
    """A sample of labels, counted by fingerprint.

    Full fingerprints are taken to tell labels apart. A shortened one stands for a fixed set of labels.
    """

    bits: int
    folds: SketchFolds

    @classmethod
    def of_listed(cls, labels: SketchFolds) -> Fingerprints:
        """The fingerprints of the labels that the sketches list. The other rows stay unlisted."""

        def hashed(sketch: Sketch) -> Sketch:
            exact = WeightedValues.of(fingerprints_of(map(str.encode, sketch.exact.values)), sketch.exact.counts)
            return replace(sketch, exact=exact, marks=exact.subset(slice(0)))

        return cls(FULL_BITS, labels.each(hashed))

    def shortened(self, bits: int) -> Fingerprints:
        """The same sample, with each fingerprint cut to its first `bits` bits."""
        if bits >= self.bits:
            return self
        dropped_bits = self.bits - bits

        def shorten(sketch: Sketch) -> Sketch:
            return sketch.converted(lambda prints: prints >> dropped_bits, rounds=True)

        return Fingerprints(bits, self.folds.each(shorten))


def pack_fingerprints(fingerprints: Fingerprints, is_nearly_unique: bool) -> StoredFingerprints:
    """The stored form of the fingerprints, with as many of their bits as fit the size limit.

    Nearly unique labels may be personal data, so they keep fewer bits from the start.
    """
    if is_nearly_unique:
        fingerprints = fingerprints.shortened(_NEARLY_UNIQUE_BITS)
    while True:
        count = len(fingerprints.folds.whole.exact.values)
        content = _compressed(fingerprints.folds)
        if len(content) <= _MOST_BYTES or fingerprints.bits <= _FEWEST_BITS:
            return StoredFingerprints(fingerprints.bits, count, base64.b64encode(content).decode())
        excess_bits = math.ceil(8 * (len(content) - _MOST_BYTES) / count)  # for each fingerprint
        fingerprints = fingerprints.shortened(max(fingerprints.bits - excess_bits, _FEWEST_BITS))


def _compressed(folds: SketchFolds) -> bytes:
    """The three arrays in planes of bytes, compressed. The high planes are mostly zeros, which suits run lengths."""
    values = folds.whole.exact.values
    arrays = np.array([np.diff(values, prepend=0), folds.learning.exact.at(values), folds.testing.exact.at(values)])
    planes = arrays.astype(_WORD).view(np.uint8).reshape(_ARRAYS, len(values), _WORD.itemsize).transpose(0, 2, 1)
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    return compressor.compress(planes.tobytes()) + compressor.flush()


def unpack_fingerprints(stored: StoredFingerprints, labels: SketchFolds) -> Fingerprints:
    """The inverse of `pack_fingerprints`. Raises `ValueError` if the stored form is damaged.

    `labels` are the same column's folds of named labels, whose row counts the fingerprints must add up to.
    """
    if not (0 < stored.count <= labels.whole.present and 0 < stored.bits <= FULL_BITS):
        raise ValueError("its fingerprints do not fit its rows")
    gaps, learning_counts, testing_counts = _decompressed(stored)

    def fold(by_name: Sketch, counts: np.ndarray) -> Sketch:
        exact = WeightedValues(np.cumsum(gaps), counts).subset(counts > 0)
        if exact.total != by_name.present:
            raise ValueError("its fingerprints do not add up")
        return replace(by_name, exact=exact, marks=exact.subset(slice(0)), tie=0)

    folds = SketchFolds.of(fold(labels.learning, learning_counts), fold(labels.testing, testing_counts))
    return Fingerprints(stored.bits, folds)


def _decompressed(stored: StoredFingerprints) -> np.ndarray:
    """The three arrays, as the rows of a matrix. Decompression stops as soon as it exceeds their size."""
    size = _ARRAYS * _WORD.itemsize * stored.count
    decompressor = zlib.decompressobj()
    try:
        content = decompressor.decompress(base64.b64decode(stored.packed), size + 1)
    except zlib.error:
        raise ValueError("its fingerprints cannot be unpacked") from None
    if len(content) != size or not decompressor.eof:
        raise ValueError("its fingerprints are cut short")
    planes = np.frombuffer(content, np.uint8).reshape(_ARRAYS, _WORD.itemsize, stored.count)
    return planes.transpose(0, 2, 1).copy().view(_WORD)[:, :, 0].astype(np.int64)

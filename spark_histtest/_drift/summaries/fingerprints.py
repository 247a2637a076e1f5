"""Fingerprints: 32-bit hashes of labels, which let a profile count all of a sample's labels in a bounded size.

A profile keeps the text of the commonest labels only, so rare labels are compared by fingerprint. If there are too many
even for that, the fingerprints are shortened to their leading bits. The hash is part of the stored profile, and must
never change.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from spark_histtest._drift.summaries.sketch import Folds, Sketch, WeightedValues
from spark_histtest._stats.arrays import Counts

FULL_BITS = 32
_MIXER = 0x9E3779B1  # odd, so no two checksums merge; the leading bits then depend on all the others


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
    folds: Folds

    @classmethod
    def of_listed(cls, labels: Folds) -> Fingerprints:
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

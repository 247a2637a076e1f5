"""Every label of a sample by a short hash, so that rare labels can be compared in a bounded size.

The hash is part of the stored profile, and must never change.
"""

from __future__ import annotations

import zlib
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from spark_histtest._drift.summaries.sketch import Folds, Sketch, Weighted
from spark_histtest._stats.arrays import Counts

FULL_BITS = 32
_MIXER = 0x9E3779B1  # odd, so no two checksums merge; the leading bits then depend on all the others


def fingerprints_of(labels: Iterable[bytes]) -> Counts:
    """Of labels in UTF-8."""
    checksums = np.fromiter(map(zlib.crc32, labels), np.uint32)
    return (checksums * np.uint32(_MIXER)).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Fingerprints:
    """With all their bits they tell labels apart. With fewer, each stands for a fixed set of labels."""

    bits: int
    folds: Folds

    @classmethod
    def of_listed(cls, labels: Folds) -> Fingerprints:
        """Of the labels that the sketches list. The other rows stay unlisted."""

        def hashed(sketch: Sketch) -> Sketch:
            exact = Weighted.of(fingerprints_of(map(str.encode, sketch.exact.values)), sketch.exact.counts)
            return replace(sketch, exact=exact, marks=exact.subset(slice(0)))

        return cls(FULL_BITS, labels.each(hashed))

    def shortened(self, bits: int) -> Fingerprints:
        if bits >= self.bits:
            return self
        spare = self.bits - bits
        return Fingerprints(bits, self.folds.each(lambda fold: fold.converted(lambda each: each >> spare, rounds=True)))

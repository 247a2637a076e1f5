"""A sample of a column's distinct values, each with all its rows: those whose hash lies below a limit.

A sample of rows at rate p holds both rows of a pair with probability p², so it misses the repeats of a large table.
This one, known as a bottom-k or theta sample, holds them with probability p. Samples of parts of a table merge.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._drift.statistics.hashing import Hashes
from spark_histtest._stats.arrays import Counts, Indices
from spark_histtest._stats.sampling.tally import Tally, split_by_group

# Of each group, the sample holds the values of about so many rows: then 33 of them repeat, if 0.05% of a key do.
ROWS_KEPT = 1 << 16
# It also holds at least so many values. Up to here they are counted exactly, and beyond it to within 2.2%.
VALUES_KEPT = 1 << 13
_GROUPS_IN_FULL = 64  # more groups share the room of so many
_HASHES = 2.0**64
_NO_LIMIT = np.iinfo(np.uint64).max


class Frequencies(NamedTuple):
    """All that is needed of one group's sample."""

    rate: float  # the probability with which a value is in it
    values_by_rows: Tally  # for each number of rows that a value has, how many values have it
    uncounted: int = 0  # further values that it holds, without their rows


@dataclass
class _OfGroup:
    limit: int = _NO_LIMIT  # the greatest hash that is kept
    hashes: Hashes = field(default_factory=lambda: np.empty(0, np.uint64))
    counts: Counts = field(default_factory=lambda: np.empty(0, np.int64))

    def up_to(self, limit: int) -> _OfGroup:
        if limit >= self.limit:
            return self
        kept = np.flatnonzero(self.hashes <= np.uint64(limit))
        return _OfGroup(limit, self.hashes[kept], self.counts[kept])

    def merged(self) -> _OfGroup:
        """With each hash once."""
        coded = pc.dictionary_encode(pa.array(self.hashes))
        counts = np.bincount(coded.indices.to_numpy(), self.counts, len(coded.dictionary))
        return _OfGroup(self.limit, coded.dictionary.to_numpy(), counts.astype(np.int64))


def room_for(groups: int) -> float:
    """The share of a full sample that each of so many groups gets."""
    return min(_GROUPS_IN_FULL / groups, 1.0)


class HashSample:
    def __init__(self, share: float = 1.0) -> None:
        """With a `share` below 1 it is so much smaller."""
        self._share = share
        self._groups: dict[int, _OfGroup] = {}

    def add(self, hashes: Hashes, counts: Counts | None, group: Indices | None, totals: Counts) -> None:
        """Each hash stands for `counts` rows, or for one. `totals` has each group's rows, as far as they are known."""
        limits = np.full(len(totals), _NO_LIMIT, np.uint64)
        limits[list(self._groups)] = [each.limit for each in self._groups.values()]
        kept = np.flatnonzero(hashes <= limits[0 if group is None else group])
        hashes, counts = hashes[kept], np.ones(len(kept), np.int64) if counts is None else counts[kept]
        for number, rows in split_by_group(None if group is None else group[kept]):
            self._join(number, _OfGroup(_NO_LIMIT, hashes[rows], counts[rows]), totals)

    def merge(self, other: HashSample, totals: Counts) -> None:
        for number, part in other._groups.items():
            self._join(number, part, totals)

    def frequencies(self, totals: Counts) -> list[Frequencies]:
        """By group."""
        for number in range(len(totals)):
            self._join(number, _OfGroup(), totals)  # its limit may have fallen since it last had rows
        every = (self._groups[number] for number in range(len(totals)))
        return [Frequencies((each.limit + 1) / _HASHES, Tally.of(each.counts)) for each in every]

    def _join(self, number: int, new: _OfGroup, totals: Counts) -> None:
        old = self._groups.get(number, _OfGroup())
        both = _OfGroup(_NO_LIMIT, np.append(old.hashes, new.hashes), np.append(old.counts, new.counts))
        both = both.up_to(min(old.limit, new.limit))
        room = self._share * room_for(len(totals))
        fewest = int(room * VALUES_KEPT)

        found = both.up_to(int(_HASHES * room * ROWS_KEPT / max(totals[number], 1))).merged()
        if len(found.hashes) < fewest and found.limit < both.limit:
            found = both.merged()
            if len(found.hashes) > fewest:
                found = found.up_to(int(np.partition(found.hashes, fewest)[fewest]) - 1)
        self._groups[number] = found

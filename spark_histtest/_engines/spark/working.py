"""The names of the columns that we work on. The user's own names never reach a query beyond the first `select`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Numbered(NamedTuple):
    """A role that several columns have."""

    role: str

    def at(self, number: int) -> str:
        return f"{self.role}_{number}"

    def first(self, count: int) -> list[str]:
        return [self.at(number) for number in range(count)]

    def among(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if name.rpartition("_")[0] == self.role]


VALUE = Numbered("value")  # a column that is examined
IS_MISSING = Numbered("is_missing")  # whether that value was declared to stand for none
LABEL = Numbered("label")  # a column by which rows are grouped
GROUP_HASH = "group_hash"  # of a row's labels
GROUP = "group"  # the number of a row's group
RATE = "rate"  # at which a row's group is sampled
WEIGHT = "weight"  # how many rows a row stands for
DISTINCT_KEY = "distinct_key"  # of which one row each is taken
IS_SAMPLED = "is_sampled"  # false for a side row

Hashes = Sequence[Sequence[int]]  # by group: those that its rows have

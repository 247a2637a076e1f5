"""The aliases of the columns in this engine's DataFrames.

The first `select` renames the user's columns to these. So a user's names never reach a later query, where they could
clash with a column of ours or need quoting.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple


class NumberedAlias(NamedTuple):
    """The aliases of several columns that have the same role, such as `value_0` and `value_1`."""

    role: str

    def at(self, number: int) -> str:
        return f"{self.role}_{number}"

    def first(self, count: int) -> list[str]:
        return [self.at(number) for number in range(count)]

    def among(self, names: Iterable[str]) -> list[str]:
        """Those of the column names that have this role."""
        return [name for name in names if name.rpartition("_")[0] == self.role]


VALUE = NumberedAlias("value")  # a column that is tested or summarised
IS_MISSING = NumberedAlias("is_missing")  # whether the user declared that value to mean "missing"
LABEL = NumberedAlias("label")  # a column by which rows are grouped
GROUP_HASH = "group_hash"  # the 64-bit hash of a row's labels
GROUP = "group"  # the number of a row's group
RATE = "rate"  # the sampling rate of a row's group
WEIGHT = "weight"  # how many rows a row stands for
DISTINCT_KEY = "distinct_key"  # the `distinct_by` column: one row is taken for each of its values
IS_SAMPLED = "is_sampled"  # false for a row that is passed on only to be counted: see `first_pass.py`

# For each group, the values of GROUP_HASH that its rows have. There are several if equal labels differ in their bytes.
GroupHashes = Sequence[Sequence[int]]

"""The arguments of `test`, `select` and `compare` that say which columns to read, and how.

`_engines/choice.py` builds a `Selection`, and either engine opens the table with it. Its counterpart for `profile` and
`drift` is `Scope`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from spark_histtest._errors import ArgumentError


@dataclass(frozen=True)
class Selection:
    """The columns to test, and how their rows are to be grouped, weighted and parsed."""

    columns: Sequence[Any]
    groups: Sequence[str] = ()  # the columns to group by
    weight: str | None = None  # the column that says how many rows each row stands for
    distinct_by: str | None = None  # a key column: one random row is kept for each of its values
    parse: str | None = None  # how to read text; see `text/parse.py`
    missing: tuple[str, ...] = ()  # the values that stand for "no value"
    # By column: the values that its baseline declared missing.
    baseline_missing: Mapping[Any, tuple[str, ...]] = field(default_factory=dict)
    seed: int = 0

    def __post_init__(self) -> None:
        if self.weight is not None and self.distinct_by is not None:
            raise ArgumentError("weight counts a row several times, and distinct_by once for its key; give only one")

    def missing_in(self, column: Any) -> tuple[str, ...]:
        """The values that count as missing in this column: those its baseline declared, and those of this run."""
        return tuple(dict.fromkeys((*self.baseline_missing.get(column, ()), *self.missing)))

    @property
    def notes(self) -> list[str]:
        """What a result should tell its reader about this selection."""
        if self.distinct_by is None:
            return []
        return [f"One row of each {self.distinct_by} was chosen at random, and the rows are counted after that."]

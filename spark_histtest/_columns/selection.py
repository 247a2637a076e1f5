"""Which columns of a table a question is about, and how they are to be read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from spark_histtest._errors import ArgumentError


@dataclass(frozen=True)
class Selection:
    columns: Sequence[Any]
    groups: Sequence[str] = ()
    weight: str | None = None
    distinct_by: str | None = None
    parse: str | None = None
    missing: tuple[str, ...] = ()
    missing_before: Mapping[Any, tuple[str, ...]] = field(default_factory=dict)  # by column: its baseline's
    seed: int = 0

    def __post_init__(self) -> None:
        if self.weight is not None and self.distinct_by is not None:
            raise ArgumentError("weight makes many rows of one, and distinct_by one of many; give only one of them")

    def missing_in(self, column: Any) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.missing_before.get(column, ()), *self.missing)))

    @property
    def notes(self) -> list[str]:
        if self.distinct_by is None:
            return []
        return [f"One row of each {self.distinct_by} was chosen at random, and the rows are counted after that."]

"""One column of one group: what a result is about."""

from __future__ import annotations

from dataclasses import dataclass, replace

from spark_histtest._columns.domain import Domain
from spark_histtest._columns.overview import Rows
from spark_histtest._results.model import Group
from spark_histtest._stats.steps import Axis
from spark_histtest._tester.baseline import Baseline


@dataclass(frozen=True)
class Subject:
    name: str | None
    group: Group
    domain: Domain | None  # None for a column that has no values
    rows: Rows
    notes: tuple[str, ...] = ()
    baseline: Baseline | None = None
    outside_counts: bool = False  # whether offset 0 stands for the values outside the domain
    from_sampler: bool = False
    occupied: float = 1.0  # about the share of the domain that holds the mass
    outside_is_far: bool = False  # whether the rows outside were left out by us, and so count against the distance
    missing: tuple[str, ...] = ()
    buckets_are_ours: bool = False  # whether we chose the resolution, so that the column's cuts may fall anywhere

    @property
    def counted(self) -> int:
        return self.rows.inside + self.rows.outside * self.outside_counts

    @property
    def placed_baseline(self) -> Baseline | None:
        """The baseline on this subject's axis."""
        return self.baseline.with_outside() if self.baseline and self.outside_counts else self.baseline

    @property
    def size(self) -> int:
        return self.axis.size

    @property
    def axis(self) -> Axis:
        axis = self.domain.axis if self.domain else Axis(1)
        if self.domain and self.buckets_are_ours:
            axis = replace(axis, parts=self.domain.parts)
        return replace(axis, size=axis.size + self.outside_counts, first_is_outside=self.outside_counts)

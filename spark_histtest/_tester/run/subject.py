"""One column of one group: what a result is about."""

from __future__ import annotations

from dataclasses import dataclass, replace

from spark_histtest._columns.domain import Domain
from spark_histtest._columns.statistics import Rows
from spark_histtest._results.model import Group
from spark_histtest._stats.steps import Axis
from spark_histtest._tester.baseline import Baseline
from spark_histtest._tester.shapes.search import Numbering

_DAY = 86400
_CLOCK_CYCLES = ((1, 60), (60, 60), (3600, 24), (_DAY, 7))  # seconds in a block, and blocks in a cycle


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
        return self.rows.inside + (self.rows.outside if self.outside_counts else 0)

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


def numbering_of(subject: Subject) -> Numbering | None:
    domain = subject.domain
    if domain is None or domain.units.kind == "boolean":
        return None
    whole = domain.units.kind in ("integer", "hex", "ipv4", "decimal") or domain.units.has_clock
    has_bits = whole and domain.step == 1 and domain.low >= -(2**63) and domain.high < 2**64
    return Numbering(domain.low // domain.step - subject.outside_counts, has_bits, _clock_cycles(domain))


def _clock_cycles(domain: Domain) -> tuple[tuple[int, int], ...]:
    """Minutes, hours, days and weeks, in buckets."""
    if not domain.units.has_clock:
        return ()
    second, found = 10**domain.units.scale, []
    for seconds, blocks in _CLOCK_CYCLES:
        period, rest = divmod(seconds * blocks * second, domain.step)
        parts = next((count for count in range(blocks, 1, -1) if period % count == 0), None)
        if parts and period and not rest:
            found.append((period // parts, parts))
    return tuple(found)

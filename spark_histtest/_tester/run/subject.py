"""The subject of a test: one column of one group, with its domain, its row counts and its baseline."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum, auto

from spark_histtest._columns.domain import Domain
from spark_histtest._columns.sql import SqlColumn
from spark_histtest._results.model import Group
from spark_histtest._stats.steps import Axis
from spark_histtest._table.counts import Rows
from spark_histtest._tester.baseline import Baseline
from spark_histtest._tester.run.single_values import SingleValues
from spark_histtest._tester.shapes.search import Numbering

# A minute, an hour, a day and a week, each as the seconds in a block and the blocks in the cycle.
_CLOCK_CYCLES = ((1, 60), (60, 60), (3600, 24), (86400, 7))


class OutsideRows(Enum):
    """What the rows that were not sampled, because they lie outside the domain, mean for the distance."""

    IGNORED = auto()  # nothing: the domain is the data's own or a baseline's, or the user said so
    COUNTED = auto()  # they are a fault, as the user gave the domain
    FAR = auto()  # they are unknown: they were left out because 2^64 values could not span them


@dataclass(frozen=True)
class Subject:
    """Everything that is known of one column of one group before it is sampled."""

    name: str | None  # of the column
    group: Group
    domain: Domain | None  # None for a column that has no values
    rows: Rows
    notes: tuple[str, ...] = ()
    baseline: Baseline | None = None
    has_outside_offset: bool = False  # for `compare`: whether an extra offset 0 stands for the values outside
    from_sampler: bool = False  # whether the values come from a function, and not from a table
    occupied: float = 1.0  # about the share of the domain that holds the mass
    outside_rows: OutsideRows = OutsideRows.IGNORED
    missing: tuple[str, ...] = ()  # the values that the user declared missing
    has_automatic_resolution: bool = False  # if so, the column's true cuts may fall inside the buckets
    sql: SqlColumn | None = None  # None if the values are no column of a table, or SQL cannot read them
    single_values: SingleValues | None = None  # from a sample of its own, if the tester sees only buckets

    @property
    def tested_rows(self) -> int:
        """The number of rows that lie on the axis, and can therefore be sampled."""
        return self.rows.inside + (self.rows.outside if self.has_outside_offset else 0)

    @property
    def placed_baseline(self) -> Baseline | None:
        """The baseline on this subject's axis, which may have the extra offset for the values outside."""
        return self.baseline.with_outside() if self.baseline and self.has_outside_offset else self.baseline

    @property
    def size(self) -> int:
        """The number of offsets, which is the paper's n."""
        return self.axis.size

    @property
    def axis(self) -> Axis:
        axis = self.domain.axis if self.domain else Axis(1)
        if self.domain and self.has_automatic_resolution:
            axis = replace(axis, parts=self.domain.parts)
        return replace(axis, size=axis.size + int(self.has_outside_offset), first_is_outside=self.has_outside_offset)


def numbering_of(subject: Subject) -> Numbering | None:
    """How the subject's offsets relate to its stored values, or None if it can have no periods or bits."""
    domain = subject.domain
    if domain is None or domain.units.kind == "boolean":
        return None
    is_stored_as_integer = domain.units.kind in ("integer", "hex", "ipv4", "decimal") or domain.units.has_clock
    fits_64_bits = domain.low >= -(2**63) and domain.high < 2**64
    has_bits = is_stored_as_integer and domain.step == 1 and fits_64_bits
    base = domain.low // domain.step - int(subject.has_outside_offset)
    return Numbering(base, has_bits, _clock_cycles(domain))


def _clock_cycles(domain: Domain) -> tuple[tuple[int, int], ...]:
    """Those of a minute, an hour, a day and a week that are a whole number of buckets long.

    Each is given as the buckets in a block and the blocks in the cycle. It has fewer blocks than the clock has where
    the buckets do not divide evenly.
    """
    if not domain.units.has_clock:
        return ()
    keys_per_second = 10**domain.units.scale
    cycles = []
    for seconds, clock_blocks in _CLOCK_CYCLES:
        period, remainder = divmod(seconds * clock_blocks * keys_per_second, domain.step)
        blocks = next((count for count in range(clock_blocks, 1, -1) if period % count == 0), None)
        if blocks and period and not remainder:
            cycles.append((period // blocks, blocks))
    return tuple(cycles)

"""A stored profile and its parts, typed and immutable. docs/drift.md describes the format."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spark_histtest._errors import DataError
from spark_histtest._results.codec import WHEN_SET, Part, decode, when_set
from spark_histtest._results.model import Group, Piece, RowCounts, Skipped
from spark_histtest._results.versions import check_version

PROFILE_VERSION = 2
SHOWN_LABELS = 6  # the commonest, which a report draws


@dataclass(frozen=True)
class StoredSketch(Part):
    rows: int
    missing: int
    values: tuple[str, ...]
    counts: tuple[int, ...]
    marks: tuple[str, ...]
    weights: tuple[int, ...]
    slack: int
    tie: int
    stray: int | None = when_set()


@dataclass(frozen=True)
class StoredCounts(Part):
    values: tuple[str, ...]
    counts: tuple[int, ...]


@dataclass(frozen=True)
class StoredFingerprints(Part):
    bits: int
    count: int
    packed: str


@dataclass(frozen=True)
class Distinct(Part):
    """Of all the rows that have a value."""

    values: int  # an estimate of how many are distinct
    low: int  # with `high`, its 95% interval
    high: int
    repeats: int  # an estimate of the rows whose value an earlier row has
    rate: float  # the share of the values whose rows were all counted; at 1 the counts are exact
    odd: int | None = when_set()  # of those values, the ones with an odd number of rows. A double load leaves none.
    even: int | None = when_set()


@dataclass(frozen=True)
class Fit(Part):
    """What `select` found."""

    verdict: str
    reason: str
    k: int = 0
    upper: float = 1.0
    low: str = ""  # of the domain, for a reader
    high: str = ""
    resolution: str | None = None
    histogram: tuple[Piece, ...] = ()
    far_rows: int | None = when_set()  # of the sample, that lie beyond that domain


@dataclass(frozen=True, kw_only=True)
class ColumnProfile(Part):
    column: str
    group: Group = field(hash=False)
    type: str  # a kind of `Units`, or text
    scale: int
    float_bits: int
    rows: RowCounts
    missing_share: float
    ends: tuple[str, ...]
    singletons: int
    learning: StoredSketch
    testing: StoredSketch
    fit: Fit | None = None
    remark: str | None = when_set()
    spelling: str | None = when_set()
    unit: str | None = when_set()
    notes: tuple[str, ...] | None = when_set()
    strays: StoredCounts | None = when_set()  # noqa: RUF009
    repeats: int | None = when_set()
    patterns: Mapping[str, tuple[int, ...]] | None = field(default=None, hash=False, metadata=WHEN_SET)
    stretches: tuple[StoredCounts, ...] | None = when_set()
    fingerprints: StoredFingerprints | None = when_set()  # noqa: RUF009
    commonest: StoredCounts | None = when_set()  # noqa: RUF009
    exact_ends: bool | None = when_set()  # whether `ends` are those of all the rows, and not only of the sample
    distinct: Distinct | None = when_set()  # noqa: RUF009

    @property
    def sampled_rows(self) -> int:
        return self.learning.rows + self.testing.rows

    @property
    def sampled_values(self) -> int:
        return sum(fold.rows - fold.missing - (fold.stray or 0) for fold in (self.learning, self.testing))

    @property
    def is_whole(self) -> bool:
        """Whether the sample is the whole table, or the whole group."""
        return self.sampled_rows == self.rows.total

    @property
    def has_exact_ends(self) -> bool:
        return self.is_whole or bool(self.exact_ends)


@dataclass(frozen=True, kw_only=True)
class ProfileRecord(Part):
    schema_version: int = PROFILE_VERSION
    kind: str = "profile"
    seed: int
    group_by: tuple[str, ...]
    distinct_by: str | None = when_set()
    missing: tuple[str, ...]
    parse: str | None = None
    keep_na: bool | None = when_set()
    sample_rows: int | None = when_set()  # of each group, if fewer than usual
    every: str | None = when_set()  # the length of its period, if `period_by` cut it out of a table
    medium: str | None = when_set()
    lost_zeros: bool | None = when_set()  # whether groups are named by folders such as `store=007`, read as numbers
    notes: tuple[str, ...] | None = when_set()
    only_named: bool  # whether the columns were named, so that others are not new
    excluded: tuple[str, ...]
    skipped: tuple[Skipped, ...]
    columns: tuple[ColumnProfile, ...]
    run_id: str | None = when_set()


def read_profile(stored: Any) -> ProfileRecord:
    if not isinstance(stored, dict) or stored.get("kind") != "profile":
        raise DataError("this is not a stored profile; make one with `histtest profile`, or use `compare` for a result")
    check_version(stored, PROFILE_VERSION, "profile")
    try:
        return decode(ProfileRecord, stored)
    except (TypeError, ValueError) as error:
        raise DataError(f"this is not a whole profile ({error}); use the file that `histtest profile` wrote") from None

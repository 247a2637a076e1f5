"""The data model of a profile: the immutable dataclass `ProfileRecord`, and the dataclasses of its parts.

Stored profiles are the baseline of `drift` and `monitor`. The fields are those of the JSON, so none may be renamed.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spark_histtest._errors import DataError
from spark_histtest._results.codec import WHEN_SET, JsonRecord, check_version, decode, when_set
from spark_histtest._results.model import Group, PieceText, RowCounts, Skipped

_PROFILE_VERSION = 2
SHOWN_LABELS = 6  # a report draws this many of a column's commonest labels
NEARLY_UNIQUE = 0.95  # a column is like a key if this share of its rows have a value of their own


@dataclass(frozen=True)
class StoredSketch(JsonRecord):
    """One fold of a column's sample, in a bounded size.

    Frequent values are counted exactly. The other values of an ordered column are summarised by `marks`, each of which
    stands for the rows near it, as in a quantile sketch.
    """

    rows: int
    missing: int
    values: tuple[str, ...]  # those that are counted exactly
    counts: tuple[int, ...]
    marks: tuple[str, ...]
    weights: tuple[int, ...]  # the rows that each mark stands for
    slack: int  # by how many rows the count below any point can be off
    tie: int  # the most rows that a value can have that is not in `values`; 0 if every value is there
    stray: int | None = when_set()


@dataclass(frozen=True)
class StoredCounts(JsonRecord):
    """Distinct values as text, each with its number of rows."""

    values: tuple[str, ...]
    counts: tuple[int, ...]


@dataclass(frozen=True)
class StoredFingerprints(JsonRecord):
    """Short hashes of a column's labels with their rows, compressed into text."""

    bits: int  # in each hash
    count: int  # of hashes
    packed: str


@dataclass(frozen=True)
class Distinct(JsonRecord):
    """The number of distinct values in a column, and of repeated rows. It is of all rows, not only of the sample."""

    values: int  # an estimate of how many are distinct
    low: int  # with `high`, the 95% confidence interval of that estimate
    high: int
    repeats: int  # an estimate of the rows whose value an earlier row has
    rate: float  # the share of the values that are in the hash sample; at 1 the counts are exact
    counted: int | None = when_set()  # the values in the hash sample whose rows were counted
    gcd: int | None = when_set()  # the greatest common divisor of those counts, which a double load doubles


@dataclass(frozen=True)
class Fit(JsonRecord):
    """The histogram that `select` fitted to a column's sample, with the verdict on it."""

    verdict: str
    reason: str
    k: int = 0
    upper: float = 1.0  # the upper bound on the column's distance from the histogram
    low: str = ""  # with `high`, the ends of the histogram's domain, rounded for a reader
    high: str = ""
    resolution: str | None = None
    histogram: tuple[PieceText, ...] = ()
    far_rows: int | None = when_set()  # the sampled rows that lie beyond that domain


@dataclass(frozen=True, kw_only=True)
class ColumnProfile(JsonRecord):
    """The stored summary of one column in one group."""

    column: str
    group: Group = field(hash=False)
    type: str  # a kind of `Units`, or text
    scale: int
    float_bits: int
    rows: RowCounts
    missing_share: float
    ends: tuple[str, ...]  # empty for a column of labels, or one without values
    singletons: int  # the labels that occur once in the sample
    learning: StoredSketch
    testing: StoredSketch
    fit: Fit | None = None
    remark: str | None = when_set()  # what stands out, for a reader
    unevenness: str | None = when_set()  # a heavy value or a key's repeats, which the fit may hide; for a reader
    spelling: str | None = when_set()  # how the values were written, if they were read from text
    unit: str | None = when_set()  # the currency or percent sign of most values
    notes: tuple[str, ...] | None = when_set()
    strays: StoredCounts | None = when_set()  # noqa: RUF009
    # The next five are stored only where the sketches cannot list every value.
    repeats: int | None = when_set()  # the sampled rows whose value an earlier row has
    patterns: Mapping[str, tuple[int, ...]] | None = field(default=None, hash=False, metadata=WHEN_SET)
    stretches: tuple[StoredCounts, ...] | None = when_set()  # runs of neighbouring values, which show bursts
    fingerprints: StoredFingerprints | None = when_set()  # noqa: RUF009
    commonest: StoredCounts | None = when_set()  # noqa: RUF009
    exact_ends: bool | None = when_set()  # whether `ends` are those of all the rows, and not only of the sample
    distinct: Distinct | None = when_set()  # noqa: RUF009

    @property
    def sampled_rows(self) -> int:
        return self.learning.rows + self.testing.rows

    @property
    def sampled_values(self) -> int:
        """The number of sampled rows that have a value, which is neither missing nor stray."""
        return sum(fold.rows - fold.missing - (fold.stray or 0) for fold in (self.learning, self.testing))

    @property
    def is_whole(self) -> bool:
        """Whether the sample is the whole table, or the whole group."""
        return self.sampled_rows == self.rows.total

    @property
    def has_exact_ends(self) -> bool:
        """Whether `ends` are those of all the rows: they were collected from all, or the sample holds every row."""
        return self.is_whole or bool(self.exact_ends)


@dataclass(frozen=True, kw_only=True)
class ProfileRecord(JsonRecord):
    """The stored summary of a table: how it was read, and a `ColumnProfile` for each column and group."""

    schema_version: int = _PROFILE_VERSION
    kind: str = "profile"
    seed: int
    group_by: tuple[str, ...]
    distinct_by: str | None = when_set()
    missing: tuple[str, ...]
    parse: str | None = None
    keep_na: bool | None = when_set()
    sample_rows: int | None = when_set()  # the rows sampled from each group, if fewer than usual
    every: str | None = when_set()  # the length of its period, if `period_by` cut it out of a table
    time_zone: str | None = when_set()  # by whose clock `monitor` cut and named its period, if the user named one
    medium: str | None = when_set()  # how the table holds its values: typed, json or cells (as in CSV)
    lost_zeros: bool | None = when_set()  # whether groups are named by folders such as `store=007`, read as numbers
    notes: tuple[str, ...] | None = when_set()
    only_named: bool  # whether the user named the columns, so that a later run must not report the others as new
    excluded: tuple[str, ...]
    skipped: tuple[Skipped, ...]
    columns: tuple[ColumnProfile, ...]
    run_id: str | None = when_set()


def read_profile(stored: Any) -> ProfileRecord:
    """The `ProfileRecord` of a profile's parsed JSON, or a `DataError` if that is damaged or from a newer format."""
    if not isinstance(stored, dict) or stored.get("kind") != "profile":
        raise DataError("this is not a stored profile; make one with `histtest profile`, or use `compare` for a result")
    check_version(stored, _PROFILE_VERSION, "profile")
    try:
        return decode(ProfileRecord, stored)
    except (TypeError, ValueError) as error:
        raise DataError(f"this is not a whole profile ({error}); use the file that `histtest profile` wrote") from None

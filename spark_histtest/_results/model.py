"""A result and its parts, typed and immutable. docs/results.md describes each field.

The fields are those of the JSON, in its order. Values of the column are text, so that no reader rounds them.
"""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from spark_histtest._results.codec import Part, when_set
from spark_histtest._results.versions import SCHEMA_VERSION

Group = Mapping[str, str | None] | None
ACCEPT, REJECT, INCONCLUSIVE = "accept", "reject", "inconclusive"
BY_VALUE, BY_RANGE = "values", "ranges"  # the fineness at which the upper end of a drift holds


@dataclass(frozen=True)
class Bracket(Part):
    lower: float
    upper: float


@dataclass(frozen=True)
class DomainText(Part):
    low: str
    high: str
    resolution: str
    size: str = ""
    type: str | None = None
    scale: int = 0
    grid: str | None = None
    spacing: str | None = when_set()


@dataclass(frozen=True)
class RowCounts(Part):
    total: int
    null: int = 0
    not_finite: int = 0
    outside: int = 0
    missing: int | None = when_set()
    stray: int | None = when_set()

    @property
    def without_value(self) -> int:
        return self.null + self.not_finite + (self.missing or 0)


@dataclass(frozen=True)
class Piece(Part):
    low: str
    high: str
    mass: float


@dataclass(frozen=True)
class CoarseCount(Part):
    low: str
    high: str
    count: int


@dataclass(frozen=True, kw_only=True)
class Evidence(Part):
    kind: str = ""
    low: str | None = None
    high: str | None = None
    scale: str | None = None
    observed: float = 0.0
    expected: float = 0.0
    draws: int = 0
    sigmas: float | None = None
    text: str = ""
    bits: tuple[int, ...] | None = when_set()
    period: str | None = when_set()
    labels: tuple[str, ...] | None = when_set()
    usual: tuple[float, ...] | None = when_set()
    since: str | None = when_set()


@dataclass(frozen=True)
class Tried(Part):
    k: int
    verdict: str
    lower: float
    upper: float


@dataclass(frozen=True)
class Needs(Part):
    limit: str
    rows: int
    epsilon: float | None = None
    resolution: str | None = None
    periods: int | None = when_set()


@dataclass(frozen=True)
class CloseView(Part):
    low: str
    high: str
    scale: str
    folded: bool
    counts: tuple[int, ...]


@dataclass(frozen=True)
class Certified(Part):
    resolution: str
    k: int
    upper: float


@dataclass(frozen=True)
class BitShare(Part):
    """The share of the values in which a bit is 1."""

    bit: int
    observed: float
    expected: float


@dataclass(frozen=True)
class Scores(Part):
    """Descriptions of a drift, with no error probability."""

    psi: float | None = None
    js: float | None = None
    wasserstein: float | None = None
    ks: float | None = None


@dataclass(frozen=True)
class CellShares(Part):
    """A range or a label, with its share of the old rows and of the new."""

    name: str
    old: float
    new: float


@dataclass(frozen=True)
class Plot(Part):
    """Samples of an ordered column, as their shares of the cells between the edges."""

    type: str
    scale: int
    edges: tuple[str, ...]
    shares: tuple[tuple[float, ...], ...]  # for a drift, the old and the new
    knee: float | None = when_set()  # on a log scale: the size below which it is linear


@dataclass(frozen=True)
class Figure(Part):
    """What `monitor` watched, in each of a result's periods, with its usual band."""

    name: str
    unit: str  # share, rows, size or hours
    score: float  # today's; above 1 it is unusual
    values: tuple[float | None, ...]
    low: tuple[float | None, ...]
    high: tuple[float | None, ...]


@dataclass(frozen=True)
class Skipped(Part):
    column: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class Record(Part):
    schema_version: int = SCHEMA_VERSION
    verdict: str
    reason: str = ""
    task: str = "test"
    column: str | None = None
    group: Group = field(default=None, hash=False)
    k: int
    epsilon: float
    delta: float
    method: str
    target: str
    seed: int
    samples: int
    distance: Bracket
    domain: DomainText | None
    rows: RowCounts
    histogram: tuple[Piece, ...] = ()
    evidence: tuple[Evidence, ...] = ()
    log10_p: float | None = None
    tried: tuple[Tried, ...] = ()
    needs: Needs | None = None
    profile: tuple[CoarseCount, ...] = ()
    zoom: CloseView | None = None
    notes: tuple[str, ...] = ()
    certified: Certified | None = None
    engine: str | None = None
    scores: Scores | None = when_set()  # noqa: RUF009
    shares: tuple[CellShares, ...] | None = when_set()
    plot: Plot | None = when_set()  # noqa: RUF009
    fineness: str | None = when_set()
    skipped: tuple[Skipped, ...] | None = when_set()
    missing: tuple[str, ...] | None = when_set()
    bits: tuple[BitShare, ...] | None = when_set()
    fitted_on: int | None = when_set()
    period: str | None = when_set()
    periods: tuple[str, ...] | None = when_set()
    figures: tuple[Figure, ...] | None = when_set()
    baseline_rows: int | None = when_set()
    tolerance: float | None = when_set()
    run_id: str | None = when_set()


class PastRun(NamedTuple):
    when: dt.datetime
    verdict: str
    lower: float
    upper: float


Subject = tuple[str | None, str | None]  # a column, and its group as JSON
History = Mapping[Subject, Sequence[PastRun]]  # the oldest first


def subject_of(result: Record) -> Subject:
    return result.column, json.dumps(result.group) if result.group else None

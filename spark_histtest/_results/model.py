"""The data model of a result: the immutable dataclass `Record`, and the dataclasses of its parts.

Every task but `profile` makes one `Record` for each column and group. The fields are those of the JSON, in its order,
so none may be renamed. Values of the column are kept as text, so that no reader of the JSON rounds them.
"""

from __future__ import annotations

import datetime as dt
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from spark_histtest._arguments import Task
from spark_histtest._results.codec import SCHEMA_VERSION, JsonRecord, when_set

Group = Mapping[str, str | None] | None  # the value of each grouping column; None if the run has no groups
ACCEPT, REJECT, INCONCLUSIVE = "accept", "reject", "inconclusive"
# The values of `Record.fineness`: a drift's upper bound counts every move, or only the moves between ranges.
BY_VALUE, BY_RANGE = "values", "ranges"


@dataclass(frozen=True)
class Bracket(JsonRecord):
    """The lower and the upper bound on a distance."""

    lower: float
    upper: float


@dataclass(frozen=True)
class DomainText(JsonRecord):
    """A domain in its stored form. The fields from `type` on say how to read its values back."""

    low: str
    high: str
    resolution: str
    size: str = ""  # n, the number of buckets
    type: str | None = None
    scale: int = 0
    grid: str | None = None
    spacing: str | None = when_set()


@dataclass(frozen=True)
class RowCounts(JsonRecord):
    """The number of rows, and how many of them were left out for each reason."""

    total: int
    null: int = 0
    not_finite: int = 0
    outside: int = 0  # outside the domain
    missing: int | None = when_set()  # with a value that the user declared missing, such as -99
    stray: int | None = when_set()

    @property
    def without_value(self) -> int:
        return self.null + self.not_finite + (self.missing or 0)


@dataclass(frozen=True)
class FileCounts(JsonRecord):
    """How many of a table's files were read. Both are 0 for a source whose files are not known."""

    read: int
    total: int


@dataclass(frozen=True)
class PieceText(JsonRecord):
    """One piece of a histogram: a range with both ends inclusive, and its probability."""

    low: str
    high: str
    mass: float


@dataclass(frozen=True)
class CoarseCount(JsonRecord):
    """The number of values in one wide range. A result's coarse counts serve its plots, and a later `compare`."""

    low: str
    high: str
    count: int


@dataclass(frozen=True, kw_only=True)
class Evidence(JsonRecord):
    """One finding: where the data depart from what was expected, by how much, and a sentence that says so."""

    kind: str = ""  # docs/results.md lists the kinds
    low: str | None = None
    high: str | None = None
    scale: str | None = None  # the width of the blocks in which it shows
    observed: float = 0.0  # like `expected`, a share of `draws`
    expected: float = 0.0
    draws: int = 0
    sigmas: float | None = None  # its size in standard deviations, with no allowance for multiple testing
    text: str = ""
    where: str | None = None  # a Spark SQL condition that holds for the rows that it counts
    bits: tuple[int, ...] | None = when_set()
    period: str | None = when_set()  # of a comb
    labels: tuple[str, ...] | None = when_set()
    usual: tuple[float, ...] | None = when_set()  # for `monitor`: the metric's usual range
    since: str | None = when_set()  # for `monitor`: the first period of a change that has lasted


@dataclass(frozen=True)
class Tried(JsonRecord):
    """One value of k that `select` tried, with its verdict and the bounds on its distance."""

    k: int
    verdict: str
    lower: float
    upper: float


@dataclass(frozen=True)
class Needs(JsonRecord):
    """The remedies for an inconclusive verdict. Any one of them should settle it."""

    limit: str  # which limit the run met
    rows: int
    epsilon: float | None = None
    resolution: str | None = None
    periods: int | None = when_set()  # for `monitor`: how many more periods of history


@dataclass(frozen=True)
class CloseView(JsonRecord):
    """Counts in consecutive narrow blocks from `low` to `high`, for a plot that zooms in on a fault."""

    low: str
    high: str
    scale: str  # the width of a block
    folded: bool  # whether the whole domain is folded onto one period of a comb
    counts: tuple[int, ...]


@dataclass(frozen=True)
class Certified(JsonRecord):
    """What is proved without an accept: at this coarser resolution, the column is within `upper` of a k-histogram."""

    resolution: str
    k: int
    upper: float


@dataclass(frozen=True)
class BitShare(JsonRecord):
    """The share of the values in which one bit is 1, and the share that a flat column would have."""

    bit: int
    observed: float
    expected: float


@dataclass(frozen=True)
class Scores(JsonRecord):
    """The customary measures of drift. They only describe the samples, and come with no error probability."""

    psi: float | None = None  # population stability index
    js: float | None = None  # Jensen-Shannon
    wasserstein: float | None = None
    ks: float | None = None  # Kolmogorov-Smirnov


@dataclass(frozen=True)
class CellShares(JsonRecord):
    """A range or a label, with its share of the baseline's rows (`old`) and of today's (`new`)."""

    name: str
    old: float
    new: float


@dataclass(frozen=True)
class Plot(JsonRecord):
    """The data for a chart of an ordered column: the edges of its bins, and each sample's share of every bin."""

    type: str  # with `scale`, the `Units` of the edges
    scale: int
    edges: tuple[str, ...]
    shares: tuple[tuple[float, ...], ...]  # one tuple a sample; for a drift, the baseline's and then today's
    knee: float | None = when_set()  # for a log scale: the magnitude below which the scale is linear


@dataclass(frozen=True)
class MetricChart(JsonRecord):
    """One metric of `monitor` as a time series: its value and its usual band in each of the result's periods."""

    name: str
    unit: str  # share, rows, size or hours
    score: float  # today's; above 1 it is unusual
    values: tuple[float | None, ...]  # None in a period for which the metric has no value
    low: tuple[float | None, ...]
    high: tuple[float | None, ...]


@dataclass(frozen=True)
class Skipped(JsonRecord):
    """A column that could not be profiled or compared, and why."""

    column: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class Record(JsonRecord):
    """The whole result for one column and group: the question, the verdict, and all that the verdict rests on."""

    schema_version: int = SCHEMA_VERSION
    verdict: str
    reason: str = ""
    task: str = Task.TEST.value
    column: str | None = None  # for `monitor`, None in the result about the number of rows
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
    histogram: tuple[PieceText, ...] = ()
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
    fitted_on: int | None = when_set()  # the rows that the histogram was fitted on, if more than `samples`
    equi_depth: tuple[PieceText, ...] | None = when_set()  # for `select`: a finer histogram, for quantiles
    period: str | None = when_set()
    periods: tuple[str, ...] | None = when_set()
    figures: tuple[MetricChart, ...] | None = when_set()  # the metrics of `monitor`
    baseline_rows: int | None = when_set()
    tolerance: float | None = when_set()
    run_id: str | None = when_set()
    files: FileCounts | None = when_set()  # noqa: RUF009
    table_rows: int | None = when_set()  # from sampled files: the table's rows that pass the filter, or an estimate
    effective_samples: int | None = when_set()  # from sampled files: the independent draws that `rows` are worth

    @property
    def is_from_sampled_files(self) -> bool:
        """Whether some files were left unread. The counts of rows are then those of a sample."""
        return self.files is not None and self.files.read < self.files.total


class PastRun(NamedTuple):
    """The verdict and the bracket of one run, as read back from a results table for a report."""

    when: dt.datetime
    verdict: str
    lower: float
    upper: float


class ColumnAndGroup(NamedTuple):
    """What a result is about, in a form that can be the key of a dict."""

    column: str | None
    group: str | None  # as JSON


History = Mapping[tuple[str | None, str | None], Sequence[PastRun]]  # by column and group; the oldest run first


def subject_of(result: Record) -> ColumnAndGroup:
    return ColumnAndGroup(result.column, json.dumps(result.group) if result.group else None)

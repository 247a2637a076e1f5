"""What a method hands back, still in offsets. `_run/present.py` turns it into a result in the column's units."""

from __future__ import annotations

from dataclasses import dataclass, field

from spark_histtest._types.steps import Steps

ACCEPT, REJECT, INCONCLUSIVE = "accept", "reject", "inconclusive"


@dataclass(frozen=True)
class Finding:
    """One observation against flatness: the share `observed` of `draws` where `expected` is due.

    kind "step": of the draws in low..high, those below `split`.
    kind "clumping": of the pairs of draws in one aligned window of 2 * scale values, those in one half.
    kind "period": of all draws, those whose block of `scale` values is number `split` modulo `period`.
    kind "mass": of all draws, those in low..high.
    kind "misfit": of all draws, those in low..high that would have to move; none are due.
    kind "suspect": `observed` is the range's part of the statistic on which the paper's method rejected.
    """

    kind: str
    low: int
    high: int
    scale: int
    observed: float
    expected: float
    draws: int
    split: int | None = None
    period: int | None = None


@dataclass(frozen=True)
class Zoom:
    """Counts in consecutive blocks of `scale` values from `low`, or folded over one period."""

    low: int
    scale: int
    counts: tuple[int, ...]
    folded: bool = False


@dataclass(frozen=True)
class Trial:
    """The verdict on one value of k."""

    k: int
    verdict: str
    lower: float
    upper: float


@dataclass
class Outcome:
    verdict: str
    k: int
    fit: Steps
    lower: float = 0.0
    upper: float = 1.0
    why: str = ""
    findings: list[Finding] = field(default_factory=list)
    log10_p: float | None = None
    zoom: Zoom | None = None
    coarse_counts: Steps | None = None  # of draws, for plots and for later comparisons
    tried: list[Trial] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    effective_size: float | None = None  # of the part of the domain that holds the mass
    settled: bool = True  # False if more draws could still change the answer

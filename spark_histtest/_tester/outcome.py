"""What a method hands back, still in offsets. `_run/present.py` turns it into a result in the column's units."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from spark_histtest._stats.steps import Steps


@dataclass(frozen=True)
class Finding:
    """One observation against flatness: the share `observed` of `draws` where `expected` is due.

    kind "step": of the draws in low..high, those below `split`.
    kind "clumping": of the pairs of draws in one aligned window of 2 * scale values, those in one half.
    kind "period": of all draws, those in the `scale` values from `split` on, and so again every `period` values.
    kind "bits": of all draws, those whose `bits` have the `ones` in that order; `pattern` says what that means.
    kind "spikes": of all draws, those on `count` heavy values, such as `split`.
    kind "repeats": of all draws, those that repeat another; `split` occurs `count` times.
    kind "gaps": of all values, the `count` that occur.
    kind "missing": of all rows, those without a value.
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
    count: int = 0
    bits: tuple[int, ...] = ()
    ones: tuple[int, ...] = ()
    pattern: str = ""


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


class Certificate(NamedTuple):
    """The column is within `upper` of a k-histogram once its values are merged in blocks of 2**level."""

    level: int
    upper: float


class BitBias(NamedTuple):
    bit: int
    observed: float
    expected: float


class FoldPair(NamedTuple):
    """Two folds of a sample with their mean sizes, and the share of an error probability that they may use."""

    learning: tuple[int, ...]
    learning_draws: float
    testing: tuple[int, ...]
    testing_draws: float
    share: float = 1.0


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
    last_round: FoldPair | None = None
    certified: Certificate | None = None
    bit_biases: list[BitBias] = field(default_factory=list)
    fitted_on: int | None = None  # the draws behind a refitted histogram
    searched_bits: bool = False

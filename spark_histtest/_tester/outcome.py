"""What a method hands back, still in offsets. `run/present.py` turns it into a result in the column's units."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from spark_histtest._results.model import Tried
from spark_histtest._stats.steps import Steps
from spark_histtest._tester.findings.finding import Fault


class Certificate(NamedTuple):
    """The column is within `upper` of a k-histogram once its values are merged in blocks of 2**level."""

    level: int
    upper: float


class FoldPair(NamedTuple):
    """Two folds of a sample with their mean sizes, and the share of an error probability that they may use."""

    learning: tuple[int, ...]
    learning_draws: float
    testing: tuple[int, ...]
    testing_draws: float
    share: float = 1.0


@dataclass(frozen=True)
class Outcome:
    verdict: str
    k: int
    fit: Steps
    lower: float = 0.0
    upper: float = 1.0
    why: str = ""  # the reason, where the verdict and the fault do not give it
    fault: Fault = Fault()  # noqa: RUF009
    log10_p: float | None = None
    coarse_counts: Steps | None = None  # of draws, for plots and for later comparisons
    tried: tuple[Tried, ...] = ()
    notes: tuple[str, ...] = ()
    effective_size: float | None = None  # of the part of the domain that holds the mass
    settled: bool = True  # False if more draws could still change the answer
    last_round: FoldPair | None = None
    fitted_on: int | None = None  # the draws behind a refitted histogram

    def noting(self, note: str) -> Outcome:
        return replace(self, notes=(*self.notes, note))

"""The records that the testing methods return.

An `Outcome` is a verdict with its histogram, its distance bounds and its evidence, all still in offsets.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

from spark_histtest._results.model import Tried
from spark_histtest._stats.steps import Steps
from spark_histtest._tester.findings.finding import Fault

SMALLEST_NAMED = 0.001  # an accept names a departure that is proved to be this large: the least that prints as 0.1%


class Certificate(NamedTuple):
    """An accept at a coarser resolution: in blocks of `width` offsets, the column is within `upper` of `fit`."""

    width: int
    k: int
    fit: Steps  # of at most k pieces, which begin where blocks do
    upper: float


class FoldPair(NamedTuple):
    """A learning fold and a testing fold of one sample, each as its batch numbers and its mean number of draws."""

    learning: tuple[int, ...]
    learning_draws: float
    testing: tuple[int, ...]
    testing_draws: float
    share: float = 1.0  # the part of an error probability that a claim on these folds may use


@dataclass(frozen=True)
class Outcome:
    """A method's answer for one column."""

    verdict: str
    k: int
    fit: Steps  # the histogram that was tested
    lower: float = 0.0  # the two bounds on the distance
    upper: float = 1.0
    why: str = ""  # the reason, where the verdict and the fault do not give it
    fault: Fault = Fault()  # noqa: RUF009
    log10_p: float | None = None  # log10 of the p-value against every k-histogram, if the bets rejected
    coarse_counts: Steps | None = None  # the draws in coarse ranges, for plots and for later comparisons
    tried: tuple[Tried, ...] = ()  # each k that `select` tested
    notes: tuple[str, ...] = ()
    effective_size: float | None = None  # the size of a flat domain that would be as hard to test
    settled: bool = True  # False if more draws could still change the answer
    last_round: FoldPair | None = None  # the folds on which the adaptive tester decided
    fitted_on: int | None = None  # the number of draws behind `fit`, if it was refitted after the verdict
    certificate: Certificate | None = None  # without an accept: a coarser resolution that gets one

    def noting(self, note: str) -> Outcome:
        """A copy with one more note."""
        return replace(self, notes=(*self.notes, note))

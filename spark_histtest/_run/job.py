"""One column of one group: how much of it to scan, and its verdict on the rows that come back.

A job is plain data, so it can be decided on the driver or, for one small group among many, on an executor.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spark_histtest._adaptive.drift import adaptive_compare
from spark_histtest._adaptive.schedule import Pace
from spark_histtest._adaptive.tester import adaptive_select, adaptive_test
from spark_histtest._bounds.baseline import Baseline
from spark_histtest._exact.tester import exact_compare, exact_select, exact_test
from spark_histtest._paper.amplify import amplify, paper_select
from spark_histtest._run.budget import draws_needed, planned_k
from spark_histtest._run.present import Subject, present
from spark_histtest._run.settings import Settings
from spark_histtest._sampling.block import Block
from spark_histtest._sampling.pool import Blocks, LocalBlocks, Pool, PoolSample
from spark_histtest._sampling.sample import Sample
from spark_histtest._sampling.tally import Tally
from spark_histtest._types.outcome import ACCEPT, INCONCLUSIVE, Outcome

CHEAP_ROWS = 2_000_000  # a pool of this size costs little next to the fixed cost of Spark's jobs
_NEARLY = 0.7  # a sample with this share of the rows wanted is tried before the table is read again
_SPARE = 2.6  # a first pool holds this many times the typical need
_HEADROOM = 1.6  # where each look costs Spark jobs, looks are this much larger and further apart
_TWO_LOOKS = 2.0  # ... and the first pool holds just two of them


def run_method(
    sample: Sample, settings: Settings, baseline: Baseline | None, pace: Pace, rng: np.random.Generator
) -> Outcome:
    k, epsilon, delta = settings.k, settings.epsilon, settings.delta
    if baseline is not None:
        return adaptive_compare(sample, baseline, epsilon, delta, pace)
    if settings.method == "paper":
        return (paper_select if settings.task == "select" else amplify)(sample, k, epsilon, delta, rng)
    return (adaptive_select if settings.task == "select" else adaptive_test)(sample, k, epsilon, delta, pace)


@dataclass(frozen=True)
class Job:
    subject: Subject
    settings: Settings
    column: int  # among the table's tested columns
    group: int  # among its groups
    wanted: float  # rows to keep
    cheap_to_count: bool
    headroom: float
    delta_left: float = 1.0  # the share of delta that earlier scans have not spent
    scans: int = 0
    top_rate: float = 1.0  # lower where a sample is at hand that is nearly as large as the one wanted

    @classmethod
    def plan(cls, subject: Subject, settings: Settings, column: int, group: int, jobs: int, on_spark: bool) -> Job:
        driven, most = on_spark and jobs == 1, min(subject.counted, settings.max_samples)
        need = draws_needed(settings, max(subject.size * subject.occupied, 2), planned_k(settings))
        wanted = max((_TWO_LOOKS if driven else _SPARE) * need, CHEAP_ROWS / jobs)
        cheap = subject.counted <= min(wanted, settings.max_samples)
        if need > 4 * most > 32 * CHEAP_ROWS and not cheap:
            wanted = CHEAP_ROWS  # only mass that is concentrated could be accepted, and a small scan shows that
        # In this process rows cost little, and a second scan would only spend delta.
        wanted = min(wanted if on_spark else 4 * wanted, settings.max_samples)
        return cls(subject, settings, column, group, wanted, cheap, _HEADROOM if driven else 1.0)

    @property
    def exact(self) -> bool:
        """Whether it is known before the scan that every row will be counted."""
        return self._counts_every_row(self.settings.target)

    def _counts_every_row(self, target: str) -> bool:
        method = self.settings.method
        return method == "exact" or ((method, target) == ("auto", "table") and self.cheap_to_count)

    @property
    def rate(self) -> float:
        rate = (self.wanted + 5 * math.sqrt(self.wanted) + 25) / self.subject.counted
        return min(1.0 if self.exact or self.cheap_to_count or rate > 0.9 else rate, self.top_rate)

    def content_with(self, kept: float) -> Job:
        """The job on the rows that were kept already, if those are nearly enough."""
        enough = not (self.exact or self.cheap_to_count) and _NEARLY * self.rate <= kept < self.rate
        return replace(self, top_rate=kept, wanted=kept * self.subject.counted) if enough else self

    @property
    def expected_rows(self) -> float:
        return self.rate * self.subject.counted

    def rng(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, self.column, self.group, self.scans, *purpose])

    @property
    def block_seed(self) -> int | None:
        return None if self.exact else int(self.rng(0).integers(2**63))

    def decide_here(self, tally: Tally) -> dict[str, Any] | Job:
        return self.decide(LocalBlocks([Block.build(0, tally, self.block_seed)]))

    def decide(self, blocks: Blocks) -> dict[str, Any] | Job:
        """The result, or the job for a larger scan."""
        settings, subject = self.settings, self.subject
        pool = Pool(
            blocks,
            subject.axis,
            subject.counted,
            self.rate,
            check_repeats=settings.target != "table" or subject.baseline is not None,
        )
        target, notes = settings.target, []
        if target == "auto":
            target = "table" if pool.too_even else "source"
            if pool.too_even:
                notes.append(
                    "Values repeat less often than independent draws would (unique keys, a counter or a calendar), "
                    "so the target is the table."
                )
        extensible = self.rate < 1 and self.wanted < settings.max_samples
        share = self.delta_left * (0.9 if extensible else 1.0)
        outcome, method, used = self._run(pool, target, share, extensible)
        if target == "source" and pool.too_even:
            notes.append(
                "Values repeat less often than independent draws would, so the rows have no source in that sense."
            )
            if outcome.verdict == ACCEPT:
                check = (
                    replace(self, settings=replace(settings, k=outcome.k, task="test"))
                    if settings.task == "select"
                    else self
                )
                if check._run(pool, "table", share, False)[0].verdict != ACCEPT:
                    outcome = Outcome(INCONCLUSIVE, outcome.k, outcome.fit, profile=outcome.profile)
                    outcome.why = (
                        "The rows are not independent draws, so their gaps cannot be judged for target 'source'; use"
                        " target 'table'."
                    )
        if extensible and not outcome.settled:
            needed = _SPARE * draws_needed(settings, outcome.effective_size or subject.size, outcome.k)
            wanted = min(max(8 * self.wanted, needed), settings.max_samples)
            return replace(self, wanted=wanted, delta_left=self.delta_left * 0.1, scans=self.scans + 1, top_rate=1.0)
        if self._compares_two_tables(pool):
            notes.append("The rows are no independent draws, so the two tables were compared, and not their sources.")
        outcome.notes[:0] = notes
        return present(subject, settings, outcome, method, target, used)

    def _compares_two_tables(self, pool: Pool) -> bool:
        """Keys and calendars have no source. If the old target was a table too, the tables themselves are compared."""
        baseline = self.subject.baseline
        return baseline is not None and baseline.old_table is not None and pool.too_even

    def _run(self, pool: Pool, target: str, share: float, extensible: bool) -> tuple[Outcome, str, int]:
        settings, subject = self.settings, self.subject
        baseline = subject.placed_baseline
        if baseline is not None and not self._compares_two_tables(pool):
            baseline = baseline.between_sources(pool.rows if target == "table" else None, settings.delta * share)
        if self._counts_every_row(target):
            if baseline is not None:
                return exact_compare(pool, baseline, settings.epsilon), "exact", pool.rows
            count = exact_select if settings.task == "select" else exact_test
            return count(pool, settings.k, settings.epsilon), "exact", pool.rows
        rng = self.rng(1)
        sample = PoolSample(pool, target == "table", settings.max_samples, rng)
        pace = Pace(self.headroom, min(subject.counted, settings.max_samples), extensible)
        outcome = run_method(sample, replace(settings, delta=settings.delta * share), baseline, pace, rng)
        return outcome, "paper" if settings.method == "paper" else "adaptive", sample.used

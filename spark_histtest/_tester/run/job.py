"""One column of one group: how much of it to sample.

A job is plain data, so it can be decided on the driver or, for one small group among many, on an executor.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from spark_histtest._choices import Method, Target, Task
from spark_histtest._settings import Settings
from spark_histtest._stats.sampling.subsample import SUBSAMPLE_ROWS
from spark_histtest._tester import shares
from spark_histtest._tester.run.budget import draws_needed, planned_k
from spark_histtest._tester.run.subject import Subject

# Tuned with `python -m benchmarks.speed`. They decide what is read, and no error bound rests on them.
CHEAP_ROWS = 2_000_000  # a pool of this size costs little next to the fixed cost of Spark's jobs
_SPARE = 2.6  # a first pool holds this many times the typical need
_SPARK_SIZE_FACTOR = 1.6  # where each round costs Spark jobs, rounds are this much larger and further apart
_TWO_ROUNDS = 2.0  # ... and the first pool holds just two of them
_ONE_ROUND = 1.25  # ... or just one, which seldom leaves a test to a second scan,
_ONE_LOCAL_ROUND = 1.4  # the same in this process, where rounds are smaller and a second one often fits too
_COSTLY_SHARE = 0.01  # if the need is this share of the rows: a row in the pool costs as much as some 25 that are read
_LOCAL_SPARE = 4  # in this process, up to CHEAP_ROWS: they cost little, and a second scan would only spend delta
_OUT_OF_REACH = 4  # a need of this many times the rows cannot be met, unless the mass is concentrated
# A sample with this share of the rows wanted is tried before the table is read again. It was sized for the range of
# the first rows, and the thin tails that those lack add much to the range and little to the need.
_WORTH_TRYING = 0.2
_SCAN_GROWTH = 8
_NEARLY_ALL = 0.9  # from this rate on, every row is kept


class Randomness(Enum):
    """A job's streams of random numbers. Each value is a part of that stream's seed."""

    BLOCKS = (0,)
    ROUNDS = (1,)
    SCAN = (2,)
    SUBSAMPLE = (3,)
    POST_HOC = (4,)
    REFIT = (5, 0)
    CERTIFICATE = (5, 1)


@dataclass(frozen=True)
class Job:
    subject: Subject
    settings: Settings
    column: int  # among the table's tested columns
    group: int  # among its groups
    wanted: float  # rows to keep
    cheap_to_count: bool
    size_factor: float
    delta_left: float = 1.0  # the share of delta that earlier scans have not spent
    scans: int = 0
    top_rate: float = 1.0  # lower where a smaller sample than the one wanted is at hand
    is_screening: bool = False
    is_brief: bool = False  # one round on every row, and no second reading

    @classmethod
    def plan(cls, subject: Subject, settings: Settings, column: int, group: int, jobs: int, on_spark: bool) -> Job:
        driven, most = on_spark and jobs == 1, min(subject.counted, settings.max_samples)
        need = draws_needed(settings, max(subject.size * subject.occupied, 2), planned_k(settings))
        wanted = max((_TWO_ROUNDS if driven else _SPARE) * need, CHEAP_ROWS / jobs)
        cheap = subject.counted <= min(wanted, settings.max_samples)
        one_round_will_do = jobs == 1 and settings.task == Task.TEST and settings.method != Method.PAPER
        if one_round_will_do and need > _COSTLY_SHARE * subject.counted and not cheap:
            wanted = max((_ONE_ROUND if driven else _ONE_LOCAL_ROUND) * need, CHEAP_ROWS)
        if need > _OUT_OF_REACH * most and most > _SCAN_GROWTH * CHEAP_ROWS and not cheap:
            wanted = CHEAP_ROWS  # only mass that is concentrated could be accepted, and a small scan shows that
        wanted = wanted if on_spark else max(wanted, min(_LOCAL_SPARE * wanted, CHEAP_ROWS))
        wanted = min(wanted, settings.max_samples)
        return cls(subject, settings, column, group, wanted, cheap, _SPARK_SIZE_FACTOR if driven else 1.0)

    @property
    def exact(self) -> bool:
        """Whether it is known before the scan that every row will be counted."""
        return self.counts_every_row(self.settings.target)

    def counts_every_row(self, target: Target) -> bool:
        method, has_every_row = self.settings.method, self.cheap_to_count and self.top_rate == 1
        return method == Method.EXACT or ((method, target) == (Method.AUTO, Target.TABLE) and has_every_row)

    @property
    def rate(self) -> float:
        rate = (self.wanted + 5 * math.sqrt(self.wanted) + 25) / self.subject.counted  # 5 standard deviations more
        return min(1.0 if self.exact or self.cheap_to_count or rate > _NEARLY_ALL else rate, self.top_rate)

    def content_with(self, kept: float) -> Job:
        """The job on the rows that were kept already, if those may be enough."""
        enough = self.settings.method != Method.EXACT and _WORTH_TRYING * self.rate <= kept < self.rate
        return replace(self, top_rate=kept, wanted=kept * self.subject.counted) if enough else self

    def screening(self) -> Job:
        wanted, left = min(self.wanted, SUBSAMPLE_ROWS), shares.SCREENING * self.delta
        return replace(
            self, wanted=wanted, cheap_to_count=False, delta_left=left / self.settings.delta, is_screening=True
        )

    def at_once(self) -> Job:
        return replace(self, wanted=self.subject.counted, cheap_to_count=True, is_brief=True)

    @property
    def expected_rows(self) -> float:
        return self.rate * self.subject.counted

    def rng(self, purpose: Randomness) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, self.column, self.group, self.scans, *purpose.value])

    @property
    def block_seed(self) -> int | None:
        return None if self.exact else int(self.rng(Randomness.BLOCKS).integers(2**63))

    @property
    def extensible(self) -> bool:
        """Whether a larger scan may follow."""
        return not self.is_screening and self.rate < 1 and self.wanted < self.settings.max_samples

    @property
    def delta(self) -> float:
        """This scan's error probability."""
        return self.settings.delta * (self.delta_left * (shares.SCAN if self.extensible else 1.0))

    def larger(self, size: float, k: int) -> Job:
        """The next scan, now that the domain's effective size is known."""
        needed = _SPARE * draws_needed(self.settings, size, k)
        wanted = min(max(_SCAN_GROWTH * self.wanted, needed), self.settings.max_samples)
        left = self.delta_left * (1 - shares.SCAN)
        return replace(self, wanted=wanted, delta_left=left, scans=self.scans + 1, top_rate=1.0)

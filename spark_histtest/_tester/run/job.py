"""A job: the order to sample one column of one group at some rate, and to decide on that sample.

The first job is sized by a forecast. If its sample settles nothing, a larger one follows, for the next scan of the
table. A job also holds its share of delta and its seeds. It is plain data, so it can be decided on the driver or, for
one small group among many, on an executor.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from spark_histtest._arguments import Method, Target, Task
from spark_histtest._columns.domain import Domain
from spark_histtest._settings import Settings
from spark_histtest._stats.sampling.queries import SUBSAMPLE_ROWS
from spark_histtest._tester import shares
from spark_histtest._tester.run.budget import draws_needed, planned_k
from spark_histtest._tester.run.subject import Subject

# Tuned with `python -m benchmarks.speed`. They decide what is read, and no error bound rests on them.
# The "need" is the number of draws that the tester typically takes.
CHEAP_ROWS = 2_000_000  # a sample of this size costs little next to the fixed cost of Spark's jobs

# The size of a first sample, in multiples of the need.
_USUAL_SAMPLE = 2.6
_TWO_SPARK_ROUNDS = 2.0  # where each round costs Spark jobs, the sample holds just two rounds
_ONE_SPARK_ROUND = 1.25  # where rows are costly it holds one, which seldom leaves a test to a second scan
_ONE_LOCAL_ROUND = 1.4  # the same in this process, where rounds are smaller and a second one often fits too

_SPARK_SIZE_FACTOR = 1.6  # where each round costs Spark jobs, rounds are this much larger and further apart
_COSTLY_SHARE = 0.01  # rows are costly if the need is this share of them: one that is kept costs as much as 25 read
_LOCAL_GROWTH = 4  # in this process a sample is this much larger, up to CHEAP_ROWS: a second scan would spend delta
_OUT_OF_REACH = 4  # a need of this many times the rows cannot be met, unless the mass is concentrated
# Rows that were kept already are tried before the table is read again, if they are this share of the rows wanted.
# They were sized for the range of the first rows, whose missing tails add much to the range and little to the need.
_WORTH_TRYING = 0.2
_SCAN_GROWTH = 8  # each further scan samples at least this many times the rows of the last
_SPARE_SIGMAS = 5  # the rate is this many standard deviations above what would give the rows wanted on average
_NEARLY_ALL = 0.9  # from this rate on, every row is kept


class Randomness(Enum):
    """A job's independent streams of random numbers. Each value is a part of that stream's seed."""

    BLOCKS = (0,)
    ROUNDS = (1,)
    SCAN = (2,)
    SUBSAMPLE = (3,)
    POST_HOC = (4,)
    REFIT = (5, 0)
    CERTIFICATE = (5, 1)


@dataclass(frozen=True)
class Job:
    """What one scan of the table is to sample for one subject, and how that sample is to be judged."""

    subject: Subject
    settings: Settings
    column: int  # its number among the table's tested columns
    group: int  # its number among the table's groups
    sample_size: float  # the least number of rows to keep
    keeps_every_row: bool  # because the subject has so few that sampling would save nothing
    size_factor: float  # how much larger than usual the adaptive tester's rounds are
    delta_left: float = 1.0  # the share of delta that earlier scans have not spent
    scans: int = 0  # how many went before this one
    max_rate: float = 1.0  # below 1 where the job makes do with rows that the engine has kept already
    is_screening: bool = False
    is_one_round: bool = False  # for a profile: one round on every row, with no refit and no description of a fault
    # Set if the job decides nothing, and only finds its subject's `single_values`: the domain on which they are wanted.
    summarised_on: Domain | None = None

    @classmethod
    def plan(cls, subject: Subject, settings: Settings, column: int, group: int, jobs: int, on_spark: bool) -> Job:
        """The job for the first scan. `jobs` is the number of subjects that share that scan."""
        rows = subject.tested_rows
        need = draws_needed(settings, max(subject.size * subject.occupied, 2), planned_k(settings))
        rounds_are_spark_jobs = on_spark and jobs == 1

        multiple = _TWO_SPARK_ROUNDS if rounds_are_spark_jobs else _USUAL_SAMPLE
        sample_size = max(multiple * need, CHEAP_ROWS / jobs)
        keeps_every_row = rows <= min(sample_size, settings.max_samples)

        one_round_will_do = jobs == 1 and settings.task == Task.TEST and settings.method != Method.PAPER
        if one_round_will_do and need > _COSTLY_SHARE * rows and not keeps_every_row:
            multiple = _ONE_SPARK_ROUND if rounds_are_spark_jobs else _ONE_LOCAL_ROUND
            sample_size = max(multiple * need, CHEAP_ROWS)

        available = min(rows, settings.max_samples)
        if need > _OUT_OF_REACH * available and available > _SCAN_GROWTH * CHEAP_ROWS and not keeps_every_row:
            sample_size = CHEAP_ROWS  # only mass that is concentrated could be accepted, and a small scan shows that

        if not on_spark:
            sample_size = max(sample_size, min(_LOCAL_GROWTH * sample_size, CHEAP_ROWS))
        sample_size = min(sample_size, settings.max_samples)
        size_factor = _SPARK_SIZE_FACTOR if rounds_are_spark_jobs else 1.0
        return cls(subject, settings, column, group, sample_size, keeps_every_row, size_factor)

    @property
    def exact(self) -> bool:
        """Whether it is known before the scan that the exact method will decide."""
        return self.uses_exact_method(self.settings.target)

    def uses_exact_method(self, target: Target) -> bool:
        """Whether the exact method decides for this target: on request, or for a table that is kept whole anyway."""
        method = self.settings.method
        has_every_row = self.keeps_every_row and self.max_rate == 1
        return method == Method.EXACT or (method == Method.AUTO and target == Target.TABLE and has_every_row)

    @property
    def rate(self) -> float:
        """The probability with which the scan keeps each row."""
        mean_rows = self.sample_size + _SPARE_SIGMAS * math.sqrt(self.sample_size) + _SPARE_SIGMAS**2
        rate = mean_rows / self.subject.tested_rows
        if self.exact or self.keeps_every_row or rate > _NEARLY_ALL:
            rate = 1.0
        return min(rate, self.max_rate)

    @property
    def expected_rows(self) -> float:
        """The mean size of the sample."""
        return self.rate * self.subject.tested_rows

    @property
    def extensible(self) -> bool:
        """Whether a larger scan may follow."""
        return not self.is_screening and self.rate < 1 and self.sample_size < self.settings.max_samples

    @property
    def delta(self) -> float:
        """This scan's error probability. The last scan that is possible takes all that is left."""
        share_of_rest = shares.SCAN if self.extensible else 1.0
        return self.settings.delta * (self.delta_left * share_of_rest)

    def rng(self, purpose: Randomness) -> np.random.Generator:
        """A new generator, whose stream depends only on the seed, the subject, the scan and the purpose."""
        return np.random.default_rng([self.settings.seed, self.column, self.group, self.scans, *purpose.value])

    @property
    def block_seed(self) -> int | None:
        """The seed for shuffling the rows of the sample's blocks, or None if they will only be counted."""
        return None if self.exact else int(self.rng(Randomness.BLOCKS).integers(2**63))

    def on_kept_rows(self, kept_share: float) -> Job:
        """The job cut down to the share of the rows that the engine has kept already, if that may be enough."""
        may_be_enough = _WORTH_TRYING * self.rate <= kept_share < self.rate
        if self.settings.method == Method.EXACT or not may_be_enough:
            return self
        return replace(self, max_rate=kept_share, sample_size=kept_share * self.subject.tested_rows)

    def screening(self) -> Job:
        """The job that screens this one's subject on a small sample, with screening's share of delta."""
        screening_delta = shares.SCREENING * self.delta
        return replace(
            self,
            sample_size=min(self.sample_size, SUBSAMPLE_ROWS),
            keeps_every_row=False,
            delta_left=screening_delta / self.settings.delta,
            is_screening=True,
        )

    def for_single_values(self, unbucketed: Domain) -> Job:
        """The job that takes a small sample of this one's subject, on a domain that has an offset for each value."""
        return replace(
            self,
            subject=replace(self.subject, domain=unbucketed, has_automatic_resolution=False),
            settings=replace(self.settings, method=Method.ADAPTIVE),  # so that it does not count every row
            sample_size=min(SUBSAMPLE_ROWS, self.settings.max_samples),
            keeps_every_row=False,
            max_rate=1.0,
            summarised_on=self.subject.domain,
        )

    def in_one_round(self) -> Job:
        """The job that decides on all the subject's rows in a single round."""
        return replace(self, sample_size=self.subject.tested_rows, keeps_every_row=True, is_one_round=True)

    def larger(self, effective_size: float, k: int) -> Job:
        """The job for the next scan, sized for k pieces on the part of the domain that this scan found to hold mass."""
        by_forecast = _USUAL_SAMPLE * draws_needed(self.settings, effective_size, k)
        sample_size = min(max(_SCAN_GROWTH * self.sample_size, by_forecast), self.settings.max_samples)
        delta_left = self.delta_left * (1 - shares.SCAN)
        return replace(self, sample_size=sample_size, delta_left=delta_left, scans=self.scans + 1, max_rate=1.0)

"""Running the histogram tester on a sampler: a user's function that draws integers, in place of a table.

The tester asks for draws as it needs them, up to `max_samples`. Before it takes many, the first draws are screened for
a shape that proves a reject at once. After the verdict, the post-hoc analysis may take some more draws, to name a fault
and to measure its size.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from spark_histtest._arguments import Method, Outside, Target, Task
from spark_histtest._columns.column_type import Bounds, ColumnType
from spark_histtest._columns.domain_choice import DomainChoice
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.statistics import Extent
from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, Record, RowCounts
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.queries import SUBSAMPLE_ROWS, CountRepeats
from spark_histtest._stats.sampling.sample import OutOfDraws, Query, StreamSample
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.sampling.thinning import seed_for
from spark_histtest._stats.steps import MAX_SIZE
from spark_histtest._table.counts import Rows
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive.certify import certify
from spark_histtest._tester.adaptive.forecast import sample_complexity
from spark_histtest._tester.adaptive.schedule import Supply
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.run.baselines import StoredBaseline
from spark_histtest._tester.run.budget import PILOT_DRAWS, is_proved, is_worth_screening, may_screen
from spark_histtest._tester.run.decide import decide_here, run_method
from spark_histtest._tester.run.interface import TestedColumn
from spark_histtest._tester.run.job import Job
from spark_histtest._tester.run.plan import column_bounds
from spark_histtest._tester.run.post_hoc import Diagnostics, PostHoc
from spark_histtest._tester.run.present import Provenance, present, without_sampling
from spark_histtest._tester.run.single_values import SingleValues
from spark_histtest._tester.run.subject import OutsideRows, Subject
from spark_histtest._tester.run.untested_rows import OutsideShare, with_outside_rows

Sampler = Callable[[int, np.random.Generator], Any]  # takes a number of draws, and returns that many integers

_SIZING_DRAWS = 40  # over epsilon^2, drawn after a reject: the margin of a witness is then about epsilon / 2
_CONFIRMING_DRAWS = 1000  # enough to show whether a sampler stays inside its domain
_MOST_IGNORED_SHARE = 0.99  # if more of the draws lie outside the domain and are ignored, it is taken for a mistake
_PAPER_EPSILON_INSIDE = 0.99  # times epsilon: the paper's method has one epsilon throughout, so the rest is kept back


class _RejectedByScreening(Exception):
    """Interrupts the tester in the middle of a request for draws, because screening has proved a reject."""


class _CheckedSampler:
    """The user's sampler as a function that returns a given number of offsets, with its output checked.

    Draws outside the domain are counted. They are replaced by new draws, unless the mapper keeps them as offset 0.
    """

    def __init__(
        self, sampler: Sampler, mapper: Mapper, subject: Subject, settings: Settings, rng: np.random.Generator
    ) -> None:
        self._sampler = sampler
        self._mapper = mapper
        self._subject = subject
        self._settings = settings
        self._rng = rng
        self.total = 0  # draws so far
        self.outside = 0  # those of them outside the domain
        self.outside_share = OutsideShare.of(subject, Target.SOURCE, settings.delta)  # the best bounds so far
        self.first_draws = np.empty(0, np.uint64)  # the first `SUBSAMPLE_ROWS` offsets, in their order
        # If set, this is asked once whether the pilot sample proves a reject, before many more are drawn.
        self.screen: Callable[[Offsets], bool] | None = None

    @property
    def subject(self) -> Subject:
        """The subject, with the draws so far as its rows."""
        return replace(self._subject, rows=Rows(self.total, outside=self.outside))

    def __call__(self, size: int) -> Offsets:
        if self.screen is None or len(self.first_draws) + size < 2 * PILOT_DRAWS:
            return self._draw(size)
        proves_reject = self.screen
        self.screen = None
        rest_of_pilot = self._draw(max(PILOT_DRAWS - len(self.first_draws), 0))
        if proves_reject(self.first_draws[:PILOT_DRAWS]):
            raise _RejectedByScreening
        return np.append(rest_of_pilot, self._draw(size - len(rest_of_pilot)))

    def _draw(self, size: int) -> Offsets:
        """Exactly `size` offsets. Raises `OutOfDraws` past the sampler's limit, or if the draws outside settle it."""
        parts = [np.empty(0, np.uint64)]
        while size:
            parts.append(self._call_sampler(size))
            size -= len(parts[-1])
            self.first_draws = np.append(self.first_draws, parts[-1][: SUBSAMPLE_ROWS - len(self.first_draws)])
        return np.concatenate(parts)

    def _call_sampler(self, size: int) -> Offsets:
        """The offsets from one call of the user's function. They are fewer than `size` if some draws were dropped."""
        epsilon = self._settings.epsilon
        is_settled = self.outside_share.lower > epsilon and self.total >= _SIZING_DRAWS / epsilon**2
        if is_settled or self.total + size > self._settings.max_samples:
            raise OutOfDraws
        values = np.asarray(self._sampler(size, self._rng))
        if values.shape != (size,) or values.dtype.kind not in "iu":
            raise DataError(
                f"the sampler was asked for {size:,} integers but gave shape {values.shape} of {values.dtype}; "
                "it must return `size` int64 values"
            )
        if values.dtype != np.uint64:
            values = values.astype(np.int64, copy=False)
        offsets, _ = self._mapper(pa.array(values))
        self.total += size
        if self._mapper.keep_outside:
            self.outside += int((offsets == 0).sum())
            return offsets
        self.outside += size - len(offsets)
        if self._subject.outside_rows == OutsideRows.COUNTED:
            # The bounds hold at every number of draws at once, so an earlier upper bound still stands.
            lower, upper = OutsideShare.of(self.subject, Target.SOURCE, self._settings.delta)
            self.outside_share = OutsideShare(lower, max(min(upper, self.outside_share.upper), lower))
        elif self.total >= _CONFIRMING_DRAWS and self.outside > _MOST_IGNORED_SHARE * self.total:
            raise DataError(
                f"{self.outside:,} of the sampler's {self.total:,} draws lie outside the domain; widen `domain`"
            )
        return offsets


def run_sampler(sampler: Sampler, name: str | None, settings: Settings, stored: StoredBaseline | None) -> Record:
    """The result of a task on the distribution that `sampler` draws from. `stored` is the baseline of `compare`."""
    if settings.target == Target.TABLE:
        raise ArgumentError("a sampler has no table, so method 'exact' and target 'table' do not apply; leave them out")
    column = TestedColumn(name, ColumnType(Units()))
    bounds = column_bounds(column, settings, stored)
    if bounds is None:
        raise ArgumentError("domain is required with a sampler; pass domain=(low, high)")
    subject = _subject_of(column, bounds, settings, stored)
    domain = subject.domain
    assert domain is not None
    tester_rng = np.random.default_rng(seed_for("batches", settings.seed))
    sampler_rng = np.random.default_rng(seed_for("sampler", settings.seed))
    mapper = Mapper(column.type, domain, bounds, subject.has_outside_offset)
    source = _CheckedSampler(sampler, mapper, subject, settings, sampler_rng)
    if subject.size == 1:  # one value is always a histogram, so the draws only confirm the domain
        with suppress(OutOfDraws):
            source(min(_CONFIRMING_DRAWS, settings.max_samples))
        return without_sampling(source.subject, settings)

    sample = StreamSample(subject.axis, source, settings.max_samples, tester_rng)
    screening = _Screening(subject, settings, source)
    if may_screen(subject, settings):
        source.screen = screening.proves_reject
    supply = Supply(epsilon_inside=lambda epsilon: source.outside_share.epsilon_inside(epsilon))
    is_paper = settings.method == Method.PAPER
    of_method = settings
    if is_paper and subject.outside_rows == OutsideRows.COUNTED:
        of_method = replace(settings, epsilon=_PAPER_EPSILON_INSIDE * settings.epsilon)
    try:
        outcome = run_method(sample, of_method, subject.placed_baseline, supply, tester_rng)
    except _RejectedByScreening:
        return screening.result()
    source.screen = None

    diagnostics = Diagnostics()
    if not is_paper:
        outcome, diagnostics = _with_post_hoc(outcome, subject, settings, source, sample)
    subject = source.subject
    if settings.task == Task.SELECT and len(source.first_draws):
        subject = replace(subject, single_values=SingleValues.of(Tally.of(source.first_draws), domain, domain))
    outcome = with_outside_rows(outcome, subject, source.outside_share, settings.epsilon)
    method = Method.PAPER if is_paper else Method.ADAPTIVE
    provenance = Provenance(method, Target.SOURCE, max(sample.used, len(source.first_draws)))
    return present(subject, settings, outcome, provenance, diagnostics)


def _subject_of(column: TestedColumn, bounds: Bounds, settings: Settings, stored: StoredBaseline | None) -> Subject:
    """What is to be tested. Its domain is the baseline's if there is one, and otherwise comes from the bounds."""
    name = column.name
    if stored is None:
        no_values = Extent(0, 0, np.empty(0))
        domain, notes = DomainChoice(column.type, no_values, settings.resolution, 1, 0).domain(bounds)
        outside_rows = OutsideRows.COUNTED if settings.outside == Outside.COUNT else OutsideRows.IGNORED
        return Subject(name, None, domain, Rows(), tuple(notes), from_sampler=True, outside_rows=outside_rows)
    has_room_for_outside = stored.domain.size < MAX_SIZE  # draws outside the domain take one more offset
    return Subject(name, None, stored.domain, Rows(), (), stored.baseline, has_room_for_outside, from_sampler=True)


class _Screening:
    """The screening of a sampler's first draws, which may prove a reject long before the tester would."""

    def __init__(self, subject: Subject, settings: Settings, source: _CheckedSampler) -> None:
        self._subject = subject
        self._settings = settings
        self._source = source
        self._reject: Record | None = None

    def proves_reject(self, draws: Offsets) -> bool:
        """Whether these draws prove a reject. If so, `result` gives it."""
        if is_worth_screening(self._subject, self._settings, draws):
            self._reject = self._proved_reject(draws)
        return self._reject is not None

    def result(self) -> Record:
        """The reject that was proved, with its fault measured again on more draws.

        More draws would add nothing if the main finding is a set of values that holds every draw, or none.
        """
        reject = self._reject
        source = self._source
        assert reject is not None
        is_all_or_nothing = any(finding.observed in (0, 1) for finding in reject.evidence[:1])
        if not is_all_or_nothing:
            with suppress(OutOfDraws):
                source(SUBSAMPLE_ROWS - len(source.first_draws))
                reject = self._proved_reject(source.first_draws) or reject
        return replace(reject, samples=len(source.first_draws), rows=RowCounts(source.total, outside=source.outside))

    def _proved_reject(self, draws: Offsets) -> Record | None:
        """The result of screening the draws as if they were a table, if it is a proved reject, and otherwise None.

        This runs at two sample sizes, so each gets half of screening's share of delta. Those draws are not the whole
        column if others lay outside the domain and count, and then nothing is screened.
        """
        if self._source.outside and self._subject.outside_rows == OutsideRows.COUNTED:
            return None
        subject = replace(self._subject, rows=Rows(len(draws)))
        settings = replace(self._settings, target=Target.SOURCE)
        column = group = 0  # that table has one of each
        keeps_every_row = True
        job = Job(
            subject,
            settings,
            column,
            group,
            len(draws),
            keeps_every_row,
            size_factor=1.0,
            delta_left=shares.SCREENING / 2,
            is_screening=True,
        )
        answer = decide_here(job, Tally.of(draws))
        return answer if isinstance(answer, Record) and is_proved(answer) else None


def _with_post_hoc(
    outcome: Outcome, subject: Subject, settings: Settings, source: _CheckedSampler, sample: StreamSample
) -> tuple[Outcome, Diagnostics]:
    """The outcome after the post-hoc analysis, which refits the histogram, looks for shapes, and seeks a certificate.

    An accept is not checked, since a sampler's draws are independent by contract, and it takes no more of them.
    """
    sizing_draws = _draws_to_size_a_fault(subject, settings)
    sizes = _shape_test_sizes(sizing_draws, settings)
    if outcome.verdict != ACCEPT:
        draws_needed = sizes[-1] if outcome.verdict == INCONCLUSIVE else min(sizing_draws, sizes[-1])
        with suppress(OutOfDraws):
            source(max(draws_needed - len(source.first_draws), 0))
    largest_size_reached = max((size for size in sizes if size <= len(source.first_draws)), default=0)
    draws = source.first_draws[:largest_size_reached]
    repeats = None if outcome.verdict == ACCEPT else sample.ask(CountRepeats(), sample.every_batch)
    inside = replace(settings, epsilon=source.outside_share.epsilon_inside(settings.epsilon))
    post_hoc = PostHoc(source.subject, inside, subject.placed_baseline, draws, 1 / len(sizes), repeats)

    def on_every_draw(query: Query) -> Any:
        if sample.used:
            return sample.ask(query, sample.every_batch)
        return query.finish(query.local(Tally.of(source.first_draws)))  # of a first batch that was broken off

    outcome = post_hoc.refitted(outcome, sample.used or len(source.first_draws), on_every_draw, None)
    outcome = post_hoc.with_shapes(outcome)
    if outcome.last_round:
        certifier = partial(certify, sample, outcome.last_round)
        outcome = post_hoc.certified(outcome, certifier, source.outside_share, settings.epsilon)
    return outcome, post_hoc.diagnostics(outcome)


def _draws_to_size_a_fault(subject: Subject, settings: Settings) -> int:
    """The draws that the shape tests should have after a reject. Each cut that a histogram may have takes more."""
    k = settings.k
    for_one_piece = _SIZING_DRAWS / settings.epsilon**2
    for_k_pieces = min((2 * k - 1) * for_one_piece, sample_complexity(subject.size, k, settings.epsilon))
    return math.ceil(max(for_one_piece, for_k_pieces))


def _shape_test_sizes(sizing_draws: int, settings: Settings) -> list[int]:
    """The sample sizes at which the shape tests may run, doubling from the least useful one up to the limit.

    How many draws the tester took depends on what they showed. So a few sizes are fixed in advance, and share the
    error probability equally.
    """
    most = min(settings.max_samples, SUBSAMPLE_ROWS)
    size = sizing_draws
    sizes = [smaller for smaller in (size // 4, size // 2) if smaller < most]  # for an accept, which may take fewer
    while size < most:
        sizes.append(size)
        size *= 2
    return [*sizes, most]

"""A function that draws values, in place of a table."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from spark_histtest._choices import Method, Target
from spark_histtest._columns.choose import DomainChoice
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.statistics import Extent, Rows
from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, Record, RowCounts
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.sample import OutOfDraws
from spark_histtest._stats.sampling.stream import StreamSample
from spark_histtest._stats.sampling.subsample import SUBSAMPLE_ROWS, CountRepeats
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.seeds import seed_for
from spark_histtest._stats.steps import MAX_SIZE
from spark_histtest._tester import shares
from spark_histtest._tester.adaptive.certify import certify
from spark_histtest._tester.adaptive.forecast import yardstick
from spark_histtest._tester.adaptive.schedule import Supply
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.run.baselines import Stored
from spark_histtest._tester.run.decide import decide_here, run_method
from spark_histtest._tester.run.interface import Column
from spark_histtest._tester.run.job import Job
from spark_histtest._tester.run.plan import column_bounds
from spark_histtest._tester.run.post_hoc import Diagnostics, PostHoc
from spark_histtest._tester.run.present import Provenance, present, without_sampling
from spark_histtest._tester.run.screening import PILOT_DRAWS, is_proved, is_worth_screening, may_screen
from spark_histtest._tester.run.subject import Subject

Sampler = Callable[[int, np.random.Generator], Any]

_SIZING_DRAWS = 40  # over epsilon^2, drawn after a reject: the margin of a witness is then about epsilon / 2
_CONFIRMING_DRAWS = 1000  # that show whether a sampler stays inside its domain


class _Proved(Exception):
    """The first look has settled it."""


class _Source:
    """A user's sampler, checked. Draws outside the domain are counted, and replaced unless they count."""

    def __init__(self, sampler: Sampler, mapper: Mapper, limit: int, rng: np.random.Generator) -> None:
        self._sampler, self._mapper, self._limit, self._rng = sampler, mapper, limit, rng
        self.total = self.outside = 0
        self.first = np.empty(0, np.uint64)  # draws, in their order
        self.is_worth_screening: Callable[[Offsets], bool] | None = None  # asked once, before many more are drawn

    def __call__(self, size: int) -> Offsets:
        if self.is_worth_screening is None or len(self.first) + size < 2 * PILOT_DRAWS:
            return self._drawn(size)
        is_worth_screening, self.is_worth_screening = self.is_worth_screening, None
        start = self._drawn(max(PILOT_DRAWS - len(self.first), 0))
        if is_worth_screening(self.first[:PILOT_DRAWS]):
            raise _Proved
        return np.append(start, self._drawn(size - len(start)))

    def _drawn(self, size: int) -> Offsets:
        parts = [self.first[:0]]
        while size:
            if self.total + size > self._limit:
                raise OutOfDraws
            values = np.asarray(self._sampler(size, self._rng))
            if values.shape != (size,) or values.dtype.kind not in "iu":
                raise DataError(
                    f"the sampler was asked for {size:,} integers but gave shape {values.shape} of {values.dtype}; "
                    "it must return `size` int64 values"
                )
            found, _ = self._mapper(
                pa.array(values if values.dtype == np.uint64 else values.astype(np.int64, copy=False))
            )
            self.total += size
            self.outside += int((found == 0).sum()) if self._mapper.keep_outside else size - len(found)
            if not self._mapper.keep_outside and self.total >= _CONFIRMING_DRAWS and self.outside > 0.99 * self.total:
                raise DataError(
                    f"{self.outside:,} of the sampler's {self.total:,} draws lie outside the domain; widen `domain`"
                )
            parts.append(found)
            size -= len(found)
        drawn = np.concatenate(parts)
        self.first = np.append(self.first, drawn[: SUBSAMPLE_ROWS - len(self.first)])
        return drawn


def run_sampler(sampler: Sampler, name: str | None, settings: Settings, stored: Stored | None) -> Record:
    if settings.target == Target.TABLE:
        raise ArgumentError("a sampler has no table, so method 'exact' and target 'table' do not apply; leave them out")
    column = Column(name, ColumnType(Units()))
    bounds = column_bounds(column, settings, stored)
    if bounds is None:
        raise ArgumentError("domain is required with a sampler; pass domain=(low, high)")
    if stored is None:
        domain, notes = DomainChoice(column.type, Extent(0, 0, np.empty(0)), settings.resolution, 1, 0).domain(bounds)
        subject = Subject(name, None, domain, Rows(), tuple(notes), from_sampler=True)
    else:
        domain = stored.domain
        subject = Subject(name, None, domain, Rows(), (), stored.baseline, domain.size < MAX_SIZE, from_sampler=True)
    rng, own = (np.random.default_rng(seed_for(purpose, settings.seed)) for purpose in ("batches", "sampler"))
    source = _Source(sampler, Mapper(column.type, domain, bounds, subject.outside_counts), settings.max_samples, own)
    if subject.size == 1:
        with suppress(OutOfDraws):
            source(min(_CONFIRMING_DRAWS, settings.max_samples))
        return without_sampling(replace(subject, rows=Rows(source.total, outside=source.outside)), settings)
    sample = StreamSample(subject.axis, source, settings.max_samples, rng)
    look = _Screening(subject, settings, source)
    source.is_worth_screening = look.is_proof if may_screen(subject, settings) else None
    try:
        first = run_method(sample, settings, subject.placed_baseline, Supply(), rng)
    except _Proved:
        return look.result()
    source.is_worth_screening = None
    method = Method.PAPER if settings.method == Method.PAPER else Method.ADAPTIVE
    outcome, diagnostics = (
        (first, Diagnostics()) if method == Method.PAPER else _with_post_hoc(first, subject, settings, source, sample)
    )
    subject = replace(subject, rows=Rows(source.total, outside=source.outside))
    return present(
        subject, settings, outcome, Provenance(method, Target.SOURCE, max(sample.used, len(source.first))), diagnostics
    )


class _Screening:
    def __init__(self, subject: Subject, settings: Settings, source: _Source) -> None:
        self._subject, self._settings, self._source = subject, settings, source
        self._found: Record | None = None

    def is_proof(self, draws: Offsets) -> bool:
        self._found = self._on(draws) if is_worth_screening(self._subject, self._settings, draws) else None
        return self._found is not None

    def result(self) -> Record:
        """More draws size a fault better, unless a pattern holds every draw or none."""
        found, source = self._found, self._source
        assert found is not None
        if not any(each.observed in (0, 1) for each in found.evidence[:1]):
            with suppress(OutOfDraws):
                source(SUBSAMPLE_ROWS - len(source.first))
                found = self._on(source.first) or found
        return replace(found, samples=len(source.first), rows=RowCounts(source.total, outside=source.outside))

    def _on(self, draws: Offsets) -> Record | None:
        """As a table of those draws. The two sizes halve the look's share of delta."""
        subject, settings = replace(self._subject, rows=Rows(len(draws))), replace(self._settings, target=Target.SOURCE)
        job = Job(subject, settings, 0, 0, len(draws), True, 1.0, shares.SCREENING / 2, is_screening=True)
        found = decide_here(job, Tally.of(draws))
        return found if isinstance(found, Record) and is_proved(found) else None


def _with_post_hoc(
    outcome: Outcome, subject: Subject, settings: Settings, source: _Source, sample: StreamSample
) -> tuple[Outcome, Diagnostics]:
    post_hoc = PostHoc(subject, settings, subject.placed_baseline, source.first[:0], 1.0, None)
    outcome = post_hoc.refitted(outcome, sample.used, lambda query: sample.ask(query, sample.every_batch), None)
    if outcome.verdict == ACCEPT:  # a sampler's draws are independent by contract, so no shape can contradict it
        return outcome, Diagnostics()
    # How many draws there are depends on what they showed. So a few sizes are fixed in advance, and share the risk.
    most = min(settings.max_samples, SUBSAMPLE_ROWS)
    for_one_piece, k = _SIZING_DRAWS / settings.epsilon**2, settings.k
    for_k_pieces = min((2 * k - 1) * for_one_piece, yardstick(subject.size, k, settings.epsilon))
    least = min(math.ceil(max(for_one_piece, for_k_pieces)), most)
    sizes = [*(least << doublings for doublings in range(((most - 1) // least).bit_length())), most]
    with suppress(OutOfDraws):
        wanted = most if outcome.verdict == INCONCLUSIVE else least
        if len(source.first) < wanted:
            source(wanted - len(source.first))
    draws = source.first[: max((size for size in sizes if size <= len(source.first)), default=0)]
    repeats = sample.ask(CountRepeats(), sample.every_batch)
    post_hoc = replace(post_hoc, draws=draws, draws_share=1 / len(sizes), repeats=repeats)
    named, folds = post_hoc.with_shapes(outcome), outcome.last_round
    return named, post_hoc.diagnostics(
        named, partial(certify, sample, folds, named.k, settings.epsilon) if folds else None
    )

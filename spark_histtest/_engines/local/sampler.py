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

from spark_histtest._columns.choose import DomainChoice
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.mapping import Mapper
from spark_histtest._columns.overview import Extent, Rows
from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, Record
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.sampling.preview import PREVIEW_ROWS, CountRepeats
from spark_histtest._stats.sampling.sample import OutOfDraws
from spark_histtest._stats.sampling.stream import StreamSample
from spark_histtest._stats.steps import MAX_SIZE
from spark_histtest._tester.adaptive.certify import certify
from spark_histtest._tester.adaptive.forecast import yardstick
from spark_histtest._tester.adaptive.schedule import Supply
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.run.baselines import Stored
from spark_histtest._tester.run.decide import run_method
from spark_histtest._tester.run.interface import Column
from spark_histtest._tester.run.plan import column_bounds
from spark_histtest._tester.run.present import Provenance, present, without_sampling
from spark_histtest._tester.run.review import Closing, Review
from spark_histtest._tester.run.subject import Subject

Sampler = Callable[[int, np.random.Generator], Any]

_SIZING_DRAWS = 40  # over epsilon^2, drawn after a reject: the margin of a witness is then about epsilon / 2
_CONFIRMING_DRAWS = 1000  # that show whether a sampler stays inside its domain
_OUR_STREAM, _SAMPLERS_STREAM = 0, 1  # of random numbers


class _Source:
    """A user's sampler, checked. Draws outside the domain are counted, and replaced unless they count."""

    def __init__(self, sampler: Sampler, mapper: Mapper, limit: int, rng: np.random.Generator) -> None:
        self._sampler, self._mapper, self._limit, self._rng = sampler, mapper, limit, rng
        self.total = self.outside = 0
        self.first = np.empty(0, np.uint64)  # draws, in their order

    def __call__(self, size: int) -> Offsets:
        parts = []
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
        self.first = np.append(self.first, drawn[: PREVIEW_ROWS - len(self.first)])
        return drawn


def run_sampler(sampler: Sampler, name: str | None, settings: Settings, stored: Stored | None) -> Record:
    if settings.target == "table":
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
    rng, own = (np.random.default_rng([settings.seed, stream]) for stream in (_OUR_STREAM, _SAMPLERS_STREAM))
    source = _Source(sampler, Mapper(column.type, domain, bounds, subject.outside_counts), settings.max_samples, own)
    if subject.size == 1:
        with suppress(OutOfDraws):
            source(min(_CONFIRMING_DRAWS, settings.max_samples))
        return without_sampling(replace(subject, rows=Rows(source.total, outside=source.outside)), settings)
    sample = StreamSample(subject.axis, source, settings.max_samples, rng)
    first = run_method(sample, settings, subject.placed_baseline, Supply(), rng)
    method = "paper" if settings.method == "paper" else "adaptive"
    outcome, closing = (first, Closing()) if method == "paper" else _reviewed(first, subject, settings, source, sample)
    subject = replace(subject, rows=Rows(source.total, outside=source.outside))
    return present(
        subject, settings, outcome, Provenance(method, "source", max(sample.used, len(source.first))), closing
    )


def _reviewed(
    outcome: Outcome, subject: Subject, settings: Settings, source: _Source, sample: StreamSample
) -> tuple[Outcome, Closing]:
    review = Review(subject, settings, subject.placed_baseline, source.first[:0], 1.0, None)
    outcome = review.refitted(outcome, sample.used, lambda query: sample.ask(query, sample.every_batch), None)
    if outcome.verdict == ACCEPT:  # a sampler's draws are independent by contract, so no shape can contradict it
        return outcome, Closing()
    # How many draws there are depends on what they showed. So a few sizes are fixed in advance, and share the risk.
    most = min(settings.max_samples, PREVIEW_ROWS)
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
    review = replace(review, draws=draws, draws_share=1 / len(sizes), repeats=repeats)
    named, folds = review.with_shapes(outcome), outcome.last_round
    return named, review.closing(named, partial(certify, sample, folds, named.k, settings.epsilon) if folds else None)

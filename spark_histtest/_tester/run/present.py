"""From an outcome in offsets to a result in the column's own units."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from spark_histtest._choices import Method, Target, Task
from spark_histtest._columns.domain import Domain
from spark_histtest._results.conversions import pieces_of, text_of
from spark_histtest._results.histogram import Histogram
from spark_histtest._results.model import (
    ACCEPT,
    INCONCLUSIVE,
    Bracket,
    Certified,
    CloseView,
    CoarseCount,
    Record,
    RowCounts,
)
from spark_histtest._settings import Settings
from spark_histtest._stats.steps import Steps
from spark_histtest._tester.findings.finding import Places, Zoom
from spark_histtest._tester.outcome import Certificate, Outcome
from spark_histtest._tester.run.budget import needs_of
from spark_histtest._tester.run.left_out import far_share, with_far_rows, with_missing_share
from spark_histtest._tester.run.notes import caveats, emptiness
from spark_histtest._tester.run.post_hoc import Diagnostics
from spark_histtest._tester.run.reason import reason_of
from spark_histtest._tester.run.subject import Subject


class Provenance(NamedTuple):
    """How an outcome came about."""

    method: Method
    target: Target
    samples: int


def without_sampling(subject: Subject, settings: Settings, why: str = "") -> Record:
    """The result for a domain of one value or, given `why`, for something that cannot be tested."""
    outcome = Outcome(
        INCONCLUSIVE, settings.k if settings.task == Task.TEST else 1, Steps.uniform(subject.axis), why=why
    )
    if not why:
        assert subject.domain is not None
        only = subject.domain.shown_range(subject.domain.low, subject.domain.high)
        why = f"The domain has one value, {only}, so the column is a 1-histogram."
        outcome = with_missing_share(
            replace(outcome, verdict=ACCEPT, upper=0.0, why=why), subject, settings, settings.delta
        )
        outcome = with_far_rows(outcome, subject, far_share(subject, settings.delta), settings.epsilon)
    return _unsampled(subject, settings, outcome)


def without_values(subject: Subject, settings: Settings) -> Record:
    """A comparison of a column in which no row has a value."""
    outcome = Outcome(
        INCONCLUSIVE, 1, Steps.uniform(subject.axis), why="No row has a value, so there is nothing to compare."
    )
    return _unsampled(subject, settings, with_missing_share(outcome, subject, settings, settings.delta))


def _unsampled(subject: Subject, settings: Settings, outcome: Outcome) -> Record:
    method = (
        settings.method
        if settings.method != Method.AUTO
        else Method.EXACT
        if settings.target == Target.TABLE
        else Method.ADAPTIVE
    )
    return present(
        subject,
        settings,
        outcome,
        Provenance(method, Target.SOURCE if settings.target == Target.AUTO else settings.target, 0),
        Diagnostics(),
    )


def present(
    subject: Subject, settings: Settings, outcome: Outcome, how: Provenance, diagnostics: Diagnostics
) -> Record:
    rows = subject.rows
    record = Record(
        verdict=outcome.verdict,
        task=settings.task.value,
        column=subject.name,
        group=subject.group,
        k=outcome.k if subject.baseline is None else len(subject.baseline.histogram),
        epsilon=settings.epsilon,
        delta=settings.delta,
        method=how.method.value,
        target=how.target.value,
        seed=settings.seed,
        samples=how.samples,
        distance=Bracket(float(outcome.lower), float(outcome.upper)),
        domain=None,
        rows=RowCounts(rows.total, rows.null, rows.not_finite, rows.outside, rows.missing if subject.missing else None),
        missing=subject.missing or None,
        log10_p=outcome.log10_p,
        tried=outcome.tried,
        notes=(*subject.notes, *outcome.notes, *caveats(subject, settings, outcome, how.method)),
        fitted_on=outcome.fitted_on,
        bits=tuple(diagnostics.bits) or None,
    )
    if subject.domain is not None:
        record = _on_domain(record, subject.domain, subject, settings, outcome, diagnostics.certified)
    return replace(
        record, reason=(outcome.why or reason_of(record, diagnostics.searched_bits)) + emptiness(subject, outcome)
    )


def _on_domain(
    record: Record,
    domain: Domain,
    subject: Subject,
    settings: Settings,
    outcome: Outcome,
    certified: Certificate | None,
) -> Record:
    target = Target(record.target)
    unit = "rows" if target == Target.SOURCE and not subject.from_sampler else "draws"
    places, zoom = Places(domain, subject.outside_counts, unit), outcome.fault.zoom
    undecided = outcome.verdict == INCONCLUSIVE and not outcome.why
    return replace(
        record,
        domain=text_of(domain),
        histogram=pieces_of(
            Histogram._of(domain, outcome.fit if subject.baseline is None else subject.baseline.histogram)
        ),
        evidence=tuple(finding.evidence(places) for finding in outcome.fault.findings),
        certified=Certified(places.width(1 << certified.level), outcome.k, certified.upper) if certified else None,
        needs=needs_of(subject, domain, settings, outcome, target, record.samples) if undecided else None,
        profile=() if outcome.coarse_counts is None else _coarse_counts(outcome.coarse_counts, places),
        zoom=_close_view(zoom, places) if zoom else None,
    )


def _coarse_counts(counts: Steps, places: Places) -> tuple[CoarseCount, ...]:
    cells = zip(counts.starts.tolist(), counts.axis.ends(counts.starts).tolist(), counts.mass.tolist(), strict=True)
    return tuple(CoarseCount(places.low(a), places.high(b), round(count)) for a, b, count in cells if b >= places.shift)


def _close_view(zoom: Zoom, places: Places) -> CloseView:
    last = zoom.low + zoom.scale * len(zoom.counts) - 1
    return CloseView(places.low(zoom.low), places.high(last), places.width(zoom.scale), zoom.folded, zoom.counts)

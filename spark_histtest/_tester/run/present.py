"""Turns a method's outcome, which is in offsets, into the result that the user gets, in the column's own units."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from spark_histtest._arguments import Method, Target, Task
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
    FileCounts,
    Record,
    RowCounts,
)
from spark_histtest._settings import Settings
from spark_histtest._stats.steps import Steps
from spark_histtest._tester.findings.conditions import Conditions
from spark_histtest._tester.findings.finding import OffsetFormatter, Zoom
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.run.budget import needs_of
from spark_histtest._tester.run.post_hoc import Diagnostics
from spark_histtest._tester.run.sentences import caveats, few_values_warning, reason_of, weak_accept_warning
from spark_histtest._tester.run.single_values import with_heavy_values
from spark_histtest._tester.run.subject import OutsideRows, Subject
from spark_histtest._tester.run.untested_rows import OutsideShare, with_missing_share, with_outside_rows


class Provenance(NamedTuple):
    """How an outcome came about: the method and the target that were used, and the number of draws."""

    method: Method
    target: Target
    samples: int
    files: FileCounts | None = None  # if only a sample of them was read


def present(
    subject: Subject, settings: Settings, outcome: Outcome, provenance: Provenance, diagnostics: Diagnostics
) -> Record:
    """The result for an outcome."""
    rows = subject.rows
    declared_missing = rows.missing if subject.missing else None
    record = Record(
        verdict=outcome.verdict,
        task=settings.task.value,
        column=subject.name,
        group=subject.group,
        k=outcome.k if subject.baseline is None else len(subject.baseline.histogram),
        epsilon=settings.epsilon,
        delta=settings.delta,
        method=provenance.method.value,
        target=provenance.target.value,
        seed=settings.seed,
        samples=provenance.samples,
        distance=Bracket(float(outcome.lower), float(outcome.upper)),
        domain=None,
        rows=RowCounts(rows.total, rows.null, rows.not_finite, rows.outside, declared_missing),
        missing=subject.missing or None,
        log10_p=outcome.log10_p,
        tried=outcome.tried,
        notes=(*subject.notes, *outcome.notes, *caveats(subject, settings, outcome, provenance.method)),
        fitted_on=outcome.fitted_on,
        bits=tuple(diagnostics.bits) or None,
        files=provenance.files,
    )
    if subject.domain is not None:
        record = _with_domain_fields(record, subject.domain, subject, settings, outcome)
    warning = weak_accept_warning(subject, outcome) + few_values_warning(subject, outcome)
    reason = outcome.why + warning if outcome.why else reason_of(record, diagnostics.searched_bits, warning)
    return replace(record, reason=reason)


def without_sampling(subject: Subject, settings: Settings, why: str = "") -> Record:
    """The accept of a domain with one value or, given `why`, the inconclusive result of what cannot be tested."""
    k = settings.k if settings.task == Task.TEST else 1
    flat = Steps.uniform(subject.axis)
    if why:
        return _present_unsampled(subject, settings, Outcome(INCONCLUSIVE, k, flat, why=why))
    assert subject.domain is not None
    value = subject.domain.shown_range(subject.domain.low, subject.domain.high)
    why = f"The domain has one value, {value}, so the column is a 1-histogram."
    outcome = Outcome(ACCEPT, k, flat, upper=0.0, why=why)
    outcome = with_missing_share(outcome, subject, settings, settings.delta)
    return _present_unsampled(subject, settings, _with_outside_rows(outcome, subject, settings))


def all_outside(subject: Subject, settings: Settings) -> Record:
    """The reject of a column of which no row lies inside the domain. It has no histogram."""
    outcome = Outcome(INCONCLUSIVE, settings.k, Steps.uniform(subject.axis))
    return _present_unsampled(subject, settings, _with_outside_rows(outcome, subject, settings))


def _with_outside_rows(outcome: Outcome, subject: Subject, settings: Settings) -> Outcome:
    share = OutsideShare.of(subject, settings.target, settings.delta)
    return with_outside_rows(outcome, subject, share, settings.epsilon)


def without_values(subject: Subject, settings: Settings) -> Record:
    """The result of comparing a column in which no row has a value. Only the share of such rows can be judged."""
    why = "No row has a value, so there is nothing to compare."
    outcome = Outcome(INCONCLUSIVE, 1, Steps.uniform(subject.axis), why=why)
    outcome = with_missing_share(outcome, subject, settings, settings.delta)
    return _present_unsampled(subject, settings, outcome)


def _present_unsampled(subject: Subject, settings: Settings, outcome: Outcome) -> Record:
    """The result for an outcome that took no draws. It names the method and the target that would have been used."""
    method = settings.method
    if method == Method.AUTO:
        method = Method.EXACT if settings.target == Target.TABLE else Method.ADAPTIVE
    target = Target.SOURCE if settings.target == Target.AUTO else settings.target
    return present(subject, settings, outcome, Provenance(method, target, samples=0), Diagnostics())


def _with_domain_fields(
    record: Record, domain: Domain, subject: Subject, settings: Settings, outcome: Outcome
) -> Record:
    """The record with the fields that are in the column's units, which a column without a domain lacks."""
    target = Target(record.target)
    formatter = _formatter(domain, subject, target)
    needs = None
    if outcome.verdict == INCONCLUSIVE and not outcome.why:  # the draws ran out
        needs = needs_of(subject, domain, settings, outcome, target, record.samples)
    record = replace(
        record,
        domain=text_of(domain),
        evidence=tuple(finding.evidence(formatter) for finding in outcome.fault.findings),
        needs=needs,
        profile=() if outcome.coarse_counts is None else _coarse_counts(outcome.coarse_counts, formatter),
        zoom=_close_up(outcome.fault.zoom, formatter) if outcome.fault.zoom else None,
    )
    if certificate := outcome.certificate:
        record = replace(
            record, certified=Certified(formatter.width(certificate.width), certificate.k, certificate.upper)
        )
    if settings.task == Task.SELECT and subject.single_values:
        record = replace(record, equi_depth=pieces_of(subject.single_values.equi_depth))
    elif settings.task == Task.SELECT and subject.tested_rows and domain.size == 1:
        record = replace(record, equi_depth=pieces_of(Histogram._of(domain, outcome.fit)))
    if subject.baseline is not None:
        return replace(record, histogram=pieces_of(Histogram._of(domain, subject.baseline.histogram)))
    return _with_histogram(record, domain, subject, settings, outcome) if subject.tested_rows else record


def _formatter(domain: Domain, subject: Subject, target: Target) -> OffsetFormatter:
    shift, rows = int(subject.has_outside_offset), subject.rows
    conditions = None
    if subject.sql is not None:
        conditions = Conditions(subject.sql, domain, shift, bool(rows.outside or rows.not_finite), subject.group)
    # The target table is drawn from with replacement, so its draws are not distinct rows.
    unit = "rows" if target == Target.SOURCE and not subject.from_sampler else "draws"
    if rows.outside and not shift and subject.outside_rows != OutsideRows.FAR:
        unit = f"{unit} inside the domain"
    return OffsetFormatter(domain, shift, unit, conditions)


def _with_histogram(record: Record, domain: Domain, subject: Subject, settings: Settings, outcome: Outcome) -> Record:
    """The record with the histogram that was fitted, in which a heavy value is a piece of its own.

    Where `select` has a certificate, that is the histogram, and the upper bound is widened to hold for it.
    """
    certificate = outcome.certificate if settings.task == Task.SELECT else None
    histogram = Histogram._of(domain, certificate.fit if certificate else outcome.fit)
    if subject.single_values and subject.has_automatic_resolution:
        buckets = certificate.width if certificate else 1
        histogram = with_heavy_values(histogram, subject.single_values, buckets, settings.k)
    record = replace(record, histogram=pieces_of(histogram))
    if not (certificate and record.certified):
        return replace(record, k=max(record.k, len(histogram)))
    upper = min(outcome.upper + histogram._in_buckets().distance(outcome.fit), 1.0)
    certified = replace(record.certified, k=max(certificate.k, len(histogram)))
    return replace(record, certified=certified, distance=Bracket(record.distance.lower, upper), fitted_on=None)


def _coarse_counts(counts: Steps, formatter: OffsetFormatter) -> tuple[CoarseCount, ...]:
    """The count of each cell in the column's units, but for a cell that holds only the values outside the domain."""
    cells = zip(counts.starts.tolist(), counts.axis.ends(counts.starts).tolist(), counts.mass.tolist(), strict=True)
    return tuple(
        CoarseCount(formatter.low(first), formatter.high(last), round(count))
        for first, last, count in cells
        if last >= formatter.shift
    )


def _close_up(zoom: Zoom, formatter: OffsetFormatter) -> CloseView:
    """The close-up in the column's units."""
    last = zoom.low + zoom.scale * len(zoom.counts) - 1
    low, high = formatter.low(zoom.low), formatter.high(last)
    return CloseView(low, high, formatter.width(zoom.scale), zoom.folded, zoom.counts)

"""Proves a bound on the whole table's distance from the rows of files that were drawn after the learning.

Each bound is one of the tester's own, about the mixture of those files, widened by the `FileMargin`. That margin holds
because the histogram and the witnesses were fixed on other rows, of other draws.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spark_histtest._arguments import Method, Target, Task
from spark_histtest._columns.domain import Domain
from spark_histtest._columns.mapping import Mapper, domain_bounds
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, Record
from spark_histtest._settings import Settings
from spark_histtest._stats.arrays import Offsets
from spark_histtest._stats.margins import greatest_mean, least_mean
from spark_histtest._stats.sampling.queries import SUBSAMPLE_ROWS
from spark_histtest._stats.steps import Steps, refine
from spark_histtest._table.counts import Rows
from spark_histtest._table.files import NeedsWholeTable
from spark_histtest._tester import shares
from spark_histtest._tester.baseline import Baseline
from spark_histtest._tester.files.drawing import FileMargin, RowsWanted
from spark_histtest._tester.files.learning import NOT_INDEPENDENT, Learned
from spark_histtest._tester.findings.explain import moved_ranges_against
from spark_histtest._tester.findings.finding import Fault
from spark_histtest._tester.outcome import Outcome
from spark_histtest._tester.run.interface import TestedColumns
from spark_histtest._tester.run.job import Job
from spark_histtest._tester.run.post_hoc import MOST_FINDINGS
from spark_histtest._tester.run.subject import OutsideRows, Subject, numbering_of
from spark_histtest._tester.run.untested_rows import OutsideShare, with_outside_rows
from spark_histtest._tester.shapes.coarse import counts_on, denser_ranges, learn_steps
from spark_histtest._tester.shapes.shape_tests import ShapeResult, ShapeTests, combined_result
from spark_histtest._tester.shapes.witness import NullHypothesis, any_histogram

SHAPE_DRAWS = SUBSAMPLE_ROWS // 2  # the most that the shape tests learn from, and as many that they measure on


class Hypothesis(NamedTuple):
    """A histogram on a domain, from which the table's distance is to be bounded."""

    domain: Domain
    baseline: Baseline  # on the domain's own axis
    counts_outside: bool  # whether values beyond the domain add to the distance


class SampledRows(NamedTuple):
    """The rows on which something was proved."""

    rows: Rows  # the counts of those that pass the filter
    before_filter: int
    draws: int  # that the bound used
    margin: FileMargin


def prove_upper_bound(
    columns: TestedColumns, wanted: RowsWanted, hypothesis: Hypothesis, settings: Settings
) -> tuple[float, SampledRows]:
    """An upper bound of at most epsilon, from `compare` on the sampled rows at what the margin leaves of it.

    The table's distance from the histogram is their difference on one set, which the files had no part in choosing.
    """
    (column,) = columns.columns
    domain, baseline, counts_outside = hypothesis
    bounds = domain_bounds(column.type, domain)
    rows = columns.statistics([bounds], lambda _: [1.0]).rows[0][0]
    of_values = replace(baseline, rows=None)  # the share of rows without a value needs the margin too
    subject = Subject(column.name, None, domain, rows, baseline=of_values, has_outside_offset=counts_outside)

    file_margin = wanted.margin(subject.tested_rows, shares.VALUED_SHARE * settings.delta)
    margin = file_margin.on(1, -math.log(shares.FILE_MARGIN * settings.delta))
    if margin >= settings.epsilon:
        raise NeedsWholeTable("too few of the sampled rows have a value")
    on_rows = replace(
        settings,
        task=Task.COMPARE,
        epsilon=settings.epsilon - margin,
        delta=shares.SAMPLED_ROWS * settings.delta,
        method=Method.ADAPTIVE,
        target=Target.AUTO,
    )

    mappers = {0: Mapper(column.type, domain, bounds, counts_outside)}
    answer: Record | Job = Job.plan(subject, on_rows, column=0, group=0, jobs=1, on_spark=columns.on_spark)
    while isinstance(answer, Job):
        (answer,) = columns.decide([answer], mappers)
    if answer.target == Target.TABLE:
        raise NeedsWholeTable(NOT_INDEPENDENT)
    if answer.verdict != ACCEPT:
        raise NeedsWholeTable("the sampled files could not show that it is within epsilon")
    return answer.distance.upper + margin, SampledRows(rows, wanted.total, answer.samples, file_margin)


def prove_fault(
    learned: Learned, learning: Offsets, testing: Offsets, rows: Rows, margin: FileMargin, settings: Settings
) -> Outcome:
    """A reject if a shape of the `learning` draws shows in the `testing` draws by more than the margin.

    Otherwise the outcome is inconclusive. Both are in random order, and `rows` are the counts behind the second. The
    lower bound fails with probability at most the part of delta that the margin has not spent on its valued share.
    """
    subject, k = replace(learned.subject, rows=rows), settings.k
    alpha = shares.SHAPES_OF_FILES * settings.delta
    surprise = -math.log(shares.ONE_SHARE_OF_FILES * settings.delta)
    fit, baseline = learned.fit(k), subject.placed_baseline
    null = any_histogram(subject.axis, k) if baseline is None else NullHypothesis(subject.axis, fit.starts, breaks=0)

    learning = learning[:SHAPE_DRAWS]
    draws = np.append(learning, testing[:SHAPE_DRAWS])
    shape_tests = ShapeTests(draws, null, fit, alpha, learning_draws=len(learning), further_error=margin.on)
    coarse = shape_tests.coarse() if baseline is None else _against(fit, learning, testing, margin, surprise)
    shapes = combined_result(shape_tests.periodic(numbering_of(subject), thorough=True), coarse)

    # The shapes are those of the rows that lie on the axis, so their bound shrinks with the share of the others.
    outside = OutsideShare() if subject.has_outside_offset else _share_outside(rows, margin, surprise)
    lower = (1 - outside.upper) * shapes.lower
    is_proved = lower > (baseline.between_sources(None, settings.delta).reach if baseline else 0.0)
    counts = counts_on(refine(learned.coarse_counts.starts, fit.starts), testing, subject.axis)
    findings = shapes.findings[:MOST_FINDINGS] or moved_ranges_against(counts, fit)[:1]
    fault = Fault(tuple(findings), shapes.zoom) if is_proved else Fault()
    coarse_counts = counts_on(learned.coarse_counts.starts, testing, subject.axis)
    outcome = Outcome(REJECT if is_proved else INCONCLUSIVE, k, fit, lower, fault=fault, coarse_counts=coarse_counts)
    if subject.outside_rows == OutsideRows.COUNTED and outside.lower:
        return with_outside_rows(outcome, subject, outside, settings.epsilon)
    return outcome


def _against(histogram: Steps, learning: Offsets, testing: Offsets, margin: FileMargin, surprise: float) -> ShapeResult:
    """The lower bound on the distance from one given histogram, by the ranges that were denser in the learning."""
    axis = histogram.axis
    ranges = denser_ranges(learn_steps(learning, axis, len(histogram)), histogram)
    counts = counts_on(ranges.starts, testing, axis)
    least_share = least_mean(counts.mass[ranges.chosen].sum() / len(testing), len(testing), surprise)
    lower = least_share - margin.on(1, surprise) - histogram.on(ranges.starts)[ranges.chosen].sum()
    return ShapeResult(float(lower), moved_ranges_against(counts, histogram)) if lower > 0 else ShapeResult()


def _share_outside(rows: Rows, margin: FileMargin, surprise: float) -> OutsideShare:
    """Bounds on the share of the table's values that lie outside the domain."""
    values = rows.inside + rows.outside
    share, by_files = rows.outside / values, margin.on(1, surprise)
    least, greatest = least_mean(share, values, surprise), greatest_mean(share, values, surprise)
    return OutsideShare(max(least - by_files, 0.0), min(greatest + by_files, 1.0))

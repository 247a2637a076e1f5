"""The metrics that suit columns of any type.

They are the shares of missing and stray values, of each frequent value, of patterns, and of repeats in a column that is
usually unique; and the number of distinct values. A function yields no series if its metric does not apply.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spark_histtest._monitor.metrics.column import (
    MAX_CODES,
    MIN_DEFECT_CHANGE,
    MIN_PATTERN_CHANGE,
    MIN_SIZE_FACTOR,
    MIN_VALUE_CHANGE,
    ColumnHistory,
)
from spark_histtest._monitor.series import MetricDescription, Series, ShareTransform, SizeTransform
from spark_histtest._profile.samples.common_type import value_text
from spark_histtest._profile.samples.summarise import SummarisedColumn
from spark_histtest._profile.summaries.patterns import Pattern
from spark_histtest._profile.summaries.sketch import WeightedValues
from spark_histtest._profile.summaries.summary import Summary
from spark_histtest._stats.arrays import Floats, Indices, Mask, Values

MAX_EXAMPLES = 3  # the labels that a description quotes
_MIN_FREQUENT_ROWS = 4  # that a value needs in some period, to get a metric of its own
_PLACEHOLDER = re.compile(r"(0|-1|-99|-?9{3,})(\.0*)?")  # numbers that programs write where they have no value
_MAX_PLACEHOLDER_SHARE = 0.5  # such a number that usually fills this share of the rows is an ordinary value
_SIGMAS_TO_ALARM = 3  # fewer standard errors than any alarm takes
_MAX_KEY_REPEATS = 0.02  # a column is treated as a key if usually at most this share of its values repeat another


def missing_and_stray_series(periods: Sequence[SummarisedColumn], positions: Indices) -> Iterator[Series]:
    """The share of missing values among all rows, and that of stray cells if any period has some.

    Unlike the other series, these cover the periods in which the column has no value at all.
    """
    sketches = [period.summary.folds.whole for period in periods]
    transform = ShareTransform(np.array([sketch.rows for sketch in sketches], float))

    def defect_series(kind: str, shares: list[float], description: MetricDescription) -> Series:
        metrics = np.array([shares])
        return Series(kind, positions, metrics, transform, MIN_DEFECT_CHANGE, lambda _: description, is_defect=True)

    missing_shares = [1 - period.rows.inside / max(period.rows.total, 1) for period in periods]
    yield defect_series("missing", missing_shares, MetricDescription("Missing values"))
    if any(sketch.stray for sketch in sketches):
        stray_shares = [sketch.share(sketch.stray) for sketch in sketches]
        examples = tuple(periods[-1].summary.strays.commonest(MAX_EXAMPLES).values)
        yield defect_series("stray", stray_shares, with_examples("Cells of another type", examples))


def with_examples(name: str, examples: tuple[str, ...]) -> MetricDescription:
    """The description of a metric that counts labels, with some of today's quoted if there are any."""
    if not examples:
        return MetricDescription(name)
    return MetricDescription(f"{name}, such as {', '.join(map(repr, examples))}", labels=examples)


def frequent_value_series(column: ColumnHistory, max_per_period: int) -> Iterator[Series]:
    """The share of each value that is frequent in some period, and among that period's `max_per_period` commonest.

    Ordinary values share one series. Each placeholder, such as 0 or -99, is a defect with a series of its own: other
    values may come and go in bursts, and must not make its high scores routine.
    """
    sketches = column.sketches
    values = _frequent_values(column, max_per_period)
    texts = np.array([value_text(value, column.type) for value in values], object)
    counts = np.array([sketch.exact.at(values) for sketch in sketches])  # a row for each period
    usual_shares = np.median(counts / column.rows[:, None], axis=0)
    is_placeholder = np.array([column.is_ordered and bool(_PLACEHOLDER.fullmatch(text)) for text in texts], bool)
    is_placeholder &= usual_shares < _MAX_PLACEHOLDER_SHARE

    def series_of(is_included: Mask) -> Series:
        def describe(metric: int) -> MetricDescription:
            text = texts[is_included][metric]
            if column.is_ordered:
                return MetricDescription(f"The value {text}", low=text, high=text)
            return MetricDescription(f"The label {text}", labels=(values[is_included][metric],))

        return column.share_series("value", list(counts[:, is_included]), MIN_VALUE_CHANGE, describe)

    if not is_placeholder.all():
        yield series_of(~is_placeholder)
    for index in np.flatnonzero(is_placeholder):
        yield replace(series_of(np.arange(len(values)) == index), is_defect=True)


def _frequent_values(column: ColumnHistory, max_per_period: int) -> Values:
    """The union of each period's commonest values, among those whose share is worth an alarm."""
    by_period = []
    for sketch in column.sketches:
        is_frequent = sketch.exact.counts >= max(_MIN_FREQUENT_ROWS, MIN_VALUE_CHANGE * sketch.present)
        by_period.append(sketch.exact.subset(is_frequent).commonest(max_per_period))
    return WeightedValues.pooled(by_period).values


def pattern_series(column: ColumnHistory, kind: str, patterns: Sequence[Pattern[Any]]) -> Iterator[Series]:
    """The share of the values in each class of these patterns, such as the multiples of 10 or the labels of 5 letters.

    Only classes whose share varies enough over the window to be near an alarm are kept.
    """
    known = column.restricted_to([not summary.patterns.unlisted for summary in column.summaries])
    if known is None or not patterns:
        return
    classes = [(pattern, number) for pattern in patterns for number in range(pattern.classes)]
    counts = np.array(  # a row for each period, and a column for each class
        [np.concatenate([summary.patterns.of_pattern(pattern) for pattern in patterns]) for summary in known.summaries]
    )
    kept = np.flatnonzero(np.ptp(counts / known.rows[:, None], axis=0) >= MIN_PATTERN_CHANGE / 2)

    def describe(metric: int) -> MetricDescription:
        pattern, number = classes[kept[metric]]
        return MetricDescription(pattern.phrase(np.array([number])))

    if len(kept):
        yield known.share_series(kind, list(counts[:, kept]), MIN_PATTERN_CHANGE, describe)


def distinct_series(column: ColumnHistory) -> Iterator[Series]:
    """The number of distinct values: among all the rows if enough profiles tell, and else in the samples.

    It may rise and fall with the number of rows, up to in proportion. So a period's standard error grows as its rows
    depart from the usual number, by as much as makes such a change ordinary.
    """
    if known := column.restricted_to([summary.distinct is not None for summary in column.summaries]):
        counts = [summary.distinct.values for summary in known.summaries if summary.distinct]
        rows = [_rows_with_value(summary) for summary in known.summaries]
        name = "Distinct values"
    elif known := column.restricted_to([summary.repeats is not None for summary in column.summaries]):
        rows = [sketch.present for sketch in known.sketches]
        counts = [
            round(present) - (summary.repeats or 0) for present, summary in zip(rows, known.summaries, strict=True)
        ]
        name = "Distinct values in the sample"
    else:
        return
    if np.median(counts) <= MAX_CODES:  # each of so few has its own share
        return
    metrics = np.maximum(np.array([counts], float), 1)
    from_rows = np.log(np.array(rows) / np.median(rows)) / _SIGMAS_TO_ALARM
    transform = SizeTransform(np.hypot(metrics[0] ** -0.5, from_rows), unit="rows")
    yield Series(
        "distinct", known.positions, metrics, transform, np.log(MIN_SIZE_FACTOR), lambda _: MetricDescription(name)
    )


def _rows_with_value(summary: Summary) -> float:
    return summary.table_rows * summary.folds.whole.share(summary.folds.whole.present)


def repeat_series(column: ColumnHistory) -> Iterator[Series]:
    """The share of the values that repeat another, for a column whose values are usually all but unique.

    Repeats are counted among all the rows if enough profiles tell, and else in the samples.
    """
    for series in (_repeats_in_table(column), _repeats_in_sample(column)):
        if series is not None and np.median(series.metrics[0, :-1]) <= _MAX_KEY_REPEATS:
            yield series
            return


def _repeats_in_table(column: ColumnHistory) -> Series | None:
    """The share of repeats among all the rows, from each period's hash sample. None if too few periods have one."""
    known = column.restricted_to([summary.distinct is not None for summary in column.summaries])
    if known is None:
        return None
    hash_samples = [summary.distinct for summary in known.summaries if summary.distinct]
    rows_with_value = np.array([_rows_with_value(summary) for summary in known.summaries])
    shares = np.array([sample.repeats for sample in hash_samples]) / rows_with_value
    sampled_rows = np.maximum(rows_with_value * [sample.rate for sample in hash_samples], 1)
    return _series_of_repeats(known, shares, sampled_rows)


def _repeats_in_sample(column: ColumnHistory) -> Series | None:
    """The share of repeats within each period's sample of rows. None if too few periods record it."""
    known = column.restricted_to([summary.repeats is not None for summary in column.summaries])
    if known is None:
        return None
    shares = np.array([summary.repeats for summary in known.summaries]) / known.rows
    return _series_of_repeats(known, shares, known.rows)


def _series_of_repeats(column: ColumnHistory, shares: Floats, sampled_rows: Floats) -> Series:
    """The series of these shares. In a key any repeat is a fault, but times and fractions also repeat by chance."""
    has_fractions = column.type.is_float and bool(np.any(column.distributions[-1].values % 1))
    has_few_rows = np.median(sampled_rows) * MIN_VALUE_CHANGE < 1  # so few may well be unique by chance
    is_key = not (has_fractions or column.type.units.is_time or has_few_rows)
    return Series(
        "repeats",
        column.positions,
        shares[None],
        ShareTransform(sampled_rows),
        min_change=0.0 if is_key else MIN_VALUE_CHANGE,
        describe=lambda _: MetricDescription("Repeats of a value that is usually unique"),
        is_defect=True,
        may_be_constant=is_key,
    )

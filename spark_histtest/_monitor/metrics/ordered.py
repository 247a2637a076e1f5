"""The metrics of an ordered column, that is, of numbers, dates or times.

An ordinary column gets the shares of its frequent values, of the values beyond its usual quantiles, of repeats and of
round numbers, and its typical size. Some columns move by design: load times, growing IDs, and *stamps*, which have one
value a period, such as the month. They have no usual values or quantiles, and get other metrics, such as the share of
values far from the rest. Times arrive *aligned*, that is, measured from the start of their period.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._monitor.metrics.clocks import AlignedColumn, delay_series, hour_of_day_series
from spark_histtest._monitor.metrics.column import (
    MAX_STEADY_MOVE,
    MIN_PATTERN_CHANGE,
    MIN_QUANTILE_CHANGE,
    MIN_SIZE_FACTOR,
    MIN_VALUE_CHANGE,
    ColumnHistory,
    bulk_of,
    keys_per_unit,
    median_move,
)
from spark_histtest._monitor.metrics.common import distinct_series, frequent_value_series, pattern_series, repeat_series
from spark_histtest._monitor.metrics.stamps import holds_months, is_stamp, wrong_month_series, wrong_stamp_series
from spark_histtest._monitor.periods import YEAR
from spark_histtest._monitor.series import MetricDescription, Series, SizeTransform
from spark_histtest._profile.samples.common_type import family, value_text
from spark_histtest._profile.summaries.digits import Bit, Cycle, DigitPattern, MultipleOf, digit_patterns
from spark_histtest._profile.summaries.sketch import WeightedValues
from spark_histtest._stats.arrays import Floats, Values

_MAX_FREQUENT_VALUES = 10  # this many of each period's commonest values can get a metric of their own
_QUANTILE_LEVELS = np.array([0, 0.01, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99, 1])
_MAX_FLAG_VALUES = 2  # a column with at most this many values is a flag, whose median jumps though its values stay
# A column whose median usually moves by more than this share of its bulk's width has no usual quantiles.
_MAX_MEDIAN_MOVE = 0.5
_FAR_WIDTHS = 10  # a value is far if it lies this many times the bulk's usual width from the median
_MIN_HASH = 2**30  # integers above it may be hashes, whose bits get metrics
_MAX_BIT_CLASSES = 10  # of a pattern of bits or remainders that gets metrics
# The steps that people round to: 1 or 5 times a power of ten; 2 and 3; and a minute, quarter hour, hour and day.
_ROUND_STEPS = {
    *(Fraction(10) ** power * digit for power in range(-6, 7) for digit in (1, 5)),
    *map(Fraction, (2, 3, 60, 900, 3600, 86400)),
}


def ordered_series(aligned: AlignedColumn) -> Iterator[Series]:
    """Every series by which the values of an ordered column are judged."""
    column = aligned.column
    if aligned.is_load_time:
        yield _far_value_series(column, min_far_seconds=YEAR)
        yield _long_ago_series(column)
    elif holds_months(column):
        yield wrong_month_series(column)
    elif is_stamp(column):
        yield wrong_stamp_series(column)
        if _is_rate(column):
            yield from _typical_size_series(column)
            yield _zero_series(column)
    else:
        yield from _distribution_series(aligned)


def _distribution_series(aligned: AlignedColumn) -> Iterator[Series]:
    """The series of a column that is neither a load time nor a stamp.

    If its values move from period to period, as those of a growing ID do, it has no usual values or quantiles.
    """
    column = aligned.column
    lows, medians, highs = bulk_of(column.sketches[:-1])
    usual_width = np.median(highs - lows)
    is_flag = np.median([len(distribution.values) for distribution in column.distributions]) <= _MAX_FLAG_VALUES
    is_moving = not is_flag and median_move(medians) > _MAX_MEDIAN_MOVE * usual_width
    large_move = np.quantile(np.abs(np.diff([lows, medians, highs])), 0.75, axis=1).max()
    has_usual_ends = large_move <= MAX_STEADY_MOVE * usual_width

    frequent_values = frequent_value_series(column, _MAX_FREQUENT_VALUES)
    if is_moving:
        yield _mode_series(column)
        yield _far_value_series(column)
        yield from (series for series in frequent_values if series.is_defect)  # only its placeholders
    else:
        yield from frequent_values
        yield from _quantile_series(aligned, has_usual_ends)
    yield from repeat_series(column)
    yield from distinct_series(column)
    yield from pattern_series(column, "period", _round_number_patterns(column))
    yield from hour_of_day_series(column)
    yield from delay_series(aligned)
    if family(column.type) != "moment":
        yield from _typical_size_series(column)
    may_be_hash = column.type.units.kind == "integer" and np.abs([*lows, *highs]).max() > _MIN_HASH
    if may_be_hash and not is_moving:
        yield from pattern_series(column, "bits", _bit_patterns(column.type))


def _mode_series(column: ColumnHistory) -> Series:
    """The share of each period's commonest value, whichever that is. It suits a column whose values never recur."""
    counts = [sketch.exact.counts.max(initial=0) for sketch in column.sketches]
    description = MetricDescription("The commonest value")
    todays_modes = column.sketches[-1].exact.commonest(1).values
    if len(todays_modes):
        text = value_text(todays_modes[0], column.type)
        description = MetricDescription(f"The commonest value, today {text}", low=text, high=text)
    return column.share_series("value", counts, MIN_VALUE_CHANGE, lambda _: description)


def _bit_patterns(column_type: ColumnType) -> list[DigitPattern]:
    """The patterns that show a broken hash: single bits, and remainders by small numbers."""
    return [
        pattern
        for pattern in digit_patterns(column_type)
        if isinstance(pattern, (Bit, Cycle)) and pattern.classes <= _MAX_BIT_CLASSES
    ]


@functools.cache
def _round_number_patterns_of_type(column_type: ColumnType) -> list[MultipleOf]:
    """A pattern for the multiples of each round step. The coarsest is first, to be named if several change alike."""
    coarsest_first = digit_patterns(column_type)[::-1]
    return [pattern for pattern in coarsest_first if isinstance(pattern, MultipleOf) and pattern.step in _ROUND_STEPS]


def _round_number_patterns(column: ColumnHistory) -> list[DigitPattern]:
    """The patterns of round numbers whose step is coarser than one key, and no larger than the column's values."""
    patterns = _round_number_patterns_of_type(column.type)
    largest = max(abs(float(end)) for summary in column.summaries for end in summary.ends)
    if column.type.is_float:
        return [pattern for pattern in patterns if pattern.step <= largest]
    return [pattern for pattern in patterns if 1 < pattern.step * column.type.units.per_unit <= largest]


def _quantile_series(aligned: AlignedColumn, has_usual_ends: bool) -> Iterator[Series]:
    """The shares of the values beyond each usual quantile and, if the column has them, beyond its usual ends.

    A usual quantile is the median of that quantile over the periods. The usual ends are those that only one period
    passes, which may be today.
    """
    column = aligned.column
    quantiles = np.array([distribution.at_shares(_QUANTILE_LEVELS) for distribution in column.distributions])
    ranked = np.sort(quantiles, axis=0)  # at each level, over the periods
    usual = ranked[len(ranked) // 2]
    lower_cuts = np.unique(usual[_QUANTILE_LEVELS <= 0.5])
    upper_cuts = np.unique(usual[_QUANTILE_LEVELS >= 0.5])
    min_change = MIN_PATTERN_CHANGE / 2 if aligned.has_aligned_clock else MIN_QUANTILE_CHANGE
    yield _tail_series(column, lower_cuts, upper_cuts, min_change)
    if has_usual_ends:
        usual_least = ranked[1, :1]
        usual_greatest = ranked[-2, -1:]
        yield _tail_series(column, usual_least, usual_greatest, 2 * MIN_VALUE_CHANGE)


def _tail_series(column: ColumnHistory, lower_cuts: Values, upper_cuts: Values, min_change: float) -> Series:
    """The shares of the values below each of the `lower_cuts`, and then above each of the `upper_cuts`."""

    def describe(metric: int) -> MetricDescription:
        if metric < len(lower_cuts):
            cut = value_text(lower_cuts[metric], column.type)
            return MetricDescription(f"Values below {cut}", high=cut)
        cut = value_text(upper_cuts[metric - len(lower_cuts)], column.type)
        return MetricDescription(f"Values above {cut}", low=cut)

    counts = []
    for distribution in column.distributions:
        rows_below = distribution.below(lower_cuts)
        rows_above = distribution.total - distribution.below(upper_cuts, "right")
        counts.append(np.append(rows_below, rows_above))
    return column.share_series("mass", counts, min_change, describe)


def _long_ago_series(column: ColumnHistory) -> Series:
    """The share of load times over a year before the usual ones. A load may come late, but not years early."""
    lows, _, _ = bulk_of(column.sketches)
    margin_seconds = YEAR + np.ptp(column.window.seconds)
    earliest = np.median(lows) - margin_seconds * float(column.type.units.per_unit)
    counts = [times.counts[times.values.astype(float) < earliest].sum() for times in column.distributions]
    description = MetricDescription("Times over a year before the usual ones")
    return column.share_series("mass", counts, MIN_VALUE_CHANGE, lambda _: description)


def _far_value_series(column: ColumnHistory, min_far_seconds: int = 0) -> Series:
    """The share of the values that lie far from their own period's median.

    Far is `_FAR_WIDTHS` times the largest of the bulk's usual width, the median's usual move and, for times, the length
    of a period. A time must also be at least `min_far_seconds` away.
    """
    lows, medians, highs = bulk_of(column.sketches)
    min_width = 0.0
    if column.type.units.is_time:
        min_width_seconds = max(column.window.step, min_far_seconds // _FAR_WIDTHS)
        min_width = float(min_width_seconds * column.type.units.per_unit)
    far = _FAR_WIDTHS * max(np.median(highs - lows), median_move(medians), min_width)
    counts = []
    for distribution, median in zip(column.distributions, medians, strict=True):
        is_far = np.abs(distribution.values.astype(float) - median) > far
        counts.append(distribution.counts[is_far].sum())
    description = MetricDescription("Values far from the period's others")
    return column.share_series("mass", counts, MIN_VALUE_CHANGE, lambda _: description)


def _is_rate(stamp: ColumnHistory) -> bool:
    """Whether a stamp's least value has a fraction in any period. It is then a daily rate or price, and no date."""
    units = stamp.type.units
    if units.is_time or units.kind == "integer":
        return False
    return any(float(summary.ends[0]) % 10**units.scale for summary in stamp.summaries)


def _zero_series(column: ColumnHistory) -> Series:
    """The share of the values that are 0."""
    counts = [distribution.counts[distribution.values == 0].sum() for distribution in column.distributions]
    description = MetricDescription("The value 0", low="0", high="0")
    return column.share_series("value", counts, MIN_VALUE_CHANGE, lambda _: description)


def _typical_size_series(column: ColumnHistory) -> Iterator[Series]:
    """The geometric mean of the absolute values that are not 0. It shows a change of unit even in a volatile column."""
    known = column.restricted_to([bool(np.any(distribution.values != 0)) for distribution in column.distributions])
    if known is None:
        return
    per_unit = keys_per_unit(column.type)
    means, variances, rows = np.array([_log_moments(distribution, per_unit) for distribution in known.distributions]).T
    pooled_variance = np.average(variances, weights=rows)  # a period of a few rows may underestimate its own
    transform = SizeTransform(log_errors=np.sqrt(np.maximum(variances, pooled_variance) / rows))
    geometric_means = transform.inverse(means[None])
    description = MetricDescription(
        "The typical size of a value" + (", in seconds" if column.type.units.is_time else "")
    )
    yield Series("size", known.positions, geometric_means, transform, np.log(MIN_SIZE_FACTOR), lambda _: description)


def _log_moments(distribution: WeightedValues, per_unit: float) -> Floats:
    """Three numbers: the mean and the variance of log |value| over the rows that are not 0, and the count of those."""
    nonzero = distribution.subset(distribution.values != 0)
    logarithms = np.log(np.abs(nonzero.values.astype(float)) / per_unit)
    mean = logarithms @ nonzero.counts / nonzero.total
    variance = (logarithms - mean) ** 2 @ nonzero.counts / nonzero.total
    return np.array([mean, variance, nonzero.total])

"""Describes an ordered column in a few words, for the table that `profile` prints.

`making.py` calls `remark_on`, which returns a phrase about outliers, a dominant value or round numbers, or else gives
the quartiles. A remark is no hypothesis test: it is an exact statement about the sampled rows.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.samples.common_type import narrowed, value_texts
from spark_histtest._drift.summaries.digits import Cycle, MultipleOf, digit_patterns
from spark_histtest._drift.summaries.sketch import WeightedValues
from spark_histtest._drift.summaries.summary import Summary
from spark_histtest._results.wording import IN_THE_SAMPLE, counted, the_commonest
from spark_histtest._stats.arrays import Values
from spark_histtest._stats.outliers import without_outliers

# These thresholds are choices of what is worth saying. No error bound rests on them.
_FEWEST_ROWS = 50  # with fewer rows, or fewer distinct values, any pattern may be an accident
_FEWEST_VALUES = 12
_DOMINANT_AMONG_MANY = 0.2  # the share of the rows from which one value is named, if there are many values,
_DOMINANT_AMONG_FEW = 0.5  # and if there are few
_MOSTLY = 0.6  # the share of the rows that must be multiples of a step,
_OVER_CHANCE = 1.7  # and by what factor that share must exceed chance
# The steps whose multiples are worth a remark.
_STEPS = {2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50, 60, 100, 300, 500, 900, 1000, 1024, 1800, 3600, 10_000, 86_400}
_LAST_TWO_DIGITS = Cycle(100, signed=False)
_TWO_HOURS, _MIDNIGHT = 200, 2400  # written as HHMM
_MINUTES_PER_HOUR = 60
_QUARTILES = np.array([0.25, 0.5, 0.75])


def remark_on(summary: Summary, kind: ColumnType, is_whole: bool, has_shape: bool) -> str | None:
    """A short description of an ordered column, or None if there is nothing to say.

    `is_whole` says that the sample has every row, and `has_shape` that `select` reached a verdict on the column.
    With neither that verdict nor a pattern, the column is described by its commonest value or its quartiles.
    """
    sample = sampled_values(summary, kind)
    has_enough_rows = sample.total >= _FEWEST_ROWS
    if len(sample.values) < 2:
        return f"nearly always {value_texts(sample.values, kind)[0]}" if has_enough_rows and not is_whole else None

    caveat = "" if is_whole else IN_THE_SAMPLE
    has_many_values = len(sample.values) >= _FEWEST_VALUES
    dominant_share = _DOMINANT_AMONG_MANY if has_many_values else _DOMINANT_AMONG_FEW
    phrases: list[str | None] = []
    if has_enough_rows and sample.counts.max() >= dominant_share * sample.total:
        phrases = [commonest_remark(sample, kind)]
    elif has_enough_rows and has_many_values:
        phrases = [_multiples_remark(summary, kind, caveat), _clock_remark(summary, kind)]
    if not (any(phrases) or has_shape):
        has_repeats = sample.counts.max() > 1
        describe = commonest_remark if has_repeats and not has_many_values else _quartiles_remark
        phrases = [describe(sample, kind)]
    outliers = _outliers_remark(sample, summary.ends, kind, caveat)
    return "; ".join(filter(None, [outliers, *phrases])) or None


def sampled_values(summary: Summary, kind: ColumnType) -> WeightedValues:
    """The sample's values with their rows. Floats that are compared as one value count as one."""
    sample = summary.folds.whole.exact
    return WeightedValues.of(narrowed(sample.values, kind.float_bits), sample.counts) if kind.is_float else sample


def commonest_remark(sample: WeightedValues, kind: ColumnType) -> str:
    mode = value_texts(sample.commonest(1).values, kind)[0]
    rows = sample.counts.max()
    is_tied = bool(np.count_nonzero(sample.counts == rows) > 1)
    return the_commonest(mode, rows / sample.total, is_tied)


def _quartiles_remark(sample: WeightedValues, kind: ColumnType) -> str:
    first, median, third = value_texts(sample.at_shares(_QUARTILES), kind)
    return f"median {median}, quartiles {first} and {third}"


def _outliers_remark(sample: WeightedValues, ends: Values, kind: ColumnType, caveat: str) -> str | None:
    """The number of outliers and the range of the other values; None if there are no outliers.

    A `caveat` means that the sample is not the whole table. The column's `ends` may then be outliers that it missed.
    """
    candidates = sample
    if caveat:
        candidates = WeightedValues.pooled([sample, WeightedValues.of(ends, np.zeros(len(ends), np.int64))])
    inliers = candidates.subset(without_outliers(candidates.values, candidates.counts))
    if len(inliers.values) == len(candidates.values):
        return None
    sampled_outliers = int(sample.total - inliers.total)
    low, high = value_texts(inliers.values[[0, -1]], kind)
    how_many = f"{counted(sampled_outliers, 'outlier')}{caveat}" if sampled_outliers else "rare outliers"
    return f"{how_many} far outside {low}..{high}"


def _multiples_remark(summary: Summary, kind: ColumnType, caveat: str) -> str | None:
    """Names the largest step that most values are multiples of, far beyond chance; None if there is no such step."""
    allows_fractions = kind.is_float or kind.units.per_unit > 1
    for pattern in reversed(digit_patterns(kind)):
        if not isinstance(pattern, MultipleOf):
            continue
        if pattern.step in _STEPS or (pattern.step == 1 and allows_fractions):
            share = summary.patterns.of_pattern(pattern)[0] / summary.folds.whole.present
            by_chance = 0 if pattern.step == 1 else 1 / (pattern.step * min(kind.units.per_unit, Fraction(1)))
            if share >= max(_MOSTLY, _OVER_CHANCE * by_chance):
                return f"mostly {pattern.what}" if share < 1 else f"all {pattern.what}{caveat}"
    return None


def _clock_remark(summary: Summary, kind: ColumnType) -> str | None:
    """Says so if the numbers look like times of day written as HHMM, such as 1745; otherwise None."""
    least, greatest = summary.ends
    if kind.units.kind not in ("integer", "float") or least < 0 or greatest > _MIDNIGHT:
        return None
    lower_quartile, _, upper_quartile = summary.folds.whole.exact.at_shares(_QUARTILES)
    if upper_quartile - lower_quartile < _TWO_HOURS:
        return None
    counts = summary.patterns.of_pattern(_LAST_TWO_DIGITS)
    is_clock = not counts[_MINUTES_PER_HOUR:].any() and np.count_nonzero(counts) >= _FEWEST_VALUES
    return "last digits 00 to 59, as in times of day" if is_clock else None

"""Describes an ordered column in a few words, with any heavy value or repeats that a histogram could hide.

A remark names outliers, a dominant value or round numbers, or else gives the quartiles. It is no hypothesis test, but
an exact statement about the sampled rows.

Neither a heavy value nor repeats are judged by a fixed share. A value is held against its neighbours, and repeats
against those that independent draws would have.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._profile.samples.common_type import narrowed, value_texts
from spark_histtest._profile.summaries.digits import Cycle, MultipleOf, digit_patterns
from spark_histtest._profile.summaries.sketch import WeightedValues
from spark_histtest._profile.summaries.summary import Summary
from spark_histtest._results.profile_model import NEARLY_UNIQUE, Distinct
from spark_histtest._results.wording import IN_THE_SAMPLE, counted, percent, the_commonest, to_significant_digits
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
_SIGMAS = 4  # a difference of fewer standard errors may be chance

# A heavy value.
_NEIGHBOURS = 50  # sampled values on each side of the commonest
_BUSY_QUANTILE = 0.9  # of their rows. So a tooth of a comb, such as a round price, is held against the other teeth.
_HEAVY_FACTOR = 3  # a heavy value has this many times the rows of such a busy neighbour

# A key with repeats.
_MOST_REPEATED_SHARE = 0.55  # of a key's rows: half, if it was loaded twice, and a margin for the estimate
_FEWEST_KEY_VALUES = 50
_MOST_COPIES = 10  # of one value of a key, in the sample
_NEGLIGIBLE_SHARE = 0.02  # of the rows
_MOST_RANGES = 100  # in each of which the density of the values is taken to be even
_FEWEST_ROWS_IN_A_RANGE = 50
_LEAST_SURPRISE = 0.03  # the share of the rows by which the repeats must differ from chance


def remark_on(summary: Summary, kind: ColumnType, is_whole: bool, has_shape: bool) -> str | None:
    """A short description of an ordered column, or None if there is nothing to say.

    `is_whole` says that the sample has every row, and `has_shape` that `select` reached a verdict on the column.
    With neither that verdict nor a pattern, the column is described by its commonest value or its quartiles.
    """
    sample = _sampled_values(summary, kind)
    has_enough_rows = sample.total >= _FEWEST_ROWS
    if len(sample.values) < 2:
        return f"nearly always {value_texts(sample.values, kind)[0]}" if has_enough_rows and not is_whole else None

    caveat = "" if is_whole else IN_THE_SAMPLE
    has_many_values = len(sample.values) >= _FEWEST_VALUES
    dominant_share = _DOMINANT_AMONG_MANY if has_many_values else _DOMINANT_AMONG_FEW
    phrases: list[str | None] = []
    if has_enough_rows and sample.counts.max() >= dominant_share * sample.total:
        phrases = [_commonest_remark(sample, kind)]
    elif has_enough_rows and has_many_values:
        phrases = [_multiples_remark(summary, kind, caveat), _clock_remark(summary, kind)]
    if not (any(phrases) or has_shape):
        has_repeats = sample.counts.max() > 1
        describe = _commonest_remark if has_repeats and not has_many_values else _quartiles_remark
        phrases = [describe(sample, kind)]
    outliers = _outliers_remark(sample, summary.ends, kind, caveat)
    return "; ".join(filter(None, [outliers, *phrases])) or None


def _sampled_values(summary: Summary, kind: ColumnType) -> WeightedValues:
    """The sample's values with their rows. Floats that are compared as one value count as one."""
    sample = summary.folds.whole.exact
    return WeightedValues.of(narrowed(sample.values, kind.float_bits), sample.counts) if kind.is_float else sample


def _commonest_remark(sample: WeightedValues, kind: ColumnType) -> str:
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


def unevenness_of(summary: Summary, kind: ColumnType, remark: str | None) -> str | None:
    """A phrase on an ordered column's heavy value or on its repeats; None if it has neither, or `remark` says it."""
    sample = _sampled_values(summary, kind)
    if len(sample.values) < 2:
        return None
    if _has_heavy_value(sample):
        phrase = _commonest_remark(sample, kind)
        return None if phrase in (remark or "") else phrase
    distinct = summary.distinct
    if distinct is None or not _is_key_with_repeats(sample, kind, distinct):
        return None
    share = percent(distinct.repeats / (distinct.values + distinct.repeats), digits=2)
    if distinct.rate == 1:
        return f"{counted(distinct.repeats, 'repeat')} ({share})"
    return f"about {round(to_significant_digits(distinct.repeats, 2)):,} repeats ({share})"


def _has_heavy_value(sample: WeightedValues) -> bool:
    """Whether the commonest value has far more rows than the values around it. An outlier has a remark of its own."""
    place = int(sample.counts.argmax())
    inliers = sample.subset(without_outliers(sample.values, sample.counts))
    if not inliers.values[0] <= sample.values[place] <= inliers.values[-1]:
        return False
    below = sample.counts[:place][-_NEIGHBOURS:]
    above = sample.counts[place + 1 :][:_NEIGHBOURS]
    rows = sample.counts[place]
    busy_rows = np.quantile(np.append(below, above), _BUSY_QUANTILE)
    standard_error = math.sqrt(rows + busy_rows)  # of the difference between two Poisson counts
    return bool(rows >= _HEAVY_FACTOR * busy_rows and rows - busy_rows >= _SIGMAS * standard_error)


def _is_key_with_repeats(sample: WeightedValues, kind: ColumnType, distinct: Distinct) -> bool:
    """Whether these are whole numbers with a few rows each, whose repeats independent draws do not explain.

    Serial keys with repeats have fewer of them than draws from their range would, and scattered keys have more. But so
    has any column in which some values are more popular than others, and a key must look different from that.
    """
    rows = distinct.values + distinct.repeats
    is_nearly_unique = distinct.repeats <= (1 - NEARLY_UNIQUE) * rows  # a column's description says that by itself
    has_many_copies = distinct.repeats > _MOST_REPEATED_SHARE * rows or sample.counts.max() > _MOST_COPIES
    if is_nearly_unique or has_many_copies or len(sample.values) < _FEWEST_KEY_VALUES:
        return False
    if not _are_whole_numbers(sample, kind):
        return False
    by_chance = _repeats_by_chance(sample, rows)
    margin = _LEAST_SURPRISE * rows + _SIGMAS * math.sqrt(by_chance + 1)
    if distinct.repeats < by_chance - margin:
        return True
    are_pairs = sample.counts[sample.counts > 2].sum() <= _NEGLIGIBLE_SHARE * sample.total
    is_range_vast = by_chance <= _NEGLIGIBLE_SHARE * rows
    return bool(distinct.repeats > by_chance + margin and (are_pairs or is_range_vast))


def _are_whole_numbers(sample: WeightedValues, kind: ColumnType) -> bool:
    is_numeric = kind.units.kind in ("integer", "decimal", "float")
    keys_per_unit = 10**kind.units.scale
    return is_numeric and not any(key % keys_per_unit for key in sample.values.tolist())


def _repeats_by_chance(sample: WeightedValues, rows: int) -> float:
    """The repeats to expect among this many independent draws from the shape that the sample has."""
    numbers = [int(value) for value in sample.values.tolist()]  # in Python, where differences cannot overflow
    step = math.gcd(*(number - numbers[0] for number in numbers))
    ranges = min(_MOST_RANGES, 1 + len(numbers) // _FEWEST_ROWS_IN_A_RANGE)
    repeats = 0.0
    for places in np.array_split(np.arange(len(numbers)), ranges):
        possible_values = (numbers[places[-1]] - numbers[places[0]]) // step + 1
        draws = rows * sample.counts[places].sum() / sample.total
        values_drawn = possible_values * -math.expm1(-draws / possible_values)
        repeats += draws - values_drawn
    return max(repeats, 0.0)

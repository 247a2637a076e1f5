"""What the owner of an ordered column would want to know of it, in a few words. Each is exact for the sampled rows."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.samples.common_type import narrowed, value_texts
from spark_histtest._drift.summaries.digits import Cycle, MultipleOf, digit_patterns
from spark_histtest._drift.summaries.sketch import Weighted
from spark_histtest._drift.summaries.summary import Summary
from spark_histtest._results.wording import IN_THE_SAMPLE, counted, the_commonest
from spark_histtest._stats.arrays import Values
from spark_histtest._stats.outliers import without_outliers

# Choices of what is worth saying.
_FEWEST_ROWS, _FEWEST_VALUES = 50, 12  # among fewer, any pattern may be an accident
_HEAVY, _HALF = 0.2, 0.5  # of the rows, for one value to be named among many, and among few
_MOSTLY, _OVER_CHANCE = 0.6, 1.7
_STEPS = {2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50, 60, 100, 300, 500, 900, 1000, 1024, 1800, 3600, 10_000, 86_400}
_LAST_TWO_DIGITS = Cycle(100, signed=False)
_TWO_HOURS, _MIDNIGHT = 200, 2400  # as a clock's digits
_QUARTILES = np.array([0.25, 0.5, 0.75])


def remark_on(summary: Summary, kind: ColumnType, is_whole: bool, has_shape: bool) -> str | None:
    """Without a pattern, or a verdict on its shape, a column is described by its commonest value or its quartiles."""
    sample, where = summary.folds.whole.exact, "" if is_whole else IN_THE_SAMPLE
    if kind.is_float:
        sample = Weighted.of(narrowed(sample.values, kind.float_bits), sample.counts)
    if len(sample.values) < 2:
        is_sure = sample.total >= _FEWEST_ROWS and not is_whole
        return f"nearly always {value_texts(sample.values, kind)[0]}" if is_sure else None
    is_varied, found = len(sample.values) >= _FEWEST_VALUES, []
    is_heavy = sample.counts.max() >= (_HEAVY if is_varied else _HALF) * sample.total
    if sample.total >= _FEWEST_ROWS and is_heavy:
        found = [_commonest(sample, kind)]
    elif sample.total >= _FEWEST_ROWS and is_varied:
        found = [each for each in (_multiples(summary, kind, where), _clock_digits(summary, kind)) if each]
    if not (found or has_shape):
        has_repeats = sample.counts.max() > 1
        found = [_commonest(sample, kind) if has_repeats and not is_varied else _quartiles(sample, kind)]
    return "; ".join(filter(None, [_outliers(sample, summary.ends, kind, where), *found])) or None


def _commonest(sample: Weighted, kind: ColumnType) -> str:
    top, most = sample.commonest(1), sample.counts.max()
    is_tied = bool(np.count_nonzero(sample.counts == most) > 1)
    return the_commonest(value_texts(top.values, kind)[0], most / sample.total, is_tied)


def _quartiles(sample: Weighted, kind: ColumnType) -> str:
    first, median, third = value_texts(sample.at_shares(_QUARTILES), kind)
    return f"median {median}, quartiles {first} and {third}"


def _outliers(sample: Weighted, ends: Values, kind: ColumnType, where: str) -> str | None:
    """The column's `ends` may be outliers that were not sampled."""
    with_ends = Weighted.pooled([sample, Weighted.of(ends, np.zeros(len(ends), np.int64))]) if where else sample
    rest = with_ends.subset(without_outliers(with_ends.values, with_ends.counts))
    if len(rest.values) == len(with_ends.values):
        return None
    sampled, (low, high) = int(sample.total - rest.total), value_texts(rest.values[[0, -1]], kind)
    how_many = f"{counted(sampled, 'outlier')}{where}" if sampled else "rare outliers"
    return f"{how_many} far outside {low}..{high}"


def _multiples(summary: Summary, kind: ColumnType, where: str) -> str | None:
    """The coarsest step that holds far more than chance would give it."""
    is_fine = kind.is_float or kind.units.per_unit > 1
    for pattern in reversed(digit_patterns(kind)):
        if isinstance(pattern, MultipleOf) and (pattern.step in _STEPS or (pattern.step == 1 and is_fine)):
            share = summary.patterns.of_pattern(pattern)[0] / summary.folds.whole.present
            chance = 0 if pattern.step == 1 else 1 / (pattern.step * min(kind.units.per_unit, Fraction(1)))
            if share >= max(_MOSTLY, _OVER_CHANCE * chance):
                return f"mostly {pattern.what}" if share < 1 else f"all {pattern.what}{where}"
    return None


def _clock_digits(summary: Summary, kind: ColumnType) -> str | None:
    (least, greatest), (first, _, third) = summary.ends, summary.folds.whole.exact.at_shares(_QUARTILES)
    if kind.units.kind not in ("integer", "float") or least < 0 or greatest > _MIDNIGHT or third - first < _TWO_HOURS:
        return None
    counts = summary.patterns.of_pattern(_LAST_TWO_DIGITS)
    is_clock = not counts[60:].any() and np.count_nonzero(counts) >= _FEWEST_VALUES
    return "last digits 00 to 59, as in times of day" if is_clock else None

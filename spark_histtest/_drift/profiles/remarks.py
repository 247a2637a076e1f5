"""What the owner of an ordered column would want to know of it, in a few words."""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.observing.common_type import value_text
from spark_histtest._drift.summaries.digits import Cycle, MultipleOf, digit_patterns
from spark_histtest._drift.summaries.summary import Summary
from spark_histtest._results.wording import IN_THE_SAMPLE, percent

_FEWEST_ROWS, _FEWEST_VALUES = 50, 12  # among fewer, any pattern may be an accident
_HEAVY = 0.2  # of the rows, for one value to be named
_MOSTLY, _OVER_CHANCE = 0.6, 1.7
_STEPS = {2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 30, 50, 60, 100, 300, 500, 900, 1000, 1024, 1800, 3600, 10_000, 86_400}
_LAST_TWO_DIGITS = Cycle(100, signed=False)
_TWO_HOURS, _MIDNIGHT = 200, 2400  # as a clock's digits


def remark_on(summary: Summary, kind: ColumnType, is_whole: bool) -> str | None:
    sample = summary.folds.whole
    if not summary.ordered or sample.present < _FEWEST_ROWS:
        return None
    top = sample.exact.commonest(1)
    is_varied = len(sample.exact.values) >= _FEWEST_VALUES
    is_heavy = top.total >= (_HEAVY if is_varied else _MOSTLY) * sample.present and len(sample.exact.values) > 1
    if is_heavy:
        return f"the commonest is {value_text(top.values[0], kind)} ({percent(top.total / sample.present)})"
    remarks = [_multiples(summary, kind, is_whole), _clock_digits(summary, kind)] if is_varied else []
    is_key = summary.repeats == 0 and kind.units.kind == "integer"
    remarks.append(f"no repeats{'' if is_whole else IN_THE_SAMPLE}" if is_key else None)
    return "; ".join(filter(None, remarks)) or None


def _multiples(summary: Summary, kind: ColumnType, is_whole: bool) -> str | None:
    """The coarsest step that holds far more than chance would give it."""
    is_fine = kind.is_float or kind.units.per_unit > 1
    for pattern in reversed(digit_patterns(kind)):
        if isinstance(pattern, MultipleOf) and (pattern.step in _STEPS or (pattern.step == 1 and is_fine)):
            share = summary.patterns.of_pattern(pattern)[0] / summary.folds.whole.present
            chance = 0 if pattern.step == 1 else 1 / (pattern.step * min(kind.units.per_unit, Fraction(1)))
            if share >= max(_MOSTLY, _OVER_CHANCE * chance):
                return (
                    f"mostly {pattern.what}" if share < 1 else f"all {pattern.what}{'' if is_whole else IN_THE_SAMPLE}"
                )
    return None


def _clock_digits(summary: Summary, kind: ColumnType) -> str | None:
    low, high = summary.ends
    if kind.units.kind not in ("integer", "float") or not (0 <= low < high - _TWO_HOURS and high <= _MIDNIGHT):
        return None
    counts = summary.patterns.of_pattern(_LAST_TWO_DIGITS)
    is_clock = not counts[60:].any() and np.count_nonzero(counts) >= _FEWEST_VALUES
    return "last digits 00 to 59, as in times of day" if is_clock else None

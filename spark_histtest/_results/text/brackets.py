"""The bounds on a distance, in words: "at least 3% of the rows moved", or "0.02 to 0.08".

Each bound is rounded in the direction in which it stays true. For `drift`, the upper bound may count only the rows that
moved from one range to another, and not those that moved inside a range. Only this module words that bound, so that it
is never shown without that caveat.
"""

from __future__ import annotations

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from spark_histtest._choices import Task
from spark_histtest._results.model import BY_VALUE, REJECT, Record

_DIGITS = 3  # significant digits of a distance


def rounded_down(share: float) -> float:
    """The share as a percentage, rounded down to one decimal."""
    return math.floor(1000 * share) / 10


def rounded_up(share: float) -> float:
    """The share as a percentage, rounded up to one decimal."""
    return math.ceil(1000 * share) / 10


def ranges_of_upper_bound(result: Record) -> str | None:
    """A phrase such as "40 ranges", if a drift's upper bound counts only the moves between those. Otherwise None.

    Results of release 0.2 do not say what was compared, and get "40 cells".
    """
    if result.task != Task.DRIFT or result.fineness == BY_VALUE or result.distance.upper >= 1:
        return None
    return f"{result.k} {result.fineness or 'cells'}"


def at_least(share: float) -> str:
    """A clause that states a drift's lower bound."""
    lower = rounded_down(share)
    return f"at least {lower:g}% of the rows moved" if lower else "a few rows moved"


def at_most(result: Record) -> str:
    """A clause that states a drift's upper bound, and which moves it counts."""
    if result.distance.upper >= 1:
        return "any number of the rows may have moved"
    size = f"at most {rounded_up(result.distance.upper):g}% of the rows moved"
    if ranges := ranges_of_upper_bound(result):
        return f"{size} between the {ranges} that were compared; a move inside one range is not bounded"
    return f"{size}, value by value"


def percent_bracket(result: Record) -> str:
    """Both bounds of a drift for a cell of a table, such as "3.0% to 8.5% (40 ranges)".

    `ranges_footnote` of `drift.py` explains the part in parentheses below the table.
    """
    lower = rounded_down(result.distance.lower)
    upper = rounded_up(result.distance.upper)
    if upper >= 100:
        if lower == upper:
            return "100%"
        return f"at least {lower:.1f}%" if lower else "not measured"
    bounds = f"{lower:.1f}% to {upper:.1f}%" if lower else f"at most {upper:.1f}%"
    ranges = ranges_of_upper_bound(result)
    return f"{bounds} ({ranges})" if ranges else bounds


def distance_bracket(result: Record) -> str:
    """Both bounds of any result as plain numbers, such as "0.02 to 0.08".

    A reject whose lower bound is 0 shows no lower bound, because the 0 would look like a measurement.
    """
    lower, upper = result.distance.lower, result.distance.upper
    if lower == 0 and upper >= 1:
        return "not measured"
    if lower == 0 and result.verdict == REJECT:
        return f"not measured, but at most {_bound_text(upper, ROUND_CEILING)}"
    return f"{_bound_text(lower, ROUND_FLOOR)} to {_bound_text(upper, ROUND_CEILING)}"


def _bound_text(bound: float, rounding: str) -> str:
    without_float_noise = f"{bound:.12g}"  # so that 0.1 is not rounded up to 0.101
    return f"{float(Context(_DIGITS, rounding).create_decimal(without_float_noise)):g}"

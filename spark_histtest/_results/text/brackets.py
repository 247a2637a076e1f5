"""The ends of `drift`'s bracket in words. Each is rounded in the direction in which it stays true.

An upper end may count only the moves between ranges. It is worded here alone, and never without saying so.
"""

from __future__ import annotations

import math

from spark_histtest._choices import Task
from spark_histtest._results.model import BY_VALUE, Record


def rounded_down(share: float) -> float:
    """As a percentage."""
    return math.floor(1000 * share) / 10


def rounded_up(share: float) -> float:
    return math.ceil(1000 * share) / 10


def cells_of_upper_end(result: Record) -> str | None:
    """For a drift whose upper end says nothing of moves inside a cell. Results of 0.2 did not say which cells."""
    if result.task != Task.DRIFT or result.fineness == BY_VALUE or result.distance.upper >= 1:
        return None
    return f"{result.k} {result.fineness or 'cells'}"


def at_least(share: float) -> str:
    """A clause on a lower end."""
    lower = rounded_down(share)
    return f"at least {lower:g}% of the rows moved" if lower else "a few rows moved"


def at_most(result: Record) -> str:
    """A clause on the upper end."""
    if result.distance.upper >= 1:
        return "any number of the rows may have moved"
    size = f"at most {rounded_up(result.distance.upper):g}% of the rows moved"
    if cells := cells_of_upper_end(result):
        return f"{size} between the {cells} that were compared; a move inside one range is not bounded"
    return f"{size}, value by value"


def both_ends(result: Record) -> str:
    """For a table, below which `fineness_notes` explains the brackets."""
    lower, upper = rounded_down(result.distance.lower), rounded_up(result.distance.upper)
    if upper >= 100:
        return "100%" if lower == upper else f"at least {lower:.1f}%" if lower else "not measured"
    ends = f"{lower:.1f}% to {upper:.1f}%" if lower else f"at most {upper:.1f}%"
    return f"{ends} ({cells})" if (cells := cells_of_upper_end(result)) else ends

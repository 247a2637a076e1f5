"""Writes the sentence that says why a column got its verdict from `drift`.

`verdict.py` passes a finished record to `with_reason`, and gets it back with its `reason` filled in. Where the verdict
is inconclusive only for lack of rows, the record also gets a forecast of how many it `needs`.
"""

from __future__ import annotations

import math
from dataclasses import replace

from spark_histtest._drift.bounds.bracket import DistanceBounds
from spark_histtest._drift.summaries.summary import Side
from spark_histtest._results.model import ACCEPT, REJECT, Needs, Record
from spark_histtest._results.text.brackets import at_least, at_most, rounded_up

_FEWEST_UNIQUE = 100  # rows: in fewer, any labels may happen to be unique
# Forecasts, set with `python -m benchmarks.accuracy drift`.
_ROWS_FOR_ACCEPT = 40  # over epsilon^2, on each side: enough for any column's ranges
_SAFETY_FACTOR = 2  # times the rows at which today's upper bound would just fall to epsilon


def with_reason(record: Record, bounds: DistanceBounds, old: Side, new: Side) -> Record:
    """The record with the reason for its verdict; and with the rows that it needs, if more would settle it."""
    if record.verdict == ACCEPT:
        return replace(record, reason=_sentence(at_most(record)))
    if record.verdict == REJECT:
        return replace(record, reason=_reject_reason(record, bounds))

    # The verdict is inconclusive, for one of four reasons.
    if bounds.is_large:
        within_tolerance = f"{at_least(bounds.lower)}, which may be within the tolerance"
        return replace(record, reason=f"{_sentence(within_tolerance)} {_sentence(at_most(record))}")
    if bounds.lower_if_independent:
        return replace(record, reason=_bursts_or_move_reason(bounds))
    has_labels = not new.summaries[-1].ordered
    if has_labels and (bounds.on_cells.upper <= record.epsilon or _is_unique_text(new)):
        return replace(record, reason=_rare_labels_reason(record, bounds, new))
    rows = _rows_needed(record, bounds, min(old.sampled, new.sampled))
    opening = "No large move was shown" if bounds.lower else "No move was shown"
    reason = (
        f"{opening}, but {old.sampled:,} old and {new.sampled:,} new rows are too few to rule one out; it would take"
        f" about {rows:,} on each side, or a larger epsilon. {_sentence(at_most(record))}"
    )
    return replace(record, needs=Needs("rows", rows), reason=reason)


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def _rows_needed(record: Record, bounds: DistanceBounds, rows: int) -> int:
    """A forecast, to two digits, of the rows on each side with which an unchanged source would be accepted.

    Once a sample shows all the source's values, its upper bound falls as the square root of the rows. The forecast is
    at least twice the present `rows`.
    """
    for_any_column = _ROWS_FOR_ACCEPT * bounds.design_effect / record.epsilon**2
    for_this_one = _SAFETY_FACTOR * rows * (bounds.upper / record.epsilon) ** 2 if bounds.by_value else math.inf
    needed = max(min(for_any_column, for_this_one), 2 * rows)
    return int(float(f"{needed:.2g}"))


def _is_unique_text(side: Side) -> bool:
    return side.is_nearly_unique and side.sampled >= _FEWEST_UNIQUE


def _bursts_clause(bounds: DistanceBounds) -> str:
    size = f", so that about {bounds.design_effect:.0f} are worth one" if bounds.design_effect >= 2 else ""
    return f"rows come in bursts of one value{size}"


def _reject_reason(record: Record, bounds: DistanceBounds) -> str:
    """The size of the move, followed by the first piece of evidence."""
    size = at_least(record.distance.lower).capitalize()
    finding = record.evidence[0].text if record.evidence else ""
    reason = f"{size}: {finding[0].lower()}{finding[1:]}" if finding else f"{size}, each in small steps."
    if bounds.lower_if_independent:
        return f"{reason} But it may be that {_bursts_clause(bounds)}; that would look the same."
    return reason


def _bursts_or_move_reason(bounds: DistanceBounds) -> str:
    return (
        f"Either {_bursts_clause(bounds)}, or the source has changed and {at_least(bounds.lower_if_independent)}; these"
        " rows cannot tell which."
    )


def _rare_labels_reason(record: Record, bounds: DistanceBounds, new: Side) -> str:
    if _is_unique_text(new):
        return (
            "Nearly every label is unique, so a move among them cannot be ruled out. None that is large was found in"
            " their form, in frequent labels or in the missing share."
        )
    return (
        f"At most {rounded_up(bounds.on_cells.upper):g}% of the rows moved to or from the commonest labels, but the"
        f" rare labels have too few rows each to be compared. With them, {at_most(record)}."
    )

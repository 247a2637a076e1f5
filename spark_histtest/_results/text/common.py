"""What every text summary and HTML report shares: the titles, order and notes of results, and their bounds in words.

Each bound is rounded in the direction in which it stays true. For `drift`, the upper bound may count only the rows that
moved from one range to another, and not those that moved inside a range. Only this module words that bound, so that it
is never shown without that caveat.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from spark_histtest._arguments import Task
from spark_histtest._results.model import ACCEPT, BY_VALUE, INCONCLUSIVE, REJECT, Evidence, Record
from spark_histtest._results.profile_model import ColumnProfile
from spark_histtest._results.wording import counted, first_few

MOST_NAMED = 5  # columns or groups that one line lists
ROW_COUNT_TITLE = "(rows)"  # in place of a column's name, for `monitor`'s result about the number of rows
_VERDICT_ORDER = {REJECT: 0, INCONCLUSIVE: 1, ACCEPT: 2}
_WIDEST_CELL = 40  # characters that a table's cell is padded to; a longer cell only pushes its own line along

_DIGITS = 3  # significant digits of a distance


def printable(text: object) -> str:
    """The text with its control characters escaped. Names and values from the data must not steer a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in str(text))


def title(result: Record | ColumnProfile) -> str:
    """The name of a result's column and group, such as "amount [region=north]"."""
    is_of_monitor = getattr(result, "task", None) == Task.MONITOR
    name = result.column or (ROW_COUNT_TITLE if is_of_monitor else "data")
    if not result.group:
        return name
    group = ", ".join(f"{key}={'null' if value is None else value}" for key, value in result.group.items())
    return f"{name} [{group}]"


def by_urgency(results: Sequence[Record]) -> list[Record]:
    """The results in the order reject, inconclusive, accept, and within each verdict the largest departure first."""
    return sorted(results, key=lambda result: (_VERDICT_ORDER.get(result.verdict, 0), -_departure(result)))


def _departure(result: Record) -> float:
    """The size by which results are sorted: the lower bound on the distance, or for an alarm of `monitor` its score."""
    if result.task != Task.MONITOR or result.verdict != REJECT:
        return result.distance.lower
    if result.column is None or not result.figures:
        return math.inf  # lost or doubled rows come first, since other alarms follow from them
    return result.figures[0].score


def verdict_counts(results: Sequence[Record]) -> str:
    """A phrase such as "5 results: 4 accept, 1 reject"."""
    counts = Counter(result.verdict for result in results)
    by_verdict = ", ".join(f"{count:,} {verdict}" for verdict, count in sorted(counts.items()))
    return f"{counted(len(results), 'result')}: {by_verdict}"


def texts_not_in_reason(evidence: Sequence[Evidence], reason: str) -> list[str]:
    """The sentences of those findings that the reason does not quote. It may quote one without its capital letter."""
    return [finding.text for finding in evidence if finding.text[1:] not in reason]


def shared_notes(results: Sequence[Record]) -> list[str]:
    """The notes that all the results have, which are shown only once."""
    return [note for note in results[0].notes if all(note in result.notes for result in results)]


def unshared_notes(result: Record, shared: Sequence[str]) -> list[str]:
    return [note for note in result.notes if note not in shared]


def note_lines(columns: Iterable[tuple[str, Sequence[str]]]) -> list[str]:
    """A line for each distinct note, as in "a, b: the note", from pairs of a column's title and its notes."""
    names_by_note: dict[str, list[str]] = {}
    for name, notes in columns:
        for note in notes:
            names_by_note.setdefault(note, []).append(name)
    return [f"{first_few(names, MOST_NAMED)}: {note}" for note, names in names_by_note.items()]


def table_lines(rows: Sequence[Sequence[str]]) -> list[str]:
    """A line for each row of a table, with the cells padded so that they stand in columns."""
    rows = [list(map(printable, row)) for row in rows]
    widths = [min(max(map(len, column)), _WIDEST_CELL) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def rounded_down(share: float) -> float:
    """The share as a percentage, rounded down to one decimal."""
    return math.floor(1000 * share) / 10


def rounded_up(share: float) -> float:
    """The share as a percentage, rounded up to one decimal."""
    return math.ceil(1000 * share) / 10


def ranges_of_upper_bound(result: Record) -> str | None:
    """A phrase such as "40 ranges", if a drift's upper bound counts only the moves between those. Otherwise None."""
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

    A footnote explains the part in parentheses below the table.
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

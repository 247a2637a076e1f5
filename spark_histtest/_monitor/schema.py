"""Columns that vanish or change their type. These need no usual variation, and are judged from the second period."""

from __future__ import annotations

from collections.abc import Sequence

from spark_histtest._columns.column_type import TEXT, ColumnType
from spark_histtest._drift.findings.causes import bare
from spark_histtest._drift.samples.common_type import are_comparable, type_name, value_text
from spark_histtest._drift.samples.summarise import SummarisedColumn
from spark_histtest._monitor.forecasts import RECENT
from spark_histtest._monitor.history import Night, is_typed

_NOW_AND_THEN = 0.1  # of the periods lack a field of JSON that is only written where it has a value


def has_vanished(column: str, nights: Sequence[Night]) -> bool:
    """Of a column that today lacks: whether that is still news."""
    had = [night.has(column) for night in nights if night.looked_for(column)]
    since = had[had.index(True) :] if True in had else []
    earlier = since[: 1 - RECENT]
    return (
        bool(since)
        and 2 * sum(had[-RECENT:]) >= len(had[-RECENT:])
        and earlier.count(False) <= _NOW_AND_THEN * len(earlier)
    )


def change_of_type(before: Sequence[tuple[Night, SummarisedColumn]], today: Night, new: SummarisedColumn) -> str | None:
    """Unless today's type is that of half the recent periods, or of half the window."""
    filled = [(night, old) for night, old in before if old.summary.has_values]
    if not (filled and new.summary.has_values):
        return None
    pairs = [[_held(each, is_typed(night) and is_typed(today)) for each in (old, new)] for night, old in filled]
    agree = [are_comparable(*pair) for pair in pairs]
    if any(2 * sum(some) >= len(some) for some in (agree, agree[-RECENT:])):
        return None
    at = len(agree) - 1 - agree[::-1].index(False)
    (was, now), old = pairs[at], filled[at][1]
    return f"The type changed from {type_name(was)} to {type_name(now)}{_example(old, new)}."


def _held(column: SummarisedColumn, are_typed: bool) -> ColumnType:
    """Between two tables that have types, text stays text whatever it spells."""
    return TEXT if are_typed and column.origin.spelling else column.type


def _example(old: SummarisedColumn, new: SummarisedColumn) -> str:
    today = new.summary.folds.whole.points.commonest(100).values
    if old.type == TEXT and new.type.units.kind == "integer":
        padded = {bare(each): each for each in old.summary.folds.whole.exact.values if each.startswith("0")}
        if lost := next((str(each) for each in today if padded.get(str(each), str(each)) != str(each)), None):
            return f", and leading zeros were lost, as in {lost} for {padded[lost]!r}"
    return "".join(f"; it holds {value_text(each, new.type)}" for each in today[:1])

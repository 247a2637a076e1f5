"""A second row of the header: units below the names, or the names below titles that span several columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from spark_histtest._columns.text.spellings import MISSING_WORDS

_VALUE = re.compile(
    r"\W{0,4}([a-z]{3} )?\d[^a-z]*(([tez]|[a-z]{3} )[^a-z]*){0,2}", re.IGNORECASE
)  # a number, an amount, a date or a time
_UNIT = re.compile(
    r"[(\[].+[)\]]|[%‰$€£¥#]|°.?|[kcmµμn]?(m|g|s|l|w|wh|pa|v|hz|b)[²³23]?(/\w+)?|h|min|days?|years?|t|lbs?|ft|mi|mph|bar"
    r"|psi|ppm|deg.*|pcs|units?|count|percent|eur|usd|gbp|chf|jpy|utc|yyyy-mm-dd",
    re.IGNORECASE,
)
_ERROR = re.compile(r"#|[+-]?inf", re.IGNORECASE)
_MANY_NAMES = 3  # different words above columns of values: fewer may be stray cells in a row of data
_NEARLY_ALL = 0.9  # of a column's filled cells are values, for it to hold values


class SecondRow(NamedTuple):
    names: tuple[str, ...]
    note: str


def second_row(
    header: Sequence[str], row: Sequence[str], body: Sequence[Sequence[str]], keep_names: bool
) -> SecondRow | None:
    """None if `row` is the first row of data. With `keep_names`, the header has the names that the user asked for."""
    columns = [[each[at] for each in body if at < len(each) and _is_filled(each[at])] for at in range(len(row))]
    is_typed = [bool(cells) and sum(map(_is_value, cells)) >= _NEARLY_ALL * len(cells) for cells in columns]
    above_values = [cell for cell, typed in zip(row, is_typed, strict=True) if typed and _is_filled(cell)]
    above_labels = [
        (cell, cells) for cell, cells, typed in zip(row, columns, is_typed, strict=True) if cell and not typed
    ]
    if (
        not above_values
        or any(map(_is_value, above_values))
        or any(cell in cells for cell, cells in zip(row, columns, strict=True))
    ):
        return None
    units = sum(bool(_UNIT.fullmatch(cell)) or cell == "-" for cell in above_values)
    has_words = any(cell != "-" and not _UNIT.fullmatch(cell) for cell, _ in above_labels)
    has_units = 2 * units >= len(above_values) and units > has_words
    spans = len(set(filter(None, header[1:])) - {header[0]}) < len(row) - 1  # a title stands above several columns
    has_names = all(row) and len(row) == len(header) and not any(map(_ERROR.match, above_values))
    if not (has_units or (has_names and (spans or len(set(above_values)) == sum(is_typed) >= _MANY_NAMES))):
        return None
    if keep_names or not (spans and has_names):
        return SecondRow(tuple(header), f"The row below the header, {_quoted(row)}, was skipped: it holds no data.")
    if len(set(row)) == len(row) and not has_units:
        return SecondRow(tuple(row), f"The header has two rows. The upper one, {_quoted(header)}, was skipped.")
    titles = [next(filter(None, reversed(header[: at + 1])), "") for at in range(len(header))]
    names = tuple(f"{title} {name}".strip() for title, name in zip(titles, row, strict=True))
    return SecondRow(names, f"The header has two rows, which were joined into names such as {names[-1]!r}.")


def _is_filled(cell: str) -> bool:
    return cell.lower() not in MISSING_WORDS


def _is_value(cell: str) -> bool:
    return _VALUE.fullmatch(cell) is not None


def _quoted(row: Sequence[str]) -> str:
    return repr(", ".join(filter(None, row))[:80])

"""A second row of the header: units below the names, or the names below titles that span several columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from spark_histtest._columns.text.spellings import MISSING_WORDS

_VALUE = re.compile(r"\W{0,4}\d[^a-z]*([tez][^a-z]*){0,2}", re.IGNORECASE)  # a number, an amount, a date or a time
_UNIT = re.compile(
    r"[(\[].+[)\]]|[%‰$€£¥#]|°.?|[kcmµμn]?(m|g|s|l|w|wh|pa|v|hz|b)[²³23]?(/\w+)?|h|min|days?|years?|t|lbs?|ft|mi|mph|bar"
    r"|psi|ppm|deg.*|pcs|units?|count|percent|eur|usd|gbp|chf|jpy|utc|yyyy-mm-dd",
    re.IGNORECASE,
)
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
    has_units = any(map(_UNIT.fullmatch, above_values))
    has_gaps = len(set(filter(None, header))) < len(row)
    is_full = all(row) and len(row) == len(header)
    only_dashes = set(above_values) == {"-"} and not above_labels and len(row) > 1
    if not (
        has_units or only_dashes or len(set(above_values)) > 1 or (has_gaps and is_full and above_values[0].isalpha())
    ):
        return None
    if keep_names or not is_full or (has_units and not has_gaps):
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

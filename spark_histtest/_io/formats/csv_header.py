"""Recognising a CSV header that has two rows.

The second row may hold units below the names, or the names below titles that each span several columns. Here a "value"
is a cell that spells a number, an amount, a date or a time. The sign of a second row is that it has words above columns
of values.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from spark_histtest._columns.text.spellings import MISSING_WORDS

# A number, an amount, a date or a time. Three letters may be a currency or a month.
_VALUE = re.compile(r"\W{0,4}([a-z]{3} )?\d[^a-z]*(([tez]|[a-z]{3} )[^a-z]*){0,2}", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].+[)\]]|[%‰$€£¥#]|°.?|[kcmµμn]?(m|g|s|l|w|wh|pa|v|hz|b)[²³23]?(/\w+)?|h|min|days?|years?|t|lbs?|ft|mi|mph|bar"
    r"|psi|ppm|deg.*|pcs|units?|count|percent|eur|usd|gbp|chf|jpy|utc|yyyy-mm-dd",
    re.IGNORECASE,
)
_FAILED_CALCULATION = re.compile(r"#|[+-]?inf", re.IGNORECASE)  # such as #DIV/0!, which is data and no name
_FEWEST_NAMES = 3  # different words above columns of values: fewer may be stray cells in a row of data
_LEAST_VALUE_SHARE = 0.9  # of a column's filled cells must be values, for it to be a column of values
_MOST_QUOTED = 80  # characters of a row, in a note


class TwoRowHeader(NamedTuple):
    names: tuple[str, ...]  # of the columns
    note: str  # tells the user what was done with the two rows


def second_header_row(
    header: Sequence[str], row: Sequence[str], body: Sequence[Sequence[str]], keep_names: bool
) -> TwoRowHeader | None:
    """The columns' names if `row`, which follows `header`, belongs to the header too. None if it is data.

    `body` has the rows below both. `keep_names` says that `header` has a name that the user asked for, so that its
    names must stay.
    """
    columns = [_filled_cells(body, index) for index in range(len(row))]
    holds_values = [_is_column_of_values(cells) for cells in columns]
    above_values = [cell for cell, of_values in zip(row, holds_values, strict=True) if of_values and _is_filled(cell)]
    above_text = [cell for cell, of_values in zip(row, holds_values, strict=True) if cell and not of_values]
    recurs_below = any(cell in cells for cell, cells in zip(row, columns, strict=True))
    if not above_values or any(map(_is_value, above_values)) or recurs_below:
        return None

    has_units = _are_units(above_values, above_text)
    could_be_names = all(row) and len(row) == len(header) and not any(map(_FAILED_CALCULATION.match, above_values))
    later_titles = set(filter(None, header[1:])) - {header[0]}
    has_spanning_titles = len(later_titles) < len(row) - 1  # some cells of the header are empty or repeated
    names_every_value_column = len(set(above_values)) == sum(holds_values) >= _FEWEST_NAMES
    has_names = could_be_names and (has_spanning_titles or names_every_value_column)
    if not (has_units or has_names):
        return None

    if keep_names or not (has_spanning_titles and could_be_names):
        return TwoRowHeader(tuple(header), f"The row below the header, {_quoted(row)}, was skipped: it holds no data.")
    if len(set(row)) == len(row) and not has_units:
        return TwoRowHeader(tuple(row), f"The header has two rows. The upper one, {_quoted(header)}, was skipped.")
    names = _joined_names(header, row)
    return TwoRowHeader(names, f"The header has two rows, which were joined into names such as {names[-1]!r}.")


def _filled_cells(rows: Sequence[Sequence[str]], index: int) -> list[str]:
    """The cells of one column that are not missing."""
    return [row[index] for row in rows if index < len(row) and _is_filled(row[index])]


def _is_column_of_values(cells: Sequence[str]) -> bool:
    return bool(cells) and sum(map(_is_value, cells)) >= _LEAST_VALUE_SHARE * len(cells)


def _are_units(above_values: Sequence[str], above_text: Sequence[str]) -> bool:
    """Whether a row holds units: at least half of its cells above columns of values are units.

    If it has other words above the columns of text, as a row of data would, one unit is not enough.
    """
    units = sum(map(_is_unit, above_values))
    fewest_units = 1 if all(map(_is_unit, above_text)) else 2
    return 2 * units >= len(above_values) and units >= fewest_units


def _joined_names(titles: Sequence[str], names: Sequence[str]) -> tuple[str, ...]:
    """Each name with its title in front. A title also covers the empty cells to its right."""
    joined = []
    current_title = ""
    for title, name in zip(titles, names, strict=True):
        current_title = title or current_title
        joined.append(f"{current_title} {name}".strip())
    return tuple(joined)


def _is_filled(cell: str) -> bool:
    return cell.lower() not in MISSING_WORDS


def _is_value(cell: str) -> bool:
    return _VALUE.fullmatch(cell) is not None


def _is_unit(cell: str) -> bool:
    return cell == "-" or _UNIT.fullmatch(cell) is not None


def _quoted(row: Sequence[str]) -> str:
    return repr(", ".join(filter(None, row))[:_MOST_QUOTED])

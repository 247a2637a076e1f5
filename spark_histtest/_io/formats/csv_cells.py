"""Reading the cells of a CSV file as Arrow arrays of text, on either engine.

Each cell is trimmed, and an empty one is null. Python's `csv` module defines how a file is read, and Arrow's faster
parser is given as much as is safe. A row of the wrong length, a broken quotation and a last row that looks like a total
each raise `DataError`.
"""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import IO

import pyarrow as pa

from spark_histtest._columns.column_type import SAME_NAME
from spark_histtest._columns.names import folded
from spark_histtest._errors import DataError
from spark_histtest._io.formats.csv_bulk import PlainBulk
from spark_histtest._io.formats.csv_dialect import NUL, CsvOptions, Dialect, dialect_of, is_blank
from spark_histtest._io.formats.decoding import UNDECODED, as_text, lines_of, undecodable, unpacked

_BATCH_ROWS = 1 << 14
_MOST_QUOTED = 80  # characters of a row or a cell, in a message
_TOTAL_LABEL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)


def read_cells(
    raw: IO[bytes], path: str, options: CsvOptions, names: Sequence[str], requested: Sequence[str] = ()
) -> Iterator[list[pa.Array]]:
    """Batches of the columns `names`, found by the file's own header. One that the file lacks is all nulls.

    The header is recognised by the names that the user `requested`.
    """
    dialect = dialect_of(raw, path, options, requested)
    if dialect is None:
        return
    positions = [position_of(name, dialect, path) for name in names]
    to_read = sorted({position for position in positions if position is not None}) or [0]  # rows must be counted
    for arrays in _batches(raw, path, dialect, to_read):
        by_position: dict[int | None, pa.Array] = dict(zip(to_read, arrays, strict=True))
        by_position[None] = pa.nulls(len(arrays[0]), pa.string())
        yield [by_position[position] for position in positions]


def position_of(name: str, dialect: Dialect, path: str) -> int | None:
    """The place of a column in a file's header, or None. Case is ignored unless the header has the exact spelling."""
    exact = [position for position, other in enumerate(dialect.names) if other == name]
    positions = exact or [position for position, other in enumerate(dialect.names) if folded(other) == folded(name)]
    if len(positions) > 1:
        raise DataError(f"column {name!r} of the file {path} cannot be read: {SAME_NAME}")
    return positions[0] if positions else None


def _batches(raw: IO[bytes], path: str, dialect: Dialect, positions: Sequence[int]) -> Iterator[list[pa.Array]]:
    with unpacked(raw, path) as stream:
        fast_path = PlainBulk(stream, dialect, positions)
        yield from fast_path.batches()
        rows = _data_rows(fast_path.rest(), path, dialect, fast_path.lines_read)
        while batch := list(itertools.islice(rows, _BATCH_ROWS)):
            yield [_text_array([row[position] for row in batch], path, dialect.choices) for position in positions]


def _data_rows(stream: io.BufferedReader, path: str, dialect: Dialect, lines_read: int) -> Iterator[list[str]]:
    """The rows of data that Python's parser finds in the stream, without blank rows and without the footer.

    The stream begins after the file's first `lines_read` lines. If there are any, the header is among them.
    """
    if lines_read:
        encoding = dialect.choices.encoding.removesuffix("-sig")  # the byte-order mark has been read too
        lines_to_skip = 0
    else:
        encoding = dialect.choices.encoding
        lines_to_skip = dialect.data_from
    lines_above = lines_read + lines_to_skip
    lines = lines_of(as_text(stream, encoding), path)
    reader = replace(dialect, skip=lines_to_skip).csv_reader(lines, strict=True)
    header_width = len(dialect.names)
    # A row may lack the cells after the last named column, and may have blank ones beyond the header.
    named_width = max((index + 1 for index, name in enumerate(dialect.names) if name), default=1)
    footer_rows = dialect.choices.skipfooter or 0
    delayed: deque[tuple[int, list[str]]] = deque()  # the latest rows, which may yet turn out to be the footer
    row = [""]
    try:
        for cells in reader:
            has_first_cell = cells and cells[0].strip(" \t\x1a")  # a quick test, which most rows pass
            if not has_first_cell and is_blank(cells):
                is_null_in_only_column = cells == [""] and named_width == 1
                if not is_null_in_only_column:
                    continue
            delayed.append((reader.line_num, cells))
            if len(delayed) > footer_rows:
                line, row = delayed.popleft()
                if len(row) != header_width and (len(row) < named_width or not is_blank(row[header_width:])):
                    raise DataError(
                        f"line {line + lines_above} of {path} has {len(row)} cells, but the header has {header_width}:"
                        f" {_quoted(row, dialect)}; mend it, or set --option sep=, skipRows= or skipFooter="
                    )
                yield row
    except csv.Error as error:
        raise DataError(
            f"line {reader.line_num + lines_above} of {path} has a broken quotation ({error}); "
            "mend it, or set --option quote= or escape="
        ) from None
    if dialect.choices.skipfooter is None:
        _refuse_total(row, path, dialect)


def _refuse_total(last_row: list[str], path: str, dialect: Dialect) -> None:
    """Raises `DataError` if the row's first filled cell is a word such as "Total"."""
    label = next((cell for cell in last_row if cell), "").strip()
    if _TOTAL_LABEL.fullmatch(label):
        raise DataError(
            f"the last row of {path} looks like a total, {_quoted(last_row, dialect)}; "
            "leave it out with --option skipFooter=1, or keep it with skipFooter=0"
        )


def _quoted(row: list[str], dialect: Dialect) -> str:
    return repr(dialect.delimiter.join(row)[:_MOST_QUOTED])


def _text_array(cells: list[str], path: str, options: CsvOptions) -> pa.Array:
    """The trimmed cells as an array, with nulls for those that are empty or are the user's word for null."""
    values = [None if cell in ("", options.nullvalue) else cell for cell in map(str.strip, cells)]
    try:
        return pa.array(values, pa.string())
    except (UnicodeError, pa.ArrowException):  # Arrow refuses surrogates, and so our stand-in for NUL
        values = [cell and cell.replace(NUL, "\0") for cell in values]
    for cell in values:
        if cell and UNDECODED.search(cell):
            raise undecodable(cell, path, options.encoding)
    return pa.array(values, pa.string())

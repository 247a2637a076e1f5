"""The cells of a CSV file as Arrow text, on either engine. Python's parser decides; Arrow's does the plain bulk."""

from __future__ import annotations

import csv
import io
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import IO

import pyarrow as pa

from spark_histtest._columns.names import find_column
from spark_histtest._errors import DataError, HisttestError
from spark_histtest._io.formats.csv_bulk import PlainBulk
from spark_histtest._io.formats.csv_dialect import NUL, UNDECODED, Choices, Dialect, dialect_of, is_blank
from spark_histtest._io.formats.decoding import as_text, lines_of, unpacked

_BATCH = 1 << 16
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)


def read_cells(
    raw: IO[bytes], path: str, choices: Choices, names: Sequence[str], asked: Sequence[str] | None = None
) -> Iterator[list[pa.Array]]:
    """Batches of the named columns. Each file has its own header, so their order may differ from file to file.

    The header is found by the names that the user `asked` for, if those are others.
    """
    with unpacked(raw, path) as stream:
        if not stream.peek(1):
            return
    dialect = dialect_of(raw, path, choices, asked or names)
    with unpacked(raw, path) as stream:
        header: list[tuple[str, ...]] = [(name,) for name in dialect.names]
        try:
            places = [header.index(find_column(name, header)) for name in names]
        except HisttestError as error:
            raise DataError(f"in the file {path}, {error}") from None
        bulk = PlainBulk(stream, dialect, places)
        yield from bulk.batches()
        batch = []
        for row in _rows(bulk.rest(), path, dialect, bulk.lines):
            batch.append(row)
            if len(batch) == _BATCH:
                yield [_column([row[at] for row in batch], path, choices) for at in places]
                batch = []
        yield [_column([row[at] for row in batch], path, choices) for at in places]


def _rows(stream: io.BufferedReader, path: str, dialect: Dialect, lines_read: int) -> Iterator[list[str]]:
    """If any lines have been read, the header was among them."""
    choices, names = dialect.choices, dialect.names
    above = lines_read or dialect.data_from
    lines = lines_of(as_text(stream, dialect.encoding.removesuffix("-sig") if lines_read else dialect.encoding), path)
    reader = replace(dialect, skip=0 if lines_read else above).rows(lines, strict=True)
    width = max((at + 1 for at, name in enumerate(names) if name), default=1)
    held: deque[tuple[int, list[str]]] = deque()
    footer, last = choices.skipfooter or 0, [""]
    try:
        for row in reader:
            if not (row and row[0].strip(" \t\x1a")) and is_blank(row) and (row != [""] or width > 1):
                continue
            held.append((reader.line_num, row))
            if len(held) > footer:
                line, last = held.popleft()
                if len(last) != len(names) and (len(last) < width or not is_blank(last[len(names) :])):
                    raise DataError(
                        f"line {line + above} of {path} has {len(last)} cells, but the header has {len(names)}:"
                        f" {dialect.delimiter.join(last)[:80]!r}; mend it, or set --option sep=, skipRows= or"
                        " skipFooter="
                    )
                yield last
    except csv.Error as error:
        raise DataError(
            f"line {reader.line_num + above} of {path} has a broken quotation ({error}); "
            "mend it, or set --option quote= or escape="
        ) from None
    if choices.skipfooter is None and _TOTAL.fullmatch(next((cell for cell in last if cell), "").strip()):
        raise DataError(
            f"the last row of {path} looks like a total, {dialect.delimiter.join(last)[:80]!r}; "
            "leave it out with --option skipFooter=1, or keep it with skipFooter=0"
        )


def _column(cells: list[str], path: str, choices: Choices) -> pa.Array:
    values = [None if cell in ("", choices.nullvalue) else cell for cell in map(str.strip, cells)]
    try:
        return pa.array(values, pa.string())
    except (UnicodeError, pa.ArrowException):  # the byte A0 is a no-break space in all the Windows code pages
        values = [cell and cell.replace(NUL, "\0").replace("\udca0", "\u00a0") for cell in values]
    for cell in values:
        if cell and UNDECODED.search(cell):
            raise DataError(
                f"the file {path} is not UTF-8, and {cell.encode(errors='surrogateescape')[:80]!r} depends on the "
                "code page, which is unclear; name it, as in --option encoding=cp1252"
            )
    return pa.array(values, pa.string())

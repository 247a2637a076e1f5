"""A sheet of a workbook, as CSV. From there on it is read as any other text, with its titles and its totals."""

from __future__ import annotations

import csv
import datetime as dt
import io
import re
import zipfile
import zlib
from collections.abc import Sequence
from typing import IO, Any, NamedTuple

from spark_histtest._columns.names import folded
from spark_histtest._errors import ArgumentError, DataError
from spark_histtest._io.formats.decoding import check_unpacked_size

_MOST_BYTES = 1 << 30  # unpacked: the reader holds a whole sheet in memory
_MOST_CELLS = 50_000_000  # in the rectangle around a sheet's cells, which the reader fills
_HEADER_ROWS = 60
_NOTES = re.compile(r"\W*(notes?|read ?me|about|info|legend|instructions|cover|glossary|metadata)\b", re.IGNORECASE)
_OLD_MAGIC = b"\xd0\xcf\x11\xe0"  # .xls


def is_workbook(raw: IO[bytes]) -> bool:
    start = raw.read(4)
    try:
        names = zipfile.ZipFile(raw).namelist() if start == b"PK\x03\x04" else []
    except zipfile.BadZipFile:
        names = []
    raw.seek(0)
    return start == _OLD_MAGIC or "[Content_Types].xml" in names or {"mimetype", "content.xml"} <= set(names)


class Sheet(NamedTuple):
    content: bytes
    notes: tuple[str, ...]


def sheet_as_csv(raw: IO[bytes], path: str, sheet: str | None, wanted: Sequence[str]) -> Sheet:
    try:
        import python_calamine
    except ImportError:
        raise DataError(f"{path} is a workbook; install the extra spark-histtest[excel], or save it as CSV") from None
    try:
        _check_size(raw, path)
        book = python_calamine.CalamineWorkbook.from_filelike(raw)
        name = _sheet_name(book, path, sheet, wanted)
        rows = book.get_sheet_by_name(name).iter_rows()
        text = io.StringIO()
        csv.writer(text).writerows(map(_cell_text, row) for row in rows)
    except (python_calamine.CalamineError, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise DataError(
            f"the workbook {path} is corrupt or has a password ({error}); save it again without one"
        ) from None
    is_chosen = sheet is None and len(book.sheet_names) > 1
    return Sheet(
        text.getvalue().encode(), (f"The sheet {name!r} was read; --sheet names another.",) if is_chosen else ()
    )


def _sheet_name(book: Any, path: str, sheet: str | None, wanted: Sequence[str]) -> str:
    """The named sheet; else the only one with the wanted columns, or the only one that holds a table."""
    names: list[str] = book.sheet_names
    if sheet is not None:
        found = [name for name in names if name == sheet] or [name for name in names if folded(name) == folded(sheet)]
        if not found:
            raise ArgumentError(f"{path} has no sheet {sheet!r}; it has {', '.join(map(repr, names))}")
        return found[0]
    tops = {name: book.get_sheet_by_name(name).to_python(nrows=_HEADER_ROWS) for name in names}
    filled = [name for name in names if tops[name]]
    asked = set(map(folded, wanted))
    fitting = [
        name for name in filled if asked and any(asked <= {folded(str(cell)) for cell in row} for row in tops[name])
    ]
    if not filled:
        raise DataError(f"the workbook {path} is empty; check the source")
    tables = [name for name in fitting or filled if not _holds_notes(name, tops[name])] or fitting or filled
    if len(tables) > 1:
        raise ArgumentError(f"{path} has the sheets {', '.join(map(repr, tables))}; choose one with --sheet")
    return tables[0]


def _holds_notes(name: str, rows: list[list[Any]]) -> bool:
    """A short sheet that is named so, or that is nearly all prose in one column or two."""
    cells = [cell for row in rows for cell in row if cell != ""]
    is_prose = (
        max(sum(cell != "" for cell in row) for row in rows) <= 2
        and sum(not isinstance(cell, str) for cell in cells) <= 2
    )
    return len(rows) < _HEADER_ROWS and (is_prose or _NOTES.match(name) is not None)


def _cell_text(cell: Any) -> str:
    """In a spelling that can be read in one way only."""
    if isinstance(cell, float):
        text = str(cell).removesuffix(".0")
        return f"{text}0" if re.fullmatch(r"-?\d{1,3}\.\d{3}", text) else text  # 1.234 could be thousands
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        return f"{'-' if cell.days < 0 else ''}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    return str(cell)


def _check_size(raw: IO[bytes], path: str) -> None:
    if zipfile.is_zipfile(raw):
        archive = zipfile.ZipFile(raw)
        packed, unpacked = (
            sum(getattr(part, size) for part in archive.infolist()) for size in ("compress_size", "file_size")
        )
        check_unpacked_size(path, packed, unpacked)
        sheets = (name for name in archive.namelist() if re.search(r"sheet[^/]*\.xml$", name))
        if unpacked > _MOST_BYTES or any(_cells_spanned(archive.open(name)) > _MOST_CELLS for name in sheets):
            raise DataError(
                f"the workbook {path} unpacks to over 1 GB, or has a sheet that spans over {_MOST_CELLS:,} cells;"
                " delete stray cells far from the table, or save the sheet as CSV"
            )
    raw.seek(0)


def _cells_spanned(sheet: IO[bytes]) -> int:
    """From the references of the cells that hold something, since a sheet's own statement of its size can be false."""
    rows = columns = 0
    tail = b""
    while block := sheet.read(1 << 22):
        found = re.findall(rb""" r=["']([A-Za-z]+)(\d+)["'][^<>/]*>""", tail + block)
        letters = {name.upper() for name, _ in found}
        columns = max([columns, *(sum((char - 64) * 26**at for at, char in enumerate(name[::-1])) for name in letters)])
        rows, tail = max([rows, *map(int, {row for _, row in found})]), block[-200:]
    return rows * columns

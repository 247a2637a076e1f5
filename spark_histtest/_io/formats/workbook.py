"""Converting one sheet of an Excel or OpenDocument workbook to CSV, with the package `python_calamine`.

From there on the sheet is read like any CSV file, so titles above the table and totals below it are handled alike.
"""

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
from spark_histtest._io.formats.decoding import check_decompressed_size

_XLS_MAGIC = b"\xd0\xcf\x11\xe0"
_ZIP_MAGIC = b"PK\x03\x04"  # the newer formats are zip archives

_HEADER_ROWS = 60  # this many of each sheet's first rows are read to choose the sheet
# A short sheet holds notes, and no table, if it has such a name, or if it is prose within the two limits below.
_NOTES_NAME = re.compile(
    r"\W*(notes?|read ?me|about|info|legend|instructions|cover|glossary|metadata)\b", re.IGNORECASE
)
_MOST_PROSE_COLUMNS = 2
_MOST_VALUES_IN_PROSE = 2  # cells that are not text, such as a date or a version

_MOST_BYTES = 1 << 30  # decompressed: calamine holds a whole sheet in memory
_MOST_CELLS = 50_000_000  # in the rectangle around a sheet's cells, all of which calamine allocates
_CELL_REFERENCE = re.compile(rb""" r=["']([A-Za-z]+)(\d+)["'][^<>/]*>""")  # as in <c r="B7">, but not the empty <c/>
_BLOCK_BYTES = 1 << 22
_OVERLAP_BYTES = 200  # of a block are searched again with the next, for a reference that straddles the two


class Sheet(NamedTuple):
    content: bytes  # CSV in UTF-8
    notes: tuple[str, ...]  # for the user: which sheet was read, if we chose among several


def is_workbook(raw: IO[bytes]) -> bool:
    """Whether the file is in one of the containers that Excel and OpenDocument use. The file is rewound."""
    magic = raw.read(len(_ZIP_MAGIC))
    try:
        names = zipfile.ZipFile(raw).namelist() if magic == _ZIP_MAGIC else []
    except zipfile.BadZipFile:
        names = []
    raw.seek(0)
    is_office_open_xml = "[Content_Types].xml" in names
    is_open_document = {"mimetype", "content.xml"} <= set(names)
    return magic == _XLS_MAGIC or is_office_open_xml or is_open_document


def sheet_as_csv(raw: IO[bytes], path: str, sheet: str | None, columns: Sequence[str]) -> Sheet:
    """The sheet of this name as CSV. Without a name, the sheet is chosen by the `columns` that the user asked for."""
    try:
        import python_calamine
    except ImportError:
        raise DataError(f"{path} is a workbook; install the extra spark-histtest[excel], or save it as CSV") from None
    try:
        _check_size(raw, path)
        book = python_calamine.CalamineWorkbook.from_filelike(raw)
        name = _choose_sheet(book, path, columns) if sheet is None else _find_sheet(book.sheet_names, path, sheet)
        rows = book.get_sheet_by_name(name).iter_rows()
        text = io.StringIO()
        csv.writer(text).writerows(map(_cell_text, row) for row in rows)
    except (python_calamine.CalamineError, zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise DataError(
            f"the workbook {path} is corrupt or has a password ({error}); save it again without one"
        ) from None
    is_our_choice = sheet is None and len(book.sheet_names) > 1
    notes = (f"The sheet {name!r} was read; --sheet names another.",) if is_our_choice else ()
    return Sheet(text.getvalue().encode(), notes)


def _find_sheet(names: Sequence[str], path: str, sheet: str) -> str:
    """The workbook's own spelling of the sheet that the user named. Case is ignored unless one name matches exactly."""
    if sheet in names:
        return sheet
    for name in names:
        if folded(name) == folded(sheet):
            return name
    raise ArgumentError(f"{path} has no sheet {sheet!r}; it has {', '.join(map(repr, names))}")


def _choose_sheet(book: Any, path: str, columns: Sequence[str]) -> str:
    """The name of the only sheet that has all these columns or, failing that, of the only one that holds a table."""
    names: list[str] = book.sheet_names
    first_rows = {name: book.get_sheet_by_name(name).to_python(nrows=_HEADER_ROWS) for name in names}
    non_empty = [name for name in names if first_rows[name]]
    if not non_empty:
        raise DataError(f"the workbook {path} is empty; check the source")
    with_columns = [name for name in non_empty if columns and _has_header(first_rows[name], columns)]
    candidates = with_columns or non_empty
    tables = [name for name in candidates if not _holds_notes(name, first_rows[name])] or candidates
    if len(tables) > 1:
        raise ArgumentError(f"{path} has the sheets {', '.join(map(repr, tables))}; choose one with --sheet")
    return tables[0]


def _has_header(rows: list[list[Any]], columns: Sequence[str]) -> bool:
    """Whether one of the rows has the names of all these columns."""
    names = set(map(folded, columns))
    return any(names <= {folded(str(cell)) for cell in row} for row in rows)


def _holds_notes(name: str, rows: list[list[Any]]) -> bool:
    """Whether a sheet is documentation: it is short, and is named so or is nearly all text in one column or two."""
    filled_rows = [[cell for cell in row if cell != ""] for row in rows]
    values = sum(not isinstance(cell, str) for row in filled_rows for cell in row)
    is_prose = max(map(len, filled_rows)) <= _MOST_PROSE_COLUMNS and values <= _MOST_VALUES_IN_PROSE
    return len(rows) < _HEADER_ROWS and (is_prose or _NOTES_NAME.match(name) is not None)


def _cell_text(cell: Any) -> str:
    """A cell's value as text, in a spelling that type inference can read in one way only."""
    if isinstance(cell, float):
        text = str(cell).removesuffix(".0")
        could_be_thousands = re.fullmatch(r"-?\d{1,3}\.\d{3}", text)  # so 1.234 is written as 1.2340
        return f"{text}0" if could_be_thousands else text
    if isinstance(cell, dt.timedelta):
        sign = "-" if cell.days < 0 else ""
        minutes, seconds = divmod(abs(cell.total_seconds()), 60)
        hours, minutes = divmod(minutes, 60)
        return f"{sign}{hours:.0f}:{minutes:02.0f}:{seconds:09.6f}"
    return str(cell)


def _check_size(raw: IO[bytes], path: str) -> None:
    """Raises `DataError` if reading a zipped workbook would take too much memory. The file is rewound."""
    if zipfile.is_zipfile(raw):
        archive = zipfile.ZipFile(raw)
        compressed = sum(member.compress_size for member in archive.infolist())
        decompressed = sum(member.file_size for member in archive.infolist())
        check_decompressed_size(path, compressed, decompressed)
        sheets = (name for name in archive.namelist() if re.search(r"sheet[^/]*\.xml$", name))
        if decompressed > _MOST_BYTES or any(_cells_spanned(archive.open(name)) > _MOST_CELLS for name in sheets):
            raise DataError(
                f"the workbook {path} unpacks to over 1 GB, or has a sheet that spans over {_MOST_CELLS:,} cells;"
                " delete stray cells far from the table, or save the sheet as CSV"
            )
    raw.seek(0)


def _cells_spanned(sheet_xml: IO[bytes]) -> int:
    """The number of cells in the rectangle from A1 to the last row and the last column that hold something.

    It is found from the cells' own references, because the size that a sheet declares can be false.
    """
    last_row = last_column = 0
    overlap = b""
    while block := sheet_xml.read(_BLOCK_BYTES):
        references = _CELL_REFERENCE.findall(overlap + block)
        columns = {letters for letters, _ in references}
        rows = {digits for _, digits in references}
        last_column = max([last_column, *map(_column_number, columns)])
        last_row = max([last_row, *map(int, rows)])
        overlap = block[-_OVERLAP_BYTES:]
    return last_row * last_column


def _column_number(letters: bytes) -> int:
    """The number of a column from its letters: A is 1, Z is 26 and AA is 27."""
    number = 0
    for letter in letters.upper():
        number = 26 * number + letter - ord("A") + 1
    return number

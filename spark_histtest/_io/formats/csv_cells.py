"""Reading the cells of a CSV file as Arrow arrays of text, on either engine.

Each cell is trimmed, and an empty one is null. A row of the wrong length, a broken quotation and a last row that looks
like a total each raise `DataError`.

Python's `csv` module defines how a file is read. Arrow's parser is many times faster, but forgives broken quotations.
So a block is given to it only if a regular expression shows that both would read it alike. From the first block that
fails, and for the last lines in any case, Python's parser takes over.
"""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
import struct
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from spark_histtest._columns.column_type import SAME_NAME
from spark_histtest._columns.names import folded
from spark_histtest._errors import DataError
from spark_histtest._io.formats.csv_dialect import NUL, CsvOptions, Dialect, dialect_of, is_blank
from spark_histtest._io.formats.decoding import UNDECODED, as_text, lines_of, undecodable, unpacked

_BATCH_ROWS = 1 << 14
_MOST_QUOTED = 80  # characters of a row or a cell, in a message
_TOTAL_LABEL = re.compile(r"(grand )?(totals?|sum|summe|gesamt):?", re.IGNORECASE)

_BLOCK = 1 << 23  # bytes that are read from the file at once
_TAIL = 1 << 10  # bytes that are left to Python, which checks the last row for a total
_BLANK_BYTES = b"\r\n\t ,;|\x1a"  # what the blank rows at the end of a file consist of
# The encodings in which a byte below 128 is always the character that it is in ASCII.
_EXTENDS_ASCII = re.compile("utf-8|ascii|cp125|iso8859|mac-")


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


class PlainBulk:
    """Reads the columns at `positions` with Arrow, from the start of a CSV file and for as long as that is safe."""

    def __init__(self, stream: io.BufferedReader, dialect: Dialect, positions: Sequence[int]) -> None:
        self._stream = stream
        self._dialect = dialect
        self._options = dialect.choices
        self._positions = positions
        self._buffer = b""  # taken from the stream, but not yet parsed
        self.lines_read = 0  # by `batches`, with the header
        separator = f"\\x{ord(dialect.delimiter):02x}"
        quote = f"\\x{ord(self._options.quote):02x}"
        bare_cell = rf"[^{quote}{separator}\r\n]*"
        quoted_cell = rf"{quote}(?:[^{quote}\r]|\r\n|{quote}{quote})*{quote}"
        self._well_formed = rf"^(?:(?:{bare_cell}|{quoted_cell})(?:{separator}|\r?\n))*$"
        self._blank_row = rf"(?:^|\n)[\s\x1a\x80-\xff{separator}{quote}]*\n"  # bytes beyond ASCII may be spaces

    def batches(self) -> Iterator[list[pa.Array]]:
        """A batch of text arrays for each block, up to the first block that Arrow might read differently."""
        if not self._suits_dialect():
            return
        self._buffer = self._stream.read(_BLOCK)
        # The lines above the data, after any byte-order mark.
        header = re.match(rb"(?:\xef\xbb\xbf)?((?:[^\r\n]*\r?\n){%d})" % self._dialect.data_from, self._buffer)
        if header is None or not _matches(header[1], self._well_formed):
            return
        start = header.end()
        while stop := self._end_of_rows(start):
            columns = self._parse(self._buffer[start:stop])
            if columns is None:
                return
            self.lines_read += self._buffer.count(b"\n", 0, stop)
            self._buffer = self._buffer[stop:] + self._stream.read(_BLOCK)
            start = 0
            yield columns

    def rest(self) -> io.BufferedReader:
        """The part of the file that `batches` has not read. That is the whole file if `lines_read` is 0."""
        return io.BufferedReader(_PrefixedStream(self._buffer, self._stream))

    def _suits_dialect(self) -> bool:
        """Whether Arrow has all the options in use, and delimiters and quotes can be found in the undecoded bytes."""
        dialect = self._dialect
        options = self._options
        needs_python = options.escape or options.comment or options.skipfooter or dialect.delimiter == " "
        extends_ascii = _EXTENDS_ASCII.match(options.encoding) is not None
        return not needs_python and extends_ascii and (dialect.delimiter + options.quote).isascii()

    def _end_of_rows(self, start: int) -> int:
        """Where in the buffer the block that begins at `start` ends, or 0 if there is no whole row to take.

        It ends after the last line break that is outside quotes and leaves a tail with some row in it.
        """
        buffer = self._buffer
        quote = self._options.quote.encode()
        tail_start = max(len(buffer.rstrip(_BLANK_BYTES)) - _TAIL, 0)
        stop = buffer.rfind(b"\n", start, tail_start) + 1
        quotes = buffer.count(quote, start, stop)
        while quotes % 2 and stop:  # the line break is inside a quoted cell, so go back a line
            line_start = buffer.rfind(b"\n", start, stop - 1) + 1
            quotes -= buffer.count(quote, line_start, stop)
            stop = line_start
        return stop

    def _parse(self, block: bytes) -> list[pa.Array] | None:
        """The columns of a block of whole rows, or None if the block has to be left to Python."""
        dialect = self._dialect
        has_quotes = self._options.quote.encode() in block
        # Without quotes, only a carriage return that stands alone can be read differently.
        is_well_formed = _matches(block, self._well_formed) if has_quotes else not re.search(rb"\r(?!\n)", block)
        if not is_well_formed or block.startswith(codecs.BOM_UTF8) or _matches(block, self._blank_row):
            return None
        names = [str(position) for position in range(len(dialect.names))]
        used = [names[position] for position in dict.fromkeys(self._positions)]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(column_names=names, encoding=self._options.encoding.removesuffix("-sig")),
                arrow_csv.ParseOptions(
                    delimiter=dialect.delimiter, quote_char=self._options.quote, newlines_in_values=has_quotes
                ),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(used, pa.string()), include_columns=used),
            )
        except (pa.ArrowInvalid, UnicodeError):  # a row of another length, or invalid bytes in a column that is used
            return None
        columns = (table[names[position]].combine_chunks() for position in self._positions)
        return [_trimmed(cells, self._options.nullvalue) for cells in columns]


def _matches(content: bytes, pattern: str) -> bool:
    """Whether the pattern occurs in the content, by Arrow's regular expressions, which take linear time."""
    offsets = struct.pack("=2q", 0, len(content))
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(content)]
    as_one_value = pa.Array.from_buffers(pa.large_binary(), 1, buffers)  # which does not copy the content
    return bool(pc.match_substring_regex(as_one_value, pattern)[0].as_py())


def _trimmed(cells: pa.Array, null_word: str | None) -> pa.Array:
    """The cells without surrounding spaces, with nulls for those that are empty or are `null_word`.

    Most columns need neither step, and a quick test before each shows that.
    """
    content = np.frombuffer(cells.buffers()[2] or b"", np.int8)  # bytes beyond ASCII are negative
    may_have_spaces = content.min(initial=127) <= ord(" ")
    if may_have_spaces:
        cells = pc.utf8_trim_whitespace(cells)
    if null_word is None and pc.min(pc.binary_length(cells)).as_py():  # no cell is empty
        return cells
    is_null = pc.is_in(cells, pa.array(["", null_word or ""]))
    return pc.if_else(is_null, pa.scalar(None, cells.type), cells)


class _PrefixedStream(io.RawIOBase):
    """A stream that gives the bytes of `prefix`, and then those of `stream`."""

    def __init__(self, prefix: bytes, stream: io.BufferedReader) -> None:
        self._prefix = io.BytesIO(prefix)
        self._stream = stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._prefix.readinto(buffer) or self._stream.readinto(buffer)

"""The fast path for CSV: Arrow parses the well-formed bulk of a file, and leaves the rest to Python.

Arrow's parser is many times faster than Python's, but forgives broken quotations. So a block is given to it only if
a regular expression shows that both would read it alike. From the first block that fails, and for the last lines in
any case, Python's parser takes over.
"""

from __future__ import annotations

import codecs
import io
import re
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from spark_histtest._io.formats.csv_dialect import Dialect

_BLOCK = 1 << 23  # bytes that are read from the file at once
_TAIL = 1 << 10  # bytes that are left to Python, which checks the last row for a total
_BLANK_BYTES = b"\r\n\t ,;|\x1a"  # what the blank rows at the end of a file consist of
# The encodings in which a byte below 128 is always the character that it is in ASCII.
_EXTENDS_ASCII = re.compile("utf-8|ascii|cp125|iso8859|mac-")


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

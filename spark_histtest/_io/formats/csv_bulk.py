"""The plain part of a CSV file, read by Arrow.

Arrow's parser is many times faster than Python's, but forgives broken quotations. So a block is given to it only if
a regular expression shows that both would read it alike. From the first block that fails, and for the last lines in
any case, Python's parser takes over.
"""

from __future__ import annotations

import io
import re
import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv

from spark_histtest._io.formats.code_pages import LATIN_PAGES
from spark_histtest._io.formats.csv_dialect import Dialect

_BLOCK = 1 << 23
_TAIL = 1 << 10  # bytes that are left to Python, which checks the last row for a total


class PlainBulk:
    def __init__(self, stream: io.BufferedReader, dialect: Dialect, places: Sequence[int]) -> None:
        self._stream, self._dialect, self._places = stream, dialect, places
        self._unread, self.lines = b"", 0  # of those that have been taken from the stream
        separator, quote = (f"\\x{ord(each):02x}" for each in (dialect.delimiter, dialect.choices.quote))
        cell = rf"(?:[^{quote}{separator}\r\n]*|{quote}(?:[^{quote}\r]|\r\n|{quote}{quote})*{quote})"
        self._well_formed = rf"^(?:{cell}(?:{separator}|\r?\n))*$"
        self._blank_row = rf"(?:^|\n)[\s\x1a\x80-\xff{separator}{quote}]*\n"

    def batches(self) -> Iterator[list[pa.Array]]:
        dialect, choices = self._dialect, self._dialect.choices
        special = choices.escape or choices.comment or choices.skipfooter or dialect.delimiter == " "
        is_bytewise = dialect.encoding.startswith("utf-8") or dialect.encoding in LATIN_PAGES
        if special or not is_bytewise or not (dialect.delimiter + choices.quote).isascii():
            return
        self._unread = self._stream.read(_BLOCK)
        found = re.match(rb"(?:\xef\xbb\xbf)?((?:[^\r\n]*\r?\n){%d})" % dialect.data_from, self._unread)
        if found is None or not self._matches(found[1], self._well_formed):
            return
        start = found.end()
        while stop := self._end_of_rows(start):
            block = self._unread[start:stop]
            columns = self._parsed(block)
            if columns is None:
                return
            self.lines += self._unread.count(b"\n", 0, stop)
            self._unread, start = self._unread[stop:] + self._stream.read(_BLOCK), 0
            yield columns

    def rest(self) -> io.BufferedReader:
        """What `batches` has not given: the whole file, if `lines` is 0."""
        return io.BufferedReader(_Resumed(self._unread, self._stream))

    def _end_of_rows(self, start: int) -> int:
        """After the last line break outside quotes that leaves a tail with some row in it; 0 if there is none."""
        quote, stop = self._dialect.choices.quote.encode(), len(self._unread.rstrip(b"\r\n\t ,;|\x1a")) - _TAIL
        stop = self._unread.rfind(b"\n", start, max(stop, 0)) + 1
        quotes = self._unread.count(quote, start, stop)
        while quotes % 2 and stop:
            earlier = self._unread.rfind(b"\n", start, stop - 1) + 1
            quotes, stop = quotes - self._unread.count(quote, earlier, stop), earlier
        return stop

    def _parsed(self, block: bytes) -> list[pa.Array] | None:
        dialect, choices = self._dialect, self._dialect.choices
        quoted = choices.quote.encode() in block
        plain = self._matches(block, self._well_formed) if quoted else not re.search(rb"\r(?!\n)", block)
        if not plain or block.startswith(b"\xef\xbb\xbf") or self._matches(block, self._blank_row):
            return None
        names = [str(at) for at in range(len(dialect.names))]
        used = [names[at] for at in dict.fromkeys(self._places)]
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(column_names=names, encoding=dialect.encoding.removesuffix("-sig")),
                arrow_csv.ParseOptions(
                    delimiter=dialect.delimiter, quote_char=choices.quote, newlines_in_values=quoted
                ),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(used, pa.string()), include_columns=used),
            )
        except (
            pa.ArrowInvalid,
            UnicodeError,
        ):  # a row of another length, or bytes that are not UTF-8 in a column that is used
            return None
        return [_trimmed(table[names[at]].combine_chunks(), choices.nullvalue) for at in self._places]

    @staticmethod
    def _matches(content: bytes, pattern: str) -> bool:
        whole = pa.Array.from_buffers(
            pa.large_binary(), 1, [None, pa.py_buffer(struct.pack("=2q", 0, len(content))), pa.py_buffer(content)]
        )
        return bool(pc.match_substring_regex(whole, pattern)[0].as_py())


def _trimmed(cells: pa.Array, null_word: str | None) -> pa.Array:
    """Most columns have nothing to trim, and their bytes show that quickly."""
    content = np.frombuffer(cells.buffers()[2] or b"", np.int8)  # bytes beyond ASCII are negative
    cells = pc.utf8_trim_whitespace(cells) if content.min(initial=127) <= ord(" ") else cells
    if null_word is None and pc.min(pc.binary_length(cells)).as_py():
        return cells
    return pc.if_else(pc.is_in(cells, pa.array(["", null_word or ""])), pa.scalar(None, cells.type), cells)


class _Resumed(io.RawIOBase):
    def __init__(self, first: bytes, stream: io.BufferedReader) -> None:
        self._first, self._stream = io.BytesIO(first), stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._first.readinto(buffer) or self._stream.readinto(buffer)

"""Parses a column of text whose spelling and type have been decided.

A cell can match its spelling and still be no real value, as 30 February is. That is an error, which quotes the cell.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import count_true
from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.text import spellings
from spark_histtest._columns.text.spelling_counts import SPELLINGS, microseconds, normalised, quoted_cell
from spark_histtest._columns.text.spellings import DATES, IPV4, NUMBERS
from spark_histtest._columns.units import SECONDS_PER_DAY
from spark_histtest._errors import DataError
from spark_histtest._stats.arrays import Counts, Values

BAD_CELL_ADVICE = "mend it, declare it with --missing, or filter it out with --where"
_MAX_SECONDS_IN_NANOS = 2**63 // 10**9  # from this many seconds since 1970 on, nanoseconds may overflow an int64


@dataclass(frozen=True)
class Reading:
    """A parser for one column of text: the spelling to read it in, and the type that results."""

    name: str  # of the column, for messages
    spelling: str
    column: ColumnType
    numeric: pa.DataType  # of the numeric form
    notes: list[str] = field(default_factory=list)  # for the result: what was assumed
    first_digit: int = 0  # for hexadecimal text: how many digits to skip
    parse: str | None = None  # the user's argument, which may give the century of two-digit years
    is_plain: bool = False  # whether every cell is a number or an ISO 8601 date that a cast in SQL reads

    def convert(self, array: pa.Array) -> pa.Array:
        """The numeric form of a batch of text. The usual words for a missing value become null."""
        if self.column.units.kind in ("hex", "ipv4"):
            text = spellings.cleaned(array)
        else:
            text, _ = normalised(array, self.parse)
        if self.spelling in NUMBERS:
            return spellings.plain_numbers(text, self.spelling).cast(self.numeric)
        is_present = text.is_valid().to_numpy(zero_copy_only=False)
        raw = array.filter(text.is_valid())
        text = text.drop_null()
        self._reject(raw, pc.invert(pc.match_substring_regex(text, self._pattern())))
        keys = np.zeros(len(array), dtype=np.int64 if self.numeric == pa.int64() else np.uint64)
        if len(text):
            keys[is_present] = self._keys(text, raw)
        return pa.array(keys, mask=~is_present).cast(self.numeric)

    def _pattern(self) -> str:
        """The regular expression that every cell must match."""
        if self.column.units.kind == "hex":
            return spellings.hex_pattern(self.first_digit + self.column.units.scale)
        return SPELLINGS.get(self.spelling, IPV4)

    def _keys(self, text: pa.Array, raw: pa.Array) -> Values:
        """The keys of normalised cells that all match the pattern. `raw` has them as they were written."""
        units = self.column.units
        if self.spelling in DATES:
            return self._date_keys(text, raw)
        if self.spelling == "clock":
            micros, is_impossible = spellings.clock_readings(text)
            self._reject(raw, pa.array(is_impossible))
            return micros
        if self.spelling == "duration":
            return microseconds(text)
        if units.kind == "boolean":
            return pc.equal(text, "true").to_numpy(zero_copy_only=False)
        if units.kind == "ipv4":
            return spellings.parse_ipv4(text)
        return spellings.parse_hex(text, self.first_digit, units.scale)

    def _date_keys(self, text: pa.Array, raw: pa.Array) -> Counts:
        units = self.column.units
        seconds, nanos, is_impossible = spellings.moments(text, self.spelling)
        overflows = (units.scale == 9) & (np.abs(seconds) >= _MAX_SECONDS_IN_NANOS)
        self._reject(raw, pa.array(is_impossible | overflows))
        if units.kind == "date":
            return seconds // SECONDS_PER_DAY
        return seconds * 10**units.scale + nanos // 10 ** (9 - units.scale)

    def _reject(self, raw: pa.Array, is_bad: pa.Array) -> None:
        """Raises a `DataError` that quotes the first bad cell, if there is one."""
        if not count_true(is_bad):
            return
        units = self.column.units
        if units.kind == "hex":
            expected = f"{self.first_digit + units.scale} or more hexadecimal digits"
        elif units.kind == "ipv4":
            expected = "an IPv4 address"
        else:
            expected = "a real date" if self.spelling in DATES else "a real time"
        example = quoted_cell(raw, pc.index(is_bad, True).as_py())
        raise DataError(f"column {self.name!r} holds {example!r}, which is not {expected}; {BAD_CELL_ADVICE}")

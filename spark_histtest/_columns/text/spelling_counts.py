"""The evidence for type inference: which spellings the cells of a text column fit.

The counts of batches add up, so a type can be chosen from every cell of a column that does not fit in memory. Besides
the spellings, the counts cover *features* of the text that decide between related types, such as a time zone or a
leading zero.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.arrays import count_true
from spark_histtest._columns.text import spellings
from spark_histtest._columns.text.spellings import BOOLEAN, CLOCK, DATES, NUMBERS, first_year, integers, parse_options
from spark_histtest._columns.units import SECONDS_PER_DAY
from spark_histtest._stats.arrays import Counts

# Durations, such as `1 days 02:03:04`, `interval '1' day` and `p1dt2h`. The text is in lower case already.
_SUBSECOND = r"(?:\.(?P<part>\d{1,9}))?"
# The days and the clock each have their own sign, as in "-1 days +23:00:00".
_IN_DAYS = (
    r"(?:(?P<days>-?\d{1,7}) days?,? ?)?"
    rf"(?:(?P<sign>[+-]?)(?P<hour>\d{{1,9}}):(?P<minute>[0-5]\d):(?P<second>[0-5]\d){_SUBSECOND})?"
)
_ISO = (
    r"(?P<sign>-?)p(?:(?P<days>-?\d{1,7})d)?"
    rf"(?:t(?:(?P<hour>\d{{1,9}})h)?(?:(?P<minute>\d{{1,9}})m)?(?:(?P<second>\d{{1,12}}){_SUBSECOND}s)?)?"
)
_SPARK_INTERVALS = {  # each with the replacement that rewrites it to fit `_IN_DAYS`
    r"interval '(-?)(\d{1,7}) (\d\d:[0-5]\d:[0-5]\d(?:\.\d{1,9})?)' day to second": r"\1\2 days \1\3",
    r"interval '(-?\d{1,7})' day": r"\1 days",
}
_ISO_WITH_A_NUMBER = r"-?p(?:-?\d{1,7}d(?:t[\dhms.]+)?|t[\d.]+[hms][\dhms.]*)"
_IN_DAYS_UNNAMED = re.sub(r"\?P<\w+>", "?:", _IN_DAYS)  # without the names of its groups
DURATION = "^(?:" + "|".join([_IN_DAYS_UNNAMED, _ISO_WITH_A_NUMBER, *_SPARK_INTERVALS]) + ")$"


# The regular expression of each spelling that can be inferred, in order of preference.
SPELLINGS = NUMBERS | DATES | {"boolean": BOOLEAN, "clock": CLOCK, "duration": DURATION}
SIGNS = {  # the regular expression of each feature
    "dot": r"\.",
    "comma": ",",
    "unmarked": "^[^.,]*$",  # neither a dot nor a comma
    "inexact": "[a-z]",  # among numbers: an exponent, nan or inf
    "padded": r"^0\d",  # a leading zero, as codes have
    "colon": ":",  # among dates: a time of day
    "long": r"^(?:-|\d{3}|2[4-9]|[3-9]\d)",  # among clock readings: negative or 24 hours and more, so a duration
    "zone": r":\d\d.*(?:z|utc|gmt|[+-]\d\d:?\d*)$",
    "nanoseconds": r":\d\d[.,]\d{6}0*[1-9]",
}
_QUOTED_LENGTH = 80  # the most characters of a cell that a message quotes

_PLAIN_NUMBER = r"^-?\d+(?:\.\d+)?$"
_READ_BY_A_CAST = r"(?i)^ *(?:[+-]?(?:\d*\.?\d+(?:e[+-]?\d+)?|nan|inf)|\d{4}-\d\d-\d\d(?:[t ][\d:.]+[z\d:+-]*)?) *$"
_VARY_AMONG_PLAIN_NUMBERS = (*NUMBERS, "dot", "unmarked", "padded")  # any other pattern matches all of them, or none


@dataclass
class SpellingCounts:
    """How many distinct cells fit each spelling and show each feature, with examples. Counts of batches add up."""

    cells: Counter[str] = field(default_factory=Counter)  # by spelling and by feature; "all" has the total
    misfits: dict[str, str] = field(default_factory=dict)  # by spelling: a cell that does not fit it, if there is one
    examples: dict[str, str] = field(default_factory=dict)  # by feature: a cell that shows it
    digits: dict[str, int] = field(default_factory=dict)  # the most in "<spelling> whole" and "<spelling> part"
    long_keys: dict[str, str] = field(default_factory=dict)  # by spelling: a whole number too long to be held exactly
    units: dict[str, str] = field(default_factory=dict)  # by currency or percent sign, "" for none: a cell with it
    are_all_plain: bool = True  # whether each cell is a bare number or an ISO 8601 date, as a cast in SQL reads them

    @classmethod
    def of(cls, array: pa.Array, parse: str | None = None) -> SpellingCounts:
        """The counts for one batch of text. Nulls, and the usual words for a missing value, are ignored."""
        raw = pc.unique(array)
        text, units = normalised(raw, parse)
        counts = cls(Counter(all=len(text) - text.null_count))
        if units is not None:
            for unit in pc.unique(units).drop_null():
                counts.units[unit.as_py()] = quoted_cell(raw, pc.index(units, unit).as_py())
        raw = raw.filter(text.is_valid())
        text = text.drop_null()
        if len(text):
            counts._count_matches(raw, text)
            counts.are_all_plain = pc.all(pc.match_substring_regex(raw, _READ_BY_A_CAST)).as_py()
            if units is None:
                counts.units[""] = quoted_cell(raw, 0)
        return counts

    def _count_matches(self, raw: pa.Array, text: pa.Array) -> None:
        """Tries every spelling and feature on the normalised `text`. Examples are quoted from `raw`."""
        # A short cut for the common case: among plain numbers, one cell answers most of the patterns for all.
        are_plain_numbers = pc.all(pc.match_substring_regex(text, _PLAIN_NUMBER)).as_py()
        for name, pattern in (SPELLINGS | SIGNS).items():
            is_one_enough = are_plain_numbers and name not in _VARY_AMONG_PLAIN_NUMBERS
            matches = pc.match_substring_regex(text.slice(0, 1) if is_one_enough else text, pattern)
            self.cells[name] = count_true(matches)
            if name in SIGNS:
                first_match = pc.index(matches, True).as_py()
                if first_match >= 0:
                    self.examples[name] = quoted_cell(raw, first_match)
                continue
            first_misfit = pc.index(matches, False).as_py()
            if first_misfit >= 0:
                self.misfits[name] = quoted_cell(raw, first_misfit)
            elif name in NUMBERS:
                self._count_digits(text, name)
                self._find_long_key(raw, text, name)

    def _count_digits(self, text: pa.Array, spelling: str) -> None:
        """Records the most digits that a number has before its decimal mark, and after it."""
        sides = pc.extract_regex(spellings.plain_numbers(text, spelling), r"^-?0*(?P<whole>\d*)\.?(?P<part>\d*)")
        for side in ("whole", "part"):
            self.digits[f"{spelling} {side}"] = pc.max(pc.utf8_length(sides.field(side))).as_py()

    def _find_long_key(self, raw: pa.Array, text: pa.Array, spelling: str) -> None:
        is_key = spellings.are_long_keys(text, spelling)
        if is_key.any():
            self.long_keys[spelling] = quoted_cell(raw, int(is_key.argmax()))

    @property
    def is_typed(self) -> bool:
        """Whether some spelling fits every cell, and the cells are neither codes with leading zeros nor long keys."""
        fitting = [spelling for spelling in SPELLINGS if spelling not in self.misfits]
        if not self.cells["all"] or not fitting or fitting[0] in self.long_keys:
            return False
        return not (self.cells["padded"] and fitting[0] in NUMBERS)

    def __add__(self, other: SpellingCounts) -> SpellingCounts:
        digits = {key: max(self.digits.get(key, 0), other.digits.get(key, 0)) for key in self.digits | other.digits}
        return SpellingCounts(
            cells=self.cells + other.cells,
            misfits=other.misfits | self.misfits,
            examples=other.examples | self.examples,
            digits=digits,
            long_keys=other.long_keys | self.long_keys,
            units=other.units | self.units,
            are_all_plain=self.are_all_plain and other.are_all_plain,
        )


def normalised(array: pa.Array, parse: str | None) -> tuple[pa.Array, pa.Array | None]:
    """The text as the spellings expect it, and each number's currency or percent sign (None if no cell has one).

    It is trimmed and in lower case, without those signs, and with four-digit years if `parse` gives the century.
    """
    text = spellings.cleaned(array)
    year = first_year(parse)
    if year is not None:
        text = spellings.with_four_digit_years(text, year, year_first="year-first" in parse_options(parse))
    return spellings.split_off_units(text)


def quoted_cell(text: pa.Array, index: int) -> str:
    """One cell, cut to the length that a message quotes."""
    return text[index].as_py()[:_QUOTED_LENGTH]


def microseconds(text: pa.Array) -> Counts:
    """The length of each duration in whole microseconds. Every cell must match `DURATION`."""
    for pattern, replacement in _SPARK_INTERVALS.items():
        text = pc.replace_substring_regex(text, f"^{pattern}$", replacement)
    in_days, iso = (pc.extract_regex(text, f"^{pattern}$") for pattern in (_IN_DAYS, _ISO))

    def field(name: str) -> pa.Array:
        return pc.coalesce(pc.struct_field(in_days, name), pc.struct_field(iso, name)).fill_null("")

    seconds = (integers(field("hour")) * 60 + integers(field("minute"))) * 60 + integers(field("second"))
    clock_micros = seconds * 10**6 + integers(pc.utf8_rpad(field("part"), 9, "0")) // 1000
    sign = np.where(pc.equal(field("sign"), "-").to_numpy(zero_copy_only=False), -1, 1)
    is_iso = iso.is_valid().to_numpy(zero_copy_only=False)
    days = np.where(is_iso, sign, 1) * integers(field("days"))  # in ISO 8601 the sign applies to the days too
    return np.asarray(days * SECONDS_PER_DAY * 10**6 + sign * clock_micros)

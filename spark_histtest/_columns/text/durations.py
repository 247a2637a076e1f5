"""Parses durations as pandas, Python, DuckDB, Spark and ISO 8601 write them.

Examples are `1 days 02:03:04`, `interval '1' day` and `p1dt2h`; the text is in lower case already. `DURATION` is the
regular expression that recognises them all, and `microseconds` converts an array of them.
"""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.units import SECONDS_PER_DAY
from spark_histtest._stats.arrays import Counts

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


def microseconds(text: pa.Array) -> Counts:
    """The length of each duration in whole microseconds. Every cell must match `DURATION`."""
    for pattern, replacement in _SPARK_INTERVALS.items():
        text = pc.replace_substring_regex(text, f"^{pattern}$", replacement)
    in_days, iso = (pc.extract_regex(text, f"^{pattern}$") for pattern in (_IN_DAYS, _ISO))

    def field(name: str) -> pa.Array:
        return pc.coalesce(pc.struct_field(in_days, name), pc.struct_field(iso, name)).fill_null("")

    def number(digits: pa.Array) -> Counts:
        return np.asarray(pc.utf8_lpad(digits, 1, "0").cast(pa.int64()).to_numpy())

    seconds = (number(field("hour")) * 60 + number(field("minute"))) * 60 + number(field("second"))
    clock_micros = seconds * 10**6 + number(pc.utf8_rpad(field("part"), 9, "0")) // 1000
    sign = np.where(pc.equal(field("sign"), "-").to_numpy(zero_copy_only=False), -1, 1)
    is_iso = iso.is_valid().to_numpy(zero_copy_only=False)
    days = np.where(is_iso, sign, 1) * number(field("days"))  # in ISO 8601 the sign applies to the days too
    return np.asarray(days * SECONDS_PER_DAY * 10**6 + sign * clock_micros)

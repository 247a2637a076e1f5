"""Durations as pandas, Python, DuckDB, Spark and ISO 8601 write them, in lower case."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._stats.arrays import Counts

_PART = r"(?:\.(?P<part>\d{1,9}))?"
# The days and the clock each have their own sign, as in "-1 days +23:00:00".
_IN_DAYS = (
    r"(?:(?P<days>-?\d{1,7}) days?,? ?)?"
    rf"(?:(?P<sign>[+-]?)(?P<hour>\d{{1,9}}):(?P<minute>[0-5]\d):(?P<second>[0-5]\d){_PART})?"
)
_ISO = (
    r"(?P<sign>-?)p(?:(?P<days>-?\d{1,7})d)?"
    rf"(?:t(?:(?P<hour>\d{{1,9}})h)?(?:(?P<minute>\d{{1,9}})m)?(?:(?P<second>\d{{1,12}}){_PART}s)?)?"
)
_OF_SPARK = {  # with their spelling in days
    r"interval '(-?)(\d{1,7}) (\d\d:[0-5]\d:[0-5]\d(?:\.\d{1,9})?)' day to second": r"\1\2 days \1\3",
    r"interval '(-?\d{1,7})' day": r"\1 days",
}
_ISO_WITH_A_NUMBER = r"-?p(?:-?\d{1,7}d(?:t[\dhms.]+)?|t[\d.]+[hms][\dhms.]*)"
DURATION = "^(?:" + "|".join([re.sub(r"\?P<\w+>", "?:", _IN_DAYS), _ISO_WITH_A_NUMBER, *_OF_SPARK]) + ")$"


def microseconds(text: pa.Array) -> Counts:
    """Of cells that fit `DURATION`."""
    for pattern, in_days in _OF_SPARK.items():
        text = pc.replace_substring_regex(text, f"^{pattern}$", in_days)
    in_days, iso = (pc.extract_regex(text, f"^{pattern}$") for pattern in (_IN_DAYS, _ISO))

    def field(name: str) -> pa.Array:
        return pc.coalesce(pc.struct_field(in_days, name), pc.struct_field(iso, name)).fill_null("")

    def number(digits: pa.Array) -> Counts:
        return np.asarray(pc.utf8_lpad(digits, 1, "0").cast(pa.int64()).to_numpy())

    seconds = (number(field("hour")) * 60 + number(field("minute"))) * 60 + number(field("second"))
    clock = seconds * 10**6 + number(pc.utf8_rpad(field("part"), 9, "0")) // 1000
    sign = np.where(pc.equal(field("sign"), "-").to_numpy(zero_copy_only=False), -1, 1)
    is_iso = iso.is_valid().to_numpy(zero_copy_only=False)  # whose sign is that of the whole
    return np.asarray(np.where(is_iso, sign, 1) * number(field("days")) * 86400 * 10**6 + sign * clock)

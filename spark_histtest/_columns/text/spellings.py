"""The spellings of numbers, dates, addresses and hashes in text, and their exact conversion."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._stats.arrays import Counts, Mask, Offsets

MISSING_WORDS = ("", "na", "n/a", "#n/a", "<na>", "null", "none", "nat", "\\n")
_SPACES = "[ '\u2019\u00a0\u202f\u2009]"
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]


def _number(thousands: str, point: str) -> str:
    threes, indian = rf"[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+", rf"[1-9]\d?(?:{thousands}\d\d)+{thousands}\d{{3}}"
    whole = rf"\d+|{threes}|{indian}|\d{{1,3}}(?:{_SPACES}\d{{3}})+"
    return rf"^[+\-−]?(?:(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:e[+-]?\d+)?|nan|inf|infinity)$"


_Y, _M, _D = r"(?P<year>\d{4})", r"(?P<month>0?[1-9]|1[0-2])", r"(?P<day>0?[1-9]|[12]\d|3[01])"
_NAME = "(?P<month>sept|" + "|".join(f"{month[:3]}(?:{month[3:]})?" for month in _MONTHS) + r")\.?"
_CLOCK = (
    r"(?:(?:t|,? +)(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,](?P<part>\d{1,9}))?)?"
    rf"(?:{_SPACES}?(?P<half>[ap])m)? ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?$"
)
_OCTET = r"25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d"

NUMBERS = {"decimal-point": _number(",", r"\."), "decimal-comma": _number(r"\.", ",")}
DATES = {
    "year-first": rf"^{_Y}[-/.]{_M}[-/.]{_D}{_CLOCK}",
    "day-first": rf"^{_D}[-/.]{_M}[-/.]{_Y}{_CLOCK}",
    "month-first": rf"^{_M}[-/]{_D}[-/]{_Y}{_CLOCK}",
    "day-and-name": rf"^{_D}\.?[- ]{_NAME}[- ,]+{_Y}{_CLOCK}",
    "name-and-day": rf"^{_NAME} {_D},? {_Y}{_CLOCK}",
}
CLOCK = (
    r"^(?P<sign>-?)(?P<hour>\d{1,5}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,](?P<part>\d{1,9}))?)?"
    rf"(?:{_SPACES}?(?P<half>[ap])m)?$"
)
# A currency's sign or ISO 4217 code, or a percent sign, before or after a number.
_CODES = (
    "aed ars aud bdt bgn brl cad chf clp cny cop czk dkk egp eur gbp hkd huf idr ils inr isk jpy kes krw mad mxn myr"
    " ngn nok nzd pen php pkr pln rmb ron rub sar sek sgd thb try twd uah usd vnd zar"
)
_UNIT = rf"[a-z]{{0,2}}\p{{Sc}}|%|{'|'.join(_CODES.split())}|kr\.?|zł|fr\.|[Kk]č"
_GAP = "[ \u00a0\u202f\u2009]*"
_DECORATED = (
    rf"^(?P<lead>[(+\-−–]?){_GAP}(?P<before>{_UNIT})?{_GAP}(?P<inner>[(+\-−–]?){_GAP}"
    rf"(?P<number>[.,]?\d(?:[\d.,]|{_SPACES}\d)*){_GAP}(?P<close>[)\-−–]?){_GAP}"
    rf"(?P<after>{_UNIT})?{_GAP}(?P<end>[)\-−–]?)$"
)
_SHORT_YEARS = {  # two digits, with what stands before and after them
    "first": r"^(?P<before>)(?P<year>\d\d)(?P<after>[-/.]\d\d?[-/.]\d\d?(?:[ t,].*)?)$",
    "last": (
        r"^(?P<before>\d\d?[-/.]\d\d?[-/.]|\d\d?\.?[- ][a-z]{3,9}\.?[- ,]+|[a-z]{3,9}\.? \d\d?,? )"
        r"(?P<year>\d\d)(?P<after>(?:[ t,].*)?)$"
    ),
}
BOOLEAN = "^(?:true|false)$"
IPV4 = "^" + r"\.".join(f"(?P<{name}>{_OCTET})" for name in "abcd") + "$"


def cleaned(array: pa.Array) -> pa.Array:
    """Trimmed and in lower case, with the usual words for a missing value turned to null."""
    text = pc.ascii_lower(pc.utf8_trim_whitespace(array))
    return pc.if_else(pc.is_in(text, pa.array(MISSING_WORDS, text.type)), pa.scalar(None, text.type), text)


def undecorated(text: pa.Array) -> tuple[pa.Array, pa.Array | None]:
    """Amounts such as ($5.00) or 5%- as signed numbers, and the unit of each. Other text stays as it is."""
    if not pc.any(pc.match_substring_regex(text, r"[^\d.,+\-e:/ ]|[^e]-$|^[+-] ")).as_py():
        return text, None
    parts = pc.extract_regex(text, _DECORATED)
    if parts.null_count == len(parts):
        return text, None

    def joined(*names: str) -> pa.Array:
        return pc.binary_join_element_wise(*(pc.struct_field(parts, name) for name in names), pa.scalar("", text.type))

    signs, number = joined("lead", "inner", "close", "end"), pc.struct_field(parts, "number")
    negative = pc.is_in(signs, pa.array(["-", "−", "–", "()"], text.type))
    fits = pc.or_(negative, pc.is_in(signs, pa.array(["", "+"], text.type)))
    signed = pc.if_else(negative, pc.utf8_replace_slice(number, 0, 0, "-"), number)
    return pc.if_else(fits, signed, text), pc.if_else(fits, joined("before", "after"), pa.scalar(None, text.type))


def has_short_year(text: str) -> bool:
    return any(re.match(pattern, text.lower()) for pattern in _SHORT_YEARS.values())


def with_whole_years(text: pa.Array, first_year: int, year_first: bool) -> pa.Array:
    """Years of two digits become those of the hundred years from `first_year` on."""
    parts = pc.extract_regex(text, _SHORT_YEARS["first" if year_first else "last"])
    before, year, after = (pc.struct_field(parts, name) for name in ("before", "year", "after"))
    whole = pa.array(first_year + (_whole(year.fill_null("0")) - first_year) % 100).cast(text.type)
    return pc.coalesce(pc.binary_join_element_wise(before, whole, after, pa.scalar("", text.type)), text)


def clock_readings(text: pa.Array) -> tuple[Counts, Mask]:
    """Microseconds, of times of day or of durations; and which rows name an hour that a half day lacks."""
    fields = pc.extract_regex(text, CLOCK)
    hour, minute, second = (_whole(fields.field(name)) for name in ("hour", "minute", "second"))
    morning, evening = (pc.equal(fields.field("half"), half).to_numpy(zero_copy_only=False) for half in "ap")
    seconds = np.where(morning | evening, hour % 12 + 12 * evening, hour) * 3600 + minute * 60 + second
    sign = np.where(pc.equal(fields.field("sign"), "-").to_numpy(zero_copy_only=False), -1, 1)
    micros = seconds * 10**6 + _whole(pc.utf8_rpad(fields.field("part"), 9, "0")) // 1000
    return sign * micros, (morning | evening) & (hour > 12)


def plain_numbers(text: pa.Array, spelling: str) -> pa.Array:
    """Numbers as Arrow reads them: no separators of thousands, and a decimal point."""
    if spelling == "decimal-point" and not pc.any(pc.match_substring_regex(text, r"[^\d.\-e]")).as_py():
        return text
    thousands = "," if spelling == "decimal-point" else r"\."
    text = pc.replace_substring(pc.replace_substring_regex(text, rf"{thousands}|{_SPACES}|^\+", ""), "−", "-")
    return text if spelling == "decimal-point" else pc.replace_substring(text, ",", ".")


def _whole(text: pa.Array) -> Counts:
    return pc.utf8_lpad(text, 1, "0").cast(pa.int64()).to_numpy()


def moments(text: pa.Array, spelling: str) -> tuple[Counts, Counts, Mask]:
    """Seconds since 1970 in UTC, nanoseconds within the second, and which rows name no real moment."""
    fields = pc.extract_regex(text, DATES[spelling])
    year, day, hour, minute, second = (
        _whole(fields.field(name)) for name in ("year", "day", "hour", "minute", "second")
    )
    if "name" in spelling:
        month = (
            pc.index_in(
                pc.utf8_slice_codeunits(fields.field("month"), 0, 3), pa.array([m[:3] for m in _MONTHS])
            ).to_numpy()
            + 1
        )
    else:
        month = _whole(fields.field("month"))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    morning, evening = (pc.equal(fields.field("half"), half).to_numpy(zero_copy_only=False) for half in "ap")
    unreal = (days.astype("datetime64[M]") != months) | (hour > np.where(morning | evening, 12, 23))
    hour = np.where(morning | evening, hour % 12 + 12 * evening, hour)
    zone = _whole(pc.utf8_rpad(pc.replace_substring_regex(fields.field("zone"), r"\D", ""), 4, "0"))
    west = pc.starts_with(fields.field("zone"), "-").to_numpy(zero_copy_only=False)
    ahead = np.where(west, -1, 1) * (zone // 100 * 3600 + zone % 100 * 60)
    seconds = days.astype(np.int64) * 86400 + hour * 3600 + minute * 60 + second - ahead
    return seconds, _whole(pc.utf8_rpad(fields.field("part"), 9, "0")), unreal


def addresses(text: pa.Array) -> Counts:
    fields = pc.extract_regex(text, IPV4)
    return np.array([_whole(fields.field(name)) for name in "abcd"]).T @ np.array([2**24, 2**16, 2**8, 1])


def hex_pattern(digits: int) -> str:
    return rf"^(?:0x|\{{)?(?:[0-9a-f]-?){{{digits}}}[0-9a-f-]*\}}?$"


def hex_digits(text: pa.Array, start: int, digits: int) -> Offsets:
    head = pc.utf8_slice_codeunits(pc.replace_substring_regex(text, r"^0x|[{}-]", ""), start, start + digits)
    letters = head.buffers()[2] or b""  # a new array's texts stand in a row, and these are all equally long
    codes = np.frombuffer(letters, np.uint8)[: len(head) * digits].reshape(-1, digits)
    value = np.zeros(len(codes), dtype=np.uint64)
    for column in codes.T:
        value = value << np.uint64(4) | np.where(
            column >= ord("a"), column - (ord("a") - 10), column - ord("0")
        ).astype(np.uint64)
    return value

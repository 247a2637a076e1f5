"""The ways in which text can spell a value, and the argument `parse`, by which the user chooses among them.

The regular expressions are in the RE2 syntax that Arrow uses. They expect text that is trimmed and in lower case, as
`cleaned` returns it. Each parser takes an Arrow array whose cells all match, and converts it exactly, without a loop
over the rows.

`parse` is one string: either `ipv4` or a form of `hex`, or options with commas between them, such as
`decimal-comma,day-first`.
"""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spark_histtest._columns.column_type import MAX_DECIMAL_DIGITS, is_long_key
from spark_histtest._columns.units import SECONDS_PER_DAY
from spark_histtest._errors import ArgumentError
from spark_histtest._stats.arrays import Counts, Mask, Offsets

MISSING_WORDS = ("", "na", "n/a", "#n/a", "<na>", "null", "none", "nat", "\\n")  # the last is \N, of SQL dumps
_SPACES = "[ '\u2019\u00a0\u202f\u2009]"  # the spaces and apostrophes that may separate thousands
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


def _number_pattern(thousands: str, point: str) -> str:
    """The regular expression for numbers with this separator of thousands and this decimal mark."""
    western = rf"[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+"  # 1,234,567
    indian = rf"[1-9]\d?(?:{thousands}\d\d)+{thousands}\d{{3}}"  # 12,34,567
    spaced = rf"\d{{1,3}}(?:{_SPACES}\d{{3}})+"  # 1 234 567
    whole = rf"\d+|{western}|{indian}|{spaced}"
    return rf"^[+\-−]?(?:(?:(?:{whole})(?:{point}\d*)?|{point}\d+)(?:e[+-]?\d+)?|nan|inf|infinity)$"


_YEAR = r"(?P<year>\d{4})"
_MONTH = r"(?P<month>0?[1-9]|1[0-2])"
_DAY = r"(?P<day>0?[1-9]|[12]\d|3[01])"
_MONTH_NAME = "(?P<month>sept|" + "|".join(f"{month[:3]}(?:{month[3:]})?" for month in _MONTHS) + r")\.?"
_OPTIONAL_TIME = (  # what may follow a date: a time of day, with am or pm, and a zone
    r"(?:(?:t|,? +)(?P<hour>\d\d?):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,](?P<part>\d{1,9}))?)?"
    rf"(?:{_SPACES}?(?P<half>[ap])m)? ?(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?)?$"
)
_OCTET = r"25[0-5]|2[0-4]\d|1\d\d|[1-9]?\d"

NUMBERS = {"decimal-point": _number_pattern(",", r"\."), "decimal-comma": _number_pattern(r"\.", ",")}
DATES = {
    "year-first": rf"^{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_OPTIONAL_TIME}",
    "day-first": rf"^{_DAY}[-/.]{_MONTH}[-/.]{_YEAR}{_OPTIONAL_TIME}",
    "month-first": rf"^{_MONTH}[-/]{_DAY}[-/]{_YEAR}{_OPTIONAL_TIME}",
    "day-and-name": rf"^{_DAY}\.?[- ]{_MONTH_NAME}[- ,]+{_YEAR}{_OPTIONAL_TIME}",
    "name-and-day": rf"^{_MONTH_NAME} {_DAY},? {_YEAR}{_OPTIONAL_TIME}",
}
CLOCK = (  # a time of day, or a duration such as -26:30:00
    r"^(?P<sign>-?)(?P<hour>\d{1,5}):(?P<minute>[0-5]\d)(?::(?P<second>[0-5]\d)(?:[.,](?P<part>\d{1,9}))?)?"
    rf"(?:{_SPACES}?(?P<half>[ap])m)?$"
)

# A number's *unit* is a currency's sign or ISO 4217 code, or a percent sign, before or after it.
_CURRENCY_CODES = (
    "aed ars aud bdt bgn brl cad chf clp cny cop czk dkk egp eur gbp hkd huf idr ils inr isk jpy kes krw mad mxn myr"
    " ngn nok nzd pen php pkr pln rmb ron rub sar sek sgd thb try twd uah usd vnd zar"
)
_UNIT = rf"[a-z]{{0,2}}\p{{Sc}}|%|{'|'.join(_CURRENCY_CODES.split())}|kr\.?|zł|fr\.|[Kk]č"
_GAP = "[ \u00a0\u202f\u2009]*"
_AMOUNT = (  # a number with a unit or accounting signs, such as ($5.00), eur -5 or 5%-
    rf"^(?P<lead>[(+\-−–]?){_GAP}(?P<before>{_UNIT})?{_GAP}(?P<inner>[(+\-−–]?){_GAP}"
    rf"(?P<number>[.,]?\d(?:[\d.,]|{_SPACES}\d)*){_GAP}(?P<close>[)\-−–]?){_GAP}"
    rf"(?P<after>{_UNIT})?{_GAP}(?P<end>[)\-−–]?)$"
)
# A quick test before `_AMOUNT`: a character that plain numbers and dates lack, a trailing minus, or a detached sign.
_MAY_BE_AMOUNT = r"[^\d.,+\-e:/ ]|[^e]-$|^[+-] "
_TWO_DIGIT_YEARS = {  # by where the year stands in the date
    "first": r"^(?P<before>)(?P<year>\d\d)(?P<after>[-/.]\d\d?[-/.]\d\d?(?:[ t,].*)?)$",
    "last": (
        r"^(?P<before>\d\d?[-/.]\d\d?[-/.]|\d\d?\.?[- ][a-z]{3,9}\.?[- ,]+|[a-z]{3,9}\.? \d\d?,? )"
        r"(?P<year>\d\d)(?P<after>(?:[ t,].*)?)$"
    ),
}
_WHOLE_NUMBER = re.compile(r"-?[0-9]+(\.0*)?")  # as `plain_numbers` writes it
BOOLEAN = "^(?:true|false)$"
IPV4 = "^" + r"\.".join(f"(?P<{name}>{_OCTET})" for name in "abcd") + "$"

# The argument `parse`.
PARSE_CHOICES = (
    "ipv4, hex, hex:DIGITS (1 to 16) or hex:DIGITS@START (from 0); or, with commas between them, decimal-point or"
    " decimal-comma, day-first, month-first or year-first, and years-from:YEAR"
)
_CODE = r"ipv4|hex(:([1-9]|1[0-6])(@\d{1,3})?)?"
_OPTION_KINDS = ("decimal-(point|comma)", "(day|month|year)-first", r"years-from:[1-9]\d{3}")  # at most one of each
_DEFAULT_HEX_DIGITS = 8


def cleaned(array: pa.Array) -> pa.Array:
    """The text trimmed and in lower case, with null in place of the usual words for a missing value."""
    text = pc.ascii_lower(pc.utf8_trim_whitespace(array))
    return pc.if_else(pc.is_in(text, pa.array(MISSING_WORDS, text.type)), pa.scalar(None, text.type), text)


def split_off_units(text: pa.Array) -> tuple[pa.Array, pa.Array | None]:
    """Rewrites amounts such as ($5.00) or 5%- as signed numbers, and returns that text and the unit of each amount.

    Other cells stay as they are, and their unit is null. If no cell needs rewriting, the units are None.
    """
    if not pc.any(pc.match_substring_regex(text, _MAY_BE_AMOUNT)).as_py():
        return text, None
    parts = pc.extract_regex(text, _AMOUNT)
    if parts.null_count == len(parts):
        return text, None

    def concatenated(*names: str) -> pa.Array:
        return pc.binary_join_element_wise(*(pc.struct_field(parts, name) for name in names), pa.scalar("", text.type))

    signs = concatenated("lead", "inner", "close", "end")
    is_negative = pc.is_in(signs, pa.array(["-", "−", "–", "()"], text.type))
    is_amount = pc.or_(is_negative, pc.is_in(signs, pa.array(["", "+"], text.type)))
    number = pc.struct_field(parts, "number")
    signed = pc.if_else(is_negative, pc.utf8_replace_slice(number, 0, 0, "-"), number)
    units = pc.if_else(is_amount, concatenated("before", "after"), pa.scalar(None, text.type))
    return pc.if_else(is_amount, signed, text), units


def has_two_digit_year(text: str) -> bool:
    return any(re.match(pattern, text.lower()) for pattern in _TWO_DIGIT_YEARS.values())


def with_four_digit_years(text: pa.Array, first_year: int, year_first: bool) -> pa.Array:
    """The text with each date's two-digit year written out, as one of the hundred years from `first_year` on."""
    parts = pc.extract_regex(text, _TWO_DIGIT_YEARS["first" if year_first else "last"])
    before, year, after = (pc.struct_field(parts, name) for name in ("before", "year", "after"))
    full_year = pa.array(first_year + (integers(year.fill_null("0")) - first_year) % 100).cast(text.type)
    return pc.coalesce(pc.binary_join_element_wise(before, full_year, after, pa.scalar("", text.type)), text)


def clock_readings(text: pa.Array) -> tuple[Counts, Mask]:
    """The microseconds of cells that match `CLOCK`, and a mask of the impossible ones, such as 13:00 pm."""
    fields = pc.extract_regex(text, CLOCK)
    hour, minute, second = (integers(fields.field(name)) for name in ("hour", "minute", "second"))
    hour_of_day, has_am_or_pm = _on_24_hour_clock(hour, fields)
    seconds = hour_of_day * 3600 + minute * 60 + second
    micros = seconds * 10**6 + _nanoseconds(fields) // 1000
    sign = np.where(pc.equal(fields.field("sign"), "-").to_numpy(zero_copy_only=False), -1, 1)
    return sign * micros, has_am_or_pm & (hour > 12)


def plain_numbers(text: pa.Array, spelling: str) -> pa.Array:
    """Numbers in this spelling, rewritten so that Arrow can cast them: with a decimal point, and no separators."""
    if spelling == "decimal-point" and not pc.any(pc.match_substring_regex(text, r"[^\d.\-e]")).as_py():
        return text
    thousands = "," if spelling == "decimal-point" else r"\."
    text = pc.replace_substring(pc.replace_substring_regex(text, rf"{thousands}|{_SPACES}|^\+", ""), "−", "-")
    return text if spelling == "decimal-point" else pc.replace_substring(text, ",", ".")


def are_long_keys(text: pa.Array, spelling: str) -> Mask:
    """Which cells are whole numbers, in this spelling of `NUMBERS`, that are too long to be held exactly."""
    is_key = np.zeros(len(text), bool)
    is_long = pc.greater(pc.binary_length(text), MAX_DECIMAL_DIGITS).fill_null(False)
    long_rows = np.flatnonzero(is_long.to_numpy(zero_copy_only=False))
    if len(long_rows):
        numbers = plain_numbers(text.take(long_rows), spelling).to_pylist()
        is_key[long_rows] = [bool(_WHOLE_NUMBER.fullmatch(number)) and is_long_key(number) for number in numbers]
    return is_key


def integers(text: pa.Array) -> Counts:
    """Strings of digits as int64. An empty string, from a group that matched nothing, is 0."""
    return pc.utf8_lpad(text, 1, "0").cast(pa.int64()).to_numpy()


class Timestamps(NamedTuple):
    """Parsed dates or timestamps. Those without a zone are taken to be in UTC."""

    seconds: Counts  # since 1970
    nanos: Counts  # within the second
    is_impossible: Mask  # for cells such as 30 February or 25:00, whose other fields mean nothing


def moments(text: pa.Array, spelling: str) -> Timestamps:
    """Parses cells that match this spelling of `DATES`, with or without a time of day."""
    fields = pc.extract_regex(text, DATES[spelling])
    year, day, hour, minute, second = (
        integers(fields.field(name)) for name in ("year", "day", "hour", "minute", "second")
    )
    month = _month_numbers(fields.field("month")) if "name" in spelling else integers(fields.field("month"))
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    hour_of_day, has_am_or_pm = _on_24_hour_clock(hour, fields)
    is_past_months_end = days.astype("datetime64[M]") != months
    is_impossible = is_past_months_end | (hour > np.where(has_am_or_pm, 12, 23))
    local_seconds = days.astype(np.int64) * SECONDS_PER_DAY + hour_of_day * 3600 + minute * 60 + second
    return Timestamps(local_seconds - _utc_offsets(fields.field("zone")), _nanoseconds(fields), is_impossible)


def is_impossible_time(text: pa.Array, spelling: str) -> Mask:
    """Which of these cells, all of which match the spelling, are no real date or time."""
    if spelling in DATES:
        return moments(text, spelling).is_impossible
    if spelling == "clock":
        _, is_impossible = clock_readings(text)
        return is_impossible
    return np.zeros(len(text), bool)


def _month_numbers(names: pa.Array) -> Counts:
    abbreviations = pa.array([month[:3] for month in _MONTHS])
    return pc.index_in(pc.utf8_slice_codeunits(names, 0, 3), abbreviations).to_numpy() + 1


def _on_24_hour_clock(hour: Counts, fields: pa.StructArray) -> tuple[Counts, Mask]:
    """The hours with any am or pm applied, and which cells have one."""
    is_am, is_pm = (pc.equal(fields.field("half"), half).to_numpy(zero_copy_only=False) for half in ("a", "p"))
    has_am_or_pm = is_am | is_pm
    return np.where(has_am_or_pm, hour % 12 + 12 * is_pm, hour), has_am_or_pm


def _nanoseconds(fields: pa.StructArray) -> Counts:
    """The digits after the seconds' decimal mark, as nanoseconds."""
    return integers(pc.utf8_rpad(fields.field("part"), 9, "0"))


def _utc_offsets(zones: pa.Array) -> Counts:
    """The seconds by which each zone, such as +05:30, is ahead of UTC. A zone without digits gives 0."""
    hhmm = integers(pc.utf8_rpad(pc.replace_substring_regex(zones, r"\D", ""), 4, "0"))
    is_west = pc.starts_with(zones, "-").to_numpy(zero_copy_only=False)
    return np.where(is_west, -1, 1) * (hhmm // 100 * 3600 + hhmm % 100 * 60)


def parse_ipv4(text: pa.Array) -> Counts:
    """The 32-bit number of each address. Every cell must match `IPV4`."""
    fields = pc.extract_regex(text, IPV4)
    octets = np.array([integers(fields.field(name)) for name in "abcd"]).T
    return octets @ np.array([2**24, 2**16, 2**8, 1])


def hex_pattern(digits: int) -> str:
    """The regular expression for `digits` or more hexadecimal digits. It allows 0x, and a UUID's hyphens and braces."""
    return rf"^(?:0x|\{{)?(?:[0-9a-f]-?){{{digits}}}[0-9a-f-]*\}}?$"


def parse_hex(text: pa.Array, start: int, digits: int) -> Offsets:
    """The number that `digits` hexadecimal digits of each cell spell, after the first `start` are skipped."""
    windows = pc.utf8_slice_codeunits(pc.replace_substring_regex(text, r"^0x|[{}-]", ""), start, start + digits)
    # The strings of a new Arrow array lie end to end in one buffer, and these are equally long: a matrix of bytes.
    buffer = windows.buffers()[2] or b""
    characters = np.frombuffer(buffer, np.uint8)[: len(windows) * digits].reshape(-1, digits)
    numbers = np.zeros(len(characters), dtype=np.uint64)
    for character in characters.T:
        digit = np.where(character >= ord("a"), character - (ord("a") - 10), character - ord("0"))
        numbers = numbers << np.uint64(4) | digit.astype(np.uint64)
    return numbers


def check_parse(parse: str | None) -> str | None:
    """Returns the argument unchanged if it is valid, and raises `ArgumentError` if not."""
    if parse is None or (isinstance(parse, str) and re.fullmatch(_CODE, parse)):
        return parse
    options = parse.split(",") if isinstance(parse, str) else [""]
    kinds_given = [kind for kind in _OPTION_KINDS if any(re.fullmatch(kind, option) for option in options)]
    if len(kinds_given) != len(options):  # an option is unknown, or two are of one kind
        raise ArgumentError(f"parse must be {PARSE_CHOICES}; got {parse!r}")
    has_order = any(option.endswith("-first") for option in options)
    if first_year(parse) and not has_order:  # 24-03-01 can be read in three ways
        raise ArgumentError(f"parse {parse!r} needs the order too: add ,day-first or ,month-first or ,year-first")
    return parse


def parse_options(parse: str | None) -> list[str]:
    return (parse or "").split(",")


def first_year(parse: str | None) -> int | None:
    """The YEAR of `years-from:YEAR`, if given: the first of the hundred years that two digits can stand for."""
    for option in parse_options(parse):
        if option.startswith("years-from"):
            return int(option.partition(":")[2])
    return None


def is_code(parse: str | None) -> bool:
    """Whether text is to be read as IPv4 addresses or hexadecimal hashes, which needs no type inference."""
    return (parse or "").startswith(("ipv4", "hex"))


def is_hex(parse: str | None) -> bool:
    return (parse or "").startswith("hex")


def hex_window(parse: str) -> tuple[int, int]:
    """The DIGITS and START of `hex:DIGITS@START`: how many digits to read, and how many to skip first."""
    digits, _, start = parse.partition(":")[2].partition("@")
    return int(digits or _DEFAULT_HEX_DIGITS), int(start or 0)


def spelling_of_numbers(parse: str | None) -> str | None:
    """`decimal-point` or `decimal-comma` if the user gave one, and otherwise None."""
    return next((option for option in parse_options(parse) if option in NUMBERS), None)

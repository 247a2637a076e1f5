"""The argument `parse`, by which the user says how text is to be read.

It is one string: either `ipv4` or a form of `hex`, or options with commas between them, such as
`decimal-comma,day-first`. `check_parse` validates it once, and the other functions each pick one fact out of it.
"""

from __future__ import annotations

import re

from spark_histtest._columns.text.spellings import NUMBERS
from spark_histtest._errors import ArgumentError

PARSE_CHOICES = (
    "ipv4, hex, hex:DIGITS (1 to 16) or hex:DIGITS@START (from 0); or, with commas between them, decimal-point or"
    " decimal-comma, day-first, month-first or year-first, and years-from:YEAR"
)
_CODE = r"ipv4|hex(:([1-9]|1[0-6])(@\d{1,3})?)?"
_OPTION_KINDS = ("decimal-(point|comma)", "(day|month|year)-first", r"years-from:[1-9]\d{3}")  # at most one of each
_DEFAULT_HEX_DIGITS = 8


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

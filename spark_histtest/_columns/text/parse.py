"""The user's say in how text is read: the argument `parse`."""

from __future__ import annotations

import re

from spark_histtest._columns.text.spellings import NUMBERS
from spark_histtest._errors import ArgumentError

PARSE_CHOICES = (
    "ipv4, hex, hex:DIGITS (1 to 16) or hex:DIGITS@START (from 0); or, with commas between them, decimal-point or"
    " decimal-comma, day-first, month-first or year-first, and years-from:YEAR"
)
_CODE = r"ipv4|hex(:([1-9]|1[0-6])(@\d{1,3})?)?"
_KINDS = ("decimal-(point|comma)", "(day|month|year)-first", r"years-from:[1-9]\d{3}")  # at most one of each


def check_parse(parse: str | None) -> str | None:
    if parse is None or (isinstance(parse, str) and re.fullmatch(_CODE, parse)):
        return parse
    words = parse.split(",") if isinstance(parse, str) else [""]
    if sum(any(re.fullmatch(kind, word) for word in words) for kind in _KINDS) == len(words):
        if first_year(parse) and not any(word.endswith("-first") for word in words):  # 24-03-01 has three readings
            raise ArgumentError(f"parse {parse!r} needs the order too: add ,day-first or ,month-first or ,year-first")
        return parse
    raise ArgumentError(f"parse must be {PARSE_CHOICES}; got {parse!r}")


def choices(parse: str | None) -> list[str]:
    return (parse or "").split(",")


def first_year(parse: str | None) -> int | None:
    """Of the hundred that two digits can stand for."""
    return next((int(word.partition(":")[2]) for word in choices(parse) if word.startswith("years-from")), None)


def is_code(parse: str | None) -> bool:
    """Whether text is read as addresses or hashes, which need no survey of their spelling."""
    return (parse or "").startswith(("ipv4", "hex"))


def hex_window(parse: str) -> tuple[int, int]:
    """The number of digits to read, and how many to skip first."""
    digits, _, start = parse.partition(":")[2].partition("@")
    return int(digits or 8), int(start or 0)


def spelling_of_numbers(parse: str | None) -> str | None:
    return next((word for word in choices(parse) if word in NUMBERS), None)

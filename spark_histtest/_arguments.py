"""The choices that a user has, such as the task and the method, and the checks of single arguments.

The code compares these members, never bare strings. Each member equals its own text, so it can be compared with a flag
from the command line or with a field of a stored result, which holds the plain text.

A check returns its value as a plain int, float or str. Its `ArgumentError` names the argument, the value and what is
allowed.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from enum import Enum
from typing import Any

import numpy as np

from spark_histtest._errors import ArgumentError


class Choice(str, Enum):
    """An option that equals its text and prints as it, like `enum.StrEnum` of Python 3.11."""

    def __str__(self) -> str:
        return str(self.value)


class Task(Choice):
    """What is asked of a table. Each is also the name of a command."""

    TEST = "test"  # is the column a k-histogram?
    SELECT = "select"  # which is the smallest k that fits?
    COMPARE = "compare"  # does the column still fit a stored histogram?
    PROFILE = "profile"  # summarise every column
    DRIFT = "drift"  # has any column moved from a baseline?
    MONITOR = "monitor"  # is this period unusual, against those before it?


class Method(Choice):
    """Which tester gives the verdict."""

    AUTO = "auto"  # adaptive, or exact where the sample holds every row anyway
    ADAPTIVE = "adaptive"  # rounds of growing samples, until a bound settles the question
    PAPER = "paper"  # the paper's algorithm, routine by routine
    EXACT = "exact"  # counts every row


class Target(Choice):
    """The distribution that a verdict is about."""

    AUTO = "auto"  # the source, unless the rows cannot be independent draws
    SOURCE = "source"  # the process that produced the rows
    TABLE = "table"  # the table's own frequencies


class Outside(Choice):
    """What becomes of the rows that lie beyond a domain that the user gave."""

    COUNT = "count"  # they count towards the distance
    IGNORE = "ignore"  # only the rows inside are tested


def flag_of(name: str) -> str:
    """The flag for a key in a file of checks, or an operator's argument. It is named as the flag or as in Python."""
    singular = name.removesuffix("s") if name in ("skip_periods", "accept_periods", "smallest_changes") else name
    return f"--{singular.replace('_', '-')}"


def whole_number(name: str, value: Any, least: int, most: int | None = None) -> int:
    """The value as an int, which must lie from `least` to `most`, both inclusive. A float such as 1e6 is allowed."""
    if not _is_whole_number(value):
        raise ArgumentError(f"{name} must be a whole number, got {value!r}")
    if int(value) < least:
        raise ArgumentError(f"{name} must be at least {least:,}, got {value!r}; raise it")
    if most is not None and int(value) > most:
        raise ArgumentError(f"{name} must be at most {most:,}, got {value!r}; lower it")
    return int(value)


def _is_whole_number(value: Any) -> bool:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, (bool, np.bool_))
    if not is_number:
        return False
    return isinstance(value, numbers.Integral) or (math.isfinite(value) and value == int(value))


def fraction(name: str, value: Any, closed: bool = False) -> float:
    """The value as a float, which must lie strictly between 0 and 1. With `closed`, 0 and 1 are allowed too."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < 1 or (closed and number in (0, 1)):
            return number
    strictly = "" if closed else "strictly "
    raise ArgumentError(f"{name} must be a number {strictly}between 0 and 1, got {value!r}")


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    """The value, which must be one of the strings in `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise ArgumentError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
    return value

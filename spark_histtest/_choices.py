"""The enums for the options that a user chooses among: the task, the method, the target and so on.

The code compares these members, never bare strings. Each member equals its own text, so it can be compared with a flag
from the command line or with a field of a stored result, which holds the plain text.
"""

from __future__ import annotations

from enum import Enum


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

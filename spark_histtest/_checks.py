"""Validation of single arguments, for the public functions and the command line.

Each function takes an argument's name and value, and returns the value as a plain int, float or str. Otherwise it
raises an `ArgumentError` that names the argument, the value and what is allowed.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from spark_histtest._errors import ArgumentError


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

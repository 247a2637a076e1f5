"""Checks on arguments. Each error names the argument, the value and the mend."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from spark_histtest._errors import ArgumentError


def whole_number(name: str, value: Any, least: int, most: int | None = None) -> int:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, (bool, np.bool_))
    if not (is_number and (isinstance(value, numbers.Integral) or (math.isfinite(value) and value == int(value)))):
        raise ArgumentError(f"{name} must be a whole number, got {value!r}")
    if int(value) < least:
        raise ArgumentError(f"{name} must be at least {least:,}, got {value!r}; raise it")
    if most is not None and int(value) > most:
        raise ArgumentError(f"{name} must be at most {most:,}, got {value!r}; lower it")
    return int(value)


def fraction(name: str, value: Any, closed: bool = False) -> float:
    """A number between 0 and 1: strictly, unless `closed`."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < 1 or (closed and number in (0, 1)):
            return number
    raise ArgumentError(f"{name} must be a number {'' if closed else 'strictly '}between 0 and 1, got {value!r}")


def one_of(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ArgumentError(f"{name} must be one of {', '.join(choices)}; got {value!r}")
    return value

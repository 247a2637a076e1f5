"""Formatting of numbers and lists for sentences, such as "12.5%", "3 rows" or "a, b, ...".

The reasons and findings of every task use these functions, so that a number reads the same everywhere.
"""

import math
from collections.abc import Sequence

IN_THE_SAMPLE = " in the sample"  # ends a claim that one unsampled row could refute
_USUAL_DIGITS = 6  # significant digits of a float
_MOST_DIGITS = 12
_SHORT_DIGITS = 10  # a float that needs no more is taken for a decimal that someone wrote
_EXACT_IN_A_DOUBLE = 2**53  # whole numbers are, up to here
_NARROW_SPREAD = 0.001  # of their magnitude: floats that lie closer together need the most digits
_ALL_IN_THREE_DIGITS = 0.9995  # a share from here on would be rounded to 100%
_ALL_IN_TWO_DIGITS = 0.995
_SMALL_SHARE = 0.1  # below this, a metric gets two digits and not three


def percent(share: float, digits: int = 3) -> str:
    """A share as a percentage with `digits` significant digits. One just below 1 is rounded down, not up to 100%."""
    if _ALL_IN_THREE_DIGITS <= share < 1:
        return f"{math.floor(1e4 * share) / 100:g}%"
    return f"{100 * share:.{digits}g}%"


def float_texts(numbers: Sequence[float]) -> list[str]:
    """The text of each of some floats that are shown together, such as the two ends of a range.

    Whole numbers and short decimals are written in full. Others are measurements, and are rounded to six digits,
    unless the numbers lie so close together that more are needed to tell them apart.
    """
    low, high = min(numbers), max(numbers)
    are_close = 0 < high - low < _NARROW_SPREAD * max(-low, high)
    return [_float_text(number, in_full=are_close) for number in numbers]


def _float_text(number: float, in_full: bool) -> str:
    if number % 1 == 0 and abs(number) <= _EXACT_IN_A_DOUBLE:
        return f"{number:.0f}"
    full_text = f"{number:.{_MOST_DIGITS}g}"
    is_short = float(full_text) == float(f"{number:.{_SHORT_DIGITS}g}")
    if in_full or is_short:
        return full_text
    digits_before_point = len(f"{abs(number):.0f}")
    digits = max(_USUAL_DIGITS, digits_before_point) if digits_before_point <= _MOST_DIGITS else _USUAL_DIGITS
    return f"{number:.{digits}g}"


def to_significant_digits(number: float, digits: int) -> float:
    return float(f"{number:.{digits}g}")


def first_few(words: Sequence[str], most: int) -> str:
    """Up to `most` of the words, with commas between them, and "..." if there are more."""
    return ", ".join([*words[:most], "..."] if len(words) > most else words)


def counted(number: int, noun: str) -> str:
    """A number with its noun in the singular or the plural: "1 row", "2,000 rows"."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def figure_text(value: float, unit: str) -> str:
    """A value of one of `monitor`'s metrics as text. The unit is share, hours, rows or size."""
    if unit == "share":
        if value >= _ALL_IN_TWO_DIGITS:
            return percent(value)
        digits = 2 if value < _SMALL_SHARE else 3
        return f"{to_significant_digits(100 * value, digits):g}%"
    if unit == "hours":
        return f"{round(value, 1) + 0.0:+g} h"  # adding 0.0 turns -0.0 into 0.0
    if unit == "rows":
        return f"{round(value):,}"
    return f"{to_significant_digits(value, 3):,.12g}"


def the_commonest(value: str, share: float, is_tied: bool) -> str:
    """A phrase that names a column's mode, such as "the commonest is 0 (12%)"."""
    subject = "one of the commonest" if is_tied else "the commonest"
    return f"{subject} is {value} ({percent(share)})"

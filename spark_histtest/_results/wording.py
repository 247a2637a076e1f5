"""Numbers and lists as they stand in sentences."""

import math
from collections.abc import Sequence

IN_THE_SAMPLE = " in the sample"  # ends a claim that one unsampled row could refute
_DIGITS, _MOST_DIGITS = 6, 12  # of a float
_EXACT_IN_A_DOUBLE = 2**53  # whole numbers up to here
_NARROW = 0.001  # of the size of some floats: if they lie closer together, they need the most digits


def percent(share: float, digits: int = 3) -> str:
    """Never 100% for less than all."""
    return f"{math.floor(1e4 * share) / 100:g}%" if 0.9995 <= share < 1 else f"{100 * share:.{digits}g}%"


def float_texts(numbers: Sequence[float]) -> list[str]:
    """Short ones in full. Those that need all their digits are continuous, and get as many as tell them apart."""
    low, high = min(numbers), max(numbers)
    are_close = 0 < high - low < _NARROW * max(-low, high)

    def text(number: float) -> str:
        if number % 1 == 0 and abs(number) <= _EXACT_IN_A_DOUBLE:
            return f"{number:.0f}"
        full = f"{number:.{_MOST_DIGITS}g}"
        is_short = float(full) == float(f"{number:.{_MOST_DIGITS - 2}g}")
        whole_digits = len(f"{abs(number):.0f}")
        digits = max(_DIGITS, whole_digits) if whole_digits <= _MOST_DIGITS else _DIGITS
        return full if are_close or is_short else f"{number:.{digits}g}"

    return list(map(text, numbers))


def first_few(words: Sequence[str], most: int) -> str:
    return ", ".join([*words[:most], "..."] if len(words) > most else words)


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def figure_text(figure: float, unit: str) -> str:
    """Of a figure that `monitor` watches."""
    if unit == "share":
        return (
            percent(figure)
            if figure >= 0.995
            else f"{float(f'{100 * figure:.2g}' if figure < 0.1 else f'{100 * figure:.3g}'):g}%"
        )
    if unit == "hours":
        return f"{round(figure, 1) + 0.0:+g} h"
    return f"{round(figure):,}" if unit == "rows" else f"{float(f'{figure:.3g}'):,.12g}"


def the_commonest(value: str, share: float, is_tied: bool) -> str:
    return f"{'one of the commonest' if is_tied else 'the commonest'} is {value} ({percent(share)})"

"""Numbers and lists as they stand in sentences."""

import math
from collections.abc import Sequence

IN_THE_SAMPLE = " in the sample"  # ends a claim that one unsampled row could refute


def percent(share: float) -> str:
    """Never 100% for less than all."""
    return f"{math.floor(1e4 * share) / 100:g}%" if 0.9995 <= share < 1 else f"{100 * share:.3g}%"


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
    return f"{round(figure):,}" if unit == "rows" else f"{float(f'{figure:.3g}'):,.12g}"

"""Numbers and lists as they stand in sentences."""

import math


def percent(share: float) -> str:
    """Never 100% for less than all."""
    return f"{math.floor(1e4 * share) / 100:g}%" if 0.9995 <= share < 1 else f"{100 * share:.3g}%"

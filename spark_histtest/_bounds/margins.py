"""How far a sample of independent draws can stray from its source, at every sample size.

Each bound fails with probability at most exp(-surprise).
"""

from __future__ import annotations

import math


def sampling_error(cells: float, draws: float, surprise: float) -> float:
    """The distance between the shares of cells fixed in advance and their masses: its mean, and McDiarmid's tail."""
    return (math.sqrt(cells - 1) / 2 + math.sqrt(surprise / 2)) / math.sqrt(draws) if draws else 1.0


def sampling_error_of_any_cells(cells: int, draws: float, surprise: float) -> float:
    """The same for intervals that were chosen from these very draws.

    The worst intervals end at draws. Given those, the rest are independent; Hoeffding's inequality and a union
    bound over the choices of ends do the rest.
    """
    if draws <= 2 * cells:
        return 1.0
    log_choices = cells * math.log(2 * math.e * draws / cells)
    return math.sqrt((log_choices + surprise) / (2 * (draws - cells))) + cells / draws


def cdf_error(draws: float, surprise: float) -> float:
    """The largest gap between the two distribution functions: Dvoretzky, Kiefer and Wolfowitz, with Massart's 2."""
    return math.sqrt((surprise + math.log(2)) / (2 * draws)) if draws else 1.0

"""Sparklines: one-line bar charts of block characters, for the terminal.

`summary.py` prints one for a result's data and one for its fitted histogram. Both span the whole domain, so that they
line up. Each function here that is not private returns one such line as a string.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from spark_histtest._results.conversions import data_pieces, domain_of
from spark_histtest._results.model import Piece, Record

_BLOCKS = " ▁▂▃▄▅▆▇█"
_WIDTH = 64  # characters


class _Bar(NamedTuple):
    """A share of the mass, spread over an interval. The domain is scaled to run from 0 to 1."""

    left: float
    right: float
    share: float


def sparkline(heights: Sequence[float]) -> str:
    """One character for each of the first heights. The greatest gets a full block, and only 0 gets a blank."""
    heights = heights[:_WIDTH]
    greatest = max(heights) or 1
    full = len(_BLOCKS) - 1
    characters = []
    for height in heights:
        lowest = 1 if height > 0 else 0
        characters.append(_BLOCKS[max(round(full * height / greatest), lowest)])
    return "".join(characters)


def data_sparkline(result: Record) -> str:
    """The density of the data. Empty if the result has no record of it."""
    return _density_sparkline(result, data_pieces(result))


def fit_sparkline(result: Record) -> str:
    """The density of the result's histogram. Empty if it has none."""
    return _density_sparkline(result, result.histogram)


def _density_sparkline(result: Record, pieces: Sequence[Piece]) -> str:
    if result.domain is None or not pieces:
        return ""
    domain = domain_of(result.domain)
    grain = max(domain.grain, 1)
    domain_width = domain.high - domain.low + grain
    bars = []
    for piece in pieces:
        left = (domain.units.key(piece.low) - domain.low) / domain_width
        right = (domain.units.key(piece.high) + grain - domain.low) / domain_width
        bars.append(_Bar(float(left), float(right), piece.mass))
    return sparkline(_densities(bars, _WIDTH))


def _densities(bars: list[_Bar], bins: int) -> list[float]:
    """The mass in each of `bins` equal bins, as a multiple of the mean."""
    densities = [0.0] * bins
    for left, right, share in bars:
        first = min(int(left * bins), bins - 1)
        last = min(int(right * bins), bins - 1)
        for index in range(first, last + 1):
            overlap = min(right, (index + 1) / bins) - max(left, index / bins)
            part_of_bar = 1 if first == last else overlap / (right - left)
            densities[index] += bins * share * part_of_bar
    return densities

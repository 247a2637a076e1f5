"""A result's histogram and data as densities over [0, 1], for plots."""

from __future__ import annotations

from spark_histtest._results.conversions import domain_of
from spark_histtest._results.model import Record

Bar = tuple[float, float, float]  # left, right, and the share of the mass between them


def fitted_bars(result: Record) -> list[Bar]:
    return _bars(result, [(piece.low, piece.high, piece.mass) for piece in result.histogram])


def data_bars(result: Record) -> list[Bar]:
    return _bars(result, [(cell.low, cell.high, cell.count) for cell in result.profile])


def _bars(result: Record, cells: list[tuple[str, str, float]]) -> list[Bar]:
    total = sum(weight for _, _, weight in cells)
    if result.domain is None or not total:
        return []
    domain = domain_of(result.domain)
    unit = max(domain.grain, 1)

    def place(text: str, past: int) -> float:
        return float((domain.units.key(text) + past - domain.low) / (domain.high - domain.low + unit))

    return [(place(low, 0), place(high, unit), weight / total) for low, high, weight in cells]


def columns(cells: list[Bar], count: int) -> list[float]:
    """The mass in each of `count` equal columns, as a multiple of the mean."""
    mass = [0.0] * count
    for left, right, share in cells:
        first, last = min(int(left * count), count - 1), min(int(right * count), count - 1)
        for i in range(first, last + 1):
            overlap = min(right, (i + 1) / count) - max(left, i / count)
            mass[i] += count * share * (1 if first == last else overlap / (right - left))
    return mass

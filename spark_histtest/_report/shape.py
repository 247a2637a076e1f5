"""A result's histogram and data as densities over [0, 1], for plots."""

from __future__ import annotations

from typing import Any

from spark_histtest._types.domain import Domain

Bar = tuple[float, float, float]  # left, right, and the share of the mass between them


def bars(result: dict[str, Any], part: str) -> list[Bar]:
    """The cells of the "histogram" or the "profile"."""
    if not result["domain"]:
        return []
    domain = Domain.from_dict(result["domain"])
    unit, weight = max(domain.grain, 1), "mass" if part == "histogram" else "count"
    span, total = domain.high - domain.low + unit, sum(cell[weight] for cell in result[part])

    def place(text: str, past: int) -> float:
        return float((domain.units.key(text) + past - domain.low) / span)

    return [(place(cell["low"], 0), place(cell["high"], unit), cell[weight] / total) for cell in result[part] if total]


def columns(cells: list[Bar], count: int) -> list[float]:
    """The mass in each of `count` equal columns, as a multiple of the mean."""
    mass = [0.0] * count
    for left, right, share in cells:
        first, last = min(int(left * count), count - 1), min(int(right * count), count - 1)
        for i in range(first, last + 1):
            overlap = min(right, (i + 1) / count) - max(left, i / count)
            mass[i] += count * share * (1 if first == last else overlap / (right - left))
    return mass

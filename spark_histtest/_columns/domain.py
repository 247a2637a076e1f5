"""The ordered domain of a column: its keys low..high, in buckets that are numbered from 0."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from spark_histtest._columns.units import Units
from spark_histtest._stats.steps import MAX_SIZE, Axis

_MOST_PARTS = 256  # of a bucket: a cut at the nearest one misplaces 0.2% of the bucket's mass at most
_FEWEST_PARTS = 5  # every width that we choose is a multiple of 2, 3 or 5 values
_DAY = 86400
_CLOCK_WIDTHS = [1, 2, 3, 5, 10, 15, 30, 60, 120, 180, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200]  # seconds


@dataclass(frozen=True)
class Domain:
    units: Units
    low: int
    high: int
    step: int = 1  # keys in a bucket
    grain: int = 1  # keys between two values that can occur; 0 for continuous values
    spacing: int = 0  # for coarse floats: keys from the greatest value to the next float, which it stands for too

    @property
    def _span(self) -> int:
        if self.spacing:  # to the end of the greatest value's gap, but into no further bucket
            return min(((self.high - self.low) // width + 1) * width for width in (self.spacing, self.step))
        return max(self.high - self.low + self.grain, 1)

    @property
    def size(self) -> int:
        return -(-self._span // self.step)

    @property
    def axis(self) -> Axis:
        """The last bucket may be narrower than the rest; the statistics then expect less of it."""
        return Axis(self.size, (self._span - (self.size - 1) * self.step) / self.step)

    @property
    def parts(self) -> int:
        """Into how many equal parts a bucket is cut, to place a cut inside it. Each begins at a possible value."""
        values, most = self.step // max(self.grain, 1), min(max(MAX_SIZE // self.size, _FEWEST_PARTS), _MOST_PARTS)
        return next(parts for parts in range(most, 0, -1) if values % parts == 0)

    def first_key(self, offset: int) -> int:
        return self.low + offset * self.step

    def last_key(self, offset: int) -> int:
        return self.high if offset >= self.size - 1 else self.first_key(offset + 1) - max(self.grain, 1)

    def text(self, key: int) -> str:
        """Continuous values have no digits of their own, so they get no trailing zeros."""
        text = self.units.text(key)
        padded = self.units.kind == "float" and not self.grain and "." in text
        return text.rstrip("0").rstrip(".") if padded else text

    def shown(self, key: int) -> str:
        """For a reader: a continuous value is rounded to about a tenth of a bucket."""
        if self.units.kind != "float" or self.grain:
            return self.text(key)
        return self.text(round(key, -max(len(str(self.step)) - 2, 0)))

    def shown_range(self, low: int, high: int) -> str:
        return self.shown(low) if low == high else f"{self.shown(low)}..{self.shown(high)}"

    def to_dict(self) -> dict[str, Any]:
        units = self.units
        described = {
            "low": self.text(self.low),
            "high": self.text(self.high),
            "resolution": units.width_text(self.step),
            "size": str(self.size),
            "type": units.kind,
            "scale": units.scale,
            "grid": units.width_text(self.grain) if self.grain else None,
        }
        return described | {"spacing": units.width_text(self.spacing)} if self.spacing else described

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Domain:
        """Without `type`, the values' spelling decides, and every bucket is one value."""
        units = Units(stored["type"], stored["scale"]) if "type" in stored else _guess_units(stored)
        step = units.width(stored["resolution"])
        grid = stored.get("grid", stored["resolution"] if units.kind != "integer" else 1)
        numbers = [units.key(stored["low"]), units.key(stored["high"]), step, units.width(grid) if grid else 0]
        numbers.append(units.width(stored["spacing"]) if stored.get("spacing") else 0)
        if any(number % 1 for number in numbers) or numbers[0] > numbers[1]:
            raise ValueError("the domain's ends and resolution do not fit its type")
        return cls(units, *map(int, numbers))


def _guess_units(stored: dict[str, Any]) -> Units:
    low = str(stored["low"])
    if ":" in low:
        return Units("timestamp" if low.endswith("Z") else "timestamp_ntz", 6)
    if low.count("-") >= 2:
        return Units("date")
    scale = max(len(str(stored[name]).partition(".")[2]) for name in ("low", "high", "resolution"))
    return Units("decimal", scale) if scale else Units()


def round_width(units: Units, least: Fraction | float, grain: int = 1) -> int:
    """The smallest width of at least `least` keys that reads well and is a multiple of the grain."""
    widths: Iterator[int] = _decimal_widths(1)
    if units.kind in ("hex", "ipv4"):
        widths = (2**power for power in itertools.count())
    elif units.has_clock:
        second = 10**units.scale
        clock = (second * size for size in _CLOCK_WIDTHS)
        widths = itertools.chain(_decimal_widths(1, below=second), clock, _decimal_widths(_DAY * second))
    return next(width for width in widths if width >= least and width % grain == 0)


def _decimal_widths(unit: int, below: float = math.inf) -> Iterator[int]:
    """1, 2, 4, 5, 10, 20, ... times the unit."""
    widths = (unit * digit * 10**power for power in itertools.count() for digit in (1, 2, 4, 5))
    return itertools.takewhile(lambda width: width < below, widths)

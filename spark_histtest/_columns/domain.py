"""The domain of a column: its keys from `low` to `high`, cut into equal buckets that are numbered from 0.

The tester sees only those numbers, the offsets. A `Domain` turns them back into the column's values for a result, and
is stored in it as a dict. Its buckets get a round width, which reads well.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from spark_histtest._columns.units import SECONDS_PER_DAY, Units
from spark_histtest._stats.steps import MAX_SIZE, Axis

_MOST_PARTS = 256  # of a bucket: a cut at the nearest one misplaces 0.2% of the bucket's mass at most
_FEWEST_PARTS = 5  # every width that we choose is a multiple of 2, 3 or 5 values
HASH_SIZE = 2**30  # whole numbers with this many possible values are taken for hashes, which are counted in bits
_CLOCK_WIDTHS = [1, 2, 3, 5, 10, 15, 30, 60, 120, 180, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200]  # seconds


@dataclass(frozen=True)
class Domain:
    """The keys from `low` to `high`, both included, in buckets of `step` keys."""

    units: Units
    low: int
    high: int
    step: int = 1  # keys in a bucket
    grain: int = 1  # the grid: keys between two values that can occur; 0 for continuous values
    spacing: int = 0  # for coarse floats: keys from the greatest value to the next float, which it stands for too

    @property
    def value_width(self) -> int:
        """The number of keys from one value that can occur to the next: the grid, or 1 for continuous values."""
        return max(self.grain, 1)

    @property
    def has_single_values(self) -> bool:
        """Whether each bucket is one value, and so hides nothing."""
        return self.step == self.grain

    @property
    def _span(self) -> int:
        """The number of keys that the buckets cover. The greatest value stands for the gap after it too."""
        if self.spacing:  # to the end of the greatest value's gap, but into no further bucket
            return min(((self.high - self.low) // width + 1) * width for width in (self.spacing, self.step))
        return max(self.high - self.low + self.grain, 1)

    @property
    def size(self) -> int:
        """The number of buckets, n."""
        return -(-self._span // self.step)

    @property
    def axis(self) -> Axis:
        """The offsets as the tester sees them. The last bucket may be narrower, and is then expected to hold less."""
        last_width = self._span - (self.size - 1) * self.step
        return Axis(self.size, last_width / self.step)

    @property
    def parts(self) -> int:
        """Into how many equal parts a bucket is divided, to place a cut inside it. Each begins at a possible value."""
        values_per_bucket = self.step // self.value_width
        most_parts = min(max(MAX_SIZE // self.size, _FEWEST_PARTS), _MOST_PARTS)
        return next(parts for parts in range(most_parts, 0, -1) if values_per_bucket % parts == 0)

    def block_widths(self) -> list[int]:
        """How many buckets may be merged into one, in rising order, for a coarser resolution that reads well."""
        keys = list(itertools.takewhile(lambda width: width < self._span, _round_widths(self.units)))
        if self.step in keys:
            widths = {2, *(width // self.step for width in keys if width % self.step == 0)}
        else:
            widths = set(_decimal_widths(1, below=self.size))
        if self.units.kind == "integer":
            in_bits = {2**power for power in range(self.size.bit_length() - 1)}
            widths = in_bits if self.size >= HASH_SIZE else widths | in_bits
        return sorted(widths - {1})

    def block_around(self, key: int, buckets: int) -> tuple[int, int]:
        """The first key of the block of so many buckets that holds this key, and the first key after that block."""
        width = buckets * self.step
        first = key - (key - self.low) % width
        return first, min(first + width, self.high + self.value_width)

    def first_key(self, offset: int) -> int:
        return self.low + offset * self.step

    def last_key(self, offset: int) -> int:
        """The greatest key in this bucket that a value can have."""
        return self.high if offset >= self.size - 1 else self.first_key(offset + 1) - self.value_width

    def text(self, key: int) -> str:
        """The exact text of a key. Continuous values have no fixed decimal places, so they get no trailing zeros."""
        text = self.units.text(key)
        padded = self.units.kind == "float" and not self.grain and "." in text
        return text.rstrip("0").rstrip(".") if padded else text

    def shown(self, key: int) -> str:
        """The text of a key for a reader: a continuous value is rounded to about a tenth of a bucket."""
        if self.units.kind != "float" or self.grain:
            return self.text(key)
        dropped_digits = max(len(str(self.step)) - 2, 0)
        return self.text(round(key, -dropped_digits))

    def shown_range(self, low: int, high: int) -> str:
        return self.shown(low) if low == high else f"{self.shown(low)}..{self.shown(high)}"

    def to_dict(self) -> dict[str, Any]:
        """The domain as a result stores it, with values and widths as text in the column's units."""
        units = self.units
        stored = {
            "low": self.text(self.low),
            "high": self.text(self.high),
            "resolution": units.width_text(self.step),
            "size": str(self.size),
            "type": units.kind,
            "scale": units.scale,
            "grid": units.width_text(self.grain) if self.grain else None,
        }
        return stored | {"spacing": units.width_text(self.spacing)} if self.spacing else stored

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> Domain:
        """The inverse of `to_dict`. Raises `ValueError` if the fields do not fit together.

        Without `type`, the units are guessed from how the values are written. Without `grid`, a bucket holds one
        value, except that integers have a grid of 1.
        """
        units = Units(stored["type"], stored["scale"]) if "type" in stored else _guess_units(stored)
        step = units.width(stored["resolution"])
        grid = stored.get("grid", 1 if units.kind == "integer" else stored["resolution"])
        low, high = units.key(stored["low"]), units.key(stored["high"])
        grain = units.width(grid) if grid else 0
        spacing = units.width(stored["spacing"]) if stored.get("spacing") else 0
        if any(keys % 1 for keys in (low, high, step, grain, spacing)) or low > high:
            raise ValueError("the domain's ends and resolution do not fit its type")
        return cls(units, int(low), int(high), int(step), int(grain), int(spacing))


def _guess_units(stored: dict[str, Any]) -> Units:
    """The units of a stored domain that names no type, from how its ends and its resolution are written."""
    low = str(stored["low"])
    if ":" in low:
        return Units("timestamp" if low.endswith("Z") else "timestamp_ntz", 6)
    if low.count("-") >= 2:
        return Units("date")
    scale = max(len(str(stored[name]).partition(".")[2]) for name in ("low", "high", "resolution"))
    return Units("decimal", scale) if scale else Units()


def round_width(units: Units, least: Fraction | float, grain: int = 1) -> int:
    """The smallest round width of at least `least` keys that is a multiple of the grain."""
    return next(width for width in _round_widths(units) if width >= least and width % grain == 0)


def _round_widths(units: Units) -> Iterator[int]:
    """The round widths in keys, in rising order.

    Round means 1, 2, 4 or 5 times a power of ten; for addresses and hashes a power of two; for times a usual step of
    the clock.
    """
    if units.kind in ("hex", "ipv4"):
        return (2**power for power in itertools.count())
    if not units.has_clock:
        return _decimal_widths(1)
    second = 10**units.scale
    clock = (second * size for size in _CLOCK_WIDTHS)
    return itertools.chain(_decimal_widths(1, below=second), clock, _decimal_widths(SECONDS_PER_DAY * second))


def _decimal_widths(unit: int, below: float = math.inf) -> Iterator[int]:
    """The widths 1, 2, 4, 5, 10, 20, ... times the unit, as long as they are below the limit."""
    widths = (unit * digit * 10**power for power in itertools.count() for digit in (1, 2, 4, 5))
    return itertools.takewhile(lambda width: width < below, widths)

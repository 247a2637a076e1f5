"""The public histogram."""

from __future__ import annotations

import bisect
import itertools
import json
import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from spark_histtest._columns.domain import Domain
from spark_histtest._columns.units import Units
from spark_histtest._errors import ArgumentError, DataError, HisttestError
from spark_histtest._results.versions import SCHEMA_VERSION, check_version, parse_json
from spark_histtest._stats.arrays import Values
from spark_histtest._stats.steps import MAX_SIZE, Steps, offsets


class Piece(NamedTuple):
    """Both ends are inclusive, in the column's units."""

    low: Any
    high: Any
    mass: float


class _KeyedPiece(NamedTuple):
    low: int
    high: int
    mass: float


class Histogram:
    """A distribution that is flat on each of its pieces. Immutable.

    Results carry one. To state one by hand, pass `(low, high, mass)` triples over integers, such as
    `Histogram([(0, 9, 0.5), (10, 99, 0.5)])`; values between two pieces have no mass.
    """

    __slots__ = ("_domain", "_keys")
    _domain: Domain
    _keys: tuple[_KeyedPiece, ...]  # they cover the domain

    def __init__(self, pieces: Iterable[tuple[int, int, float]]) -> None:
        try:
            listed = [(low, high, mass) for low, high, mass in pieces]
            units = Units()
            domain = Domain(units, int(units.key(listed[0][0])), int(units.key(listed[-1][1])))
            self._domain, self._keys = domain, _read_pieces(domain, listed)
        except (ValueError, TypeError, IndexError) as error:
            raise ArgumentError(f"pieces must be (low, high, mass) triples in order: {error}") from None

    @classmethod
    def _keyed(cls, domain: Domain, pieces: tuple[_KeyedPiece, ...]) -> Histogram:
        made = cls.__new__(cls)
        made._domain, made._keys = domain, pieces
        return made

    @classmethod
    def _of(cls, domain: Domain, steps: Steps) -> Histogram:
        step = domain.step if steps.sharp is None else domain.step // steps.axis.parts
        shown = steps.sharp or steps
        lows = [domain.low + start * step for start in shown.starts.tolist()]
        return cls._keyed(domain, _from_lows(domain, lows, shown.mass.tolist()))

    def _in_buckets(self) -> Steps:
        """A bucket that holds a cut is a cell of its own."""
        domain, mass = self._domain, dict[int, float]()  # by the cell's first offset
        cuts = [Fraction(piece.low - domain.low, domain.step) for piece in self._keys]  # in buckets
        ends = [*cuts[1:], domain.size - 1 + Fraction(domain.axis.last)]
        borders = [Fraction(side(cut)) for cut in cuts for side in (math.floor, math.ceil)]
        edges = sorted({*cuts, *(border for border in borders if border < ends[-1]), ends[-1]})
        for start, end in itertools.pairwise(edges):
            at, cell = bisect.bisect_right(cuts, start) - 1, math.floor(start)
            mass[cell] = mass.get(cell, 0.0) + self._keys[at].mass * float((end - start) / (ends[at] - cuts[at]))
        return Steps(domain.axis, offsets(mass), np.array(list(mass.values())))

    @property
    def pieces(self) -> tuple[Piece, ...]:
        value = self._domain.units.value
        return tuple(Piece(value(low), value(high), mass) for low, high, mass in self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Histogram) and (self._domain, self._keys) == (other._domain, other._keys)

    def __hash__(self) -> int:
        return hash((self._domain, self._keys))

    def __repr__(self) -> str:
        text = self._domain.text
        return f"<Histogram: {len(self)} pieces on {text(self._domain.low)}..{text(self._domain.high)}>"

    def _lattice(self) -> tuple[int, list[tuple[int, int, float]]]:
        """The spacing of the values that can occur, and each piece's first key, number of them and mass."""
        grain = max(self._domain.grain, 1)
        return grain, [(low, (high - low) // grain + 1, mass) for low, high, mass in self._keys]

    def _key(self, value: Any, name: str) -> Fraction | float:
        return value if isinstance(value, float) and math.isinf(value) else self._domain.units.key(value, name)

    def mass(self, low: Any, high: Any) -> float:
        """The probability of a value from `low` to `high`, both inclusive."""
        first, last = self._key(low, "low"), self._key(high, "high")
        if first > last:
            raise ArgumentError(f"low {low!r} is above high {high!r}; swap them")
        grain, pieces = self._lattice()
        total = 0.0
        for start, count, mass in pieces:
            end = start + (count - 1) * grain
            if first <= end and last >= start:
                inside = (min(last, end) - start) // grain + (start - max(first, start)) // grain + 1
                total += mass * (int(inside) / count)
        return min(total, 1.0)

    def cdf(self, value: Any) -> float:
        """The probability of a value up to and including `value`."""
        return self.mass(-math.inf, value)

    def quantile(self, q: float) -> Any:
        """The smallest value with any mass whose cdf is at least `q`."""
        if isinstance(q, bool) or not isinstance(q, (int, float, np.floating)) or not 0 <= q <= 1:
            raise ArgumentError(f"q must be a number between 0 and 1, got {q!r}")
        grain, pieces = self._lattice()
        pieces = [piece for piece in pieces if piece[2] > 0]
        through = list(itertools.accumulate(mass for _, _, mass in pieces))
        index = len(pieces) - 1 if q == 1 else min(bisect.bisect_left(through, q - 1e-15), len(pieces) - 1)
        start, count, mass = pieces[index]
        share = 1.0 if q == 1 else (q - (through[index - 1] if index else 0)) / mass
        rank = math.ceil(Fraction(share) * count - min(Fraction(1e-15 / mass) * count, Fraction(1, 2)))
        return self._domain.units.value(start + (min(max(rank, 1), count) - 1) * grain)

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Values:
        """`size` independent values. `histogram.sample` is itself a sampler for an integer column."""
        if isinstance(size, bool) or not isinstance(size, (int, np.integer)) or size < 0:
            raise ArgumentError(f"size must be a whole number from 0, got {size!r}")
        rng, domain, masses = np.random.default_rng(rng), self._domain, np.array([each.mass for each in self._keys])
        grain, pieces = self._lattice()
        piece = rng.choice(len(pieces), size, p=masses / masses.sum())
        units = domain.units
        if max(abs(domain.low), abs(domain.high), grain) < 2**63:
            starts = np.array([start for start, _, _ in pieces], dtype=np.int64).view(np.uint64)
            rank = rng.integers(0, offsets(count - 1 for _, count, _ in pieces)[piece], dtype=np.uint64, endpoint=True)
            keys = (starts[piece] + rank * np.uint64(grain)).view(np.int64)
        else:
            keys = np.array(
                [pieces[i][0] + grain * (int.from_bytes(rng.bytes(24), "big") % pieces[i][1]) for i in piece],
                dtype=object,
            )
        if units.kind == "integer":
            return keys.astype(np.uint64) if keys.dtype == object and domain.low >= 0 and domain.high < 2**64 else keys
        if units.kind == "boolean":
            return keys.astype(bool)
        if units.kind == "float" and 0 <= units.scale <= 22:
            return keys.astype(float) / 10.0**units.scale
        if units.kind in ("duration", "time"):
            return keys.astype(f"timedelta64[{'ns' if units.scale == 9 else 'us'}]")
        if units.is_time:
            return keys.astype(
                "datetime64[D]" if units.kind == "date" else f"datetime64[{'ns' if units.scale == 9 else 'us'}]"
            )
        return np.array([units.value(key) for key in keys.tolist()], dtype=float if units.kind == "float" else object)

    def to_dict(self) -> dict[str, Any]:
        text = self._domain.text
        pieces = [{"low": text(low), "high": text(high), "mass": mass} for low, high, mass in self._keys]
        return {"schema_version": SCHEMA_VERSION, "domain": self._domain.to_dict(), "histogram": pieces}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Histogram:
        """Reads what `to_dict` gives, of a histogram or of a whole result."""
        check_version(stored)
        try:
            domain = Domain.from_dict(stored["domain"])
            pieces = [(piece["low"], piece["high"], piece["mass"]) for piece in stored["histogram"]]
            return cls._keyed(domain, _read_pieces(domain, pieces))
        except (KeyError, TypeError, ValueError, HisttestError) as error:
            cause = f"the field {error} is missing" if isinstance(error, KeyError) else error
            raise DataError(f"this is not a stored histogram ({cause}); use the JSON that --output wrote") from None

    @classmethod
    def from_json(cls, text: str | bytes) -> Histogram:
        return cls.from_dict(parse_json(text))


def _from_lows(domain: Domain, lows: list[int], masses: list[float]) -> tuple[_KeyedPiece, ...]:
    highs = [*(low - max(domain.grain, 1) for low in lows[1:]), domain.high]
    return tuple(map(_KeyedPiece, lows, highs, masses))


def _read_pieces(domain: Domain, pieces: list[tuple[Any, Any, float]]) -> tuple[_KeyedPiece, ...]:
    """Values between two pieces become a piece without mass."""
    if not 1 <= domain.size <= MAX_SIZE:
        raise ValueError(f"the domain must hold 1 to 2^64 values, not {domain.size}")
    grain = max(domain.grain, 1)
    lows, masses, free = [], [], domain.low
    for low, high, mass in pieces:
        first, last = domain.units.key(low), domain.units.key(high)
        on_grid = (first - domain.low) % grain == 0 and ((last - domain.low) % grain == 0 or last == domain.high)
        if not (on_grid and free <= first <= last <= domain.high):
            raise ValueError(f"the piece {low}..{high} is out of order, overlaps another or is off the domain")
        if not 0 <= mass <= 1 + 1e-9:
            raise ValueError(f"the mass {mass} is not between 0 and 1")
        if first > free:
            lows.append(free)
            masses.append(0.0)
        lows.append(int(first))
        masses.append(float(mass))
        free = int(last) + grain
    if abs(sum(masses) - 1) > 1e-6:
        raise ValueError(f"the masses add up to {sum(masses):.6g}, not 1")
    if free <= domain.high:
        lows.append(free)
        masses.append(0.0)
    return _from_lows(domain, lows, masses)

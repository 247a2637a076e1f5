"""The public class `Histogram`: a piecewise constant distribution over a column's domain.

A result carries one as its fit, and a user may write one by hand as the baseline of `compare`. It gives probabilities,
quantiles and random values in the column's own units, and is stored as JSON. Inside, the ends of the pieces are keys
(whole numbers), so that no value is rounded.
"""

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
from spark_histtest._results.codec import SCHEMA_VERSION, check_version, parse_json
from spark_histtest._stats.arrays import Values
from spark_histtest._stats.steps import MAX_SIZE, Steps, offsets

# Allowances for rounding: in a cumulative sum of masses, in one mass that is read, and in the sum of those.
_CDF_TOLERANCE = 1e-15
_MASS_TOLERANCE = 1e-9
_TOTAL_MASS_TOLERANCE = 1e-6
_RANDOM_BYTES = 24  # for a draw among keys beyond 64 bits: enough that taking a remainder has no noticeable bias
_LARGEST_EXACT_POWER_OF_TEN = 22  # in a double
_NANOSECOND_SCALE = 9


class Piece(NamedTuple):
    """An interval on which a histogram is flat, and its probability. Both ends are inclusive, in the column's units."""

    low: Any
    high: Any
    mass: float


class _KeyedPiece(NamedTuple):
    """A `Piece` whose ends are keys."""

    low: int
    high: int
    mass: float


class _GridPiece(NamedTuple):
    """A piece as the values that can occur in it: `size` keys from `start` on, one grain apart."""

    start: int
    size: int
    mass: float


class Histogram:
    """A distribution that is flat on each of its pieces. Immutable.

    Results carry one. To state one by hand, pass `(low, high, mass)` triples over integers, such as
    `Histogram([(0, 9, 0.5), (10, 99, 0.5)])`; values between two pieces have no mass.
    """

    __slots__ = ("_domain", "_keys")
    _domain: Domain
    _keys: tuple[_KeyedPiece, ...]  # the pieces, in order; they cover the domain

    def __init__(self, pieces: Iterable[tuple[int, int, float]]) -> None:
        try:
            triples = [(low, high, mass) for low, high, mass in pieces]
            units = Units()
            least = int(units.key(triples[0][0]))
            greatest = int(units.key(triples[-1][1]))
            self._domain = Domain(units, least, greatest)
            self._keys = _pieces_from_lows(self._domain, *_lows_and_masses(self._domain, triples))
        except (ValueError, TypeError, IndexError) as error:
            raise ArgumentError(f"pieces must be (low, high, mass) triples in order: {error}") from None

    @classmethod
    def _from_lows(cls, domain: Domain, lows: list[int], masses: list[float]) -> Histogram:
        """The histogram whose pieces begin at these keys."""
        histogram = cls.__new__(cls)
        histogram._domain = domain
        histogram._keys = _pieces_from_lows(domain, lows, masses)
        return histogram

    @classmethod
    def _of(cls, domain: Domain, steps: Steps) -> Histogram:
        """The histogram of a step function over the domain's offsets, as the tester fits one."""
        keys_per_offset = domain.step
        if steps.sharp is not None:  # its cuts lie inside buckets, and are counted in parts of a bucket
            keys_per_offset = domain.step // steps.axis.parts
        finest = steps.sharp or steps
        lows = [domain.low + start * keys_per_offset for start in finest.starts.tolist()]
        return cls._from_lows(domain, lows, finest.mass.tolist())

    def _in_buckets(self) -> Steps:
        """The histogram as a step function over the domain's offsets, as the tester needs a baseline.

        A bucket that holds a cut between two pieces becomes a cell of its own, with its mass from both.
        """
        domain = self._domain
        # Positions are measured in buckets from the start of the domain, and need not be whole.
        starts = [Fraction(piece.low - domain.low, domain.step) for piece in self._keys]
        domain_end = domain.size - 1 + Fraction(domain.axis.last)
        ends = [*starts[1:], domain_end]
        bucket_borders = {Fraction(math.floor(start)) for start in starts}
        bucket_borders |= {Fraction(math.ceil(start)) for start in starts}
        edges = sorted({*starts, *(border for border in bucket_borders if border < domain_end), domain_end})

        cell_masses: dict[int, float] = {}  # by the cell's first offset
        for left, right in itertools.pairwise(edges):
            piece = bisect.bisect_right(starts, left) - 1
            part_of_piece = float((right - left) / (ends[piece] - starts[piece]))
            cell = math.floor(left)
            cell_masses[cell] = cell_masses.get(cell, 0.0) + self._keys[piece].mass * part_of_piece
        return Steps(domain.axis, offsets(cell_masses), np.array(list(cell_masses.values())))

    @property
    def pieces(self) -> tuple[Piece, ...]:
        """The `(low, high, mass)` of each piece, in order. Together they cover the domain."""
        value_of = self._domain.units.value
        return tuple(Piece(value_of(low), value_of(high), mass) for low, high, mass in self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Histogram) and (self._domain, self._keys) == (other._domain, other._keys)

    def __hash__(self) -> int:
        return hash((self._domain, self._keys))

    def __repr__(self) -> str:
        domain = self._domain
        return f"<Histogram: {len(self)} pieces on {domain.text(domain.low)}..{domain.text(domain.high)}>"

    def _grid_pieces(self) -> list[_GridPiece]:
        grain = self._domain.value_width
        return [_GridPiece(low, (high - low) // grain + 1, mass) for low, high, mass in self._keys]

    def _key_or_infinity(self, value: Any, name: str) -> Fraction | float:
        if isinstance(value, float) and math.isinf(value):
            return value
        key = self._domain.units.key(value, name)
        return key if self._domain.grain else round(key)  # a continuous value was rounded to a key too

    def mass(self, low: Any, high: Any) -> float:
        """The probability of a value from `low` to `high`, both inclusive."""
        first = self._key_or_infinity(low, "low")
        last = self._key_or_infinity(high, "high")
        if first > last:
            raise ArgumentError(f"low {low!r} is above high {high!r}; swap them")
        grain = self._domain.value_width
        total = 0.0
        for start, size, mass in self._grid_pieces():
            end = start + (size - 1) * grain
            if first <= end and last >= start:
                first_index = -((start - max(first, start)) // grain)  # a division that rounds up
                last_index = (min(last, end) - start) // grain
                values_inside = int(last_index - first_index + 1)
                total += mass * (values_inside / size)
        return min(total, 1.0)

    def cdf(self, value: Any) -> float:
        """The probability of a value up to and including `value`."""
        return self.mass(-math.inf, value)

    def quantile(self, q: float) -> Any:
        """The smallest value with any mass whose cdf is at least `q`."""
        if isinstance(q, bool) or not isinstance(q, (int, float, np.floating)) or not 0 <= q <= 1:
            raise ArgumentError(f"q must be a number between 0 and 1, got {q!r}")
        pieces = [piece for piece in self._grid_pieces() if piece.mass > 0]
        if q == 1:
            piece = pieces[-1]
            part_of_piece = 1.0
        else:
            cumulative = list(itertools.accumulate(piece.mass for piece in pieces))
            index = min(bisect.bisect_left(cumulative, q - _CDF_TOLERANCE), len(pieces) - 1)
            piece = pieces[index]
            mass_before = cumulative[index - 1] if index else 0
            part_of_piece = (q - mass_before) / piece.mass
        # A rounding error must not push the rank up to the next value, nor its allowance pull the rank down.
        allowance = min(Fraction(_CDF_TOLERANCE / piece.mass) * piece.size, Fraction(1, 2))
        rank = math.ceil(Fraction(part_of_piece) * piece.size - allowance)
        rank = min(max(rank, 1), piece.size)
        return self._domain.units.value(piece.start + (rank - 1) * self._domain.value_width)

    def sample(self, size: int, rng: np.random.Generator | int | None = None) -> Values:
        """An array of `size` independent random values.

        For an integer column, `histogram.sample` can itself be passed to the tester as a sampler.
        """
        if isinstance(size, bool) or not isinstance(size, (int, np.integer)) or size < 0:
            raise ArgumentError(f"size must be a whole number from 0, got {size!r}")
        keys = self._random_keys(size, np.random.default_rng(rng))
        return _values_of_keys(keys, self._domain)

    def _random_keys(self, size: int, rng: np.random.Generator) -> Values:
        """Random keys: for each a piece is chosen by its mass, and then one of the piece's values uniformly."""
        grain = self._domain.value_width
        pieces = self._grid_pieces()
        masses = np.array([piece.mass for piece in pieces])
        chosen = rng.choice(len(pieces), size, p=masses / masses.sum())
        fits_int64 = max(abs(self._domain.low), abs(self._domain.high), grain) < 2**63
        if fits_int64:
            # A piece may be wider than the greatest int64, so the sum is taken in uint64, where it wraps around.
            starts = np.array([piece.start for piece in pieces], dtype=np.int64).view(np.uint64)
            last_indices = offsets(piece.size - 1 for piece in pieces)
            indices = rng.integers(0, last_indices[chosen], dtype=np.uint64, endpoint=True)
            return (starts[chosen] + indices * np.uint64(grain)).view(np.int64)
        keys = []
        for number in chosen:
            piece = pieces[number]
            index = int.from_bytes(rng.bytes(_RANDOM_BYTES), "big") % piece.size
            keys.append(piece.start + grain * index)
        return np.array(keys, dtype=object)

    def to_dict(self) -> dict[str, Any]:
        """The domain and the pieces as plain dicts and lists, with the column's values as text."""
        text = self._domain.text
        pieces = [{"low": text(low), "high": text(high), "mass": mass} for low, high, mass in self._keys]
        return {"schema_version": SCHEMA_VERSION, "domain": self._domain.to_dict(), "histogram": pieces}

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Histogram:
        """The histogram in what `to_dict` gives, whether that of a histogram or that of a whole result."""
        check_version(stored)
        try:
            domain = Domain.from_dict(stored["domain"])
            pieces = [(piece["low"], piece["high"], piece["mass"]) for piece in stored["histogram"]]
            return cls._from_lows(domain, *_lows_and_masses(domain, pieces))
        except (KeyError, TypeError, ValueError, HisttestError) as error:
            cause = f"the field {error} is missing" if isinstance(error, KeyError) else error
            raise DataError(f"this is not a stored histogram ({cause}); use the JSON that --output wrote") from None

    @classmethod
    def from_json(cls, text: str | bytes) -> Histogram:
        return cls.from_dict(parse_json(text))


def _values_of_keys(keys: Values, domain: Domain) -> Values:
    """Keys as an array of the column's values, in the NumPy type that suits the column."""
    units = domain.units
    if units.kind == "integer":
        needs_uint64 = keys.dtype == object and domain.low >= 0 and domain.high < 2**64
        return keys.astype(np.uint64) if needs_uint64 else keys
    if units.kind == "boolean":
        return keys.astype(bool)
    if units.kind == "float" and 0 <= units.scale <= _LARGEST_EXACT_POWER_OF_TEN:
        return keys.astype(float) / 10.0**units.scale
    if units.kind == "date":
        return keys.astype("datetime64[D]")
    if units.is_time:
        time_type = "timedelta64" if units.kind in ("duration", "time") else "datetime64"
        time_unit = "ns" if units.scale == _NANOSECOND_SCALE else "us"
        return keys.astype(f"{time_type}[{time_unit}]")
    return np.array([units.value(key) for key in keys.tolist()], dtype=float if units.kind == "float" else object)


def _pieces_from_lows(domain: Domain, lows: list[int], masses: list[float]) -> tuple[_KeyedPiece, ...]:
    """The pieces that begin at these keys. Each ends just before the next begins, and the last with the domain."""
    highs = [*(low - domain.value_width for low in lows[1:]), domain.high]
    return tuple(map(_KeyedPiece, lows, highs, masses))


def _lows_and_masses(domain: Domain, pieces: list[tuple[Any, Any, float]]) -> tuple[list[int], list[float]]:
    """The first key and the mass of each (low, high, mass) triple, once checked. A gap becomes a piece without mass."""
    if not 1 <= domain.size <= MAX_SIZE:
        raise ValueError(f"the domain must hold 1 to 2^64 values, not {domain.size}")
    grain = domain.value_width
    lows = []
    masses = []
    first_uncovered = domain.low
    for low, high, mass in pieces:
        first, last = domain.units.key(low), domain.units.key(high)
        starts_on_grid = (first - domain.low) % grain == 0
        ends_on_grid = (last - domain.low) % grain == 0 or last == domain.high
        if not (starts_on_grid and ends_on_grid and first_uncovered <= first <= last <= domain.high):
            raise ValueError(f"the piece {low}..{high} is out of order, overlaps another or is off the domain")
        if not 0 <= mass <= 1 + _MASS_TOLERANCE:
            raise ValueError(f"the mass {mass} is not between 0 and 1")
        if first > first_uncovered:
            lows.append(first_uncovered)
            masses.append(0.0)
        lows.append(int(first))
        masses.append(float(mass))
        first_uncovered = int(last) + grain
    if abs(sum(masses) - 1) > _TOTAL_MASS_TOLERANCE:
        raise ValueError(f"the masses add up to {sum(masses):.6g}, not 1")
    if first_uncovered <= domain.high:
        lows.append(first_uncovered)
        masses.append(0.0)
    return lows, masses

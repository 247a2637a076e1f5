"""Planted histograms, and three ways to be far from every histogram."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from spark_histtest._checks import fraction, whole_number
from spark_histtest._errors import ArgumentError
from spark_histtest.generators._distribution import Distribution
from spark_histtest.generators._tile import Tile

_PATTERN_ROWS = 4099  # signs repeat after this many pairs; a prime, so that no dyadic scale sees the repeat


def domain_size(n: int) -> int:
    return whole_number("n", n, 1, 2**63)


def from_pieces(starts: Sequence[int], masses: Sequence[float], n: int) -> Distribution:
    bounds = itertools.pairwise([*starts, n])
    return Distribution(
        [Tile.flat(a, b - a, mass / (b - a)) for (a, b), mass in zip(bounds, masses, strict=True)], len(starts)
    )


def planted_histogram(n: int, k: int, *, seed: int = 0, empty: float = 0.0, single: float = 0.0) -> Distribution:
    """A k-histogram with random cuts and uneven steps.

    About the share `empty` of the pieces have no mass, and about the share `single` are one value wide.
    """
    n = domain_size(n)
    k = whole_number("k", k, 1, n)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    narrow = rng.random(k) < fraction("single", single, closed=True)
    narrow[rng.integers(k)] = False
    spare = np.sort(rng.integers(0, n - k + 1, int((~narrow).sum()) - 1, dtype=np.uint64)).tolist()
    extents = iter(b - a for a, b in itertools.pairwise([0, *spare, n - k]))
    lengths = [1 if one else 1 + next(extents) for one in narrow]
    masses = np.where(narrow, 1 / k, np.array(lengths, dtype=float) / n) * rng.lognormal(0, 0.8, k)
    hollow = rng.random(k) < fraction("empty", empty, closed=True)
    hollow[masses.argmax()] = False
    return from_pieces([0, *itertools.accumulate(lengths[:-1])], list(masses * ~hollow), n)


def _over(base: Distribution, period: int, patterned: Callable[[Tile, int], Tile]) -> Distribution:
    """Replace as many whole periods of each flat piece as fit."""
    if any(tile.pattern.size > 1 for tile in base._tiles) or base._extra:
        raise ArgumentError("base must be a planted histogram; pass the result of planted_histogram")
    tiles = []
    for piece in base._tiles:
        units, rest = divmod(piece.period, period)
        if units:
            tiles.append(patterned(piece, units))
        if rest:
            tiles.append(Tile.flat(piece.stop - rest, rest, piece.pattern[0, 0]))
    return Distribution(tiles)


def _base(n: int, base: Distribution | None, period: int, name: str) -> Distribution:
    if period > domain_size(n):
        raise ArgumentError(f"{name} asks for a pattern of {period} values, but n is {n}; lower {name} or raise n")
    if base is not None and base.n != n:
        raise ArgumentError(f"base has {base.n} values, but n is {n}; pass n={base.n}")
    return base or planted_histogram(n, 1)


def paired_perturbation(
    n: int, distance: float, *, scale: int = 1, seed: int = 0, base: Distribution | None = None
) -> Distribution:
    """Neighbouring blocks of `scale` values trade mass, each pair in a random direction.

    It is `distance` from `base` (uniform by default), less for values left over at the ends of pieces.
    """
    scale, rng = whole_number("scale", scale, 1), np.random.default_rng(whole_number("seed", seed, 0))
    if not 0 <= fraction("distance", distance, closed=True) <= 0.5:
        raise ArgumentError(f"distance must be at most 0.5 for pairs, got {distance}; use gaps to go further")

    def patterned(piece: Tile, units: int) -> Tile:
        signs = rng.choice([-1, 1], (min(units, _PATTERN_ROWS), 1)) * [1, -1]
        return Tile(piece.start, units, (scale, scale), piece.pattern * (1 + 2 * distance * signs))

    return _over(_base(n, base, 2 * scale, "scale"), 2 * scale, patterned)


def gaps(n: int, period: int, missing: int, *, base: Distribution | None = None) -> Distribution:
    """The last `missing` values of every `period` never occur: about missing / period from `base`."""
    period = whole_number("period", period, 2)
    missing = whole_number("missing", missing, 1, period - 1)
    shape = np.array([period / (period - missing), 0])

    def patterned(piece: Tile, units: int) -> Tile:
        return Tile(piece.start, units, (period - missing, missing), piece.pattern * shape)

    return _over(_base(n, base, period, "period"), period, patterned)


def spikes(n: int, count: int, mass: float, *, base: Distribution | None = None) -> Distribution:
    """About `count` evenly spaced single values share the extra `mass`. Its `k` counts the pieces that this takes."""
    period = domain_size(n) // whole_number("count", count, 1, max(n // 2, 1))
    mass, before = fraction("mass", mass), period // 2
    widths = tuple(width for width in (before, 1, period - before - 1) if width)
    shape = np.array([1 - mass + mass * period * (slot == int(before > 0)) for slot in range(len(widths))])
    base = _base(n, base, period, "count")
    made = _over(base, period, lambda piece, units: Tile(piece.start, units, widths, piece.pattern * shape))
    made.k = 2 * sum(tile.units for tile in made._tiles if tile.pattern.size > 1) + len(made._tiles)
    return made

"""Random k-histograms, and three ways to perturb one by a known amount.

The tester should accept a planted histogram. A perturbation lays a repeating pattern over one, which then needs many
more pieces.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from spark_histtest._arguments import fraction, whole_number
from spark_histtest._errors import ArgumentError
from spark_histtest.generators._distribution import Distribution, Tile

_PATTERN_ROWS = 4099  # the random signs repeat after this many pairs; a prime, so that no dyadic scale shows the repeat
_LEVEL_SIGMA = 0.8  # of the logarithm of a planted piece's density: neighbours typically differ by a factor of two


def checked_domain_size(n: int) -> int:
    """The argument n, if its values fit into int64."""
    return whole_number("n", n, 1, 2**63)


def from_pieces(starts: Sequence[int], masses: Sequence[float], n: int) -> Distribution:
    """The histogram on 0..n - 1 whose pieces begin at `starts`. The masses need not add up to 1."""
    pieces = zip(itertools.pairwise([*starts, n]), masses, strict=True)
    tiles = [Tile.flat(start, stop - start, mass / (stop - start)) for (start, stop), mass in pieces]
    return Distribution(tiles, k=len(starts))


def planted_histogram(n: int, k: int, *, seed: int = 0, empty: float = 0.0, single: float = 0.0) -> Distribution:
    """A k-histogram with random cuts and uneven steps.

    About the share `empty` of the pieces have no mass, and about the share `single` are one value wide.
    """
    n = checked_domain_size(n)
    k = whole_number("k", k, 1, n)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    is_single = rng.random(k) < fraction("single", single, closed=True)
    is_single[rng.integers(k)] = False  # some piece must take up the rest of the domain

    # Every piece gets one value. The other n - k are divided at random among the wide pieces.
    wide_pieces = int((~is_single).sum())
    cuts = np.sort(rng.integers(0, n - k + 1, wide_pieces - 1, dtype=np.uint64)).tolist()
    further_values = (stop - start for start, stop in itertools.pairwise([0, *cuts, n - k]))
    lengths = [1 if is_one_value else 1 + next(further_values) for is_one_value in is_single]

    masses = np.where(is_single, 1 / k, np.array(lengths, dtype=float) / n) * rng.lognormal(0, _LEVEL_SIGMA, k)
    is_empty = rng.random(k) < fraction("empty", empty, closed=True)
    is_empty[masses.argmax()] = False  # some piece must hold the mass
    starts = [0, *itertools.accumulate(lengths[:-1])]
    return from_pieces(starts, list(masses * ~is_empty), n)


def paired_perturbation(
    n: int, distance: float, *, scale: int = 1, seed: int = 0, base: Distribution | None = None
) -> Distribution:
    """A distribution in which neighbouring blocks of `scale` values trade mass, each pair in a random direction.

    It is `distance` from `base` (uniform by default), less for values left over at the ends of pieces.
    """
    scale = whole_number("scale", scale, 1)
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    if not 0 <= fraction("distance", distance, closed=True) <= 0.5:
        raise ArgumentError(f"distance must be at most 0.5 for pairs, got {distance}; use gaps to go further")

    def perturbed_tile(piece: Tile, units: int) -> Tile:
        left_signs = rng.choice([-1, 1], (min(units, _PATTERN_ROWS), 1))
        signs = left_signs * [1, -1]
        return Tile(piece.start, units, (scale, scale), piece.pattern * (1 + 2 * distance * signs))

    period = 2 * scale
    return _with_pattern(_checked_base(n, base, period, "scale"), period, perturbed_tile)


def gaps(n: int, period: int, missing: int, *, base: Distribution | None = None) -> Distribution:
    """A comb: the last `missing` values of every `period` never occur. It is about missing / period from `base`."""
    period = whole_number("period", period, 2)
    missing = whole_number("missing", missing, 1, period - 1)
    factors = np.array([period / (period - missing), 0])

    def comb_tile(piece: Tile, units: int) -> Tile:
        return Tile(piece.start, units, (period - missing, missing), piece.pattern * factors)

    return _with_pattern(_checked_base(n, base, period, "period"), period, comb_tile)


def spikes(n: int, count: int, mass: float, *, base: Distribution | None = None) -> Distribution:
    """A distribution in which about `count` evenly spaced single values share the extra `mass`.

    It is itself a histogram, and its `k` is a number of pieces that is enough for it.
    """
    period = checked_domain_size(n) // whole_number("count", count, 1, max(n // 2, 1))
    mass = fraction("mass", mass)
    values_before = period // 2
    values_after = period - values_before - 1
    widths = tuple(width for width in (values_before, 1, values_after) if width)
    factors = np.full(len(widths), 1 - mass)
    spike_slot = 1 if values_before else 0
    factors[spike_slot] += mass * period

    def spiked_tile(piece: Tile, units: int) -> Tile:
        return Tile(piece.start, units, widths, piece.pattern * factors)

    distribution = _with_pattern(_checked_base(n, base, period, "count"), period, spiked_tile)
    spike_count = sum(tile.units for tile in distribution._tiles if not tile.is_flat)
    distribution.k = 2 * spike_count + len(distribution._tiles)
    return distribution


def _checked_base(n: int, base: Distribution | None, period: int, argument: str) -> Distribution:
    """The histogram to perturb: `base`, or the uniform one. `argument` is the name of what set the period."""
    if period > checked_domain_size(n):
        raise ArgumentError(
            f"{argument} asks for a pattern of {period} values, but n is {n}; lower {argument} or raise n"
        )
    if base is not None and base.n != n:
        raise ArgumentError(f"base has {base.n} values, but n is {n}; pass n={base.n}")
    return base or planted_histogram(n, 1)


def _with_pattern(base: Distribution, period: int, make_tile: Callable[[Tile, int], Tile]) -> Distribution:
    """The histogram `base` with a pattern on as many whole periods of each piece as fit. The rest stays flat.

    `make_tile` takes a flat piece and that number of periods, and returns the tile that replaces them.
    """
    if not all(tile.is_flat for tile in base._tiles) or base._extra:
        raise ArgumentError("base must be a planted histogram; pass the result of planted_histogram")
    tiles = []
    for piece in base._tiles:
        units, leftover = divmod(piece.period, period)
        if units:
            tiles.append(make_tile(piece, units))
        if leftover:
            tiles.append(Tile.flat(piece.stop - leftover, leftover, piece.pattern[0, 0]))
    return Distribution(tiles)

"""Gives a heavy value a piece of its own, where a fitted histogram has spread it over a bucket or a block.

The tester sees only whole buckets, and a certificate only whole blocks. `with_heavy_values` moves mass inside them
alone, so whatever was proved of the histogram stays true.
"""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass

from spark_histtest._results.histogram import Histogram
from spark_histtest._tester.run.single_values import VERY_HEAVY_SHARE, HeavyValue, SingleValues

_SIGMAS = 2  # a neighbour takes over the values beside a heavy one if its density gives their share to within this


@dataclass
class _Piece:
    """The keys from `low` up to but excluding `stop`, and their mass."""

    low: int
    stop: int
    mass: float

    @property
    def density(self) -> float:
        return self.mass / (self.stop - self.low)


def with_heavy_values(histogram: Histogram, values: SingleValues, buckets: int, most_pieces: int) -> Histogram:
    """The histogram in which each piece that lies in one block of so many `buckets` is narrowed to its heavy value."""
    domain = histogram._domain
    grain = max(domain.grain, 1)
    pieces = [_Piece(low, high + grain, mass) for low, high, mass in histogram._keys]
    heavy = [value for value in values.heavy if buckets == 1 or value.share >= VERY_HEAVY_SHARE]
    for value in heavy:
        uncut = _without_inner_cut(pieces, *domain.block_around(value.key, buckets))
        pieces = uncut if len(uncut) <= most_pieces else pieces
    for value in heavy:
        index = bisect.bisect_right([piece.low for piece in pieces], value.key) - 1
        piece, (first, stop) = pieces[index], domain.block_around(value.key, buckets)
        is_known = piece.low in values.share_below and piece.stop in values.share_below
        if is_known and first <= piece.low and piece.stop <= stop and piece.stop - piece.low > grain:
            pieces = _narrowed(pieces, index, value, values, grain, most_pieces)
    return Histogram._from_lows(domain, [piece.low for piece in pieces], [piece.mass for piece in pieces])


def _without_inner_cut(pieces: list[_Piece], first: int, stop: int) -> list[_Piece]:
    """The pieces with the keys from `first` up to `stop` as one, if a cut lies among them.

    Such a cut was placed as if the bucket's rows were spread over it, and a heavy value would be on the wrong side.
    """
    if not any(first < piece.low < stop for piece in pieces):
        return pieces

    def parts(low: int, high: int) -> list[_Piece]:
        ends = [(max(piece.low, low), min(piece.stop, high), piece.density) for piece in pieces]
        return [_Piece(start, end, density * (end - start)) for start, end, density in ends if start < end]

    bucket = _Piece(first, stop, sum(part.mass for part in parts(first, stop)))
    return [*parts(pieces[0].low, first), bucket, *parts(stop, pieces[-1].stop)]


def _narrowed(
    pieces: list[_Piece], index: int, value: HeavyValue, values: SingleValues, grain: int, most_pieces: int
) -> list[_Piece]:
    """The pieces with the one at `index` narrowed to a value; or as they are, if there is no room for that.

    The rest on either side of the value goes to the neighbouring piece, at that piece's density. If the rest has
    another density, or the neighbour is a single value, it becomes a piece of its own, if the value is very heavy.
    """
    piece = pieces[index]
    is_worth_it = value.share >= VERY_HEAVY_SHARE
    spare_pieces = most_pieces - len(pieces) if is_worth_it else 0
    left, right = pieces[:index], pieces[index + 1 :]
    mass_of_value = piece.mass
    for side, place, low, stop in ((left, -1, piece.low, value.key), (right, 0, value.key + grain, piece.stop)):
        if low == stop:
            continue
        rest = _Piece(low, stop, values.share_below[stop] - values.share_below[low])
        neighbour = side[place] if side else None
        can_grow = neighbour is not None and neighbour.stop - neighbour.low > grain
        has_no_choice = is_worth_it and spare_pieces <= 0
        if neighbour and can_grow and (has_no_choice or _is_like(rest, neighbour, value, values.rows)):
            rest.mass = neighbour.density * (stop - low)
            side[place] = _Piece(min(neighbour.low, low), max(neighbour.stop, stop), neighbour.mass + rest.mass)
        else:
            side.append(rest)
            spare_pieces -= 1
        mass_of_value -= rest.mass
    if spare_pieces < 0 or mass_of_value <= 0:
        return pieces
    return sorted([*left, _Piece(value.key, value.key + grain, mass_of_value), *right], key=lambda piece: piece.low)


def _is_like(rest: _Piece, neighbour: _Piece, value: HeavyValue, rows: int) -> bool:
    """Whether the neighbour's density gives the rest its share, within the sampling error of both masses."""
    error = abs(neighbour.density * (rest.stop - rest.low) - rest.mass)
    rows_of_lighter = min(neighbour.mass, value.share) * rows
    return error * rows <= _SIGMAS * math.sqrt(rows_of_lighter + 1)

"""Gives a heavy value a piece of its own, where a fitted histogram has spread it over a bucket or a block.

The tester sees only whole buckets, and a certificate only whole blocks. `with_heavy_values` moves mass inside them
alone, so whatever was proved of the histogram stays true.
"""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass

from spark_histtest._results.histogram import Histogram
from spark_histtest._stats.fitting.equi_depth import HEAVY_SHARE
from spark_histtest._tester.run.single_values import SingleValues

_WORTH_MORE_PIECES = 0.05  # of the rows: a lighter value is given its piece only where that adds none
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


def with_heavy_values(histogram: Histogram, values: SingleValues, block: int, most_pieces: int) -> Histogram:
    """The histogram in which each piece that lies in one block of `block` keys is narrowed to its heavy value."""
    domain = histogram._domain
    pieces = _pieces_of(histogram)
    grain = max(domain.grain, 1)
    heavy = [part for part in _pieces_of(values.equi_depth) if part.stop - part.low == grain]
    for value in sorted(heavy, key=lambda value: -value.mass):
        index = bisect.bisect_right([piece.low for piece in pieces], value.low) - 1
        first, last = pieces[index].low, pieces[index].stop - grain
        is_in_one_block = (first - domain.low) // block == (last - domain.low) // block
        least_share = HEAVY_SHARE if block == domain.step else _WORTH_MORE_PIECES  # a block is meant to blur spikes
        if value.mass >= least_share and first < last and is_in_one_block:
            pieces = _narrowed(pieces, index, value, values, grain, most_pieces)
    return Histogram._from_lows(domain, [piece.low for piece in pieces], [piece.mass for piece in pieces])


def _pieces_of(histogram: Histogram) -> list[_Piece]:
    grain = max(histogram._domain.grain, 1)
    return [_Piece(low, high + grain, mass) for low, high, mass in histogram._keys]


def _narrowed(
    pieces: list[_Piece], index: int, value: _Piece, values: SingleValues, grain: int, most_pieces: int
) -> list[_Piece]:
    """The pieces with the one at `index` narrowed to a value; or as they are, if there is no room for that.

    The rest on either side of the value goes to the neighbouring piece, at that piece's density. If the rest has
    another density, or the neighbour is a single value, it becomes a piece of its own.
    """
    piece = pieces[index]
    is_worth_it = value.mass >= _WORTH_MORE_PIECES
    spare_pieces = most_pieces - len(pieces) if is_worth_it else 0
    left, right = pieces[:index], pieces[index + 1 :]
    mass_of_value = piece.mass
    for side, place, low, stop in ((left, -1, piece.low, value.low), (right, 0, value.stop, piece.stop)):
        if low == stop:
            continue
        rest = _Piece(low, stop, values.equi_depth._mass_of_keys(low, stop - grain))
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
    return sorted([*left, _Piece(value.low, value.stop, mass_of_value), *right], key=lambda piece: piece.low)


def _is_like(rest: _Piece, neighbour: _Piece, value: _Piece, rows: int) -> bool:
    """Whether the neighbour's density gives the rest its share, within the sampling error of both masses."""
    error = abs(neighbour.density * (rest.stop - rest.low) - rest.mass)
    rows_of_lighter = min(neighbour.mass, value.mass) * rows
    return error * rows <= _SIGMAS * math.sqrt(rows_of_lighter + 1)

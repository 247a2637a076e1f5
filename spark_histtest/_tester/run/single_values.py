"""What a sample shows of a column's single values, which the tester cannot see where it has merged them into buckets.

That is the equi-depth histogram, which `select` returns; the heavy values, with the rows around each; and whether
continuous values repeat as if they lay on a grid.

The tester sees only whole buckets, and a certificate only whole blocks. `with_heavy_values` moves mass inside them
alone, so whatever was proved of the histogram stays true.
"""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spark_histtest._columns.domain import Domain
from spark_histtest._columns.domain_choice import MAX_FLOAT_SPAN
from spark_histtest._columns.units import Units
from spark_histtest._results.histogram import Histogram
from spark_histtest._stats.arrays import Mask
from spark_histtest._stats.fitting.shares import HEAVY_SHARE, equi_depth
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import MAX_SIZE, offsets

_VERY_HEAVY_SHARE = 0.05  # of the rows: such a value is worth more pieces in a fit, even in one that blurs spikes
_FEWEST_KEYS_PER_STEP = 1000  # between two values, so that their rounding to keys cannot fake a grid or a repeat
_OFF_THE_GRID = 0.01  # in steps: the most by which a gap between two values may differ from a whole number of them

_SIGMAS = 2  # a neighbour takes over the values beside a heavy one if its density gives their share to within this


def unbucketed(domain: Domain) -> Domain:
    """The same range with an offset for each value, or as nearly so as 64 bits allow."""
    if domain.units.kind != "float" or domain.grain:
        grain = domain.value_width
        values = (domain.high - domain.low) // grain + 1
        return replace(domain, step=grain * -(-values // MAX_SIZE), grain=grain)
    digits = 0  # that continuous values lose
    while max(-domain.low, domain.high) >= MAX_FLOAT_SPAN * 10**digits:
        digits += 1
    units = Units("float", domain.units.scale - digits)
    return Domain(units, domain.low // 10**digits, -(-domain.high // 10**digits))


class _HeavyValue(NamedTuple):
    """A value that holds `HEAVY_SHARE` of the rows or more."""

    key: int
    share: float


@dataclass(frozen=True)
class SingleValues:
    """A summary of a sample of single values."""

    equi_depth: Histogram
    heavy: tuple[_HeavyValue, ...]  # the heaviest first
    # By key, the share of the rows below it. The keys are each heavy value, the next key,
    # and the ends of any block around the heavy value.
    share_below: dict[int, float]
    rows: int  # in the sample
    distinct: int  # the different values among them
    light_repeats: int  # the rows that repeat the value of another, unless that value is a heavy one
    grid_points: int | None  # how many values a grid has in their range, if they lie on one far coarser than a key

    @classmethod
    def of(cls, tally: Tally, sampled_on: Domain, domain: Domain) -> SingleValues:
        """The summary of a tally of offsets of `sampled_on`. Its histogram is on `domain`, of the same range."""
        rows = int(tally.counts.sum())
        is_one_value = np.ones(len(tally.values), bool) if domain.grain else _is_isolated(tally)
        is_heavy = is_one_value & (tally.counts >= HEAVY_SHARE * rows) & (tally.counts > 1)
        light_repeats = int((tally.counts[is_one_value & ~is_heavy] - 1).sum())
        keys = _Keys(sampled_on, domain)
        heavy = [
            _HeavyValue(keys.of(offset), count / rows)
            for offset, count in zip(tally.values[is_heavy].tolist(), tally.counts[is_heavy].tolist(), strict=True)
        ]
        heavy.sort(key=lambda value: -value.share)
        share_below = _shares_below(_cuts_around(heavy, domain), tally, keys)
        histogram = _equi_depth_on(domain, tally, keys)
        return cls(histogram, tuple(heavy), share_below, rows, len(tally.values), light_repeats, _grid_points(tally))


@dataclass(frozen=True)
class _Keys:
    """Converts between the offsets of a sample and the keys of `domain`, which may have more digits."""

    sampled_on: Domain
    domain: Domain

    @property
    def per_sampled_key(self) -> int:
        return int(self.domain.units.per_unit / self.sampled_on.units.per_unit)

    def of(self, offset: int) -> int:
        key = self.sampled_on.first_key(offset) * self.per_sampled_key
        return min(max(key, self.domain.low), self.domain.high)  # the rounded ends may lie just beyond the domain

    def first_offset_from(self, key: int) -> int:
        """The first offset whose key is at least this one."""
        above_low = key - self.sampled_on.low * self.per_sampled_key
        return -(-above_low // (self.sampled_on.step * self.per_sampled_key))


def _is_isolated(tally: Tally) -> Mask:
    """For each key, whether it is far from the others. Where continuous values crowd, many are rounded to one key."""
    is_wide_gap = np.diff(tally.values).astype(float) >= _FEWEST_KEYS_PER_STEP
    return np.append(True, is_wide_gap) & np.append(is_wide_gap, True)


def _cuts_around(heavy: list[_HeavyValue], domain: Domain) -> list[int]:
    """The keys at which `with_heavy_values` may cut: beside each value, and at the ends of a block that holds it."""
    grain = domain.value_width
    widths = domain.block_widths() if heavy else []
    cuts = set()
    for key, share in heavy:
        cuts |= {key, key + grain}
        for buckets in [1, *widths] if share >= _VERY_HEAVY_SHARE else [1]:
            cuts |= set(domain.block_around(key, buckets))
    return sorted(cuts)


def _shares_below(cuts: list[int], tally: Tally, keys: _Keys) -> dict[int, float]:
    inner = [cut for cut in cuts if keys.domain.low < cut <= keys.domain.high]
    *rows_below, rows = tally.below(offsets(map(keys.first_offset_from, inner))).tolist()
    at_the_ends = {cut: float(cut > keys.domain.high) for cut in cuts}
    return at_the_ends | {cut: below / rows for cut, below in zip(inner, rows_below, strict=True)}


def _equi_depth_on(domain: Domain, tally: Tally, keys: _Keys) -> Histogram:
    steps = equi_depth(tally, keys.sampled_on.axis)
    mass_by_low: dict[int, float] = {}
    previous_start, previous_low = None, domain.low
    for start, mass in zip(steps.starts.tolist(), steps.mass.tolist(), strict=True):
        low = keys.of(start)
        if keys.per_sampled_key > 1 and start - 1 == previous_start and mass_by_low[previous_low]:
            low = min(previous_low + 1, low)  # the piece before is one rounded value, and stays a single one
        mass_by_low[low] = mass_by_low.get(low, 0.0) + mass
        previous_start, previous_low = start, low
    return Histogram._from_lows(domain, list(mass_by_low), list(mass_by_low.values()))


def _grid_points(tally: Tally) -> int | None:
    """The points of the grid from the least value to the greatest, if each gap is a multiple of the smallest one."""
    gaps = np.diff(tally.values).astype(float)
    if not len(gaps) or gaps.min() < _FEWEST_KEYS_PER_STEP:
        return None
    in_steps = gaps / gaps.min()
    is_on_grid = np.abs(in_steps - np.rint(in_steps)).max() <= _OFF_THE_GRID
    return int(np.rint(in_steps).sum()) + 1 if is_on_grid else None


@dataclass
class _FittedPiece:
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
    grain = domain.value_width
    pieces = [_FittedPiece(low, high + grain, mass) for low, high, mass in histogram._keys]
    heavy = [value for value in values.heavy if buckets == 1 or value.share >= _VERY_HEAVY_SHARE]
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


def _without_inner_cut(pieces: list[_FittedPiece], first: int, stop: int) -> list[_FittedPiece]:
    """The pieces with the keys from `first` up to `stop` as one, if a cut lies among them.

    Such a cut was placed as if the bucket's rows were spread over it, and a heavy value would be on the wrong side.
    """
    if not any(first < piece.low < stop for piece in pieces):
        return pieces

    def parts(low: int, high: int) -> list[_FittedPiece]:
        ends = [(max(piece.low, low), min(piece.stop, high), piece.density) for piece in pieces]
        return [_FittedPiece(start, end, density * (end - start)) for start, end, density in ends if start < end]

    bucket = _FittedPiece(first, stop, sum(part.mass for part in parts(first, stop)))
    return [*parts(pieces[0].low, first), bucket, *parts(stop, pieces[-1].stop)]


def _narrowed(
    pieces: list[_FittedPiece], index: int, value: _HeavyValue, values: SingleValues, grain: int, most_pieces: int
) -> list[_FittedPiece]:
    """The pieces with the one at `index` narrowed to a value; or as they are, if there is no room for that.

    The rest on either side of the value goes to the neighbouring piece, at that piece's density. If the rest has
    another density, or the neighbour is a single value, it becomes a piece of its own, if the value is very heavy.
    """
    piece = pieces[index]
    is_worth_it = value.share >= _VERY_HEAVY_SHARE
    spare_pieces = most_pieces - len(pieces) if is_worth_it else 0
    left, right = pieces[:index], pieces[index + 1 :]
    mass_of_value = piece.mass
    for side, place, low, stop in ((left, -1, piece.low, value.key), (right, 0, value.key + grain, piece.stop)):
        if low == stop:
            continue
        rest = _FittedPiece(low, stop, values.share_below[stop] - values.share_below[low])
        neighbour = side[place] if side else None
        can_grow = neighbour is not None and neighbour.stop - neighbour.low > grain
        has_no_choice = is_worth_it and spare_pieces <= 0
        if neighbour and can_grow and (has_no_choice or _is_like(rest, neighbour, value, values.rows)):
            rest.mass = neighbour.density * (stop - low)
            side[place] = _FittedPiece(min(neighbour.low, low), max(neighbour.stop, stop), neighbour.mass + rest.mass)
        else:
            side.append(rest)
            spare_pieces -= 1
        mass_of_value -= rest.mass
    if spare_pieces < 0 or mass_of_value <= 0:
        return pieces
    return sorted(
        [*left, _FittedPiece(value.key, value.key + grain, mass_of_value), *right], key=lambda piece: piece.low
    )


def _is_like(rest: _FittedPiece, neighbour: _FittedPiece, value: _HeavyValue, rows: int) -> bool:
    """Whether the neighbour's density gives the rest its share, within the sampling error of both masses."""
    error = abs(neighbour.density * (rest.stop - rest.low) - rest.mass)
    rows_of_lighter = min(neighbour.mass, value.share) * rows
    return error * rows <= _SIGMAS * math.sqrt(rows_of_lighter + 1)

"""What a sample shows of a column's single values, which the tester cannot see where it has merged them into buckets.

`SingleValues.of` takes a tally on the domain of `unbucketed`. It has the equi-depth histogram, which `select` returns,
and the heavy values with the rows around each. It also knows whether continuous values repeat as if they lay on a grid.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spark_histtest._columns.bucketing import MAX_FLOAT_SPAN
from spark_histtest._columns.domain import Domain
from spark_histtest._columns.units import Units
from spark_histtest._results.histogram import Histogram
from spark_histtest._stats.arrays import Mask
from spark_histtest._stats.fitting.equi_depth import HEAVY_SHARE, equi_depth
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import MAX_SIZE, offsets

VERY_HEAVY_SHARE = 0.05  # of the rows: such a value is worth more pieces in a fit, even in one that blurs spikes
_FEWEST_KEYS_PER_STEP = 1000  # between two values, so that their rounding to keys cannot fake a grid or a repeat
_OFF_THE_GRID = 0.01  # in steps: the most by which a gap between two values may differ from a whole number of them


def has_buckets(domain: Domain) -> bool:
    """Whether one offset may stand for several values."""
    return domain.step != domain.grain


def unbucketed(domain: Domain) -> Domain:
    """The same range with an offset for each value, or as nearly so as 64 bits allow."""
    if domain.units.kind != "float" or domain.grain:
        grain = max(domain.grain, 1)
        values = (domain.high - domain.low) // grain + 1
        return replace(domain, step=grain * -(-values // MAX_SIZE), grain=grain)
    digits = 0  # that continuous values lose
    while max(-domain.low, domain.high) >= MAX_FLOAT_SPAN * 10**digits:
        digits += 1
    units = Units("float", domain.units.scale - digits)
    return Domain(units, domain.low // 10**digits, -(-domain.high // 10**digits))


class HeavyValue(NamedTuple):
    """A value that holds `HEAVY_SHARE` of the rows or more."""

    key: int
    share: float


@dataclass(frozen=True)
class SingleValues:
    """A summary of a sample of single values."""

    equi_depth: Histogram
    heavy: tuple[HeavyValue, ...]  # the heaviest first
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
            HeavyValue(keys.of(offset), count / rows)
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


def _cuts_around(heavy: list[HeavyValue], domain: Domain) -> list[int]:
    """The keys at which `heavy_values.py` may cut: beside each value, and at the ends of a block that holds it."""
    grain = max(domain.grain, 1)
    widths = domain.block_widths() if heavy else []
    cuts = set()
    for key, share in heavy:
        cuts |= {key, key + grain}
        for buckets in [1, *widths] if share >= VERY_HEAVY_SHARE else [1]:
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

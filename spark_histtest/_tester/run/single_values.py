"""What a sample shows of a column's single values, which the tester cannot see where it has merged them into buckets.

`SingleValues.of` takes a tally on the domain of `unbucketed`. It has the equi-depth histogram, which `select` returns,
and in which each heavy value is a piece. It also knows whether continuous values repeat as if they lay on a grid.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from spark_histtest._columns.bucketing import MAX_FLOAT_SPAN
from spark_histtest._columns.domain import Domain
from spark_histtest._columns.units import Units
from spark_histtest._results.histogram import Histogram
from spark_histtest._stats.fitting.equi_depth import HEAVY_SHARE, equi_depth
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import MAX_SIZE

_FEWEST_KEYS_PER_STEP = 1000  # of a grid, so that the rounding of values to keys cannot fake one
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


@dataclass(frozen=True)
class SingleValues:
    """A summary of a sample of single values."""

    equi_depth: Histogram
    rows: int  # in the sample
    distinct: int  # the different values among them
    light_repeats: int  # the rows that repeat the value of another, unless that value is a heavy one
    grid_points: int | None  # how many values a grid has in their range, if they lie on one far coarser than a key

    @classmethod
    def of(cls, tally: Tally, sampled_on: Domain, domain: Domain) -> SingleValues:
        """The summary of a tally of offsets of `sampled_on`. Its histogram is on `domain`, of the same range."""
        rows = int(tally.counts.sum())
        light_counts = tally.counts[tally.counts < HEAVY_SHARE * rows]
        light_repeats = int(light_counts.sum()) - len(light_counts)
        histogram = _equi_depth_on(domain, tally, sampled_on)
        return cls(histogram, rows, len(tally.values), light_repeats, _grid_points(tally))


def _equi_depth_on(domain: Domain, tally: Tally, sampled_on: Domain) -> Histogram:
    steps = equi_depth(tally, sampled_on.axis)
    keys_per_sampled_key = int(domain.units.per_unit / sampled_on.units.per_unit)
    mass_by_low: dict[int, float] = {}
    previous_start, previous_low = None, domain.low
    for start, mass in zip(steps.starts.tolist(), steps.mass.tolist(), strict=True):
        low = sampled_on.first_key(start) * keys_per_sampled_key
        if keys_per_sampled_key > 1 and start - 1 == previous_start and mass_by_low[previous_low]:
            low = previous_low + 1  # the piece before is one rounded value, and stays a single one
        low = min(max(low, domain.low), domain.high)  # the rounded ends may lie just beyond the domain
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

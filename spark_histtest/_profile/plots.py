"""Bins one or two samples of an ordered column on a common axis, for the charts of `profile` and `drift`.

The bins have a round, equal width, or are logarithmic if most values are crowded near 0. The axis leaves out far tails.
Edges are computed as exact fractions, since the values may be huge integers or decimals.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._columns.grid import bulk_of, decimal_digits, grid_of_keys
from spark_histtest._profile.summaries.sketch import WeightedValues
from spark_histtest._results.model import Plot
from spark_histtest._results.pages.canvas import clock_step, round_step
from spark_histtest._stats.arrays import Values

# Choices of what looks right.
_FEWEST_BINS, _MOST_BINS, _ROWS_PER_BIN = 16, 120, 20
_QUANTILES = 500  # the axis may leave out the first and the last of this many equal parts of the rows
_MOST_STRETCH = 1.5  # it takes them in if that makes it at most this many times as long
_CROWDED = 0.08  # the scale is logarithmic if the middle 80% of a sample lie within this share of the axis from 0
_LINEAR_PART = 20  # a logarithmic scale is linear near 0, up to the extent of that middle divided by this
_WHOLE_EDGES_BELOW = 1000  # from here on, the three digits of a logarithmic edge make a whole number anyway
_SHARE_DIGITS = 5  # that are stored
_PILOT_VALUES = 2000  # at most this many distinct values of a sample, evenly spread, decide its grid

# Room for the rounding of floats.
_OFF_GRID = 1e-4  # of a step of the grid: what a float32's rounding may add
_HAIR = Fraction(1, 10**6)  # of a step or a value: by this much the last edge lies beyond the greatest value
_MOST_STEPS = 10**14  # from 0 to the end of the axis; doubles could not tell finer steps apart
_VISIBLE_PLACES = 3  # decimal places beyond the width of a bin, which count when a grid is sought
_LARGEST_EXACT = 2.0**53  # a larger double is a whole number anyway
_TINY_SPAN = 1e-9  # no grid is sought on a shorter axis, nor on one longer than the inverse


class _Bins(NamedTuple):
    edges: list[Fraction]
    grid: Fraction  # the spacing of the values, or 0 if they have none that matters
    knee: float | None  # on a logarithmic scale, the size below which it is linear


def plot_of(samples: Sequence[WeightedValues], kind: ColumnType) -> Plot | None:
    """The samples' histograms on common bins. None if they have no values, or the axis would overflow a float."""
    filled = [sample for sample in samples if sample.total]
    if not filled:
        return None
    edges, grid, knee = _bins(filled, kind)
    if max(-edges[0], edges[-1]) > np.finfo(float).max:
        return None
    if kind.is_float:
        # A float may lie just below the decimal that it stands for.
        cuts = np.array([float(edge) - _OFF_GRID * grid for edge in edges])
        edge_texts = tuple(repr(float(edge)) for edge in edges)
    else:
        cuts = _as_keys([int(edge) for edge in edges], filled)
        edge_texts = tuple(kind.units.text(int(edge)) for edge in edges)
        knee = knee and knee / float(kind.units.per_unit)
    histograms = (np.diff(sample.below(cuts)) / (sample.total or 1) for sample in samples)
    shares = tuple(tuple(histogram.round(_SHARE_DIGITS).tolist()) for histogram in histograms)
    return Plot(kind.units.kind, kind.units.scale, edge_texts, shares, knee)


def _bins(samples: Sequence[WeightedValues], kind: ColumnType) -> _Bins:
    """Chooses the axis, its scale and the bins, for samples that all have values."""
    quantiles = [sample.at_ranks(_QUANTILES).tolist() for sample in samples]
    low, high = _axis_ends(quantiles)
    fewest_rows = min(sample.total for sample in samples)
    count = int(min(max(fewest_rows / _ROWS_PER_BIN, _FEWEST_BINS), _MOST_BINS))
    is_whole = not kind.is_float or all(np.all(sample.values % 1 == 0) for sample in samples)
    grid = _grid(samples, kind, high - low) or Fraction(1 if is_whole else 0)

    decile = _QUANTILES // 10
    middle_extent = min(max(abs(values[decile]), abs(values[-decile])) for values in quantiles)
    if 0 < middle_extent < _CROWDED * (high - low) and not kind.units.is_time:
        knee = max(middle_extent / _LINEAR_PART, 1.0 if is_whole else 0.0)
        return _Bins(_log_edges(low, high, knee or 1, count // 2, is_whole), grid, knee)
    if high - low < _MOST_BINS * grid:  # then each value gets a bin of its own
        count = _MOST_BINS
    return _Bins(_even_edges(low, high, kind, count, grid), grid, knee=None)


def _axis_ends(quantiles: Sequence[Sequence[float]]) -> tuple[Fraction, Fraction]:
    """The range of all the samples; or without their outermost quantiles, if those would stretch it too much."""
    least = Fraction(min(values[0] for values in quantiles))
    low = Fraction(min(values[1] for values in quantiles))
    high = Fraction(max(values[-2] for values in quantiles))
    greatest = Fraction(max(values[-1] for values in quantiles))
    if low == high or greatest - least <= _MOST_STRETCH * (high - low):
        return least, greatest
    return low, high


def _as_keys(edges: list[int], samples: Sequence[WeightedValues]) -> Values:
    """The edges as an array that compares exactly with the samples' keys."""
    fits = all(sample.values.dtype == np.int64 for sample in samples) and edges[0] >= -(2**63) and edges[-1] < 2**63
    return np.array(edges, np.int64 if fits else object)


def _grid(samples: Sequence[WeightedValues], kind: ColumnType, span: Fraction) -> Fraction | None:
    """The decimal grid of the values, such as 0.1, if it is at least as wide as a bin. Finer bins would draw a comb.

    It is never coarser than the axis is long, nor than whole numbers: gaps between those are real.
    """
    if kind.units.kind not in ("decimal", "float") or not _TINY_SPAN < span < 1 / _TINY_SPAN:
        return None
    pilots = [sample.values[:: len(sample.values) // _PILOT_VALUES + 1] for sample in samples]
    values = np.concatenate(pilots)
    if kind.is_float:
        # Errors of arithmetic, or of a float32, are rounded away if they are too small to show in a plot.
        places = _VISIBLE_PLACES - math.ceil(math.log10(span / _MOST_BINS))
        values = np.unique(values.astype(float).clip(-_LARGEST_EXACT, _LARGEST_EXACT).round(places))
        digits = decimal_digits(values, bulk_of(values), bits=64)
        if digits is None:
            return None
        grid = Fraction(1, 10**digits)
    else:
        grid = Fraction(grid_of_keys(values, kind, anchor=0))
    grid = min(grid, Fraction(10) ** math.floor(math.log10(span)))
    return grid if grid >= span / _MOST_BINS else None


def _even_edges(low: Fraction, high: Fraction, kind: ColumnType, count: int, grid: Fraction) -> list[Fraction]:
    """The edges of about `count` bins of one round width, which is a multiple of the grid."""
    per_unit = kind.units.per_unit
    span = (high - low) or grid or abs(low)
    step = clock_step(span / per_unit, count) * per_unit if kind.units.is_time else round_step(span, count)
    if grid:
        step = math.ceil(step / grid) * grid
    else:
        finest_step = round_step(max(abs(low), abs(high)), _MOST_STEPS)
        step = max(step, finest_step)
    first = math.floor(low / step)
    last = math.floor(high / step + _HAIR)  # a float may lie just below the decimal that it stands for
    return [step * multiple for multiple in range(first, last + 2)]


def _log_edges(low: Fraction, high: Fraction, knee: float, count: int, is_whole: bool) -> list[Fraction]:
    """About `count` edges that are evenly spaced in asinh(value / knee), and rounded to three digits."""

    def rounded(edge: float) -> Fraction:
        return Fraction(round(edge)) if is_whole and abs(edge) < _WHOLE_EDGES_BELOW else Fraction(f"{edge:.3g}")

    exact = knee * np.sinh(np.linspace(math.asinh(low / knee), math.asinh(high / knee), count))
    inner = [edge for edge in map(rounded, exact[1:-1]) if low < edge <= high]
    past_high = high + (1 if is_whole else (abs(high) + Fraction(knee)) * _HAIR)
    return sorted({low, *inner, past_high})

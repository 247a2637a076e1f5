"""Samples of one ordered column as shares of even cells, to be drawn over one axis."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.summaries.sketch import Weighted
from spark_histtest._results.model import Plot
from spark_histtest._results.pages.axes import clock_step, round_step

_CELLS, _ROWS_A_CELL, _FEWEST_CELLS = 120, 20, 16
_PARTS = 500  # of the rows. The first and the last may lie beyond the axis,
_REACH = 1.5  # unless taking them in makes it at most so many times as long.
_CRAMPED = 0.08  # of the axis: where most of a sample has less, near 0, the scale is logarithmic
_DIGITS = 5  # of a share
_TINY, _OFF_GRID = 1e-9, 1e-4  # a span too small to have a grid; and of a step, what a float32's rounding may add


def plot_of(samples: Sequence[Weighted], kind: ColumnType) -> Plot | None:
    filled = [each for each in samples if each.total]
    if not filled:
        return None
    ranks = [each.at_ranks(_PARTS).tolist() for each in filled]
    least, low, high, most = (
        Fraction(pick(each[at] for each in ranks)) for at, pick in ((0, min), (1, min), (-2, max), (-1, max))
    )
    low, high = (least, most) if low == high or most - least <= _REACH * (high - low) else (low, high)
    cells = int(min(max(min(each.total for each in filled) / _ROWS_A_CELL, _FEWEST_CELLS), _CELLS))
    reach = min(max(abs(each[_PARTS // 10]), abs(each[-_PARTS // 10])) for each in ranks)
    is_whole = not kind.is_float or all(np.all(each.values % 1 == 0) for each in filled)
    grid = _grid(filled, kind, high - low) or Fraction(is_whole)
    if 0 < reach < _CRAMPED * (high - low) and not kind.units.is_time:
        knee: float | None = max(reach / 20, float(is_whole))
        edges = _log_edges(low, high, knee or 1, cells // 2, is_whole)
    else:
        knee, edges = (
            None,
            _even_edges(low, high, kind, _CELLS if high - low < _CELLS * grid else cells, grid),
        )
    if max(-edges[0], edges[-1]) > np.finfo(float).max:
        return None
    keys = (
        np.array([float(each) - _OFF_GRID * grid for each in edges])
        if kind.is_float
        else _as_keys([int(each) for each in edges], filled)
    )
    shares = (np.diff(each.below(keys)) / (each.total or 1) for each in samples)
    return Plot(
        kind.units.kind,
        kind.units.scale,
        tuple(repr(float(each)) if kind.is_float else kind.units.text(int(each)) for each in edges),
        tuple(tuple(each.round(_DIGITS).tolist()) for each in shares),
        knee and knee / float(1 if kind.is_float else kind.units.per_unit),
    )


def _as_keys(edges: list[int], samples: Sequence[Weighted]) -> np.ndarray:
    fits = all(each.values.dtype == np.int64 for each in samples) and edges[0] >= -(2**63) and edges[-1] < 2**63
    return np.array(edges, np.int64 if fits else object)


def _grid(samples: Sequence[Weighted], kind: ColumnType, span: Fraction) -> Fraction | None:
    """A power of ten, as wide as a cell or wider, that divides every amount. Finer cells would draw a false comb."""
    if kind.units.kind not in ("decimal", "float") or not _TINY < span < 1 / _TINY:
        return None
    values = np.concatenate([each.values for each in samples]).astype(float).clip(-(2.0**53), 2.0**53)
    finest, coarsest = math.ceil(math.log10(span / _CELLS)), math.floor(math.log10(span))
    coarsest = min(coarsest, kind.units.scale if not kind.is_float else 0)  # beyond whole numbers, gaps are real
    for power in range(coarsest, (finest if kind.is_float else max(finest, 0)) - 1, -1):
        steps = values / 10.0**power
        if np.allclose(steps, np.rint(steps), rtol=0, atol=_OFF_GRID):
            return Fraction(10) ** power
    return None


def _even_edges(low: Fraction, high: Fraction, kind: ColumnType, cells: int, grid: Fraction) -> list[Fraction]:
    per_unit, span = kind.units.per_unit, high - low or grid or abs(low)
    step = clock_step(span / per_unit, cells) * per_unit if kind.units.is_time else round_step(span, cells)
    step = math.ceil(step / grid) * grid if grid else max(step, round_step(max(abs(low), abs(high)), 10**14))
    # A float may lie just below the decimal that it stands for.
    first, last = math.floor(low / step), math.floor(high / step + Fraction(1, 10**6))
    return [step * at for at in range(first, last + 2)]


def _log_edges(low: Fraction, high: Fraction, knee: float, cells: int, is_whole: bool) -> list[Fraction]:
    exact = knee * np.sinh(np.linspace(math.asinh(low / knee), math.asinh(high / knee), cells))
    inner = {
        Fraction(round(each)) if is_whole and abs(each) < 1000 else Fraction(f"{each:.3g}") for each in exact[1:-1]
    }
    return sorted(
        {
            low,
            *(each for each in inner if low < each <= high),
            high + (1 if is_whole else abs(high) / 10**6 + Fraction(knee) / 10**6),
        }
    )

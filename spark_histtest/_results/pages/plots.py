"""A column's shares of even cells, over an axis in its units."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from spark_histtest._columns.units import Units
from spark_histtest._results.model import Evidence, Plot
from spark_histtest._results.pages import axes
from spark_histtest._results.pages.canvas import Canvas, Step
from spark_histtest._results.profile_model import Fit
from spark_histtest._results.wording import percent

_SPIKE = 12  # times the other cells: beside such a one, shares get a log scale


class _Drawing:
    def __init__(self, plot: Plot, is_small: bool) -> None:
        self._plot, self.units = plot, Units(plot.type, plot.scale)
        self.edges = list(map(self.place, plot.edges))
        heights = sorted((share for shares in plot.shares for share in shares if share), reverse=True) or [1.0]
        self._is_spiked = len(heights) > _SPIKE and heights[0] > _SPIKE * heights[2 * len(plot.shares)]
        y = axes.linear(0, min(1.05 * heights[0], 1), 4 if is_small else 5, suffix="%")
        if self._is_spiked:
            log = axes.logarithmic(0, 1, max(heights[-1], 1e-4), 5)
            y = axes.Axis(
                0, 1, [axes.Tick(each.value, f"{axes.number_text(100 * each.value)}%") for each in log.ticks], log.knee
            )
        self.canvas = Canvas(axes.in_units(self.edges[0], self.edges[-1], self.units, plot.knee), y)

    def place(self, value: str) -> Fraction:
        return Fraction(self.units.key(value) / self.units.per_unit)

    def draw(self, style: str, shares: Sequence[float]) -> None:
        cells = zip(itertools.pairwise(self.edges), shares, strict=True)
        self.canvas.steps(style, [Step(left, right, share) for (left, right), share in cells])

    def explain(self, joiner: str) -> None:
        names = [each.removesuffix(".0") for each in self._plot.edges]
        for at, shares in enumerate(zip(*self._plot.shares, strict=True)):
            left, right = self.edges[at : at + 2]
            is_single = self.units.kind != "float" and (right - left) * self.units.per_unit == 1
            name = names[at] if is_single else f"{names[at]} to under {names[at + 1]}"
            if any(shares):
                self.canvas.strip(left, right, f"{name}: {joiner.join(map(percent, shares))}")

    @property
    def remarks(self) -> str:
        beyond = max(1 - sum(shares) for shares in self._plot.shares if any(shares))
        logs = " and ".join(
            name for name, is_log in (("values", self._plot.knee), ("shares", self._is_spiked)) if is_log
        )
        return (f" Log scale for {logs}." if logs else "") + (
            f" {beyond:.1%} lie beyond the axis." if beyond > 6e-4 else ""
        )


def old_and_new(plot: Plot, evidence: Sequence[Evidence]) -> str:
    drawing = _Drawing(plot, is_small=False)
    moved = next((each for each in evidence if each.kind in ("mass", "new") and each.low and each.high), None)
    if moved:  # only the first: with its counterpart, it often covers the whole axis
        low, high = drawing.place(moved.low or ""), drawing.place(moved.high or "")
        drawing.canvas.strip(low, next((edge for edge in drawing.edges if edge > high), high), moved.text, "moved")
    drawing.draw("old", plot.shares[0])
    drawing.draw("new", plot.shares[1])
    drawing.explain(" → ")
    keys = '<i class="key old"></i>baseline <i class="key new"></i>today'
    marked = ' <i class="key moved"></i>moved most' if moved else ""
    return drawing.canvas.figure("Old against new", f"Share of the values:{keys}{marked}.{drawing.remarks}")


def with_fit(plot: Plot, fit: Fit | None) -> str:
    drawing = _Drawing(plot, is_small=True)
    drawing.draw("data", plot.shares[0])
    if fit and (pieces := fit.histogram):
        is_on_grid = plot.type in ("decimal", "float") and fit.resolution
        grain = Fraction(fit.resolution or 0) if is_on_grid else 1 / drawing.units.per_unit
        edges = [float(drawing.place(each.low) - drawing.edges[0]) for each in pieces]
        edges.append(float(drawing.place(pieces[-1].high) + grain - drawing.edges[0]))
        below = np.interp(
            [float(each - drawing.edges[0]) for each in drawing.edges],
            edges,
            np.cumsum([0, *(each.mass for each in pieces)]),
        )
        drawing.draw("fit", np.diff(below).tolist())
    drawing.explain("")
    return drawing.canvas.figure("The values, and their fitted histogram", drawing.remarks, 100)

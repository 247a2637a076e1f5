"""Binned charts of an ordered column, for the reports of `drift` and `profile`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from spark_histtest._columns.units import Units
from spark_histtest._results.model import Evidence, Plot
from spark_histtest._results.pages.canvas import Canvas, ChartAxis, ChartStep, in_units, linear, logarithmic
from spark_histtest._results.pages.html import log_scale_remark
from spark_histtest._results.profile_model import Fit
from spark_histtest._results.wording import percent

OLD_AND_NEW_LEGEND = '<i class="key old"></i>baseline <i class="key new"></i>today'

# Shares get a log scale if many bins are filled, and one or two of each sample are spikes far above all the others.
_MOST_FILLED_BINS_WITHOUT_SPIKE = 12
_SPIKES_PER_SAMPLE = 2
_SPIKE_RATIO = 12
_SMALLEST_KNEE = 1e-4  # of that log scale
_HEADROOM = 1.05  # the top of a linear scale, as a multiple of the greatest share
_NEGLIGIBLE_SHARE = 6e-4  # beyond the axis: the caption would round it to about 0.0%
_PROFILE_CHART_HEIGHT = 100  # pixels


def drift_chart(plot: Plot, evidence: Sequence[Evidence]) -> str:
    """Today's shares over the baseline's, with a highlight on the first range that the evidence says has moved."""
    chart = _BinnedChart(plot, most_y_ticks=5)
    legend = OLD_AND_NEW_LEGEND
    for finding in evidence:
        if finding.kind in ("mass", "new") and finding.low and finding.high:
            chart.highlight(finding.low, finding.high, finding.text)
            legend += ' <i class="key moved"></i>moved most'
            break  # the range that gained and the range that lost would together often cover the whole axis
    chart.draw("old", plot.shares[0])
    chart.draw("new", plot.shares[1])
    chart.add_tooltips()
    return chart.canvas.figure("Old against new", f"Share of the values:{legend}.{chart.remarks()}")


def profile_chart(plot: Plot, fit: Fit | None) -> str:
    """A small chart of a column's shares as a shaded area, with its fitted histogram as a line if it has one."""
    chart = _BinnedChart(plot, most_y_ticks=4)
    chart.draw("data", plot.shares[0])
    if fit and fit.histogram:
        chart.draw("fit", _fitted_shares(chart, fit))
    chart.add_tooltips()
    return chart.canvas.figure("The values, and their fitted histogram", chart.remarks(), _PROFILE_CHART_HEIGHT)


def _fitted_shares(chart: _BinnedChart, fit: Fit) -> list[float]:
    """The histogram's mass in each of the chart's bins: the differences of its cdf at their edges."""
    if chart.units.kind in ("decimal", "float") and fit.resolution:
        last_value_width = Fraction(fit.resolution)
    else:
        last_value_width = 1 / chart.units.per_unit
    piece_edges = [chart.x_of(piece.low) for piece in fit.histogram]
    piece_edges.append(chart.x_of(fit.histogram[-1].high) + last_value_width)
    cdf_at_piece_edges = np.cumsum([0, *(piece.mass for piece in fit.histogram)])

    def from_first_edge(edges: Sequence[Fraction]) -> list[float]:
        """Subtract before converting, since floats could not tell apart a narrow range of huge values."""
        return [float(edge - chart.edges[0]) for edge in edges]

    cdf_at_bin_edges = np.interp(from_first_edge(chart.edges), from_first_edge(piece_edges), cdf_at_piece_edges)
    return np.diff(cdf_at_bin_edges).tolist()


class _BinnedChart:
    """A canvas whose axes suit a `Plot`, with the steps that both charts share."""

    def __init__(self, plot: Plot, most_y_ticks: int) -> None:
        self._plot = plot
        self.units = Units(plot.type, plot.scale)
        self.edges = list(map(self.x_of, plot.edges))
        self._y = _share_axis(plot, most_y_ticks)
        self.canvas = Canvas(in_units(self.edges[0], self.edges[-1], self.units, plot.knee), self._y)

    def x_of(self, value: str) -> Fraction:
        """A value of the column as a number on the x axis, on which times are in seconds."""
        return Fraction(self.units.key(value) / self.units.per_unit)

    def draw(self, style: str, shares: Sequence[float]) -> None:
        """Draw a share for each bin, as a step function."""
        bins = zip(itertools.pairwise(self.edges), shares, strict=True)
        self.canvas.steps(style, [ChartStep(left, right, share) for (left, right), share in bins])

    def highlight(self, low: str, high: str, tooltip: str) -> None:
        """Colour the background from `low` to the end of the bin that holds `high`."""
        left, last = self.x_of(low), self.x_of(high)
        right = next((edge for edge in self.edges if edge > last), last)
        self.canvas.strip(left, right, tooltip, "moved")

    def add_tooltips(self) -> None:
        """Give each bin that is not empty a tooltip with its range and each sample's share."""
        edge_texts = [edge.removesuffix(".0") for edge in self._plot.edges]
        for index, shares in enumerate(zip(*self._plot.shares, strict=True)):
            left, right = self.edges[index : index + 2]
            is_one_value = self.units.kind != "float" and (right - left) * self.units.per_unit == 1
            name = edge_texts[index] if is_one_value else f"{edge_texts[index]} to under {edge_texts[index + 1]}"
            if any(shares):
                self.canvas.strip(left, right, f"{name}: {' → '.join(map(percent, shares))}")

    def remarks(self) -> str:
        """The end of the caption: which scales are logarithmic, and what share of the values is not drawn."""
        remarks = log_scale_remark(values=bool(self._plot.knee), shares=bool(self._y.knee))
        beyond_axis = max(1 - sum(shares) for shares in self._plot.shares if any(shares))
        if beyond_axis > _NEGLIGIBLE_SHARE:
            remarks += f" {beyond_axis:.1%} lie beyond the axis."
        return remarks


def _share_axis(plot: Plot, most_ticks: int) -> ChartAxis:
    """The y axis, in percent. It has a log scale if a spike would otherwise flatten the other bins."""
    all_shares = itertools.chain.from_iterable(plot.shares)
    heights = sorted(filter(None, all_shares), reverse=True) or [1.0]
    most_spikes = _SPIKES_PER_SAMPLE * len(plot.shares)
    has_spike = len(heights) > _MOST_FILLED_BINS_WITHOUT_SPIKE and heights[0] > _SPIKE_RATIO * heights[most_spikes]
    if not has_spike:
        return linear(0, min(_HEADROOM * heights[0], 1), most_ticks, suffix="%")
    return logarithmic(0, 1, knee=max(heights[-1], _SMALLEST_KNEE), most=5, suffix="%")

"""The charts in the report of a histogram test, and the chart of a drift's past runs. Each is an HTML figure."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from html import escape
from typing import NamedTuple

from spark_histtest._arguments import Task
from spark_histtest._results.conversions import data_pieces, domain_of
from spark_histtest._results.model import BitShare, CloseView, PastRun, Record, Tried
from spark_histtest._results.pages.canvas import (
    Canvas,
    ChartAxis,
    ChartStep,
    Tick,
    in_units,
    linear,
    logarithmic,
    round_step,
)
from spark_histtest._results.pages.html import log_scale_remark
from spark_histtest._results.text.summary import range_text
from spark_histtest._results.wording import percent

# An axis gets a log scale if the bulk of the picture would otherwise be cramped into this share of its length.
_BULK = 0.8
_CRAMPED = 0.05
_BULK_IN_KNEES = 20  # a log scale of values is linear up to a twentieth of the bulk's extent
_DENSITY_RANGE = 10**6  # a log scale of densities spans at most this ratio
# The top of a y axis, as a multiple of the greatest value on it.
_DENSITY_HEADROOM = 1.1
_LOG_HEADROOM = 1.5
_BAR_HEADROOM = 1.05
_BRACKET_HEADROOM = 1.15
_LABEL_CHARACTERS = 70  # that fit along an x axis
_LABEL_GAP = 3  # characters
_MOST_LABELLED_BITS = 16  # with more, only every eighth bit gets a label


class _Range(NamedTuple):
    """A range of values, from `left` up to but excluding `right`, with its share of the mass."""

    left: Fraction
    right: Fraction
    mass: float
    name: str

    @property
    def width(self) -> Fraction:
        return self.right - self.left

    @property
    def extent(self) -> Fraction:
        """How far from 0 it reaches."""
        return max(abs(self.left), abs(self.right))


def fit_chart(result: Record) -> str:
    """The histogram as a line, over the data as a shaded area. Both are drawn as densities."""
    assert result.domain is not None
    domain = domain_of(result.domain)
    units = domain.units

    def range_of(low: str, high: str, mass: float) -> _Range:
        left = units.key(low) / units.per_unit
        right = (units.key(high) + domain.value_width) / units.per_unit
        return _Range(left, right, mass, range_text(result, low, high))

    pieces = [range_of(piece.low, piece.high, piece.mass) for piece in result.histogram]
    data = [range_of(piece.low, piece.high, piece.mass) for piece in data_pieces(result)]
    whole = range_of(result.domain.low, result.domain.high, 1)
    fit_steps = _density_steps(pieces, whole)
    data_steps = _density_steps(data, whole)

    x = in_units(whole.left, whole.right, units, _knee_of_values(data or pieces, whole))
    y = _density_axis(fit_steps + data_steps, x)
    canvas = Canvas(x, y)
    canvas.steps("data", data_steps)
    canvas.steps("fit", fit_steps)
    for piece in sorted(pieces, key=lambda piece: -piece.width):  # so that the narrow ones lie on top
        canvas.strip(piece.left, piece.right, f"{piece.name}: {percent(piece.mass)} of the mass")

    line = "the baseline" if result.task == Task.COMPARE else "the fitted histogram"
    shaded = "; the shaded area is the data" if data else ""
    log_scales = log_scale_remark(values=bool(x.knee), density=bool(y.knee))
    caption = f"Density as a multiple of the mean. The line is {line}{shaded}.{log_scales}"
    return canvas.figure("The histogram over the data", caption)


def _density_steps(ranges: Sequence[_Range], whole: _Range) -> list[ChartStep]:
    """Each range with its density, as a multiple of the mean density over the whole domain."""
    return [ChartStep(part.left, part.right, part.mass * float(whole.width / part.width)) for part in ranges]


def _knee_of_values(ranges: Sequence[_Range], whole: _Range) -> float | None:
    """The knee of a log scale for the values, if the bulk of the mass is cramped near 0. None for a linear scale."""
    mass = 0.0
    for part in sorted(ranges, key=lambda part: part.extent):
        mass += part.mass
        if mass >= _BULK:
            is_cramped = part.extent < _CRAMPED * whole.width
            return float(part.extent / _BULK_IN_KNEES) if is_cramped else None
    return None


def _density_axis(steps: Sequence[ChartStep], x: ChartAxis) -> ChartAxis:
    """The y axis of `fit_chart`. It has a log scale if spikes would otherwise flatten most of the picture."""
    top = _DENSITY_HEADROOM * max(step.height for step in steps)
    with_mass = [step for step in steps if step.height > 0]
    widths = [x.position(step.right) - x.position(step.left) for step in with_mass]
    flattened = sum(width for step, width in zip(with_mass, widths, strict=True) if step.height < _CRAMPED * top)
    if flattened <= _BULK * sum(widths):
        return linear(0, top, most=4, suffix="×")
    least_density = min(step.height for step in with_mass)
    knee = max(least_density, top / _DENSITY_RANGE)
    return logarithmic(0, _LOG_HEADROOM * top, knee, most=6, suffix="×")


def _draw_bars(canvas: Canvas, heights: Sequence[float], tooltips: Sequence[str]) -> None:
    """Draw bar i between x = i and x = i + 1, with a small gap on either side."""
    canvas.steps("bar", [ChartStep(index + 0.1, index + 0.9, height) for index, height in enumerate(heights)])
    for index, tooltip in enumerate(tooltips):
        canvas.strip(index, index + 1, tooltip)


def zoom_chart(result: Record, zoom: CloseView) -> str:
    """A bar chart of the counts in narrow blocks, in which a fault can be made out.

    A bar is named by its first value or, if the domain is folded onto one period, by its distance from the start.
    """
    assert result.domain is not None
    domain = domain_of(result.domain)
    units = domain.units
    blocks = len(zoom.counts)
    block_width = units.width(zoom.scale)
    if zoom.folded:
        names = [f"+{units.width_text(int(index * block_width))}" if index else "+0" for index in range(blocks)]
        ending = f", with the whole domain folded onto one period, from {zoom.low}."
    else:
        names = [domain.shown(int(units.key(zoom.low) + index * block_width)) for index in range(blocks)]
        ending = ". A flat column has bars of about one height."

    most_labels = max(_LABEL_CHARACTERS // (_LABEL_GAP + max(map(len, names))), 2)
    stride = max(int(round_step(blocks, most_labels)), 1)
    first_labelled = 0
    if not zoom.folded:  # the labels go to blocks that begin at round values
        blocks_from_zero = units.key(zoom.low) // block_width
        first_labelled = int(-blocks_from_zero % stride)
    ticks = [Tick(index + 0.5, names[index]) for index in range(first_labelled, blocks, stride)]

    y = linear(0, _BAR_HEADROOM * max(*zoom.counts, 1), most=4, least_step=1)
    canvas = Canvas(ChartAxis(0, blocks, ticks), y)
    _draw_bars(canvas, zoom.counts, [f"{name}: {count:,}" for name, count in zip(names, zoom.counts, strict=True)])
    return canvas.figure("A close view of the evidence", escape(f"Counts in blocks of width {zoom.scale}{ending}"))


def bits_chart(bits: Sequence[BitShare]) -> str:
    """A bar chart of how often each bit is 1. The highest bit is on the left, as in a written number."""
    shares = bits[::-1]
    stride = 8 if len(shares) > _MOST_LABELLED_BITS else 1
    ticks = [Tick(index + 0.5, f"{share.bit:d}") for index, share in enumerate(shares) if share.bit % stride == 0]
    canvas = Canvas(ChartAxis(0, len(shares), ticks), linear(0, 1, most=5, suffix="%"))
    tooltips = [f"bit {share.bit:d}: {share.observed:.1%}" for share in shares]
    _draw_bars(canvas, [share.observed for share in shares], tooltips)
    canvas.steps("fit", [ChartStep(index, index + 1, share.expected) for index, share in enumerate(shares)])
    caption = "The share of the values in which each bit is 1. The line is what a flat column would show."
    return canvas.figure("The bias of each bit", caption)


def history_chart(runs: Sequence[PastRun], epsilon: float) -> str:
    """The bounds on a column's drift in each past run."""
    canvas = _bracket_canvas(runs, [f"{run.when:%Y-%m-%d}" for run in runs], epsilon, in_percent=True)
    caption = (
        f"The share of the rows that moved, in the last {len(runs)} runs. The dashed line is epsilon."
        " For an ordered column, an upper end may count only the moves between ranges."
    )
    return canvas.figure("Distance over past runs", caption)


def search_chart(result: Record) -> str:
    """The bounds on the distance for each k that `select` tried."""
    canvas = _bracket_canvas(result.tried, [f"k={trial.k}" for trial in result.tried], result.epsilon, in_percent=False)
    caption = (
        "The bounds on the distance for each k tried. A k is accepted when its dot is under the dashed line, epsilon."
    )
    return canvas.figure("Distance against k", caption)


def _bracket_canvas(
    brackets: Sequence[PastRun | Tried], names: Sequence[str], epsilon: float, in_percent: bool
) -> Canvas:
    """A canvas with a vertical line for each bracket, and a dashed line at epsilon.

    Each upper bound has a dot in the colour of its verdict.
    """
    stride = 1 + sum(len(name) + _LABEL_GAP for name in names) // _LABEL_CHARACTERS
    ticks = [Tick(index + 0.5, name) for index, name in enumerate(names)][::stride]
    top = min(_BRACKET_HEADROOM * max(epsilon, *(bracket.upper for bracket in brackets)), 1.0)
    y = linear(0, top, most=5, suffix="%" if in_percent else "")
    canvas = Canvas(ChartAxis(0, len(brackets), ticks), y)
    canvas.line("limit", [(0, epsilon), (len(brackets), epsilon)])
    number_format = ".1%" if in_percent else ".3g"
    for index, (bracket, name) in enumerate(zip(brackets, names, strict=True)):
        centre = index + 0.5
        tooltip = f"{name}: {bracket.lower:{number_format}} to {bracket.upper:{number_format}}"
        canvas.line("range", [(centre, bracket.lower), (centre, bracket.upper)])
        canvas.dot(bracket.verdict, centre, bracket.upper, tooltip)
    return canvas

"""The charts of a histogram test, and of past runs."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from html import escape
from typing import NamedTuple

from spark_histtest._choices import Task
from spark_histtest._results.conversions import domain_of
from spark_histtest._results.model import BitShare, CloseView, PastRun, Record, Tried
from spark_histtest._results.pages import axes
from spark_histtest._results.pages.axes import Axis, Tick
from spark_histtest._results.pages.canvas import Canvas, Step
from spark_histtest._results.text.summary import shown_range
from spark_histtest._results.wording import percent

_CRAMPED = 0.05  # of an axis: where the bulk of the mass has less, the scale is logarithmic
_BULK = 0.8


class _Cell(NamedTuple):
    left: Fraction
    right: Fraction
    mass: float
    name: str


def fit_chart(result: Record) -> str:
    assert result.domain is not None
    domain, counted = domain_of(result.domain), sum(each.count for each in result.profile)
    units, past = domain.units, max(domain.grain, 1)

    def cell(low: str, high: str, mass: float) -> _Cell:
        ends = (units.key(low) / units.per_unit, (units.key(high) + past) / units.per_unit)
        return _Cell(*ends, mass, shown_range(result, low, high))

    fitted = [cell(each.low, each.high, each.mass) for each in result.histogram]
    data = [cell(each.low, each.high, each.count / counted) for each in result.profile if counted]
    whole = cell(result.domain.low, result.domain.high, 1)

    def steps(cells: Sequence[_Cell]) -> list[Step]:
        width = whole.right - whole.left
        return [Step(each.left, each.right, each.mass * float(width / (each.right - each.left))) for each in cells]

    x = axes.in_units(whole.left, whole.right, units, _knee(data or fitted, whole))
    y = _densities(steps(fitted) + steps(data), x)
    canvas = Canvas(x, y)
    canvas.steps("data", steps(data))
    canvas.steps("fit", steps(fitted))
    for each in sorted(fitted, key=lambda each: each.left - each.right):  # the narrow ones on top
        canvas.strip(each.left, each.right, f"{each.name}: {percent(each.mass)} of the mass")
    line = "the baseline" if result.task == Task.COMPARE else "the fitted histogram"
    shaded = "; the shaded area is the data, in coarse ranges" if data else ""
    logs = " and ".join(name for name, axis in (("values", x), ("density", y)) if axis.knee)
    caption = (
        f"Density as a multiple of the mean. The line is {line}{shaded}.{f' Log scale for {logs}.' if logs else ''}"
    )
    return canvas.figure("The histogram over the data", caption)


def _knee(cells: Sequence[_Cell], whole: _Cell) -> float | None:
    """For a log scale, where the bulk is cramped near 0."""
    mass, nearest = 0.0, sorted(cells, key=lambda each: max(abs(each.left), abs(each.right)))
    for each in nearest:
        mass, reach = mass + each.mass, max(abs(each.left), abs(each.right))
        if mass >= _BULK:
            return float(reach / 20) if reach < _CRAMPED * (whole.right - whole.left) else None
    return None


def _densities(steps: Sequence[Step], x: Axis) -> Axis:
    """On a log scale where spikes would flatten most of the picture."""
    top, filled = 1.1 * max(step.height for step in steps), [step for step in steps if step.height > 0]
    widths = [x.place(step.right) - x.place(step.left) for step in filled]
    flat = sum(width for step, width in zip(filled, widths, strict=True) if step.height < _CRAMPED * top)
    if flat <= _BULK * sum(widths):
        return axes.linear(0, top, 4, suffix="×")
    return axes.logarithmic(0, 1.5 * top, max(min(step.height for step in filled), top / 10**6), 6, "×")


def _bars(canvas: Canvas, heights: Sequence[float], texts: Sequence[str]) -> None:
    canvas.steps("bar", [Step(at + 0.1, at + 0.9, height) for at, height in enumerate(heights)])
    for at, text in enumerate(texts):
        canvas.strip(at, at + 1, text)


def zoom_chart(result: Record, zoom: CloseView) -> str:
    """Each bar is named by its first value."""
    assert result.domain is not None
    domain, blocks = domain_of(result.domain), len(zoom.counts)
    units = domain.units
    names = [f"+{units.width_text(int(at * units.width(zoom.scale)))}" if at else "+0" for at in range(blocks)]
    if not zoom.folded:
        names = [domain.shown(int(units.key(zoom.low) + at * units.width(zoom.scale))) for at in range(blocks)]
    every = max(int(axes.round_step(blocks, max(70 // (3 + max(map(len, names))), 2))), 1)
    first = 0 if zoom.folded else int(-(units.key(zoom.low) // units.width(zoom.scale)) % every)
    ticks = [Tick(at + 0.5, names[at]) for at in range(first, blocks, every)]
    canvas = Canvas(Axis(0, blocks, ticks), axes.linear(0, 1.05 * max(*zoom.counts, 1), 4, 1))
    _bars(canvas, zoom.counts, [f"{name}: {count:,}" for name, count in zip(names, zoom.counts, strict=True)])
    folded = f", with the whole domain folded onto one period, from {zoom.low}."
    ending = folded if zoom.folded else ". A flat column has bars of about one height."
    caption = f"Counts in blocks of width {zoom.scale}{ending}"
    return canvas.figure("A close view of the evidence", escape(caption))


def bits_chart(bits: Sequence[BitShare]) -> str:
    """The highest bit is on the left, as in a number."""
    shown, every = bits[::-1], 8 if len(bits) > 16 else 1
    ticks = [Tick(at + 0.5, f"{each.bit:d}") for at, each in enumerate(shown) if each.bit % every == 0]
    canvas = Canvas(Axis(0, len(bits), ticks), axes.linear(0, 1, 5, suffix="%"))
    _bars(canvas, [each.observed for each in shown], [f"bit {each.bit:d}: {each.observed:.1%}" for each in shown])
    canvas.steps("fit", [Step(at, at + 1, each.expected) for at, each in enumerate(shown)])
    caption = "The share of the values in which each bit is 1. The line is what a flat column would show."
    return canvas.figure("The bias of each bit", caption)


def _brackets(results: Sequence[PastRun | Tried], names: Sequence[str], epsilon: float, suffix: str) -> Canvas:
    """Side by side, each with a dot at its upper end; and a dashed line at epsilon."""
    every = 1 + sum(len(name) + 3 for name in names) // 70
    ticks = [Tick(at + 0.5, name) for at, name in enumerate(names)][::every]
    top = min(1.15 * max(epsilon, *(each.upper for each in results)), 1.0)
    canvas = Canvas(Axis(0, len(results), ticks), axes.linear(0, top, 5, suffix=suffix))
    canvas.line("limit", [(0, epsilon), (len(results), epsilon)])
    for at, (each, name) in enumerate(zip(results, names, strict=True)):
        ends = f"{each.lower:.1%} to {each.upper:.1%}" if suffix else f"{each.lower:.3g} to {each.upper:.3g}"
        canvas.line("range", [(at + 0.5, each.lower), (at + 0.5, each.upper)])
        canvas.dot(each.verdict, at + 0.5, each.upper, f"{name}: {ends}")
    return canvas


def history_chart(runs: Sequence[PastRun], epsilon: float) -> str:
    caption = f"The share of the rows that moved, in the last {len(runs)} runs. The dashed line is epsilon."
    caption += " For an ordered column, an upper end may count only the moves between ranges."
    canvas = _brackets(runs, [f"{run.when:%Y-%m-%d}" for run in runs], epsilon, "%")
    return canvas.figure("Distance over past runs", caption)


def search_chart(result: Record) -> str:
    caption = (
        "The bounds on the distance for each k tried. A k is accepted when its dot is under the dashed line, epsilon."
    )
    canvas = _brackets(result.tried, [f"k={trial.k}" for trial in result.tried], result.epsilon, "")
    return canvas.figure("Distance against k", caption)

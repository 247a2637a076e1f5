"""A small drawing surface that writes a chart as inline SVG.

A chart makes a `Canvas` from two axes, draws on it in the units of those axes, and calls `figure` for the HTML. The
shapes stretch with the page's width, while the text and the dots keep their size. Tooltips are SVG titles, so the page
needs no script. Each `style` is a class of the style sheet in `html.py`.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from spark_histtest._results.pages.axes import Axis, Number, Tick

_SIDE = 1000  # shapes are drawn in a square of this side, whose y runs downwards
_NARROWEST_STRIP = 3  # in the same units, so that a strip can be pointed at
_PHONE_CHARACTERS = 34  # of tick labels, that fit across a phone
# The left margin has room for the labels of the y axis.
_MARGIN_PIXELS = 12
_PIXELS_PER_CHARACTER = 7
_FEWEST_MARGIN_CHARACTERS = 4
# How far a label of the x axis may reach beyond the plot, into the margins, as a share of its width.
_LEFT_OVERHANG = 0.12
_RIGHT_LIMIT = 1.04


class Step(NamedTuple):
    """One step of a step function, or one bar."""

    left: Number
    right: Number
    height: float


class Canvas:
    """A chart under construction. Later shapes cover earlier ones, and dots cover all shapes."""

    def __init__(self, x: Axis, y: Axis) -> None:
        self._x = x
        self._y = y
        self._shapes: list[str] = []
        self._dots: list[str] = []

    def _svg_x(self, value: Number) -> str:
        return f"{_SIDE * self._x.position(value):.1f}".removesuffix(".0")

    def _svg_y(self, value: Number) -> str:
        return f"{_SIDE * (1 - self._y.position(value)):.0f}"

    def steps(self, style: str, steps: Sequence[Step]) -> None:
        """Draw a step function, whose steps are in order. It is 0 before them, after them and in any gap."""
        if not steps:
            return
        path = []
        previous_right = None
        for step in steps:
            left, right = self._svg_x(step.left), self._svg_x(step.right)
            if previous_right is None:
                path.append(f"M{left} {_SIDE}")
            elif left != previous_right:
                path.append(f"V{_SIDE}H{left}")
            path.append(f"V{self._svg_y(step.height)}H{right}")
            previous_right = right
        self._shapes.append(f'<path class="{style}" d="{"".join(path)}V{_SIDE}"/>')

    def line(self, style: str, points: Iterable[tuple[Number, Number]]) -> None:
        """Draw straight lines through the (x, y) points. A style with a fill makes them a polygon."""
        path = "L".join(f"{self._svg_x(x)} {self._svg_y(y)}" for x, y in points)
        self._shapes.append(f'<path class="{style}" d="M{path}"/>')

    def strip(self, left: Number, right: Number, tooltip: str, style: str = "hover") -> None:
        """Draw a vertical strip of the whole height. In the default style it shows only under the pointer."""
        start = min(_SIDE * self._x.position(left), _SIDE - _NARROWEST_STRIP)
        width = max(_SIDE * self._x.position(right) - start, _NARROWEST_STRIP)
        geometry = f'x="{start:.0f}" width="{width:.0f}" height="{_SIDE}"'
        self._shapes.append(f'<rect class="{style}" {geometry}><title>{escape(tooltip)}</title></rect>')

    def dot(self, style: str, x: Number, y: Number, tooltip: str, radius: int = 4) -> None:
        geometry = f'cx="{self._x.position(x):.1%}" cy="{1 - self._y.position(y):.1%}" r="{radius}"'
        self._dots.append(f'<circle class="{escape(style)}" {geometry}><title>{escape(tooltip)}</title></circle>')

    def figure(self, label: str, caption: str, height: int = 170) -> str:
        """The finished chart as an HTML <figure>. `label` is for screen readers, and `caption` must be HTML already."""
        grid = "".join(f"M0 {self._svg_y(tick.value)}H{_SIDE}" for tick in self._y.ticks)
        stretching_part = (
            f'<svg viewBox="0 0 {_SIDE} {_SIDE}" preserveAspectRatio="none"><path class="grid" d="{grid}"/>'
            f'{"".join(self._shapes)}<path class="axis" d="M0 0V{_SIDE}H{_SIDE}"/></svg>'
        )
        y_labels = "".join(map(self._y_label, self._y.ticks))
        phone_stride = 1 + sum(len(tick.text) + 1 for tick in self._x.ticks) // _PHONE_CHARACTERS
        x_ticks = "".join(
            self._x_tick(tick, is_hidden_if_narrow=index % phone_stride > 0) for index, tick in enumerate(self._x.ticks)
        )
        longest_y_label = max([_FEWEST_MARGIN_CHARACTERS, *(len(tick.text) for tick in self._y.ticks)])
        margin = _MARGIN_PIXELS + _PIXELS_PER_CHARACTER * longest_y_label
        return (
            f'<figure><div class="plot" style="padding-left:{margin}px">'
            f'<svg height="{height}" role="img" aria-label="{escape(label)}">'
            f"{stretching_part}{y_labels}{x_ticks}{''.join(self._dots)}</svg></div>"
            f"<figcaption>{caption}</figcaption></figure>"
        )

    def _y_label(self, tick: Tick) -> str:
        from_top = 1 - self._y.position(tick.value)
        return f'<text x="-6" y="{from_top:.1%}" dy="4" text-anchor="end">{escape(tick.text)}</text>'

    def _x_tick(self, tick: Tick, is_hidden_if_narrow: bool) -> str:
        """A tick mark with its label. The label is centred, unless it would then run off the page."""
        position = self._x.position(tick.value)
        half_width = len(tick.text) / 100  # of the label, as a share of a chart that is 50 characters wide
        if position > _RIGHT_LIMIT - half_width:
            anchor = "end"
        elif position < half_width - _LEFT_OVERHANG:
            anchor = "start"
        else:
            anchor = "middle"
        style = " class=spare" if is_hidden_if_narrow else ""
        return (
            f'<line class="axis" x1="{position:.2%}" x2="{position:.2%}" y1="100%" y2="103%"/>'
            f'<text x="{position:.2%}" y="100%" dy="18" text-anchor="{anchor}"{style}>{escape(tick.text)}</text>'
        )

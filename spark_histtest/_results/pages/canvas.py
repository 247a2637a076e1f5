"""A chart as inline SVG. Its shapes stretch with the page while its text does not, and titles give figures on hover."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape
from typing import NamedTuple

from spark_histtest._results.pages.axes import Axis, Number, Tick

_SIDE = 1000  # of the square in which shapes are drawn
_NARROW = 34  # characters of ticks that fit on a phone


class Step(NamedTuple):
    left: Number
    right: Number
    height: float


class Canvas:
    def __init__(self, x: Axis, y: Axis) -> None:
        self._x, self._y = x, y
        self._shapes: list[str] = []
        self._dots: list[str] = []

    def _across(self, value: Number) -> str:
        return f"{_SIDE * self._x.place(value):.1f}".removesuffix(".0")

    def _up(self, value: Number) -> str:
        return f"{_SIDE * (1 - self._y.place(value)):.0f}"

    def steps(self, style: str, steps: Sequence[Step]) -> None:
        """From the floor and back to it. They are in order, and the height is 0 between them."""
        path, at = [], None
        for step in steps:
            left = self._across(step.left)
            path.append(f"M{left} {_SIDE}" if at is None else "" if left == at else f"V{_SIDE}H{left}")
            path.append(f"V{self._up(step.height)}H{(at := self._across(step.right))}")
        self._shapes.append(f'<path class="{style}" d="{"".join(path)}V{_SIDE}"/>' if steps else "")

    def line(self, style: str, points: Iterable[tuple[Number, Number]]) -> None:
        path = "L".join(f"{self._across(x)} {self._up(y)}" for x, y in points)
        self._shapes.append(f'<path class="{style}" d="M{path}"/>')

    def strip(self, left: Number, right: Number, text: str, style: str = "hover") -> None:
        """Of the whole height, and wide enough to point at."""
        start = min(_SIDE * self._x.place(left), _SIDE - 3)
        width = max(_SIDE * self._x.place(right) - start, 3)
        place = f'x="{start:.0f}" width="{width:.0f}" height="{_SIDE}"'
        self._shapes.append(f'<rect class="{style}" {place}><title>{escape(text)}</title></rect>')

    def dot(self, style: str, x: Number, y: Number, text: str, radius: int = 4) -> None:
        place = f'cx="{self._x.place(x):.1%}" cy="{1 - self._y.place(y):.1%}" r="{radius}"'
        self._dots.append(f'<circle class="{escape(style)}" {place}><title>{escape(text)}</title></circle>')

    def figure(self, label: str, caption: str, height: int = 170) -> str:
        """The caption is HTML already."""
        grid = "".join(f"M0 {self._up(tick.value)}H{_SIDE}" for tick in self._y.ticks)
        scale = "".join(
            f'<text x="-6" y="{1 - self._y.place(tick.value):.1%}" dy="4" text-anchor="end">{escape(tick.text)}</text>'
            for tick in self._y.ticks
        )
        every = 1 + sum(len(tick.text) + 1 for tick in self._x.ticks) // _NARROW
        ticks = "".join(self._tick(tick, at % every > 0) for at, tick in enumerate(self._x.ticks))
        margin = 12 + 7 * max([4, *(len(tick.text) for tick in self._y.ticks)])
        return (
            f'<figure><div class="plot" style="padding-left:{margin}px"><svg height="{height}" role="img"'
            f' aria-label="{escape(label)}"><svg viewBox="0 0 {_SIDE} {_SIDE}" preserveAspectRatio="none">'
            f'<path class="grid" d="{grid}"/>{"".join(self._shapes)}<path class="axis" d="M0 0V{_SIDE}H{_SIDE}"/></svg>'
            f"{scale}{ticks}{''.join(self._dots)}</svg></div><figcaption>{caption}</figcaption></figure>"
        )

    def _tick(self, tick: Tick, is_spare: bool) -> str:
        at = self._x.place(tick.value)
        room = len(tick.text) / 100  # on either side, as a share of a narrow chart
        anchor = "end" if at > 1.04 - room else "start" if at < room - 0.12 else "middle"
        return (
            f'<line class="axis" x1="{at:.2%}" x2="{at:.2%}" y1="100%" y2="103%"/><text x="{at:.2%}" y="100%" dy="18"'
            f' text-anchor="{anchor}"{" class=spare" if is_spare else ""}>{escape(tick.text)}</text>'
        )

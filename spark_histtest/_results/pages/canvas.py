"""A small drawing surface that writes a chart as inline SVG, and axes whose ticks suit a column's type.

A chart makes a `Canvas` from two axes, draws on it in the units of those axes, and calls `figure` for the HTML. The
shapes stretch with the page's width, while the text and the dots keep their size. Tooltips are SVG titles, so the page
needs no script. Each `style` is a class of the page's style sheet.
"""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from html import escape
from typing import NamedTuple

from spark_histtest._columns.units import Units

Number = Fraction | float

# The axes.
_MOST_TICKS = 7
_MOST_LABEL_CHARACTERS = 75  # all the labels of a horizontal axis together, with their gaps
_LABEL_GAP = 2  # characters
_ADDRESS_PARTS = 4  # an axis of addresses or hashes is cut into at most this many parts, since its labels are long

# Times are in seconds.
_MINUTE = 60
_DAY = 86_400
_AVERAGE_MONTH = 2_629_800
_CLOCK_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)
_DAY_STEPS = (_DAY, 2 * _DAY, 7 * _DAY, 14 * _DAY)
_MONTH_STEPS = (1, 2, 3, 6)  # in months
_EPOCH = dt.datetime(1970, 1, 1)
_FIRST_SECOND, _LAST_SECOND = -62_135_596_800, 253_402_300_799  # of the years 1 to 9999, which `datetime` can hold

# A number with few significant digits is shortened: by an exponent if it is huge or tiny, or else by a suffix.
_FEW_DIGITS = 4
_HUGE, _TINY = 10**15, Decimal("1e-4")
_SUFFIXES = {10**12: "T", 10**9: "G", 10**6: "M"}
_LEAST_WITH_COMMAS = 10_000

# The canvas.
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


class Tick(NamedTuple):
    value: Number
    text: str


@dataclass(frozen=True)
class ChartAxis:
    """A range with its ticks, on a linear or a logarithmic scale.

    Times are in seconds. The ends may be Fractions, since floats could not tell apart a narrow range of huge keys.
    """

    low: Number
    high: Number
    ticks: Sequence[Tick]
    # For a log scale: the magnitude below which it is linear, so that it can pass through 0. None for a linear scale.
    knee: float | None = None

    def position(self, value: Number) -> float:
        """Where the value lies, from 0 at the low end to 1 at the high end. A value beyond an end is put at it."""
        low, high = self._scaled(self.low), self._scaled(self.high)
        if high > low:
            position = float((self._scaled(value) - low) / (high - low))
            return min(max(position, 0.0), 1.0)
        return 0.5

    def _scaled(self, value: Number) -> Number:
        return value if self.knee is None else math.asinh(value / self.knee)


def round_step(span: Number, most: int) -> Fraction:
    """The smallest step of 1, 2 or 5 times a power of ten that cuts the span into up to `most` parts."""
    least_step = Fraction(span or 1) / most
    exponent = len(str(least_step.numerator)) - len(str(least_step.denominator)) - 1  # log10, up to 2 too low
    power = Fraction(10) ** exponent
    return next(power * factor for factor in (1, 2, 5, 10, 20, 50, 100) if power * factor >= least_step)


def clock_step(span: Number, most: int) -> Fraction:
    """The smallest round time, such as 15 minutes or 7 days, that cuts a span of seconds into up to `most` parts."""
    if span < most:  # the step is a part of a second
        return round_step(span, most)
    for step in (*_CLOCK_STEPS, *_DAY_STEPS):
        if span <= step * most:
            return Fraction(step)
    return round_step(Fraction(span) / _DAY, most) * _DAY


def _multiples(low: Number, high: Number, step: Fraction) -> list[Fraction]:
    """The multiples of the step from `low` to `high`, both inclusive."""
    first = math.ceil(Fraction(low) / step)
    last = math.floor(Fraction(high) / step)
    return [step * factor for factor in range(first, last + 1)]


def _number_text(value: Number) -> str:
    """The label of a round number, such as 0.25, 20,000, 5M or 1e18."""
    number = Decimal(Fraction(value).numerator) / Fraction(value).denominator
    trimmed = number.normalize()
    magnitude = abs(number)
    if len(trimmed.as_tuple().digits) <= _FEW_DIGITS:
        if magnitude >= _HUGE or 0 < magnitude < _TINY:
            return f"{trimmed:e}".replace("+", "")
        for size, suffix in _SUFFIXES.items():
            if magnitude >= size:
                return f"{(number / size).normalize():f}{suffix}"
    return f"{trimmed:,f}" if magnitude >= _LEAST_WITH_COMMAS else f"{trimmed:f}"


def _number_ticks(values: Iterable[Fraction], suffix: str) -> list[Tick]:
    """A tick at each of these round numbers. The suffix % labels shares as percentages."""
    factor = 100 if suffix == "%" else 1
    return [Tick(value, _number_text(factor * value) + suffix) for value in values]


def linear(low: Number, high: Number, most: int = _MOST_TICKS, least_step: Number = 0, suffix: str = "") -> ChartAxis:
    """A linear axis that round ticks cut into up to `most` parts."""
    step = max(round_step(high - low, most), Fraction(least_step))
    return ChartAxis(low, high, _thinned_to_fit(_number_ticks(_multiples(low, high, step), suffix)))


def logarithmic(low: Number, high: Number, knee: float, most: int = _MOST_TICKS, suffix: str = "") -> ChartAxis:
    """A symmetric log axis with up to `most` ticks. It is linear between -knee and knee.

    The ticks are at 1, 2 and 5 times each power of ten. If those are too many, they are at each power, or else at every
    second power, and so on.
    """
    greatest_magnitude = max(-float(low), float(high), knee)
    exponents = range(math.floor(math.log10(knee)), math.ceil(math.log10(greatest_magnitude)) + 1)

    def tick_values(factors: Sequence[int], stride: int) -> list[Fraction]:
        powers = [Fraction(10) ** exponent for exponent in exponents if exponent % stride == 0]
        magnitudes = [power * factor for power in powers for factor in factors]
        positive = [magnitude for magnitude in magnitudes if magnitude >= knee]
        negative = [-magnitude for magnitude in reversed(positive)]
        return [value for value in (*negative, Fraction(0), *positive) if low <= value <= high]

    candidates = [tick_values((1, 2, 5), stride=1)]
    candidates += [tick_values((1,), stride) for stride in range(1, len(exponents) + 2)]
    values = next(candidate for candidate in candidates if len(candidate) <= most)
    return ChartAxis(low, high, _number_ticks(values, suffix), knee)


def in_units(low: Number, high: Number, units: Units, knee: float | None = None, most: int = _MOST_TICKS) -> ChartAxis:
    """An axis for a column's values, with ticks that suit its type. A `knee` gives plain numbers a log scale."""
    if units.kind in ("ipv4", "hex", "boolean"):
        ticks = _binary_ticks(low, high, units)
    elif units.kind in ("duration", "time"):
        ticks = _clock_ticks(low, high, most)
    elif units.is_time:
        ticks = _calendar_ticks(low, high, most, least_step=_DAY if units.kind == "date" else 0)
    elif knee:
        return logarithmic(low, high, knee, most)
    else:
        return linear(low, high, most, least_step=1 if units.kind == "integer" else 0)
    return ChartAxis(low, high, _thinned_to_fit(ticks))


def _binary_ticks(low: Number, high: Number, units: Units) -> list[Tick]:
    """Ticks at the multiples of a power of two, for addresses, hashes and truth values."""
    step = Fraction(2) ** math.ceil(math.log2(max((high - low) / _ADDRESS_PARTS, 1)))
    bits = {"hex": 4 * units.scale, "ipv4": 32}.get(units.kind, 1)  # a hex digit has 4 bits, and a truth value 1
    greatest_key = 2**bits - 1
    return [Tick(key, units.text(int(key))) for key in _multiples(low, min(high, greatest_key), step)]


def _clock_ticks(low: Number, high: Number, most: int) -> list[Tick]:
    """Ticks for durations and times of day. They leave out the seconds if the step is whole minutes."""
    step = clock_step(high - low, most)
    nanoseconds = Units("duration", 9)
    ticks = []
    for seconds in _multiples(low, high, step):
        text = nanoseconds.text(int(seconds * 10**9))
        ticks.append(Tick(seconds, text if step % _MINUTE else text.removesuffix(":00")))
    return ticks


def _calendar_ticks(low: Number, high: Number, most: int, least_step: int) -> list[Tick]:
    """Ticks for dates and timestamps. The first label has the year or the date that the others leave out."""
    low, high = (min(max(end, _FIRST_SECOND), _LAST_SECOND) for end in (low, high))
    if high - low > most * _DAY_STEPS[-1]:
        return _month_ticks(low, high, most)
    step = max(clock_step(high - low, most), Fraction(least_step))
    values = _multiples(low, high, step)
    return [Tick(seconds, _calendar_label(seconds, step, is_first=seconds == values[0])) for seconds in values]


def _calendar_label(seconds: Fraction, step: Fraction, is_first: bool) -> str:
    moment = _moment(seconds)
    month_and_day = f"{moment.date():%b} {moment.day}"
    if step >= _DAY:
        return moment.date().isoformat() if is_first else month_and_day
    clock = moment.time().isoformat("auto" if step % _MINUTE else "minutes")
    if is_first:
        return f"{month_and_day} {clock}"
    is_midnight = seconds % _DAY == 0
    return month_and_day if is_midnight else clock


def _moment(seconds: Number) -> dt.datetime:
    return _EPOCH + dt.timedelta(microseconds=int(seconds * 10**6))


def _month_ticks(low: Number, high: Number, most: int) -> list[Tick]:
    """Ticks at the starts of months or, for a longer span, of years."""
    span_in_months = (high - low) / _AVERAGE_MONTH
    step_in_years = max(int(round_step(span_in_months / 12, most)), 1)
    step = next((months for months in _MONTH_STEPS if span_in_months <= months * most), 12 * step_in_years)
    label_length = len("YYYY-MM") if step < 12 else len("YYYY")
    first = _months_since_year_0(low)
    first_multiple = first + -first % step
    ticks = []
    for months in range(first_multiple, _months_since_year_0(high) + 1, step):
        start = dt.datetime(months // 12, months % 12 + 1, 1)
        ticks.append(Tick((start - _EPOCH).days * _DAY, start.isoformat()[:label_length]))
    return [tick for tick in ticks if tick.value >= low]


def _months_since_year_0(seconds: Number) -> int:
    moment = _moment(seconds)
    return 12 * moment.year + moment.month - 1


def _thinned_to_fit(ticks: list[Tick]) -> list[Tick]:
    """Every tick, or every second or third one if the labels are too long to stand side by side."""
    stride = 1 + sum(len(tick.text) + _LABEL_GAP for tick in ticks) // _MOST_LABEL_CHARACTERS
    return ticks[::stride]


class ChartStep(NamedTuple):
    """One step of a step function, or one bar."""

    left: Number
    right: Number
    height: float


class Canvas:
    """A chart under construction. Later shapes cover earlier ones, and dots cover all shapes."""

    def __init__(self, x: ChartAxis, y: ChartAxis) -> None:
        self._x = x
        self._y = y
        self._shapes: list[str] = []
        self._dots: list[str] = []

    def _svg_x(self, value: Number) -> str:
        return f"{_SIDE * self._x.position(value):.1f}".removesuffix(".0")

    def _svg_y(self, value: Number) -> str:
        return f"{_SIDE * (1 - self._y.position(value)):.0f}"

    def steps(self, style: str, steps: Sequence[ChartStep]) -> None:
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

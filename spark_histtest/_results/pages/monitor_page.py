"""The HTML report of `monitor`.

It has a headline, one table of all the columns, and then a section for each column. A section draws each metric over
time with its usual band, like a control chart, and has the unusual metrics first.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from html import escape
from typing import NamedTuple

from spark_histtest._columns.units import Units
from spark_histtest._results.model import ACCEPT, MetricChart, Record
from spark_histtest._results.pages.canvas import Canvas, ChartAxis, in_units, linear, logarithmic
from spark_histtest._results.pages.html import (
    MOST_SECTIONS,
    aside,
    badge,
    bullets,
    link,
    section_opening,
    table,
    text_html,
)
from spark_histtest._results.text.common import shared_notes, unshared_notes, verdict_counts
from spark_histtest._results.text.whole_tables import monitor_headline
from spark_histtest._results.wording import counted, figure_text

_WIDEST_LINEAR_RATIO = 50  # sizes whose greatest is more times their least get a log scale
_HEADROOM = 1.08  # the top of a y axis, as a multiple of the greatest value on it
_TALLEST_BAND = 3  # times the greatest value: a band is cut off there, so that it cannot flatten the values
_UNUSUAL_HEIGHT, _USUAL_HEIGHT = 150, 90  # of a chart, in pixels
_TODAY_RADIUS, _EARLIER_RADIUS = 6, 3  # of a dot, in pixels


class _Point(NamedTuple):
    """A metric in one period, with the ends of its usual band."""

    time: Fraction  # in seconds
    period: str
    value: float
    low: float
    high: float


def monitor_content(results: Sequence[Record]) -> str:
    """The body of the report. `results` must be sorted with the worst first."""
    shared = shared_notes(results)
    opening = f'<h1>{escape(monitor_headline(results))}</h1><p class="lead">{escape(verdict_counts(results))}.</p>'
    has_several_periods = len({result.period for result in results}) > 1
    suffixes = [f", {result.period}" if has_several_periods else "" for result in results]  # of the titles
    rows = [_table_row(result, number, suffixes[number]) for number, result in enumerate(results)]
    verdicts = table(["column", "verdict", "what is unusual"], rows, "columns")
    notes = [
        "Each chart has a figure in each period, and today's is the large dot. The shaded band is what would be usual."
    ]
    if len(results) > MOST_SECTIONS:
        notes.append(f"The first {MOST_SECTIONS} results are drawn.")
    sections = [
        _section(result, number, shared, suffixes[number]) for number, result in enumerate(results[:MOST_SECTIONS])
    ]
    return "".join([opening, verdicts, aside([*notes, *shared]), *sections])


def _table_row(result: Record, number: int, suffix: str) -> list[str]:
    has_nothing_to_report = result.verdict == ACCEPT and not result.evidence
    return [link(result, number, suffix), badge(result), "" if has_nothing_to_report else text_html(result.reason)]


def _is_unusual(metric: MetricChart) -> bool:
    return metric.score > 1


def _section(result: Record, number: int, shared: Sequence[str], suffix: str) -> str:
    """One column in full. Its usual metrics get small charts, which are folded away if any metric is unusual."""
    metrics = result.figures or ()
    periods = result.periods or ()
    unusual_charts = [_metric_chart(metric, periods) for metric in metrics if _is_unusual(metric)]
    usual_charts = [_metric_chart(metric, periods) for metric in metrics if not _is_unusual(metric)]
    tiles = f'<div class="tiles">{"".join(usual_charts)}</div>'
    if unusual_charts and usual_charts:
        tiles = f"<details><summary>{counted(len(usual_charts), 'figure')} as usual</summary>{tiles}</details>"

    parts = [section_opening(result, number, suffix)]
    if findings := [finding.text for finding in result.evidence if finding.text not in result.reason]:
        parts.append(bullets(findings))
    parts += [*unusual_charts, tiles, aside(unshared_notes(result, shared))]
    return f"<section>{''.join(parts)}</section>"


def _metric_chart(metric: MetricChart, periods: Sequence[str]) -> str:
    """One metric over time, as a line with a dot for each period, over its usual band. The last period is today."""
    units = Units("timestamp")
    times = [units.key(period) for period in periods]
    points = [
        _Point(time, period, value, low, high)
        for time, period, value, low, high in zip(times, periods, metric.values, metric.low, metric.high, strict=True)
        if value is not None and low is not None and high is not None
    ]
    x = in_units(times[0], times[-1], units, most=5)
    y = _metric_axis(metric.unit, [point.value for point in points], max(point.high for point in points))
    canvas = Canvas(x, y)
    upper_edge = [(point.time, point.high) for point in points]
    lower_edge = [(point.time, point.low) for point in reversed(points)]
    canvas.line("band", upper_edge + lower_edge)
    canvas.line("trace", [(point.time, point.value) for point in points])
    for point in points:
        if point.time == times[-1]:
            style = "reject" if _is_unusual(metric) else "accept"
            radius = _TODAY_RADIUS
        else:
            style = "bar" if point.low <= point.value <= point.high else "reject"
            radius = _EARLIER_RADIUS
        canvas.dot(style, point.time, point.value, _tooltip(point, metric.unit), radius)
    height = _UNUSUAL_HEIGHT if _is_unusual(metric) else _USUAL_HEIGHT
    return canvas.figure(metric.name, escape(metric.name), height)


def _tooltip(point: _Point, unit: str) -> str:
    value, low, high = (figure_text(number, unit) for number in (point.value, point.low, point.high))
    return f"{point.period}: {value}; usual is {low} to {high}"


def _metric_axis(unit: str, values: Sequence[float], band_top: float) -> ChartAxis:
    """The y axis for a metric: logarithmic for sizes that vary widely, centred on 0 for hours, and otherwise from 0."""
    least, greatest = min(values), max(values)
    if unit == "size" and greatest > _WIDEST_LINEAR_RATIO * least > 0:
        return logarithmic(least / 2, 2 * greatest, knee=least / 10, most=5)
    if unit == "hours":
        extent = _HEADROOM * max(*map(abs, values), abs(band_top))
        return linear(-extent, extent, most=4)
    visible_band_top = min(band_top, _TALLEST_BAND * greatest) or band_top  # the whole band, if every value is 0
    top = _HEADROOM * max(greatest, visible_band_top) or 1
    if unit == "share":
        return linear(0, min(top, 1), most=4, suffix="%")
    return linear(0, top, most=4)

"""The report of `monitor`: each watched figure over time, with its usual band. The unusual ones come first."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from spark_histtest._columns.units import Units
from spark_histtest._results.model import ACCEPT, Figure, Record
from spark_histtest._results.pages import axes
from spark_histtest._results.pages.canvas import Canvas
from spark_histtest._results.pages.html import DETAILED, badge, bullets, link, table, wrapping
from spark_histtest._results.text.summary import shared_notes, tally, title
from spark_histtest._results.text.whole_tables import monitor_headline
from spark_histtest._results.wording import counted, figure_text

_WIDE = 50  # sizes that span so many times their least get a log scale


def monitor_content(results: Sequence[Record]) -> str:
    """`results` are in order of urgency."""
    shared = shared_notes(results)
    rows = (
        [link(each, number), badge(each), "" if each.verdict == ACCEPT and not each.evidence else wrapping(each.reason)]
        for number, each in enumerate(results)
    )
    aside = [
        "Each chart has a figure in each period, and today's is the large dot. The shaded band is what would be usual.",
        *([f"The first {DETAILED} results are drawn."] if len(results) > DETAILED else []),
        *shared,
    ]
    sections = (_section(each, number, shared) for number, each in enumerate(results[:DETAILED]))
    return (
        f'<h1>{escape(monitor_headline(results))}</h1><p class="lead">{escape(tally(results))}.</p>'
        f"{table(['column', 'verdict', 'what is unusual'], rows, 'columns')}"
        f'<p class="aside">{escape(" ".join(aside))}</p>{"".join(sections)}'
    )


def _section(result: Record, number: int, shared: Sequence[str]) -> str:
    charts = [(each.score > 1, _chart(each, result.periods or ())) for each in result.figures or ()]
    unusual, usual = ([chart for is_unusual, chart in charts if is_unusual == wanted] for wanted in (True, False))
    parts = [f'<h2 id="result-{number}">{wrapping(title(result))} {badge(result)}</h2><p>{wrapping(result.reason)}</p>']
    if more := [item.text for item in result.evidence if item.text not in result.reason]:
        parts.append(bullets(more))
    rest = f'<div class="tiles">{"".join(usual)}</div>'
    if unusual and usual:
        rest = f"<details><summary>{counted(len(usual), 'figure')} as usual</summary>{rest}</details>"
    notes = " ".join(note for note in result.notes if note not in shared)
    return f'<section>{"".join(parts)}{"".join(unusual)}{rest}<p class="aside">{escape(notes)}</p></section>'


def _chart(figure: Figure, periods: Sequence[str]) -> str:
    times = [Units("timestamp").key(period) for period in periods]
    known = [
        (time, period, value, low, high)
        for time, period, value, low, high in zip(times, periods, figure.values, figure.low, figure.high, strict=True)
        if value is not None and low is not None and high is not None
    ]
    values = [value for _, _, value, _, _ in known]
    canvas = Canvas(
        axes.in_units(times[0], times[-1], Units("timestamp"), most=5),
        _heights(figure.unit, values, max(high for *_, high in known)),
    )
    edge = [(time, high) for time, _, _, _, high in known] + [(time, low) for time, _, _, low, _ in reversed(known)]
    canvas.line("band", edge)
    canvas.line("trace", ((time, value) for time, _, value, _, _ in known))
    for time, period, value, low, high in known:
        shown = [figure_text(each, figure.unit) for each in (value, low, high)]
        style = "reject" if not low <= value <= high else "bar"
        if time == times[-1]:
            style = "reject" if figure.score > 1 else "accept"
        canvas.dot(
            style,
            time,
            value,
            f"{period}: {shown[0]}; usual is {shown[1]} to {shown[2]}",
            6 if time == times[-1] else 3,
        )
    return canvas.figure(figure.name, escape(figure.name), 150 if figure.score > 1 else 90)


def _heights(unit: str, values: Sequence[float], band: float) -> axes.Axis:
    if unit == "size" and max(values) > _WIDE * min(values) > 0:
        return axes.logarithmic(min(values) / 2, 2 * max(values), min(values) / 10, 5)
    if unit == "hours":
        reach = 1.08 * max(*map(abs, values), abs(band))
        return axes.linear(-reach, reach, 4)
    top = 1.08 * max(*values, min(band, 3 * max(values)) or band) or 1
    return axes.linear(0, min(top, 1), 4, suffix="%") if unit == "share" else axes.linear(0, top, 4)

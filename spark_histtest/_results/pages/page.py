"""The report: one HTML page with no scripts and no outside resources. All text from the data is escaped."""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from spark_histtest._choices import Method, Target, Task
from spark_histtest._results.model import History, Record
from spark_histtest._results.pages.charts import bits_chart, fit_chart, search_chart, zoom_chart
from spark_histtest._results.pages.drift_page import drift_content
from spark_histtest._results.pages.html import DETAILED, badge, bullets, document, link, table, wrapping
from spark_histtest._results.pages.monitor_page import monitor_content
from spark_histtest._results.text.summary import bracket, by_urgency, facts, tally, title


def _meaning(result: Record) -> str:
    if result.verdict == "inconclusive":
        return "Nothing is claimed either way."
    about = "the table's own frequencies" if result.target == Target.TABLE else "the process that produced the rows"
    risk = (
        "Every row was counted"
        if result.method == Method.EXACT
        else f"It is wrong with probability at most {result.delta:.3g}"
    )
    return f"This verdict is about {about}. {risk}. A distance is the share of the mass that would have to move."


def _section(result: Record, number: int, heading: str) -> str:
    parts = [
        f'<{heading} id="result-{number}">{badge(result)} {wrapping(title(result))}</{heading}>',
        f'<p>{wrapping(result.reason)}<br><span class="aside">{_meaning(result)}</span></p>',
    ]
    if result.histogram:
        parts.append(fit_chart(result))
    if result.evidence:
        parts += ["<h3>Evidence</h3>", bullets(item.text for item in result.evidence)]
    if result.zoom:
        parts.append(zoom_chart(result, result.zoom))
    if result.bits:
        parts += ["<h3>Bits</h3>", bits_chart(result.bits)]
    if result.tried:
        parts += ["<h3>Distance against k</h3>", search_chart(result)]
    rows = "".join(f"<tr><th>{name}</th><td>{wrapping(text)}</td></tr>" for name, text in facts(result).items())
    parts.append(f"<h3>The run</h3><table>{rows}</table>")
    if result.notes:
        parts.append(bullets(result.notes))
    if result.histogram:
        pieces = ([wrapping(piece.low), wrapping(piece.high), f"{piece.mass:.6g}"] for piece in result.histogram)
        parts.append(
            f"<details><summary>The histogram's pieces</summary>{table(['low', 'high', 'mass'], pieces)}</details>"
        )
    return f"<section>{''.join(parts)}</section>"


def _verdict_table(results: Sequence[Record]) -> str:
    rows = (
        [
            link(result, number),
            badge(result),
            escape(str(result.k)),
            bracket(result),
            f"{result.rows.total:,}",
        ]
        for number, result in enumerate(results)
    )
    rest = f'<p class="aside">The first {DETAILED} are shown in full below.</p>' if len(results) > DETAILED else ""
    return f"<h1>{escape(tally(results))}</h1>{table(['column', 'verdict', 'k', 'distance', 'rows'], rows)}{rest}"


def page(results: Sequence[Record], fragment: bool = False, history: History | None = None) -> str:
    results = by_urgency(results)
    many = len(results) > 1
    name = f"{len(results):,} results" if many else f"{results[0].verdict}: {title(results[0])}"
    if results[0].task == Task.MONITOR:
        return document(name, monitor_content(results), fragment)
    if results[0].task == Task.DRIFT:
        return document(name, drift_content(results, history or {}), fragment)
    sections = (_section(result, number, "h2" if many else "h1") for number, result in enumerate(results[:DETAILED]))
    return document(name, (_verdict_table(results) if many else "") + "".join(sections), fragment)

"""The HTML report of a run: one self-contained page, with no scripts and no outside resources.

The task decides what the page holds. For `test`, `select` and `compare`, that is a section for each result. All text
from the data is escaped.
"""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from spark_histtest._arguments import Method, Target, Task
from spark_histtest._results.model import INCONCLUSIVE, Evidence, History, Record
from spark_histtest._results.pages.charts import bits_chart, fit_chart, search_chart, zoom_chart
from spark_histtest._results.pages.drift_page import drift_content
from spark_histtest._results.pages.html import MOST_SECTIONS, aside, badge, bullets, document, link, table, text_html
from spark_histtest._results.pages.monitor_page import monitor_content
from spark_histtest._results.text.common import by_urgency, distance_bracket, title, verdict_counts
from spark_histtest._results.text.summary import facts, pieces_text


def page(results: Sequence[Record], fragment: bool = False, history: History | None = None) -> str:
    """The report on the results of one run, with the worst first.

    With `fragment`, it is only the part that a notebook embeds. `history` has the past runs that `drift` draws.
    """
    results = by_urgency(results)
    worst = results[0]
    if worst.task == Task.MONITOR:
        content = monitor_content(results)
    elif worst.task == Task.DRIFT:
        content = drift_content(results, history or {})
    else:
        content = _histogram_content(results)
    name = f"{len(results):,} results" if len(results) > 1 else f"{worst.verdict}: {title(worst)}"
    return document(name, content, fragment)


def _histogram_content(results: Sequence[Record]) -> str:
    """A section for each result and, if there are several, a table of them all at the top."""
    if len(results) == 1:
        return _section(results[0], 0, heading="h1")
    sections = [_section(result, number, heading="h2") for number, result in enumerate(results[:MOST_SECTIONS])]
    return "".join([_verdict_table(results), *sections])


def _verdict_table(results: Sequence[Record]) -> str:
    rows = [
        [
            link(result, number),
            badge(result),
            text_html(pieces_text(result)),
            distance_bracket(result),
            f"{result.rows.total:,}",
        ]
        for number, result in enumerate(results)
    ]
    parts = [f"<h1>{escape(verdict_counts(results))}</h1>", table(["column", "verdict", "k", "distance", "rows"], rows)]
    if len(results) > MOST_SECTIONS:
        parts.append(aside([f"The first {MOST_SECTIONS} are shown in full below."]))
    return "".join(parts)


def _section(result: Record, number: int, heading: str) -> str:
    """One result in full: its verdict, its charts, its evidence, the numbers of the run, and its pieces."""
    parts = [
        f'<{heading} id="result-{number}">{badge(result)} {text_html(title(result))}</{heading}>',
        f'<p>{text_html(result.reason)}<br><span class="aside">{_meaning_of_verdict(result)}</span></p>',
    ]
    if result.histogram:
        parts.append(fit_chart(result))
    if result.evidence:
        parts += ["<h3>Evidence</h3>", _evidence_list(result.evidence)]
    if result.zoom:
        parts.append(zoom_chart(result, result.zoom))
    if result.bits:
        parts += ["<h3>Bits</h3>", bits_chart(result.bits)]
    if result.tried:
        parts += ["<h3>Distance against k</h3>", search_chart(result)]
    rows = "".join(f"<tr><th>{name}</th><td>{text_html(text)}</td></tr>" for name, text in facts(result).items())
    parts.append(f"<h3>The run</h3><table>{rows}</table>")
    if result.notes:
        parts.append(bullets(result.notes))
    if result.histogram:
        pieces = [[text_html(piece.low), text_html(piece.high), f"{piece.mass:.6g}"] for piece in result.histogram]
        pieces_table = table(["low", "high", "mass"], pieces)
        parts.append(f"<details><summary>The histogram's pieces</summary>{pieces_table}</details>")
    return f"<section>{''.join(parts)}</section>"


def _evidence_list(evidence: Sequence[Evidence]) -> str:
    """A list of the findings, each with the condition that selects its rows, which unfolds."""
    items = []
    for finding in evidence:
        where = (
            f"<details><summary>where</summary><code>{escape(finding.where)}</code></details>" if finding.where else ""
        )
        items.append(f"<li>{text_html(finding.text)}{where}</li>")
    return f"<ul>{''.join(items)}</ul>"


def _meaning_of_verdict(result: Record) -> str:
    """The small print below a verdict: which distribution it is about, and how likely it is to be wrong."""
    if result.verdict == INCONCLUSIVE:
        return "Nothing is claimed either way."
    about = "the table's own frequencies" if result.target == Target.TABLE else "the process that produced the rows"
    if result.method == Method.EXACT:
        risk = "Every row was counted"
    else:
        risk = f"It is wrong with probability at most {result.delta:.3g}"
    return f"This verdict is about {about}. {risk}. A distance is the share of the mass that would have to move."

"""The report: one HTML page with no scripts and no outside resources. All text from the data is escaped."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

from spark_histtest._report.charts import bits_chart, fit_chart, search_chart, zoom_chart
from spark_histtest._report.summary import bracket, facts, tally, title
from spark_histtest._results.model import Record

_DETAILED = 60  # results that get charts; the table lists them all
_URGENCY = {"reject": 0, "inconclusive": 1, "accept": 2}
_STYLE = """
.histtest{font:15px/1.5 system-ui,sans-serif;color:#1c2430;background:#fff;max-width:800px;margin:0 auto}
.histtest{padding:16px 20px;overflow-wrap:anywhere}
.histtest h1,.histtest h2{font-size:22px;margin:24px 0 6px}.histtest h3{font-size:16px;margin:20px 0 4px}
.histtest .badge{color:#fff;border-radius:4px;padding:1px 8px;font-size:.85em;white-space:nowrap}
.histtest .accept{background:#17703c;fill:#17703c}.histtest .reject{background:#b3261e;fill:#b3261e}
.histtest .inconclusive{background:#7d5c00;fill:#7d5c00}
.histtest table{border-collapse:collapse;width:100%}.histtest th{white-space:nowrap}
.histtest td,.histtest th{text-align:left;vertical-align:top;padding:3px 12px 3px 0;border-bottom:1px solid #e3e7ec}
.histtest figure{margin:6px 0}.histtest figcaption,.histtest .aside{color:#55606e;font-size:13px}
.histtest svg{width:100%;height:auto}.histtest svg text{font-size:12px;fill:#55606e}
.histtest .axis{fill:none;stroke:#8a94a0}.histtest .data{fill:#c3d7ee}.histtest .bar{fill:#3f74b3}
.histtest .fit{fill:none;stroke:#c8530a;stroke-width:2}.histtest .range{stroke:#8a94a0;stroke-width:2}
.histtest .limit{stroke:#1c2430;stroke-dasharray:5 4}.histtest summary{cursor:pointer;margin-top:12px}
"""


def _badge(result: Record) -> str:
    return f'<span class="badge {escape(result.verdict)}">{escape(result.verdict)}</span>'


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """The cells are HTML already."""
    head = f"<tr>{''.join(f'<th>{name}</th>' for name in header)}</tr>"
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    return f"<table>{head}{body}</table>"


def _list(items: Iterable[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>"


def _meaning(result: Record) -> str:
    if result.verdict == "inconclusive":
        return "Nothing is claimed either way."
    about = "the table's own frequencies" if result.target == "table" else "the process that produced the rows"
    risk = (
        "Every row was counted"
        if result.method == "exact"
        else f"It is wrong with probability at most {result.delta:.3g}"
    )
    return f"This verdict is about {about}. {risk}. A distance is the share of the mass that would have to move."


def _section(result: Record, number: int, heading: str) -> str:
    parts = [
        f'<{heading} id="result-{number}">{_badge(result)} {escape(title(result))}</{heading}>',
        f'<p>{escape(result.reason)}<br><span class="aside">{_meaning(result)}</span></p>',
    ]
    if result.histogram:
        parts.append(fit_chart(result))
    if result.evidence:
        parts += ["<h3>Evidence</h3>", _list(item.text for item in result.evidence)]
    if result.zoom:
        parts.append(zoom_chart(result.zoom))
    if result.bits:
        parts += ["<h3>Bits</h3>", bits_chart(result.bits)]
    if result.tried:
        parts += ["<h3>Distance against k</h3>", search_chart(result)]
    rows = "".join(f"<tr><th>{name}</th><td>{escape(text)}</td></tr>" for name, text in facts(result).items())
    parts.append(f"<h3>The run</h3><table>{rows}</table>")
    if result.notes:
        parts.append(_list(result.notes))
    if result.histogram:
        pieces = ([escape(piece.low), escape(piece.high), f"{piece.mass:.6g}"] for piece in result.histogram)
        parts.append(
            f"<details><summary>The histogram's pieces</summary>{_table(['low', 'high', 'mass'], pieces)}</details>"
        )
    return f"<section>{''.join(parts)}</section>"


def _overview(results: Sequence[Record]) -> str:
    rows = (
        [
            f'<a href="#result-{number}">{escape(title(result))}</a>' if number < _DETAILED else escape(title(result)),
            _badge(result),
            escape(str(result.k)),
            bracket(result),
            f"{result.rows.total:,}",
        ]
        for number, result in enumerate(results)
    )
    rest = f'<p class="aside">The first {_DETAILED} are shown in full below.</p>' if len(results) > _DETAILED else ""
    return f"<h1>{escape(tally(results))}</h1>{_table(['column', 'verdict', 'k', 'distance', 'rows'], rows)}{rest}"


def page(results: Sequence[Record], fragment: bool = False) -> str:
    """With `fragment`, just the part that a notebook embeds. Its styles touch nothing outside it."""
    results = sorted(results, key=lambda result: _URGENCY.get(result.verdict, 0))
    many = len(results) > 1
    sections = "".join(
        _section(result, number, "h2" if many else "h1") for number, result in enumerate(results[:_DETAILED])
    )
    body = f'<div class="histtest"><style>{_STYLE}</style>{_overview(results) if many else ""}{sections}</div>'
    if fragment:
        return body
    name = escape(f"{len(results):,} results" if many else f"{results[0].verdict}: {title(results[0])}")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><meta name="viewport"'
        ' content="width=device-width,initial-scale=1"><title>histtest:'
        f" {name}</title></head><body>{body}</body></html>\n"
    )

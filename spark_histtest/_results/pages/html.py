"""The style sheet and the pieces of markup that all HTML reports share.

All text that comes from the data is escaped, unless a function's docstring asks for HTML.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from html import escape

from spark_histtest._results.model import Record
from spark_histtest._results.text.common import title

MOST_SECTIONS = 60  # this many results get a section with charts; the table at the top lists them all
_LONGEST_UNBROKEN_NAME = 28  # characters
# A long name may break after an underscore, a dot or a slash, or else after 24 characters.
_NAME_PART = re.compile(r"[^_./]{0,24}[_./]|[^_./]{1,24}")
# A date with an optional time (group 1), a word, or a character that must be escaped.
_DATE_OR_WORD = re.compile(r"(\d{4}-\d\d-\d\d(?:[T ]\d\d:[\d:]*\d(?:\.\d+)?Z?)?)|\w[\w./]*|[&<>\"']")
_STYLE = """
.histtest{font:15px/1.5 system-ui,sans-serif;color:#1c2430;background:#fff;max-width:800px;margin:0 auto}
.histtest{padding:16px 20px;overflow-wrap:break-word}.histtest time{white-space:nowrap}
.histtest h1,.histtest h2{font-size:22px;margin:24px 0 6px}.histtest h3{font-size:16px;margin:20px 0 4px}
.histtest .badge{color:#fff;border-radius:4px;padding:1px 8px;font-size:.85em;white-space:nowrap}
.histtest .accept{background:#17703c;fill:#17703c}.histtest .reject{background:#b3261e;fill:#b3261e}
.histtest .inconclusive{background:#7d5c00;fill:#7d5c00}
.histtest table{border-collapse:collapse;width:100%}.histtest th{white-space:nowrap}
.histtest td,.histtest th{text-align:left;vertical-align:top;padding:3px 12px 3px 0;border-bottom:1px solid #e3e7ec}
.histtest figure{margin:6px 0}.histtest figcaption,.histtest .aside{color:#55606e;font-size:13px}
.histtest .plot{padding:8px 14px 24px}.histtest svg{display:block;width:100%;overflow:visible}
.histtest svg text{font-size:12px;fill:#55606e}.histtest path{vector-effect:non-scaling-stroke}
.histtest .axis{fill:none;stroke:#8a94a0}.histtest .grid{stroke:#e9edf2}.histtest .data{fill:#c3d7ee}
.histtest .bar{fill:#3f74b3}.histtest .band{fill:#dcefe2}.histtest .trace{fill:none;stroke:#3f74b3}
.histtest .hover{fill:#1c2430;opacity:0}.histtest .hover:hover{opacity:.12}
.histtest .moved{background:#fbe3ab;fill:#fdf0cf}
.histtest .old{background:#aab4c0;fill:#aab4c0;fill-opacity:.7}
.histtest .new{background:#2563b0;fill:#2563b0;fill-opacity:.12;stroke:#2563b0;stroke-width:2}
.histtest .tiles{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(330px,100%),1fr));gap:6px 24px}
.histtest .tiles .spare{display:none}.histtest .tiles h3{margin:14px 0 0}.histtest .tiles p{margin:0}
.histtest .fit{fill:none;stroke:#c8530a;stroke-width:2}.histtest .range{stroke:#8a94a0;stroke-width:2}
.histtest .limit{stroke:#1c2430;stroke-dasharray:5 4}.histtest summary{cursor:pointer;margin-top:12px}
.histtest a{color:#1f55a0}.histtest .lead{font-size:17px;margin:4px 0 16px}
.histtest .columns td{padding:7px 12px 7px 0}.histtest .columns td:nth-child(1){font-weight:600;min-width:9em}
.histtest .bracket{white-space:nowrap;font-variant-numeric:tabular-nums}
.histtest .track{display:block;position:relative;height:6px;margin-top:3px;background:#e9edf2;min-width:110px}
.histtest .track i{position:absolute;height:6px;min-width:2px}.histtest .track b{position:absolute;top:-2px;bottom:-2px}
.histtest .track b{border-left:1px solid #1c2430}.histtest section{border-top:1px solid #c9d0d8;margin-top:28px}
.histtest .cells{display:grid;grid-template-columns:minmax(0,max-content) minmax(35%,1fr) auto;gap:3px 10px}
.histtest .cells{font-size:13px;align-items:center;font-variant-numeric:tabular-nums}
.histtest .cells span:nth-child(3n){white-space:nowrap;color:#55606e;text-align:right}
.histtest .cells span{overflow-wrap:anywhere}.histtest h3 .aside{font-weight:400}
.histtest .cells i{display:block;height:7px}
.histtest .key{display:inline-block;width:10px;height:10px;margin:0 4px}
@media(max-width:600px){.histtest{padding:8px 10px}.histtest .spare{display:none}
.histtest .columns tr{display:grid;grid-template-columns:minmax(0,1fr) auto;padding:6px 0}
.histtest .columns tr{border-bottom:1px solid #e3e7ec}
.histtest .columns tr:first-child{display:none}.histtest .columns td{border:0;padding:1px 0}
.histtest .columns td:nth-child(n+3){grid-column:1/3}}
"""


def text_html(text: str) -> str:
    """Plain text as escaped HTML, with hints for line breaks: none inside a date, and some inside a long name."""
    return _DATE_OR_WORD.sub(_word_html, text)


def _word_html(match: re.Match[str]) -> str:
    word, date = match[0], match[1]
    if date:
        return f"<time>{date}</time>"
    if len(word) > _LONGEST_UNBROKEN_NAME:
        return "<wbr>".join(map(escape, _NAME_PART.findall(word)))
    return escape(word)


def badge(result: Record) -> str:
    """The verdict as a coloured label."""
    return f'<span class="badge {escape(result.verdict)}">{escape(result.verdict)}</span>'


def link(result: Record, number: int, suffix: str = "") -> str:
    """The result's title, as a link to its section if it has one. `number` is its place in the report, from 0."""
    name = text_html(title(result) + suffix)
    return f'<a href="#result-{number}">{name}</a>' if number < MOST_SECTIONS else name


def section_opening(result: Record, number: int, suffix: str = "") -> str:
    """The heading that `link` points to, with the verdict, and then the reason."""
    name = text_html(title(result) + suffix)
    return f'<h2 id="result-{number}">{name} {badge(result)}</h2><p>{text_html(result.reason)}</p>'


def table(header: Sequence[str], rows: Iterable[Sequence[str]], style: str = "plain") -> str:
    """A table that scrolls sideways if it is too wide. The cells must be HTML already."""
    head = _table_row("th", header)
    body = "".join(_table_row("td", row) for row in rows)
    return f'<div style="overflow-x:auto"><table class="{style}">{head}{body}</table></div>'


def _table_row(tag: str, cells: Sequence[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"


def bullets(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{text_html(item)}</li>" for item in items) + "</ul>"


def aside(sentences: Iterable[str]) -> str:
    """The sentences as one paragraph in small print."""
    return f'<p class="aside">{escape(" ".join(sentences))}</p>'


def log_scale_remark(**is_logarithmic: bool) -> str:
    """The end of a caption, such as " Log scale for values.", from a flag for each axis. Empty if all are linear."""
    names = [name for name, is_log in is_logarithmic.items() if is_log]
    return f" Log scale for {' and '.join(names)}." if names else ""


def document(name: str, content: str, fragment: bool) -> str:
    """A whole page around `content`, which must be HTML already.

    With `fragment`, it is only the part that a notebook embeds. The style sheet touches nothing outside that part.
    """
    body = f'<div class="histtest"><style>{_STYLE}</style>{content}</div>'
    if fragment:
        return body
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8"><meta name="viewport"'
        ' content="width=device-width,initial-scale=1"><title>histtest:'
        f" {escape(name)}</title></head><body>{body}</body></html>\n"
    )

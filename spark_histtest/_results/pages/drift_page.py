"""The HTML report of `drift`.

It has a headline, one table of all the columns, and then for each of the first columns a section that draws today's
values against the baseline's.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from html import escape

from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, CellShares, History, Record, subject_of
from spark_histtest._results.pages.charts import history_chart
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
from spark_histtest._results.pages.plots import OLD_AND_NEW_LEGEND, drift_chart
from spark_histtest._results.text.common import percent_bracket, shared_notes, texts_not_in_reason, unshared_notes
from spark_histtest._results.text.summary import facts
from spark_histtest._results.text.whole_tables import ranges_footnote, row_counts_sentence, what_moved

_RIGHTMOST_BAR_START = 0.98  # so that a bracket at 100% still lies on its scale


def drift_content(results: Sequence[Record], past_runs: History) -> str:
    """The body of the report. `results` must be sorted with the worst first."""
    shared = shared_notes(results)
    rows = [_table_row(result, number) for number, result in enumerate(results)]
    notes = [*ranges_footnote(results), *shared]
    if len(results) > MOST_SECTIONS:
        notes.append(f"The first {MOST_SECTIONS} are shown in full below.")
    sections = [_section(result, number, past_runs, shared) for number, result in enumerate(results[:MOST_SECTIONS])]
    verdicts = table(["column", "verdict", "rows moved", "what moved"], rows, "columns")
    return "".join([_opening(results), verdicts, aside(notes), *sections])


def _opening(results: Sequence[Record]) -> str:
    """The headline, the number of each verdict, and what "rows moved" means."""
    first = results[0]
    counts = Counter(result.verdict for result in results)
    noun = "columns and groups" if first.group else "columns"
    if counts[REJECT]:
        headline = f"{counts[REJECT]:,} of {len(results):,} {noun} moved"
    elif counts[INCONCLUSIVE]:
        headline = f"{counts[INCONCLUSIVE]:,} of {len(results):,} {noun} could not be judged"
    else:
        headline = "No move was found"
    meanings = {
        REJECT: "changed (reject)",
        ACCEPT: f"stayed within {100 * first.epsilon:g}% of the baseline (accept)",
        INCONCLUSIVE: "could not be judged (inconclusive)",
    }
    lead = ", ".join(f"{counts[verdict]:,} {meaning}" for verdict, meaning in meanings.items() if counts[verdict])
    return (
        f'<h1>{headline}</h1><p class="lead">{lead}. {row_counts_sentence(results)}</p>'
        '<p class="aside">Rows moved is the share of today\'s rows that'
        " would need another value to match the baseline. Each range holds with a probability of at least"
        f" {100 - 100 * first.delta:.6g}%.</p>"
    )


def _table_row(result: Record, number: int) -> list[str]:
    rows_moved = f'<span class="bracket">{percent_bracket(result)}</span>{_bracket_bar(result)}'
    return [link(result, number), badge(result), rows_moved, text_html(what_moved(result))]


def _bracket_bar(result: Record) -> str:
    """The bracket as a small bar on a scale from none of the rows to all, with a tick at epsilon."""
    lower, upper = result.distance.lower, result.distance.upper
    geometry = f"left:{min(lower, _RIGHTMOST_BAR_START):.1%};width:{upper - lower:.1%}"
    tick = f'<b style="left:{result.epsilon:.1%}"></b>'
    return f'<span class="track"><i class="{escape(result.verdict)}" style="{geometry}"></i>{tick}</span>'


def _section(result: Record, number: int, past_runs: History, shared: Sequence[str]) -> str:
    """One column in full: its findings, a chart of old against new, a chart of its past runs, and its notes."""
    parts = [section_opening(result, number)]
    if findings := texts_not_in_reason(result.evidence, result.reason):
        parts.append(bullets(findings))
    if result.plot:
        proved_moves = result.evidence if result.distance.lower else ()
        parts.append(drift_chart(result.plot, proved_moves))
    elif result.shares:
        parts.append(_paired_bars(result.shares))
    runs = past_runs.get(subject_of(result), ())
    if len(runs) > 1:
        parts.append(history_chart(runs, result.epsilon))
    notes = unshared_notes(result, shared)
    if result.rows.total:
        notes += [f"{name.capitalize()}: {text}." for name, text in facts(result).items() if name in ("rows", "scores")]
    parts.append(aside(notes))
    return f"<section>{''.join(parts)}</section>"


def _paired_bars(cells: Sequence[CellShares]) -> str:
    """A chart with two horizontal bars for each label or range: its share in the baseline, and today."""
    greatest = max(max(cell.old, cell.new) for cell in cells) or 1
    rows = "".join(
        f"<span>{escape(cell.name)}</span>"
        f'<span><i class="old" style="width:{cell.old / greatest:.1%}"></i>'
        f'<i class="new" style="width:{cell.new / greatest:.1%}"></i></span>'
        f"<span>{cell.old:.1%} → {cell.new:.1%}</span>"
        for cell in cells
    )
    chart = f'<div class="cells" role="img" aria-label="Old against new">{rows}</div>'
    return f"<figure>{chart}<figcaption>Share of the rows:{OLD_AND_NEW_LEGEND}</figcaption></figure>"

"""The HTML report of `profile`.

The page has a tile for each column and group, with a description of its values and a small chart: the fitted histogram
for an ordered column, and otherwise the commonest labels.
"""

from __future__ import annotations

from collections.abc import Sequence
from html import escape

from spark_histtest._results.model import Plot
from spark_histtest._results.pages.html import aside, bullets, document, text_html
from spark_histtest._results.pages.plots import profile_chart
from spark_histtest._results.profile_model import SHOWN_LABELS, ColumnProfile, ProfileRecord
from spark_histtest._results.text.common import title
from spark_histtest._results.text.profiles import describe_values, label_counts, profile_notes
from spark_histtest._results.wording import counted, percent

_LONGEST_LABEL = 32  # characters; a longer one is cut short


def profile_page(profile: ProfileRecord, plots: Sequence[Plot | None], fragment: bool = False) -> str:
    """The report on a profile, with the `plots` of its first columns. A `fragment` is what a notebook embeds."""
    names = {column.column for column in profile.columns}
    groups_of_first_column = [column for column in profile.columns if column.column == profile.columns[0].column]
    rows = sum(group.rows.total for group in groups_of_first_column)
    heading = f"{counted(len(names), 'column')}, {counted(rows, 'row')}"

    legend = ["Shaded: the share of the values in each range. The line is the fitted histogram."]
    if len(profile.columns) > len(plots):
        legend.append(f"The first {len(plots)} are drawn.")
    tiles = []
    for number, column in enumerate(profile.columns):
        chart = _chart(column, plots[number]) if number < len(plots) else ""
        tiles.append(_tile(column, chart))
    notes = [f"Skipped {skipped.column!r}: {skipped.reason}." for skipped in profile.skipped]
    notes += profile_notes(profile)
    content = (
        f'<h1>{heading}</h1>{aside(legend)}<div class="tiles">{"".join(tiles)}</div>'
        f'<div class="aside">{bullets(notes)}</div>'
    )
    return document(heading, content, fragment)


def _tile(column: ColumnProfile, chart: str) -> str:
    missing = f", {percent(column.missing_share)} missing" if column.missing_share else ""
    rows = f", {counted(column.rows.total, 'row')}" if column.group else ""
    return (
        f'<div><h3>{text_html(title(column))} <span class="aside">{escape(column.type)}{rows}{missing}</span></h3>'
        f'<p class="aside">{text_html(describe_values(column))}</p>{chart}</div>'
    )


def _chart(column: ColumnProfile, plot: Plot | None) -> str:
    """The chart in a column's tile. It is empty for an ordered column without a plot."""
    if not column.ends:
        return _label_bars(column)
    return profile_chart(plot, column.fit) if plot else ""


def _label_bars(column: ColumnProfile) -> str:
    """A horizontal bar for each of the commonest labels, with its share of the sampled values."""
    commonest = label_counts(column).most_common(SHOWN_LABELS)
    greatest_count = max((count for _, count in commonest), default=0)
    rows = []
    for label, count in commonest:
        short_label = label if len(label) <= _LONGEST_LABEL else f"{label[:_LONGEST_LABEL]}…"
        rows.append(
            f'<span title="{escape(label)}">{escape(short_label)}</span>'
            f'<span><i class="new" style="width:{count / greatest_count:.1%}"></i></span>'
            f"<span>{percent(count / column.sampled_values)}</span>"
        )
    return f'<figure><div class="cells">{"".join(rows)}</div></figure>'

"""A profile as text for a terminal.

`profile_summary` takes a profile and returns a table with a line for each column and group, wrapped to the terminal's
width. It is what `histtest profile` prints. `column_values.py` words the table's last column.
"""

from __future__ import annotations

import shutil
import textwrap

from spark_histtest._results.profile_model import ColumnProfile, ProfileRecord
from spark_histtest._results.text.column_values import describe_values
from spark_histtest._results.text.common import MOST_NAMED, note_lines, printable, table_lines, title
from spark_histtest._results.wording import first_few

_DEFAULT_WIDTH = 120  # characters, without a terminal
_NARROWEST_DESCRIPTION = 24  # characters that the last column needs; with fewer, it goes on a line of its own
_GAP = 2  # spaces before the last column


def profile_summary(profile: ProfileRecord) -> str:
    """A table of each column's type, rows, missing share and values, followed by the profile's notes."""
    terminal_width = shutil.get_terminal_size((_DEFAULT_WIDTH, 0)).columns
    width = max(terminal_width, 2 * _NARROWEST_DESCRIPTION)

    rows = [["column", "type", "rows", "missing"]]
    descriptions = ["values"]
    for column in profile.columns:
        rows.append([title(column), column.type, f"{column.rows.total:,}", _missing_share_text(column)])
        descriptions.append(describe_values(column))
    for skipped in profile.skipped:
        rows.append([skipped.column, "skipped", "", ""])
        descriptions.append(skipped.reason)

    line_starts = table_lines(rows)
    indent = len(line_starts[0]) + _GAP
    lines = []
    for start, description in zip(line_starts, map(printable, descriptions), strict=True):
        fits_beside = len(start) <= indent - _GAP and indent + _NARROWEST_DESCRIPTION <= width
        if fits_beside:
            lines += _wrap(description, width, start.ljust(indent), " " * indent)
        else:
            lines += _wrap(start, width, "", "  ")
            lines += _wrap(description, width, "    ", "    ")
    for note in profile_notes(profile):
        lines += _wrap(printable(note), width, "", "  ")
    return "\n".join(lines)


def _missing_share_text(column: ColumnProfile) -> str:
    """The share of missing values as a percentage. Only a share of exactly 0 or 1 prints as 0.0% or 100.0%."""
    share = column.missing_share
    is_known_to_have_values = column.ends or (column.distinct and column.distinct.low)
    if share == 1 and is_known_to_have_values:  # the table has values, but none was sampled
        return ">99.9%"
    text = f"{share:.1%}"
    if share in (0, 1):
        return text
    return {"0.0%": "<0.1%", "100.0%": ">99.9%"}.get(text, text)


def _wrap(text: str, width: int, first_indent: str, later_indent: str) -> list[str]:
    return textwrap.wrap(
        text, width, initial_indent=first_indent, subsequent_indent=later_indent, break_on_hyphens=False
    )


def profile_notes(profile: ProfileRecord) -> list[str]:
    """The notes below the table: what rests on a sample, the notes on the table, and those on its columns."""
    column_notes = note_lines((title(column), column.notes or ()) for column in profile.columns)
    return [*_sampling_notes(profile), *(profile.notes or ()), *column_notes]


def _sampling_notes(profile: ProfileRecord) -> list[str]:
    """One sentence on which numbers come from a sample, or none if every row was read."""
    sample_sizes = [column.sampled_rows for column in profile.columns if not column.is_whole]
    if not sample_sizes:
        return []
    sample = f"about {round(max(sample_sizes), -2):,} sampled rows"
    with_sampled_ends = [title(column) for column in profile.columns if column.ends and not column.has_exact_ends]
    if not with_sampled_ends:
        return [f"Ranges, labels and repeats are of all the rows; shapes and shares, of {sample}."]
    if any(column.exact_ends for column in profile.columns):  # false for a profile of an earlier release
        return [
            f"Shapes and shares are of {sample}, and so is the range of {first_few(with_sampled_ends, MOST_NAMED)}."
        ]
    return [f"The values, and their least and greatest, are those of {sample}."]

"""The results of `drift` as text.

`drift_summary` takes the results of one run, and returns a table with a line for each column and group. The command
line and the Airflow operator print it. The HTML report uses the other functions too.
"""

from __future__ import annotations

from collections.abc import Sequence

from spark_histtest._results.model import ACCEPT, REJECT, Record, subject_of
from spark_histtest._results.text.brackets import percent_bracket, ranges_of_upper_bound
from spark_histtest._results.text.common import (
    by_urgency,
    note_lines,
    printable,
    shared_notes,
    table_lines,
    title,
    unshared_notes,
    verdict_counts,
)
from spark_histtest._results.wording import counted


def drift_summary(results: Sequence[Record]) -> str:
    """A table of the verdicts and of what moved, the worst first, followed by the totals and the notes."""
    shared = shared_notes(results)
    results = by_urgency(results)
    rows = [[result.verdict, title(result), percent_bracket(result), what_moved(result)] for result in results]
    table = table_lines([["verdict", "column", "rows moved", "what moved"], *rows])
    settings = f"epsilon {results[0].epsilon:g}, seed {results[0].seed}"
    totals = f"{verdict_counts(results)} ({settings}). {row_counts_sentence(results)}".strip()
    notes = note_lines((title(result), unshared_notes(result, shared)) for result in results)
    footer = [totals, *ranges_footnote(results), *shared, *notes]
    return "\n".join([*table, "", *map(printable, footer)])


def what_moved(result: Record) -> str:
    """One sentence on a result: its first finding, or else its reason. It is empty for an accept with no finding."""
    if result.evidence and result.verdict in (ACCEPT, REJECT):
        return result.evidence[0].text
    return "" if result.verdict == ACCEPT else result.reason


def ranges_footnote(results: Sequence[Record]) -> list[str]:
    """The footnote that explains "(40 ranges)" after an upper bound. The list is empty if no result shows that."""
    ranges = next(filter(None, map(ranges_of_upper_bound, results)), None)
    if ranges is None:
        return []
    return [f'"({ranges})": the upper end counts only moves between so many ranges. Elsewhere it counts every move.']


def row_counts_sentence(results: Sequence[Record]) -> str:
    """A sentence with today's number of rows and the baseline's. It counts only the groups that both sides have."""
    by_group = {subject_of(result).group: result for result in results if result.baseline_rows is not None}
    groups = list(by_group.values())
    if not groups:
        return ""
    new = sum(result.rows.total for result in groups)
    old = sum(result.baseline_rows or 0 for result in groups)
    if groups[0].group:
        return f"The {counted(len(groups), 'group')} compared have {new:,} rows, against {old:,} in the baseline."
    return f"The table has {new:,} rows, against {old:,} in the baseline."

"""The results of one run of `drift` or of `monitor` as text.

`drift` gets a table with a line for each column and group. `monitor` gets a headline, and a line for each thing that
needs attention. Results that probably have one cause share a line, so that a fault in fifty columns does not fill the
screen.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from spark_histtest._columns.units import Units
from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, Evidence, Record, subject_of
from spark_histtest._results.text.common import (
    MOST_NAMED,
    ROW_COUNT_TITLE,
    by_urgency,
    note_lines,
    percent_bracket,
    printable,
    ranges_of_upper_bound,
    shared_notes,
    table_lines,
    title,
    unshared_notes,
    verdict_counts,
)
from spark_histtest._results.wording import counted, first_few

_SAME_CAUSE_TOLERANCE = 0.25  # two shares of missing values that have one cause may differ by this much, relatively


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


def monitor_summary(results: Sequence[Record]) -> str:
    """The lines on what is unusual and what could not be judged, and then on the rejects of earlier periods."""
    todays, *earlier = _by_period(results)
    shared = shared_notes(todays)
    todays = by_urgency(todays)
    unusual = [result for result in todays if result.verdict == REJECT]
    accepted = [result for result in todays if result.verdict == ACCEPT and result.evidence]
    inconclusive = [result for result in todays if result.verdict == INCONCLUSIVE]
    lines = [
        f"{monitor_headline(results)}.",
        *map(_finding_line, _group_by_cause(unusual)),
        *map(_finding_line, _group_by_cause(accepted)),
        *_inconclusive_lines(inconclusive, len(todays)),
        _totals_line(todays),
        *shared,
        *note_lines((title(result), unshared_notes(result, shared)) for result in unusual),
    ]
    for rejects in earlier:
        lines += [f"{rejects[0].period}:", *map(_finding_line, _group_by_cause(rejects))]
        lines += [note for note in shared_notes(rejects) or rejects[0].notes if note not in shared]
    return "\n".join(map(printable, lines))


def monitor_headline(results: Sequence[Record]) -> str:
    """The period and its outcome in a few words, such as "2026-03-01: 2 of 14 results unusual"."""
    todays, *earlier = _by_period(results)
    headline = f"{todays[0].period}: {_outcome(todays)}"
    if not earlier:
        return headline
    periods = first_few([str(rejects[0].period) for rejects in earlier], MOST_NAMED)
    is_alarm = any(result.verdict == REJECT for result in todays)
    return f"{headline}, {'and' if is_alarm else 'but'} something is unusual in {periods}"


def _by_period(results: Sequence[Record]) -> list[list[Record]]:
    """The results of today, which is the latest period, and then those of each earlier one in order."""
    periods = sorted({str(result.period) for result in results}, key=Units("timestamp", 6).key)
    return [[result for result in results if result.period == period] for period in (periods[-1], *periods[:-1])]


def _outcome(results: Sequence[Record]) -> str:
    counts = Counter(result.verdict for result in results)
    if counts[REJECT]:
        return f"{counts[REJECT]:,} of {counted(len(results), 'result')} unusual"
    if any(result.verdict == INCONCLUSIVE and result.evidence for result in results):
        return "under way"
    if accepted := sum(bool(result.evidence) for result in results):
        return f"{counted(accepted, 'unusual result')} accepted"
    if counts[ACCEPT]:
        return "nothing is unusual"
    return "too early to judge" if results[0].needs else "skipped"


def _totals_line(results: Sequence[Record]) -> str:
    for result in results:
        is_row_count_of_table = result.column is None and not result.group
        if is_row_count_of_table:
            return f"{result.rows.total:,} rows; {verdict_counts(results)}."
    return f"{verdict_counts(results)}."


def _group_by_cause(results: Sequence[Record]) -> list[list[Record]]:
    """The results in lists whose first findings probably have the same cause. The order is kept."""
    causes: list[list[Record]] = []
    for result in results:
        for same_cause in causes:
            if _have_same_cause(same_cause[0].evidence[0], result.evidence[0]):
                same_cause.append(result)
                break
        else:
            causes.append([result])
    return causes


def _have_same_cause(first: Evidence, other: Evidence) -> bool:
    """Whether the first finding's sentence is about true of the other too.

    It is if they have the same text. It also is if about the same share went missing at the same time, from about the
    same level, as when whole rows are blank.
    """
    if first.text == other.text:
        return True
    both_of_missing_values = first.kind == other.kind == "missing"
    similar_share = _are_similar(first.observed, other.observed)
    similar_rest = _are_similar(1 - first.observed, 1 - other.observed)  # 80% missing is not like an empty column
    similar_change = _are_similar(first.observed - first.expected, other.observed - other.expected)
    return both_of_missing_values and first.since == other.since and similar_share and similar_rest and similar_change


def _are_similar(first: float, other: float) -> bool:
    return abs(first - other) <= _SAME_CAUSE_TOLERANCE * abs(first)


def _finding_line(same_cause: Sequence[Record]) -> str:
    """The first result's finding, followed by the names of the other results."""
    first, *others = same_cause
    line = f"  {title(first)}: {first.evidence[0].text}"
    if not others:
        return line
    how_many = f"{len(others):,} more: " if len(others) > MOST_NAMED else ""
    return f"{line} Likewise {how_many}{first_few(list(map(title, others)), MOST_NAMED)}."


def _inconclusive_lines(inconclusive: Sequence[Record], result_count: int) -> list[str]:
    """A line for each reason why results could not be judged. Groups with too little history share one line."""
    if len(inconclusive) == result_count and len({result.reason for result in inconclusive}) == 1:
        return [inconclusive[0].reason]
    row_counts_of_groups = [result for result in inconclusive if result.group and result.column is None]
    young_groups = {subject_of(result).group: result for result in row_counts_of_groups if result.needs}
    if len(young_groups) < 2:
        young_groups = {}
    others = [result for result in inconclusive if subject_of(result).group not in young_groups]
    lines = note_lines((title(result), [result.reason]) for result in others)
    if young_groups:
        lines.append(_young_groups_line(list(young_groups.values())))
    return lines


def _young_groups_line(groups: Sequence[Record]) -> str:
    names = first_few([title(result).removeprefix(f"{ROW_COUNT_TITLE} ") for result in groups], MOST_NAMED)
    periods = max(result.needs.periods or 0 for result in groups if result.needs)
    return f"{len(groups):,} groups are too young to judge, and need up to {counted(periods, 'more period')}: {names}"

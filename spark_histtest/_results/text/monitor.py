"""The results of `monitor` as text.

`monitor_summary` takes the results of one period, and returns a headline followed by a line for each thing that needs
attention. The command line and the Airflow operator print it. Results that probably have one cause share a line, so
that a fault in fifty columns does not fill the screen.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

from spark_histtest._results.model import ACCEPT, INCONCLUSIVE, REJECT, Evidence, Record, subject_of
from spark_histtest._results.text.common import (
    MOST_NAMED,
    ROW_COUNT_TITLE,
    by_urgency,
    note_lines,
    printable,
    shared_notes,
    title,
    unshared_notes,
    verdict_counts,
)
from spark_histtest._results.wording import counted, first_few

_SAME_CAUSE_TOLERANCE = 0.25  # two shares of missing values that have one cause may differ by this much, relatively


def monitor_summary(results: Sequence[Record]) -> str:
    """The lines on what is unusual, which earlier changes go on, and what could not be judged. The rest is counted."""
    shared = shared_notes(results)
    results = by_urgency(results)
    unusual = [result for result in results if result.verdict == REJECT]
    lasting = [result for result in results if _has_lasting_change(result)]
    inconclusive = [result for result in results if result.verdict == INCONCLUSIVE]
    lines = [
        f"{monitor_headline(results)}.",
        *map(_finding_line, _group_by_cause(unusual)),
        *map(_finding_line, _group_by_cause(lasting)),
        *_inconclusive_lines(inconclusive, len(results)),
        _totals_line(results),
        *shared,
        *note_lines((title(result), unshared_notes(result, shared)) for result in unusual),
    ]
    return "\n".join(map(printable, lines))


def monitor_headline(results: Sequence[Record]) -> str:
    """The period and its outcome in a few words, such as "2026-03-01: 2 of 14 results unusual"."""
    period = results[0].period
    counts = Counter(result.verdict for result in results)
    if counts[REJECT]:
        return f"{period}: {counts[REJECT]:,} of {counted(len(results), 'result')} unusual"
    if lasting := sum(map(_has_lasting_change, results)):
        verb = "goes" if lasting == 1 else "go"
        return f"{period}: nothing is new, but {counted(lasting, 'change')} {verb} on"
    if counts[ACCEPT]:
        return f"{period}: nothing is unusual"
    return f"{period}: {'too early to judge' if results[0].needs else 'skipped'}"


def _has_lasting_change(result: Record) -> bool:
    """Whether the result raises no alarm, but reports a change that began in an earlier period."""
    return result.verdict == ACCEPT and any(finding.since for finding in result.evidence)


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

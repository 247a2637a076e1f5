"""Whole tables as text: a line for each column."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from spark_histtest._results.model import Record, subject_of
from spark_histtest._results.text.brackets import both_ends, cells_of_upper_end
from spark_histtest._results.text.summary import by_urgency, printable, shared_notes, tally, title
from spark_histtest._results.wording import counted, first_few

_WIDEST = 40  # of a padded cell; a longer one only pushes its own line along
_ALIKE = 0.25  # by so much of itself, one share of missing values may differ from another of the same cause
_MOST_NAMED = 5


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    rows = [list(map(printable, row)) for row in rows]
    widths = [min(max(map(len, cells)), _WIDEST) for cells in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def fineness_notes(results: Sequence[Record]) -> list[str]:
    cells = next(filter(None, map(cells_of_upper_end, results)), None)
    if cells is None:
        return []
    return [f'"({cells})": the upper end counts only moves between so many ranges. Elsewhere it counts every move.']


def what_moved(result: Record) -> str:
    if result.verdict == "accept":
        return result.evidence[0].text if result.evidence else ""
    return result.evidence[0].text if result.verdict == "reject" and result.evidence else result.reason


def by_note(columns: Iterable[tuple[str, Sequence[str]]]) -> list[str]:
    """Each note once, after the columns that have it."""
    names: dict[str, list[str]] = {}
    for name, notes in columns:
        for note in notes:
            names.setdefault(note, []).append(name)
    return [f"{first_few(some, 5)}: {note}" for note, some in names.items()]


def both_row_counts(results: Sequence[Record]) -> str:
    """Of the groups that both sides have."""
    by_group = {subject_of(each)[1]: each for each in results if each.baseline_rows is not None}.values()
    new, old = sum(each.rows.total for each in by_group), sum(each.baseline_rows or 0 for each in by_group)
    if any(by_group) and next(iter(by_group)).group:
        return f"The {counted(len(by_group), 'group')} compared have {new:,} rows, against {old:,} in the baseline."
    return f"The table has {new:,} rows, against {old:,} in the baseline." if by_group else ""


def monitor_headline(results: Sequence[Record]) -> str:
    counts, period = Counter(each.verdict for each in results), results[0].period
    if counts["reject"]:
        return f"{period}: {counts['reject']:,} of {counted(len(results), 'result')} unusual"
    if lasting := sum(map(_goes_on, results)):
        return f"{period}: nothing is new, but {counted(lasting, 'change')} {'goes' if lasting == 1 else 'go'} on"
    if counts["accept"]:
        return f"{period}: nothing is unusual"
    return f"{period}: {'too early to judge' if results[0].needs else 'skipped'}"


def _goes_on(result: Record) -> bool:
    return result.verdict == "accept" and any(each.since for each in result.evidence)


def monitor_summary(results: Sequence[Record]) -> str:
    """What is unusual, what goes on, and what could not be judged. The rest is only counted."""
    results, shared = by_urgency(results), shared_notes(results)
    unusual = [each for each in results if each.verdict == "reject"]
    found = [*map(_line_of, _by_cause(unusual)), *map(_line_of, _by_cause(list(filter(_goes_on, results))))]
    young = _not_judged([each for each in results if each.verdict == "inconclusive"], len(results))
    notes = by_note((title(each), [note for note in each.notes if note not in shared]) for each in unusual)
    rows = next((f"{each.rows.total:,} rows; " for each in results if each.column is None and not each.group), "")
    lines = [f"{monitor_headline(results)}.", *found, *young, f"{rows}{tally(results)}.", *shared, *notes]
    return "\n".join(map(printable, lines))


def _by_cause(results: Sequence[Record]) -> list[list[Record]]:
    """Together those that say the same, and those that lack values in about as many rows, as blanked rows do."""

    def are_alike(first: Record, other: Record) -> bool:
        a, b = first.evidence[0], other.evidence[0]
        is_as_missing = a.kind == b.kind == "missing" and (a.observed > a.expected) == (b.observed > b.expected)
        return a.text == b.text or (is_as_missing and abs(a.observed - b.observed) <= _ALIKE * a.observed)

    causes: list[list[Record]] = []
    for result in results:
        own = next((each for each in causes if are_alike(each[0], result)), None)
        if own is None:
            causes.append(own := [])
        own.append(result)
    return causes


def _line_of(alike: Sequence[Record]) -> str:
    first, others = alike[0], list(map(title, alike[1:]))
    line = f"  {title(first)}: {first.evidence[0].text}"
    how_many = f"{len(others):,} more: " if len(others) > _MOST_NAMED else ""
    return f"{line} Likewise {how_many}{first_few(others, _MOST_NAMED)}." if others else line


def _not_judged(results: Sequence[Record], of_all: int) -> list[str]:
    """One line for all the groups that are too young, and one for each other reason."""
    if len(results) == of_all and len({each.reason for each in results}) == 1:
        return [results[0].reason]
    young = {subject_of(each)[1]: each for each in results if each.group and each.column is None and each.needs}
    if len(young) < 2:
        young = {}
    lines = by_note((title(each), [each.reason]) for each in results if subject_of(each)[1] not in young)
    if young:
        names = first_few([title(each).removeprefix("(rows) ") for each in young.values()], _MOST_NAMED)
        most = max(each.needs.periods or 0 for each in young.values() if each.needs)
        lines.append(
            f"{len(young):,} groups are too young to judge, and need up to {counted(most, 'more period')}: {names}"
        )
    return lines


def drift_summary(results: Sequence[Record]) -> str:
    """The worst first."""
    results, shared = by_urgency(results), shared_notes(results)
    rows = [[each.verdict, title(each), both_ends(each), what_moved(each)] for each in results]
    lines = by_note((title(each), [note for note in each.notes if note not in shared]) for each in results)
    last = (
        f"{tally(results)} (epsilon {results[0].epsilon:g}, seed {results[0].seed}). {both_row_counts(results)}".strip()
    )
    return "\n".join(
        [
            *aligned([["verdict", "column", "rows moved", "what moved"], *rows]),
            "",
            *map(printable, [last, *fineness_notes(results), *shared, *lines]),
        ]
    )

"""Whole tables as text: a line for each column."""

from __future__ import annotations

from collections.abc import Sequence

from spark_histtest._report.summary import by_urgency, printable, tally, title
from spark_histtest._results.model import Record
from spark_histtest._results.profile_model import ColumnProfile, ProfileRecord

_WIDEST = 40  # of a padded cell; a longer one only pushes its own line along


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    rows = [list(map(printable, row)) for row in rows]
    widths = [min(max(map(len, cells)), _WIDEST) for cells in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def moved(result: Record) -> str:
    lower, upper = result.distance.lower, result.distance.upper
    if lower == 0:
        return f"at most {upper:.1%}" if upper < 1 else "not measured"
    if lower == upper:
        return f"{lower:.0%}"
    return f"{lower:.1%} to {upper:.1%}" if upper < 1 else f"at least {lower:.1%}"


def what_moved(result: Record) -> str:
    if result.verdict == "accept":
        return result.evidence[0].text if result.evidence else ""
    return result.evidence[0].text if result.verdict == "reject" and result.evidence else result.reason


def shared_notes(results: Sequence[Record]) -> list[str]:
    return [note for note in results[0].notes if all(note in each.notes for each in results)]


def drift_summary(results: Sequence[Record]) -> str:
    """The worst first."""
    results, shared = by_urgency(results), shared_notes(results)
    rows = [[each.verdict, title(each), moved(each), what_moved(each)] for each in results]
    notes: dict[str, list[str]] = {}
    for each in results:
        for note in each.notes:
            notes.setdefault(note, []).append(title(each))
    lines = [
        f"{', '.join(names[:5])}{', ...' * (len(names) > 5)}: {note}"
        for note, names in notes.items()
        if note not in shared
    ]
    last = f"{tally(results)} (epsilon {results[0].epsilon:g}, seed {results[0].seed})."
    return "\n".join(
        [
            *_aligned([["verdict", "column", "rows moved", "what moved"], *rows]),
            "",
            *map(printable, [last, *shared, *lines]),
        ]
    )


def profile_summary(profile: ProfileRecord) -> str:
    rows = [
        [title(each), each.type, f"{each.rows.total:,}", f"{each.missing_share:.1%}", _values(each)]
        for each in profile.columns
    ]
    rows += [[each.column, "skipped", "", "", each.reason] for each in profile.skipped]
    return "\n".join(_aligned([["column", "type", "rows", "missing", "values"], *rows]))


def _values(column: ColumnProfile) -> str:
    folds, fit = (column.learning, column.testing), column.fit
    present = sum(fold.rows - fold.missing for fold in folds)
    if not present:
        return "none"
    if fit is not None:
        ends = f"{fit.low}..{fit.high}" if fit.low != fit.high else f"always {fit.low}"
        if fit.verdict != "accept":
            return f"{ends}. {fit.reason}" if fit.histogram else fit.reason
        shape = "flat" if fit.k == 1 else f"a histogram of {fit.k} pieces"
        return ends if fit.low == fit.high else f"{ends}, within {fit.upper:.2f} of {shape}"
    if not column.testing.values:
        return "nearly all unique, so only the missing share is kept"
    labels, counts = {label for fold in folds for label in fold.values}, column.testing.counts
    top, share = column.testing.values[counts.index(max(counts))], max(counts) / column.testing.rows
    over = "over " * any(fold.tie for fold in folds)
    return f"{over}{len(labels):,} labels; the commonest is {top!r} ({100 * share:.3g}%)"

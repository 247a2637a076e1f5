"""A profile as text: a line for each column, within the terminal's width."""

from __future__ import annotations

import shutil
import textwrap
from collections import Counter

from spark_histtest._columns.units import Units
from spark_histtest._results.profile_model import ColumnProfile, Fit, ProfileRecord
from spark_histtest._results.text.summary import printable, title
from spark_histtest._results.text.whole_tables import aligned, by_note
from spark_histtest._results.wording import counted

_WIDTH = 120  # without a terminal
_NARROWEST = 24  # characters that the last column needs; with fewer, it goes on a line of its own


def profile_summary(profile: ProfileRecord) -> str:
    width = max(shutil.get_terminal_size((_WIDTH, 0)).columns, 2 * _NARROWEST)
    rows = [[title(each), each.type, f"{each.rows.total:,}", f"{each.missing_share:.1%}"] for each in profile.columns]
    heads = aligned(
        [["column", "type", "rows", "missing"], *rows, *([each.column, "skipped", "", ""] for each in profile.skipped)]
    )
    texts = ["values", *map(values_of, profile.columns), *(each.reason for each in profile.skipped)]
    indent, lines = len(heads[0]) + 2, []
    for head, text in zip(heads, map(printable, texts), strict=True):
        if len(head) <= indent - 2 and indent + _NARROWEST <= width:
            lines += _wrapped(text, width, head.ljust(indent), " " * indent)
        else:
            lines += [*_wrapped(head, width, "", "  "), *_wrapped(text, width, "    ", "    ")]
    return "\n".join(
        [*lines, *(line for note in profile_notes(profile) for line in _wrapped(printable(note), width, "", "  "))]
    )


def _wrapped(text: str, width: int, first: str, others: str) -> list[str]:
    return textwrap.wrap(text, width, initial_indent=first, subsequent_indent=others, break_on_hyphens=False)


def profile_notes(profile: ProfileRecord) -> list[str]:
    sampled = [rows for each in profile.columns if (rows := each.learning.rows + each.testing.rows) < each.rows.total]
    about = round(max(sampled, default=0), -2)
    sample = f"The values, and their least and greatest, are those of about {about:,} sampled rows."
    return [
        *([sample] if sampled else []),
        *(profile.notes or ()),
        *by_note((title(each), each.notes or ()) for each in profile.columns),
    ]


def values_of(column: ColumnProfile) -> str:
    if not any(fold.rows - fold.missing - (fold.stray or 0) for fold in (column.learning, column.testing)):
        return "; ".join(filter(None, ["none", _strays(column)]))
    return "; ".join(filter(None, [*(_ordered(column) if column.ends else [_labels(column)]), _strays(column)]))


def _ordered(column: ColumnProfile) -> list[str | None]:
    fit, units = column.fit, Units(column.type, column.scale)
    low, high = (f"{float(end):.6g}" if column.type == "float" else units.text(int(end)) for end in column.ends)
    low, high = (fit.low, fit.high) if fit and fit.low else (low, high)
    if low == high:
        return [f"always {low}"]
    return [f"{low}..{high}", column.remark, None if fit is None else _shape(fit, bool(column.remark))]


def _shape(fit: Fit, is_explained: bool) -> str | None:
    if fit.verdict == "accept":
        return "about flat" if fit.k == 1 else f"fits a histogram of {fit.k} pieces"
    if is_explained:
        return None
    return (
        f"too uneven for a histogram of {fit.k} pieces"
        if fit.verdict == "reject"
        else "no histogram could be shown to fit"
    )


def label_counts(column: ColumnProfile) -> Counter[str]:
    """Of those that it lists."""
    first, second = (
        Counter(dict(zip(fold.values, fold.counts, strict=True))) for fold in (column.learning, column.testing)
    )
    return first + second


def _labels(column: ColumnProfile) -> str:
    folds, labels = (column.learning, column.testing), label_counts(column)
    if not labels:
        return "nearly all unique"
    top, rows = labels.most_common(1)[0]
    share = rows / sum(fold.rows for fold in folds)
    count = max(len(labels), column.singletons, column.fingerprints.count if column.fingerprints else 0)
    is_exact = not any(fold.tie for fold in folds) or (column.fingerprints and column.fingerprints.bits == 32)
    is_whole = sum(fold.rows for fold in folds) == column.rows.total
    at_least = "" if is_exact and (is_whole or not column.singletons) else "at least "
    return f"{at_least}{counted(count, 'label')}; the commonest is {top!r} ({100 * share:.3g}%)"


def _strays(column: ColumnProfile) -> str | None:
    if column.strays is None:
        return None
    top = column.strays.values[column.strays.counts.index(max(column.strays.counts))]
    about = "" if column.learning.rows + column.testing.rows == column.rows.total else "about "
    return f"{about}{column.rows.stray:,} stray, such as {top!r}"

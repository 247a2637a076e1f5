"""A profile as text: a line for each column, within the terminal's width."""

from __future__ import annotations

import shutil
import textwrap
from collections import Counter

from spark_histtest._columns.units import Units
from spark_histtest._results.profile_model import ColumnProfile, Fit, ProfileRecord
from spark_histtest._results.text.summary import printable, title
from spark_histtest._results.text.whole_tables import aligned, by_note
from spark_histtest._results.wording import IN_THE_SAMPLE, counted

_WIDTH = 120  # without a terminal
_NARROWEST = 24  # characters that the last column needs; with fewer, it goes on a line of its own
_DIGITS, _MOST_DIGITS = 6, 12  # of a float
_NARROW = 0.001  # of its ends' size: a narrower range needs the most digits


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
    if not values_in_sample(column):
        return "; ".join(filter(None, ["none", _strays(column)]))
    return "; ".join(filter(None, [*(_ordered(column) if column.ends else [_labels(column)]), _strays(column)]))


def _is_whole(column: ColumnProfile) -> bool:
    return column.learning.rows + column.testing.rows == column.rows.total


def values_in_sample(column: ColumnProfile) -> int:
    return sum(fold.rows - fold.missing - (fold.stray or 0) for fold in (column.learning, column.testing))


def _ordered(column: ColumnProfile) -> list[str | None]:
    fit, units = column.fit, Units(column.type, column.scale)
    low, high = _float_ends(column) if column.type == "float" else (units.text(int(end)) for end in column.ends)
    if column.ends[0] == column.ends[1]:
        return [f"always {low}{'' if _is_whole(column) else IN_THE_SAMPLE}"]
    return [f"{low}..{high}", column.remark, None if fit is None else _shape(fit, bool(column.remark))]


def _float_ends(column: ColumnProfile) -> list[str]:
    """Short numbers in full, and others to as many digits as show the range's width."""
    low, high = ends = [float(end) for end in column.ends]
    is_narrow = high - low < _NARROW * max(-low, high)
    full = [f"{end:.{_MOST_DIGITS}g}" for end in ends]
    return [
        text if is_narrow or len(text) < _MOST_DIGITS else f"{end:.{_DIGITS}g}"
        for text, end in zip(full, ends, strict=True)
    ]


def _shape(fit: Fit, is_explained: bool) -> str | None:
    if fit.verdict == "accept":
        filled = [at for at, piece in enumerate(fit.histogram) if piece.mass]  # groups share a wider domain
        pieces = filled[-1] - filled[0] + 1
        shape = "about flat" if pieces == 1 else f"fits a histogram of {pieces} pieces"
        return f"{shape} in {fit.low}..{fit.high}, with a few values far outside" if fit.far_rows else shape
    if is_explained:
        return None
    return (
        f"more gaps or spikes than {fit.k} pieces can follow"
        if fit.verdict == "reject"
        else "its shape is not settled by these rows"
    )


def label_counts(column: ColumnProfile) -> Counter[str]:
    """Of those that it lists."""
    first, second = (
        Counter(dict(zip(fold.values, fold.counts, strict=True))) for fold in (column.learning, column.testing)
    )
    return first + second


def _labels(column: ColumnProfile) -> str:
    labels, where = label_counts(column), "" if _is_whole(column) else IN_THE_SAMPLE
    if not labels:
        return f"nearly all unique{where}"
    top, rows = labels.most_common(1)[0]
    count = max(len(labels), column.singletons, column.fingerprints.count if column.fingerprints else 0)
    lists_all = not (column.learning.tie or column.testing.tie)
    at_least = "" if lists_all or (column.fingerprints and column.fingerprints.bits == 32) else "at least "
    share = rows / values_in_sample(column)
    return f"{at_least}{counted(count, 'label')}{where}; the commonest is {top!r} ({100 * share:.3g}%)"


def _strays(column: ColumnProfile) -> str | None:
    if column.strays is None:
        return None
    top = column.strays.values[column.strays.counts.index(max(column.strays.counts))]
    about = "" if _is_whole(column) else "about "
    return f"{about}{column.rows.stray:,} stray, such as {top!r}"

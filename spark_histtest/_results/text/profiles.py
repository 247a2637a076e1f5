"""A profile as text: a line for each column, within the terminal's width."""

from __future__ import annotations

import shutil
import textwrap
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

from spark_histtest._columns.units import Units
from spark_histtest._results.model import ACCEPT, REJECT
from spark_histtest._results.profile_model import ColumnProfile, Fit, ProfileRecord
from spark_histtest._results.text.brackets import rounded_down
from spark_histtest._results.text.summary import printable, title
from spark_histtest._results.text.whole_tables import aligned, by_note
from spark_histtest._results.wording import IN_THE_SAMPLE, counted, first_few, float_texts, percent, the_commonest

_WIDTH = 120  # without a terminal
_NARROWEST = 24  # characters that the last column needs; with fewer, it goes on a line of its own
_NEARLY_UNIQUE = 0.95  # of the rows have a label of their own
_FEWEST_OF_A_KEY = 50  # rows: among fewer, whole numbers may be unique by accident
_UNSAMPLED = 0.01  # of a range, that may lie beyond a fitted histogram without a word
_FLAT_PIECE, _FLAT_WITHIN = 0.99, 0.1  # "about flat": one piece has this mass, and the column is this near to it alone


def profile_summary(profile: ProfileRecord) -> str:
    width = max(shutil.get_terminal_size((_WIDTH, 0)).columns, 2 * _NARROWEST)
    rows = [[title(each), each.type, f"{each.rows.total:,}", _missing(each)] for each in profile.columns]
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


def _missing(column: ColumnProfile) -> str:
    """Neither 0% nor 100% unless it is so, as far as is known."""
    share, text = column.missing_share, f"{column.missing_share:.1%}"
    if share == 1 and (column.ends or (column.distinct and column.distinct.low)):  # the sample had none of its values
        return ">99.9%"
    return text if share in (0, 1) else {"0.0%": "<0.1%", "100.0%": ">99.9%"}.get(text, text)


def _wrapped(text: str, width: int, first: str, others: str) -> list[str]:
    return textwrap.wrap(text, width, initial_indent=first, subsequent_indent=others, break_on_hyphens=False)


def profile_notes(profile: ProfileRecord) -> list[str]:
    sampled = [each.sampled_rows for each in profile.columns if not each.is_whole]
    about = round(max(sampled, default=0), -2)
    inexact = [title(each) for each in profile.columns if each.ends and not each.has_exact_ends]
    if not inexact:
        sample = f"Ranges, labels and repeats are of all the rows; shapes and shares, of about {about:,} sampled rows."
    elif any(each.exact_ends for each in profile.columns):
        sample = (
            f"Shapes and shares are of about {about:,} sampled rows, and so is the range of {first_few(inexact, 5)}."
        )
    else:
        sample = f"The values, and their least and greatest, are those of about {about:,} sampled rows."
    return [
        *([sample] if sampled else []),
        *(profile.notes or ()),
        *by_note((title(each), each.notes or ()) for each in profile.columns),
    ]


def values_of(column: ColumnProfile) -> str:
    if column.ends:
        phrases = _ordered(column)
    elif column.sampled_values or (column.distinct and column.distinct.low):
        phrases = _labels(column)
    else:
        phrases = [f"none{_in_the_sample(column)}" if column.missing_share < 1 else "none"]
    return "; ".join(filter(None, [*phrases, _strays(column)]))


def _in_the_sample(column: ColumnProfile) -> str:
    return "" if column.is_whole else IN_THE_SAMPLE


def _ordered(column: ColumnProfile) -> list[str | None]:
    low, high = _texts(column, [Fraction(end) for end in column.ends])
    if low == high:
        about = "" if column.ends[0] == column.ends[1] else "about "
        is_of_all_rows = column.is_whole or (column.has_exact_ends and not column.spelling)  # text may have strays
        return [f"always {about}{low}{'' if is_of_all_rows else IN_THE_SAMPLE}"]
    is_key = column.type == "integer" and column.sampled_values >= _FEWEST_OF_A_KEY
    shape = _shape(column, column.fit) if column.fit and column.sampled_values else None
    return [f"{low}..{high}", column.remark, _repeats_of_a_key(column, "no repeats") if is_key else None, shape]


def _repeats_of_a_key(column: ColumnProfile, if_none: str) -> str | None:
    """None for a column whose values repeat too often to be a key."""
    distinct = column.distinct
    if distinct is None:
        return None
    rows = column.rows.total - column.rows.without_value - (column.rows.stray or 0)
    if distinct.repeats > (1 - _NEARLY_UNIQUE) * rows or distinct.high < _NEARLY_UNIQUE * rows:
        return None
    if column.is_whole:
        return f"unique but for {counted(distinct.repeats, 'repeat')}" if distinct.repeats else if_none
    if distinct.repeats:
        about = _to_two_digits(distinct.repeats)
        return f"unique but for about {counted(about, 'repeat')} ({percent(about / rows, digits=2)})"
    return f"no repeats among {_to_two_digits(distinct.rate * rows):,} values checked" if distinct.rate < 1 else if_none


def _to_two_digits(number: float) -> int:
    return round(float(f"{number:.2g}"))


def _texts(column: ColumnProfile, keys: Sequence[Fraction]) -> list[str]:
    if column.type == "float":
        return float_texts([float(key) for key in keys])
    return [Units(column.type, column.scale).text(int(key)) for key in keys]


def _shape(column: ColumnProfile, fit: Fit) -> str | None:
    """It speaks of the range that the line begins with, unless it names another."""
    if fit.verdict != ACCEPT:
        is_news = fit.verdict == REJECT and not column.remark
        return f"more gaps or spikes than {fit.k} pieces can follow" if is_news else None
    key, (least, greatest) = Units(column.type, column.scale).key, map(Fraction, column.ends)
    # Groups share one domain, so a piece can lie wholly beyond this group's values.
    pieces = [each for each in fit.histogram if each.mass or (key(each.low) <= greatest and key(each.high) >= least)]
    main = max(pieces, key=lambda piece: piece.mass)
    is_flat = main.mass >= _FLAT_PIECE and main.low != main.high and fit.upper + 1 - main.mass <= _FLAT_WITHIN
    if len(pieces) == 1 or is_flat:
        shape, first, last = "about flat", main, main
    else:
        shape, first, last = f"fits a histogram of {len(pieces)} pieces", pieces[0], pieces[-1]
    low, high = max(key(first.low), least), min(key(last.high), greatest)
    has_all_sampled = (first, last) == (pieces[0], pieces[-1]) and not fit.far_rows
    if has_all_sampled and (column.is_whole or high - low >= (1 - _UNSAMPLED) * (greatest - least)):
        return shape
    return "{} in {}..{}".format(shape, *_texts(column, [low, high])) if low < high else None


def label_counts(column: ColumnProfile) -> Counter[str]:
    """Of the commonest labels at least. In an older profile that does not list them all, each may have more."""
    listed = [column.commonest] if column.commonest else [column.learning, column.testing]
    return sum((Counter(dict(zip(each.values, each.counts, strict=True))) for each in listed), Counter[str]())


def _number_of_labels(column: ColumnProfile) -> str:
    distinct = column.distinct
    if distinct is None:
        return f"{_labels_in_the_sample(column)}{_in_the_sample(column)}"
    if column.sampled_values > 1 and (as_a_key := _repeats_of_a_key(column, "all unique")):
        return as_a_key
    if distinct.low == distinct.high:
        return counted(distinct.values, "label")
    error = max(distinct.high - distinct.values, distinct.values - distinct.low)
    shown_error = _to_two_digits(error)
    shown = round(distinct.values, 2 - len(str(shown_error)))
    return f"about {shown:,} labels (± {shown_error:,})"


def _labels_in_the_sample(column: ColumnProfile) -> str:
    """For an older profile."""
    rows, labels = column.sampled_values, label_counts(column)
    lists_all = not (column.learning.tie or column.testing.tie)
    if column.singletons >= _NEARLY_UNIQUE * rows > 1:
        return "all unique" if column.singletons == rows else "nearly all unique"
    if lists_all or column.repeats is not None:
        return counted(len(labels) if lists_all else rows - (column.repeats or 0), "label")
    return f"at least {counted(max(len(labels), column.singletons), 'label')}"


def _labels(column: ColumnProfile) -> list[str | None]:
    rows, labels, how_many = column.sampled_values, label_counts(column), _number_of_labels(column)
    if not labels or column.singletons == rows > 1 or (rows < _FEWEST_OF_A_KEY and not column.is_whole):
        return [how_many]
    lists_all = not (column.learning.tie or column.testing.tie)
    (top, most), *others = labels.most_common(2)
    if most == rows and column.distinct and column.distinct.high > 1:
        commonest = f"nearly always {top!r}"
    elif lists_all or column.commonest:
        commonest = the_commonest(repr(top), most / rows, is_tied=any(count == most for _, count in others))
    else:
        commonest = f"a common one is {top!r} (at least {rounded_down(most / rows):g}%)"
    return [how_many, commonest]


def _strays(column: ColumnProfile) -> str | None:
    if column.strays is None:
        return None
    top = column.strays.values[column.strays.counts.index(max(column.strays.counts))]
    about = "" if column.is_whole else "about "
    return f"{about}{column.rows.stray:,} stray, such as {top!r}"

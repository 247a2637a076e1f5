"""A profile as text: a table with a line for each column and group, wrapped to the terminal's width.

A column's values are described in a few phrases, such as "1..5000; no repeats; about flat" or "12 labels; the commonest
is 'UK' (40%)". A claim that an unsampled row could refute says "in the sample" or "about".
"""

from __future__ import annotations

import shutil
import textwrap
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

from spark_histtest._columns.units import Units
from spark_histtest._results.model import ACCEPT, REJECT, PieceText
from spark_histtest._results.profile_model import NEARLY_UNIQUE, ColumnProfile, Fit, ProfileRecord
from spark_histtest._results.text.common import MOST_NAMED, note_lines, printable, rounded_down, table_lines, title
from spark_histtest._results.wording import (
    IN_THE_SAMPLE,
    counted,
    first_few,
    float_texts,
    percent,
    the_commonest,
    to_significant_digits,
)

_DEFAULT_WIDTH = 120  # characters, without a terminal
_NARROWEST_DESCRIPTION = 24  # characters that the last column needs; with fewer, it goes on a line of its own
_GAP = 2  # spaces before the last column

_FEWEST_VALUES = 50  # among fewer, whole numbers may be unique by accident, and a label the commonest
_MOST_UNFITTED_RANGE = 0.01  # this much of a column's range may lie beyond its histogram without a mention
# A column is "about flat" if one piece has this mass, and the column is within this distance of that piece alone.
_FLAT_MASS = 0.99
_FLAT_DISTANCE = 0.1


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
    if any(column.exact_ends for column in profile.columns):
        return [
            f"Shapes and shares are of {sample}, and so is the range of {first_few(with_sampled_ends, MOST_NAMED)}."
        ]
    return [f"The values, and their least and greatest, are those of {sample}."]


def describe_values(column: ColumnProfile) -> str:
    """Phrases on the column's range and shape, or on its labels, and on its stray cells, joined by semicolons."""
    if column.ends:
        phrases = _ordered_phrases(column)
    elif column.sampled_values or (column.distinct and column.distinct.low):
        phrases = [_number_of_labels(column), _commonest_label_phrase(column)]
    elif column.missing_share < 1:
        phrases = [f"none{_sample_caveat(column)}"]
    else:
        phrases = ["none"]
    phrases.append(_strays_phrase(column))
    return "; ".join(filter(None, phrases))


def _sample_caveat(column: ColumnProfile) -> str:
    return "" if column.is_whole else IN_THE_SAMPLE


def _ordered_phrases(column: ColumnProfile) -> list[str | None]:
    """For numbers and times: the range, the profile's remarks, the repeats of a key, and the shape."""
    low, high = _value_texts(column, [Fraction(end) for end in column.ends])
    if low == high:
        about = "" if column.ends[0] == column.ends[1] else "about "
        # A column that was read from text may have stray cells outside the sample.
        holds_for_all_rows = column.is_whole or (column.has_exact_ends and not column.spelling)
        caveat = "" if holds_for_all_rows else IN_THE_SAMPLE
        return [f"always {about}{low}{caveat}"]
    phrases = [f"{low}..{high}", column.remark, column.unevenness]
    if _has_whole_ends(column) and column.sampled_values >= _FEWEST_VALUES:
        phrases.append(_uniqueness_phrase(column, if_unique="no repeats"))
    if column.fit and column.sampled_values:
        phrases.append(_shape_phrase(column, column.fit))
    return phrases


def _has_whole_ends(column: ColumnProfile) -> bool:
    """Whether the column may hold IDs: whole numbers of any type. pandas stores them as floats if one is missing."""
    keys_per_unit = 10**column.scale if column.type == "decimal" else 1
    is_numeric = column.type in ("integer", "decimal", "float")
    return is_numeric and not any(Fraction(end) % keys_per_unit for end in column.ends)


def _value_texts(column: ColumnProfile, keys: Sequence[Fraction]) -> list[str]:
    if column.type == "float":
        return float_texts([float(key) for key in keys])
    return [Units(column.type, column.scale).text(int(key)) for key in keys]


def _uniqueness_phrase(column: ColumnProfile, if_unique: str) -> str | None:
    """A phrase on the repeats in a column that looks like a unique key. None if its values repeat too often."""
    distinct = column.distinct
    if distinct is None:
        return None
    rows = column.rows.total - column.rows.without_value - (column.rows.stray or 0)
    if distinct.repeats > (1 - NEARLY_UNIQUE) * rows or distinct.high < NEARLY_UNIQUE * rows:
        return None
    if column.is_whole:
        return f"unique but for {counted(distinct.repeats, 'repeat')}" if distinct.repeats else if_unique
    if distinct.repeats:
        repeats = _to_two_digits(distinct.repeats)
        return f"unique but for about {counted(repeats, 'repeat')} ({percent(repeats / rows, digits=2)})"
    if column.rows.stray:  # the repeats that strays could explain were taken off, so there may still be some
        return None
    if distinct.rate < 1:
        return f"no repeats among {_to_two_digits(distinct.rate * rows):,} values checked"
    return if_unique


def _to_two_digits(number: float) -> int:
    return round(to_significant_digits(number, 2))


def _shape_phrase(column: ColumnProfile, fit: Fit) -> str | None:
    """A phrase on the fitted histogram, such as "about flat", or None if there is nothing to say.

    If the histogram describes only a part of the column's range, the phrase names that part.
    """
    if fit.verdict == REJECT and not column.remark:  # a remark would already have named the fault
        return f"more gaps or spikes than {fit.k} pieces can follow"
    if fit.verdict != ACCEPT:
        return None
    key = Units(column.type, column.scale).key
    least, greatest = map(Fraction, column.ends)

    def is_relevant(piece: PieceText) -> bool:
        """Groups share one domain, so an empty piece can lie wholly beyond this group's values."""
        return bool(piece.mass) or (key(piece.low) <= greatest and key(piece.high) >= least)

    pieces = list(filter(is_relevant, fit.histogram))
    heaviest = max(pieces, key=lambda piece: piece.mass)
    if len(pieces) == 1 or _is_nearly_one_piece(fit, heaviest):
        if column.unevenness:  # it is within `epsilon` of flat, but its owner would not call it so
            return None
        shape = "about flat"
        first, last = heaviest, heaviest
    else:
        shape = f"fits a histogram of {len(pieces)} pieces"
        first, last = pieces[0], pieces[-1]

    low = max(key(first.low), least)
    high = min(key(last.high), greatest)
    covers_sample = (first, last) == (pieces[0], pieces[-1]) and not fit.far_rows
    covers_range = column.is_whole or high - low >= (1 - _MOST_UNFITTED_RANGE) * (greatest - least)
    if covers_sample and covers_range:
        return shape
    if low >= high:
        return None
    low_text, high_text = _value_texts(column, [low, high])
    return f"{shape} in {low_text}..{high_text}"


def _is_nearly_one_piece(fit: Fit, piece: PieceText) -> bool:
    """Whether this piece alone describes the column, and is more than a single value."""
    distance_from_piece = fit.upper + 1 - piece.mass  # an upper bound, by the triangle inequality
    return piece.mass >= _FLAT_MASS and piece.low != piece.high and distance_from_piece <= _FLAT_DISTANCE


def label_counts(column: ColumnProfile) -> Counter[str]:
    """The sampled rows of each label that the profile lists, which includes the commonest ones.

    In an older profile whose sketches do not list every label, a count may be too low.
    """
    lists = [column.commonest] if column.commonest else [column.learning, column.testing]
    counts = Counter[str]()
    for listed in lists:
        counts += Counter(dict(zip(listed.values, listed.counts, strict=True)))
    return counts


def _lists_every_label(column: ColumnProfile) -> bool:
    return not (column.learning.tie or column.testing.tie)


def _number_of_labels(column: ColumnProfile) -> str:
    """A phrase such as "12 labels", "all unique" or "about 52,000 labels (± 1,300)"."""
    distinct = column.distinct
    if distinct is None:
        return f"{_number_of_sampled_labels(column)}{_sample_caveat(column)}"
    if column.sampled_values > 1:
        uniqueness = _uniqueness_phrase(column, if_unique="all unique")
        if uniqueness:
            return uniqueness
    if distinct.low == distinct.high:
        return counted(distinct.values, "label")
    margin = _to_two_digits(max(distinct.high - distinct.values, distinct.values - distinct.low))
    estimate = round(distinct.values, 2 - len(str(margin)))  # to the place of the margin's second digit
    return f"about {estimate:,} labels (± {margin:,})"


def _number_of_sampled_labels(column: ColumnProfile) -> str:
    """The same phrase for an older profile, which has no distinct count of all the rows."""
    rows = column.sampled_values
    listed_labels = len(label_counts(column))
    if column.singletons >= NEARLY_UNIQUE * rows > 1:
        return "all unique" if column.singletons == rows else "nearly all unique"
    if _lists_every_label(column):
        return counted(listed_labels, "label")
    if column.repeats is not None:
        return counted(rows - column.repeats, "label")
    return f"at least {counted(max(listed_labels, column.singletons), 'label')}"


def _commonest_label_phrase(column: ColumnProfile) -> str | None:
    """A phrase on the commonest label and its share. None if no label repeats, or the sample is too small to tell."""
    rows = column.sampled_values
    counts = label_counts(column)
    are_all_unique = column.singletons == rows > 1
    is_sample_too_small = rows < _FEWEST_VALUES and not column.is_whole
    if not counts or are_all_unique or is_sample_too_small:
        return None
    (label, label_rows), *runner_up = counts.most_common(2)
    if label_rows == rows and column.distinct and column.distinct.high > 1:
        return f"nearly always {label!r}"
    if _lists_every_label(column) or column.commonest:
        is_tied = any(count == label_rows for _, count in runner_up)
        return the_commonest(repr(label), label_rows / rows, is_tied)
    return f"a common one is {label!r} (at least {rounded_down(label_rows / rows):g}%)"


def _strays_phrase(column: ColumnProfile) -> str | None:
    """A phrase with the number of stray cells and the commonest of them, or None if the column has none."""
    strays = column.strays
    if strays is None:
        return None
    commonest = strays.values[strays.counts.index(max(strays.counts))]
    about = "" if column.is_whole else "about "
    return f"{about}{column.rows.stray:,} stray, such as {commonest!r}"

"""The figures of a column of labels."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spark_histtest._drift.findings.causes import bare
from spark_histtest._drift.summaries.fingerprints import FULL_BITS, fingerprints_of
from spark_histtest._drift.summaries.forms import FORM_PATTERNS
from spark_histtest._drift.summaries.summary import fingerprints_in
from spark_histtest._monitor.gauges import Sizes
from spark_histtest._monitor.metrics.column import (
    SMALLEST_DEFECT,
    SMALLEST_FACTOR,
    SMALLEST_SHARE,
    Column,
    heavy_values,
    in_patterns,
    repeats,
)
from spark_histtest._monitor.metrics.stamps import has_months, is_stamp, off_the_calendar, off_the_months
from spark_histtest._monitor.series import Series, Subject

_WATCHED = 100  # labels of each period, each by itself
_SPELT = 300  # labels of each period, whose spellings are compared


def of_labels(column: Column) -> Iterator[Series]:
    yield from _respelt(column)
    if has_months(column):
        yield off_the_months(column)
        return
    if is_stamp(column):
        yield from (off_the_calendar(column), *_typical_length(column))
        return
    # A period of a few rows may have only unique labels, and then its profile lists none.
    is_unique = sum(day.is_nearly_unique for day in column.days) >= len(column.days) / 2
    if listing := column.only([is_unique or not day.is_nearly_unique for day in column.days]):
        yield from heavy_values(listing, _WATCHED)
    yield from in_patterns(column, "form", FORM_PATTERNS)
    yield from repeats(column)
    if not is_unique:
        yield from _new_labels(column)


def _typical_length(column: Column) -> Iterator[Series]:
    if known := column.only([len(sketch.exact.values) > 0 for sketch in column.sketches]):
        lengths = np.array([[max(len(each.exact.commonest(1).values[0]), 1) for each in known.sketches]], float)
        subject = Subject("The length of the commonest label")
        yield Series(
            "size", known.at, lengths, Sizes(np.zeros(len(known.at))), np.log(SMALLEST_FACTOR), lambda _: subject
        )


def _respelt(column: Column) -> Iterator[Series]:
    """Labels that differ from a commoner one only in their case, their spaces or their leading zeros."""
    listed = [sketch.exact.commonest(_SPELT) for sketch in column.sketches]
    periods = Counter(label for each in listed for label in each.values)
    usual: dict[str, str] = {}
    odd = {label for label, _ in periods.most_common() if usual.setdefault(bare(label), label) != label}
    todays = listed[-1].subset(np.array([label in odd for label in listed[-1].values], bool)).commonest(1).values
    example = "".join(f", such as {label!r} for {usual[bare(label)]!r}" for label in todays)
    subject = Subject(f"Labels in another spelling{example}", labels=tuple(todays) or None)
    if odd:
        labels = np.array(sorted(odd), object)
        counts = [each.at(labels).sum() for each in listed]
        yield replace(column.shares("spelling", counts, SMALLEST_DEFECT, lambda _: subject), is_defect=True)


def _new_labels(column: Column) -> Iterator[Series]:
    """Those that no other period has."""
    bits = min(day.fingerprints.bits for day in column.days if day.fingerprints)
    known = column.only([not fingerprints_in(day, bits).whole.unlisted for day in column.days])
    if known is None:
        return
    prints = [fingerprints_in(day, bits).whole.exact for day in known.days]
    every, periods = np.unique(np.concatenate([each.values for each in prints]), return_counts=True)
    are_new = [periods[np.searchsorted(every, each.values)] == 1 for each in prints]

    def subject(_: int) -> Subject:
        listed = column.sketches[-1].exact
        own = fingerprints_of(map(str.encode, listed.values)) >> (FULL_BITS - bits)
        quoted = tuple(listed.subset(np.isin(own, prints[-1].values[are_new[-1]])).commonest(3).values)
        example = f", such as {', '.join(map(repr, quoted))}" if quoted else ""
        return Subject(f"New labels{example}", labels=quoted or None)

    counts = [each.counts[is_new].sum() for each, is_new in zip(prints, are_new, strict=True)]
    yield known.shares("new", counts, SMALLEST_SHARE, subject)

"""The metrics of a column of labels, that is, of text or booleans.

An ordinary column gets the shares of other spellings, of each frequent label, of forms of text, of repeats and of new
labels. A column that moves with the calendar, such as the name of the month, is mostly held against the calendar.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from spark_histtest._monitor.metrics.column import MIN_DEFECT_CHANGE, MIN_SIZE_FACTOR, MIN_VALUE_CHANGE, ColumnHistory
from spark_histtest._monitor.metrics.common import (
    MAX_EXAMPLES,
    distinct_series,
    frequent_value_series,
    pattern_series,
    repeat_series,
    with_examples,
)
from spark_histtest._monitor.metrics.stamps import holds_months, is_stamp, wrong_month_series, wrong_stamp_series
from spark_histtest._monitor.series import MetricDescription, Series, SizeTransform
from spark_histtest._profile.causes import normalised_label
from spark_histtest._profile.summaries.fingerprints import FULL_BITS, fingerprints_of
from spark_histtest._profile.summaries.patterns import FORM_PATTERNS
from spark_histtest._profile.summaries.summary import fingerprints_in

_MAX_FREQUENT_LABELS = 100  # this many of each period's commonest labels can get a metric of their own
_MAX_SPELLINGS = 300  # this many of each period's commonest labels have their spellings compared


def label_series(column: ColumnHistory) -> Iterator[Series]:
    """Every series by which the values of a column of labels are judged."""
    yield from _other_spelling_series(column)
    if holds_months(column):
        yield wrong_month_series(column)
        return
    if is_stamp(column):
        yield wrong_stamp_series(column)
        yield from _label_length_series(column)
        return
    is_usually_unique = sum(summary.is_nearly_unique for summary in column.summaries) >= len(column.summaries) / 2
    # A period of a few rows may happen to have only unique labels. Its profile then lists none, so it is left out.
    listing = column.restricted_to([is_usually_unique or not summary.is_nearly_unique for summary in column.summaries])
    if listing is not None:
        yield from frequent_value_series(listing, _MAX_FREQUENT_LABELS)
    yield from pattern_series(column, "form", FORM_PATTERNS)
    yield from repeat_series(column)
    yield from distinct_series(column)
    if not is_usually_unique:
        yield from _new_label_series(column)


def _label_length_series(column: ColumnHistory) -> Iterator[Series]:
    """The length of each period's commonest label, which shows when a stamp is written in another format."""
    known = column.restricted_to([len(sketch.exact.values) > 0 for sketch in column.sketches])
    if known is None:
        return
    lengths = np.array([[max(len(sketch.exact.commonest(1).values[0]), 1) for sketch in known.sketches]], float)
    transform = SizeTransform(log_errors=np.zeros(len(known.positions)))
    description = MetricDescription("The length of the commonest label")
    yield Series("size", known.positions, lengths, transform, np.log(MIN_SIZE_FACTOR), lambda _: description)


def _other_spelling_series(column: ColumnHistory) -> Iterator[Series]:
    """The share of labels that differ from their usual spelling only in case, spaces or leading zeros.

    The usual spelling is the one that most periods have. There is no series if no period has another.
    """
    commonest = [sketch.exact.commonest(_MAX_SPELLINGS) for sketch in column.sketches]
    periods_with_label = Counter(label for labels in commonest for label in labels.values)
    usual_spellings: dict[str, str] = {}
    for label, _ in periods_with_label.most_common():
        usual_spellings.setdefault(normalised_label(label), label)
    variants = set(periods_with_label) - set(usual_spellings.values())
    if not variants:
        return

    today = commonest[-1]
    todays_variants = today.subset(np.array([label in variants for label in today.values], bool))
    description = MetricDescription("Labels in another spelling")
    if len(todays_variants.values):
        example = todays_variants.commonest(1).values[0]
        name = f"{description.name}, such as {example!r} for {usual_spellings[normalised_label(example)]!r}"
        description = MetricDescription(name, labels=(example,))

    sorted_variants = np.array(sorted(variants), object)
    counts = [labels.at(sorted_variants).sum() for labels in commonest]
    yield replace(column.share_series("spelling", counts, MIN_DEFECT_CHANGE, lambda _: description), is_defect=True)


def _new_label_series(column: ColumnHistory) -> Iterator[Series]:
    """The share of each period's values whose label no other period of the window has.

    Labels are compared by their fingerprints, which are short hashes that a profile keeps of unlisted labels too.
    """
    bits = min(summary.fingerprints.bits for summary in column.summaries if summary.fingerprints)
    known = column.restricted_to([not fingerprints_in(summary, bits).whole.unlisted for summary in column.summaries])
    if known is None:
        return
    by_period = [fingerprints_in(summary, bits).whole.exact for summary in known.summaries]
    distinct, periods_with_it = np.unique(np.concatenate([hashes.values for hashes in by_period]), return_counts=True)
    new_by_period = []
    for hashes in by_period:
        is_new = periods_with_it[np.searchsorted(distinct, hashes.values)] == 1
        new_by_period.append(hashes.subset(is_new))

    def describe(_: int) -> MetricDescription:
        todays_labels = column.sketches[-1].exact
        todays_hashes = fingerprints_of(map(str.encode, todays_labels.values)) >> (FULL_BITS - bits)
        new_labels = todays_labels.subset(np.isin(todays_hashes, new_by_period[-1].values))
        return with_examples("New labels", tuple(new_labels.commonest(MAX_EXAMPLES).values))

    counts = [hashes.counts.sum() for hashes in new_by_period]
    yield known.share_series("new", counts, MIN_VALUE_CHANGE, describe)

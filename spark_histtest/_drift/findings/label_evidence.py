"""The evidence on labels that appeared or vanished between the baseline and today.

`description.py` calls both functions for a column of text, and each returns a list of `Evidence`. `new_label_evidence`
names today's labels that the old sample lacks, if chance does not explain them. `with_rare_labels` adds what the bounds
proved about labels that are each too rare to be named.
"""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._drift.bounds.bracket import DistanceBounds
from spark_histtest._drift.findings.changes import SIGMAS, ShareChanges, commonest, examples_text
from spark_histtest._drift.summaries.fingerprints import FULL_BITS, fingerprints_of
from spark_histtest._drift.summaries.summary import Side
from spark_histtest._results.model import Evidence
from spark_histtest._results.text.brackets import rounded_down
from spark_histtest._results.wording import percent
from spark_histtest._stats.arrays import Floats, Mask, Values

# Choices of what is worth saying.
_TIMES_CHANCE = 3  # a new label must be this many times as frequent as chance would make it
_KEPT_LABELS = 16  # are listed in one piece of evidence
_SMALLEST_SHARE = 0.001  # of the rows, for rare labels to be worth a sentence
_SAYS_MORE = 1.1  # they also need this many times the share of the new labels that were named


def new_label_evidence(changes: ShareChanges) -> list[Evidence]:
    """One piece of evidence that names today's new labels, or none if there are no such labels."""
    if not changes.old.has_values:
        return []
    new = changes.new.folds.whole
    is_new = _are_new(changes.old, changes.new)
    if not is_new.any():
        return []
    labels = new.exact.values[is_new]
    share = new.share(new.exact.counts[is_new].sum())
    quoted = examples_text(labels, changes.new, changes.type)
    if len(labels) == 1:
        text = f"A new label, {quoted}, holds {percent(share)} of the rows."
    else:
        text = f"{len(labels):,} new labels, such as {quoted}, hold {percent(share)} of the rows."
    kept = tuple(commonest(labels, changes.new, _KEPT_LABELS).tolist())
    return [changes.evidence("new", "", 0, share, text=text, labels=kept)]


def _are_new(old: Side, new: Side) -> Mask:
    """Which of today's listed labels are missing from the old sample, and not by chance."""
    old_sample, new_sample = old.folds.whole, new.folds.whole
    labels, counts = new_sample.exact.values, new_sample.exact.counts
    size_ratio = new_sample.rows / old_sample.rows

    # A label that the old sketch may have dropped counts as absent only if it is far more frequent today.
    most_expected = _most_rows(labels, old) * size_ratio
    is_far_above = counts > _TIMES_CHANCE * (most_expected + SIGMAS * np.sqrt(most_expected))
    is_absent = (old_sample.exact.at(labels) == 0) & is_far_above
    is_significant_alone = is_absent & (counts > SIGMAS**2 * (1 + size_ratio))

    # The Good-Turing estimate of the rows whose label the old sample lacks by chance.
    singleton_shares = [summary.singletons / summary.folds.whole.rows for summary in old.summaries]
    by_chance = new_sample.rows * float(old.weights @ singleton_shares)
    excess = counts[is_absent].sum() - by_chance
    excess_is_noise = excess <= SIGMAS * math.sqrt(by_chance * (1 + size_ratio))
    few_labels_explain_it = by_chance and counts[is_significant_alone].sum() > excess / 2
    return is_significant_alone if excess_is_noise or few_labels_explain_it else is_absent


def with_rare_labels(changes: ShareChanges, bounds: DistanceBounds, named: list[Evidence]) -> list[Evidence]:
    """The evidence on the `named` new labels, revised if the bounds proved a larger move among rare labels.

    A larger move to unknown labels replaces it, since it includes them. A larger move from vanished labels is added.
    """
    named_share = sum(evidence.observed for evidence in named)
    worth_saying = max(_SAYS_MORE * named_share, _SMALLEST_SHARE)
    if bounds.to_unknown_labels > worth_saying:
        return [_one_sided_labels(changes, changes.old, changes.new, bounds.to_unknown_labels)]
    if bounds.from_vanished_labels > worth_saying and changes.new.has_values:
        return [*named, _one_sided_labels(changes, changes.new, changes.old, bounds.from_vanished_labels)]
    return named


def _one_sided_labels(changes: ShareChanges, lacking: Side, having: Side, share: float) -> Evidence:
    """The evidence that labels which one side lacks have at least this share of the other side's rows."""
    listed = having.folds.whole.exact.values
    labels = listed[_most_rows(listed, lacking) == 0]
    such_as = f", such as {examples_text(labels, having, changes.type)}," if len(labels) else ""
    least = f"{rounded_down(share):g}%"
    kept = tuple(commonest(labels, having, _KEPT_LABELS).tolist()) or None
    if having is changes.new:
        text = f"Labels that the baseline's sample lacks{such_as} gained at least {least} of the rows."
        return changes.evidence("new", "", 0, share, text=text, labels=kept)
    text = f"Labels that today's sample lacks{such_as} lost at least {least} of the rows."
    return changes.evidence("mass", "", share, 0, text=text, labels=kept)


def _most_rows(labels: Values, side: Side) -> Floats:
    """The most rows that each label can have in a side's sample, judged by its listed labels and its fingerprints."""
    sample = side.folds.whole
    by_list = sample.exact.at(labels) + sample.unsure(labels)
    bits = side.fingerprint_bits
    hashed_sample = side.fingerprints(bits).whole
    fingerprints = fingerprints_of(map(str.encode, labels)) >> (FULL_BITS - bits)
    by_fingerprint = hashed_sample.exact.at(fingerprints) + hashed_sample.unlisted
    return np.minimum(by_list, by_fingerprint)

"""The evidence of `drift` on labels that appeared or vanished, and on patterns of digits or characters.

A new label is named only if chance does not explain it. A real change, such as rounding, upsets many patterns at once,
and so does any shift or spike. So of the patterns that the bounds proved to differ, those that say nothing of their own
are dropped, and the simplest of the rest is named, as in "Values are now multiples of 5".
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.bracket import DistanceBounds
from spark_histtest._drift.witnesses import PatternGap
from spark_histtest._profile.samples.common_type import value_text
from spark_histtest._profile.summaries.digits import Bit, ClockCycle, Cycle, DayOfMonth, DigitPattern, MultipleOf
from spark_histtest._profile.summaries.fingerprints import FULL_BITS, fingerprints_of
from spark_histtest._profile.summaries.patterns import Case, Character, KindOfCharacter, Length, Pattern
from spark_histtest._profile.summaries.summary import Side
from spark_histtest._results.model import Evidence
from spark_histtest._results.text.common import rounded_down
from spark_histtest._results.wording import percent
from spark_histtest._stats.arrays import Floats, Indices, Mask, Values

# Choices of what is worth saying.
SIGMAS = 3  # a change is listed if it has this many standard errors
EXAMPLES = 3  # values are quoted in a sentence

# Choices of what is worth saying.
_TIMES_CHANCE = 3  # a new label must be this many times as frequent as chance would make it
_KEPT_LABELS = 16  # are listed in one piece of evidence
_SMALLEST_SHARE = 0.001  # of the rows, for rare labels to be worth a sentence
_SAYS_MORE = 1.1  # they also need this many times the share of the new labels that were named

# Choices of what is worth saying.
_EXPLAINED_SHARE = 0.5  # of the proved move, for a pattern to be named
_SIMPLE_ENOUGH = 0.8  # of the largest gap, for a simpler pattern to be named in its place
_AS_GOOD = 0.97  # of the largest gap among multiples, for a coarser multiple to be named in its place
_NEARLY_ALL = 0.995  # of the values
_FEW_BEFORE = 0.5  # if at most this share of the old values obeyed a rule, it is news that all of today's do
_MANY_VALUES = 20  # among this many distinct values, a common pattern is no accident
_FEWEST_TURNS = 3  # of a cycle, within the range of the values
_SMALL_GAIN = 0.5  # if no class gained this share of the largest loss, the gain is among the rows of no class
_NAMED_SHARE = 0.9  # of the change lies in the classes that are named


class ShareLimits(NamedTuple):
    """A share of the rows that a sketch knows only within limits."""

    least: float
    most: float


@dataclass(frozen=True, eq=False)
class ShareChanges:
    """Makes the evidence for changes between two samples of one column."""

    old: Side
    new: Side
    type: ColumnType

    def evidence(self, kind: str, subject: str, old_share: float, new_share: float, **details: Any) -> Evidence:
        """The evidence that the values which `subject` names went from one share of the rows to another.

        `details` are further fields of the evidence. A `text` among them replaces the usual sentence.
        """
        mean_share = (old_share + new_share) / 2
        inverse_rows = 1 / self.old.folds.whole.rows + 1 / self.new.folds.whole.rows
        standard_error = math.sqrt(max(mean_share * (1 - mean_share), 0) * inverse_rows)
        sigmas = round(float(abs(new_share - old_share)) / standard_error, 1) if standard_error else None
        details.setdefault("text", f"{subject} went from {percent(old_share)} to {percent(new_share)} of the rows.")
        return Evidence(
            kind=kind,
            observed=float(new_share),
            expected=float(old_share),
            draws=self.new.sampled,
            sigmas=sigmas,
            **details,
        )

    def cautious_evidence(
        self, kind: str, subject: str, old: ShareLimits, new: ShareLimits, **details: Any
    ) -> Evidence:
        """The evidence for shares that are known only within limits. It states the smallest change that they allow."""
        rose = sum(new) > sum(old)
        if rose:
            old_share, new_share = max(old), min(new)
            old_text, new_text = _share_text(old_share, old, "at most"), _share_text(new_share, new, "at least")
        else:
            old_share, new_share = min(old), max(new)
            old_text, new_text = _share_text(old_share, old, "at least"), _share_text(new_share, new, "at most")
        limits_overlap = (new_share > old_share) != rose
        if limits_overlap:
            old_share = new_share
        text = f"{subject} went from {old_text} to {new_text} of the rows."
        return self.evidence(kind, subject, old_share, new_share, text=text, **details)


def _share_text(share: float, limits: ShareLimits, qualifier: str) -> str:
    """The share as a percentage, after a qualifier such as "at most" if its limits would print differently."""
    return percent(share) if percent(limits.least) == percent(limits.most) else f"{qualifier} {percent(share)}"


def only_significant(evidence: list[Evidence]) -> list[Evidence]:
    """The changes of at least `SIGMAS` standard errors."""
    return [change for change in evidence if (change.sigmas or 0) >= SIGMAS]


def commonest(values: Values, side: Side, most: int) -> Values:
    """The `most` of these values that have most rows in a side's sample, the commonest first."""
    return values[np.argsort(-side.folds.whole.exact.at(values), kind="stable")[:most]]


def examples_text(values: Values, side: Side, kind: ColumnType) -> str:
    """A few of the commonest of these values, as a list for a sentence."""
    return ", ".join(value_text(value, kind) for value in commonest(values, side, EXAMPLES))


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


def pattern_evidence(changes: ShareChanges, bounds: DistanceBounds) -> list[Evidence]:
    """One piece of evidence on the best pattern, or none if a few ranges or labels say as much."""
    if not (changes.old.has_values and changes.new.has_values):
        return []
    informative = [
        gap
        for gap in bounds.patterns
        if gap.lower >= _EXPLAINED_SHARE * bounds.lower
        and not _is_trivial(changes, gap)
        and not _is_distorted_by_shortening(changes, gap)
        and (gap.lower > bounds.coarse_estimate or _is_new_rule(changes, gap))
    ]
    return [_evidence(changes, _simplest(informative))] if informative else []


def _is_distorted_by_shortening(changes: ShareChanges, gap: PatternGap) -> bool:
    """Whether the pattern is about last characters, while some labels were too long for theirs to be kept."""
    is_about_endings = isinstance(gap.pattern, (Character, KindOfCharacter)) and gap.pattern.last
    return is_about_endings and any(side.patterns.of_pattern(Length())[-1] for side in (changes.old, changes.new))


def _is_trivial(changes: ShareChanges, gap: PatternGap) -> bool:
    """Whether the pattern only restates where the values lie.

    A side that is all zeros is a multiple of everything, and a cycle with few turns is just a set of ranges.
    """
    if isinstance(gap.pattern, MultipleOf):
        return not all(np.any(side.ends != 0) for side in (changes.old, changes.new))
    if isinstance(gap.pattern, Cycle):
        low, high = (float(end / changes.type.units.per_unit) for end in changes.new.ends.tolist())
        return high - low < _FEWEST_TURNS * gap.pattern.modulus * gap.pattern.block
    return False


def _is_new_rule(changes: ShareChanges, gap: PatternGap) -> bool:
    """Whether all of today's values are multiples, or all that moved are in one case, and the old ones were not."""
    old, new = changes.old.folds.whole, changes.new.folds.whole
    top = int(gap.new_shares.argmax())
    if isinstance(gap.pattern, MultipleOf):
        is_varied = len(new.exact.values) >= _MANY_VALUES
        was_rare = gap.old_shares[top] <= _FEW_BEFORE * old.share(old.present)
        return is_varied and _holds_every_value(changes, gap) and was_rare
    if isinstance(gap.pattern, Case):
        return gap.new_shares[top] >= gap.estimate * _NEARLY_ALL and not gap.old_shares[top]
    return False


def _holds_every_value(changes: ShareChanges, gap: PatternGap) -> bool:
    """Whether one class of the pattern holds nearly all of today's values."""
    new = changes.new.folds.whole
    return bool(gap.new_shares.max() >= _NEARLY_ALL * new.share(new.present))


def _simplest(gaps: list[PatternGap]) -> PatternGap:
    """Of the patterns with nearly the largest gap, the coarsest multiple, or else the simplest.

    The gaps come in the order of their patterns: the simplest first, and multiples by rising step.
    """
    largest = max(gap.estimate for gap in gaps)
    good = [gap for gap in gaps if gap.estimate >= _SIMPLE_ENOUGH * largest]
    multiples = [gap for gap in good if isinstance(gap.pattern, MultipleOf)]
    if not multiples:
        return good[0]
    largest = max(gap.estimate for gap in multiples)
    return [gap for gap in multiples if gap.estimate >= _AS_GOOD * largest][-1]


def _evidence(changes: ShareChanges, gap: PatternGap) -> Evidence:
    pattern = gap.pattern
    classes = _classes_to_name(gap)
    old_share = float(gap.old_shares[classes].sum())
    new_share = float(gap.new_shares[classes].sum())
    unclassified = changes.old.folds.whole.share(changes.old.patterns.unlisted)
    most_old_share = old_share + unclassified
    kind, details = _kind_and_details(pattern)
    if isinstance(pattern, MultipleOf) and _holds_every_value(changes, gap):
        before = f"at most {percent(most_old_share)}" if unclassified else percent(old_share)
        text = f"Values are now {pattern.what}: {percent(new_share)} of the rows, against {before} before."
        return changes.evidence(kind, "", most_old_share, new_share, text=text, **details)
    old, new = ShareLimits(old_share, most_old_share), ShareLimits(new_share, new_share)
    return changes.cautious_evidence(kind, _subject(changes, pattern, classes), old, new, **details)


def _classes_to_name(gap: PatternGap) -> Indices:
    """The fewest classes that hold most of the gain; or of the loss, if the gain is among the rows of no class."""
    change = gap.new_shares - gap.old_shares
    if change.max() < -change.min() * _SMALL_GAIN:
        change = -change
    order = np.argsort(-change, kind="stable")
    gains = np.maximum(change, 0)
    last = np.searchsorted(np.cumsum(gains[order]), _NAMED_SHARE * gains.sum())
    return np.sort(order[: last + 1])


def _kind_and_details(pattern: Pattern[Any]) -> tuple[str, dict[str, object]]:
    """The `kind` of the evidence on a pattern, and the further fields that it has."""
    if isinstance(pattern, Bit):
        return "bits", {"bits": (pattern.bit,)}
    if isinstance(pattern, MultipleOf):
        return "period", {"period": pattern.step_text}
    if isinstance(pattern, Cycle):
        return "period", {"period": str(pattern.modulus * pattern.block)}
    return "period" if isinstance(pattern, DigitPattern) else "form", {}


def _subject(changes: ShareChanges, pattern: Pattern[Any], classes: Indices) -> str:
    """The subject of the sentence, with a qualifier where the column's type needs one."""
    phrase = pattern.phrase(classes)
    kind = changes.type.units.kind
    if isinstance(pattern, (ClockCycle, DayOfMonth)):
        return f"{phrase} (UTC)" if kind == "timestamp" else phrase
    ignores_decimals = isinstance(pattern, (Cycle, Bit)) and kind != "integer"
    return f"{phrase}, before the decimal point," if ignores_decimals else phrase

"""Chooses the one pattern that best says what changed in the digits of values, or in the form of labels.

A real change, such as rounding, upsets many patterns at once, and so does any shift or spike. `pattern_evidence` takes
the patterns that the bounds proved to differ, drops those that say nothing of their own, and returns a piece of
`Evidence` on the simplest of the rest, such as "Values are now multiples of 5". `description.py` calls it.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from spark_histtest._drift.bounds.bracket import DistanceBounds
from spark_histtest._drift.bounds.witnesses import PatternGap
from spark_histtest._drift.findings.changes import ShareChanges, ShareLimits
from spark_histtest._drift.summaries.digits import Bit, ClockCycle, Cycle, DayOfMonth, DigitPattern, MultipleOf
from spark_histtest._drift.summaries.label_patterns import Case, Character, KindOfCharacter, Length
from spark_histtest._drift.summaries.patterns import Pattern
from spark_histtest._results.model import Evidence
from spark_histtest._results.wording import percent
from spark_histtest._stats.arrays import Indices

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

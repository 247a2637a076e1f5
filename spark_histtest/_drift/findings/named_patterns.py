"""The one pattern that best says what changed in the digits of values or the form of labels."""

from __future__ import annotations

from typing import Any

import numpy as np

from spark_histtest._drift.bounds.bracket import Moved
from spark_histtest._drift.bounds.witnesses import PatternGap
from spark_histtest._drift.findings.changes import Changes
from spark_histtest._drift.summaries.digits import Bit, ClockCycle, Cycle, DayOfMonth, DigitPattern, MultipleOf
from spark_histtest._drift.summaries.forms import Case, Character, KindOfCharacter, Length
from spark_histtest._drift.summaries.patterns import Pattern
from spark_histtest._results.model import Evidence
from spark_histtest._results.wording import percent
from spark_histtest._stats.arrays import Indices

# Choices of what is worth saying.
_EXPLAINS = 0.5  # of the proved move, for a pattern to be named
_AS_GOOD, _SIMPLE_ENOUGH = 0.97, 0.8  # of the best: for a coarser multiple to be named, and for a simpler pattern
_EVERY, _FEW = 0.995, 0.5  # of the values: all but some strays; and few enough that "now" is news
_MANY_VALUES = 20  # distinct ones, among which a common pattern is no accident
_TURNS = 3  # of a cycle, in the range of the values
_OF_THE_GAIN = 0.9  # that the named classes hold


def named_pattern(changes: Changes, moved: Moved) -> list[Evidence]:
    """None where a few ranges or labels say as much: any shift or spike upsets some pattern too."""
    both_have_values = changes.old.has_values and changes.new.has_values
    telling = [
        gap
        for gap in (moved.patterns if both_have_values else ())
        if gap.lower >= _EXPLAINS * moved.lower
        and _recurs(changes, gap)
        and not _is_of_shortened_ends(changes, gap)
        and (gap.lower > moved.coarse or _is_new_rule(changes, gap))
    ]
    return [_evidence(changes, _simplest(telling))] if telling else []


def _is_of_shortened_ends(changes: Changes, gap: PatternGap) -> bool:
    """How a long label ends is not kept."""
    is_of_ends = isinstance(gap.pattern, (Character, KindOfCharacter)) and gap.pattern.last
    return is_of_ends and any(side.patterns.of_pattern(Length())[-1] for side in (changes.old, changes.new))


def _recurs(changes: Changes, gap: PatternGap) -> bool:
    """A cycle that the values go round only once is a set of ranges; and 0 is a multiple of everything."""
    if isinstance(gap.pattern, MultipleOf):
        return all(np.any(side.ends != 0) for side in (changes.old, changes.new))
    if not isinstance(gap.pattern, Cycle):
        return True
    low, high = (float(end / changes.type.units.per_unit) for end in changes.new.ends.tolist())
    return high - low >= _TURNS * gap.pattern.modulus * gap.pattern.block


def _is_new_rule(changes: Changes, gap: PatternGap) -> bool:
    """Whether all of today's values are multiples, or in one case, and the old ones were not."""
    old, new = changes.old.folds.whole, changes.new.folds.whole
    top = int(gap.now.argmax())
    if isinstance(gap.pattern, MultipleOf):
        is_varied = len(new.exact.values) >= _MANY_VALUES
        return is_varied and _holds_every_value(changes, gap) and gap.then[top] <= _FEW * old.share(old.present)
    return isinstance(gap.pattern, Case) and gap.now[top] >= gap.estimate * _EVERY and not gap.then[top]


def _holds_every_value(changes: Changes, gap: PatternGap) -> bool:
    new = changes.new.folds.whole
    return bool(gap.now.max() >= _EVERY * new.share(new.present))


def _simplest(gaps: list[PatternGap]) -> PatternGap:
    """Patterns are listed from the simplest; but of multiples, the coarsest says most."""
    best = max(gap.estimate for gap in gaps)
    good = [gap for gap in gaps if gap.estimate >= _SIMPLE_ENOUGH * best]
    multiples = [gap for gap in good if isinstance(gap.pattern, MultipleOf)]
    if not multiples:
        return good[0]
    best = max(gap.estimate for gap in multiples)
    return [gap for gap in multiples if gap.estimate >= _AS_GOOD * best][-1]


def _evidence(changes: Changes, gap: PatternGap) -> Evidence:
    pattern, change = gap.pattern, gap.now - gap.then
    if change.max() < -change.min() * _FEW:  # the gain is among the rows of no class
        change = -change
    order = np.argsort(-change, kind="stable")
    enough = np.searchsorted(np.cumsum(np.maximum(change[order], 0)), _OF_THE_GAIN * np.maximum(change, 0).sum())
    classes = np.sort(order[: enough + 1])
    then, now = float(gap.then[classes].sum()), float(gap.now[classes].sum())
    unlisted = changes.old.folds.whole.share(changes.old.patterns.unlisted)
    details: dict[str, object] = {}
    if isinstance(pattern, Bit):
        details["bits"] = (pattern.bit,)
    elif isinstance(pattern, (MultipleOf, Cycle)):
        details["period"] = (
            pattern.step_text if isinstance(pattern, MultipleOf) else str(pattern.modulus * pattern.block)
        )
    kind = "bits" if isinstance(pattern, Bit) else "period" if isinstance(pattern, DigitPattern) else "form"
    if isinstance(pattern, MultipleOf) and _holds_every_value(changes, gap):
        before = f"at most {percent(then + unlisted)}" if unlisted else percent(then)
        text = f"Values are now {pattern.what}: {percent(now)} of the rows, against {before} before."
        return changes.of(kind, "", then + unlisted, now, text=text, **details)
    return changes.between(kind, _phrase(changes, pattern, classes), (then, then + unlisted), (now, now), **details)


def _phrase(changes: Changes, pattern: Pattern[Any], classes: Indices) -> str:
    phrase, kind = pattern.phrase(classes), changes.type.units.kind
    if isinstance(pattern, (ClockCycle, DayOfMonth)):
        return f"{phrase} (UTC)" if kind == "timestamp" else phrase
    has_fractions = isinstance(pattern, (Cycle, Bit)) and kind != "integer"
    return f"{phrase}, before the decimal point," if has_fractions else phrase

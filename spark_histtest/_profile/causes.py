"""Recognises three common causes of a drift: a change of unit, another time zone, and labels in another spelling.

The sentence that names a cause is true of the old and the new sample, whatever the real cause was.
"""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._profile.samples.common_type import family, has_labels
from spark_histtest._profile.summaries.sketch import Sketch, WeightedValues
from spark_histtest._results.model import Evidence
from spark_histtest._results.wording import percent
from spark_histtest._stats.arrays import Floats

# All these are choices of what is worth saying.
_FEWEST_ROWS = 20  # with a value, for their deciles to mean anything
_DECILES = 10
_TOLERANCE = 0.2  # of a factor's logarithm, or of a delay: by this much a decile may differ from the median decile

# A change of unit.
_SMALLEST_FACTOR = 1.5
_MOST_SIGN_CHANGE = 0.4  # in the share of the values that are negative
_MOST_POWER_OF_TEN = 9  # factors between units are mostly powers of ten,
_FACTORS_OF_TIME = (60, 24, 3600)  # and else these, the likeliest first
_NEAR_CUSTOMARY = 0.035  # of a factor's logarithm: 10 stands for 9.2 to 10.8, and 1,000 for 790 to 1,270
_TINY = 1e-300  # stands in for a spread of 0 in a ratio

# Another time zone.
_HOUR = 3600  # seconds
_LEAST_TOLERANCE_HOURS = 0.3  # a little more than rounding to the half hour can add
_AGREEING_DECILES = 0.75  # this share of the deciles must show the same delay
_LEAST_HOURS, _TOO_MANY_HOURS = 1, 15  # no time zone is more than 14 hours from UTC

# Another spelling.
_COMPARED_LABELS = 1000  # the commonest of each side
_SMALLEST_RESPELT = 0.003  # of the rows
_EXPLAINED_SHARE = 0.25  # of the move, which the respelt labels must make up


def cause_of(old: Sketch, new: Sketch, kind: ColumnType, old_word: str, moved: float) -> Evidence | None:
    """The likely cause of a move of this share of the rows. `old_word` names the old side in the sentence."""
    if has_labels(kind):
        return respelling_evidence(old, new, moved)
    if min(old.present, new.present) < _FEWEST_ROWS:
        return None
    text = (
        _time_shift_sentence(old, new, kind, old_word)
        if family(kind) == "moment"
        else rescaling_sentence(old, new, old_word)
    )
    return Evidence(kind="cause", observed=new.share(new.present), draws=round(new.rows), text=text) if text else None


def _deciles(sketch: Sketch) -> Floats:
    return sketch.points.at_ranks(_DECILES)[1:-1].astype(float)


def rescaling_sentence(old: Sketch, new: Sketch, old_word: str, uncertainty: float = 0.0) -> str | None:
    """A sentence saying that the new values are the old ones times some factor, or None if they are not.

    `old_word` names the old side, such as "usual". `uncertainty` is that of the factor's logarithm, where the old side
    differs from day to day.
    """
    if new.present < _FEWEST_ROWS:
        return None
    old_deciles, new_deciles = _magnitude_deciles(old), _magnitude_deciles(new)
    if not (old_deciles.all() and new_deciles.all()):
        return None
    log_factor = _common_log_factor(old_deciles, new_deciles)
    if log_factor is None or not _signs_agree(old, new, log_factor):
        return None

    factor = math.exp(abs(log_factor))
    customary = _customary_factor(factor, uncertainty)
    if customary is None and not np.ptp(old_deciles):  # any two constants differ by some factor
        return None
    rounded = customary or float(f"{factor:.2g}")
    times = f"{rounded:,.10g} times" if log_factor > 0 else f"1/{rounded:,.10g} of"
    return f"Values are about {times} the {old_word} ones, as after a change of unit."


def _common_log_factor(old_deciles: Floats, new_deciles: Floats) -> float | None:
    """The logarithm of the factor by which all the deciles changed, or None if there is no such factor worth naming."""
    log_ratios = np.log(new_deciles / old_deciles)
    log_factor = float(np.median(log_ratios))
    is_large = abs(log_factor) >= math.log(_SMALLEST_FACTOR)
    deciles_agree = np.abs(log_ratios - log_factor).max() <= _TOLERANCE * abs(log_factor)
    # A shift can change all the deciles by about the same ratio too, but it leaves their spread alone.
    old_spread, new_spread = np.ptp(old_deciles), np.ptp(new_deciles)
    log_spread_ratio = math.log(max(new_spread, _TINY) / max(old_spread, _TINY))
    spread_agrees = abs(log_spread_ratio - log_factor) <= abs(log_factor) / 2 or not old_spread
    return log_factor if is_large and deciles_agree and spread_agrees else None


def _signs_agree(old: Sketch, new: Sketch, log_factor: float) -> bool:
    """Whether the share of negative values stayed, as it does under a factor but not under a shift across 0.

    Like the deciles, it may differ more beside a large factor, which no ordinary swing could be mistaken for.
    """
    sign_change = abs(_negative_share(old) - _negative_share(new))
    return sign_change <= min(_TOLERANCE * abs(log_factor), _MOST_SIGN_CHANGE)


def _customary_factor(factor: float, uncertainty: float) -> int | None:
    """The likeliest factor between units, such as 100 or 60, that is near this one."""
    nearest_power = min(max(round(math.log10(factor)), 1), _MOST_POWER_OF_TEN)
    for customary in (10**nearest_power, *_FACTORS_OF_TIME):
        if abs(math.log(customary / factor)) < max(_NEAR_CUSTOMARY * math.log(customary), uncertainty):
            return customary
    return None


def _magnitude_deciles(sketch: Sketch) -> Floats:
    """The deciles of the absolute values other than 0; or a single 0, if there are none."""
    return _deciles(absolute_values(sketch)) if np.any(sketch.points.values != 0) else np.zeros(1)


def _negative_share(sketch: Sketch) -> float:
    zero = np.zeros(1, sketch.points.values.dtype)
    return sketch.points.below(zero)[0] / sketch.points.total


def absolute_values(sketch: Sketch) -> Sketch:
    """A sketch of the sample's absolute values, as floats, without the zeros."""
    nonzero = sketch.points.subset(sketch.points.values != 0)
    return Sketch.of(WeightedValues.of(np.abs(nonzero.values.astype(float)), nonzero.counts), missing=0)


def _time_shift_sentence(old: Sketch, new: Sketch, kind: ColumnType, old_word: str) -> str | None:
    """A sentence saying that most deciles moved by the same number of half hours, or None if they did not."""
    if not kind.units.has_clock:
        return None
    delays = (_deciles(new) - _deciles(old)) / float(_HOUR * kind.units.per_unit)
    hours = round(2 * float(np.median(delays))) / 2
    agrees = np.abs(delays - hours) <= max(_TOLERANCE * abs(hours), _LEAST_TOLERANCE_HOURS)
    return delay_sentence(hours, old_word) if np.mean(agrees) >= _AGREEING_DECILES else None


def delay_sentence(hours: float, old_word: str) -> str | None:
    """A sentence saying that times are later by `hours`, or None if no two time zones differ by that."""
    if not _LEAST_HOURS <= abs(hours) < _TOO_MANY_HOURS:
        return None
    unit = "hour" if abs(hours) == 1 else "hours"
    direction = "later" if hours > 0 else "earlier"
    return f"Times are about {abs(hours):g} {unit} {direction} than the {old_word} ones, as with another time zone."


def normalised_label(label: str) -> str:
    """The label without what careless handling changes: its case, the spaces around it, and its leading zeros."""
    text = label.strip().casefold()
    if text.isdigit():
        return text.lstrip("0") or "0"
    return text


def respelling_evidence(old: Sketch, new: Sketch, moved: float) -> Evidence | None:
    """The evidence that old labels are written differently today, if that explains enough of a move of this size."""
    old_labels, new_labels = old.exact.commonest(_COMPARED_LABELS), new.exact.commonest(_COMPARED_LABELS)
    rarest_first = old_labels.values[np.argsort(old_labels.counts, kind="stable")]
    usual_spelling = {normalised_label(label): label for label in rarest_first}  # the commonest overwrites the others
    gains = new_labels.counts / new.rows - old.exact.at(new_labels.values) / old.rows
    variants = [
        (gain, label)
        for gain, label in zip(gains, new_labels.values, strict=True)
        if usual_spelling.get(normalised_label(label), label) != label
    ]
    share = sum(gain for gain, _ in variants)
    # Only the commonest labels were compared, so they need explain only their part of the move.
    if share < max(_SMALLEST_RESPELT, _EXPLAINED_SHARE * moved * new_labels.total / max(new.present, 1)):
        return None

    _, example = max(variants)
    usual = usual_spelling[normalised_label(example)]
    qualifier = "At least " if new.unlisted or len(new_labels.values) == _COMPARED_LABELS else ""
    text = (
        f"{qualifier}{percent(share)} of the rows have the same labels {_difference_text(example, usual)}, such as"
        f" {example!r} for {usual!r}."
    )
    return Evidence(kind="cause", observed=float(share), draws=round(new.rows), text=text, labels=(example, usual))


def _difference_text(variant: str, usual: str) -> str:
    """The words for how a label differs from its usual spelling."""
    if variant.strip() == usual.strip():
        return "with other spaces around them"
    if variant.strip().casefold() == usual.strip().casefold():
        return "in another case"
    return "without their leading zeros" if len(variant) < len(usual) else "with leading zeros"

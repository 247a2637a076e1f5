"""Likely causes, where they are plain. Each is a sentence that is true of the samples, whatever the cause was."""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.samples.common_type import family, has_labels
from spark_histtest._drift.summaries.sketch import Sketch
from spark_histtest._drift.summaries.summary import Summary
from spark_histtest._results.model import Evidence
from spark_histtest._results.wording import percent
from spark_histtest._stats.arrays import Floats

DOUBLED = "Every row seems to be there twice, as after a double load."
_PARTS = 10  # of the rows, between whose quantiles a factor or a delay must hold
_FEWEST_ROWS = 20
_FEWEST_COINCIDENCES = 20  # each halves the chance
_SMALLEST_FACTOR = 1.5
_ROUGHLY = 0.2  # of a factor's logarithm, or of a delay: by so much each quantile may differ from it
_CUSTOMARY = (*(10**power for power in range(1, 10)), 60, 24, 3600)  # factors between units, the likeliest first
_NEAR_CUSTOMARY = 0.035  # of a factor's logarithm: 10 stands for 9.2 to 10.8, and 1,000 for 790 to 1,270
_SPELT = 1000  # labels of each side that are compared
_SMALLEST_RESPELT = 0.003  # of the rows
_MOST_OF_THE_MOVE = 0.25  # that a cause must explain


def cause_of(old: Sketch, new: Sketch, kind: ColumnType, before: str, moved: float) -> Evidence | None:
    """`before` is the word for the old side, such as "usual". A share `moved` of the rows is to be explained."""
    if min(old.present, new.present) < _FEWEST_ROWS and not has_labels(kind):
        return None
    if has_labels(kind):
        return respelt(old, new, moved)
    text = _delayed(old, new, kind, before) if family(kind) == "moment" else rescaled(old, new, before)
    return Evidence(kind="cause", observed=new.share(new.present), draws=round(new.rows), text=text) if text else None


def _quantiles(sketch: Sketch) -> Floats:
    return sketch.points.at_ranks(_PARTS)[1:-1].astype(float)


def rescaled(old: Sketch, new: Sketch, before: str, uncertainty: float = 0.0) -> str | None:
    """`uncertainty` is that of the factor's logarithm, where the old side differs from day to day."""
    if new.present < _FEWEST_ROWS:
        return None
    then, now = (_quantiles(sizes_of(each)) if np.any(each.points.values != 0) else np.zeros(1) for each in (old, new))
    signs = [each.points.below(np.zeros(1, each.points.values.dtype))[0] / each.points.total for each in (old, new)]
    if not (then.all() and now.all()) or abs(signs[0] - signs[1]) > 2 * _ROUGHLY:
        return None
    logarithms = np.log(now / then)
    middle = float(np.median(logarithms))
    is_stretched = abs(math.log(max(np.ptp(now), 1e-300) / max(np.ptp(then), 1e-300)) - middle) <= abs(middle) / 2
    is_even = np.abs(logarithms - middle).max() <= _ROUGHLY * abs(middle)
    if abs(middle) < math.log(_SMALLEST_FACTOR) or not is_even or not (is_stretched or not np.ptp(then)):
        return None
    factor = math.exp(abs(middle))
    near = [
        each for each in _CUSTOMARY if abs(math.log(each / factor)) < max(_NEAR_CUSTOMARY * math.log(each), uncertainty)
    ]
    if not (near or np.ptp(then)):  # any two constants differ by some factor
        return None
    rounded = f"{near[0] if near else float(f'{factor:.2g}'):,.10g}"
    times = f"{rounded} times" if middle > 0 else f"1/{rounded} of"
    return f"Values are about {times} the {before} ones, as after a change of unit."


def sizes_of(sketch: Sketch) -> Sketch:
    """Without signs and zeros."""
    filled = sketch.points.subset(sketch.points.values != 0)
    return Sketch.of(filled.of(np.abs(filled.values.astype(float)), filled.counts), 0)


def _delayed(old: Sketch, new: Sketch, kind: ColumnType, before: str) -> str | None:
    """To the half hour, if nearly all the quantiles have moved by so much."""
    if not kind.units.has_clock:
        return None
    delays = (_quantiles(new) - _quantiles(old)) / float(3600 * kind.units.per_unit)
    hours = round(2 * float(np.median(delays))) / 2
    is_even = np.mean(np.abs(delays - hours) <= max(_ROUGHLY * abs(hours), 0.3)) >= 0.75
    return delay_sentence(hours, before) if is_even else None


def delay_sentence(hours: float, before: str) -> str | None:
    """If time zones can differ by so much."""
    if not 1 <= abs(hours) < 15:
        return None
    delay = f"{abs(hours):g} {'hour' if abs(hours) == 1 else 'hours'} {'later' if hours > 0 else 'earlier'}"
    return f"Times are about {delay} than the {before} ones, as with another time zone."


def bare(label: str) -> str:
    """Without what careless handling changes: case, the spaces around it, and leading zeros."""
    text = label.strip().casefold()
    return text.lstrip("0") or text[:1] if text.isdigit() else text


def respelt(old: Sketch, new: Sketch, moved: float) -> Evidence | None:
    then, now = (each.exact.commonest(_SPELT) for each in (old, new))
    usual = {bare(label): label for label in then.values[np.argsort(then.counts, kind="stable")]}
    gains = now.counts / new.rows - old.exact.at(now.values) / old.rows
    odd = [
        (gain, label) for gain, label in zip(gains, now.values, strict=True) if usual.get(bare(label), label) != label
    ]
    share = sum(gain for gain, _ in odd)
    if share < max(_SMALLEST_RESPELT, _MOST_OF_THE_MOVE * moved * now.total / max(new.present, 1)):
        return None
    label = max(odd)[1]
    was = usual[bare(label)]
    if label.strip() == was.strip():
        how = "with other spaces around them"
    elif label.strip().casefold() == was.strip().casefold():
        how = "in another case"
    else:
        how = "without their leading zeros" if len(label) < len(was) else "with leading zeros"
    size = "At least " if new.unlisted or len(now.values) == _SPELT else ""
    text = f"{size}{percent(share)} of the rows have the same labels {how}, such as {label!r} for {was!r}."
    return Evidence(kind="cause", observed=float(share), draws=round(new.rows), text=text, labels=(label, was))


class Doubling:
    """Whether every row is there twice, told from each column in turn: then every value has an even number of rows."""

    def __init__(self) -> None:
        self._is_ruled_out, self._is_news = False, False
        # Each is a number of coincidences that chance would need. Columns that say the same count once.
        self._coincidences: set[int] = set()

    @property
    def is_found(self) -> bool:
        return self._is_news and not self._is_ruled_out and sum(self._coincidences) >= _FEWEST_COINCIDENCES

    def add(self, old: Summary, new: Summary) -> None:
        sample = new.folds.whole
        if new.distinct is not None and new.distinct.odd is not None and new.distinct.even is not None:
            self._is_ruled_out |= new.distinct.odd > 0
            self._is_news |= _has_odd_counts(old)
            self._coincidences.add(max(new.distinct.even - 1, 0))
        elif sample.rows < new.table_rows and old.repeats == 0 and old.has_values and new.repeats is not None:
            # A sample of a share s of a doubled table has the twin of that share of its rows. Only a key shows it.
            due = sample.present * sample.rows / new.table_rows / 2
            self._is_ruled_out |= abs(new.repeats - due) > max(_ROUGHLY * due, 3 * math.sqrt(due))
            self._is_news = True
            self._coincidences.add(new.repeats)


def _has_odd_counts(summary: Summary) -> bool:
    """An older profile may not tell, and is then taken for an ordinary table."""
    return summary.distinct is None or summary.distinct.odd != 0

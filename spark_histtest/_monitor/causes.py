"""The likely cause of an alarm. It is named only where it explains the change, and is sized against what was due."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.findings.causes import delay_sentence, rescaled, respelt, sizes_of
from spark_histtest._drift.samples.common_type import has_labels
from spark_histtest._drift.summaries.sketch import Sketch, Weighted
from spark_histtest._monitor.periods import HOUR
from spark_histtest._results.model import Evidence
from spark_histtest._stats.arrays import Floats

_LEVELS = (np.arange(100) + 0.5) / 100  # of the quantiles that stand for a period
_MOST_NEW_ZEROS = 0.05  # of the rows: a change of unit makes no more
_ROUNDING = 0.25  # hours, by which a delay to the half hour can be off
_SWINGS = 2  # standard deviations between periods, within which a factor may be a customary one


def cause_among(
    usual: Sequence[Sketch], today: Sketch, kind: ColumnType, changes: Mapping[str, float], largest: float
) -> Evidence | None:
    """`usual` are ordinary periods, the latest last. `changes` has that of each kind of unusual figure."""
    if has_labels(kind):
        return respelt(usual[-1], today, min(largest, 1.0))
    text = None
    if "delay" in changes:
        text = _other_time_zone(usual, today, kind, changes["delay"])
    elif "size" in changes:
        text = _change_of_unit(usual, today)
    return Evidence(kind="cause", text=text) if text else None


def _quantiles(periods: Sequence[Sketch]) -> Floats:
    """A row for each period."""
    return np.array([each.points.at_shares(_LEVELS) for each in periods], float)


def _other_time_zone(usual: Sequence[Sketch], today: Sketch, kind: ColumnType, delay: float) -> str | None:
    """Without the delay, to the half hour, today's times must lie far nearer to the due ones, as ordinary ones do."""
    hours, quantiles = round(2 * delay) / 2, _quantiles([*usual, today]) / float(HOUR * kind.units.per_unit)
    residuals = quantiles - np.median(quantiles[:-1], axis=0)
    distances, left = np.abs(residuals).mean(axis=1), np.abs(residuals[-1] - hours).mean()
    is_explained = left <= min(distances[-1] / 2, distances[:-1].max() + _ROUNDING)
    return delay_sentence(hours, "usual") if is_explained else None


def _change_of_unit(usual: Sequence[Sketch], today: Sketch) -> str | None:
    if _share_of_zeros(today) > max(map(_share_of_zeros, usual)) + _MOST_NEW_ZEROS:
        return None
    medians = np.median(_quantiles(usual), axis=0)
    due = Sketch.of(Weighted.of(medians, np.ones(len(medians), np.int64)), 0)
    typical = [math.log(sizes_of(each).points.quantiles(2)[0]) for each in usual if _share_of_zeros(each) < 1]
    return rescaled(due, today, "usual", uncertainty=_SWINGS * float(np.std(typical)) if typical else 0.0)


def _share_of_zeros(sketch: Sketch) -> float:
    return float(sketch.points.counts[sketch.points.values == 0].sum() / sketch.points.total)

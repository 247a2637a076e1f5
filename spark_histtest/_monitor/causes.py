"""The likely cause of an alarm. It is named only where it explains the change, and is sized against what was due."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.findings.causes import delayed, rescaled, respelt, sizes_of
from spark_histtest._drift.observing.common_type import has_labels
from spark_histtest._drift.summaries.sketch import Sketch, Weighted
from spark_histtest._results.model import Evidence

_LEVELS = (np.arange(100) + 0.5) / 100  # of the quantiles that stand for a period
_MOST_NEW_ZEROS = 0.05  # of the rows: a change of unit makes no more
_SWINGS = 2  # standard deviations between periods, within which a factor may be a customary one


def cause_among(
    usual: Sequence[Sketch], today: Sketch, kind: ColumnType, kinds: Collection[str], largest: float
) -> Evidence | None:
    """`usual` are ordinary periods, the latest last. Figures of these `kinds` are unusual, by at most `largest`."""
    if has_labels(kind):
        return respelt(usual[-1], today, min(largest, 1.0))
    text = None
    if "delay" in kinds:
        text = delayed(_due(usual), today, kind, "usual")
    elif "size" in kinds:
        text = _change_of_unit(usual, today)
    return Evidence(kind="cause", text=text) if text else None


def _due(usual: Sequence[Sketch]) -> Sketch:
    """A period with the median of each quantile."""
    quantiles = np.median([each.points.at_shares(_LEVELS).astype(float) for each in usual], axis=0)
    return Sketch.of(Weighted.of(quantiles, np.ones(len(quantiles), np.int64)), 0)


def _change_of_unit(usual: Sequence[Sketch], today: Sketch) -> str | None:
    if _share_of_zeros(today) > max(map(_share_of_zeros, usual)) + _MOST_NEW_ZEROS:
        return None
    typical = [math.log(sizes_of(each).points.quantiles(2)[0]) for each in usual if _share_of_zeros(each) < 1]
    return rescaled(_due(usual), today, "usual", uncertainty=_SWINGS * float(np.std(typical)) if typical else 0.0)


def _share_of_zeros(sketch: Sketch) -> float:
    return float(sketch.points.counts[sketch.points.values == 0].sum() / sketch.points.total)

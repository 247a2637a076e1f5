"""Outlier detection for a column's ends: is a period's least or greatest value unusual?

No transform makes extreme values Gaussian, so an end is not scored as the metrics are. It is unusual if it lies many
times further from its period's median than the ends of the other periods do, or if it has a sign that none of them has.
`scored_ends` takes a column over the window, and returns the scores of both its ends in every period. docs/method.md
gives the rule.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.samples.common_type import family
from spark_histtest._monitor.forecasts import ALARMING_PERIODS
from spark_histtest._monitor.metrics.column import ColumnHistory, bulk_of, keys_per_unit
from spark_histtest._monitor.scores import PERIODS_PER_SHIFTED
from spark_histtest._stats.arrays import Floats, Indices, Mask, Values

# An end is unusual if it lies some factor further out than the others. The heavier the tail, the larger that factor,
# within these limits.
_MIN_FACTOR, _MAX_FACTOR = 3, 1000
_MAX_STEADY_MOVE = 0.25  # of the bulk's width: a column whose median usually moves by less does not wander across 0
_NEW_SIGN_SCORE = 10.0  # the score of a sign that no other period has: far above 1, where alarms begin
_HUGE = np.finfo(float).max / 4  # no difference of two smaller floats overflows


@dataclass(frozen=True, eq=False)
class ScoredEnd:
    """A column's least value in each period, or its greatest, with anomaly scores. Today is the last of each array."""

    is_upper: bool  # True for the greatest value
    type: ColumnType
    positions: Indices  # the periods of the window whose ends are known
    values: Values  # in the column's numeric form
    scores: Floats  # above 1, a period's end is unusual
    has_new_sign: Mask  # the consecutive periods, if any, whose ends alone lie beyond 0

    def in_units(self, values: Values) -> Floats:
        """Values of the numeric form as floats in the column's units, which for dates and times are seconds."""
        return values.astype(float) / keys_per_unit(self.type)


def scored_ends(column: ColumnHistory, periods_needed: int, delta: float) -> list[ScoredEnd]:
    """The scores of the column's least values, and those of its greatest.

    The list is empty unless today and `periods_needed` earlier periods know the ends of all their rows, and not just
    those of a sample.
    """
    known = column.restricted_to([summary.has_exact_ends for summary in column.summaries])
    if known is None or len(known.summaries) <= periods_needed:
        return []
    lows, medians, highs = np.clip(bulk_of(known.sketches), -_HUGE, _HUGE)
    usual_width = float(np.median(highs - lows))
    scales = np.maximum((highs - lows) / 2, _min_scale(known, usual_width, medians))
    is_steady = bool(np.median(np.abs(np.diff(medians))) <= _MAX_STEADY_MOVE * usual_width)

    ends = []
    for is_upper in (False, True):
        direction = 1 if is_upper else -1
        values = np.array([summary.ends[1 if is_upper else 0] for summary in known.summaries], object)
        outward = direction * np.clip(values.astype(float), -_HUGE, _HUGE)  # the greater, the further out
        log_distances = np.log(np.maximum(outward - direction * medians, scales)) - np.log(scales)
        scores = _distance_scores(log_distances, outward, is_constant=not usual_width, delta=delta / 2)
        has_new_sign = _has_new_sign(outward, is_steady) & _sign_matters(known.type, is_upper, medians)
        scores[np.flatnonzero(has_new_sign)[:ALARMING_PERIODS]] = _NEW_SIGN_SCORE
        ends.append(ScoredEnd(is_upper, known.type, known.positions, values, scores, has_new_sign))
    return ends


def _min_scale(column: ColumnHistory, usual_width: float, medians: Floats) -> float:
    """The smallest unit in which an end's distance from the median is measured: mostly, half the bulk's usual width.

    It is at least one period for dates and timestamps, and one key for other types but floats. For a column that is
    nearly constant, it is the size of that constant.
    """
    if family(column.type) == "moment":
        return max(usual_width / 2, column.window.step * keys_per_unit(column.type))
    if not usual_width:
        return max(float(np.abs(medians).max()), keys_per_unit(column.type))
    return usual_width / 2 if column.type.is_float else max(usual_width / 2, 1)


def _others_descending(values: Floats) -> Floats:
    """A matrix whose row i has the values of all periods but the i-th, the greatest first."""
    periods = len(values)
    is_other = ~np.eye(periods, dtype=bool)
    others = np.broadcast_to(values, (periods, periods))[is_other].reshape(periods, -1)
    return -np.sort(-others, axis=1)


def _distance_scores(log_distances: Floats, outward: Floats, is_constant: bool, delta: float) -> Floats:
    """For each period, the excess of its end's log distance from the median, divided by the excess that is allowed.

    The reference is the furthest end of the other periods. If that is itself far beyond the next, its period was a bad
    one, and the next is the reference. An end whose value does not lie beyond the others' scores 0.
    """
    every_period = np.arange(len(log_distances))
    others = _others_descending(log_distances)
    furthest_is_outlier = others[:, 0] - others[:, 1] > math.log(_MAX_FACTOR)
    reference_rank = np.where(furthest_is_outlier, 1, 0)
    reference = others[every_period, reference_rank]

    # If neither the bulk nor the ends have any spread, nothing tells how far out a rare value may lie.
    has_no_spread = is_constant & (reference == 0)
    allowed = np.where(has_no_spread, math.log(_MAX_FACTOR), _allowed_excess(others, delta))

    is_beyond_others = outward > _others_descending(outward)[every_period, reference_rank]
    return np.where(is_beyond_others, np.maximum(log_distances - reference, 0) / allowed, 0)


def _allowed_excess(others: Floats, delta: float) -> Floats:
    """For each period, the excess over the others' log distances that chance reaches with probability delta.

    `others` is the result of `_others_descending`. The logarithms of a heavy tail's extremes fall off exponentially.
    Hill's estimator gives their scale, from the upper half of the others without the furthest.
    """
    periods = len(others)
    tail_size = periods // 2 - 1
    tail_excesses = others[:, 1 : tail_size + 1] - others[:, [tail_size + 1]]
    tail_scale = tail_excesses.sum(axis=1) / np.maximum(np.count_nonzero(tail_excesses, axis=1), 1)

    # A period is the furthest with probability 1 / periods. It then passes the next by more than c estimated scales
    # with probability (1 + c / tail_size) ** -tail_size. Setting their product to delta gives c.
    scales_allowed = tail_size * ((1 / periods / delta) ** (1 / tail_size) - 1)
    return np.clip(scales_allowed * tail_scale, math.log(_MIN_FACTOR), math.log(_MAX_FACTOR))


def _sign_matters(column_type: ColumnType, is_upper: bool, medians: Floats) -> bool:
    """Whether it is worth an alarm when this end first crosses 0.

    It is not for dates and timestamps. A first positive value is no news in a column that is mostly 0, so it counts
    only in one that is mostly negative.
    """
    if family(column_type) == "moment":
        return False
    return not is_upper or bool(np.median(medians) < 0)


def _has_new_sign(outward: Floats, is_steady: bool) -> Mask:
    """For each period, whether it is in the one short run of periods whose ends lie beyond 0.

    No period is if there are several runs, or if the run is so long that it has become usual. In a column that wanders,
    as temperatures do, the run must also begin by passing the other ends by more than their whole range.
    """
    is_beyond_zero = outward > 0
    run = np.flatnonzero(is_beyond_zero)
    is_one_short_run = 0 < len(run) <= len(outward) // PERIODS_PER_SHIFTED and bool(np.all(np.diff(run) == 1))
    if not is_one_short_run:
        return np.zeros(len(outward), bool)
    others = outward[~is_beyond_zero]
    return is_beyond_zero & (is_steady or outward[run[0]] - others.max() > np.ptp(others))

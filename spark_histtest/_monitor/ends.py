"""Is a period's least or greatest value unusual? docs/method.md gives the rule.

An extreme value is not normal on any scale, so it is not scored as the other figures are. It is unusual if it lies
many times further from the median than those of the other periods, or if it has a sign that none of them has.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.samples.common_type import family
from spark_histtest._monitor.metrics.column import Column
from spark_histtest._stats.arrays import Floats, Indices, Mask, Values

_BULK = np.array([0.1, 0.5, 0.9])  # the quantiles that are its lower edge, its middle and its upper edge
# An end must be at least so many times further out than the others, and never needs to be more than so many.
_LEAST_FACTOR, _GREATEST_FACTOR = 3, 1000
_STEADY = 0.25  # of the bulk's width: a column whose median usually moves by less does not wander across 0
_NEW_SIGN = 10.0  # the score of a sign that no other period has
_HUGE = np.finfo(float).max / 4  # no difference of two smaller floats overflows


@dataclass(frozen=True, eq=False)
class End:
    """The least values of a column, or its greatest. Today's is the last."""

    is_upper: bool
    type: ColumnType
    at: Indices  # the periods of the window that have it
    values: Values
    scores: Floats  # above 1 a period is unusual
    has_new_sign: Mask

    def in_units(self, values: Values) -> Floats:
        """For dates and times, in seconds."""
        return values.astype(float) / _keys_per_unit(self.type)


def ends_of(column: Column, needed: int, delta: float) -> list[End]:
    """None unless today and `needed` earlier periods have exact ends."""
    known = column.only([day.has_exact_ends for day in column.days])
    if known is None or len(known.days) <= needed:
        return []
    bulk = np.array([sketch.points.at_shares(_BULK) for sketch in known.sketches], float)
    lows, medians, highs = np.clip(bulk, -_HUGE, _HUGE).T
    width = float(np.median(highs - lows))
    scales = np.maximum((highs - lows) / 2, _least_scale(known, width, medians))
    is_steady = np.median(np.abs(np.diff(medians))) <= _STEADY * width
    is_moment = family(known.type) == "moment"
    # By `is_upper`. A first positive value is no news in a column that is mostly 0.
    may_change_sign = {False: not is_moment, True: not is_moment and bool(np.median(medians) < 0)}

    found = []
    for is_upper, direction in ((False, -1), (True, 1)):
        values = np.array([day.ends[int(is_upper)] for day in known.days], object)
        outward = direction * np.clip(values.astype(float), -_HUGE, _HUGE)  # the greater, the further out
        reach = np.log(np.maximum(outward - direction * medians, scales)) - np.log(scales)
        scores = _scores_of_reach(reach, outward, is_constant=not width, delta=delta / 2)
        is_new = _has_new_sign(outward, bool(is_steady)) & may_change_sign[is_upper]
        found.append(End(is_upper, known.type, known.at, values, np.where(is_new, _NEW_SIGN, scores), is_new))
    return found


def _keys_per_unit(kind: ColumnType) -> float:
    return 1.0 if kind.is_float else float(kind.units.per_unit)


def _least_scale(column: Column, width: float, medians: Floats) -> float:
    """The unit in which an end's distance is measured: half the bulk's usual width, where it has one."""
    if family(column.type) == "moment":
        return max(width / 2, column.window.step * _keys_per_unit(column.type))
    if not width:
        return max(float(np.abs(medians).max()), _keys_per_unit(column.type))
    return width / 2 if column.type.is_float else max(width / 2, 1)


def _of_the_others(figures: Floats) -> Floats:
    """For each period, the figures of all the others, the greatest first."""
    others = np.broadcast_to(figures, (len(figures), len(figures)))[~np.eye(len(figures), dtype=bool)]
    return -np.sort(-others.reshape(len(figures), -1), axis=1)


def _scores_of_reach(reach: Floats, outward: Floats, is_constant: bool, delta: float) -> Floats:
    """`reach` is the logarithm of each end's distance from the median.

    A period is set against the furthest of the others. If that one is itself far beyond the next, it was a bad night,
    and the next counts. The logarithms of a heavy tail's extremes fall off exponentially, at a rate that Hill's
    estimator gives.
    """
    periods, tail_size = len(reach), len(reach) // 2 - 1
    others = _of_the_others(reach)
    rank = (others[:, 0] - others[:, 1] > math.log(_GREATEST_FACTOR)).astype(np.intp)
    furthest = others[np.arange(periods), rank]
    excess = others[:, 1 : tail_size + 1] - others[:, [tail_size + 1]]
    tail_scale = excess.sum(axis=1) / np.maximum(np.count_nonzero(excess, axis=1), 1)

    # A period is the furthest with probability 1 / periods. It then passes the next by more than c estimated scales
    # with probability (1 + c / tail_size) ** -tail_size. Their product is to be delta.
    scales_allowed = tail_size * ((1 / periods / delta) ** (1 / tail_size) - 1)
    allowed = np.clip(scales_allowed * tail_scale, math.log(_LEAST_FACTOR), math.log(_GREATEST_FACTOR))
    shows_no_spread = is_constant & (furthest == 0)  # so nothing tells how far a rare value may lie
    allowed = np.where(shows_no_spread, math.log(_GREATEST_FACTOR), allowed)

    is_a_new_value = outward > _of_the_others(outward)[np.arange(periods), rank]
    return np.where(is_a_new_value, np.maximum(reach - furthest, 0) / allowed, 0)


def _has_new_sign(outward: Floats, is_steady: bool) -> Mask:
    """A column that wanders, as temperatures do, must also pass the others' ends by more than their whole range."""
    others = _of_the_others(outward)
    furthest, nearest = others[:, 0], others[:, -1]
    is_first = (outward > 0) & (furthest <= 0)
    return is_first & (is_steady | (outward - furthest > furthest - nearest))

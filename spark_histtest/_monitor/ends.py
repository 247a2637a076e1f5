"""Outlier detection for a column's ends: is a period's least or greatest value unusual?

No transform makes extreme values Gaussian, so an end is not scored as the metrics are. It is unusual if it lies many
times further from its period's median than the ends of the other periods do, or if it has a sign that none of them has.
docs/method.md gives the rule.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._monitor.metrics.column import MAX_STEADY_MOVE, ColumnHistory, bulk_of, keys_per_unit
from spark_histtest._monitor.periods import MIN_EARLIER_PERIODS
from spark_histtest._profile.samples.common_type import family
from spark_histtest._stats.arrays import Floats, Indices, Mask, Values

# An end is unusual if it lies some factor further out than the others. The heavier the tail, the larger that factor,
# within these limits.
_MIN_FACTOR, _MAX_FACTOR = 3, 15
_HUGE = np.finfo(float).max / 4  # no difference of two smaller floats overflows


@dataclass(frozen=True, eq=False)
class ScoredEnd:
    """A column's least value in each period, or its greatest, with anomaly scores. Today is the last of each array."""

    is_upper: bool  # True for the greatest value
    type: ColumnType
    positions: Indices  # the periods of the window whose ends are known
    values: Values  # in the column's numeric form
    log_distances: Floats  # from each period's median
    scores: Floats  # above 1, a period's end is unusual
    has_new_sign: bool  # whether today's end is the first to lie beyond 0

    @property
    def outlier_scores(self) -> Floats:
        """Scores against the median end, which several wild periods cannot move. Only a very far end passes 1."""
        return _exp(self.log_distances - np.median(self.log_distances)) / _MAX_FACTOR**2

    @property
    def stands_out(self) -> Mask:
        """For each period, whether its end is far beyond the median one, or has a sign that the first ones lack."""
        is_beyond_zero = self.values > 0 if self.is_upper else self.values < 0
        is_far = self.log_distances - np.median(self.log_distances) > math.log(_MIN_FACTOR)
        return is_far | (is_beyond_zero & ~is_beyond_zero[:MIN_EARLIER_PERIODS].any())

    def in_units(self, values: Values) -> Floats:
        """Values of the numeric form as floats in the column's units, which for dates and times are seconds."""
        return values.astype(float) / keys_per_unit(self.type)


def scored_ends(column: ColumnHistory, periods_needed: int, delta: float, min_factor: float | None) -> list[ScoredEnd]:
    """The scores of the column's least values, and those of its greatest.

    The list is empty unless today and `periods_needed` earlier periods know the ends of all their rows, and not just
    those of a sample. `min_factor` is the user's own smallest change.
    """
    known = column.restricted_to([summary.has_exact_ends for summary in column.summaries])
    if known is None or len(known.summaries) <= periods_needed:
        return []
    lows, medians, highs = np.clip(bulk_of(known.sketches), -_HUGE, _HUGE)
    usual_width = float(np.median(highs - lows))
    scales = np.maximum((highs - lows) / 2, _min_scale(known, usual_width, medians))
    is_steady = bool(np.median(np.abs(np.diff(medians))) <= MAX_STEADY_MOVE * usual_width)

    ends = []
    for is_upper in (False, True):
        direction = 1 if is_upper else -1
        values = np.array([summary.ends[1 if is_upper else 0] for summary in known.summaries], object)
        outward = direction * np.clip(values.astype(float), -_HUGE, _HUGE)  # the greater, the further out
        log_distances = np.log(np.maximum(outward - direction * medians, scales)) - np.log(scales)
        scores = _distance_scores(log_distances, outward, not usual_width, delta / 2, min_factor)
        if family(known.type) != "moment":
            scores = np.minimum(scores, _shrinking_scores(outward))
        has_new_sign = _has_new_sign(outward, is_steady) and _sign_matters(known.type, is_upper, medians)
        ends.append(ScoredEnd(is_upper, known.type, known.positions, values, log_distances, scores, has_new_sign))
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


def _distance_scores(
    log_distances: Floats, outward: Floats, is_constant: bool, delta: float, min_factor: float | None
) -> Floats:
    """For each period, how many times further out its end lies than the furthest of the others, over what is allowed.

    An end whose value does not lie beyond the others' scores 0.
    """
    others = _others_descending(log_distances)
    furthest = others[:, 0]
    # If neither the bulk nor the ends have any spread, nothing tells how far out a rare value may lie.
    has_no_spread = is_constant & (furthest == 0)
    allowed = np.where(has_no_spread, 2 * math.log(_MAX_FACTOR), _allowed_excess(others, delta))
    if min_factor is not None:
        allowed = np.full_like(allowed, math.log(max(min_factor, 1)))
    is_beyond_others = outward > _others_descending(outward)[:, 0]
    return np.where(is_beyond_others, _exp(log_distances - furthest - allowed), 0)


def _shrinking_scores(outward: Floats) -> Floats:
    """A cap on the score of an end that only comes nearer to 0: it must also be many times smaller than the others.

    Among codes near 3,000, a rare one of 400 is far from the rest, but it is no wild value.
    """
    furthest = _others_descending(outward)[:, 0]
    is_nearer_to_zero = (furthest < 0) & (outward < 0)
    log_ratios = np.log(np.abs(np.where(is_nearer_to_zero, furthest, 1))) - np.log(
        np.abs(np.where(is_nearer_to_zero, outward, 1))
    )
    return np.where(is_nearer_to_zero, _exp(log_ratios) / _MAX_FACTOR, np.inf)


def _exp(logarithms: Floats) -> Floats:
    """The exponential function, cut off before it overflows."""
    return np.exp(np.minimum(logarithms, math.log(_HUGE)))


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


def _has_new_sign(outward: Floats, is_steady: bool) -> bool:
    """Whether today's end alone lies beyond 0.

    In a column that wanders, as temperatures do, it must also pass the other ends by more than their whole range.
    """
    today, others = outward[-1], outward[:-1]
    return bool(today > 0 >= others.max() and (is_steady or today - others.max() > np.ptp(others)))

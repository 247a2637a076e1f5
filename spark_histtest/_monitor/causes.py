"""The likely cause of an alarm: labels in another spelling, times in another zone, or values in another unit.

`report.py` calls `likely_cause` with the sketches of today and of some ordinary periods. It returns a piece of evidence
that names the cause, or None if no cause explains the change. `_drift/findings/causes.py` does the same for two
samples; here there are many periods, so a cause is measured against their median and must allow for their variation.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from spark_histtest._columns.column_type import ColumnType
from spark_histtest._drift.findings.causes import (
    absolute_values,
    delay_sentence,
    rescaling_sentence,
    respelling_evidence,
)
from spark_histtest._drift.samples.common_type import has_labels
from spark_histtest._drift.summaries.sketch import Sketch, WeightedValues
from spark_histtest._monitor.periods import HOUR
from spark_histtest._monitor.scores import NORMAL_MEDIAN_DEVIATION
from spark_histtest._results.model import Evidence
from spark_histtest._stats.arrays import Floats

_QUANTILE_LEVELS = (np.arange(100) + 0.5) / 100  # the quantiles at these levels stand for a period's distribution
_MAX_NEW_ZEROS = 0.05  # as a share of the rows: a change of unit rounds no more of them to 0
_DELAY_ROUNDING = 0.25  # the hours by which a delay is off at most, once it is rounded to the half hour
_FACTOR_TOLERANCE = 2  # a factor may be a customary one, such as 100, within this many standard deviations of a period


def likely_cause(
    ordinary: Sequence[Sketch],
    today: Sketch,
    column_type: ColumnType,
    changes: Mapping[str, float],
    main_change: float,
) -> Evidence | None:
    """Evidence that names the cause of today's change, or None if no known cause explains it.

    `ordinary` has the sketches of ordinary periods, the latest last. `changes` has the signed effect size of each kind
    of series that is unusual, and `main_change` is the effect size of the finding that is listed first.
    """
    if has_labels(column_type):
        return respelling_evidence(ordinary[-1], today, min(main_change, 1.0))
    text = None
    if "delay" in changes:
        text = _time_zone_sentence(ordinary, today, column_type, changes["delay"])
    elif "size" in changes:
        text = _change_of_unit_sentence(ordinary, today)
    return Evidence(kind="cause", text=text) if text else None


def _quantiles(sketches: Sequence[Sketch]) -> Floats:
    """A matrix with a row for each sketch, and a column for each of `_QUANTILE_LEVELS`."""
    return np.array([sketch.points.at_shares(_QUANTILE_LEVELS) for sketch in sketches], float)


def _time_zone_sentence(ordinary: Sequence[Sketch], today: Sketch, column_type: ColumnType, delay: float) -> str | None:
    """A sentence that blames another time zone, or None if the `delay`, in hours, does not explain today's times.

    Taking the delay off must at least halve the distance of today's quantiles from the usual ones, and must leave them
    about as near as those of an ordinary period.
    """
    rounded_delay = round(2 * delay) / 2  # to the half hour
    quantiles_in_hours = _quantiles([*ordinary, today]) / float(HOUR * column_type.units.per_unit)
    residuals = quantiles_in_hours - np.median(quantiles_in_hours[:-1], axis=0)
    distances = np.abs(residuals).mean(axis=1)
    distance_without_delay = np.abs(residuals[-1] - rounded_delay).mean()
    is_explained = distance_without_delay <= min(distances[-1] / 2, distances[:-1].max() + _DELAY_ROUNDING)
    return delay_sentence(rounded_delay, "usual") if is_explained else None


def _change_of_unit_sentence(ordinary: Sequence[Sketch], today: Sketch) -> str | None:
    """A sentence that blames a change of unit, or None unless today's quantiles are one multiple of the usual ones."""
    if _share_of_zeros(today) > max(map(_share_of_zeros, ordinary)) + _MAX_NEW_ZEROS:
        return None
    known_values = np.concatenate([sketch.exact.values for sketch in ordinary])
    if not today.unlisted and np.isin(today.exact.values, known_values).all():  # codes, of which some were lost
        return None
    usual_quantiles = np.median(_quantiles(ordinary), axis=0)
    usual = Sketch.of(WeightedValues.of(usual_quantiles, np.ones(len(usual_quantiles), np.int64)), 0)
    log_sizes = [math.log(_median_size(sketch)) for sketch in ordinary if _share_of_zeros(sketch) < 1]
    uncertainty = _FACTOR_TOLERANCE * _robust_sd(np.array(log_sizes)) if log_sizes else 0.0
    return rescaling_sentence(usual, today, "usual", uncertainty=uncertainty)


def _robust_sd(values: Floats) -> float:
    """A standard deviation from the median absolute deviation, which periods in yet another unit do not widen."""
    return float(np.median(np.abs(values - np.median(values)))) / NORMAL_MEDIAN_DEVIATION


def _median_size(sketch: Sketch) -> float:
    """The median absolute value among the values that are not 0."""
    return absolute_values(sketch).points.quantiles(2)[0]


def _share_of_zeros(sketch: Sketch) -> float:
    return float(sketch.points.counts[sketch.points.values == 0].sum() / sketch.points.total)

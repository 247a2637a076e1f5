"""Anomaly scores: the residual of each metric from its forecast, divided by the residual that is allowed.

Every period is scored by one rule, except that only today may repeat a peak of a cycle ago. A score above 1 is more
than sampling noise, the usual variation between periods and the smallest change of interest allow together.
docs/method.md explains the steps and what they promise.

Arrays have a row for each metric and a column for each period, and are on the series' variance-stabilising scale.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from spark_histtest._monitor.forecasts import NORMAL_ROUTINE_RESIDUAL, ForecastModel, routine
from spark_histtest._monitor.series import Series
from spark_histtest._stats.arrays import Floats

_MIN_REPEATED_SCORE = 0.5  # a sound departure that scored more than this a cycle ago excuses the same one today
# A forecast is noisy too, so sampling alone spreads the residuals by this multiple of the metric's standard error.
_FORECAST_NOISE = 1.2
NORMAL_MEDIAN_DEVIATION = NormalDist().inv_cdf(0.75)  # the median absolute deviation of a standard normal variable
_TINY = 1e-12  # stands for 0 as a divisor
# A metric with less than this dispersion counts the same things each period, like a census. Its sampling noise is then
# taken as twice the measured one, but as at least `_MIN_NOISE_FACTOR` times that of independent rows.
_CENSUS_DISPERSION = 0.5
_MIN_NOISE_FACTOR = 0.3

# These two were tuned on the real tables of benchmarks/monitor.py.
_HEAVY_TAIL_FACTOR = 1.4  # real periods stray this many times further than normal ones of the same standard deviation
_MIN_BETWEEN_PERIOD_SD = 0.005  # however steady a metric has been, real periods differ by this much


def design_effect(models: Iterable[ForecastModel]) -> float | None:
    """A column's design effect: how many of its rows are worth one independent draw.

    It is estimated from the median dispersion of the column's metrics, and is None if none of them has one.
    """
    dispersions = np.concatenate([[], *(model.dispersion for model in models if not model.series.is_defect)])
    measured = dispersions[~np.isnan(dispersions)]
    if not len(measured):
        return None
    return max(float(np.median(measured)) / _FORECAST_NOISE, 1.0) ** 2


class _LongRun(NamedTuple):
    """What would be expected of a series if no gradual change had happened."""

    expected: Floats
    between_period_sd: Floats  # of each metric, around `expected`


@dataclass(frozen=True, eq=False)
class AnomalyScores:
    """The anomaly scores of one series: `scores` for a sudden change, and `shift_scores` for a gradual one."""

    model: ForecastModel
    design_effect: float  # that of the series' column
    delta: float  # the series' part of the rate of false alarms, which is divided among its metrics

    @property
    def series(self) -> Series:
        return self.model.series

    @property
    def actual(self) -> Floats:
        return self.model.actual

    @functools.cached_property
    def scores(self) -> Floats:
        """The scores for a sudden change: each value is scored against the nearest of the candidate forecasts."""
        return self._scores_against(self.expected, self._between_period_sd)

    @functools.cached_property
    def expected(self) -> Floats:
        """For each metric and period, the candidate forecast that is nearest to the actual value."""
        return self._nearest(self._candidate_forecasts)

    @functools.cached_property
    def shift_scores(self) -> Floats:
        """The scores for a gradual change: against the long-run forecast alone, and with the sign of the residual."""
        expected, between_period_sd = self._long_run
        return np.sign(self.actual - expected) * self._scores_against(expected, between_period_sd)

    @property
    def jump_scores(self) -> Floats:
        """The scores against the recent forecast alone."""
        return self._scores_against(self.model.forecast.recent, self._between_period_sd)

    @property
    def outlier_scores(self) -> Floats:
        """The scores against the long-run forecasts alone. With the median spread, a long fault shows too."""
        expected = self._nearest(np.array([*self.model.long_run_forecasts, *self.model.accepted_levels]))
        spread = np.median(np.abs(self.actual - self.model.forecast.overall), axis=1) / NORMAL_MEDIAN_DEVIATION
        return self._scores_against(expected, np.maximum(spread, self._between_period_sd))

    @property
    def scores_without_cycle(self) -> Floats:
        """The scores against the window's median alone."""
        medians = np.broadcast_to(np.median(self.actual, axis=1, keepdims=True), self.actual.shape)
        return self._scores_against(medians, self._between_period_sd)

    @property
    def long_run_expected(self) -> Floats:
        """The forecast that `shift_scores` is measured from."""
        return self._long_run.expected

    def band(self, metric: int, threshold: float) -> tuple[Floats, Floats]:
        """The lower and upper edge of a chart's band: the untransformed values at which a metric scores `threshold`."""
        forecasts = self._candidate_forecasts[:, metric]
        lower = self._band_edge(metric, threshold, forecasts.min(axis=0), sign=-1)
        upper = self._band_edge(metric, threshold, forecasts.max(axis=0), sign=1)
        return lower, upper

    def _band_edge(self, metric: int, threshold: float, forecast: Floats, sign: int) -> Floats:
        """One edge of `band`, above the outermost forecast if `sign` is 1 and below it if `sign` is -1."""
        transform = self.series.transform
        sampling = self._critical_value * self._noise_factor[metric] * transform.standard_error(forecast)
        between_periods = self._between_period_allowance(self._between_period_sd)[metric]
        min_change = transform.shifted(forecast, sign * self.series.min_change) - forecast
        width = threshold * np.sqrt(sampling**2 + between_periods**2 + min_change**2)

        # That is a normal approximation, and inexact for small counts. Where it would put a period on the wrong side of
        # the edge, the width is taken from the period's own score.
        scores = self.scores[metric]
        residual = sign * (self.actual[metric] - forecast)
        is_on_wrong_side = (residual > 0) & ((scores <= threshold) != (residual <= width))
        width_from_score = residual * threshold / np.maximum(scores, _TINY)
        return transform.inverse(forecast + sign * np.where(is_on_wrong_side, width_from_score, width))

    def _scores_against(self, expected: Floats, between_period_sd: Floats) -> Floats:
        """Each residual from `expected`, divided by its allowance.

        Three allowances add as squares: for sampling noise, for the variation between periods, and for changes that are
        too small to matter. Each has a scale of its own, so each is divided by the residual on that scale.
        """
        transform = self.series.transform

        def squared_ratio(allowance: Floats | float, residual: Floats) -> Floats:
            return (allowance / np.maximum(residual, _TINY)) ** 2

        sampling = squared_ratio(self._critical_value * self._noise_factor, transform.z_scores(self.actual, expected))
        between = squared_ratio(self._between_period_allowance(between_period_sd), np.abs(self.actual - expected))
        too_small = squared_ratio(self.series.min_change, transform.effect_size(self.actual, expected))
        return 1 / np.sqrt(sampling + between + too_small)

    @functools.cached_property
    def _candidate_forecasts(self) -> Floats:
        """The forecasts that a value may be near without being unusual, stacked on a first axis.

        They are the long-run ones, the recent one, and the levels of accepted changes. If a metric stood out in a sound
        period a cycle ago, as at a month's end, then today may also repeat that period's value or its residual.
        """
        overall, recent = self.model.forecast
        candidates = [*self.model.long_run_forecasts, recent]
        expected = self._nearest(np.array(candidates))
        scores = self._scores_against(expected, self._between_period_sd)
        for cycle_ago in self.model.window.a_cycle_ago(self.series.positions):
            stood_out = scores[:, cycle_ago] > _MIN_REPEATED_SCORE
            value_then = self.actual[:, cycle_ago]
            residual_then = value_then - expected[:, cycle_ago]
            for repeated in (value_then, overall[:, -1] + residual_then) if stood_out.any() else ():
                candidate = overall.copy()
                candidate[stood_out, -1] = repeated[stood_out]
                candidates.append(candidate)
        return np.array([*candidates, *self.model.accepted_levels])

    def _nearest(self, forecasts: Floats) -> Floats:
        """For each metric and period, the one of the stacked forecasts that is nearest to the actual value."""
        nearest = np.abs(forecasts - self.actual).argmin(axis=0)
        return np.take_along_axis(forecasts, nearest[None], axis=0)[0]

    @functools.cached_property
    def _long_run(self) -> _LongRun:
        """The forecast and the spread against which a gradual change is scored.

        Most metrics may have a trend, so they are set against the whole window, in which a trend widens their spread.
        A share of defects should have no trend, so it is set against the window's older half.
        """
        overall = self.model.forecast.overall
        forecasts, periods = self.model.long_run_forecasts, slice(None)
        if self.series.is_defect:
            periods = slice(len(self.series.positions) // 2)
            overall = overall + np.median((self.actual - overall)[:, periods], axis=1, keepdims=True)
            forecasts = overall[None]
        expected = self._nearest(np.array([*forecasts, *self.model.accepted_levels]))
        return _LongRun(expected, self._excess_sd(overall, periods))

    @functools.cached_property
    def _critical_value(self) -> float:
        """The critical z-score of a two-sided test, with a Bonferroni correction for the number of metrics."""
        metrics = len(self.actual)
        return -NormalDist().inv_cdf(self.delta / (2 * metrics))

    @functools.cached_property
    def _noise_factor(self) -> Floats:
        """For each metric, its standard error as a multiple of that of independent rows."""
        dispersion = self.model.dispersion[:, None]
        factor_of_census = np.maximum(dispersion / _CENSUS_DISPERSION, _MIN_NOISE_FACTOR)
        factor_of_sample = 1.0 if self.series.is_defect else self.design_effect**0.5
        return np.where(dispersion < _CENSUS_DISPERSION, factor_of_census, factor_of_sample)

    @functools.cached_property
    def _between_period_sd(self) -> Floats:
        """For each metric, `_excess_sd` around the overall or the recent forecast, whichever fits it better."""
        return self._excess_sd(np.array(self.model.forecast)).min(axis=0)

    def _excess_sd(self, expected: Floats, periods: slice = slice(None)) -> Floats:
        """For each metric, the robust standard deviation of its residuals in `periods`, less that of sampling."""
        total_variances = ((self.actual - expected) / NORMAL_ROUTINE_RESIDUAL) ** 2
        sampling_sd = _FORECAST_NOISE * self._noise_factor * self.series.transform.standard_error(expected)
        excess_variances = total_variances - sampling_sd**2
        return np.sqrt(np.maximum(routine(excess_variances[..., periods]), 0))

    def _between_period_allowance(self, between_period_sd: Floats) -> Floats:
        """For each metric, the residual that the usual variation between periods allows."""
        min_sd = 0 if self.series.may_be_constant else _MIN_BETWEEN_PERIOD_SD
        return _HEAVY_TAIL_FACTOR * self._critical_value * np.hypot(between_period_sd, min_sd)[:, None]

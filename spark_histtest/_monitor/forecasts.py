"""Robust forecasts of a series: the expected value of each metric in each period, as level + seasonal component.

Both parts are medians, so that outlying periods do not move them. Arrays have a row for each metric and a column for
each period, and are on the series' variance-stabilising scale.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from spark_histtest._monitor.periods import DAY, Window
from spark_histtest._monitor.series import Series
from spark_histtest._stats.arrays import Floats, Indices, Mask

RECENT_PERIODS = 3  # whose median is the recent level
# What this share of the periods' residuals or scores stay below is routine. It is above 6/7, so that a weekday counts.
_ROUTINE_QUANTILE = 0.87
_MAX_SEASONAL_SPREAD = 0.7  # a metric is seasonal if its seasonal forecast leaves less than this share of the spread
# What `routine` gives for the absolute values of standard normal residuals.
NORMAL_ROUTINE_RESIDUAL = NormalDist().inv_cdf((1 + _ROUTINE_QUANTILE) / 2)


class Forecast(NamedTuple):
    """Two forecasts of a series, which share their seasonal component and differ in their level."""

    overall: Floats  # its level is the median of the whole window
    recent: Floats  # its level is the median of the `RECENT_PERIODS` before each period


@dataclass(frozen=True, eq=False)
class ForecastModel:
    """A series with its forecasts. Each metric gets a seasonal component only if that fits it clearly better."""

    series: Series
    window: Window
    accepted: Sequence[int] = ()  # the positions of the periods whose change the owner has accepted

    @functools.cached_property
    def actual(self) -> Floats:
        """The series' metrics on the transformed scale."""
        return self.series.transform.forward(self.series.metrics)

    @functools.cached_property
    def _non_seasonal(self) -> Forecast:
        return _forecast(self.actual, seasonal=np.zeros(1))

    @functools.cached_property
    def _seasonal(self) -> Forecast:
        if self.window.phases is None:
            return self._non_seasonal
        phases = self.window.phases[self.series.positions]
        return _forecast(self.actual, _seasonal_component(self.actual, phases))

    @functools.cached_property
    def is_seasonal(self) -> Mask:
        """For each metric, whether its cycle explains much of its variation."""
        non_seasonal_sd = self._residual_sd(self.actual - np.array(self._non_seasonal))
        seasonal_sd = self._residual_sd(self.actual - np.array(self._seasonal))
        return seasonal_sd < _MAX_SEASONAL_SPREAD * non_seasonal_sd

    @functools.cached_property
    def forecast(self) -> Forecast:
        """The seasonal forecast of the metrics that are seasonal, and the non-seasonal forecast of the others."""
        is_seasonal = self.is_seasonal[:, None]
        return Forecast(
            overall=np.where(is_seasonal, self._seasonal.overall, self._non_seasonal.overall),
            recent=np.where(is_seasonal, self._seasonal.recent, self._non_seasonal.recent),
        )

    @functools.cached_property
    def long_run_forecasts(self) -> Floats:
        """The forecasts that do not adapt to a recent change, stacked on a first axis.

        They are the overall forecast; one whose level suits rare events; and the seasonal one, even of a metric that is
        not seasonal. A cycle that shows in too few periods to move the spread must still excuse those periods.
        """
        overall = self.forecast.overall
        rare_level = self.series.transform.rare_event_level(self.actual)
        for_rare_events = overall if rare_level is None else np.where(self.is_seasonal[:, None], overall, rare_level)
        return np.array([overall, for_rare_events, self._seasonal.overall, *self._across_a_gap])

    @functools.cached_property
    def accepted_levels(self) -> list[Floats]:
        """The forecasts whose level starts anew at each accepted change, without and with the cycle; or none.

        A level that rests on few periods has their sampling error, so each forecast comes from both ends of that.
        """
        periods = len(self.series.positions)
        starts = sorted({*np.searchsorted(self.series.positions, self.accepted).tolist()} - {0, periods - 1})
        if not starts:
            return []
        forecasts = []
        for overall in (self._non_seasonal.overall, self._seasonal.overall):
            residuals, forecast, periods_behind = self.actual - overall, overall.copy(), np.full(periods, np.inf)
            for start, stop in zip(starts, [*starts[1:], periods], strict=True):
                without_today = slice(start, min(stop, periods - 1))
                forecast[:, start:stop] += _median(residuals[:, without_today])[:, None]
                periods_behind[start:stop] = without_today.stop - start
            error = self.series.transform.standard_error(forecast) / np.sqrt(periods_behind)
            forecasts += [forecast - error, forecast + error]
        return forecasts

    @property
    def _across_a_gap(self) -> list[Floats]:
        """The forecast that carries the trend on, if the series has a long gap, as after an outage; or none.

        The slope is the median of those between periods that lie half the series apart, as in Theil and Sen's line.
        """
        times = self.window.seconds[self.series.positions].astype(float)
        gaps = np.diff(times)
        if self.series.is_defect or gaps.max() <= RECENT_PERIODS * _median(gaps) + DAY:
            return []
        overall = self.forecast.overall
        residuals, half = (self.actual - overall)[:, :-1], (len(times) - 1) // 2
        slopes = _median((residuals[:, half:] - residuals[:, :-half]) / (times[half:-1] - times[: -half - 1]))
        trend = slopes[:, None] * (times - _median(times))
        return [overall + trend + _median(residuals - trend[:, :-1])[:, None]]

    @functools.cached_property
    def dispersion(self) -> Floats:
        """For each metric, the standard deviation of its residuals over that which independent rows would give.

        It is NaN for a metric that cannot show it: one that is no share or count, or counts too few rows.
        """
        transform = self.series.transform
        dispersion = np.full(len(self.actual), np.nan)
        is_measurable = transform.has_measurable_noise(self.series.metrics)
        if is_measurable.any():
            z_scores = transform.z_scores(self.actual, np.array(self.forecast))
            dispersion[is_measurable] = self._residual_sd(z_scores)[is_measurable]
        return dispersion

    def _residual_sd(self, residuals: Floats) -> Floats:
        """For each metric, a robust standard deviation of its residuals, around the better of two forecasts.

        `residuals` has the overall and the recent forecast on its first axis.
        """
        return routine(np.abs(residuals)).min(axis=0) / NORMAL_ROUTINE_RESIDUAL


def routine(values: Floats) -> Floats:
    """The value that most periods do not exceed. The periods are along the last axis."""
    return np.sort(values)[..., int(_ROUTINE_QUANTILE * values.shape[-1])]


def _forecast(actual: Floats, seasonal: Floats) -> Forecast:
    """The seasonal component plus the level of the seasonally adjusted values."""
    adjusted = actual - seasonal
    overall_level = np.broadcast_to(_median(adjusted)[:, None], adjusted.shape)
    return Forecast(overall=seasonal + overall_level, recent=seasonal + _trailing_median(adjusted))


def _seasonal_component(actual: Floats, phases: Indices) -> Floats:
    """The leave-one-out seasonal component: for each period, the median detrended value of the others in its phase.

    For daily periods, a phase is a weekday. A period that is alone in its phase gets 0.
    """
    distinct_phases = set(phases.tolist())
    detrended = actual - _centred_moving_median(actual, width=len(distinct_phases))
    seasonal = np.zeros_like(actual)
    for phase in distinct_phases:
        members = np.flatnonzero(phases == phase)
        count = len(members)
        if count > 1:
            # Row i lists every member but the i-th.
            others = members[(np.arange(count)[:, None] + np.arange(1, count)) % count]
            seasonal[:, members] = _median(detrended[:, others])
    return seasonal


def _centred_moving_median(values: Floats, width: int) -> Floats:
    """The median of the `width` periods around each period. Near an end of the series, they are its first or last."""
    periods = values.shape[1]
    starts = np.clip(np.arange(periods) - width // 2, 0, periods - width)
    return _median(values[:, starts[:, None] + np.arange(width)])


def _trailing_median(values: Floats) -> Floats:
    """The median of the `RECENT_PERIODS` before each period. The first periods have too few, and take those after."""
    periods = np.arange(values.shape[1])[:, None]
    lags = np.arange(1, RECENT_PERIODS + 1)
    neighbours = np.where(periods < RECENT_PERIODS, periods + lags, periods - lags)
    return _median(values[:, neighbours])


def _median(array: Floats) -> Floats:
    """The median along the last axis. For a short axis it is several times faster than `np.median`."""
    ranked = np.sort(array)
    size = array.shape[-1]
    return (ranked[..., (size - 1) // 2] + ranked[..., size // 2]) / 2

"""What each figure is expected to be in each period: a level and a seasonal component.

Both are medians, so that wild periods do not move them. Arrays have a row for each figure and a column for each period.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from spark_histtest._monitor.periods import Window
from spark_histtest._monitor.series import Series
from spark_histtest._stats.arrays import Floats, Indices, Mask

RECENT = 3  # periods whose median is the recent level: a lasting change stops alarming in its third period
FORECAST_NOISE = 1.2  # times the sampling noise: a forecast is noisy too, so such a spread is nothing but chance
_SPARED = 9  # one period in so many may be wild
_CYCLE_GAIN = 0.7  # a cycle counts where allowing for it leaves less than this share of the spread


class Forecast(NamedTuple):
    overall: Floats  # at the level of the whole window
    recent: Floats  # at that of the periods just before


@dataclass(frozen=True, eq=False)
class Model:
    """A series with its forecasts, on the gauge's variance-stabilising scale."""

    series: Series
    window: Window

    @functools.cached_property
    def observed(self) -> Floats:
        return self.series.gauge.even(self.series.figures)

    @functools.cached_property
    def _plain(self) -> Forecast:
        return _forecast(self.observed, np.zeros(1))

    @functools.cached_property
    def _seasonal(self) -> Forecast:
        if self.window.phases is None:
            return self._plain
        return _forecast(self.observed, _seasonal_component(self.observed, self.window.phases[self.series.at]))

    @functools.cached_property
    def is_cyclic(self) -> Mask:
        """By figure: whether it has a cycle that is clear of chance."""
        plain, seasonal = (self._least_spread(self.observed - np.array(each)) for each in (self._plain, self._seasonal))
        noise = np.median(np.broadcast_to(self.series.gauge.noise(self._plain.overall), self.observed.shape), axis=1)
        return (seasonal < _CYCLE_GAIN * plain) & (plain > FORECAST_NOISE * noise)

    @functools.cached_property
    def forecast(self) -> Forecast:
        pairs = zip(self._seasonal, self._plain, strict=True)
        return Forecast(*(np.where(self.is_cyclic[:, None], seasonal, plain) for seasonal, plain in pairs))

    @functools.cached_property
    def lasting_levels(self) -> Floats:
        """By level, figure and period: those that do not follow a change."""
        overall, rare = self.forecast.overall, self.series.gauge.rare_level(self.observed)
        of_rare_events = overall if rare is None else np.where(self.is_cyclic[:, None], overall, rare)
        # A cycle that shows in too few periods to move the spread must still excuse them.
        return np.array([overall, of_rare_events, self._seasonal.overall])

    @functools.cached_property
    def dispersion(self) -> Floats:
        """By figure: its spread over that of independent rows. NaN for one that is too rare to show it."""
        gauge, found = self.series.gauge, np.full(len(self.observed), np.nan)
        if (is_common := gauge.shows_its_noise(self.series.figures)).any():
            found[is_common] = self._least_spread(gauge.sigmas(self.observed, np.array(self.forecast)))[is_common]
        return found

    def _least_spread(self, residuals: Floats) -> Floats:
        """By figure: the standard deviation around the better of two forecasts."""
        spared = spared_of(len(self.series.at))
        largest = np.sort(np.abs(residuals))[..., -1 - spared]
        return largest.min(axis=0) / normal_residual(len(self.series.at), spared)


def spared_of(periods: int) -> int:
    """How many wild periods may not widen what is usual for the others."""
    return max(periods // _SPARED, min(RECENT, (periods - 1) // 3))


def normal_residual(periods: int, spared: int) -> float:
    """The size of the largest of so many standard normal residuals, but for the `spared` ones."""
    return NormalDist().inv_cdf(1 - (spared + 0.5) / periods / 2)


def _forecast(observed: Floats, seasonal: Floats) -> Forecast:
    adjusted = observed - seasonal
    overall = np.broadcast_to(_median(adjusted)[:, None], adjusted.shape)
    return Forecast(overall=seasonal + overall, recent=seasonal + _trailing_median(adjusted))


def _seasonal_component(observed: Floats, phases: Indices) -> Floats:
    """Leave-one-out: each period gets the median of the other periods of its phase, less their moving median."""
    periods, cycle = len(phases), len(set(phases.tolist()))
    firsts = np.clip(np.arange(periods) - cycle // 2, 0, periods - cycle)
    detrended = observed - _median(observed[:, firsts[:, None] + np.arange(cycle)])
    seasonal = np.zeros_like(observed)
    for phase in set(phases.tolist()):
        own = np.flatnonzero(phases == phase)
        if len(own) > 1:
            others = own[(np.arange(len(own))[:, None] + np.arange(1, len(own))) % len(own)]
            seasonal[:, own] = _median(detrended[:, others])
    return seasonal


def _trailing_median(figures: Floats) -> Floats:
    """Of the `RECENT` periods before each. The first ones have too few, and take those after them."""
    periods, lags = np.arange(figures.shape[1])[:, None], np.arange(1, RECENT + 1)
    return _median(figures[:, np.where(periods < RECENT, periods + lags, periods - lags)])


def _median(array: Floats) -> Floats:
    """Along the last axis; for short ones, several times faster than numpy's."""
    ranked, size = np.sort(array), array.shape[-1]
    return (ranked[..., (size - 1) // 2] + ranked[..., size // 2]) / 2

"""How far each figure is from its forecast. docs/method.md explains the steps and what they promise.

Every period gets a score by the same rule as today's. A score above 1 is unusual. Arrays have a row for each figure
and a column for each period, and are on the gauge's variance-stabilising scale.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from spark_histtest._monitor.forecasts import FORECAST_NOISE, Model, normal_residual, spared_of
from spark_histtest._monitor.series import Series
from spark_histtest._stats.arrays import Floats

_LASTING = 3  # a lasting change shows until it fills one period in so many
_OFTEN = 4  # the run's limit is at most its margin, unless one period in so many scores as high
_LARGEST_DELTA = 0.01  # for one side of one figure
_MONTHLY = 0.5  # from this score on, a figure's departure a month ago excuses the same one today
# A figure with less than this dispersion counts the same things each period. Its noise is then taken as twice the
# measured one, but never as less than this share of that of independent rows.
_CENSUS, _LEAST_NOISE = 0.5, 0.3
# These were set on the flights, the shop and the air sensors of benchmarks/monitor.py.
_HEAVY_TAILS = 1.4  # swings between real periods reach so many times further than normal ones of their spread
_LEAST_SWING = 0.005  # however steady a figure has been, real periods differ by so much
_MARGIN, MARGIN_OF_RUN = 1.5, 1.8  # by which a score must pass those that are routine: in a series, and in the table


def design_effect(models: Iterable[Model]) -> float | None:
    """How many rows are worth one independent draw, from a column's figures. None if they are all too rare to tell."""
    dispersions = np.concatenate([[], *(each.dispersion for each in models if not each.series.is_defect)])
    known = dispersions[~np.isnan(dispersions)]
    return max(float(np.median(known)) / FORECAST_NOISE, 1.0) ** 2 if len(known) else None


def against_routine(scores: Floats) -> float:
    """What each period's highest score is divided by. Where high ones are routine, only a far higher is unusual."""
    return max(1.0, _MARGIN * float(np.sort(scores)[-1 - spared_of(len(scores))]))


def limit_of_run(scores: Floats) -> float:
    """The same for the whole table, in which a few bad nights of one column must not blind the others."""
    ranked = np.sort(scores)
    now_and_then, often = ranked[-1 - spared_of(len(scores))], ranked[-1 - len(scores) // _OFTEN]
    return max(1.0, MARGIN_OF_RUN * float(max(min(now_and_then, 1.0), often)))


@dataclass(frozen=True, eq=False)
class Scored:
    model: Model
    design_effect: float  # of its column
    delta: float  # it is divided among the series' figures

    @property
    def series(self) -> Series:
        return self.model.series

    @property
    def observed(self) -> Floats:
        return self.model.observed

    @functools.cached_property
    def _threshold(self) -> float:
        """In standard deviations: Bonferroni's, for both sides of each figure."""
        figures = max(len(self.observed), self.series.tried)
        return -NormalDist().inv_cdf(min(self.delta / (2 * figures), _LARGEST_DELTA))

    @functools.cached_property
    def levels(self) -> Floats:
        """By level, figure and period: any of them is usual."""
        forecast = self.model.forecast
        levels = [*self.model.lasting_levels, forecast.recent]
        for at in np.flatnonzero(np.isin(self.series.at, self.model.window.a_month_before)):
            expected = self._nearest(np.array(levels))
            stood_out = self._scores(expected, self._swing)[:, at] > _MONTHLY
            departure = self.observed[:, at] - expected[:, at]
            for as_a_month_ago in (self.observed[:, at], forecast.overall[:, -1] + departure):
                levels.append(forecast.overall.copy())
                levels[-1][stood_out, -1] = as_a_month_ago[stood_out]
        return np.array(levels)

    def _nearest(self, levels: Floats) -> Floats:
        return np.take_along_axis(levels, np.abs(levels - self.observed).argmin(axis=0)[None], axis=0)[0]

    @functools.cached_property
    def expected(self) -> Floats:
        return self._nearest(self.levels)

    @functools.cached_property
    def _noise_factor(self) -> Floats:
        """By figure: its sampling noise, over that of independent rows."""
        dispersion = self.model.dispersion[:, None]
        in_bursts = 1.0 if self.series.is_defect else self.design_effect**0.5
        return np.where(dispersion < _CENSUS, np.maximum(dispersion / _CENSUS, _LEAST_NOISE), in_bursts)

    def _swing_around(self, expected: Floats, spared: int, periods: slice = slice(None)) -> Floats:
        """The standard deviation between periods that sampling does not explain."""
        residuals = self.observed - expected
        variances = (residuals / normal_residual(len(self.series.at[periods]), spared)) ** 2
        noise = FORECAST_NOISE * self._noise_factor * self.series.gauge.noise(expected)
        return np.sqrt(np.maximum(np.sort((variances - noise**2)[..., periods])[..., -1 - spared], 0))

    @functools.cached_property
    def _swing(self) -> Floats:
        """By figure, around the better of the two forecasts."""
        return self._swing_around(np.array(self.model.forecast), spared_of(len(self.series.at))).min(axis=0)

    def _reach(self, swing: Floats) -> Floats:
        least = 0 if self.series.is_rigid else _LEAST_SWING
        return _HEAVY_TAILS * self._threshold * np.hypot(swing, least)[:, None]

    def _scores(self, expected: Floats, swing: Floats) -> Floats:
        """Chance, the swing between periods and the smallest change of interest add up as squares."""
        gauge, observed = self.series.gauge, self.observed
        allowed_and_found = (
            (self._threshold * self._noise_factor, gauge.sigmas(observed, expected)),
            (self._reach(swing), np.abs(observed - expected)),
            (self.series.smallest, gauge.change(observed, expected)),
        )
        return 1 / np.sqrt(sum((allowed / np.maximum(found, 1e-12)) ** 2 for allowed, found in allowed_and_found))

    @functools.cached_property
    def scores(self) -> Floats:
        """Of a sudden change: against the nearest level."""
        return self._scores(self.expected, self._swing)

    @functools.cached_property
    def _before(self) -> tuple[Floats, Floats]:
        """What would be expected without a lasting change, and the swing around that.

        Most figures may have a trend, which then widens their swing in the whole window. A share of defects should have
        none, so it is set against the window's older half.
        """
        levels, overall, periods = self.model.lasting_levels, self.model.forecast.overall, len(self.series.at)
        if not self.series.is_defect:
            return self._nearest(levels), self._swing_around(overall, periods // _LASTING)
        older = slice(periods // 2)
        level_then = overall + np.median((self.observed - overall)[:, older], axis=1, keepdims=True)
        return level_then, self._swing_around(level_then, spared_of(periods // 2), older)

    @property
    def expected_before(self) -> Floats:
        return self._before[0]

    @functools.cached_property
    def displacements(self) -> Floats:
        """Scores against that, with the sign of the difference."""
        return np.sign(self.observed - self.expected_before) * self._scores(*self._before)

    def band(self, figure: int, limit: float) -> tuple[Floats, Floats]:
        """The plain figures between which each period would score about `limit`, or less."""
        gauge, levels, observed = self.series.gauge, self.levels[:, figure], self.observed[figure]
        is_inside, ends = self.scores[figure] <= limit, []
        for sign, level in ((-1, levels.min(axis=0)), (1, levels.max(axis=0))):
            chance = self._threshold * self._noise_factor[figure] * gauge.noise(level)
            smallest = gauge.stepped(level, sign * self.series.smallest) - level
            width = limit * np.sqrt(chance**2 + self._reach(self._swing)[figure] ** 2 + smallest**2)
            # Small counts make that inexact, so each period is put on the side that its score says.
            own = sign * (observed - level)
            exact = own * limit / np.maximum(self.scores[figure], 1e-12)
            ends.append(gauge.plain(level + sign * np.where((own > 0) & (is_inside != (own <= width)), exact, width)))
        return ends[0], ends[1]

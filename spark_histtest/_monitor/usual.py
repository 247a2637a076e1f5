"""How far each figure is from what is usual for it. docs/method.md explains the steps and what they promise.

Every period gets a score by the same rule as today's. A score above 1 is unusual.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from spark_histtest._monitor.gauges import Gauge
from spark_histtest._monitor.periods import Window
from spark_histtest._monitor.series import Series
from spark_histtest._stats.arrays import Floats, Indices, Mask

RECENT = 3  # periods whose median is the recent level: a lasting change is usual on its third period
_SPARED = 9  # one period in so many may be wild without widening what is usual for the others
HIGH_LIMIT, _OFTEN = 1.5, 4  # the run's limit is no higher, unless one period in so many scores as high
_TREND_LAG, _TREND_AGREEMENT = 7, 0.8  # a trend is what this share of the changes over so many periods agree on
# A cycle counts where allowing for it leaves less than this share of the spread: for one figure, and among many.
_CYCLE_GAIN = (0.75, 0.55)
# These were set on the replays of benchmarks/monitor.py.
_HEAVY_TAILS = 1.4  # swings between real periods reach so many times further than normal ones of their spread
_LEAST_SWING = 0.005  # on the even scale: however steady a figure has been, real periods differ by so much
_MARGIN, _MARGIN_OF_RUN = 1.8, 1.5  # by which a score must pass those that are routine: in a series, and in the table
# Times the sampling noise, without and with a cycle. The levels are noisy too, so such a spread is no swing.
_NOISE_ALLOWANCE = (1.1, 1.35)


def spared_of(periods: int) -> int:
    return max(periods // _SPARED, min(RECENT, (periods - 1) // 3))


def against_routine(scores: Floats, margin: float = _MARGIN) -> float:
    """What each period's highest score is divided by. Where high ones are routine, only a far higher is unusual."""
    return max(1.0, margin * float(np.sort(scores)[-1 - spared_of(len(scores))]))


def limit_of_run(scores: Floats) -> float:
    """The same for the whole table, in which a few bad nights of one column must not blind the others."""
    often = _MARGIN_OF_RUN * float(np.sort(scores)[-1 - len(scores) // _OFTEN])
    return max(min(against_routine(scores, _MARGIN_OF_RUN), HIGH_LIMIT), often)


class _Model(NamedTuple):
    levels: Floats  # by level, figure and period: any of them is usual
    spread: Floats  # by figure: the standard deviation between periods
    swing: Floats  # the part of it that sampling does not explain


@dataclass(frozen=True, eq=False)
class Scored:
    series: Series
    levels: Floats
    swing: Floats
    is_cyclic: Mask  # by figure
    threshold: float  # in standard deviations

    @classmethod
    def of(cls, series: Series, window: Window, delta: float) -> Scored:
        """`delta` is divided among the series' figures."""
        observed, steps = series.gauge.even(series.figures), window.steps[series.at]
        threshold = -NormalDist().inv_cdf(min(delta / (2 * max(len(observed), series.tried)), 0.01))
        plain = _model(observed, np.zeros(1), steps, series.gauge)
        rare = series.gauge.rare_level(observed)
        levels = [*plain.levels, plain.levels[0] if rare is None else np.broadcast_to(rare, observed.shape)]
        if window.phases is None:
            return cls(series, np.array(levels), plain.swing, np.zeros(len(observed), bool), threshold)
        cyclic = _model(observed, _cycle(observed, window.phases[series.at]), steps, series.gauge)
        is_cyclic = (cyclic.spread < _CYCLE_GAIN[len(observed) > 1] * plain.spread) & (plain.swing > 0)
        # A cycle that shows in too few periods to move the spread must still excuse them.
        both = np.where(is_cyclic[:, None], cyclic.levels[[0, 1, 0, 1]], [*levels, cyclic.levels[0]])
        return cls(series, both, np.where(is_cyclic, cyclic.swing, plain.swing), is_cyclic, threshold)

    @functools.cached_property
    def _observed(self) -> Floats:
        return self.series.gauge.even(self.series.figures)

    @functools.cached_property
    def expected(self) -> Floats:
        """The nearest level, on the even scale."""
        nearest = np.abs(self.levels - self._observed).argmin(axis=0)
        return np.take_along_axis(self.levels, nearest[None], axis=0)[0]

    @functools.cached_property
    def scores(self) -> Floats:
        """Chance, the swing between periods and the smallest change of interest add up as squares."""
        gauge, observed, expected = self.series.gauge, self._observed, self.expected
        parts = (
            (self.threshold, gauge.sigmas(observed, expected)),
            (self._reach[:, None], np.abs(observed - expected)),
            (self.series.smallest, gauge.change(observed, expected)),
        )
        return 1 / np.sqrt(sum((allowed / np.maximum(found, 1e-12)) ** 2 for allowed, found in parts))

    @property
    def _reach(self) -> Floats:
        return _HEAVY_TAILS * self.threshold * np.hypot(self.swing, 0 if self.series.is_rigid else _LEAST_SWING)

    def band(self, figure: int, limit: float) -> tuple[Floats, Floats]:
        """The plain figures between which each period would score about `limit`, or less."""
        gauge, levels, observed = self.series.gauge, self.levels[:, figure], self._observed[figure]
        is_inside, ends = self.scores[figure] <= limit, []
        for sign, level in ((-1, levels.min(axis=0)), (1, levels.max(axis=0))):
            smallest = gauge.stepped(level, sign * self.series.smallest) - level
            width = np.sqrt((self.threshold * gauge.noise(level)) ** 2 + self._reach[figure] ** 2 + smallest**2)
            width, own = limit * width, sign * (observed - level)
            # Small counts make that inexact, so each period is put on the side that its score says.
            exact = own * limit / np.maximum(self.scores[figure], 1e-12)
            ends.append(gauge.plain(level + sign * np.where((own > 0) & (is_inside != (own <= width)), exact, width)))
        return ends[0], ends[1]


def _model(observed: Floats, cycle: Floats, steps: Floats, gauge: Gauge) -> _Model:
    """With a trend and this cycle, around the level of the whole window, and around the recent one."""
    shape = cycle + _slope(observed - cycle, steps)[:, None] * steps
    flat, periods = observed - shape, len(steps)
    # The first periods have none before them, and take those after them.
    before = np.arange(periods)[:, None] - np.arange(1, RECENT + 1)
    others = np.where(before[:, -1:] < 0, 2 * np.arange(periods)[:, None] - before, before)
    levels = shape + np.array([np.broadcast_to(_median(flat)[:, None], flat.shape), _median(flat[:, others])])
    rank = periods - 1 - spared_of(periods)
    quantile = NormalDist().inv_cdf((1 + (rank + 0.5) / periods) / 2)  # where that rank lies among normal deviations
    squares = ((observed - levels) / quantile) ** 2
    excess = squares - (_NOISE_ALLOWANCE[bool(cycle.any())] * gauge.noise(levels)) ** 2
    spread, swing = (np.sqrt(np.maximum(np.sort(each)[..., rank].min(axis=0), 0)) for each in (squares, excess))
    return _Model(levels, spread, swing)


def _median(array: Floats) -> Floats:
    """Along the last axis; for short ones, several times faster than numpy's."""
    ranked, size = np.sort(array), array.shape[-1]
    return (ranked[..., (size - 1) // 2] + ranked[..., size // 2]) / 2


def _slope(observed: Floats, steps: Floats) -> Floats:
    lag = min(_TREND_LAG, len(steps) // 2)
    slopes = (observed[:, lag:] - observed[:, :-lag]) / np.maximum(steps[lag:] - steps[:-lag], 1e-9)
    agreement = np.maximum(np.mean(slopes > 0, axis=1), np.mean(slopes < 0, axis=1))
    return np.where(agreement >= _TREND_AGREEMENT, _median(slopes), 0)


def _cycle(observed: Floats, phases: Indices) -> Floats:
    """For each period, how far the others of its phase stand from the cycle around them."""
    periods, length = len(phases), len(set(phases.tolist()))
    firsts = np.clip(np.arange(periods) - length // 2, 0, periods - length)
    apart, cycle = observed - _median(observed[:, firsts[:, None] + np.arange(length)]), np.zeros_like(observed)
    for phase in set(phases.tolist()):
        own = np.flatnonzero(phases == phase)
        if len(own) > 1:
            others = own[(np.arange(len(own))[:, None] + np.arange(1, len(own))) % len(own)]
            cycle[:, own] = _median(apart[:, others])
    return cycle

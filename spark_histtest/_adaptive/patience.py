"""When to give up on an accept. A reject needs evidence as well, so no error bound depends on this."""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._adaptive.ceiling import Ceiling
from spark_histtest._adaptive.look import Look
from spark_histtest._adaptive.schedule import Pace, Stage
from spark_histtest._types.steps import Array, Steps

_DENSE = 20  # rows for each value, from which the distance itself can be measured
_SMALL_DOMAIN = 2000  # up to this size, measuring the distance is cheap for a sampler too


def hopeless(stage: Stage, pace: Pace, histogram: Steps, k: int, ceiling: Ceiling) -> bool:
    """Whether the departure from the histogram looks too large for more draws to bring an accept."""
    look, epsilon = stage.look, stage.look.epsilon
    if stage.ripeness < 0.99:
        return False
    # What a true k-histogram would show: the error of the fit, and spikes too faint to learn.
    allowance = (5 * (k - 1) / max(look.model.draws, 1) + 0.5 * (k - 1) * stage.size / look.draws**2) / (8 * epsilon)
    if ceiling.estimate - allowance - 2.2 * ceiling.noise < epsilon * (
        0.65 if stage.ripeness >= 3 or stage.final else 0.75
    ):
        return False
    # Collisions overrate deep departures on few values. Once values are drawn often, the distance itself shows.
    if look.draws > 4 * (stage.size + 50 * k) / epsilon**2:
        return True
    noise = (2 + 0.6 * math.sqrt((k - 1) * look.draws / max(look.model.draws, 1))) / math.sqrt(look.draws)
    if look.shortfall(histogram) - noise > 0.55 * epsilon:
        return True
    if stage.size <= _SMALL_DOMAIN if pace.rows is None else pace.rows >= _DENSE * stage.size:
        return False
    lopsided = _one_sided_mass(look, histogram)
    if lopsided <= 0:
        return not -0.7 * epsilon < lopsided < 0
    # Spikes stop counting as collisions once each is drawn often, so light ones are worth a wait.
    spikes = lopsided + _plain_excess(look, histogram)
    return stage.ripeness > (8 if spikes < 0.4 * epsilon else 2.8 if spikes < 0.7 * epsilon else 0)


def _stands_out(count: Array, mean: Array) -> Array:
    return count >= mean + 6 * np.sqrt(mean) + 9


def _plain_excess(look: Look, histogram: Steps) -> float:
    """The extra mass in the ranges and values that are too heavy to be hidden."""
    regions, terms = look.regions(histogram)
    lam = regions.expected
    heavy = regions.learned >= 2 * lam
    alone = _stands_out(terms.count, lam[terms.cell]) * (terms.count - lam[terms.cell])
    return float(np.where(heavy, terms.sum(terms.count) - lam * regions.lengths, terms.sum(alone)).sum()) / look.draws


def _one_sided_mass(look: Look, histogram: Steps) -> float:
    """The mass in spikes (positive) or holes (negative), if the departure is clearly one or the other; else 0.

    With departures x on some values and none elsewhere, (sum x^2)^2 / sum x^3 is sum x. Charlier
    polynomials of the counts estimate both sums. Values too heavy to be hidden are left out.
    """
    regions, terms = look.regions(histogram)
    lam = regions.expected
    trusted = ~regions.aside & (lam > 0) & (regions.learned < 2 * lam)
    weight = np.where(trusted, np.maximum(lam, 1e-100) ** (-2 / 3), 0)
    count, mean = terms.count.astype(float), lam[terms.cell]
    times = terms.times * ~_stands_out(count, mean)
    pairs, w = count * (count - 1), weight[terms.cell]
    second = (weight * lam**2) @ regions.lengths + (w * (pairs - 2 * mean * count)) @ times
    third = (w**2 * (pairs * (count - 2 - 3 * mean) + 3 * mean**2 * count)) @ times - (
        weight**2 * lam**3
    ) @ regions.lengths
    if second <= 0 or third**2 <= 9 * 6 * (weight**4 * lam**3) @ regions.lengths:
        return 0.0
    return float(second**2 / third / look.draws)

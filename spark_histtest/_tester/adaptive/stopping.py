"""Decides when the adaptive tester gives up on an accept, and looks for a reject instead.

A column may be slightly off a k-histogram and yet within epsilon of one, so that either verdict is allowed. The tester
prefers to accept it, and so keeps drawing until `accept_is_out_of_reach` returns True. These are heuristics. A reject
needs evidence as well, so no error bound rests on them.

A *region* is a range on which the histogram is flat, and `lam` is the count that it expects of each value there. The
*planned sample* is the size of testing fold at which an accept was forecast, and the *effective size* is that of a flat
domain that is as hard to test.
"""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._stats.arrays import Floats, Mask, Numbers
from spark_histtest._stats.steps import Steps
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.folds import Folds
from spark_histtest._tester.adaptive.schedule import Round
from spark_histtest._tester.adaptive.upper_bound import UpperBound

_TINY = 1e-100  # keeps a divisor from being 0


def accept_is_out_of_reach(current: Round, histogram: Steps, k: int, upper: UpperBound) -> bool:
    """Whether the departure from the histogram looks too large for more draws to bring an accept."""
    if not current.has_planned_sample or not _chi_square_is_clearly_high(current, k, upper):
        return False
    # Chi-square overrates deep departures on few values, so a second opinion is needed.
    if _measured_distance_is_high(current.folds, histogram, k):
        return True
    return not (_distance_can_be_measured(current) or _spikes_or_holes_may_explain_it(current, histogram))


def _chi_square_is_clearly_high(current: Round, k: int, upper: UpperBound) -> bool:
    """Whether the upper bound's estimate is high even after allowing for noise, and for the error of the fit."""
    folds, cuts = current.folds, k - 1
    # Even a true k-histogram has some chi-square, since its cuts are learned with an error.
    fit_error = tuning.FIT_ERROR * cuts / max(folds.model.draws, 1)
    # The score is a chi-square term over 4a. With a = 2 epsilon, chi-square x adds x / (8 epsilon).
    of_a_true_histogram = fit_error / (8 * folds.epsilon)
    cautious_estimate = upper.estimate - of_a_true_histogram - tuning.NOISE_SIGMAS * upper.noise
    return cautious_estimate >= tuning.CLEARLY_HIGH * folds.epsilon


def _measured_distance_is_high(folds: Folds, histogram: Steps, k: int) -> bool:
    """Whether the direct estimate of the distance, which does not square anything, is high too."""
    fit_noise = tuning.DIRECT_FIT_NOISE * math.sqrt((k - 1) * folds.draws / max(folds.model.draws, 1))
    noise = (tuning.DIRECT_NOISE + fit_noise) / math.sqrt(folds.draws)
    return folds.direct_distance(histogram) - noise > tuning.LARGE_DIRECT_DISTANCE * folds.epsilon


def _distance_can_be_measured(current: Round) -> bool:
    """Whether later rounds could draw each value often, and so measure the distance itself."""
    if current.supply.rows is None:
        return current.effective_size <= tuning.SMALL_DOMAIN
    return current.supply.rows >= tuning.DENSE_ROWS * current.effective_size


def _spikes_or_holes_may_explain_it(current: Round, histogram: Steps) -> bool:
    """Whether the high chi-square may come from spikes or holes with so little mass that an accept can still come.

    A spike stops counting as collisions once it is drawn often, so light ones are worth a wait.
    """
    folds, epsilon = current.folds, current.folds.epsilon
    hidden_mass = _hidden_one_sided_mass(folds, histogram)
    if hidden_mass <= 0:
        return -tuning.LIGHT_HOLES * epsilon < hidden_mass < 0
    spike_mass = hidden_mass + _visible_excess(folds, histogram)
    return any(spike_mass < mass * epsilon and current.planned_samples <= wait for mass, wait in tuning.SPIKE_WAITS)


def _stands_out(count: Numbers, mean: Floats) -> Mask:
    """Whether each count is too far above its mean to be an accident."""
    return count >= mean + tuning.STANDS_OUT_SIGMAS * np.sqrt(mean) + tuning.STANDS_OUT_COUNT


def _visible_excess(folds: Folds, histogram: Steps) -> float:
    """The mass, beyond the histogram's, on the single values that are plainly too heavy."""
    regions, terms = folds.regions(histogram)
    mean = regions.expected[terms.cell]
    excess = _stands_out(terms.count, mean) * (terms.count - mean)
    return float(excess @ terms.times) / folds.draws


def _hidden_one_sided_mass(folds: Folds, histogram: Steps) -> float:
    """The mass in spikes (positive) or holes (negative), if the departure is clearly one or the other; else 0.

    If some values depart from their expected count by the same x, and the others not at all, then (sum w x^2)^2 / sum
    w^2 x^3 is sum x, for any common weight w. The second and third Charlier polynomials of the counts are unbiased
    estimates of x^2 and x^3. Values that are plainly too heavy are left out, because `_visible_excess` counts them.
    """
    regions, terms = folds.regions(histogram)
    lam, lengths = regions.expected, regions.lengths
    is_included = ~regions.is_set_aside & (lam > 0)
    region_weight = np.where(is_included, np.maximum(lam, _TINY) ** (-2 / 3), 0)  # as in the upper bound's scores
    count = terms.count.astype(float)
    mean, weight = lam[terms.cell], region_weight[terms.cell]
    times = terms.times * ~_stands_out(count, mean)

    # Each polynomial is its constant term, which every value has, plus the terms that only drawn values have.
    pairs = count * (count - 1)
    second_of_drawn = pairs - 2 * mean * count
    third_of_drawn = pairs * (count - 2 - 3 * mean) + 3 * mean**2 * count
    sum_of_squares = (region_weight * lam**2) @ lengths + (weight * second_of_drawn) @ times
    sum_of_cubes = (weight**2 * third_of_drawn) @ times - (region_weight**2 * lam**3) @ lengths
    variance_of_cubes = 6 * (region_weight**4 * lam**3) @ lengths  # the third polynomial's is 3! lam^3
    if sum_of_squares <= 0 or sum_of_cubes**2 <= tuning.ONE_SIDED_SIGMAS**2 * variance_of_cubes:
        return 0.0
    return float(sum_of_squares**2 / sum_of_cubes / folds.draws)

"""When to give up on an accept. A reject needs evidence as well, so no error bound rests on this."""

from __future__ import annotations

import math

import numpy as np

from spark_histtest._stats.arrays import Floats, Mask, Numbers
from spark_histtest._stats.steps import Steps
from spark_histtest._tester.adaptive import tuning
from spark_histtest._tester.adaptive.folds import Folds
from spark_histtest._tester.adaptive.schedule import Round
from spark_histtest._tester.adaptive.upper_bound import UpperBound


def accept_is_out_of_reach(current: Round, histogram: Steps, k: int, upper: UpperBound) -> bool:
    """Whether the departure from the histogram looks too large for more draws to bring an accept."""
    if not current.has_planned_sample or not _chi_square_is_clearly_high(current, k, upper):
        return False
    # Chi-square overrates deep departures on few values, so a second opinion is needed.
    if _every_value_is_seen(current, k) or _measured_distance_is_high(current.folds, histogram, k):
        return True
    return not (_distance_can_be_measured(current) or _spikes_or_holes_may_explain_it(current, histogram))


def _chi_square_is_clearly_high(current: Round, k: int, upper: UpperBound) -> bool:
    folds, cuts = current.folds, k - 1
    fit_error = tuning.FIT_ERROR * cuts / max(folds.model.draws, 1)
    faint_spikes = tuning.FAINT_SPIKES * cuts * current.size / folds.draws**2
    # With a slack of 2 epsilon, a chi-square of x adds x / (8 epsilon) to the estimate.
    of_a_true_histogram = (fit_error + faint_spikes) / (8 * folds.epsilon)
    late = current.planned_samples >= tuning.LATE or current.final
    limit = folds.epsilon * (tuning.CLEARLY_HIGH_LATE if late else tuning.CLEARLY_HIGH)
    return upper.estimate - of_a_true_histogram - tuning.NOISE_SIGMAS * upper.noise >= limit


def _every_value_is_seen(current: Round, k: int) -> bool:
    values = current.size + tuning.VALUES_A_PIECE * k
    return current.folds.draws > tuning.EVERY_VALUE_SEEN * values / current.folds.epsilon**2


def _measured_distance_is_high(folds: Folds, histogram: Steps, k: int) -> bool:
    of_the_fit = tuning.SHORTFALL_FIT_NOISE * math.sqrt((k - 1) * folds.draws / max(folds.model.draws, 1))
    noise = (tuning.SHORTFALL_NOISE + of_the_fit) / math.sqrt(folds.draws)
    return folds.shortfall(histogram) - noise > tuning.LARGE_SHORTFALL * folds.epsilon


def _distance_can_be_measured(current: Round) -> bool:
    """Whether later rounds could draw each value often, and so measure the distance itself."""
    rows = current.supply.rows
    return current.size <= tuning.SMALL_DOMAIN if rows is None else rows >= tuning.DENSE_ROWS * current.size


def _spikes_or_holes_may_explain_it(current: Round, histogram: Steps) -> bool:
    """Spikes stop counting as collisions once each is drawn often, so light ones are worth a wait."""
    folds, epsilon = current.folds, current.folds.epsilon
    one_sided = _one_sided_mass(folds, histogram)
    if one_sided <= 0:
        return -tuning.LIGHT_HOLES * epsilon < one_sided < 0
    spikes = one_sided + _plain_excess(folds, histogram)
    return any(spikes < mass * epsilon and current.planned_samples <= wait for mass, wait in tuning.SPIKE_WAITS)


def _stands_out(count: Numbers, mean: Floats) -> Mask:
    return count >= mean + tuning.STANDS_OUT_SIGMAS * np.sqrt(mean) + tuning.STANDS_OUT_COUNT


def _plain_excess(folds: Folds, histogram: Steps) -> float:
    """The extra mass in the ranges and values that are too heavy to be hidden."""
    regions, terms = folds.regions(histogram)
    lam = regions.expected
    heavy = regions.learned >= 2 * lam
    alone = _stands_out(terms.count, lam[terms.cell]) * (terms.count - lam[terms.cell])
    return float(np.where(heavy, terms.sum(terms.count) - lam * regions.lengths, terms.sum(alone)).sum()) / folds.draws


def _one_sided_mass(folds: Folds, histogram: Steps) -> float:
    """The mass in spikes (positive) or holes (negative), if the departure is clearly one or the other; else 0.

    With departures x on some values and none elsewhere, (sum x^2)^2 / sum x^3 is sum x. Charlier
    polynomials of the counts estimate both sums. Values too heavy to be hidden are left out.
    """
    regions, terms = folds.regions(histogram)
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
    variance = 6 * (weight**4 * lam**3) @ regions.lengths  # of the third Charlier polynomial: 3! lam^3
    if second <= 0 or third**2 <= tuning.ONE_SIDED_SIGMAS**2 * variance:
        return 0.0
    return float(second**2 / third / folds.draws)

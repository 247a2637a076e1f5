"""Confidence bounds on the shares of one sample of independent draws, and on the difference between two.

The bounds use no normal approximation, so they hold at every sample size. Each fails with probability at most alpha,
and takes either that or the `surprise`, log(1 / alpha).

For a difference, each sample has a one-sided bound that fails with probability at most exp(-surprise). Fisher's method
joins the two: the least surprises at which they hold add up to more than s with probability at most (1 + s) exp(-s). So
a bound on the difference is the worst one over all ways to divide s between the samples.

A share's margin follows its own variance, so a rare value gets a narrow one. For a binomial count, Zubkov and Serov
(2013) show that the tail is at most the normal tail of the signed root of the deviance, taken one row nearer the mean.
A weighted sample is not binomial, and gets Hoeffding's bound by relative entropy.
"""

from __future__ import annotations

import functools
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from spark_histtest._stats.arrays import Floats

_BISECTIONS = 40  # these find a bound to within 1e-12, and always on the safe side

# For the difference between two samples.
_DIVISIONS = 128  # ways to divide the surprise that are tried. Between two of them, each sample gets the larger part.
_FIXED_POINT_STEPS = 12  # in solving for the total surprise; each gains about a digit
_SURPRISE_STEP = 0.1  # the spacing of the grid on which the errors of two distribution functions are added
_GRID_REACH = 8  # the grid ends this far beyond log(1 / alpha). The rest counts as a failure, and is 0.07% of alpha.


def sampling_error(cells: float, draws: float, surprise: float) -> float:
    """A bound on the distance between the sample's shares of some cells, fixed in advance, and their true masses.

    It is (sqrt(C - 1) / 2 + sqrt(log(1 / alpha) / 2)) / sqrt(T) for C cells and T draws. The first term bounds the
    distance's mean, and the second is the tail from McDiarmid's inequality.
    """
    if not draws:
        return 1.0
    return (math.sqrt(cells - 1) / 2 + math.sqrt(surprise / 2)) / math.sqrt(draws)


def sampling_error_of_any_cells(cells: int, draws: float, surprise: float) -> float:
    """Like `sampling_error`, but valid even if the cells were chosen from these same draws.

    The worst cells end at draws. Given the draws at the ends, the others are independent, so Hoeffding's inequality
    applies to them. A union bound covers all the choices of ends.
    """
    if draws <= 2 * cells:
        return 1.0
    log_choices = cells * math.log(2 * math.e * draws / cells)
    return math.sqrt((log_choices + surprise) / (2 * (draws - cells))) + cells / draws


def cdf_error(draws: float, surprise: float) -> float:
    """A bound on the largest gap between the sample's distribution function and its source's.

    This is the Dvoretzky-Kiefer-Wolfowitz (DKW) inequality, with Massart's constant of 2.
    """
    if not draws:
        return 1.0
    return math.sqrt((surprise + math.log(2)) / (2 * draws))


def least_mean(sample_mean: float, draws: float, surprise: float) -> float:
    """A lower confidence bound on the mean of a variable in [0, 1], such as a share.

    By Hoeffding's inequality in its relative-entropy form, a mean m is ruled out if
    draws * KL(sample_mean || m) > surprise. Bisection finds where that stops being so.
    """
    if not draws or sample_mean <= 0:
        return 0.0
    sample_mean = min(sample_mean, 1.0)
    low, high = 0.0, sample_mean
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if draws * _relative_entropy(sample_mean, middle) > surprise:
            low = middle
        else:
            high = middle
    return low


def greatest_mean(sample_mean: float, draws: float, surprise: float) -> float:
    """The upper confidence bound that mirrors `least_mean`."""
    return 1 - least_mean(1 - sample_mean, draws, surprise)


def _least_means(sample_mean: float, relative_entropies: Floats) -> Floats:
    """`least_mean` for many surprises at once. Each of the `relative_entropies` is a surprise divided by the draws."""
    if sample_mean <= 0:
        return np.zeros(len(relative_entropies))
    sample_mean = min(sample_mean, 1.0)
    entropy = -sum(p * math.log(p) for p in (sample_mean, 1 - sample_mean) if p > 0)
    largest_cross_entropies = relative_entropies + entropy
    low = np.zeros(len(relative_entropies))
    step = sample_mean
    for _ in range(_BISECTIONS):
        step /= 2
        middle = low + step
        cross_entropies = -sample_mean * np.log(middle) - (1 - sample_mean) * np.log1p(-middle)
        low = np.where(cross_entropies > largest_cross_entropies, middle, low)
    return low


def _relative_entropy(p: float, q: float) -> float:
    """KL(p || q), the Kullback-Leibler divergence between two coins."""
    return sum(a * math.log(a / b) for a, b in ((p, q), (1 - p, 1 - q)) if a > 0)


class Size(NamedTuple):
    """The size of a sample. That of a weighted sample is the sum of its weights."""

    rows: float
    is_weighted: bool = False  # whether its rows come from several sources, each with a weight of at most 1


class Share(NamedTuple):
    """The share of a sample's rows that lie in some set, with the size of that sample."""

    observed: float
    size: Size

    @property
    def complement(self) -> Share:
        return Share(1 - self.observed, self.size)


def least_difference(more: Share, less: Share, alpha: float) -> float:
    """A lower confidence bound on a set's mass in the source of `more`, minus its mass in the source of `less`."""
    surprises = _divided_surprise(alpha)
    least_of_more = _least_masses(more, surprises)
    greatest_of_less = 1 - _least_masses(less.complement, surprises[::-1])
    return float((least_of_more - greatest_of_less).min())


def difference_error(first: Share, second: Share, alpha: float) -> float:
    """The most by which two samples can understate their sources' difference on one fixed but unknown set.

    Each argument is the share of that sample's commonest value. The set either holds that value or does not, so the
    set's share is at least as near to 0 or to 1 as that share is to 1, which limits its variance.
    """
    surprises = _divided_surprise(alpha)
    return float((_largest_errors(first, surprises) + _largest_errors(second, surprises[::-1])).max())


def cdf_gap_error(first: Size, second: Size, alpha: float) -> float:
    """The most by which one sample's distribution function can lie further above the other's than its source's does.

    Each sample's error has a known tail here, so the two are added as independent variables, and the result is the
    1 - alpha quantile of the sum. That is tighter than Fisher's method.
    """
    surprises = np.arange(0, _GRID_REACH - math.log(alpha), _SURPRISE_STEP)
    probabilities = -np.diff(np.exp(-surprises))  # that an error falls between two points of the grid
    sums = np.add.outer(_cdf_errors(first, surprises[1:]), _cdf_errors(second, surprises[1:])).ravel()
    order = np.argsort(sums, kind="stable")
    cumulative = np.cumsum(np.outer(probabilities, probabilities).ravel()[order])
    return float(sums[order[np.searchsorted(cumulative, 1 - alpha)]])


@functools.lru_cache(maxsize=64)
def _divided_surprise(alpha: float) -> Floats:
    """The first sample's part of Fisher's total s, in each division. The second sample's parts are these, reversed.

    The total solves (1 + s) exp(-s) = alpha.
    """
    total = 2 * (1 - math.log(alpha))  # too large, which is safe, and each step leaves it so
    for _ in range(_FIXED_POINT_STEPS):
        total = math.log((1 + total) / alpha)
    return np.linspace(0, total, _DIVISIONS + 1)[1:]


def _as_relative_entropy(size: Size, surprises: Floats) -> tuple[float, Floats]:
    """A sample's tail bound in the form that `_least_means` takes.

    The first result is a continuity correction to take off the share: one row, for a binomial count. The second has,
    for each surprise, the relative entropy by which the mass may differ from the corrected share.
    """
    if size.is_weighted:
        return 0.0, surprises / size.rows
    z_scores = np.array([-NormalDist().inv_cdf(min(math.exp(-surprise), 0.5)) for surprise in surprises.tolist()])
    return 1 / size.rows, z_scores**2 / 2 / size.rows


def _least_masses(share: Share, surprises: Floats) -> Floats:
    """For each surprise, a lower bound on the set's mass in the source."""
    correction, entropies = _as_relative_entropy(share.size, surprises)
    return _least_means(share.observed - correction, entropies)


def _largest_errors(commonest: Share, surprises: Floats) -> Floats:
    """For each surprise, the largest error of any set's share, given the share of the commonest value.

    The error grows as a share nears a half. Pinsker's inequality bounds it there, and so everywhere. If the commonest
    value certainly has more than half of the mass, no set is nearer to a half than it is.
    """
    correction, entropies = _as_relative_entropy(commonest.size, surprises)
    errors = np.sqrt(entropies / 2)
    corrected_share = commonest.observed - correction
    if corrected_share > 0.5:
        least_mass = _least_means(corrected_share, entropies)
        errors = np.where(least_mass >= 0.5, corrected_share - least_mass, errors)
    return correction + errors


def _cdf_errors(size: Size, surprises: Floats) -> Floats:
    """For each surprise, a one-sided bound on the error of one sample's distribution function.

    Massart's form of the Dvoretzky-Kiefer-Wolfowitz inequality holds for probabilities up to a half. A weighted sample
    gets Hoeffding's inequality at sqrt(rows) quantiles instead, plus the small mass between two of them.
    """
    if not size.is_weighted:
        return np.sqrt(np.maximum(surprises, math.log(2)) / (2 * size.rows))
    quantiles = math.ceil(math.sqrt(size.rows))
    return np.sqrt((surprises + math.log(quantiles)) / (2 * size.rows)) + 1 / quantiles

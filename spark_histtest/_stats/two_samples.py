"""Confidence bounds on the difference between two sources, from an independent sample of each. `drift` uses them.

`least_difference` bounds the difference in one set's mass from below. `difference_error` and `cdf_gap_error` return
margins for an unknown set and for the distribution functions. Each fails with probability at most `alpha`, at every
sample size.

Each sample has a one-sided bound that fails with probability at most exp(-surprise). Fisher's method joins the two:
the least surprises at which they hold add up to more than s with probability at most (1 + s) exp(-s). So a bound on
the difference is the worst one over all ways to divide s between the samples.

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
from spark_histtest._stats.margins import least_means

_DIVISIONS = 128  # ways to divide the surprise that are tried. Between two of them, each sample gets the larger part.
_FIXED_POINT_STEPS = 12  # in solving for the total surprise; each gains about a digit
_SURPRISE_STEP = 0.1  # the spacing of the grid on which the errors of two distribution functions are added
_GRID_REACH = 8  # the grid ends this far beyond log(1 / alpha). The rest counts as a failure, and is 0.07% of alpha.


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
    """A sample's tail bound in the form that `least_means` takes.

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
    return least_means(share.observed - correction, entropies)


def _largest_errors(commonest: Share, surprises: Floats) -> Floats:
    """For each surprise, the largest error of any set's share, given the share of the commonest value.

    The error grows as a share nears a half. Pinsker's inequality bounds it there, and so everywhere. If the commonest
    value certainly has more than half of the mass, no set is nearer to a half than it is.
    """
    correction, entropies = _as_relative_entropy(commonest.size, surprises)
    errors = np.sqrt(entropies / 2)
    corrected_share = commonest.observed - correction
    if corrected_share > 0.5:
        least_mass = least_means(corrected_share, entropies)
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

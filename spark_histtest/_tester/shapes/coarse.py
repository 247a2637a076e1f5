"""The parts of the shape tests that deal with coarse faults: steps, holes and spikes.

Some give a set of offsets, whose excess a witness then measures. Others bound the distance from below directly.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from spark_histtest._stats.arrays import Counts, Offsets
from spark_histtest._stats.fitting.lower_bound import lower_bound_on_cells
from spark_histtest._stats.fitting.nearest import NearestHistograms, most_learned_pieces
from spark_histtest._stats.fitting.segment import segment
from spark_histtest._stats.margins import cdf_error
from spark_histtest._stats.sampling.queries import CutPoints
from spark_histtest._stats.sampling.tally import Tally
from spark_histtest._stats.steps import Axis, Steps, locate, refine
from spark_histtest._tester.findings.finding import LEADING_SHARE, Finding
from spark_histtest._tester.findings.of_ranges import Spikes, Step
from spark_histtest._tester.shapes.sets import Ranges
from spark_histtest._tester.shapes.witness import quantile_cuts

# A value is a spike if its count is this many standard deviations above its neighbours' mean.
_SPIKE_SIGMAS = 4  # tuned with `python -m benchmarks.accuracy sizes`
_BACKGROUND_CELLS = 32  # the cells of equal mass over which that mean is taken
_HEAVY_SHARE, _FEWEST_HEAVY_DRAWS = 0.02, 4  # a value is heavy with more than this share of the draws, and this count
_MANY_VALUES = 8  # with this many heavy values, or fewer light ones, the heavy values are no exceptions
PARTS_PER_STEP = (2, 8)  # the divisions of each learned step that `steps_bound` chooses between


def learn_steps(draws: Offsets, axis: Axis, k: int) -> Steps:
    """A segmentation of the draws into more steps than k, with the number of draws in each."""
    query = CutPoints(axis, 1.0)
    fine_counts = query.finish(query.local(Tally.of(draws)))
    return segment(fine_counts, most_learned_pieces(k))


def counts_on(starts: Offsets, draws: Offsets, axis: Axis) -> Steps:
    """The number of draws in each cell of a partition."""
    return Steps(axis, starts, np.bincount(locate(starts, draws), minlength=len(starts)).astype(float))


def denser_ranges(learned: Steps, histogram: Steps) -> Ranges:
    """The ranges in which the learned steps have more mass than the histogram: their Scheffé set."""
    starts = refine(learned.starts, histogram.starts)
    return Ranges(learned.axis, starts, learned.normalised().on(starts) > histogram.on(starts))


def background_counts(sorted_draws: Offsets, axis: Axis) -> Steps:
    """The counts on a few cells of equal mass. Their density is the background against which a value stands out."""
    starts = refine(quantile_cuts(sorted_draws, _BACKGROUND_CELLS))
    return counts_on(starts, sorted_draws, axis)


def heavy_values(draws: Offsets) -> Offsets:
    """The few values that hold many draws each, or none if such values make up the column.

    A heavy value is uneven modulo anything, so the search for periods and bits leaves it out.
    """
    values, counts = Tally.of(draws)
    heavy = values[counts > max(_HEAVY_SHARE * len(draws), _FEWEST_HEAVY_DRAWS)]
    are_exceptions = len(heavy) < _MANY_VALUES and len(values) - len(heavy) >= _MANY_VALUES
    return heavy if are_exceptions else heavy[:0]


def spikes_in(sorted_draws: Offsets, axis: Axis) -> Ranges | None:
    """The set of single values that are drawn far more often than their neighbours, or None if there are none."""
    values, counts = Tally.of_sorted(sorted_draws)
    background = background_counts(sorted_draws, axis)
    mean = background.density[locate(background.starts, values)]
    spikes = values[counts > np.maximum(mean + _SPIKE_SIGMAS * np.sqrt(mean), 1)]
    if axis.first_is_outside:  # that offset is no value
        spikes = spikes[spikes > 0]
    if not len(spikes):
        return None
    starts = axis.isolating(spikes)
    return Ranges(axis, starts, np.isin(starts, spikes))


def describe_spikes(spikes: Ranges, sorted_learning: Offsets, draws: Offsets) -> Spikes:
    """The finding for the spikes that were found in the learning draws, with their share of `draws`.

    Some of them may have been drawn twice by chance. So if the undoubted ones hold most of the excess, it names those.
    """
    axis, values = spikes.axis, spikes.starts[spikes.chosen]
    background = background_counts(sorted_learning, axis)
    mean = background.density[locate(background.starts, values)]
    learned, counted = _counts_of(values, sorted_learning), _counts_of(values, np.sort(draws))
    expected = mean / len(sorted_learning)
    excess = counted / len(draws) - expected

    # By Chernoff's bound, chance gives such a count to less than one value of the whole axis, on average.
    is_undoubted = learned * np.log(learned / mean) - learned + mean > math.log(axis.size)
    if is_undoubted.any() and excess[is_undoubted].sum() >= LEADING_SHARE * excess.sum():
        values, counted, expected = values[is_undoubted], counted[is_undoubted], expected[is_undoubted]
    return Spikes(
        low=int(values[0]),
        high=int(values[-1]),
        scale=1,
        observed=counted.sum() / len(draws),
        expected=expected.sum(),
        draws=len(draws),
        values=tuple(values.tolist()),
        example=int(values[counted.argmax()]),
    )


def _counts_of(values: Offsets, sorted_draws: Offsets) -> Counts:
    return np.searchsorted(sorted_draws, values, side="right") - np.searchsorted(sorted_draws, values, side="left")


def steps_bound(
    learned: Steps, nearest: NearestHistograms, testing: Offsets, k: int, error_on: Callable[[int], float]
) -> float:
    """A lower bound on the distance to every k-histogram, for a column that has more than k steps.

    It is the dynamic programme's bound on the testing draws' counts, less the error on that many cells. The cells
    are that division of the learned steps which gives the best bound on the learning draws.
    """
    axis = learned.axis

    def bound(counts: Steps) -> float:
        return lower_bound_on_cells(counts, k) - error_on(len(counts))

    def forecast_bound(starts: Offsets) -> float:
        return bound(Steps(axis, starts, learned.on(starts)))

    _, learned_distance = nearest.l1_cuts(k)
    if learned_distance <= error_on(len(learned)):  # the margin would swallow it
        return 0.0
    divisions = (axis.split(learned.starts, parts) for parts in PARTS_PER_STEP)
    best_division = max(divisions, key=forecast_bound)
    return max(bound(counts_on(best_division, testing, axis)), 0.0)


def cdf_bound(draws: Offsets, histogram: Steps, surprise: float) -> tuple[float, Finding]:
    """A lower bound on the distance from one given histogram, and the step at which the CDFs differ most.

    The bound is the larger of Kolmogorov's and Kuiper's statistics, less their margins. Nothing has to be learned
    for it, so it uses all the draws.
    """
    axis = histogram.axis
    starts = axis.isolating(np.unique(draws))
    expected_cdf = np.append(0, np.cumsum(histogram.on(starts)))
    empirical_cdf = np.append(0, np.cumsum(counts_on(starts, draws, axis).mass)) / len(draws)
    gap = empirical_cdf - expected_cdf

    error = cdf_error(len(draws), surprise)
    kolmogorov = np.abs(gap).max() - error
    kuiper = np.ptp(gap) - 2 * error

    widest = int(np.abs(gap).argmax())
    split = int(starts[min(max(widest, 1), len(starts) - 1)])
    step = Step(
        low=0,
        high=axis.size - 1,
        scale=max(min(split, axis.size - split), 1),
        observed=float(expected_cdf[widest] + gap[widest]),
        expected=float(expected_cdf[widest]),
        draws=len(draws),
        split=split,
    )
    return float(max(kolmogorov, kuiper, 0)), step
